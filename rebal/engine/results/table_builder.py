"""Gathers columns from many accounts and rows, and makes each table once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rebal.book.model import Book
from rebal.outcome import COLUMNS
from rebal.portfolio.view import PortfolioView

# These are text, '' where a block leaves them out. The others are numbers, NaN where it does.
_TEXT = frozenset(
    ("account", "period", "symbol", "side", "reason", "lower_rule", "upper_rule", "constraint", "subject", "measure",
     "status", "unit", "rule", "note", "level", "lost", "kind", "name", "meaning", "column", "advice", "section",
     "verdict", "part", "action", "currency", "ticker", "isin", "cusip", "sedol", "identifier", "exchange", "maturity")
)  # fmt: skip
_BY_PERIOD = ("positions", "compliance", "bounds", "shadow_prices", "schedule", "ranges")
_OPEN = ("trades", "positions")  # these go on with whatever other columns they are given
_UNKEYED = ("frontier", "conflicts")
_Block = tuple[int, Mapping[str, Any]]


class TableBuilder:
    def __init__(self, book: Book, *, brief: bool = False) -> None:
        self.brief = brief  # without the tables that only the workbook shows
        self._by_account = any(account.name for account in book.accounts)
        self._by_period = book.settings.periods > 1
        self.conflicts = 0  # how many have been numbered
        self._blocks: dict[str, list[_Block]] = defaultdict(list)
        self._ready: dict[str, list[pd.DataFrame]] = defaultdict(list)

    def add(self, table: str, view: PortfolioView | None, count: int = 1, /, **columns: Any) -> None:
        """`count` lines. A column is one value for all of them, or a value each."""
        keys = {} if view is None else {"account": view.name, "period": view.period}
        self._blocks[table].append((count, keys | columns))

    def add_frame(self, table: str, frame: pd.DataFrame) -> None:
        self._ready[table].append(frame if self._by_account else frame.drop(columns="account"))

    def tables(self) -> dict[str, pd.DataFrame]:
        made = {table: self._frame(table, blocks) for table, blocks in self._blocks.items()}
        return made | {table: pd.concat(frames, ignore_index=True) for table, frames in self._ready.items()}

    def _frame(self, table: str, blocks: list[_Block]) -> pd.DataFrame:
        keys = ["account"] * (self._by_account and table not in _UNKEYED)
        keys += ["period"] * (self._by_period and table in _BY_PERIOD)
        size = sum(count for count, _ in blocks)
        more = [name for name in blocks[0][1] if name not in ("account", "period", *COLUMNS[table])]
        columns = {name: _column(name, blocks, size) for name in (*keys, *COLUMNS[table], *more * (table in _OPEN))}
        if table == "shadow_prices":
            order = np.argsort(-columns["shadow_price"], kind="stable")
            columns = {name: values[order] for name, values in columns.items()}
        # Left to itself, pandas would look at every cell of the text columns.
        index = pd.RangeIndex(size)
        texts = {name: pd.Series(columns[name], index, object, copy=False) for name in columns if name in _TEXT}
        return pd.DataFrame(columns | texts, index, copy=False)


def _column(name: str, blocks: list[_Block], size: int) -> NDArray[Any]:
    text, start = name in _TEXT, 0
    values = np.empty(size, object if text else float)
    for count, block in blocks:
        given = block.get(name)
        values[start : start + count] = given if given is not None else "" if text else np.nan
        start += count
    return values if text else values.astype(int) if name in ("conflict", "point") else values + 0.0  # no minus zero

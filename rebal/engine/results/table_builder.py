"""Gathers columns from many accounts and rows, and makes each table once, when it is asked for."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rebal.book.model import Book
from rebal.lazy_tables import Columns, LazyTables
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
    def __init__(self, book: Book) -> None:
        self._by_account = any(account.name for account in book.accounts)
        self._by_period = book.settings.periods > 1
        self.conflicts = 0  # how many have been numbered
        self._blocks: dict[str, list[_Block]] = defaultdict(list)
        self._ready: dict[str, list[pd.DataFrame]] = defaultdict(list)
        self._later: dict[str, list[Callable[[], None]]] = defaultdict(list)

    def add(self, table: str, view: PortfolioView | None, count: int = 1, /, **columns: Any) -> None:
        """`count` lines. A column is one value for all of them, or a value each."""
        keys = {} if view is None else {"account": view.name, "period": view.period}
        self._blocks[table].append((count, keys | columns))

    def add_frame(self, table: str, frame: pd.DataFrame) -> None:
        self._ready[table].append(frame if self._by_account else frame.drop(columns="account"))

    def add_later(self, table: str, add: Callable[..., None], *args: Any) -> None:
        """`add(self, *args)` is called if `table` is ever asked for. It must add to no other, and must not warn."""
        self._later[table].append(partial(add, self, *args))

    def tables(self) -> LazyTables:
        return LazyTables({table: partial(self._table, table) for table in (*self._blocks, *self._later, *self._ready)})

    def _table(self, table: str) -> Columns | pd.DataFrame | None:
        if table in self._ready:
            return pd.concat(self._ready[table], ignore_index=True)
        for add in self._later.pop(table, ()):
            add()
        return self._columns(table, blocks) if (blocks := self._blocks.pop(table, None)) else None

    def _columns(self, table: str, blocks: list[_Block]) -> Columns:
        keys = ["account"] * (self._by_account and table not in _UNKEYED)
        keys += ["period"] * (self._by_period and table in _BY_PERIOD)
        size = sum(count for count, _ in blocks)
        more = [name for name in blocks[0][1] if name not in ("account", "period", *COLUMNS[table])]
        columns = {name: _column(name, blocks, size) for name in (*keys, *COLUMNS[table], *more * (table in _OPEN))}
        if table == "shadow_prices":
            order = np.argsort(-columns["shadow_price"], kind="stable")
            columns = {name: values[order] for name, values in columns.items()}
        return columns


def _column(name: str, blocks: list[_Block], size: int) -> NDArray[Any]:
    text, start = name in _TEXT, 0
    values = np.empty(size, object if text else float)
    for count, block in blocks:
        given = block.get(name)
        values[start : start + count] = given if given is not None else "" if text else np.nan
        start += count
    return values if text else values.astype(int) if name in ("conflict", "point") else values + 0.0  # no minus zero

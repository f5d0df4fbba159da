"""Gathers columns from many accounts and rows, and makes each table once."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rebal.book.model import Book
from rebal.measures.view import View
from rebal.outcome import COLUMNS

# These are text, '' where a block leaves them out. The others are numbers, NaN where it does.
_TEXT = frozenset(
    ("account", "period", "symbol", "side", "reason", "lower_rule", "upper_rule", "constraint", "subject", "measure",
     "status", "unit", "rule", "note", "level", "lost", "kind", "name", "meaning", "column", "advice", "section",
     "verdict", "part")
)  # fmt: skip
_BY_PERIOD = ("positions", "compliance", "bounds", "shadow_prices", "schedule", "ranges")
_UNKEYED = ("frontier", "conflicts")


class Frames:
    def __init__(self, book: Book) -> None:
        self._by_account = any(account.name for account in book.accounts)
        self._by_period = book.settings.periods > 1
        self.conflicts = 0  # how many have been numbered
        self._blocks: dict[str, list[tuple[int, Mapping[str, Any]]]] = defaultdict(list)
        self._ready: dict[str, list[pd.DataFrame]] = defaultdict(list)

    def add(self, table: str, view: View | None, count: int = 1, /, **columns: Any) -> None:
        """`count` lines. A column is one value for all of them, or a value each."""
        keys = {} if view is None else {"account": view.name, "period": view.period}
        self._blocks[table].append((count, keys | columns))

    def add_frame(self, table: str, frame: pd.DataFrame) -> None:
        self._ready[table].append(frame if self._by_account else frame.drop(columns="account"))

    def tables(self) -> dict[str, pd.DataFrame]:
        made = {table: self._frame(table, blocks) for table, blocks in self._blocks.items()}
        return made | {table: pd.concat(frames, ignore_index=True) for table, frames in self._ready.items()}

    def _frame(self, table: str, blocks: list[tuple[int, Mapping[str, Any]]]) -> pd.DataFrame:
        keys = ["account"] * (self._by_account and table not in _UNKEYED) + ["period"] * (
            self._by_period and table in _BY_PERIOD
        )
        ends = np.cumsum([count for count, _ in blocks]).tolist()
        columns = {}
        for name in (*keys, *COLUMNS[table]):
            text = name in _TEXT
            values = np.full(ends[-1], "" if text else np.nan, object if text else float)
            for end, (count, block) in zip(ends, blocks, strict=True):
                if block.get(name) is not None:
                    values[end - count : end] = block[name]
            columns[name] = values if text else values + 0.0  # no minus zero
        if table == "shadow_prices":
            order = np.argsort(-columns["shadow_price"], kind="stable")
            columns = {name: values[order] for name, values in columns.items()}
        for name in ("conflict", "point"):
            if name in columns:
                columns[name] = columns[name].astype(int)
        # Left to itself, pandas would look at every cell of the text columns.
        index = pd.RangeIndex(ends[-1])
        return pd.DataFrame({name: pd.Series(v, index, v.dtype, copy=False) for name, v in columns.items()}, copy=False)

"""A table as plain arrays. A report takes hundreds of small steps on its tables, and pandas is slow at small steps."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rebal.lazy_tables import columns_of
from rebal.outcome import COLUMNS, Outcome


class ArrayTable(dict[str, NDArray[Any]]):
    @staticmethod
    def of(outcome: Outcome, name: str) -> ArrayTable:
        """With no lines, if the outcome has no such table."""
        if name not in outcome.tables:
            return ArrayTable.blank(name)
        return ArrayTable({key: np.asarray(values) for key, values in columns_of(outcome.tables, name).items()})

    @staticmethod
    def blank(name: str) -> ArrayTable:
        return ArrayTable({key: np.empty(0, object) for key in COLUMNS[name]})

    @property
    def size(self) -> int:
        return len(next(iter(self.values()), ()))

    def numbers(self, key: str) -> NDArray[np.float64]:
        return self[key].astype(float)

    def take(self, lines: NDArray[Any] | slice | list[int]) -> ArrayTable:
        return ArrayTable({key: values[lines] for key, values in self.items()})

    def plus(self, **columns: NDArray[Any]) -> ArrayTable:
        return ArrayTable(self | columns)

    def records(self) -> list[dict[str, Any]]:
        return [dict(zip(self, line, strict=True)) for line in zip(*(v.tolist() for v in self.values()), strict=True)]

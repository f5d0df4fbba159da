"""A table as plain arrays. A report takes hundreds of small steps on its tables, and pandas is slow at small steps."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from rebal.outcome import COLUMNS, Outcome


class ArrayTable(dict[str, NDArray[Any]]):
    @staticmethod
    def of(frame: pd.DataFrame) -> ArrayTable:
        """Reading the frame as one block is several times quicker than reading each column."""
        cells = frame.to_numpy(object)
        kinds = (kind if kind.kind in "fiuM" and isinstance(kind, np.dtype) else object for kind in frame.dtypes)
        return ArrayTable(
            {key: cells[:, n].astype(kind) for n, (key, kind) in enumerate(zip(frame, kinds, strict=True))}
        )

    @staticmethod
    def named(outcome: Outcome, name: str) -> ArrayTable:
        """With no lines, if the outcome has no such table."""
        if name in outcome.tables:
            return ArrayTable.of(outcome.tables[name])
        return ArrayTable.blank(name)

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

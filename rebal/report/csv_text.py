"""A table as CSV. Formatting a column at a time is several times quicker than `DataFrame.to_csv`."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from rebal.arrays import Floats
from rebal.tables.escape import escape_text

_NEEDS_QUOTES = re.compile(r'[",\r\n]')
_PLAIN = re.compile(r"(?:\w[\w ./:()%-]*+\n|\n)*+", re.ASCII)  # lines that need neither quotes nor an escape


def csv_bytes(table: pd.DataFrame) -> bytes:
    columns = [_column(np.asarray(values)) for _, values in table.items()]
    lines = [",".join(map(_cell, table.columns)), *map(",".join, zip(*columns, strict=True)), ""]
    text = "\n".join(lines)
    # Excel takes a file without a byte-order mark for the local code page.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", "backslashreplace")


def number_texts(values: Floats) -> list[str]:
    """Each number to 14 digits, so that 100.0 is 100 and 0.1 + 0.2 is 0.3; empty where it is NaN or infinite."""
    finite = np.isfinite(values)
    numbers = values[finite] + 0.0  # no minus zero
    largest = np.abs(numbers).max(initial=0)
    if largest < 1e15 and (numbers == np.rint(numbers)).all():
        written = list(map(str, numbers.astype(np.int64).tolist()))
    else:
        # Python prints 14 digits twice as fast as 15. Only very large amounts need more, for their cents.
        written = (("%.14g " if largest < 1e11 else "%.16g ") * len(numbers) % tuple(numbers.tolist())).split()
    if len(written) == len(values):
        return written
    texts = np.full(len(values), "", dtype=object)
    texts[finite] = written
    return list(texts)


def _column(values: Any) -> list[str]:
    if values.dtype.kind in "fiu":
        return number_texts(values.astype(float, copy=False))
    if values.dtype.kind == "M":
        return list(np.where(np.isnat(values), "", np.datetime_as_string(values, "D")))
    cells: list[Any] = values.tolist()
    distinct = set(cells)
    if set(map(type, distinct)) == {str}:
        joined = "\n".join(distinct) + "\n"
        if joined.count("\n") == len(distinct) and _PLAIN.fullmatch(joined):
            return cells
    texts = {cell: _cell(cell) for cell in distinct}
    return list(map(texts.__getitem__, cells))


def _cell(value: Any) -> str:
    if isinstance(value, str):
        text = escape_text(value)
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
    if isinstance(value, float):
        return number_texts(np.array([value]))[0]
    return "" if pd.isna(value) else str(value)

"""A table as CSV. Formatting a column at a time is several times quicker than `DataFrame.to_csv`."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from rebal.arrays import Floats
from rebal.tables.escape import escape_text

# Fifteen digits are all that Excel keeps; they also print 100.0 as 100 and 0.1 + 0.2 as 0.3.
_NUMBER = "%.15g"
_NEEDS_QUOTES = re.compile(r'[",\r\n]')


def csv_bytes(table: pd.DataFrame) -> bytes:
    columns = [_column(np.asarray(values)) for _, values in table.items()]
    lines = [",".join(map(_cell, table.columns)), *map(",".join, zip(*columns, strict=True)), ""]
    text = "\n".join(lines)
    # Excel takes a file without a byte-order mark for the local code page.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", "backslashreplace")


def number_texts(values: Floats) -> list[str]:
    """Each number in full; empty where it is NaN or infinite."""
    texts = np.full(len(values), "", dtype=object)
    texts[values == 0] = "0"
    rest = np.isfinite(values) & (values != 0)
    texts[rest] = (f"{_NUMBER} " * int(rest.sum()) % tuple(values[rest].tolist())).split()
    return list(texts)


def _column(values: Any) -> list[str]:
    if values.dtype.kind in "fiu":
        return number_texts(values.astype(float))
    if values.dtype.kind == "M":
        return list(np.where(np.isnat(values), "", np.datetime_as_string(values, "D")))
    cells = values.tolist()
    texts = {cell: _cell(cell) for cell in set(cells)}
    return list(map(texts.__getitem__, cells))


def _cell(value: Any) -> str:
    if isinstance(value, str):
        text = escape_text(value)
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
    if isinstance(value, float):
        return number_texts(np.array([value]))[0]
    return "" if pd.isna(value) else str(value)

"""The CSV writer. Text is escaped, so that a spreadsheet runs none of it as a formula."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from rebal.arrays import Floats
from rebal.tables.escape import escape_text
from rebal.tables.grid import Cell, Rows, as_text
from rebal.tables.numbers import is_number

if TYPE_CHECKING:
    import pandas as pd

_QUOTED_MARKS = '",\r\n'
_NEEDS_QUOTES = re.compile(f"[{_QUOTED_MARKS}]")
_PLAIN = re.compile(r"(?:\w[\w ./:()%-]*+\n|\n)*+", re.ASCII)  # lines that need neither quotes nor an escape


def results_csv(table: pd.DataFrame | Mapping[str, Any]) -> bytes:
    """A table of results. Formatting a column at a time is several times quicker than `DataFrame.to_csv`."""
    columns = [_column(np.asarray(values)) for _, values in table.items()]
    text = _lines([list(map(_result_field, table))]) + _lines(zip(*columns, strict=True))
    return text.encode(csv_encoding(is_ascii=text.isascii()), "backslashreplace")


def book_csv(rows: Rows, decimal_mark: str = ".") -> bytes:
    """A table of a book as Excel would save it, with every digit, so that reading gives the same cells back."""
    width = max(map(len, rows), default=0)
    fields = [[_book_field(cell, decimal_mark) for cell in row] + [""] * (width - len(row)) for row in rows]
    return csv_lines(fields, "\r\n").encode("utf-8-sig")


def csv_lines(rows: Sequence[Sequence[str]], newline: str = "\n") -> str:
    """Rows of equal length, whose fields are formatted and escaped already. Only the quoting is left to do."""
    columns = [_quoted_column(column) for column in zip(*rows, strict=True)]
    if len(columns) == 1:  # a line of one empty field must not look like a line of none
        columns = [[field or '""' for field in columns[0]]]
    return _lines(zip(*columns, strict=True), newline)


def escape_unless_number(text: str) -> str:
    """Only the few texts that begin like a formula need be told from numbers, such as -5."""
    return text if text[:1].isalnum() or is_number(text) else escape_text(text)


def csv_encoding(*, is_ascii: bool) -> str:
    """Excel takes a file without a byte-order mark for the local code page."""
    return "utf-8" if is_ascii else "utf-8-sig"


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


def _lines(rows: Iterable[Sequence[str]], newline: str = "\n") -> str:
    return newline.join([*map(",".join, rows), ""])


def _quoted_column(fields: Sequence[str]) -> Sequence[str]:
    joined = "".join(fields)
    if not any(mark in joined for mark in _QUOTED_MARKS):
        return fields
    quoted = {field: _quoted(field) for field in set(fields)}
    return list(map(quoted.__getitem__, fields))


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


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
    texts = {cell: _result_field(cell) for cell in distinct}
    return list(map(texts.__getitem__, cells))


def _result_field(value: Any) -> str:
    if isinstance(value, str):
        return _quoted(escape_text(value))
    if isinstance(value, float):
        return number_texts(np.array([value]))[0]
    from pandas import isna  # reading and writing a book need no pandas

    return "" if isna(value) else str(value)


def _book_field(cell: Cell, decimal_mark: str) -> str:
    if isinstance(cell, str):
        return escape_unless_number(cell)
    if isinstance(cell, float):
        return "" if cell != cell else as_text(cell).replace(".", decimal_mark)
    return as_text(cell)

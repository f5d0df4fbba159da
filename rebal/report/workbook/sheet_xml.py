"""The rows of a worksheet as XML, a column at a time.

XlsxWriter takes several microseconds and a Python object per cell, which at thousands of securities is most of a run.
So it lays out each sheet down to its header row, and the rows made here are put in afterwards.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rebal.arrays import Ints, Texts
from rebal.live_model import column_letters
from rebal.tables.csv_text import number_texts
from rebal.tables.grid import texts_of

_LONGEST_TEXT = 32_767
_DAY_ZERO = date(1899, 12, 30).toordinal()
_LINE_POINTS = 15
_MOST_LINES = 27  # Excel's tallest row
# What XML cannot hold is written _xHHHH_, and so is an underscore that would be taken for the start of that.
_CODED = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_TEXTS_KEPT = 1 << 14
_DIMENSION = re.compile(rb'<dimension ref="(?:\w+:)?([A-Z]+)\d+"/>')


class SheetRows(NamedTuple):
    xml: bytes
    top: int  # how many rows XlsxWriter has written above
    bottom: int
    last_column: str


def column_xml(values: Any, styles: Ints | None = None, formulas: Sequence[str] | Texts | None = None) -> Texts:
    """For each cell, all that follows its address. Where a cell has a formula, its value is stored with it."""
    if formulas is not None:
        contents = _formula_cells(values, formulas)
    elif values.dtype.kind in "fiu":
        numbers = values.astype(float)
        contents = texts_of([f"><v>{text}</v></c>" for text in number_texts(numbers)])
        contents[~np.isfinite(numbers)] = "/>"
    else:
        contents = texts_of([_text(cell) if isinstance(cell, str) else _content(cell) for cell in values.tolist()])
    if styles is None:
        return contents
    joined: Texts = _numbered(' s="{}"', int(styles.max(initial=0)) + 1)[styles] + contents
    return joined


def _formula_cells(values: Any, formulas: Sequence[str] | Texts) -> Texts:
    """A formula without a number for its value gives a text, perhaps an empty one."""
    codes = _escaped("\0".join(formulas)).split("\0")[: len(values)]
    if values.dtype.kind in "fiu":
        return texts_of(
            [
                (f"><f>{code}</f><v>{text}</v></c>" if text else f' t="str"><f>{code}</f><v></v></c>')
                if code
                else (f"><v>{text}</v></c>" if text else "/>")
                for code, text in zip(codes, number_texts(values.astype(float)), strict=True)
            ]
        )
    return texts_of(
        [
            f' t="str"><f>{code}</f><v>{_coded(cell) if isinstance(cell, str) else ""}</v></c>' if code else plain
            for code, cell, plain in zip(codes, values.tolist(), column_xml(values).tolist(), strict=True)
        ]
    )


def _numbered(pattern: str, count: int) -> Texts:
    """The pattern with 0, 1, ... up to at least `count` - 1."""
    return _first_numbers(pattern, 1 << count.bit_length())


@lru_cache(maxsize=32)
def _first_numbers(pattern: str, count: int) -> Texts:
    return texts_of(list(map(pattern.format, range(count))))


def _escaped(text: str) -> str:
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


@lru_cache(maxsize=_TEXTS_KEPT)
def _coded(text: str) -> str:
    return _escaped(_CODED.sub(lambda match: f"_x{ord(match[0]):04X}_", text[:_LONGEST_TEXT]))


@lru_cache(maxsize=_TEXTS_KEPT)
def _text(text: str) -> str:
    keep = ' xml:space="preserve"' if text != text.strip() else ""
    return f' t="inlineStr"><is><t{keep}>{_coded(text)}</t></is></c>' if text else "/>"


def _content(value: Any) -> str:
    if isinstance(value, float):  # every digit is kept, and a whole number has no point
        return f"><v>{float.__repr__(value).removesuffix('.0')}</v></c>" if math.isfinite(value) else "/>"
    if pd.isna(value):
        return "/>"
    if isinstance(value, bool | np.bool_):
        return f' t="b"><v>{value:d}</v></c>'
    if isinstance(value, date):
        return f"><v>{value.toordinal() - _DAY_ZERO}</v></c>"
    return _content(float(value))


def sheet_rows(columns: Sequence[Texts], top: int, lines: Ints | None = None) -> SheetRows:
    """The columns are from `column_xml`, and may differ in length. A row is tall enough for its `lines` of text."""
    lengths, letters = list(map(len, columns)), list(map(column_letters, range(len(columns))))
    count, ends = max(lengths), sorted({0, *lengths})
    numbers, heights = _numbered('{}"', top + count + 1)[top + 1 :], np.full(count, ">", object)
    for row in () if lines is None else np.flatnonzero(lines > 1):
        assert lines is not None
        heights[row] = f' ht="{_LINE_POINTS * min(lines[row], _MOST_LINES)}" customHeight="1">'
    rows = []
    for start, end in pairwise(ends):  # a band of rows that have the same columns
        present = [index for index, length in enumerate(lengths) if length >= end]
        pieces = np.empty((end - start, 3 * len(present) + 4), dtype=object)
        pieces[:, 0], pieces[:, 1], pieces[:, 2] = '<row r="', numbers[start:end], heights[start:end]
        pieces[:, 3:-1:3], pieces[:, 4:-1:3] = [f'<c r="{letters[i]}' for i in present], numbers[start:end, None]
        pieces[:, 5:-1:3], pieces[:, -1] = np.array([columns[i][start:end] for i in present]).T, "</row>"
        rows.append("".join(pieces.ravel().tolist()).encode())
    return SheetRows(b"".join(rows), top, top + count, letters[-1])


def with_rows(sheet: bytes, body: SheetRows) -> bytes:
    head, _, tail = sheet.replace(b"<sheetData/>", b"<sheetData></sheetData>").partition(b"</sheetData>")
    head = head.partition(b'<row r="%d"' % (body.top + 1))[0]  # a link brings a cell of its own, which is replaced
    head = _DIMENSION.sub(lambda found: _dimension(found[1].decode(), body.last_column, body.bottom), head)
    return b"".join((head, body.xml, b"</sheetData>", tail))


def _dimension(written: str, filled: str, rows: int) -> bytes:
    """Out to the last column, whether it is XlsxWriter's or the body's."""
    return f'<dimension ref="A1:{max(written, filled, key=lambda name: (len(name), name))}{rows}"/>'.encode()

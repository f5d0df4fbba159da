"""The rows of a worksheet as XML, a column at a time.

XlsxWriter takes several microseconds and a Python object per cell, which at thousands of securities is most of a run.
So it lays out each sheet down to its header row, and the rows made here are put in afterwards.
"""

from __future__ import annotations

import io
import math
import re
import zipfile
from collections.abc import Mapping, Sequence
from datetime import date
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
_PLAIN = re.compile(r"[A-Za-z0-9.|-]{1,255}")
_DIMENSION = re.compile(rb'<dimension ref="(?:\w+:)?([A-Z]+)\d+"/>')


class SheetRows(NamedTuple):
    columns: Sequence[Texts]  # each from `column_xml`; they may differ in length
    top: int  # how many rows XlsxWriter has written above
    lines: Ints | None = None  # how many lines of text each row must be tall enough for


def column_xml(values: Any, styles: Ints | None = None, formulas: Sequence[str] | Texts | None = None) -> Texts:
    """For each cell, all that follows its address. Where a cell has a formula, its value is stored with it."""
    if formulas is not None:
        contents = _formula_cells(values, formulas)
    elif values.dtype.kind in "fiu":
        numbers = values.astype(float)
        contents = "><v>" + texts_of(number_texts(numbers)) + "</v></c>"
        contents[~np.isfinite(numbers)] = "/>"
    else:
        cells = values.tolist()
        texts = {cell: _text(cell) for cell in set(cells) if isinstance(cell, str)}
        contents = texts_of([texts[cell] if isinstance(cell, str) else _content(cell) for cell in cells])
    if styles is None:
        return contents
    joined: Texts = texts_of([f' s="{style}"' for style in range(styles.max(initial=0) + 1)])[styles] + contents
    return joined


def _formula_cells(values: Any, formulas: Sequence[str] | Texts) -> Texts:
    """A formula without a number for its value gives a text, perhaps an empty one."""
    contents, codes = np.empty(len(values), object), texts_of(_escaped("\0".join(formulas)).split("\0"))[: len(values)]
    plain = codes == ""
    numeric = np.isfinite(values) & ~plain if values.dtype.kind in "fiu" else np.zeros(len(values), bool)
    contents[plain] = column_xml(values[plain])
    stored = texts_of(number_texts(values[numeric].astype(float)))
    contents[numeric] = "><f>" + codes[numeric] + "</f><v>" + stored + "</v></c>"
    words = ~plain & ~numeric
    cells = [cell if isinstance(cell, str) else "" for cell in values[words].tolist()]
    coded = {cell: _escaped(_coded(cell)) for cell in set(cells)}
    contents[words] = ' t="str"><f>' + codes[words] + "</f><v>" + texts_of([coded[cell] for cell in cells]) + "</v></c>"
    return contents


def _escaped(text: str) -> str:
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _coded(text: str) -> str:
    return _CODED.sub(lambda match: f"_x{ord(match[0]):04X}_", text[:_LONGEST_TEXT])


def _text(text: str) -> str:
    keep = ""
    if not _PLAIN.fullmatch(text):
        text = _escaped(_coded(text))
        keep = ' xml:space="preserve"' if text != text.strip() else ""
    return f' t="inlineStr"><is><t{keep}>{text}</t></is></c>' if text else "/>"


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


def with_rows(workbook: bytes, bodies: Mapping[int, SheetRows]) -> bytes:
    """The workbook with a body in each of these sheets, given by their indices."""
    parts = {f"xl/worksheets/sheet{index + 1}.xml": body for index, body in bodies.items()}
    result = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook)) as source,
        zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED) as target,
    ):
        for part in source.infolist():
            content = source.read(part)
            if part.filename in parts:
                content = _filled(content, parts[part.filename])
            target.writestr(part, content, compresslevel=1)
    return result.getvalue()


def _filled(sheet: bytes, body: SheetRows) -> bytes:
    lengths, letters = list(map(len, body.columns)), list(map(column_letters, range(len(body.columns))))
    count, ends = max(lengths), sorted({0, *lengths})
    numbers = texts_of([f'{number}"' for number in range(body.top + 1, body.top + count + 1)])
    heights = np.full(count, ">", object)
    for row in () if body.lines is None else np.flatnonzero(body.lines > 1):
        assert body.lines is not None
        heights[row] = f' ht="{_LINE_POINTS * min(body.lines[row], _MOST_LINES)}" customHeight="1">'
    rows = []
    for start, end in pairwise(ends):  # a band of rows that have the same columns
        present = [index for index, length in enumerate(lengths) if length >= end]
        pieces = np.empty((end - start, 3 * len(present) + 4), dtype=object)
        pieces[:, 0], pieces[:, 1], pieces[:, 2] = '<row r="', numbers[start:end], heights[start:end]
        pieces[:, 3:-1:3], pieces[:, 4:-1:3] = [f'<c r="{letters[i]}' for i in present], numbers[start:end, None]
        pieces[:, 5:-1:3], pieces[:, -1] = np.column_stack([body.columns[i][start:end] for i in present]), "</row>"
        rows.append("".join(pieces.ravel().tolist()).encode())

    head, _, tail = sheet.replace(b"<sheetData/>", b"<sheetData></sheetData>").partition(b"</sheetData>")
    head = head.partition(b'<row r="%d"' % (body.top + 1))[0]  # a link brings a cell of its own, which is replaced
    head = _DIMENSION.sub(lambda found: _dimension(found[1].decode(), letters[-1], body.top + count), head)
    return b"".join((head, *rows, b"</sheetData>", tail))


def _dimension(written: str, filled: str, rows: int) -> bytes:
    """Out to the last column, whether it is XlsxWriter's or the body's."""
    return f'<dimension ref="A1:{max(written, filled, key=lambda name: (len(name), name))}{rows}"/>'.encode()

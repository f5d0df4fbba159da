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
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from xlsxwriter.utility import xl_col_to_name

from rebal.arrays import Ints, Texts
from rebal.tables.csv_text import number_texts

_LONGEST_TEXT = 32_767
_DAY_ZERO = date(1899, 12, 30).toordinal()
_LINE_POINTS = 15
_MOST_LINES = 27  # Excel's tallest row
# What XML cannot hold is written _xHHHH_, and so is an underscore that would be taken for the start of that.
_CODED = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_PLAIN = re.compile(r"[A-Za-z0-9.-]{1,255}")
_DIMENSION = re.compile(rb'<dimension ref="[^"]*"/>')


class SheetRows(NamedTuple):
    columns: Sequence[Texts]  # each from `column_xml`
    top: int  # how many rows XlsxWriter has written above
    lines: Ints | None = None  # how many lines of text each row must be tall enough for


def column_xml(values: Any, styles: Ints) -> Texts:
    """For each cell, all that follows its address."""
    if values.dtype.kind in "fiu":
        numbers = values.astype(float)
        contents = "><v>" + np.array(number_texts(numbers), dtype=object) + "</v></c>"
        contents[~np.isfinite(numbers)] = "/>"
    else:
        cells = values.tolist()
        texts = {cell: _text(cell) for cell in set(cells) if isinstance(cell, str)}
        contents = np.array([texts.get(cell) or _content(cell) for cell in cells], dtype=object)
    labels = np.array([f' s="{style}"' for style in range(styles.max(initial=0) + 1)], dtype=object)
    joined: Texts = labels[styles] + contents
    return joined


def _text(text: str) -> str:
    keep = ""
    if not _PLAIN.fullmatch(text):
        text = _CODED.sub(lambda match: f"_x{ord(match[0]):04X}_", text[:_LONGEST_TEXT])
        text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
        keep = ' xml:space="preserve"' if text != text.strip() else ""
    return f' t="inlineStr"><is><t{keep}>{text}</t></is></c>' if text else "/>"


def _content(value: Any) -> str:
    if not isinstance(value, float) and pd.isna(value):
        return "/>"
    if isinstance(value, bool | np.bool_):
        return f' t="b"><v>{value:d}</v></c>'
    if isinstance(value, date):
        return f"><v>{value.toordinal() - _DAY_ZERO}</v></c>"
    # Every digit is kept, and a whole number has no point.
    return f"><v>{repr(float(value)).removesuffix('.0')}</v></c>" if math.isfinite(value) else "/>"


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
    count, letters = len(body.columns[0]), [xl_col_to_name(index) for index in range(len(body.columns))]
    numbers = np.array([f'{number}"' for number in range(body.top + 1, body.top + count + 1)], dtype=object)
    pieces = np.empty((count, 3 * len(letters) + 4), dtype=object)
    pieces[:, 0], pieces[:, 1], pieces[:, 2], pieces[:, -1] = '<row r="', numbers, ">", "</row>"
    if body.lines is not None:
        for row in np.flatnonzero(body.lines > 1):
            pieces[row, 2] = f' ht="{_LINE_POINTS * min(body.lines[row], _MOST_LINES)}" customHeight="1">'
    pieces[:, 3:-1:3], pieces[:, 4:-1:3] = [f'<c r="{letter}' for letter in letters], numbers[:, None]
    pieces[:, 5:-1:3] = np.column_stack(body.columns)

    head, _, tail = sheet.replace(b"<sheetData/>", b"<sheetData></sheetData>").partition(b"</sheetData>")
    head = head.partition(b'<row r="%d"' % (body.top + 1))[0]  # a link brings a cell of its own, which is replaced
    head = _DIMENSION.sub(f'<dimension ref="A1:{letters[-1]}{body.top + count}"/>'.encode(), head)
    return b"".join((head, "".join(pieces.ravel().tolist()).encode(), b"</sheetData>", tail))

"""The rows of a worksheet as XML, a column at a time.

XlsxWriter takes several microseconds and a Python object per cell, which at thousands of securities is most of a run.
So it lays out each sheet under a header row, and the rows made here are put in afterwards.
"""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from xlsxwriter.utility import xl_col_to_name

from rebal.arrays import Ints, Texts
from rebal.report.csv_text import number_texts

_LONGEST_TEXT = 32_767
_DAY_ZERO = date(1899, 12, 30).toordinal()
# What XML cannot hold is written _xHHHH_, and so is an underscore that would be taken for the start of that.
_CODED = re.compile("[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_DIMENSION = re.compile(rb'<dimension ref="[^"]*"/>')


def column_xml(values: Any, styles: Ints) -> Texts:
    """For each cell, all that follows its address."""
    if values.dtype.kind in "fiu":
        numbers = values.astype(float)
        contents = "><v>" + np.array(number_texts(numbers), dtype=object) + "</v></c>"
        contents[~np.isfinite(numbers)] = "/>"
    else:
        cells = values.tolist()
        texts = {cell: _content(cell) for cell in set(cells) if isinstance(cell, str)}
        contents = np.array([texts.get(cell) or _content(cell) for cell in cells], dtype=object)
    labels = np.array([f' s="{style}"' for style in range(styles.max(initial=0) + 1)], dtype=object)
    joined: Texts = labels[styles] + contents
    return joined


def _content(value: Any) -> str:
    if isinstance(value, str):
        text = _CODED.sub(lambda match: f"_x{ord(match[0]):04X}_", value[:_LONGEST_TEXT])
        text = text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
        keep = ' xml:space="preserve"' if text != text.strip() else ""
        return f' t="inlineStr"><is><t{keep}>{text}</t></is></c>' if text else "/>"
    if pd.isna(value):
        return "/>"
    if isinstance(value, bool | np.bool_):
        return f' t="b"><v>{value:d}</v></c>'
    if isinstance(value, date):
        return f"><v>{value.toordinal() - _DAY_ZERO}</v></c>"
    return f"><v>{float(value)!r}</v></c>" if np.isfinite(value) else "/>"


def with_rows(workbook: bytes, bodies: Mapping[int, Sequence[Texts]]) -> bytes:
    """The workbook with these columns of `column_xml` under the header of each sheet, given by its index."""
    parts = {f"xl/worksheets/sheet{index + 1}.xml": columns for index, columns in bodies.items()}
    result = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(workbook)) as source,
        zipfile.ZipFile(result, "w", zipfile.ZIP_DEFLATED) as target,
    ):
        for entry in source.infolist():
            content = source.read(entry)
            if entry.filename in parts:
                content = _filled(content, parts[entry.filename])
            target.writestr(entry, content, compresslevel=1)
    return result.getvalue()


def _filled(sheet: bytes, columns: Sequence[Texts]) -> bytes:
    letters = [xl_col_to_name(index) for index in range(len(columns))]
    row = "".join(f'<c r="{letter}{{0}}"{{{index}}}' for index, letter in enumerate(letters, start=1))
    last = len(columns[0]) + 1
    rows = map(f'<row r="{{0}}">{row}</row>'.format, map(str, range(2, last + 1)), *columns)
    head = sheet[: sheet.index(b"</row>") + len(b"</row>")]
    head = _DIMENSION.sub(f'<dimension ref="A1:{letters[-1]}{last}"/>'.encode(), head)
    return b"".join((head, "".join(rows).encode(), sheet[sheet.index(b"</sheetData>") :]))

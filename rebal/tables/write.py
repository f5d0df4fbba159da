"""Writes rows of cells as a sheet, such that reading gives the same cells back."""

from __future__ import annotations

import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date
from typing import Any

from rebal.tables.grid import Percent, Rows, as_text

SHEET_ROWS, SHEET_COLUMNS = 1_048_576, 16_384


@dataclass(frozen=True)
class Sheet:
    name: str
    rows: Rows
    header_row: int = 0
    visibility: str = "visible"  # see `Grid`


def is_sheet_name(name: str) -> bool:
    return re.fullmatch(r"(?!')[^\[\]:*?/\\]{1,31}(?<!')", name) is not None


def add_sheet(workbook: Any, sheet: Sheet) -> Any:
    """Add a sheet to a workbook of XlsxWriter's, and return it."""
    worksheet = workbook.add_worksheet(sheet.name)
    if sheet.visibility != "visible":
        (worksheet.hide if sheet.visibility == "hidden" else worksheet.very_hidden)()
    bold = workbook.add_format({"bold": True, "bottom": 1, "bg_color": "#E8ECF1"})
    percent = workbook.add_format({"num_format": "0.00##%"})
    day = workbook.add_format({"num_format": "yyyy-mm-dd"})
    widths: dict[int, int] = {}
    for row, cells in enumerate(sheet.rows):
        for column, cell in enumerate(cells):
            if cell is None or cell == "" or cell != cell:
                continue
            if sheet.header_row <= row < sheet.header_row + 50:
                widths[column] = max(
                    widths.get(column, 8), min(len(as_text(cell)), 40 if isinstance(cell, str) else 14)
                )
            if isinstance(cell, str):
                worksheet.write_string(row, column, cell, bold if row == sheet.header_row else None)
            elif isinstance(cell, bool):
                worksheet.write_boolean(row, column, cell)
            elif isinstance(cell, date):
                worksheet.write_datetime(row, column, cell, day)
            else:
                worksheet.write_number(row, column, float(cell), percent if isinstance(cell, Percent) else None)
    for column, width in widths.items():
        worksheet.set_column(column, column, width + 2)
    if sheet.header_row < 12:
        worksheet.freeze_panes(sheet.header_row + 1, 0)
    worksheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
    worksheet.set_landscape()
    worksheet.fit_to_pages(1, 0)
    return worksheet


def workbook_bytes(sheets: Iterable[Sheet]) -> bytes:
    import xlsxwriter

    out = io.BytesIO()
    with xlsxwriter.Workbook(out, {"in_memory": True}) as workbook:
        for sheet in sheets:
            add_sheet(workbook, sheet)
    return out.getvalue()

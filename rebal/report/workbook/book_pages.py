"""A table of the book as a sheet to edit: every cell where it was, and as it was."""

from __future__ import annotations

from collections.abc import Mapping
from datetime import date

import numpy as np

from rebal.arrays import Texts
from rebal.report.workbook.sheet_xml import column_xml, sheet_rows
from rebal.report.workbook.sheets import Sheets, Worksheet
from rebal.report.workbook.styles import BOOK_HEADER, LEFT, NUMBER_FORMATS, RIGHT, SERIES
from rebal.tables.grid import Percent, as_text
from rebal.tables.write import Sheet

_MEASURED_ROWS = 50
_WIDEST = 66
_MOST_FROZEN = 12
_LOOKS: dict[type, Mapping[str, object]] = {
    str: LEFT,
    bool: {"align": "center"},  # LibreOffice shows a flag as 1 if it shares its style with the text beside it
    date: LEFT | {"num_format": NUMBER_FORMATS["date"]},
    Percent: {"num_format": "0.00##%"},
    float: {},
}


def add_book_page(sheets: Sheets, table: Sheet) -> Worksheet:
    sheet = sheets.page(table.name)
    sheet.set_tab_color(SERIES[2])
    if table.visibility != "visible":
        sheet.hide()
    cells = cells_of(table)
    if not cells.size:
        return sheet
    styles = {kind: sheets.style_number(**look) for kind, look in _LOOKS.items()}
    header, body = min(table.header_row, len(cells) - 1), []
    for index, column in enumerate(cells.T):
        numbers = np.array([styles.get(type(cell), 0) if cell != "" else 0 for cell in column.tolist()], dtype=np.intp)
        sample = column[header : header + _MEASURED_ROWS]
        numbers[header] = sheets.style_number(**BOOK_HEADER, **(RIGHT if _holds_numbers(sample[1:]) else LEFT))
        body.append(column_xml(column, numbers))
        sheet.set_column(index, index, _width(sample))
    if header < _MOST_FROZEN:
        sheet.freeze_panes(header + 1, 0)
        sheet.repeat_rows(header)
    sheets.fill(sheet, sheet_rows(body, 0))
    return sheet


def cells_of(table: Sheet) -> Texts:
    """As one rectangle."""
    cells = np.full((len(table.rows), max(map(len, table.rows), default=0)), None, dtype=object)
    for row, line in enumerate(table.rows):
        cells[row, : len(line)] = line
    return cells


def _holds_numbers(cells: Texts) -> bool:
    filled = [cell for cell in cells if cell is not None and cell != ""]
    return 2 * sum(isinstance(cell, float) for cell in filled) > len(filled)


def _width(cells: Texts) -> int:
    lengths = [min(len(as_text(cell)), _WIDEST if isinstance(cell, str) else 14) for cell in cells if cell is not None]
    return max([6, *lengths]) + 3

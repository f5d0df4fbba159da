"""Edits that change no trade, but after which the verdict no longer speaks for the workbook."""

from __future__ import annotations

from collections.abc import Sequence

from rebal.live_model import column_letters
from rebal.report.workbook.book_pages import cells_of
from rebal.report.workbook.live.formula_sheet import FormulaSheet, literal
from rebal.tables.write import Sheet

_NEW_LIMITS = (
    "The constraints or settings in this workbook were changed, and its results are of the old ones. "
    "Save, and run this file."
)
# `check` would take a column such as Filled or Status for what was traded.
_NEW_COLUMN = "A column was added to Trades or removed, and the formulas take no notice. Save, and run rebal check."
_COLUMNS_BEYOND = 10  # in which a new column of a table is noticed


def other_edits(sheet: FormulaSheet, trade_columns: int, tables: Sequence[Sheet]) -> str:
    """A formula for a sentence on such an edit; empty while there is none."""
    columns = f'IF(COUNTA(Trades!$1:$1)={trade_columns},"",{literal(_NEW_COLUMN)})'
    differences = "+".join(_differences(sheet, table) for table in tables if any(table.rows)) or "0"
    return f'IF(IFERROR({differences},1)>0,{literal(_NEW_LIMITS)},IFERROR({columns},""))'


def _differences(sheet: FormulaSheet, table: Sheet) -> str:
    """A formula that is 0 while a sheet equals a copy of it."""
    cells = cells_of(table)
    (rows, width), filled = cells.shape, sum(cell not in (None, "") and cell == cell for cell in cells.flat)
    copy = [sheet.add(table.name, column) for column in cells.T]
    whole = f"'{table.name}'!$A:${column_letters(width + _COLUMNS_BEYOND)}"
    typed, copied = f"INDEX({whole},1,1):INDEX({whole},{rows},{width})", f"{copy[0].at(0)}:{copy[-1].at(rows - 1)}"
    return f'ABS(COUNTA({whole})-{filled})+SUMPRODUCT(1*({typed}&""<>{copied}&""))'

"""The hidden sheet on which a report works out an edited list: columns of any length, side by side."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rebal.arrays import Floats, Texts
from rebal.live_model import FIRST_ROW, MATRIX_SHEET, column_letters
from rebal.report.formatting import printable
from rebal.report.workbook.sheet_xml import SheetRows, column_xml, sheet_rows
from rebal.report.workbook.sheets import Sheets
from rebal.tables.formats.xlsx import FORMULAS_SHEET
from rebal.tables.grid import texts_of

_PREFIX = f"'{FORMULAS_SHEET}'!"
_BLANK_CELL = re.compile(rb'<c r="\w+"/>')
_LONGEST_LITERAL = 250  # Excel takes 255 characters between quotation marks


class Cells(NamedTuple):
    """A column under its header."""

    column: int
    size: int

    @property
    def letters(self) -> str:
        return column_letters(self.column)

    def at(self, index: int) -> str:
        return f"${self.letters}${index + FIRST_ROW}"

    def span(self, first: int, last: int) -> str:
        return f"{self.at(first)}:{self.at(last)}"

    @property
    def all(self) -> str:
        return self.span(0, max(self.size, 1) - 1)

    @property
    def by_row(self) -> str:
        """With the header, so that INDEX takes a row number."""
        return self.span(-1, max(self.size, 1) - 1)

    def each(self) -> list[str]:
        letters = self.letters
        return [f"{letters}{row}" for row in range(FIRST_ROW, FIRST_ROW + self.size)]


def afar(address: str) -> str:
    """An address of this sheet, as the other sheets write it."""
    return _PREFIX + address


def literal(text: str) -> str:
    text = printable(text)
    pieces = [text[start : start + _LONGEST_LITERAL] for start in range(0, len(text), _LONGEST_LITERAL)] or [""]
    return "&".join('"' + piece.replace('"', '""') + '"' for piece in pieces)


def number(value: float) -> str:
    return f"{value:.15G}" if value >= 0 else f"({value:.15G})"


class FormulaSheet:
    def __init__(self) -> None:
        self._headers: list[str] = []
        self._columns: list[Texts] = []

    def add(self, header: str, values: Any, formulas: Sequence[str] | None = None) -> Cells:
        cells = self.reserve(header, len(values))
        self.fill(cells, values, formulas)
        return cells

    def one(self, header: str, value: float | str, formula: str = "") -> str:
        """The address of a new cell."""
        return self.add(header, np.array([value], object if isinstance(value, str) else float), [formula]).at(0)

    def reserve(self, header: str, count: int) -> Cells:
        """A column to fill later, since its formulas refer to itself or to later ones."""
        cells = Cells(len(self._headers), count)
        self._headers.append(header)
        self._columns.append(np.empty(0, object))
        return cells

    def fill(self, cells: Cells, values: Any, formulas: Sequence[str] | None = None) -> None:
        self._columns[cells.column] = column_xml(np.asarray(values), None, formulas)

    def write(self, sheets: Sheets) -> None:
        sheet = sheets.workbook.add_worksheet(FORMULAS_SHEET)
        sheet.hide()
        headers = column_xml(texts_of(self._headers))
        columns = [np.concatenate((headers[n : n + 1], cells)) for n, cells in enumerate(self._columns)]
        sheets.fill(sheet, sheet_rows(columns, 0))


def write_matrices(sheets: Sheets, matrices: Sequence[Floats]) -> None:
    if matrices:
        sheet = sheets.workbook.add_worksheet(MATRIX_SHEET)
        sheet.hide()
        sheets.fill(sheet, _matrix_rows(tuple((matrix.tobytes(), len(matrix)) for matrix in matrices)))


@lru_cache(maxsize=2)  # the accounts of a batch share their risk model
def _matrix_rows(matrices: tuple[tuple[bytes, int], ...]) -> SheetRows:
    columns = (column for numbers, rows in matrices for column in np.frombuffer(numbers).reshape(rows, -1).T)
    rows = sheet_rows([column_xml(np.where(column == 0, np.nan, column)) for column in columns], 0)
    return rows._replace(xml=_BLANK_CELL.sub(b"", rows.xml))  # most exposures to industries are 0

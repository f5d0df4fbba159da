"""The cells of one file or sheet, exactly where they were."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, time
from typing import TypeAlias

import numpy as np

from rebal.arrays import Ints, Texts
from rebal.findings import Finding, Place
from rebal.tables import size_limits

Cell: TypeAlias = str | float | bool | date | None
Rows: TypeAlias = Sequence[Sequence[Cell]]
Span: TypeAlias = tuple[int, int, int, int]  # top, left, bottom, right; from 0, inclusive


class Percent(float):
    """A number shown as a percentage: 0.07 for a cell that shows 7%."""

    @property
    def shown(self) -> float:
        return float(f"{self * 100:.15g}")


class Broken(str):
    """A cell that Excel could not work out, or a formula that was never calculated."""


UNCALCULATED = Broken("#UNCALCULATED")


@dataclass(frozen=True, eq=False)
class Grid:
    place: Place
    cells: Texts  # rows x columns; text is stripped, and '' where blank
    delimiter: str = ""  # '' for a sheet of a workbook, whose cells may also be numbers, flags and dates
    widths: Ints | None = None  # how many fields each line of a text file had
    text: str = ""  # of a file without quotation marks, whose lines are the rows
    repeated: frozenset[tuple[int, int]] = frozenset()  # cells that only repeat the merged cell above them
    hidden: frozenset[int] = frozenset()  # rows
    warnings: tuple[Finding, ...] = ()
    ended: bool = True  # False for a text file with no line end after its last line
    visibility: str = "visible"  # of a sheet; or 'hidden', or 'veryHidden', which only a macro can unhide
    is_rearranged: bool = False  # cells were moved or added along their rows, so the columns are not the file's

    def at(self, row: int, column: int = -1, header: str = "") -> Place:
        return replace(self.place, row=int(row) + 1, column=0 if self.is_rearranged else int(column) + 1, header=header)

    def rearranged(self, width: int) -> Grid:
        """A copy to rearrange, with blank columns added up to a width."""
        cells = np.full((len(self.cells), width), "", dtype=object)
        cells[:, : self.cells.shape[1]] = self.cells
        return replace(self, cells=cells, widths=None, text="", warnings=(), is_rearranged=True)

    def line(self, row: int) -> list[str]:
        cells: list[str] = self.cells[row].tolist()
        return cells if self.delimiter else list(map(as_text, cells))


def as_text(cell: object) -> str:
    """A cell as its owner would have typed it."""
    if isinstance(cell, str):
        return cell
    if isinstance(cell, bool):
        return "TRUE" if cell else "FALSE"
    if isinstance(cell, Percent):
        return f"{cell.shown:.15g}%"
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 1e16 else repr(float(cell))
    if isinstance(cell, datetime) and cell.time() == time():
        return cell.date().isoformat()
    return "" if cell is None else str(cell)


def texts_of(values: Sequence[object]) -> Texts:
    return np.fromiter(values, dtype=object, count=len(values))


def padded(cells: Sequence[object], widths: Ints, place: Place) -> Texts:
    """Rows of unequal length, given end to end, as one rectangle."""
    width = int(widths.max(initial=0))
    size_limits.check_shape(len(widths), width, place)
    if len(cells) == len(widths) * width:
        return texts_of(cells).reshape(len(widths), width)
    rectangle = np.full((len(widths), width), "", dtype=object)
    rectangle[np.arange(width) < widths[:, None]] = texts_of(cells)
    return rectangle


def sheet_grid(place: Place, rows: Sequence[Sequence[object]], merged: Sequence[Span], hidden: Iterable[int]) -> Grid:
    """A sheet's grid. A cell merged down a column holds for each of its rows."""
    flat = [cell.strip() if type(cell) is str else cell for row in rows for cell in row]
    cells = padded(flat, np.array(list(map(len, rows)), dtype=np.intp), place)
    repeated: set[tuple[int, int]] = set()
    for top, left, bottom, right in merged:
        if left == right and top < cells.shape[0] and left < cells.shape[1]:
            cells[top + 1 : bottom + 1, left] = cells[top : top + 1, left]
            repeated.update((row, left) for row in range(top + 1, min(bottom + 1, len(cells))))
    return Grid(place, cells, repeated=frozenset(repeated), hidden=frozenset(hidden))

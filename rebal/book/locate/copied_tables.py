"""The sheet on which a workbook that rebal wrote says how old its tables are and, in a report, where they came from.

Saving a workbook makes every sheet look new. So each table's date is kept with a checksum of its numbers, and holds
for as long as they are the same.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np

from rebal.book.locate.path_patterns import absolute, path_from
from rebal.book.locate.source_table import SourceTable
from rebal.book.locate.table_discovery import TableDiscovery
from rebal.findings import Place, name_key
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.grid import Cell
from rebal.tables.write import Sheet

SHEET = "Copied tables"
_HEADER = ("table", "saved on", "dated", "checksum of its numbers", "copied from", "checksum of that file")


@dataclass(frozen=True)
class Copy:
    saved: date
    dated: date | None  # the date that the original gave for itself
    numbers: str
    original: tuple[Path, str] | None  # its file, and that file's checksum


def copies_sheet(copied: Iterable[tuple[SourceTable, Sheet]], report_folder: Path | None = None) -> Sheet:
    """A report names its sources, as seen from its folder. Any other workbook is meant to take their place."""
    rows: list[list[Cell]] = [list(_HEADER)]
    for source, sheet in copied:
        path, checksum = source.original or (source.path, source.checksum)
        dated = min(dates).isoformat() if len(dates := source.dates()) == 1 else ""
        numbers = _numbers_checksum(cell for row in sheet.rows for cell in row)
        original = [path_from(absolute(report_folder), path), checksum] if report_folder else []
        rows.append([source.name, source.modified.isoformat(), dated, numbers, *original])
    return Sheet(SHEET, rows, visibility="hidden")


def read_copies(discovery: TableDiscovery) -> dict[str, Copy]:
    """Takes the sheet out of the workbook's other sheets, and warns of each source that has changed since."""
    label = next((label for label, item in discovery.others.items() if name_key(item.sheet) == name_key(SHEET)), None)
    if label is None:
        return {}
    grid, copies = discovery.file(discovery.path).grid(discovery.others.pop(label).sheet), {}
    for row in range(1, len(grid.cells)):
        name, saved, dated, numbers, path, checksum = (grid.line(row) + [""] * len(_HEADER))[: len(_HEADER)]
        if name in discovery.items and discovery.items[name].path == discovery.path and (day := _date(saved)):
            original = (absolute(discovery.folder / path), checksum) if path else None
            copies[name] = Copy(day, _date(dated), numbers, original)
    _tell_changed(discovery, copies)
    return copies


def as_copied(source: SourceTable, copy: Copy | None) -> SourceTable:
    if copy is None:
        return source
    if copy.numbers != _numbers_checksum(source.grid.cells.flat):
        return replace(source, original=copy.original)
    return replace(source, original=copy.original, modified=copy.saved, dated=copy.dated)


def _tell_changed(discovery: TableDiscovery, copies: Mapping[str, Copy]) -> None:
    """A source that cannot be found has not changed: the report may have been mailed."""
    changed = set()
    for path, checksum in {copy.original for copy in copies.values() if copy.original}:
        with FindingLog().catching():
            if hashlib.sha256(discovery.disk.read(path, Place(""))).hexdigest() != checksum:
                changed.add(path_from(discovery.folder, path))
    if changed:
        message = (
            f"{listing(sorted(changed))} changed after this report was written, and the report still holds the old "
            "copy, so it may list trades that are done already. Run the book itself."
        )
        discovery.log.warn(message, Place(discovery.path.name), code="stale")


def _numbers_checksum(cells: Iterable[object]) -> str:
    """In single precision and sorted, so that neither a spreadsheet's rounding nor a new order of lines counts."""
    numbers = np.array([cell for cell in cells if isinstance(cell, float) and cell == cell]) + 0.0
    with np.errstate(over="ignore"):
        return hashlib.sha256(np.sort(numbers).astype("<f4").tobytes()).hexdigest()[:16]


def _date(text: str) -> date | None:
    try:
        return date.fromisoformat(text)
    except ValueError:
        return None

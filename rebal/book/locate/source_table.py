"""One table of a book: where it came from, its cells, and whatever has been made of them."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any, TypeVar

from rebal.book.model import Source
from rebal.book.schema.table_schemas import SCHEMAS
from rebal.findings import Place
from rebal.tables.dates import dates_within
from rebal.tables.finding_log import FindingLog
from rebal.tables.grid import Grid
from rebal.tables.headers import Reading
from rebal.tables.layout import find_header, find_table
from rebal.tables.table import Table

Result = TypeVar("Result")


@dataclass(eq=False)
class SourceTable:
    name: str
    kind: str
    suffix: str
    path: Path
    checksum: str
    modified: date
    grid: Grid
    reading: Reading
    shared: bool = False  # it belongs to a common folder
    dated: date | None = None  # of a copy: the date that its original gave for itself
    original: tuple[Path, str] | None = None  # of a copy in a report: its file, and that file's checksum
    table: Table | None = None  # once it has been opened
    _made: dict[Hashable, tuple[Any, FindingLog]] = field(default_factory=dict)

    @property
    def place(self) -> Place:
        return self.grid.place

    def once(self, make: Callable[..., Result], log: FindingLog, *others: Hashable) -> Result | None:
        """`make(self, log, *others)`, or None if it refuses. Many books may share a table; the work is done once."""
        key = (make, *others)
        if key not in self._made:
            result, own = None, FindingLog()
            with own.catching():
                result = make(self, own, *others)
            self._made[key] = result, own
        log.add(self._made[key][1])
        made: Result | None = self._made[key][0]
        return made

    def open(self, log: FindingLog) -> Table:
        *earlier, last = SCHEMAS[self.kind]
        schema = next((one for one in earlier if find_header(self.grid, one, self.reading) is not None), last)
        self.table = find_table(self.grid, schema, self.reading, log, self.name)
        return self.table

    def is_blank(self) -> bool:
        """Nothing, or only a header: a template that was not filled in."""
        filled = (row for row in range(len(self.grid.cells)) if any(self.grid.line(row)))
        first = next(filled, None)
        if first is None or next(filled, None) is not None:
            return first is None
        return any(find_header(self.grid, schema, self.reading) == first for schema in SCHEMAS[self.kind])

    def tell_blank(self, log: FindingLog) -> None:
        """An export may stop after its header. A workbook's blank sheet is only a form that was not filled in."""
        # Lots are held against the holdings, which shows whether any are missing.
        if self.kind != "holdings" and (self.place.sheet or self.kind == "lots"):
            return
        if self.kind == "holdings":
            message = (
                "The holdings have a header and no lines. Get the file again; for a new account, add a line CASH of 0."
            )
        elif (self.grid.cells != "").any():
            message = f"The {self.name} table has a header and no lines. Get the file again, or remove it."
        else:
            message = f"The file is empty, so the book has no {self.name} table. Get the file again, or remove it."
        log.warn(message, self.place, code="truncated")

    def dates(self) -> set[date]:
        """What the table's own date can be, going by its content, else by its file's name."""
        stated = self.table.stated_dates() if self.table is not None else set()
        if self.dated and not stated:
            return {self.dated}
        return stated or dates_within(self.path.name, self.reading.date_order)


def describe(source: SourceTable, _: FindingLog) -> Source:
    table, dates = source.table, source.dates()
    columns, rows = {}, 0
    if table is not None:
        known = {role for schema in SCHEMAS[source.kind] for role in schema.roles} | dict(source.reading.columns).keys()
        columns = {table.header(name): name.replace("slack_", "slack-") for name in table.columns if name in known}
        rows = len(table)
    dated = min(dates) if len(dates) == 1 else None
    return Source(source.name, source.path, source.place.sheet, source.checksum, rows, columns, dated)

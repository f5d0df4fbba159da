"""Reads a book: a folder of tables, or one workbook."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from rebal.book.load.build import Tables, build, read_alone
from rebal.book.locate.copied_tables import as_copied, read_copies
from rebal.book.locate.misnamed_tables import tell_stray_rules
from rebal.book.locate.path_patterns import absolute
from rebal.book.locate.source_table import SourceTable
from rebal.book.locate.table_discovery import TableDiscovery
from rebal.book.model import Book
from rebal.book.readers.risk.align import model_parts
from rebal.book.readers.risk.model_parts import read_given
from rebal.book.schema.setting_parser import GivenSettings, guides_reading, is_path
from rebal.book.schema.table_schemas import RESULT_FILES, split_name
from rebal.findings import BookError, Finding, Place, name_key
from rebal.tables.disk import Disk
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.formats.by_content import WORKBOOK_SUFFIXES
from rebal.tables.grid import Grid

Snapshot = Disk
PathLike = str | os.PathLike[str]
# A book's own model of one form displaces the common folder's model of the other.
_RIVALS = {
    "covariance": ("factor_covariance", "specific_risk", "specific_covariance"),
    "factor_covariance": ("covariance",),
    "prices": ("returns",),
    "returns": ("prices",),
}
# A bad cell in any other table costs the whole table.
_READ_DESPITE_FAULTS = ("holdings", "securities", "benchmark", "settings", "accounts", "lots", "recent_sales")


@dataclass(frozen=True)
class Common:
    """Tables and settings that many books share, read once. It can be pickled, and needs no disk."""

    path: Path
    entries: Mapping[str, SourceTable]
    options: GivenSettings
    files: tuple[Path, ...]
    checksum: str  # of every file that it reads
    warnings: tuple[Finding, ...]


def read_book(
    path: PathLike,
    overrides: Mapping[str, str] | None = None,
    *,
    common: Common | None = None,
    files: Snapshot | None = None,
) -> Book:
    """Raises `BookError` with every problem. With `files`, neither the disk nor the clock is touched."""
    log = FindingLog(warnings=list(common.warnings) if common else [])
    discovery = _discovery(path, overrides, common, files or Disk(), log)
    tables = _tables(discovery, common, log)
    entries, book = tables.entries, build(tables, log)
    if book is None and not log.errors:
        log.error(_no_holdings(discovery), Place(str(discovery.path)))
    if log.errors or book is None:
        # Later checks would only repeat, in other words, that a table is missing.
        sheets = [entry.place for entry in entries.values() if entry.kind.endswith("constraints")]
        lists = [entry.place for entry in entries.values() if entry.kind in _READ_DESPITE_FAULTS]
        places = [error.place or Place("") for error in log.errors]
        whole = all(
            Place(place.file, place.sheet) in (sheets + lists if place.row and place.column else sheets)
            for place in places
        )
        raise BookError(log.errors, book if whole else None)
    return book


def read_tables(path: PathLike, overrides: Mapping[str, str] | None = None) -> Tables:
    """A book's tables, to be built on other dates than its own. Raises `BookError` if they cannot be found."""
    log = FindingLog()
    tables = _tables(_discovery(path, overrides, None, Disk(), log), None, log)
    log.raise_errors()
    return tables


def _tables(discovery: TableDiscovery, common: Common | None, log: FindingLog) -> Tables:
    entries = _entries(discovery)
    present = set(discovery.items)
    if common:
        displaced = {name for name, given in discovery.options.items() if is_path(name, given)} | (
            present - _blank(discovery, entries)
        )
        for entry in entries.values():
            displaced |= {rival + f"_{entry.suffix}" * bool(entry.suffix) for rival in _RIVALS.get(entry.kind, ())}
        entries |= {name: entry for name, entry in common.entries.items() if name not in displaced}
    discovery.tell_lookalikes(present)
    if "holdings" not in present | entries.keys() and "holdings" not in discovery.options:
        log.error(_no_holdings(discovery), Place(str(discovery.path)))
    notes, today = _notes(discovery), discovery.disk.today
    return Tables(discovery.path, discovery.folder, entries, discovery.options, today, notes, 0, tuple(log.warnings))


def read_common(path: PathLike, overrides: Mapping[str, str] | None = None) -> Common:
    """Of `overrides`, it takes those that say which files are read and how. A table's path is left to each book."""
    log = FindingLog()
    own = {name: value for name, value in (overrides or {}).items() if guides_reading(name_key(name))}
    discovery = _discovery(path, own, None, Disk(), log)
    entries = {}
    for name, entry in _entries(discovery).items():
        name = "common_constraints" if name == "constraints" else name
        place = (
            replace(entry.place, file=f"{discovery.path.name}/{entry.place.file}")
            if entry.path.parent == discovery.path
            else entry.place
        )
        kind, _ = split_name(name) or (name, "")
        entries[name] = replace(entry, name=name, kind=kind, grid=replace(entry.grid, place=place), shared=True)
    entries.pop("settings", None)
    discovery.tell_lookalikes(set(discovery.items))
    warnings = tuple(log.warnings)
    read_alone(entries, log)
    read_given(entries.values(), log)
    # A common model may lack a table that each book supplies, so whether it is whole is told with the book.
    model_parts(entries, FindingLog())
    log.raise_errors()
    options = {name: given for name, given in discovery.options.items() if not is_path(name, given)}
    digest = hashlib.sha256()
    for file, data in sorted(discovery.disk.files.items()):
        digest.update(os.fsencode(file.name) + hashlib.sha256(data).digest())
    return Common(discovery.path, entries, options, tuple(sorted(discovery.disk.files)), digest.hexdigest(), warnings)


def snapshot(path: PathLike, overrides: Mapping[str, str] | None = None, common: Common | None = None) -> Snapshot:
    """Everything that `read_book` would ask of the disk and the clock. A bad book raises nothing until it is read."""
    disk, log = Disk(), FindingLog()
    with log.catching():
        discovery = _discovery(path, overrides, common, disk, log)
        read_copies(discovery)
        for item in discovery.items.values():
            with log.catching():
                disk.read(item.path, Place(""))
    return disk


def input_files(
    path: PathLike, overrides: Mapping[str, str] | None = None, common: Common | None = None
) -> tuple[Path, ...]:
    """Every file that the book would read, those of the common folder included."""
    return tuple(sorted({*snapshot(path, overrides, common).files, *(common.files if common else ())}))


def other_tables(path: Path) -> list[Grid]:
    """The CSV files of a book's folder that are the user's own: no table of the book, and no result."""
    grids, log = [], FindingLog()
    with log.catching():
        discovery = _discovery(path, None, None, Disk(), log)
        for item in discovery.others.values():
            own = item not in discovery.items.values() and name_key(item.path.stem) not in RESULT_FILES
            if own and item.path.suffix.casefold() == ".csv":
                with log.catching():
                    grids.append(discovery.file(item.path).grid())
    return grids


def _discovery(
    path: PathLike, overrides: Mapping[str, str] | None, common: Common | None, disk: Disk, log: FindingLog
) -> TableDiscovery:
    discovery = TableDiscovery(absolute(path), disk, log, common.entries.get("headers") if common else None)
    discovery.find(overrides or {}, common.options if common else {})
    return discovery


def _entries(discovery: TableDiscovery) -> dict[str, SourceTable]:
    """The tables that can be loaded. One with nothing under its header counts as absent, unless it must be complete."""
    entries, copies = {}, read_copies(discovery)
    for name in discovery.items:
        with discovery.log.catching():
            entry = as_copied(discovery.entry(name), copies.get(name))
            if blank := entry.is_blank():
                entry.tell_blank(discovery.log)
            if name in ("holdings", "lots") or not blank:
                entries[name] = entry
    return entries


def _blank(discovery: TableDiscovery, entries: Mapping[str, SourceTable]) -> set[str]:
    return set() if discovery.log.errors else discovery.items.keys() - entries.keys()


def _notes(discovery: TableDiscovery) -> tuple[Grid, ...]:
    grids = []
    for item in discovery.others.values():
        if item.sheet and item not in discovery.items.values():
            with FindingLog().catching():
                grids.append(discovery.file(item.path).grid(item.sheet))
                tell_stray_rules(grids[-1], discovery.log)
    return tuple(grids)


def _no_holdings(discovery: TableDiscovery) -> str:
    if discovery.folder != discovery.path:
        return (
            f"The workbook has no sheet `holdings`. Its sheets are: {listing(discovery.file(discovery.path).sheets)}."
        )
    workbooks = [name for name in discovery.others if name.casefold().endswith(WORKBOOK_SUFFIXES)]
    hint = f" If the book is the workbook {workbooks[0]}, give that file's path." if workbooks else ""
    return f"There is no holdings table. Add holdings.csv or holdings.xlsx, or give its path in the settings.{hint}"

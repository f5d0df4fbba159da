"""Finds a book's tables: its files or sheets, those that settings point to, and those of a common folder."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from rebal.book.locate.code_pages import code_page_of
from rebal.book.locate.misnamed_tables import tell_lookalike, tell_stray_rules
from rebal.book.locate.own_headers import read_headers
from rebal.book.locate.path_patterns import fits, matching_file
from rebal.book.locate.source_table import SourceTable
from rebal.book.schema.setting_parser import (
    GivenSettings,
    is_path,
    lay_over,
    read_options,
    read_overrides,
    reading_of,
    text_of,
)
from rebal.book.schema.table_schemas import CONTENTS_SHEET, EMBEDDED, FUNCTION_KINDS, REPORT_KEYS, SCHEMAS, split_name
from rebal.book.settings import Settings
from rebal.findings import Place, name_key
from rebal.tables.disk import Disk
from rebal.tables.finding_log import FindingLog, listing, refusal
from rebal.tables.formats.by_content import TABLE_SUFFIXES, File
from rebal.tables.grid import Grid
from rebal.tables.headers import Reading
from rebal.tables.layout import find_header

_FUNCTION = re.compile(rf"({'|'.join(FUNCTION_KINDS)})\s*:\s*(\S.*)", re.IGNORECASE)


@dataclass(frozen=True)
class FoundTable:
    """A file of the book's folder, or a sheet of its workbook or of one that a setting names."""

    path: Path
    sheet: str = ""


@dataclass
class TableDiscovery:
    """A book's tables by name, not yet opened, and its settings."""

    path: Path
    disk: Disk
    log: FindingLog
    common_headers: SourceTable | None = None
    folder: Path = field(init=False)
    options: GivenSettings = field(default_factory=dict)
    items: dict[str, FoundTable] = field(default_factory=dict)
    others: dict[str, FoundTable] = field(default_factory=dict)  # what is there but is none of the book's tables
    _files: dict[Path, File] = field(default_factory=dict)
    _sources: dict[str, SourceTable] = field(default_factory=dict)

    def find(self, overrides: Mapping[str, str], common: GivenSettings) -> None:
        self._list()
        own: GivenSettings = {}
        self.options = dict(common)
        if "settings" in self.items:
            with self.log.catching():
                source = self.entry("settings")
                own = {} if source.is_blank() else read_options(source.open(self.log), self.log, common)
        self.options |= {name: given for name, given in own.items() if given.value is not None or name not in common}
        self.options |= read_overrides(overrides, self.log, self.options)
        self._follow_paths()
        self._find_functions()

    def file(self, path: Path) -> File:
        if path not in self._files:
            self._files[path] = File(self.disk, path, self._shown(path))
        return self._files[path]

    def entry(self, name: str) -> SourceTable:
        if name not in self._sources:
            item, (kind, suffix) = self.items[name], split_name(name) or (name, "")
            file, reading = self.file(item.path), self._reading(name)
            grid = self._grid(file, item.sheet, name, kind)
            self._sources[name] = SourceTable(
                name, kind, suffix, item.path, file.checksum, file.modified, grid, reading
            )
            if name in self.options and self.options[name].checksum not in ("", file.checksum):
                message = f"{file.place} has changed since this workbook was written, so the results may differ."
                self.log.warn(f"{message} Clear the checksum to accept it.", self.options[name].place, code="stale")
        return self._sources[name]

    def tell_lookalikes(self, present: set[str]) -> None:
        used = set(self.items.values())
        for label, item in self.others.items():
            if item not in used:
                tell_lookalike(label, Place(self._shown(item.path), item.sheet), present, self.log)

    def _shown(self, path: Path) -> str:
        inside = path.is_relative_to(self.folder.parent)
        return os.path.relpath(path, self.folder).replace(os.sep, "/") if inside else str(path)

    def _list(self) -> None:
        names = self.disk.listing(self.path)
        self.folder = self.path if names is not None else self.path.parent
        if names is not None:
            for name in names:
                if not name.startswith(("~$", ".")):
                    path = self.path / name
                    self._add(name, path.stem if path.suffix.casefold() in TABLE_SUFFIXES else "", FoundTable(path))
            return
        self.disk.read(self.path, Place(str(self.path)))
        sheets = self.file(self.path).sheets
        if not sheets:
            message = "A book is a folder of tables or one workbook. Give the folder that this file is in."
            raise refusal(message, Place(self.path.name))
        is_report = name_key(CONTENTS_SHEET) in map(name_key, sheets)
        for sheet in sheets:
            if not (is_report and name_key(sheet) in REPORT_KEYS):
                self._add(sheet, name_key(sheet).removeprefix(EMBEDDED), FoundTable(self.path, sheet))

    def _add(self, label: str, name: str, item: FoundTable) -> None:
        key = name_key(name)
        if not split_name(key):
            self.others[label] = item
        elif key in self.items:
            other = self.items[key].sheet or self.items[key].path.name
            message = f"The {key} table is given twice: here and in {other}. Keep one."
            self.log.error(message, Place(item.path.name, item.sheet))
        else:
            self.items[key] = item

    def _follow_paths(self) -> None:
        as_of, order = lay_over(Settings(), self.options).as_of, text_of(self.options, "date_order")
        named = {}
        for name, given in self.options.items():
            if is_path(name, given) and given.value.casefold() == "none":
                self.items.pop(name, None)
            elif is_path(name, given):
                with self.log.catching():
                    named[name] = FoundTable(*matching_file(given, self.folder, self.disk, as_of, order))
        for name in named:
            # `prices_2024.csv` is no second model, and no misspelling, if a setting's path or pattern covers it.
            covered = partial(fits, given=self.options[name], folder=self.folder)
            self.others = {label: item for label, item in self.others.items() if item.sheet or not covered(item.path)}
            self.items = {
                key: item for key, item in self.items.items() if key in SCHEMAS or item.sheet or not covered(item.path)
            }
        for name, item in named.items():
            if self.items.get(name, item) != item and not self.options[name].forced:
                other = self.items[name].sheet or self.items[name].path.name
                message = f"The {name} table is given twice: by this setting and as {other}. Keep one."
                self.log.error(message, self.options[name].place)
            self.items[name] = item

    def _find_functions(self) -> None:
        """The measures `piecewise:TABLE` and `quadratic:TABLE` name tables that may be called anything."""
        others = {name_key(item.sheet or item.path.stem): item for item in self.others.values()}
        if others and "constraints" in self.items:
            with FindingLog().catching():
                for cell in self.entry("constraints").grid.cells.flat:
                    if (found := _FUNCTION.fullmatch(str(cell))) and name_key(found[2]) in others:
                        self.items.setdefault(name_key(f"{found[1]}_{found[2]}"), others[name_key(found[2])])

    def _text_grid(self, file: File, kind: str) -> Grid:
        given = text_of(self.options, "encoding")
        found = not given and (data := file.legacy_text()) and code_page_of(data, SCHEMAS[kind][0])
        grid = file.grid(encoding=found or given)
        if found:
            message = f"Read in the code page {found}, going by its headers. To confirm it, set `encoding` to {found}."
            self.log.warn(message, file.place, code="encoding")
        return grid

    def _reading(self, name: str) -> Reading:
        """The settings for a table, and the headers that the book or the common folder knows."""
        reading = reading_of(self.options, name)
        if name in ("headers", "settings"):
            return reading
        source = self.entry("headers") if "headers" in self.items else self.common_headers
        if source is None or source.is_blank():
            return reading
        return replace(reading, aliases=source.once(read_headers, self.log) or ())

    def _grid(self, file: File, sheet: str, name: str, kind: str) -> Grid:
        if not file.sheets:
            return self._text_grid(file, kind)
        if sheet in file.sheets:
            return file.grid(sheet)
        by_key = {name_key(one): one for one in file.sheets}
        if sheet and name_key(sheet) not in by_key:
            raise refusal(f"There is no sheet '{sheet}'. The sheets are: {listing(file.sheets)}.", file.place)
        for key, other in by_key.items():
            if not sheet and key != name and split_name(key) and key not in self.items and name in by_key:
                message = f"This sheet is not read. To use it, add the setting `{key}` with {file.path.name}."
                self.log.warn(message, Place(file.place.file, other), code="unused_table")
        if chosen := next((by_key[key] for key in (name_key(sheet), EMBEDDED + name, name) if key in by_key), None):
            if kind == "constraints" and name_key(CONTENTS_SHEET) not in by_key and not sheet:
                for other in (one for key, one in by_key.items() if one != chosen and not split_name(key)):
                    tell_stray_rules(file.grid(other), self.log)
            return file.grid(chosen)
        grids, reading = list(map(file.grid, file.sheets)), self._reading(name)
        fitting = [g for g in grids if any(find_header(g, schema, reading) is not None for schema in SCHEMAS[kind])]
        if len(fitting) > 1:
            sheets = listing(grid.place.sheet for grid in fitting)
            raise refusal(
                f"Several sheets could be the {name} table: {sheets}. Name the right one '{name}'.", file.place
            )
        return (fitting or grids)[0]

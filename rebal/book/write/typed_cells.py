"""A table as rows of typed cells, ready to be written: everything stays where it was, and numbers become numbers."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from rebal.arrays import Texts
from rebal.book.locate.source_table import SourceTable
from rebal.book.model import Book
from rebal.book.schema.setting_parser import GivenSetting
from rebal.book.schema.symbols import matching
from rebal.book.securities.reserved_columns import has_meaning
from rebal.findings import name_key
from rebal.tables.finding_log import FindingLog
from rebal.tables.grid import Cell, Grid, Percent, texts_of
from rebal.tables.numbers import settled
from rebal.tables.table import Table
from rebal.tables.write import Sheet

_TEXT_ROLES = (
    *("symbol", "isin", "cusip", "sedol", "identifier", "name", "account", "lot", "composite", "first", "second"),
    *("factor", "scenario", "date", "acquired", "held_since", "constraint", "type", "note", "model", "versus"),
    *("benchmark", "tax_group", "wash_group", "as_of", "identical", "broker_account", "broker_symbol", "booked"),
)
_DATE_ROLES = ("date", "acquired", "held_since", "as_of")
_WITH_DATES = ("holdings", "lots", "recent_sales", "accounts")
_CODE = re.compile(r"^0\d|^\d{16}|^\d+[eE]\d")
_SETTING_ROLES = ("setting", "value", "checksum")


def label_columns(book: Book) -> set[str]:
    """The columns that rules group by."""
    ratios = (re.fullmatch(r"(?i)ratio\s*:(.+?)=.*", rule.measure) for rule in book.rules)
    return {name_key(rule.aggregation) for rule in book.rules} | {name_key(found[1]) for found in ratios if found}


def is_code_column(name: str, texts: Texts) -> bool:
    return name in _TEXT_ROLES or bool(matching(_CODE, texts).any())


def table_sheet(source: SourceTable, name: str, labels: Collection[str]) -> Sheet:
    """The columns in `labels` stay text, since 1.10 is not the label 1.1."""
    table = source.table
    if table is None:
        with FindingLog().catching():
            table = replace(source).open(FindingLog())
    if table is None:
        return grid_sheet(source.grid, name)
    if table.grid.is_rearranged:
        return settled_sheet(source.grid, table, name)
    cells = source.grid.cells.copy()
    for role, column in table.columns.items():
        if role not in _TEXT_ROLES and role not in labels:
            cells[table.rows, column] = typed_cells(table, role, sure=source.kind.endswith("constraints"))
        elif role in _DATE_ROLES and source.kind in _WITH_DATES:
            # Lines that are left out later may be the ones that show whether the day comes first.
            dates = table.dates(role, FindingLog())
            cells[table.rows[~np.isnat(dates)], column] = dates[~np.isnat(dates)].tolist()
    return Sheet(name, cells.tolist(), table.header_row)


def settled_sheet(grid: Grid, table: Table, name: str) -> Sheet:
    """For a table that was put together from several parts of its file: only numbers such as 1.234 are typed."""
    cells = np.asarray(np.frompyfunc(settled, 2, 1)(grid.cells, table.decimal_mark))
    return Sheet(name, cells.tolist(), table.header_row)


def grid_sheet(grid: Grid, name: str) -> Sheet:
    return Sheet(name, grid.cells.tolist(), visibility=grid.visibility)


def typed_cells(table: Table, name: str, sure: bool = False) -> Texts:
    """A column with its numbers as numbers. Unless `sure`, one that also holds words or codes is left as it is."""
    cells, numbers = table.cells(name), table.written_numbers(name)
    if not (sure or has_meaning(name)) and (numbers.faulty.any() or is_code_column(name, table.texts(name))):
        return cells
    plain = ~np.isnan(numbers.shown) & (numbers.unit == 0)
    cells[plain] = numbers.shown[plain].tolist()
    percent = numbers.unit == 100
    cells[percent] = texts_of(list(map(Percent, numbers.shown[percent] / 100)))
    return cells


def settings_sheet(options: Mapping[str, GivenSetting], source: SourceTable | None) -> Sheet:
    """The settings in force, with the titles, notes and columns that the user's own table has around them."""
    table = source.table if source else None
    own = [name for name in table.columns if name not in _SETTING_ROLES] if table is not None else []
    header: list[Cell] = ["setting", "value"]
    above: list[list[Cell]] = []
    lines: dict[object, list[Cell]] = {}
    if table is not None:
        header += map(table.header, own)
        above = table.grid.cells[: table.header_row].tolist()
        names = dict(zip(table.rows.tolist(), map(name_key, table.texts("setting")), strict=True))
        for row in range(table.header_row + 1, len(table.grid.cells)):
            cells = table.grid.cells[row]
            if row not in names:
                lines[row] = [" ".join(filter(None, table.grid.line(row)))]
            elif names[row] in options:
                lines[names[row]] = [names[row], None, *(cells[table.columns[name]] for name in own)]
    checked = any(given.checksum for given in options.values())
    for name, given in options.items():
        line = lines.setdefault(name, [name, None, *[None] * len(own)])
        line[1] = given.value
        line += [given.checksum] * checked
    return Sheet("settings", [*above, header + ["checksum"] * checked, *lines.values()], len(above))

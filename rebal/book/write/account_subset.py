"""A book's tables cut down to some of its accounts: one client's report must not carry what the others hold."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Mask, Texts
from rebal.book.load.build import read_list
from rebal.book.locate.source_table import SourceTable
from rebal.book.model import Book
from rebal.book.readers.holdings import account_names
from rebal.book.schema.header_aliases import CLASS, IDENTITY
from rebal.book.schema.label_words import TOTAL_LABEL
from rebal.book.schema.symbols import index_of, keys_of, look_up, matching
from rebal.book.securities.identifiers import given_texts, written_symbols
from rebal.book.securities.reserved_columns import has_meaning
from rebal.book.securities.security_list import SecurityList
from rebal.book.write.typed_cells import label_columns, settled_sheet
from rebal.findings import name_key
from rebal.tables.finding_log import FindingLog
from rebal.tables.grid import Cell, texts_of
from rebal.tables.table import Table
from rebal.tables.write import Sheet

BY_ACCOUNT = ("holdings", "lots", "recent_sales", "accounts")
_AMOUNTS = {"quantity", "market_value", "weight"}


def excerpt(sheet: Sheet, source: SourceTable, book: Book) -> Sheet:
    """The part of a table's sheet that concerns the accounts of `book`."""
    table, accounts = source.table, {name_key(one.name) for one in book.accounts}
    if table is None or ("account" not in table and table.block_titles is None):
        return sheet
    if source.kind.endswith("constraints"):
        # Rows are blanked, not removed: a row without an id is known by its line.
        named = zip(table.rows, map(name_key, table.texts("account")), strict=True)
        others = {row for row, name in named if name not in {"", "all", *accounts}}
        return replace(sheet, rows=[[] if row in others else cells for row, cells in enumerate(sheet.rows)])
    if source.kind not in BY_ACCOUNT:
        return sheet
    if table.grid.is_rearranged:
        sheet = settled_sheet(table.grid, table, sheet.name)
    names = account_names(table, FindingLog(), fill=True)
    mine = np.fromiter(map(accounts.__contains__, map(name_key, names)), dtype=bool)
    lines = source.once(read_list, FindingLog()) if source.kind == "holdings" else None
    if source.kind in ("holdings", "lots"):
        mine &= ~_totals(table) | np.isin(table.rows, lines.table.rows if lines else [])
    own = {row: [*sheet.rows[row]] for row in table.rows[mine].tolist()}
    more = _borrow(own, sheet, lines, book) if lines else []
    owners = [*names[mine], *[book.accounts[0].name] * len(more)]
    return _with_accounts(sheet, table, [*own.values(), *more], texts_of(owners))


def _totals(table: Table) -> Mask:
    """Lines that may add up other accounts too."""
    symbols = written_symbols(table, FindingLog())
    summed: Mask = ((symbols == "") | matching(TOTAL_LABEL, symbols)) & (given_texts(table, "acquired") == "")
    return summed


def _with_accounts(sheet: Sheet, table: Table, rows: list[list[Cell]], names: Texts) -> Sheet:
    header = sheet.rows[table.header_row]
    if "account" not in table:
        return Sheet(sheet.name, [["account", *header], *([name, *row] for name, row in zip(names, rows, strict=True))])
    for row, name in zip(rows, names, strict=True):
        row[table.columns["account"]] = name
    return Sheet(sheet.name, [header, *rows])


def _borrow(own: dict[int, list[Cell]], sheet: Sheet, lines: SecurityList, book: Book) -> list[list[Cell]]:
    """Fills in the prices and labels that only others' lines give, and returns empty lines for names to be bought."""
    table, measures = lines.table, " ".join(name_key(rule.measure) for rule in book.rules)
    public = {*IDENTITY, *CLASS, "multiplier", *label_columns(book)}
    names = [name for name in table.columns if name in public or has_meaning(name) or f":{name}" in measures]
    names = [name for name in names if name not in ("account", *_AMOUNTS)]
    security = look_up(lines.keys.tolist(), index_of(keys_of(book.securities.symbols)))
    wanted = np.logical_or.reduce([one.buyable for one in book.accounts]) & (book.securities.asset_type != "cash")
    mine = np.isin(table.rows, list(own))
    rows = [own[row] for row in table.rows[mine].tolist()]
    wanted[security[mine]] = False
    new = np.unique(security[wanted[security]])
    empty: list[list[Cell]] = [[""] * len(table.headers) for _ in new]
    for row in empty:
        for name in _AMOUNTS & table.columns.keys():
            row[table.columns[name]] = 0.0
    about = np.r_[security[mine], new]
    for name in names:
        column, given = table.columns[name], table.cells(name) != ""
        source = np.full(len(wanted), -1)
        source[security[given]] = table.rows[given]
        for row, other in zip([*rows, *empty], source[about].tolist(), strict=True):
            if row[column] == "" and other >= 0:
                row[column] = sheet.rows[other][column]
    return empty

"""From a file's cells to the table of its securities, with every line still in it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.book.locate.source_table import SourceTable
from rebal.book.schema.ambiguous_headers import settle_loose_words
from rebal.book.schema.table_schemas import SCHEMAS
from rebal.book.securities.asset_types import asset_types
from rebal.book.securities.identifiers import written_symbols
from rebal.book.statements.blocks import FileBlock, find_blocks, main_block
from rebal.book.statements.hidden_columns import with_quantities_from_descriptions, with_symbols_from_titles
from rebal.book.statements.joining import Joined, join, same_header
from rebal.findings import BookError
from rebal.tables.finding_log import FindingLog, refusal
from rebal.tables.layout import no_header, table_under
from rebal.tables.numbers import is_number
from rebal.tables.table import Table

_IN_WORDS = {"lots": with_symbols_from_titles, "recent_sales": with_quantities_from_descriptions}


@dataclass(frozen=True, eq=False)
class Opened:
    table: Table
    blocks: list[FileBlock]
    joined: Joined

    @property
    def main(self) -> FileBlock:
        return self.joined.blocks[0]


def open_statement(source: SourceTable, log: FindingLog) -> Opened:
    (schema,) = SCHEMAS[source.kind]
    log.warnings += source.grid.warnings
    blocks = find_blocks(source.grid, schema, source.reading)
    if main_block(blocks) is None and source.kind in _IN_WORDS and (grid := _IN_WORDS[source.kind](blocks)):
        blocks = find_blocks(grid, schema, source.reading)
    if (main := main_block(blocks)) is None:
        nearest = max(blocks, key=lambda block: len(block.roles), default=None)
        reading, row = (nearest.reading, nearest.header_row) if nearest else (source.reading, None)
        raise no_header(source.grid, schema, reading, source.name, row)
    joined = join(main, blocks)
    table = table_under(joined.grid, joined.header_row, schema, main.reading, log, source.name, joined.within)
    table = settle_loose_words(replace(table, reading=source.reading), log)
    return Opened(table if main.sample.is_typed else _with_cash_in_place(table), blocks, joined)


def _with_cash_in_place(table: Table) -> Table:
    """A line of cash may be a cell short, so that its only amount stands just left of the values."""
    column = table.columns.get("market_value", 0)
    if not column or not (blank := table.cells("market_value") == "").any():
        return table
    lines = table.select(blank & (table.cells("quantity") == "") & (table.cells("price") == ""))
    kinds = asset_types(lines, written_symbols(lines, FindingLog()), np.full(len(lines), np.nan), FindingLog())
    cells = table.grid.cells
    rows = [
        row for row in lines.rows[kinds == "cash"] if is_number(cells[row, column - 1]) and not any(cells[row, column:])
    ]
    if not rows:
        return table
    cells = cells.copy()
    cells[rows, column], cells[rows, column - 1] = cells[rows, column - 1], ""
    return replace(table, grid=replace(table.grid, cells=cells, text=""))


def check_joined(opened: Opened, confirmed: bool, what: str, log: FindingLog) -> None:
    """Blocks are one portfolio if their titles or accounts say so, or if a total of the file `confirmed` their sum."""
    table, main = opened.table, opened.main
    blocks = sorted((one for one in opened.joined.blocks if one.rows.size), key=lambda one: one.header_row)
    if len(blocks) < 2 or main.schema.repeatable or opened.joined.is_explained:
        return
    accounts = table.account_labels()
    owners = [set(accounts[np.isin(table.rows, block.rows)]) - {""} for block in blocks]
    if confirmed or (all(owners) and sum(map(len, owners)) == len(set().union(*owners))):
        return
    if twin := next((block for block in blocks[1:] if same_header(blocks[0], block)), None):
        raise _two_tables(what, blocks[0], twin)
    message = (
        f"The table under this header is read as more lines of the {what}, but no total confirms it. "
        "If it is something else, remove it."
    )
    log.warn(message, table.grid.at(blocks[1].header_row), code="unread")


def _two_tables(what: str, first: FileBlock, second: FileBlock) -> BookError:
    return refusal(
        f"There are two {what} tables in one file, with headers on lines {first.header_row + 1} and "
        f"{second.header_row + 1}. Keep one of them, or make them one table (with an `account` column, for accounts).",
        second.grid.at(second.header_row),
    )

"""How one file is read: its columns, the lines that count, those that do not, and its totals."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rebal.book.load.build import read_list
from rebal.book.locate.path_patterns import absolute
from rebal.book.locate.source_table import SourceTable
from rebal.book.locate.table_discovery import FoundTable, TableDiscovery
from rebal.book.readers.holdings import account_names
from rebal.book.readers.tax_lots import read_lots
from rebal.book.schema.table_schemas import SCHEMAS, split_name
from rebal.book.statements.line_selection import values_of
from rebal.book.statements.statement import STATEMENT_KINDS, Statement, read_statement
from rebal.findings import BookError, Finding, Place, name_key, suggestion
from rebal.tables.disk import Disk
from rebal.tables.finding_log import FindingLog, refusal
from rebal.tables.formats.by_content import File
from rebal.tables.headers import column_name, column_of
from rebal.tables.layout import find_header
from rebal.tables.table import Table

_DETAILS = {
    "lots": ("acquired", "total_cost", "unit_cost", "cost_basis"),
    "recent_sales": ("date", "gain", "loss_per_share"),
}


@dataclass(frozen=True)
class ColumnReading:
    name: str  # as a setting would name it
    role: str  # '' for a column without one
    reason: str


@dataclass(frozen=True)
class LineReading:
    number: int
    account: str
    symbol: str
    is_cash: bool
    quantity: float
    price: float
    value: float
    details: tuple[str, ...]  # as written, under `Inspection.details`


@dataclass
class Inspection:
    name: str  # of the table
    place: Place
    settings: Place | None = None  # the book's settings, if they were followed
    header_line: int = 0
    columns: list[ColumnReading] = field(default_factory=list)
    count: int = 0  # of the lines that are read
    lines: list[LineReading] = field(default_factory=list)  # of a list of securities
    details: tuple[str, ...] = ()
    left_out: list[tuple[int, str, str]] = field(default_factory=list)  # each line's number, text and reason
    totals: list[tuple[int, str, float, float, bool]] = field(default_factory=list)  # line, label, stated, ours, agree
    errors: list[Finding] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)


def inspect_file(path: Path, table: str = "", overrides: Mapping[str, str] | None = None) -> Inspection:
    """A file in a book is read with that book's settings. `table` is what to read it as, if its name does not say."""
    log = FindingLog()
    discovery, source = _source(absolute(path), name_key(table), overrides or {}, log)
    given = discovery.items.get("settings")
    result = Inspection(source.name, source.place, Place(given.path.name, given.sheet) if given else None)
    if source.is_blank():
        source.tell_blank(log)
    with log.catching():
        if source.kind in STATEMENT_KINDS:
            _describe_statement(result, source, log)
        else:
            opened = source.open(log)
            _describe_table(result, source, opened, Statement.of_plain(opened))
    result.errors, result.warnings = list(dict.fromkeys(log.errors)), list(dict.fromkeys(log.warnings))
    return result


def _source(path: Path, name: str, overrides: Mapping[str, str], log: FindingLog) -> tuple[TableDiscovery, SourceTable]:
    if name and not split_name(name):
        raise refusal(f"There is no table '{name}'.{suggestion(name, SCHEMAS)}")
    # The file may lie among other downloads, whose faults are none of its own.
    disk = Disk()
    is_book = "settings" in map(name_key, File(disk, path, path.name).sheets)
    discovery = TableDiscovery(path if is_book else path.parent, disk, FindingLog())
    discovery.find(overrides, {})
    if faults := [one for one in discovery.log.errors if one.place == Place("--set")]:
        raise BookError(faults)
    discovery.log = log
    own = [one for one, item in discovery.items.items() if item.path == path]
    name = name or ("holdings" if "holdings" in own else next(iter(own), ""))
    for guess in [name] if name else ["recent_sales", "holdings"]:
        if guess not in own:
            discovery.items[guess] = FoundTable(path)
        source = discovery.entry(guess)
        if find_header(source.grid, SCHEMAS[source.kind][0], source.reading) is not None:
            break
    return discovery, source


def _describe_statement(result: Inspection, source: SourceTable, log: FindingLog) -> None:
    statement = (source.kind == "lots" and read_lots(source, log)) or read_statement(source, log)
    table, symbols, cash, value = statement.table, statement.symbols, statement.cash, values_of(statement.table)
    _describe_table(result, source, table, statement)
    if source.kind not in _DETAILS:
        listed = read_list(source, log)
        symbols, cash = listed.symbols, listed.asset_type == "cash"
    quantity, price = (table.numbers(name, log) for name in ("quantity", "price"))
    value = np.where(cash & np.isnan(value), quantity, value)
    result.details = tuple(name for name in _DETAILS.get(source.kind, ("weight", "currency")) if name in table)
    details = zip(*(table.texts(name) for name in result.details), strict=True) if result.details else [()] * len(table)
    accounts = account_names(table, FindingLog(), fill=True)
    cells = zip(
        (table.rows + 1).tolist(), accounts, symbols, cash.tolist(), quantity, price, value, details, strict=True
    )
    result.lines = [LineReading(*line) for line in cells]
    result.totals = sorted(
        (one.stated.row + 1, one.stated.label, one.stated.value, one.lines, one.agrees) for one in statement.totals
    )


def _describe_table(result: Inspection, source: SourceTable, table: Table, statement: Statement) -> None:
    schemas = SCHEMAS[source.kind]
    known = {role for schema in schemas for role in schema.roles}
    chosen = dict(source.reading.columns)
    roles = {column: name for name, column in table.columns.items() if name in known or name in chosen}
    for column, header in enumerate(table.headers):
        role = roles.get(column, "")
        if role in chosen:
            reason = "a setting says so"
        elif role in statement.inferred:
            reason = statement.inferred[role].reason
        else:
            reason = "its header" if role else ""
        named = header if header and column_of(header, table.headers) == column else column_name(column)
        if header or role:
            result.columns.append(ColumnReading(named, role, reason))
    result.header_line, result.count = table.header_row + 1, len(table)
    texts = {row: ", ".join(filter(None, source.grid.line(row))) for row in statement.left_out}
    result.left_out = [(row + 1, texts[row], reason) for row, reason in statement.left_out.items()]

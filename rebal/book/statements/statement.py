"""Reads holdings, lots, sales or another list of securities, and accounts for every line of its file."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from rebal.arrays import Floats, Mask, Texts
from rebal.book.locate.source_table import SourceTable
from rebal.book.model import CASH
from rebal.book.schema.ambiguous_headers import settle_loose_words
from rebal.book.schema.header_aliases import IDENTITY
from rebal.book.securities.security_list import SecurityList, security_list_of
from rebal.book.statements import cross_checks, mixed_currencies
from rebal.book.statements.columns.column_sample import Inferred
from rebal.book.statements.line_selection import LineSelection, select_lines, size_column, values_of
from rebal.book.statements.long_attributes import as_wide
from rebal.book.statements.opening import Opened, check_joined, open_statement
from rebal.book.statements.reconciliation import Comparison, LineSums, Reconciliation, reconcile, tell_disagreements
from rebal.book.statements.stated_amounts import StatedAmount, check_labels_given, stated_amounts, stated_currency
from rebal.tables.finding_log import FindingLog
from rebal.tables.headers import names_currency
from rebal.tables.table import Table

STATEMENT_KINDS = ("holdings", "securities", "benchmark", "lots", "recent_sales")
_NOTE = "a title or note"
_FEW_COLUMNS = 5  # a table with more is probably a download
_SAME_VALUE = 0.005


@dataclass(frozen=True, eq=False)
class Statement:
    """The arrays have an element for each line of `table`."""

    table: Table  # the lines that count
    symbols: Texts  # as written; a lot's is that of its position
    cash: Mask  # the lines that only their label or heading shows to be cash
    every_line: Table  # with the totals, and both positions and lots
    currency: str = ""  # of the account, if the file says
    inferred: dict[str, Inferred] = field(default_factory=dict)  # the columns that their cells gave a role
    left_out: dict[int, str] = field(default_factory=dict)  # why, for each other row that is not blank or the header
    totals: list[Comparison] = field(default_factory=list)

    @staticmethod
    def of_plain(table: Table) -> Statement:
        """Of a table whose every line counts."""
        notes = dict.fromkeys(table.rows_outside(), _NOTE)
        return Statement(table, table.texts("symbol"), np.zeros(len(table), dtype=bool), table, left_out=notes)


def read_statement(source: SourceTable, log: FindingLog) -> Statement:
    if source.kind == "securities":
        return _read_securities(source, log)
    opened = open_statement(source, log)
    source.table = opened.table
    lines = select_lines(opened.table, source.kind, log)
    left_out, loose = _other_rows(opened, source.name, log if source.kind != "benchmark" else FindingLog())
    check_labels_given(source.grid, source.reading, source.name, log)
    found = _reconciled(opened, lines, loose, source.kind)
    tell_disagreements(found, lines.table, source.name, log)
    whole = float(np.nansum(lines.size)) + sum(one.value for one in found.cash)
    check_joined(
        opened,
        any(one.agrees and np.isclose(one.lines, whole, rtol=_SAME_VALUE) for one in found.totals),
        source.name,
        log,
    )
    if source.kind == "holdings":
        _cross_check(opened, lines, bool(found.cash), log)
    left_out |= {row: reason for row, reason in found.reasons.items() if left_out[row] == _NOTE}
    left_out |= dict.fromkeys((one.stated.row for one in found.totals), "a total that the file states")
    left_out |= dict.fromkeys((one.row for one in found.unread), "not read") | lines.left_out
    table = _with_cash(lines.table, found.cash)
    if table is not lines.table:
        source.table = replace(table, rows=np.r_[opened.table.rows, table.rows[len(lines.table) :]])
    return Statement(
        table,
        np.r_[lines.symbols, np.full(len(found.cash), CASH, dtype=object)],
        np.r_[lines.cash, np.ones(len(found.cash), dtype=bool)],
        opened.table,
        stated_currency(source.grid, loose),
        opened.main.inferred,
        {row: reason for row, reason in sorted(left_out.items()) if all(row != one.row for one in found.cash)},
        found.totals,
    )


def read_security_list(source: SourceTable, log: FindingLog) -> SecurityList:
    read = read_statement(source, log)
    lines = security_list_of(read.table, read.symbols, read.cash, source.kind != "securities", log)
    return replace(lines, stated_currency=read.currency)


def _read_securities(source: SourceTable, log: FindingLog) -> Statement:
    table = source.open(log)
    if wide := as_wide(table):
        table = replace(source, grid=wide).open(log)
    source.table = settle_loose_words(table, log)
    lines = select_lines(source.table, source.kind, log)
    left_out = dict(sorted((Statement.of_plain(table).left_out | lines.left_out).items()))
    return Statement(lines.table, lines.symbols, lines.cash, source.table, left_out=left_out)


def _other_rows(opened: Opened, what: str, log: FindingLog) -> tuple[dict[int, str], list[int]]:
    """Why each row outside the table is left out; and those of them whose amounts need a closer look."""
    table, rows = opened.table, opened.table.rows_outside()
    reasons = dict.fromkeys(rows, _NOTE) | dict.fromkeys(opened.joined.headings, "a heading")
    closed: set[int] = set()
    for block in opened.blocks:
        if block.header_row != table.header_row:
            reasons[block.header_row] = "a header"
        reason = (
            "" if block in opened.joined.blocks else cross_checks.judge_block(block, opened.joined.blocks, what, log)
        )
        if reason:
            own = block.own_rows.tolist()
            reasons |= dict.fromkeys([block.header_row, *own], reason)
            closed.update(own)
        elif block.is_section and block not in opened.joined.blocks:
            reasons |= dict.fromkeys([block.header_row, *block.own_rows.tolist()], f"the section {block.title}")
    return reasons, [row for row in rows if row not in closed]


def _reconciled(opened: Opened, lines: LineSelection, loose: list[int], kind: str) -> Reconciliation:
    """Only the holdings' value is ever stated outside their table."""
    table = lines.table
    in_money = (
        kind == "holdings" and size_column(table, kind) in ("", "market_value") and not np.isnan(lines.size).any()
    )
    outside = list(stated_amounts(table, opened.main.grid, loose, opened.blocks)) if in_money else []
    ignored = dict(table.reading.columns).get("total", "").casefold() == "none"
    inside = [(one, met) for one, met in lines.totals if not ignored]
    unmet = [one for one, met in inside if not met and not np.isnan(lines.size).all()]
    found = Reconciliation()
    if unmet or outside:
        sums = LineSums(table, lines.size, lines.all_cash, lines.step)
        found = reconcile(sums, unmet, outside, _has_local_values(table))
    found.totals += [Comparison(one, one.value, True) for one, met in inside if met]
    return found


def _has_local_values(table: Table) -> bool:
    """Whether the values are in several currencies, as they are if they equal quantity x price in more than one."""
    if "currency" not in table or names_currency(table.header("market_value")):
        return False
    product = table.written_numbers("quantity").shown * table.written_numbers("price").shown
    local = np.isclose(values_of(table), product, rtol=_SAME_VALUE)
    return len(set(table.texts("currency")[local]) - {""}) > 1


def _cross_check(opened: Opened, lines: LineSelection, cash_outside: bool, log: FindingLog) -> None:
    table, typed = lines.table, opened.main.sample.is_typed
    value: Floats = values_of(table)
    cross_checks.tell_double_counts(table, lines.symbols, value, typed, log)
    mixed_currencies.tell_unused_currencies(table, log)
    if typed:
        return
    mixed_currencies.tell_cents_among_whole_units(table, lines.symbols, value, log)
    if "weight" in table and not cash_outside and not _has_local_values(table):
        cross_checks.tell_missing_weight(table, value, lines.all_cash, log)
    cross_checks.tell_several_dates(table, lines.symbols, value, opened.main, log)
    _tell_odd_lines(lines, len(table.columns) > _FEW_COLUMNS or opened.main.sample.has_costs, log)
    cross_checks.tell_unused_columns(table, opened.main, log)
    cross_checks.tell_blocked_shares(table, opened.main, log)


def _tell_odd_lines(lines: LineSelection, is_download: bool, log: FindingLog) -> None:
    """Securities that look like cash, or that lack what the others have."""
    table = lines.table
    quantity, price = (np.nan_to_num(table.written_numbers(name).shown) for name in ("quantity", "price"))
    uncounted = (quantity == 0) & (price > 0) & ~lines.at_par & quantity.any() & is_download
    at_par = lines.at_par & is_download
    if (odd := (lines.bare | at_par | uncounted) & (np.nan_to_num(values_of(table)) != 0)).any():
        odd &= ~lines.all_cash
        cross_checks.tell_unknown_lines(table, lines.symbols, odd & lines.bare, "have an amount but no quantity", log)
        cross_checks.tell_unknown_lines(table, lines.symbols, odd & at_par, "are worth 1 a unit", log)
        cross_checks.tell_lacking_quantities(table, lines.symbols, odd & uncounted, log)


def _with_cash(table: Table, cash: list[StatedAmount]) -> Table:
    """The table with a line for each amount, written over the row that it came from."""
    if not cash:
        return table
    grid = table.grid.rearranged(table.grid.cells.shape[1])
    identity = next(role for role in IDENTITY if role in table)
    for one in cash:
        # A quantity at a price of 1 shows that the amount is in its own currency, not converted.
        in_units = "market_value" not in table or (one.currency and "currency" in table)
        cells = {"market_value": one.cell} | ({"quantity": one.cell, "price": "1"} if in_units else {})
        cells |= {identity: CASH, "currency": one.currency, "account": max(table.texts("account"), default="")}
        grid.cells[one.row] = ""
        for name in cells.keys() & table.columns.keys():
            grid.cells[one.row, table.columns[name]] = cells[name]
    return replace(table, grid=grid, rows=np.r_[table.rows, [one.row for one in cash]])

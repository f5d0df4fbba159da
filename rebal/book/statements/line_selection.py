"""Which lines of a table count. Each of the others gets its reason."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Mask, Texts
from rebal.book.schema.label_words import wording
from rebal.book.schema.symbols import matching
from rebal.book.securities.asset_types import asset_types
from rebal.book.securities.identifiers import written_symbols
from rebal.book.securities.security_list import first_known
from rebal.book.statements.nested_lots import line_above, nested_lots
from rebal.book.statements.stated_amounts import StatedAmount
from rebal.book.statements.subtotal_rows import TOTAL_ROUNDING, subtotal_rows
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.numbers import CURRENCY_CODES
from rebal.tables.table import Table

_PAR = 1e-3  # a quantity of money may be rounded to whole units
_EMPTY_GROUP = re.compile(r"\s(market value|balance)$", re.IGNORECASE)  # such as "Futures Positions Market Value"


@dataclass(frozen=True, eq=False)
class LineSelection:
    """The arrays have an element for each line that counts."""

    table: Table
    symbols: Texts
    size: Floats
    step: float  # to which the sizes are rounded
    cash: Mask
    bare: Mask  # lines with only an amount, among lines that have a quantity or a price
    at_par: Mask
    left_out: dict[int, str]  # by row
    totals: list[tuple[StatedAmount, bool]]  # the table's total lines, and whether the lines next to each meet it

    @cached_property
    def all_cash(self) -> Mask:
        """The lines that are cash for any reason."""
        kinds = asset_types(self.table, self.symbols, self.table.written_numbers("price").shown, FindingLog())
        cash: Mask = self.cash | (kinds == "cash")
        return cash


def values_of(table: Table) -> Floats:
    """What each line is worth by the file's own figures."""
    quantity, price, value = (table.written_numbers(name).shown for name in ("quantity", "price", "market_value"))
    if "multiplier" in table:
        price = price * np.nan_to_num(table.written_numbers("multiplier").shown, nan=1.0)
    return first_known(value, quantity * price)


def size_column(table: Table, kind: str) -> str:
    """The column that a total adds up; '' for quantity x price."""
    options = {"securities": ("price",), "recent_sales": ("gain", "proceeds", "quantity")}
    column = next((name for name in options.get(kind, ("market_value",)) if name in table), "")
    priced = "quantity" in table and "price" in table
    return column or ("" if priced else next((name for name in ("weight", "quantity") if name in table), ""))


def select_lines(table: Table, kind: str, log: FindingLog) -> LineSelection:
    """Of a position and the lots under it, holdings keep the position, and lots and sales keep the lots."""
    column = size_column(table, kind)
    size = values_of(table) if column in ("", "market_value") else table.numbers(column, FindingLog())
    symbols, keep, left_out = written_symbols(table, log), np.ones(len(table), dtype=bool), dict[int, str]()

    def leave_out(lines: Mask, reason: str) -> None:
        left_out.update(dict.fromkeys(table.rows[lines & keep].tolist(), reason))
        keep[lines] = False

    if kind != "securities":
        leave_out(_placeholders(table, symbols, log), "it has dashes for its amounts")
        own_log = FindingLog() if kind == "lots" else log  # lots are held against the holdings instead
        nesting = nested_lots(table, symbols, size, "date" if kind == "recent_sales" else "acquired", own_log)
        symbols = nesting.symbols
        if kind in ("lots", "recent_sales"):
            leave_out(nesting.positions, "it adds up the lines under it, which count")
        else:
            leave_out(nesting.headings, "it names the lots under it, which count")
            leave_out(nesting.lots & ~nesting.headings[line_above(nesting.lots)], "a lot of a position that counts")
    if (empty := (size == 0) & np.isnan(table.written_numbers("quantity").shown)).any():
        leave_out(empty & matching(_EMPTY_GROUP, symbols), "the total of nothing")
    lines, rest = np.flatnonzero(keep), table.select(keep)
    step = table.last_digit(column) if column and not _is_plain(symbols) else 0.01 * (column != "weight")
    found = subtotal_rows(rest, symbols[keep], size[keep], step, log)
    stated = (_stated_total(rest, n, column, found.labels[n], found.sums) for n in np.flatnonzero(found.sums).tolist())
    totals = [(one, bool(found.met[np.searchsorted(rest.rows, one.row)])) for one in stated if one]
    for these, reason in ((found.sums, "a total or heading"), (found.remarks, "no part of the account's value")):
        leave_out(np.isin(np.arange(len(table)), lines[these]), reason)
    counts = ~found.sums & ~found.remarks
    table, symbols = table.select(keep), np.where(symbols[keep] == "", "", found.labels[counts])
    at_par = _at_par(table)
    cash = found.cash[counts]
    names = zip(symbols[at_par], table.select(at_par).texts("name"), strict=True)
    cash[at_par] |= np.array([one in CURRENCY_CODES or wording(name).is_cash for one, name in names], dtype=bool)
    cash |= _classed_as_cash(table, at_par)
    return LineSelection(table, symbols, size[keep], step, cash, found.bare[counts], at_par, left_out, totals)


def _at_par(table: Table) -> Mask:
    """The lines whose unit is worth 1, as that of money is."""
    quantity, price, value = (table.written_numbers(name).shown for name in ("quantity", "price", "market_value"))
    unpriced = ~(price > 0) & (np.abs(value - quantity) < np.minimum(1, _PAR * np.abs(value)))
    at_par: Mask = (price == 1) | unpriced
    return at_par


def _classed_as_cash(table: Table, at_par: Mask) -> Mask:
    """The lines worth 1 a unit, without a price, that some column calls cash while it calls no other line so."""
    found, maybe = np.zeros(len(table), dtype=bool), at_par & ~(table.written_numbers("price").shown > 0)
    for texts in map(table.texts, table.columns) if maybe.any() else ():
        for text in set(texts[maybe].tolist()) - set(texts[~maybe].tolist()):
            found |= (texts == text) & wording(text).only("cash")
    return found


def _is_plain(symbols: Texts) -> bool:
    """Whether all are short codes, so that no line can be a total."""
    listed = symbols.tolist()
    return all(listed) and max(map(len, listed), default=0) < 5 and "".join(listed).isupper() and "SUM" not in listed


def _placeholders(table: Table, symbols: Texts, log: FindingLog) -> Mask:
    amounts = [table.cells(name) for name in ("quantity", "market_value", "weight") if name in table]
    dashed: Mask = np.logical_and.reduce([(cells == "-") | (cells == "--") for cells in amounts]) & (len(amounts) > 1)
    if dashed.any():
        message = f"Lines with only dashes for amounts are left out: {listing(symbols[dashed])}."
        log.warn(message, table.at(dashed.argmax()), code="blank_line")
    return dashed


def _stated_total(table: Table, line: int, column: str, label: str, sums: Mask) -> StatedAmount | None:
    """The figure of a total line. If it is not under the values, it is any that is no sum of its own column."""
    numbers = {name: table.numbers(name, FindingLog()) for name in table.columns if table.cells(name)[line] != ""}
    numbers = {name: values for name, values in numbers.items() if not np.isnan(values[line])}
    if column not in numbers:
        if any(_adds_up(numbers[name], line, sums) for name in numbers.keys() & {"quantity"}):
            return None
        astray = [name for name in numbers if name in ("quantity", "price", "name") or name.startswith("#")]
        astray = [name for name in astray if not _adds_up(numbers[name], line, sums)]
        if len(numbers) != 1 or not astray:
            return None
        column = astray[0]
    value = float(numbers[column][line])
    return StatedAmount(int(table.rows[line]), table.columns[column], "", value, label, "total")


def _adds_up(numbers: Floats, line: int, sums: Mask) -> bool:
    """Whether a total is the sum of its column from the top, or from any total above it."""
    running = np.r_[0, np.cumsum(np.nan_to_num(numbers) * ~sums)]
    starts = np.r_[0, np.flatnonzero(sums[:line])]
    return bool(np.isclose(running[line] - running[starts], numbers[line], rtol=TOTAL_ROUNDING).any())

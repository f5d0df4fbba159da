"""Lots or sales that are listed under a line for their position, which must not be counted twice."""

from __future__ import annotations

import re
from dataclasses import dataclass
from math import isclose

import numpy as np

from rebal.arrays import Floats, Ints, Mask, Texts, totals
from rebal.book.schema.label_words import TRADE_LABEL
from rebal.book.schema.symbols import dates_for_symbols, distinct, keys_of, matching
from rebal.book.securities.identifiers import given_texts
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.table import Table

DIGIT = re.compile(r"\d")
_LOT = re.compile(r"^(tax |closed ?)?lot$", re.IGNORECASE)
_SEVEN_DIGITS, _THREE_PLACES = 1e-6, 1e-3  # how coarsely brokers round the quantity of a lot
_ROUNDED_VALUE = 1e-3


@dataclass(frozen=True)
class Nesting:
    symbols: Texts  # a lot's is that of its position
    positions: Mask  # the lines that have lots under them
    lots: Mask
    headings: Mask  # those of the positions that have no amount of their own, and only name their lots


def nested_lots(table: Table, symbols: Texts, size: Floats, date: str, log: FindingLog) -> Nesting:
    """`date` is the column that dates a lot or a sale, and `size` each line's value, NaN where it has none."""
    quantity = table.written_numbers("quantity").shown
    counted, none = ~np.isnan(quantity), np.zeros((3, len(table)), dtype=bool)
    nesting = Nesting(symbols.copy(), *none)
    in_place = dates_for_symbols(symbols) & counted
    dates = np.where(in_place, symbols, given_texts(table, date))
    marked = matching(_LOT, table.texts("level_of_detail"))
    is_lot = marked if marked.any() else matching(DIGIT, dates)
    nameless = counted & ((symbols == "") | in_place | matching(TRADE_LABEL, symbols, by_words=True))
    nameless |= counted & _named_as_above(table, symbols)
    if nameless[1:].any():
        _nest_nameless(table, nesting, nameless, (quantity, size), np.where(is_lot, dates + " ", ""), log)
    if len(set(nesting.symbols.tolist())) < len(table):
        _nest_repeated(table, nesting, quantity, is_lot, marked, log)
    return nesting


def _named_as_above(table: Table, symbols: Texts) -> Mask:
    """Lines without a ticker that repeat the name of the line above, which has one."""
    if "symbol" not in table or "name" not in table:
        return np.zeros(len(table), dtype=bool)
    unlisted, names = given_texts(table, "symbol") == "", table.texts("name")
    above = line_above(unlisted)
    alike: Mask = unlisted & ~unlisted[above] & (symbols == names) & (names == names[above])
    return alike


def _nest_nameless(
    table: Table, nesting: Nesting, nameless: Mask, amounts: tuple[Floats, Floats], dates: Texts, log: FindingLog
) -> None:
    """Each run of lines that name no security, with the line above it. `dates` is '' for a line that is no lot."""
    quantity, size = amounts
    edges = np.flatnonzero(np.diff(np.r_[False, False, nameless[1:], False])).reshape(-1, 2)
    unequal = []
    for start, stop in edges.tolist():
        head, run = start - 1, np.arange(start, stop)
        dated = run[dates[run] != ""]
        # A position's line may carry the date of its first or last lot. With another date, it is a lot itself.
        may_be_position = not dates[head] or dates[head] in dates[run]
        # The last line may be the position's total.
        lots = next((one for one in (run, run[:-1], dated) if _adds_up(quantity, size, head, one, dated.size)), None)
        if lots is None and np.isnan(quantity[head]) and (np.isnan(size[head]) or _same_value(size, head, run)):
            lots, nesting.headings[head] = dated if dated.size else run, True
        elif lots is None and dated.size and not dates[head]:
            lots = dated
            unequal.append(head)
        if lots is not None and may_be_position:
            nesting.positions[head], nesting.lots[lots], nesting.symbols[lots] = True, True, nesting.symbols[head]
        else:
            nesting.symbols[dated] = nesting.symbols[head]
    if unequal:
        message = f"The lots of {listing(nesting.symbols[unequal])} do not add up to the line above them."
        log.warn(f"{message} Only that line counts. Correct one or the other.", table.at(unequal[0]), code="total")


def _adds_up(quantity: Floats, size: Floats, head: int, lots: Ints, dated: int) -> bool:
    """One line alone may have the quantity of the line above by chance: it also needs a date, or the same value."""
    equal = lots.size and isclose(quantity[lots].sum(), quantity[head], rel_tol=_SEVEN_DIGITS, abs_tol=_THREE_PLACES)
    return bool(equal and (lots.size > 1 or dated or _same_value(size, head, lots)))


def _same_value(size: Floats, head: int, lots: Ints) -> bool:
    return isclose(size[lots].sum(), size[head], rel_tol=_ROUNDED_VALUE)


def _nest_repeated(
    table: Table, nesting: Nesting, quantity: Floats, is_lot: Mask, marked: Mask, log: FindingLog
) -> None:
    """Lines that repeat their position's symbol, and are told from it by a date or another cell that it lacks."""
    free = ~nesting.positions & ~nesting.lots & (nesting.symbols != "")
    accounts = table.account_labels()
    keys, group = distinct(keys_of(accounts[line_above(accounts == "")] + "\n" + nesting.symbols))
    amounts = np.nan_to_num(quantity)

    def in_group(values: Floats | Mask) -> Floats:
        return totals(group, values * free, len(keys))[group]

    def adding_up(lots: Mask) -> tuple[Mask, Mask]:
        paired = free & (in_group(lots) > 0) & (in_group(~lots) > 0)
        in_lots, in_position = in_group(amounts * lots), in_group(amounts * ~lots)
        return paired, paired & np.isclose(in_lots, in_position, rtol=_SEVEN_DIGITS, atol=_THREE_PLACES)

    if not is_lot.any():
        repeated = in_group(free) > 1
        # Any column may be the one that only lots or only positions have filled in, or with a date.
        columns = (given_texts(table, name) for name in table.columns if name != "account")
        filled = (given for texts in columns for given in (texts != "", dates_for_symbols(texts)) if given.any())
        options = (lots for given in filled if not given.all() for lots in (given, ~given))
        several = (lots for lots in options if in_group(lots).max() > 1 and in_group(~lots).max() == 1)
        is_lot = next((lots for lots in several if adding_up(lots)[1][repeated & free].all()), is_lot)
    paired, equal = adding_up(is_lot)
    heading = paired & (in_group(~is_lot & ~np.isnan(quantity)) == 0)
    nested = equal | heading | (paired & (in_group(marked) > 0))
    nesting.positions[nested & ~is_lot], nesting.lots[nested & is_lot] = True, True
    nesting.headings[heading & ~is_lot] = True
    larger = np.abs(in_group(amounts * ~is_lot)) > np.abs(in_group(amounts * is_lot))
    for these, outcome in (
        (nested & ~heading, "Only that line counts."),
        (paired & ~nested & larger & (in_group(~is_lot) == 1), "All count; remove it if it is their total."),
    ):
        if (these := these & ~is_lot & ~equal).any():
            message = f"The lots of {listing(nesting.symbols[these])} do not add up to the line without a date."
            log.warn(f"{message} {outcome}", table.at(these.argmax()), code="total")


def line_above(skipped: Mask) -> Ints:
    """For each line, the last one up to it that is not skipped."""
    return np.maximum.accumulate(np.where(skipped, 0, np.arange(len(skipped))))

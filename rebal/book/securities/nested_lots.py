"""Lots that are listed under their position's line, which must not be counted twice."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats, Ints, Mask, Texts, totals
from rebal.book.schema.symbols import distinct, keys_of, matching
from rebal.book.securities.identifiers import given_texts
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.table import Table

DIGIT = re.compile(r"\d")
_DATE = re.compile(r"^(\d{1,2}[-./]\d{1,2}[-./]\d{2}(\d\d)?|\d{4}-\d\d-\d\d|[A-Za-z]{3}[- ]\d{1,2}[-, ]+\d{4})$")
_LOT = re.compile(r"^(tax )?lot$", re.IGNORECASE)
_SEVEN_DIGITS, _THREE_PLACES = 1e-6, 1e-3  # how coarsely brokers round the quantity of a lot


@dataclass(frozen=True)
class Nesting:
    symbols: Texts  # a lot's is that of its position
    positions: Mask  # the lines that have lots under them
    lots: Mask


def dates_for_symbols(symbols: Texts) -> Mask:
    """Where a lot's line has its date in place of the symbol."""
    joined = "".join(symbols.tolist())
    return matching(_DATE, symbols) if any(mark in joined for mark in "-./ ") else np.zeros(len(symbols), dtype=bool)


def nested_lots(table: Table, symbols: Texts, quantity: Floats, log: FindingLog) -> Nesting:
    in_place = dates_for_symbols(symbols) & ~np.isnan(quantity)
    if "acquired" not in table and "level_of_detail" not in table and not in_place.any():
        return _without_dates(table, symbols, quantity, log)
    dates = np.where(in_place, symbols, given_texts(table, "acquired"))
    marked = matching(_LOT, table.texts("level_of_detail"))
    is_lot = marked if marked.any() else matching(DIGIT, dates)
    nameless, amounts = is_lot & ((symbols == "") | in_place), np.nan_to_num(quantity)
    head = line_above(nameless)
    # A position's line may carry the date of its first or last lot.
    dated_alike = totals(head, nameless & (dates == dates[head]), len(head)) > 0
    is_lot = is_lot & ~(dated_alike & _same(totals(head, amounts * nameless, len(head)), amounts))
    accounts = table.texts("account") if table.block_titles is None else table.block_titles
    keys, group = distinct(keys_of(accounts[line_above(is_lot & (accounts == ""))] + "\n" + symbols[head]))

    def in_group(values: Floats | Mask) -> Floats:
        return totals(group, values, len(keys))[group]

    in_lots, in_position = in_group(amounts * is_lot), in_group(amounts * ~is_lot)
    paired, adds_up = (in_group(is_lot) > 0) & (in_group(~is_lot) == 1), _same(in_lots, in_position)
    nested = paired & (adds_up | (in_group(nameless | marked) > 0))
    heading = nested & np.isnan(quantity) & ~is_lot  # it only names the lots below it
    for these, outcome in (
        (nested & ~heading, "Only that line counts."),
        (paired & ~nested & (np.abs(in_position) > np.abs(in_lots)), "All count; remove it if it is their total."),
    ):
        if (these := these & ~is_lot & ~adds_up).any():
            message = f"The lots of {listing(symbols[these])} do not add up to the line without a date."
            log.warn(f"{message} {outcome}", table.at(these.argmax()))
    return Nesting(symbols[head], nested & ~is_lot, nested & is_lot)


def _without_dates(table: Table, symbols: Texts, quantity: Floats, log: FindingLog) -> Nesting:
    """Lines without a name are lots if they add up to the line above, which one line alone may do by chance."""
    nameless = (symbols == "") & ~np.isnan(quantity)
    if nameless.any():
        head = line_above(nameless)
        count = totals(head, nameless, len(head))
        positions = _same(totals(head, np.where(nameless, quantity, 0), len(head)), quantity) & (count > 0) & ~nameless
        if (count[positions] > 1).any():
            message = f"The lines under {listing(symbols[positions])} add up to it, so they are taken for its lots."
            log.warn(message, table.at(positions.argmax()))
            lots = nameless & positions[head]
            return Nesting(np.where(lots, symbols[head], symbols), positions, lots)
    none = np.zeros(len(symbols), dtype=bool)
    return Nesting(symbols, none, none)


def line_above(skipped: Mask) -> Ints:
    """For each line, the last one up to it that is not skipped."""
    return np.maximum.accumulate(np.where(skipped, 0, np.arange(len(skipped))))


def _same(one: Floats, other: Floats) -> Mask:
    return np.isclose(one, other, rtol=_SEVEN_DIGITS, atol=_THREE_PLACES)

"""`reprice` in a book without a history: the holdings take the prices of the securities, or of a benchmark."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from rebal.arrays import Ints, Mask
from rebal.book.money.line_terms import LineTerms
from rebal.book.money.price_checks import SPLIT, tell_prices
from rebal.tables.finding_log import FindingLog, listing


def take_newer_prices(every: Sequence[LineTerms], day: date, log: FindingLog) -> bool:
    """From the first list whose price is neither older than the holding's nor after `day`. False if none has any."""
    holdings, *others = every
    taken, size = np.zeros(len(holdings.cash), dtype=bool), 1 + max(terms.security.max(initial=0) for terms in every)
    for other in others:
        usable = np.flatnonzero((other.lines.price > 0) & ~other.cash & ~(other.dated > np.datetime64(day)))[::-1]
        line = np.full(size, -1)
        line[other.security[usable]] = usable
        line = line[holdings.security]
        counted = ~np.isnan(holdings.lines.quantity) & ~holdings.cash
        new = (line >= 0) & counted & ~taken & ~(other.dated[line] < holdings.dated)
        _tell_splits(holdings, other, line, new, log)
        _take(holdings, other, line, new)
        taken |= new
    offered = any(((other.lines.price > 0) & ~other.cash).any() for other in others)
    if offered and (kept := holdings.held & ~holdings.cash & ~taken & np.isnat(holdings.dated)).any():
        lines = holdings.lines
        message = (
            f"No other table has a price up to {day} for {listing(lines.symbols[kept])}, so they are not repriced."
        )
        log.warn(f"{message} Check that theirs are current.", lines.table.at(kept.argmax(), "price"), code="stale")
    return offered


def _take(holdings: LineTerms, other: LineTerms, line: Ints, new: Mask) -> None:
    """A market value beside the new price gives its interest and its lost digits. Without one, the old value moves
    with the price, and so still shows the holding's units.
    """
    lines, price, unit = holdings.lines, other.lines.price[line], other.measured[line]
    valued = new & ~np.isnan(unit)
    same = holdings.currency == other.currency[line]
    moved = np.where(same & (lines.price > 0), lines.value, np.nan) * price / np.where(lines.price > 0, lines.price, 1)
    value = np.where(valued, lines.quantity * unit, np.where(new, moved, lines.value))
    holdings.written_price = np.where(new, price, lines.price)
    holdings.lines = replace(lines, price=holdings.written_price, value=value)
    holdings.dated = np.where(new, other.dated[line], holdings.dated)
    holdings.currency = np.where(new & (other.currency[line] != ""), other.currency[line], holdings.currency)
    holdings.value_currency = np.where(valued, other.value_currency[line], holdings.value_currency)
    stated = other.lines.table.written_numbers("accrued").shown[line]
    holdings.accrued = np.where(valued & np.isnan(stated), np.nan, holdings.accrued)
    holdings.accrued = np.where(new & ~np.isnan(stated), other.accrued[line], holdings.accrued)
    other.accrued[line[valued & np.isnan(stated)]] = np.nan  # it was the holding's


def _tell_splits(holdings: LineTerms, other: LineTerms, line: Ints, new: Mask, log: FindingLog) -> None:
    lines, price = holdings.lines, other.lines.price[line]
    old = np.where(new & holdings.held & (lines.price > 0), lines.price, np.nan)
    alike = (holdings.currency == other.currency[line]) | (holdings.currency == "") | (other.currency[line] == "")

    def words(n: int) -> str:
        move = f"{lines.symbols[n]} is repriced from {old[n]:,.6g} to {price[n]:,.6g}"
        return f"{move}. Check the price, and after a split the quantity."

    jumped = alike & (np.abs(np.log(np.where(new, price, np.nan) / old)) > SPLIT)
    tell_prices(jumped, lines.symbols, lambda n: lines.table.at(n, "price"), words, log)

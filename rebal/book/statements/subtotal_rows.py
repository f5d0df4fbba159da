"""Lines of a list that are no positions of their own: totals, the headings of groups, and remarks with a figure.

A line is a sum if its label plainly says so, or if it has no price of its own and equals the run of lines next to it.
Inner sums are found first, and taken out of the runs of the outer ones.
"""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats, Ints, Mask, Texts
from rebal.book.schema.label_words import TOTAL_LABEL, wording
from rebal.book.schema.symbols import matching
from rebal.book.securities.asset_types import asset_types
from rebal.book.securities.identifiers import given_texts
from rebal.book.securities.weight_totals import rounding_bound
from rebal.findings import name_key
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.table import Table
from rebal.tolerances import SAME_NUMBER

_IN_WORDS = re.compile(r"[^\x00-\x60]|[A-Z] [A-Z]|[A-Z]{6}|^ETFS?$")
_DESCRIPTION = re.compile(r"\w .*\w")
# The share by which rounded lines may miss their sum. A line that does not say it is a total must be nearer.
TOTAL_ROUNDING, _GROUP_ROUNDING = 2e-4, 2e-5
_TWO_CENTS = 0.021


@dataclass(frozen=True)
class Subtotals:
    labels: Texts  # each line's symbol, or for a line without one its first text
    sums: Mask  # totals and headings, whether they add up or not
    met: Mask  # those that equal the lines next to them
    remarks: Mask  # such as the buying power, or the total gain
    cash: Mask  # lines with only an amount, that their label or their heading calls cash
    bare: Mask  # lines with only an amount, among lines that have a quantity or a price


def subtotal_rows(table: Table, symbols: Texts, size: Floats, step: float, log: FindingLog) -> Subtotals:
    """`size` is what the lines add up in, rounded to multiples of `step`."""
    priced, has_quantity = (np.nan_to_num(table.written_numbers(name).shown) != 0 for name in ("price", "quantity"))
    counted, labels = priced | has_quantity, symbols.copy()
    for line in np.flatnonzero(symbols == "").tolist():
        texts = list(filter(None, table.grid.line(table.rows[line])))
        labels[line] = next(filter(TOTAL_LABEL.search, texts), "".join(texts[:1]))
    bare = ~counted & counted.any()
    labelled = matching(TOTAL_LABEL, labels, by_words=True)
    sums, met, remarks, cash = np.zeros((4, len(table)), dtype=bool)
    # Without a price, a line may be a total that adds up the quantities too.
    short = ~priced if priced.any() else bare if counted.any() else _apart(table, size)
    short[short] = matching(_IN_WORDS, labels[short])
    if not (maybe := labelled | short | bare | (symbols == "")).any():
        return Subtotals(labels, sums, met, remarks, cash, bare)
    short |= bare
    for line in np.flatnonzero(maybe).tolist():
        words = wording(labels[line])
        is_ticker = labels[line] == "SUM" or (labels[line].upper() == "TOTAL" and priced[line] and has_quantity[line])
        # A fund may be called Total Bond, and a line Total Stocks that has no quantity, where others do, is none.
        is_total = words.is_total and ("asset" not in words.meanings or (counted.any() and not priced[line]))
        sums[line] = (is_total and not is_ticker) or (labelled[line] and not symbols[line] and not words.is_cash)
        in_words = bool(_IN_WORDS.search(labels[line])) and words.plain
        remarks[line] = in_words and words.is_aside and not (priced[line] and has_quantity[line]) and not words.is_total
        owed = words.is_debt and not counted[line] and size[line] != 0
        remarks[line] &= not owed
        cash[line] = (in_words and words.is_cash and not priced[line]) or (owed and size[line] < 0)
        maybe[line] &= not (is_ticker and priced[line] and len(labels[line]) < 4)
    for meaning, lines in (("total", sums), ("cash", cash)):
        lines |= np.isin(list(map(name_key, labels)), list(map(name_key, table.reading.names_of(meaning))))
    remarks &= bare | labelled | (np.nan_to_num(size) == 0)
    sums &= ~remarks
    cash[short] |= (
        asset_types(table.select(short), symbols[short], np.full(short.sum(), np.nan), FindingLog()) == "cash"
    )
    runs = _Runs(table, symbols, np.nan_to_num(size), step, maybe & ~remarks, ~sums & ~remarks)
    runs.search(said=sums | (labelled & cash), cash=cash & ~labelled, plain=~counted)
    found = np.isin(np.arange(len(table)), list(runs.found))
    guessed = found & ~labelled & (symbols != "")
    # One round amount may equal its neighbours by chance.
    several = any(lines.size > 1 for lines in runs.found.values())
    if is_round(size[guessed]).all() and (found.sum() == 1 or not several):
        found &= ~guessed
        if several and guessed.any():
            message = "is the sum of the lines next to it, but is read as a position. Remove it if it is their total."
            log.warn(f"'{labels[guessed][0]}' {message}", table.at(guessed.argmax()), code="total")
    for line in np.flatnonzero(found & cash).tolist():
        cash[runs.found[line]] = True
    for line in np.flatnonzero(found & guessed & ~cash & ~matching(_IN_WORDS, labels)).tolist():
        _name_after(table, labels, line, runs.found[line])
    if (kept := labelled & ~sums & ~found & ~remarks & ~cash & (labels != "SUM") & (bare | (labels == "Total"))).any():
        message = f"'{labels[kept][0]}' is read as a position, since it is no sum of the lines next to it."
        log.warn(f"{message} Remove it if it is a total.", table.at(kept.argmax()), code="total")
    if (told := found & guessed & ~cash).any() and is_round(size[told]).all():
        message = f"These lines add up the lines next to them, so they are no positions: {listing(labels[told])}."
        log.warn(message, table.at(told.argmax()), code="subtotal")
    return Subtotals(labels, sums | found, found, remarks, cash & ~found, bare)


def is_round(amounts: Floats) -> Mask:
    """Whether an amount has at most four significant digits. Such amounts add up to one another by chance."""
    size = np.abs(np.nan_to_num(amounts))
    scaled = size / 10 ** np.floor(np.log10(np.where(size > 0, size, 1)) - 3)
    rounded: Mask = np.isclose(scaled, scaled.round(), rtol=SAME_NUMBER)
    return rounded


def _name_after(table: Table, labels: Texts, heading: int, run: Ints) -> None:
    """Under a ticker stand its shares, by the company's name, and its options, by their terms alone."""
    quantity, price, value = (table.written_numbers(name).shown[run] for name in ("quantity", "price", "market_value"))
    shares = np.isclose(quantity * price, value, rtol=0.01)
    if run[0] > heading and shares.sum() < 2 and matching(_DESCRIPTION, labels[run]).all():
        labels[run] = np.where(shares, labels[heading], labels[heading] + " " + labels[run])


def _apart(table: Table, size: Floats) -> Mask:
    """In a list of values alone: lines that lack the ticker which others have, else those that begin or end a run."""
    if "symbol" in table and "name" in table and not (unlisted := given_texts(table, "symbol") == "").all():
        return np.asarray(unlisted)
    gaps = np.diff(table.rows, prepend=-2, append=-2) != 1
    apart: Mask = (gaps[:-1] | gaps[1:]) & ~is_round(size)
    return apart


class _Runs:
    """The search for runs of lines that add up to the line before or after them."""

    def __init__(self, table: Table, symbols: Texts, size: Floats, step: float, maybe: Mask, counts: Mask) -> None:
        self._size, self._maybe, self._counts = size, maybe & (size != 0), counts.copy()
        self._rounding = rounding_bound(size, step)
        self.found: dict[int, Ints] = {}
        accounts = table.account_labels()
        breaks = (np.diff(table.rows) > 1) | (accounts[1:] != accounts[:-1]) | maybe[1:] | maybe[:-1]
        self._ends = np.flatnonzero(np.r_[True, breaks, True])
        self._changes = np.flatnonzero(np.r_[True, symbols[1:] != symbols[:-1]])

    def search(self, said: Mask, cash: Mask, plain: Mask) -> None:
        """Totals from the top and headings from the bottom, in turn, until neither finds more.

        A heading of cash has only `plain` lines or cash under it.
        """
        lines, count = np.flatnonzero(self._maybe).tolist(), -1
        while count < len(self.found):
            count = len(self.found)
            for line, above in [*((n, True) for n in lines), *((n, False) for n in reversed(lines))]:
                run = None if line in self.found else self._run(line, above, bool(said[line]))
                if run is None or (cash[line] and not said[line] and not (plain | cash)[run].all()):
                    continue
                # Of two equal lines that may both be sums, the first is the heading of the second.
                if run.size > 1 or said[line] or not (above and self._maybe[run[0]]):
                    self.found[line], self._counts[line] = run, False

    def _run(self, line: int, above: bool, said: bool) -> Ints | None:
        counts = self._counts & (np.arange(len(self._size)) != line)
        running = np.r_[0, np.cumsum(self._size * counts)]
        # The total of one security's lots starts where its symbol does.
        ends = np.union1d(self._ends, self._changes[self._changes < line][-1:])
        ends = ends[ends < line][::-1] if above else ends[ends > line + 1]
        sums, size = (running[line] - running[ends]) * (1 if above else -1), self._size[line]
        rounding = self._rounding if said else min(self._rounding, _TWO_CENTS, TOTAL_ROUNDING * abs(size))
        fits = np.abs(sums - size) <= rounding + (TOTAL_ROUNDING if said else _GROUP_ROUNDING) * abs(size)
        if not fits.any():
            return None
        run = np.arange(*sorted((line, int(ends[fits.argmax()]))))
        return run[counts[run]] if counts[run].any() else None

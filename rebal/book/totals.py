"""Lines of a list that are no positions of their own: totals, and lots listed under their position."""

from __future__ import annotations

import re

import numpy as np

from rebal.arrays import Floats, Mask, Texts, totals
from rebal.book.identity import given_texts
from rebal.book.symbols import distinct, keys_of, matching
from rebal.tables.log import Log
from rebal.tables.table import Table

_WORD = r"(sub-?\s?)?totals?|sum|summe|gesamt(summe|wert|bestand)?|insgesamt|zwischensumme|totale|totaal"
TOTAL_LABEL = re.compile(rf"^({_WORD})(\s.*|:.*)?$|^.*\s({_WORD})\s*:?$", re.IGNORECASE)
_BARE_WORD = re.compile(r"^(SUM|TOTAL)$")


def total_lines(table: Table, symbols: Texts, size: Floats, priced: Mask, log: Log) -> Mask:
    """Which lines are totals. `size` is what they would add up; one that does not is warned of."""
    labels = symbols.copy()
    for line in np.flatnonzero(symbols == "").tolist():
        labels[line] = next(filter(None, table.grid.line(table.rows[line])), "")
    labelled = matching(TOTAL_LABEL, labels)
    suspects = np.flatnonzero(labelled | (symbols == ""))
    is_total = np.zeros(len(table), dtype=bool)
    if not suspects.size:
        return is_total
    amounts = np.nan_to_num(size)
    accounts = table.texts("account") if table.block_titles is None else table.block_titles
    plain = ~labelled & (symbols != "")
    bare = matching(_BARE_WORD, labels)
    start = 0
    for line in suspects.tolist():
        counted = (plain | (np.arange(len(table)) < line)) & ~is_total
        parts = (counted & (accounts == accounts[line]), counted, counted & (np.arange(len(table)) >= start))
        sums = [amounts[part].sum() for part in parts] + [amounts[start:line].sum()]
        agrees = any(abs(amounts[line] - one) <= 0.011 + 2e-4 * abs(one) for one in sums)
        # SUM and TOTAL are tickers too, and "Total Bond Fund" is a name: their price or place gives them away.
        closes = line + 1 == len(table) or table.rows[line + 1] > table.rows[line] + 1 or labelled[line + 1]
        closes = closes or accounts[line] != accounts[line + 1]
        one_word = len(labels[line].split()) == 1
        if labelled[line] and labels[line] != "SUM" and not priced[line]:
            is_total[line] = agrees or closes or (one_word and not bare[line]) or symbols[line] == ""
        else:
            is_total[line] = agrees and not priced[line] and counted.sum() > 1 and closes
        if not is_total[line]:
            continue
        start = line + 1
        if not agrees and not np.isnan(size[line]):
            log.warn(
                f"'{labels[line]}' is taken for a total, not a position. It says {amounts[line]:,.2f}, but the lines "
                f"add up to {sums[0] or sums[1]:,.2f}. The lines count; check that none is missing.",
                table.at(line),
            )
    return is_total


def nested_lots(table: Table, symbols: Texts, quantity: Floats) -> tuple[Texts, Mask, Mask]:
    """Where lots stand under their position's line: every line's symbol, the positions' lines and the lots' lines."""
    none = np.zeros(len(table), dtype=bool)
    if "acquired" not in table or not len(table):
        return symbols, none, none
    dated = matching(re.compile(r"\d"), given_texts(table, "acquired"))
    lines = np.arange(len(table))
    # A lot's line may leave the symbol blank, or have its date there.
    nameless = dated & ((symbols == "") | (symbols == table.texts("acquired")))
    filled = symbols[np.maximum.accumulate(np.where(nameless, 0, lines))]
    accounts = table.texts("account") if table.block_titles is None else table.block_titles
    accounts = accounts[np.maximum.accumulate(np.where(dated & (accounts == ""), 0, lines))]
    keys, group = distinct(keys_of(accounts + "\n" + filled))
    amounts = np.nan_to_num(quantity)
    in_lots, in_positions = (totals(group, amounts * part, len(keys)) for part in (dated, ~dated))
    has_lots, positions = totals(group, dated, len(keys)) > 0, totals(group, ~dated, len(keys))
    adds_up = np.isclose(in_lots, in_positions, rtol=1e-6, atol=1e-3)
    nested = (has_lots & (positions == 1) & (adds_up | (totals(group, nameless, len(keys)) > 0)))[group]
    return filled, nested & ~dated, nested & dated

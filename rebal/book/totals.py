"""Lines of a list that are no positions of their own: totals, and lots listed under their position."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from rebal.arrays import Floats, Mask, Texts, totals
from rebal.book.identity import given_texts
from rebal.book.symbols import distinct, keys_of, matching
from rebal.tables.log import Log
from rebal.tables.table import Table

_WORD = r"(sub-?\s?)?totals?|sum|summe|gesamt(summe|wert|bestand)?|insgesamt|zwischensumme|totale|totaal"
TOTAL_LABEL = re.compile(rf"^({_WORD})(\s.*|:.*)?$|^.*\s({_WORD})\s*:?$", re.IGNORECASE)
_OF = (
    r"grand|account|accounts|portfolio|positions?|holdings|market|net|assets?|value|of|all|for|equit(y|ies)|cash|"
    r"stocks|bonds|funds|fixed|income|investments|securities|depot|konto|usd|eur|gbp|chf|\S*\d\S*"
)
_PLAIN_TOTAL = re.compile(rf"(({_OF})\s+)*({_WORD})(\s+({_OF}))*\s*:?", re.IGNORECASE)


def total_lines(table: Table, symbols: Texts, amounts: Sequence[Floats], priced: Mask, log: Log) -> Mask:
    """Which lines are totals. `amounts` are the columns that one may add up; it is warned of if the first is off."""
    labels = symbols.copy()
    for line in np.flatnonzero(symbols == "").tolist():
        labels[line] = next(filter(None, table.grid.line(table.rows[line])), "")
    labelled = matching(TOTAL_LABEL, labels)
    is_total = np.zeros(len(table), dtype=bool)
    accounts = table.texts("account") if table.block_titles is None else table.block_titles
    lines, start = np.arange(len(table)), 0
    for line in np.flatnonzero(labelled | (symbols == "")).tolist():
        counted = ((~labelled & (symbols != "")) | (lines < line)) & ~is_total
        parts = (counted & (accounts == accounts[line]), counted, counted & (lines >= start) & (lines < line))
        sums = [[np.nansum(column[part]) for part in parts if part.any()] for column in amounts]
        agrees = [np.isclose(own, x[line], rtol=2e-4, atol=0.011).any() for own, x in zip(sums, amounts, strict=True)]
        label = labels[line]
        # SUM and TOTAL are tickers too, and "Total Bond" is a fund: these are totals only if they add up.
        plain = _PLAIN_TOTAL.fullmatch(label) and label != "SUM" and not (label == "TOTAL" and priced[line])
        adds_up = any(agrees) and (len(label) > 3 or not labelled[line] or not priced[line]) and counted.sum() > 1
        is_total[line] = bool(plain or adds_up or (labelled[line] and symbols[line] == ""))
        start = line + 1 if is_total[line] else start
        if is_total[line] and not agrees[0] and sums[0] and not np.isnan(amounts[0][line]) and not priced[line]:
            log.warn(
                f"'{label}' is taken for a total, not a position. It says {amounts[0][line]:,.2f}, but the lines add "
                f"up to {sums[0][0]:,.2f}. The lines count; check that none is missing.",
                table.at(line),
            )
        elif labelled[line] and not is_total[line] and not priced[line] and label != "SUM":
            log.warn(f"'{label}' is read as a position, since it is no sum of the lines above.", table.at(line))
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

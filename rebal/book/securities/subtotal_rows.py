"""Lines of a list that are no positions of their own: totals, and the headings of groups."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from rebal.arrays import Floats, Mask, Texts, totals
from rebal.book.schema.symbols import distinct, matching
from rebal.book.securities.asset_types import asset_types
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.table import Table

_WORD = r"(sub-?\s?)?totals?|sum|summe|gesamt(summe|wert|bestand)?|insgesamt|zwischensumme|totale|totaal"
_BALANCE = (
    r"net assets?( value)?|(net )?(account|portfolio|liquidation) value|(buying|purchasing) power|depotwert|"
    r"nettovermögen|fondsvermögen"
)
TOTAL_LABEL = re.compile(rf"^({_WORD})(\s.*|:.*)?$|^.*\s({_WORD})\s*:?$|^({_BALANCE}):?$", re.IGNORECASE)
_IN_WORDS = re.compile(r"[a-z]|[A-Z] [A-Z]|[A-Z]{6}")
_OF = (
    r"grand|account|accounts|portfolio|positions?|holdings|market|net|assets?|value|of|all|for|equit(y|ies)|cash|"
    r"stocks|bonds|funds|fixed|income|investments|securities|depot|konto|usd|eur|gbp|chf|\S*\d\S*"
)
_PLAIN_TOTAL = re.compile(rf"(({_OF})\s+)*({_WORD})(\s+({_OF}))*\s*:?|({_BALANCE}):?", re.IGNORECASE)
_CENT = 0.011
# The share by which rounded lines may miss their sum. A line that does not say it is a total must be nearer.
_TOTAL_ROUNDING, _GROUP_ROUNDING = 2e-4, 2e-5


def total_lines(table: Table, symbols: Texts, amounts: Sequence[Floats], priced: Mask, log: FindingLog) -> Mask:
    """Which lines are totals. `amounts` are the columns that one may add up; it is warned of if the first is off."""
    labels = symbols.copy()
    for line in np.flatnonzero(symbols == "").tolist():
        labels[line] = next(filter(None, table.grid.line(table.rows[line])), "")
    labelled = matching(TOTAL_LABEL, labels, by_words=True)
    is_total = np.zeros(len(table), dtype=bool)
    if not labelled.any() and all(symbols.tolist()):
        return is_total
    _, account = distinct(table.texts("account") if table.block_titles is None else table.block_titles)
    doubtful = labelled | (symbols == "")
    numbers = np.column_stack([*map(np.nan_to_num, amounts), np.ones(len(table))])  # the last column counts lines
    sure = numbers * ~doubtful[:, None]
    running = np.cumsum(sure, axis=0)
    by_account = np.column_stack([totals(account, column, account.max() + 1) for column in sure.T])
    whole, before_block = running[-1].copy(), np.zeros(numbers.shape[1])
    for line in np.flatnonzero(doubtful).tolist():
        parts = (by_account[account[line]], whole, running[line] - before_block)
        sums = [[part[n] for part in parts if part[-1]] for n in range(len(amounts))]
        agrees = [
            any(abs(one - x[line]) <= _CENT + _TOTAL_ROUNDING * abs(x[line]) for one in own)
            for own, x in zip(sums, amounts, strict=True)
        ]
        label = labels[line]
        # SUM and TOTAL are tickers too, and "Total Bond" is a fund: these are totals only if they add up.
        plain = _PLAIN_TOTAL.fullmatch(label) and label != "SUM" and not (label.upper() == "TOTAL" and priced[line])
        adds_up = any(agrees) and (len(label) > 3 or not labelled[line] or not priced[line]) and whole[-1] > 1
        is_total[line] = bool(plain or adds_up or (labelled[line] and symbols[line] == ""))
        if is_total[line]:
            before_block = running[line].copy()
        else:
            by_account[account[line]] += numbers[line]
            whole += numbers[line]
            before_block -= numbers[line]
        if is_total[line] and not agrees[0] and sums[0] and not np.isnan(amounts[0][line]) and not priced[line]:
            log.warn(
                f"'{label}' is taken for a total, not a position. It says {amounts[0][line]:,.2f}, but the lines add "
                f"up to {sums[0][0]:,.2f}. The lines count; check that none is missing.",
                table.at(line),
            )
        elif labelled[line] and not is_total[line] and label != "SUM" and (label == "Total" or not priced[line]):
            log.warn(f"'{label}' is read as a position, since it is no sum of the lines above.", table.at(line))
    return is_total


def group_lines(table: Table, symbols: Texts, size: Floats, counted: Mask, log: FindingLog) -> Mask:
    """Lines such as `Technology` that only add up the group below or above them. `counted` has quantity or price."""
    found = np.zeros(len(table), dtype=bool)
    if counted.any():
        bare = ~counted
    elif "symbol" in table and "name" in table:
        bare = symbols == table.texts("name")
    else:
        return found
    bare &= np.nan_to_num(size) != 0
    bare[bare] = matching(_IN_WORDS, symbols[bare])
    if not bare.any() or bare.all():
        return found
    cash = bare.copy()
    cash[bare] = asset_types(table.select(bare), symbols[bare], np.full(bare.sum(), np.nan), FindingLog()) == "cash"
    heads = np.flatnonzero(bare & ~cash)
    sums, counts = (np.r_[0, np.cumsum(np.where(bare & ~cash, 0, x))] for x in (np.nan_to_num(size), 1))
    ends = np.unique(np.r_[0, np.flatnonzero(bare), len(table)])
    several = found.copy()
    for line in heads:
        fits = np.isclose(np.abs(sums[ends] - sums[line]), abs(size[line]), rtol=_GROUP_ROUNDING, atol=_CENT)
        found[line], several[line] = fits.any(), (np.abs(counts[ends[fits]] - counts[line]) > 1).any()
    if not several.any():
        return several
    # One round amount may equal the sum of its neighbours by chance.
    if found.sum() == 1 and size[found][0] % 1 == 0:
        message = "is the sum of the lines next to it, but is read as a position. Remove it if it is their total."
        log.warn(f"'{symbols[found][0]}' {message}", table.at(found.argmax()))
        return np.zeros_like(found)
    found[:-1] |= cash[:-1] & (size[:-1] == size[1:])
    message = f"These lines add up the lines next to them, so they are no positions: {listing(symbols[found])}."
    log.warn(message, table.at(found.argmax()))
    return found

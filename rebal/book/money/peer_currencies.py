"""The currency of a new security's price, where its table has no column for it and some holdings are foreign."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rebal.arrays import Mask, Texts
from rebal.book.money.line_terms import LineTerms, by_security
from rebal.book.schema.currency_codes import suffix_currencies
from rebal.book.securities.identifiers import given_texts
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.grid import texts_of

_PLACES = ("exchange", "country", "location")
_OPEN = "?"
_Traits = tuple[str, ...]  # the currency of the ticker's suffix, whether the ticker is a number, and then `_PLACES`


def name_like_the_held(every: Sequence[LineTerms], base: str, local_history: bool, log: FindingLog) -> None:
    """With `local_history`, a line that has no price will get one from a history in local prices."""
    holdings = every[0]
    held = holdings.held & ~holdings.cash & (holdings.lines.asset_type != "currency")
    if (holdings.currency[held] == base).all():
        return
    places = [by_security(every, [given_texts(terms.lines.table, name) for terms in every]) for name in _PLACES]
    peers = set(zip(_traits(holdings, held, places), holdings.currency[held], strict=True))
    settled = np.zeros(len(places[0]), dtype=bool)
    for terms in every:
        settled[terms.security[terms.named | terms.cash | terms.held | ~np.isnan(terms.lines.value)]] = True
    found = np.full(len(settled), "", dtype=object)
    for terms in [terms for terms in every if terms.kind == "securities"] or every[1:]:
        lines = terms.lines
        unnamed = ~settled[terms.security] & ((lines.price > 0) | local_history) & ("currency" not in lines.table)
        traits = _traits(terms, unnamed, places)
        answers = {one: _currency_of(one, peers, base) for one in set(traits)}
        currency, sure = np.full(len(unnamed), base, dtype=object), np.zeros(len(unnamed), dtype=bool)
        currency[unnamed], sure[unnamed] = ([answers[one][part] for one in traits] for part in (0, 1))
        found[terms.security[currency != base]] = currency[currency != base]
        settled[terms.security[unnamed]] = True
        taken = (currency != base) & (currency != _OPEN)
        _tell(terms, currency == _OPEN, "are in several, so these are not bought", "units", log)
        for which, code in ((taken & sure, "units"), (taken & ~sure, "currency")):
            _tell(
                terms, which, f"are in {listing(sorted(set(currency[which])))}, so these are taken to be too", code, log
            )
    for terms in every:
        own = found[terms.security]
        terms.currency_open = own == _OPEN
        terms.currency = np.where((own == "") | terms.currency_open, terms.currency, own)
        terms.named = terms.named | (own != "")


def _traits(terms: LineTerms, which: Mask, places: Sequence[Texts]) -> list[_Traits]:
    tickers = terms.lines.tickers[which]
    numbered = texts_of(["number" * ticker[:1].isdigit() for ticker in tickers])
    return list(zip(suffix_currencies(tickers), numbered, *(one[terms.security[which]] for one in places), strict=True))


def _currency_of(one: _Traits, peers: set[tuple[_Traits, str]], base: str) -> tuple[str, bool]:
    """That of the holdings like one security, and whether some trait shows them to be alike."""
    peers = {
        (other, code)
        for other, code in peers
        if other[:2] == one[:2] and all(a == b or not (a and b) for a, b in zip(one, other, strict=True))
    }
    shown = {code for other, code in peers if any(a and a == b for a, b in zip(one, other, strict=True))}
    codes = shown or {code for _, code in peers} or {base}
    return next(iter(codes)) if len(codes) == 1 else _OPEN, bool(shown)


def _tell(terms: LineTerms, which: Mask, what: str, code: str, log: FindingLog) -> None:
    if which.any():
        message = f"This table names no currency, and similar holdings {what}"
        log.warn(
            f"{message}: {listing(terms.lines.symbols[which])}. Add a column `currency`.",
            terms.lines.table.at(which.argmax()),
            code=code,
        )

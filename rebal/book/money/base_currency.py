"""Finds the base currency of a book that does not name it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rebal.book.money.download_rates import AT_PAR, SAME_RATE, implied_whole_rates, own_currency
from rebal.book.money.fx_table import PairRates
from rebal.book.money.line_terms import LineTerms
from rebal.book.quotes import whole_currency
from rebal.book.schema.currency_codes import column_currency, whole_currencies
from rebal.book.securities.security_list import first_known


def evident_base(every: Sequence[LineTerms], fx: Sequence[PairRates]) -> str:
    """'' where nothing shows it. Lines without a currency are then the only ones known to be in it."""
    return next((whole_currency(code)[0] for code in _candidates(every, fx) if code is not None), "")


def _candidates(every: Sequence[LineTerms], fx: Sequence[PairRates]) -> Iterator[str | None]:
    """From the surest sign to the weakest. None is no sign, and '' a sign that the base is none of those named."""
    holdings = every[0]
    yield holdings.lines.stated_currency or None
    yield _only({pair.first for pair in fx if not pair.second and (pair.rates == 1).all()})
    yield column_currency(holdings.lines.table, "market_value") or None
    yield own_currency(holdings) or None
    yield _only(set(holdings.value_currency) - {""})
    currency, implied = whole_currencies(holdings.currency), implied_whole_rates(holdings)
    # Where some values have been converted, the others show into what.
    if ((currency != "") & ~holdings.borrowed & (np.abs(implied - 1) > SAME_RATE) & ~holdings.cash).any():
        at_par = {
            code for code in set(currency[implied > 0]) if _is_at_par(implied[(currency == code) & (implied > 0)])
        }
        if at_par != set(currency[implied > 0]):
            yield _only(at_par - {""}) or ("" if not at_par - {""} else None)
    currency = np.where(currency == "", holdings.value_currency, currency)
    named = set(currency) - {""}
    blank = ((currency == "") & ~holdings.cash & holdings.held).any()
    if listed := {pair.first for pair in fx if not pair.second}:
        yield "" if blank else _only(named - listed) or ""
    if fx:
        yield _only(set.intersection(*({pair.first, pair.second} for pair in fx))) or (not blank and _only(named)) or ""
    if named and not (blank and "currency" in holdings.lines.table):
        lines = holdings.lines
        size = np.abs(np.nan_to_num(first_known(lines.value, lines.quantity * lines.price)))
        if size.any() or len(named) == 1:  # weights are in no currency
            yield max(sorted(named), key=lambda code: ((currency == code).sum(), size[currency == code].sum()))
    if not named:
        yield next(filter(None, map(own_currency, every)), None)
        listed = {
            code
            for terms in every
            if terms is holdings or not _has_blanks(terms)
            for code in whole_currencies(terms.currency)
        } - {""}
        # American brokers name no currency. Beside other holdings that name none, a list in yen is foreign.
        yield _only(listed) if not blank or listed == {"USD"} else None


def _is_at_par(implied: np.ndarray) -> bool:
    return bool(np.abs(implied - 1).min() < AT_PAR)


def _has_blanks(terms: LineTerms) -> bool:
    """A list that gives a currency only for some prices marks those as foreign."""
    return bool(((terms.currency == "") & (terms.lines.price > 0) & ~terms.cash).any())


def _only(codes: set[str]) -> str | None:
    return next(iter(codes)) if len(codes) == 1 else None

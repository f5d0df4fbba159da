"""The base value of each line, and of one of its units: (price + accrued) x multiplier x rate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Mask, Texts
from rebal.book.model import CASH
from rebal.book.money.conversion import DECLARE
from rebal.book.money.line_terms import PER_HUNDRED, LineTerms, by_security
from rebal.book.money.multipliers import SCALES, fits, like_the_held, nearest_scale
from rebal.book.quotes import ExchangeRates
from rebal.book.schema.currency_codes import whole_currencies
from rebal.book.schema.symbols import keys_of
from rebal.book.securities.asset_types import forwards
from rebal.book.securities.security_list import SecurityList, first_known
from rebal.tables.finding_log import FindingLog, listing

_PRICE_ROUNDING = 0.01  # per 100: a smaller excess of value over price is no interest


@dataclass(frozen=True, eq=False)
class ValuedList:
    terms: LineTerms  # as the table has them
    lines: SecurityList  # with values and unit values in the base currency; prices stay as quoted
    rate: Floats
    multiplier: Floats
    accrued: Floats
    value_ratio: Floats  # market value / (quantity x (price + accrued) x rate); NaN without all of them
    stated_units: Mask  # some table gives the multiplier, or shows it by a market value
    barred: Mask  # not to be bought, mostly because a rate or a multiplier is lacking


class _Evidence:
    """What a list's market values show of its units."""

    def __init__(self, terms: LineTerms, rates: ExchangeRates) -> None:
        self.terms, self.value_rate = terms, rates.of(terms.value_currency)
        # A line whose currency has no rate may still have a value in one that has.
        self.rate = first_known(rates.of(terms.currency), terms.implied_rate * self.value_rate)
        self.unit_value = terms.measured * self.value_rate
        self.ratio = self.unit_value / (terms.dirty_price * self.rate)
        # A usual scale where the ratio bears one out, else the ratio as it is, such as a future's contract size.
        ratio = np.where((self.ratio > 0) & ~terms.cash, self.ratio, np.nan)
        scale, rough = nearest_scale(ratio), terms.of_other_day & (terms.lines.asset_type != "future")
        self.multiplier = np.where(fits(ratio, scale, terms.accrued) | rough, scale, ratio)
        # What a bond's value holds beyond its price. Between two currencies, it cannot be told from the rate.
        excess = terms.lines.price * (ratio / PER_HUNDRED - 1)
        telling = (self.multiplier == PER_HUNDRED) & np.isnan(terms.accrued) & (terms.currency == terms.value_currency)
        self.accrued = np.where(telling & ~terms.of_other_day & (excess > _PRICE_ROUNDING), excess, np.nan)


def value_lists(every: Sequence[LineTerms], rates: ExchangeRates, log: FindingLog) -> list[ValuedList]:
    """A line's units are what a table states, else what its market value shows, else what another list's does."""
    shown = [_Evidence(terms, rates) for terms in every]
    scales = by_security(every, [np.where(np.isin(one.multiplier, SCALES), one.multiplier, np.nan) for one in shown])
    interest = by_security(every, [one.accrued for one in shown])
    stated = [first_known(one.terms.multiplier, one.multiplier, scales[one.terms.security]) for one in shown]
    holdings, valued = every[0], []
    settled = np.zeros(len(scales), dtype=bool)
    settled[holdings.security[holdings.held]] = True
    for own, multiplier in zip(shown, stated, strict=True):
        terms = own.terms
        known = ~np.isnan(multiplier) | ~np.isnan(own.unit_value)
        new = ~known & ~terms.cash & ~settled[terms.security] & ~terms.currency_open
        like = like_the_held(terms, new, holdings, np.nan_to_num(stated[0], nan=1.0), rates.base, log)
        settled[terms.security[terms.lines.price > 0]] = True
        multiplier = np.where(terms.cash, 1.0, np.where(new, like, np.nan_to_num(multiplier, nan=1.0)))
        multiplier[terms.currency_open] = np.nan
        borrowed = np.where(np.isnan(own.unit_value), interest[terms.security], np.nan)
        accrued = np.nan_to_num(first_known(terms.accrued, own.accrued, borrowed))
        lines = _converted(own, multiplier, accrued, rates.base, log)
        # A fund's own futures and forwards are no part of the index that it holds.
        overlay = forwards(lines.table) | ((lines.asset_type == "future") & ("market_value" in lines.table))
        barred = (lines.price > 0) & np.isnan(own.rate * multiplier) & np.isnan(lines.unit_value) & ~terms.cash
        # A fund gives a price of 0.00 to what it cannot sell, and keeps a token value for it.
        barred |= (overlay | ((terms.written_price == 0) & ~terms.cash)) & (terms.kind == "benchmark")
        barred |= terms.currency_open
        valued.append(ValuedList(terms, lines, own.rate, multiplier, accrued, own.ratio, known, barred))
    return valued


def _converted(shown: _Evidence, multiplier: Floats, accrued: Floats, base: str, log: FindingLog) -> SecurityList:
    terms, lines, measured = shown.terms, shown.terms.lines, shown.unit_value
    quoted = np.where(lines.price > 0, (lines.price + accrued) * multiplier * shown.rate, np.nan)
    # Brokers give a bond's value without its interest, which a buyer pays all the same.
    owed = np.nan_to_num(terms.accrued) * multiplier * shown.rate
    left_out = np.where(np.abs(measured + owed - quoted) < np.abs(measured - quoted), owed, 0.0)
    worthless = np.isnan(lines.unit_value) & (lines.value == 0) & (np.nan_to_num(lines.quantity) != 0)
    unit = np.where(worthless | forwards(lines.table), np.nan, np.where(measured > 0, measured + left_out, quoted))
    value = lines.value * shown.value_rate + left_out * np.nan_to_num(lines.quantity)
    abroad = terms.cash & (whole_currencies(terms.currency) != base)
    amount = lines.quantity * np.nan_to_num(lines.price, nan=1.0) * shown.rate
    outdated = terms.of_other_day & (np.nan_to_num(lines.price, nan=1.0) == 1) & ~np.isnan(amount)
    value = np.where(abroad & (np.isnan(value) | outdated), amount, value)
    if terms.kind == "benchmark":
        value = _index_values(shown, value, multiplier, log)
    return _with_cash_named(replace(lines, unit_value=unit, value=value), whole_currencies(terms.currency), abroad)


def _index_values(shown: _Evidence, value: Floats, multiplier: Floats, log: FindingLog) -> Floats:
    """A benchmark's weights need no rate if all its amounts are in one currency."""
    terms, lines, given = shown.terms, shown.terms.lines, ~np.isnan(shown.terms.lines.value)
    amount = first_known(lines.value, lines.quantity * np.where(terms.cash, 1.0, terms.dirty_price * multiplier))
    lacking = np.isnan(np.where(given, shown.value_rate, shown.rate)) & ~np.isnan(amount)
    if not lacking.any() or ("weight" in lines.table and not given.all()):
        return value
    currencies = np.where(given, terms.value_currency, terms.currency)
    if len(set(currencies[~np.isnan(amount)])) > 1:
        message = (
            f"The benchmark has amounts in {listing(sorted(set(currencies[lacking])))}, for which there is no rate."
        )
        log.error(f"{message} {DECLARE}", lines.table.at(lacking.argmax(), "currency"))
    return np.where(lacking, amount, value)


def _with_cash_named(lines: SecurityList, currency: Texts, abroad: Mask) -> SecurityList:
    """CASH is in the base currency, and no symbol is in two: the lines in euros are `CASH (EUR)`."""
    if not abroad.any():
        return lines
    symbols = lines.symbols.copy()
    for line in np.flatnonzero(abroad):
        if lines.keys[line] == CASH.casefold() or len(set(currency[lines.keys == lines.keys[line]])) > 1:
            symbols[line] = f"{symbols[line]} ({currency[line]})"
    return replace(lines, symbols=symbols, keys=keys_of(symbols), asset_type=np.where(abroad, "cash", lines.asset_type))

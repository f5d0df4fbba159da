"""The base value of each line, and of one of its units: (price + accrued) x multiplier x rate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from rebal.arrays import Floats, Mask
from rebal.book.model import CASH
from rebal.book.money.conversion import DECLARE, rates_of
from rebal.book.money.currency_codes import whole_currencies
from rebal.book.money.line_terms import PER_HUNDRED, LineTerms, by_security
from rebal.book.money.multipliers import SCALES, fits, like_the_held, nearest_scale
from rebal.book.quotes import ExchangeRates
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


def value_lists(
    every: Sequence[LineTerms], rates: ExchangeRates, day: date, of_other_days: Sequence[Mask], log: FindingLog
) -> list[ValuedList]:
    """`of_other_days` marks the lines whose market value is not of the day of their price or rate."""
    rate = [rates_of(terms.currency, rates, day) for terms in every]
    value_rate = [rates_of(terms.value_currency, rates, day) for terms in every]
    # A line whose currency has no rate may still have a value in one that has.
    rate = [first_known(own, t.implied_rate * other) for t, own, other in zip(every, rate, value_rate, strict=True)]
    ratio = [t.measured * other / (t.dirty_price * own) for t, own, other in zip(every, rate, value_rate, strict=True)]
    shown = [_shown_multiplier(*each) for each in zip(every, ratio, of_other_days, strict=True)]
    interest = [_shown_interest(*each) for each in zip(every, ratio, shown, of_other_days, strict=True)]
    elsewhere = by_security(every, [np.where(np.isin(one, SCALES), one, np.nan) for one in shown])
    interest_elsewhere, known = by_security(every, interest), np.zeros(len(elsewhere), dtype=bool)
    known[every[0].security[every[0].held]] = True
    held_multiplier = np.nan_to_num(first_known(every[0].multiplier, shown[0], elsewhere[every[0].security]), nan=1.0)
    valued: list[ValuedList] = []
    for n, terms in enumerate(every):
        lines, measured = terms.lines, terms.measured * value_rate[n]
        multiplier = first_known(terms.multiplier, shown[n], elsewhere[terms.security])
        stated = ~np.isnan(multiplier) | ~np.isnan(measured)
        new = ~stated & ~terms.cash & ~known[terms.security]
        like = like_the_held(terms, new, every[0], held_multiplier, rates.base, log)
        multiplier = np.where(terms.cash, 1.0, np.where(new, like, np.nan_to_num(multiplier, nan=1.0)))
        known[terms.security[lines.price > 0]] = True
        borrowed = np.where(np.isnan(measured), interest_elsewhere[terms.security], np.nan)
        accrued = np.nan_to_num(first_known(terms.accrued, interest[n], borrowed))
        quoted = np.where(lines.price > 0, (lines.price + accrued) * multiplier * rate[n], np.nan)
        # Brokers give a bond's value without its interest, which a buyer pays all the same.
        owed = np.nan_to_num(terms.accrued) * multiplier * rate[n]
        left_out = np.where(np.abs(measured + owed - quoted) < np.abs(measured - quoted), owed, 0.0)
        # A holding that is stated to be worthless, or a forward, has no unit value.
        none = forwards(lines.table) | (
            np.isnan(lines.unit_value) & (lines.value == 0) & (np.nan_to_num(lines.quantity) != 0)
        )
        unit = np.where(none, np.nan, np.where(measured > 0, measured + left_out, quoted))
        value = lines.value * value_rate[n] + left_out * np.nan_to_num(lines.quantity)
        foreign = whole_currencies(terms.currency) != rates.base
        counted = terms.cash & foreign & ~np.isnan(lines.quantity)
        counted &= np.isnan(value) | (of_other_days[n] & ~(lines.price != 1) & ~np.isnan(rate[n]))
        value = np.where(counted, lines.quantity * np.nan_to_num(lines.price, nan=1.0) * rate[n], value)
        if terms.kind == "benchmark":
            value = _index_values(terms, value, np.isnan(rate[n]), np.isnan(value_rate[n]), multiplier, log)
        barred = (lines.price > 0) & np.isnan(unit) & ~none & ~terms.cash
        # A fund's own futures and forwards are no part of the index that it holds.
        overlay = forwards(lines.table) | ((lines.asset_type == "future") & ("market_value" in lines.table))
        barred |= overlay & (terms.kind == "benchmark")
        converted = _with_cash_named(replace(lines, unit_value=unit, value=value), terms, foreign)
        valued.append(ValuedList(terms, converted, rate[n], multiplier, accrued, ratio[n], stated, barred))
    return valued


def _shown_multiplier(terms: LineTerms, ratio: Floats, loose: Mask) -> Floats:
    """A usual scale where the market value bears one out, else the ratio as it is, such as a future's contract size."""
    ratio = np.where((ratio > 0) & ~terms.cash, ratio, np.nan)
    scale = nearest_scale(ratio)
    return np.where(fits(ratio, scale, terms.accrued) | (loose & (terms.lines.asset_type != "future")), scale, ratio)


def _shown_interest(terms: LineTerms, ratio: Floats, shown: Floats, loose: Mask) -> Floats:
    """What a bond's market value holds beyond its price. Between two currencies, it cannot be told from the rate."""
    excess = terms.lines.price * (ratio / PER_HUNDRED - 1)
    telling = (shown == PER_HUNDRED) & np.isnan(terms.accrued) & (terms.currency == terms.value_currency) & ~loose
    return np.where(telling & (excess > _PRICE_ROUNDING), excess, np.nan)


def _index_values(
    terms: LineTerms, value: Floats, no_rate: Mask, no_value_rate: Mask, multiplier: Floats, log: FindingLog
) -> Floats:
    """A benchmark's weights need no rate if all its amounts are in one currency."""
    lines, given = terms.lines, ~np.isnan(terms.lines.value)
    amount = first_known(lines.value, lines.quantity * np.where(terms.cash, 1.0, terms.dirty_price * multiplier))
    lacking = np.where(given, no_value_rate, no_rate) & ~np.isnan(amount)
    if not lacking.any() or ("weight" in lines.table and not given.all()):
        return value
    currencies = np.where(given, terms.value_currency, terms.currency)
    if len(set(currencies[~np.isnan(amount)])) > 1:
        message = (
            f"The benchmark has amounts in {listing(sorted(set(currencies[lacking])))}, for which there is no rate."
        )
        log.error(f"{message} {DECLARE}", lines.table.at(lacking.argmax(), "currency"))
    return np.where(lacking, amount, value)


def _with_cash_named(lines: SecurityList, terms: LineTerms, foreign: Mask) -> SecurityList:
    """CASH is in the base currency, and no symbol is in two: the lines in euros are `CASH (EUR)`."""
    abroad = terms.cash & foreign
    if not abroad.any():
        return lines
    symbols, currency = lines.symbols.copy(), whole_currencies(terms.currency)
    for line in np.flatnonzero(abroad):
        if lines.keys[line] == CASH.casefold() or len(set(currency[lines.keys == lines.keys[line]])) > 1:
            symbols[line] = f"{symbols[line]} ({currency[line]})"
    return replace(lines, symbols=symbols, keys=keys_of(symbols), asset_type=np.where(abroad, "cash", lines.asset_type))

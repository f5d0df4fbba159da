"""Settles which currency each price and each value is in, and finds the rates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from rebal.arrays import Floats, Mask, Texts
from rebal.book.money.download_rates import (
    AT_PAR,
    SAME_RATE,
    column_rates,
    implied_rates,
    implied_whole_rates,
    own_currency,
    rate_column,
)
from rebal.book.money.fx_table import PairRates, exchange_rates
from rebal.book.money.line_terms import LineTerms
from rebal.book.money.usual_rates import is_far, usual_side
from rebal.book.quotes import HUNDREDTHS, ExchangeRates
from rebal.book.schema.currency_codes import cash_currency, whole_currencies
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.grid import texts_of

_MOST_INTEREST = 0.06  # what a bond's value may hold beyond its price, where no column gives it
_SAME_WEIGHT = 0.005
_SAME_DAY = 0.02  # two rates of one day, or of none, may be this far apart
DECLARE = "Set `base_currency`, and give the rates in a table `fx`."


def find_rates(
    every: Sequence[LineTerms],
    fx: Sequence[PairRates],
    base: str,
    day: date,
    log: FindingLog,
    *,
    declared: bool,
    sized: bool,
    renewed: bool,
) -> ExchangeRates:
    """The fx table goes first, then downloads' rate columns, then what values imply. Every line gets its currencies.

    A book is `declared` if it has `base_currency` or `fx`, and `sized` if its weights stand for an amount of money.
    Holdings that are `renewed` have the prices of another list, whose rates then go first.
    """
    for terms in every:
        # A download's cash has its price in the fund's currency, and its quantity in its own.
        terms.currency = np.where(terms.cash & (terms.market_currency != ""), terms.market_currency, terms.currency)
        if base or declared:
            _name_cash(terms)
    columns = [
        pair for terms in ([*every[1:], every[0]] if renewed else every) for pair in column_rates(terms, base, log)
    ]
    stated = exchange_rates(base, day, fx, columns)
    for terms in every:
        _settle_currencies(terms, stated, declared and not fx, log)
    implied = [implied_rates(terms) for terms in every]
    _check_table(fx, [*implied[0], *columns], exchange_rates(base, day, fx), log)
    rates = exchange_rates(base, day, fx, columns, *implied)
    at_par = _without_rate(every[0], rates, declared, sized, log)
    return exchange_rates(base, day, fx, columns, *implied, at_par) if at_par else rates


def _name_cash(terms: LineTerms) -> None:
    """A cash line called EUR holds euros. If it has a price, that is the exchange rate."""
    lines, unnamed = terms.lines, np.flatnonzero(terms.cash & (terms.currency == ""))
    terms.currency[unnamed] = texts_of(list(map(cash_currency, lines.symbols[unnamed])))
    terms.named = terms.named | (terms.currency != "")
    priced = np.isin(np.arange(len(terms.cash)), unnamed) & (terms.currency != "") & (lines.price != 1)
    terms.lines = replace(
        lines, value=np.where(priced & np.isnan(lines.value), lines.quantity * lines.price, lines.value)
    )


def _settle_currencies(terms: LineTerms, stated: ExchangeRates, in_base: bool, log: FindingLog) -> None:
    """With `in_base`, values are in the base currency unless something says otherwise: there are no rates for them."""
    lines, table, own = terms.lines, terms.lines.table, own_currency(terms) or stated.base
    unstated = terms.value_currency == ""
    terms.value_currency = np.where(unstated, own, terms.value_currency)
    terms.currency = np.where(terms.currency == "", terms.value_currency, terms.currency)
    priced = whole_currencies(terms.currency)
    foreign = priced != whole_currencies(terms.value_currency)
    if not foreign.any():
        return
    rate = stated.of(priced) / stated.of(terms.value_currency)
    at_rate = (
        terms.cash & foreign & np.isnan(lines.value) & (np.abs(lines.price / rate - 1) < SAME_RATE) & (lines.price != 1)
    )
    terms.lines = lines = replace(lines, value=np.where(at_rate, lines.quantity * lines.price, lines.value))
    implied = implied_whole_rates(terms)
    in_hundredths = np.isin(terms.currency, list(HUNDREDTHS)) & (np.abs(implied / 100 - 1) < AT_PAR)
    unconverted = foreign & (in_hundredths | _is_unconverted(terms, implied, rate))
    # The value is quantity x price, so the two are in one currency: the price's, unless something else says.
    one_currency = _weights_agree(terms, np.where(unconverted, rate, 1.0), priced)
    converted_price = unconverted & ~terms.cash & (~unstated | one_currency)
    local = unconverted & unstated & ~converted_price & (not one_currency)
    untold = foreign & unstated & np.isnan(implied) & ~np.isnan(lines.value)
    if local.any() and not (foreign & ~unconverted & (implied > 0)).any():
        local |= untold
    elif untold.any() and not (in_base or one_currency or (foreign & (implied > 0)).any()):
        _tell_untold(terms, priced, log)
    terms.market_currency = np.where(
        converted_price & (terms.market_currency == ""), terms.currency, terms.market_currency
    )
    terms.value_currency = np.where(local, np.where(in_hundredths, terms.currency, priced), terms.value_currency)
    terms.currency = np.where(converted_price, terms.value_currency, terms.currency)
    if (told := local & ~terms.cash & ~np.isnan(rate)).any() and terms.kind == "holdings" and not rate_column(terms):
        message = f"The values of {listing(lines.symbols[told])} are quantity x price, so they are taken to be in"
        advice = "the currencies of their prices, and converted. To confirm that, add a column value_currency."
        code = "currency" if terms.borrowed[told].any() else "local_values"
        log.warn(f"{message} {advice}", table.at(told.argmax(), "market_value"), code=code)


def _tell_untold(terms: LineTerms, currency: Texts, log: FindingLog) -> None:
    """A fund's own list of its holdings is in one currency, and has weights or quantities to show for it."""
    table = terms.lines.table
    if terms.kind == "holdings" or (terms.kind == "benchmark" and not {"weight", "quantity"} & table.columns.keys()):
        codes = listing(sorted(set(currency) - {""}))
        message = f"The values are taken to be in one currency, but this column has {codes}."
        advice = "Add a column value_currency that says which currency each value is in."
        log.warn(f"{message} {advice}", table.at(-1, "currency"), code="unread")


def _is_unconverted(terms: LineTerms, implied: Floats, rate: Floats) -> Mask:
    """Whether each value is quantity x price, and is not as well explained by the rate."""
    interest = np.where(terms.bond & np.isnan(terms.accrued), _MOST_INTEREST, 0.0)
    plain, converted = (
        np.maximum(np.maximum(1 - ratio, ratio - 1 - interest), 0) for ratio in (implied, implied / rate)
    )
    unconverted: Mask = (plain < AT_PAR) & ~(converted <= plain)
    return unconverted


def _weights_agree(terms: LineTerms, rate: Floats, currency: Texts) -> bool:
    """Whether a column of weights shows that the values of several currencies' lines can be added as they stand."""
    weight, value = (
        np.abs(np.nan_to_num(x)) for x in (terms.lines.table.written_numbers("weight").shown, terms.lines.value)
    )
    if not (weight.any() and value.any()) or len(set(currency[value > 0])) < 2:
        return False
    plain, converted = (np.abs(weight / weight.sum() - one / one.sum()).max() for one in (value, value * rate))
    return bool(plain < _SAME_WEIGHT and not converted < plain)


def _check_table(fx: Sequence[PairRates], evidence: Sequence[PairRates], given: ExchangeRates, log: FindingLog) -> None:
    """Holds the fx table against the rates that the book's other tables show, and against common knowledge."""
    places = {code: pair.place for pair in fx for code in (pair.second, pair.first)}
    blamed = set()
    for pair in evidence if fx else ():
        rate, shown = np.divide(*given.of(texts_of([pair.first, pair.second]))), pair.rates[0]
        as_inverse, as_given = abs(np.log(rate * shown)), abs(np.log(rate / shown))
        if pair.first not in blamed and as_given > 2 * _SAME_DAY and as_inverse < min(SAME_RATE, as_given / 3):
            blamed.add(pair.first)
            message = f"The rate of {pair.first} looks inverted: it makes one worth {rate:.6g}, but {pair.place}"
            advice = f"Write the value of one {pair.first}, or name the pair, such as USDJPY, in a column `pair`."
            log.error(f"{message} shows {shown:.6g}. {advice}", places.get(pair.first))
    for pair in fx:
        if not {pair.first, pair.second or given.base} & blamed:
            _check_pair(pair, given, log)


def _check_pair(pair: PairRates, given: ExchangeRates, log: FindingLog) -> None:
    known = np.flatnonzero(~(pair.dates > given.day))
    if not len(known):
        return
    first, second, rate, day = pair.first, pair.second or given.base, pair.rates[known[-1]], pair.dates[known[-1]]
    codes, said = texts_of([first, second]), f"This makes one {first} worth {rate:.6g} {second}"
    through_others = np.divide(*given.of(codes))
    since = given.since[given.row(given.day)][given.columns(codes)[0]]
    if first == second:
        if rate != 1:
            log.error(f"{first} is the base currency, so its rate is 1. Are the rates in another currency?", pair.place)
    elif usual_side(first, second, rate) < 0:
        message = f"{said}, which looks inverted. Did you mean {1 / rate:.6g}?"
        log.warn(message, pair.place, code="currency", symbol=first)
    elif is_far(first, second, rate):
        message = f"{said}, which is far from what it has been worth. Give the rate of one unit, not of 100."
        log.warn(message, pair.place, code="currency", symbol=first)
    elif abs(np.log(rate / through_others)) > _SAME_DAY and (np.isnat(since) | (since == day)).all():
        message = f"{said}, but by the table's other lines, which count, it is worth {through_others:.6g}."
        log.warn(f"{message} Correct one, or remove it.", pair.place, code="currency", symbol=first)


def _without_rate(
    held: LineTerms, rates: ExchangeRates, declared: bool, sized: bool, log: FindingLog
) -> list[PairRates]:
    """Refuses holdings that cannot be converted. A book that declares nothing takes them at par, with a concern."""
    lines, table = held.lines, held.lines.table
    needed = np.where(np.isnan(lines.value), held.currency, held.value_currency)
    counted = ~np.isnan(lines.value) | ~np.isnan(lines.quantity) | ((declared or sized) & (lines.price > 0))
    lacking = held.held & np.isnan(rates.of(needed)) & counted
    currencies, base = whole_currencies(needed), rates.base
    column = "currency" if "currency" in table else "value_currency"
    if declared:
        advice = f"Add its rate{f' in {base}' * bool(base)}, dated no later than {rates.day}, to the table `fx`."
        advice += "" if base else " If it is the book's own currency, set `base_currency`."
        table.refuse(
            log,
            lacking,
            column,
            lambda n: f"{lines.symbols[n]} is held in {currencies[n]}, which has no rate. {advice}",
        )
    elif lacking.any():
        message = f"The book has {listing(sorted({base, *currencies[lacking]} - {''}))} and no exchange rates,"
        if not base and len(set(currencies[lacking])) == 1:
            message = f"Some holdings are in {currencies[lacking][0]}, and the others name no currency,"
        log.warn(
            f"{message} so amounts in different currencies are added up. {DECLARE}", table.at(-1, column), code="unread"
        )
    return [PairRates.fixed(code, base, 1.0, table.place) for code in sorted(set(currencies[lacking]))]

"""The exchange rates that a list gives in a column, or implies by its values."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Mask, Texts
from rebal.book.money.fx_table import PairRates
from rebal.book.money.line_terms import LineTerms
from rebal.book.money.usual_rates import excess, is_far, usual_side
from rebal.book.quotes import HUNDREDTHS
from rebal.book.schema.currency_codes import whole_currencies
from rebal.book.securities.asset_types import forwards
from rebal.findings import name_key
from rebal.tables.finding_log import FindingLog

SAME_RATE = 0.05  # rates and prices are taken at different hours, and a bond's value may include interest
AT_PAR = 0.005  # a value this near quantity x price has not been converted
_TWO_DECIMALS = 0.0051  # what a rate such as 0.76 may have lost


def rate_column(terms: LineTerms) -> str:
    return next((name for name in ("fx_rate_to_base", "fx_rate") if name in terms.lines.table), "")


def own_currency(terms: LineTerms) -> str:
    """The currency that a download converts into: the one whose rate is 1. '' if it does not show that."""
    table = terms.lines.table
    if not rate_column(terms) and "market_currency" not in table:
        return ""
    subject, rates = _subjects(terms), table.written_numbers(rate_column(terms)).shown
    at_par = (rates == 1) if rate_column(terms) else terms.cash & (np.abs(terms.measured - 1) < AT_PAR)
    converted = (terms.market_currency != "") & (whole_currencies(terms.currency) != subject) & ~terms.borrowed
    options = set(terms.currency[converted & (table.cells("market_currency") != "")]) - {""}
    options = options or set(subject[at_par & ~forwards(table)]) - {""}
    return str(options.pop()) if len(options) == 1 else ""


def column_rates(terms: LineTerms, base: str, log: FindingLog) -> list[PairRates]:
    """iShares gives yen per dollar and Interactive Brokers dollars per yen, so the direction has to be found out."""
    table, column = terms.lines.table, rate_column(terms)
    if not column:
        return []
    own, subject, implied = own_currency(terms) or base, _subjects(terms), implied_whole_rates(terms)
    # A converted price says nothing of its market's currency.
    implied[~terms.cash & (whole_currencies(terms.currency) != subject)] = np.nan
    rates = table.numbers(column, log)
    given = (rates > 0) & (subject != "") & (subject != own) & ~forwards(table)
    if not given.any():
        return []
    side = 1 if column == "fx_rate_to_base" else _direction(rates[given], implied[given], subject[given], own)
    if not side and "market_currency" not in table and name_key(table.header(column)) != table.header(column):
        message = f"These rates are read as {own or 'the base currency'} for one unit of each currency."
        log.warn(f"{message} If they are the other way round, add a table `fx`.", table.at(-1, column), code="currency")
    inverse = side < 0 or (not side and "market_currency" in table)
    pairs = []
    for currency in sorted(set(subject[given])):
        lines = given & (subject == currency)
        rate = float(np.median(rates[lines]))
        # A balance is rounded to a whole unit, so it must be large to say more than the column does.
        large = np.abs(terms.lines.quantity) * _TWO_DECIMALS > 10 * rate
        exact = implied[lines & terms.cash & large] ** (-1 if inverse else 1)
        if round(rate, 2) == rate:  # the fund's own cash shows the digits that the column lacks
            rate = next((float(one) for one in exact if 0 < abs(one - rate) <= _TWO_DECIMALS), rate)
        pairs.append(PairRates.fixed(currency, own, 1 / rate if inverse else rate, table.at(lines.argmax(), column)))
    return pairs


def implied_whole_rates(terms: LineTerms) -> Floats:
    """`LineTerms.implied_rate`, for a pound and not a penny."""
    return terms.implied_rate * np.where(np.isin(terms.currency, list(HUNDREDTHS)), 100.0, 1.0)


def implied_rates(terms: LineTerms) -> list[PairRates]:
    """The rate of each currency in which a list has prices, and values in another, if most of its lines agree."""
    implied, priced = implied_whole_rates(terms), whole_currencies(terms.currency)
    valued = whole_currencies(terms.value_currency)
    telling = (implied > 0) & (priced != "") & (priced != valued)
    pairs = []
    for first, second in sorted(set(zip(priced[telling], valued[telling], strict=True))):
        lines = _best_witnesses(terms, telling & (priced == first) & (valued == second))
        # The largest line has lost least to rounding.
        middle = np.sort(implied[lines])[lines.sum() // 2]
        agree = lines & (np.abs(implied / middle - 1) < SAME_RATE)
        if 2 * agree.sum() > lines.sum():
            line = int(np.where(agree, np.abs(terms.lines.value), -1).argmax())
            rate = float(implied[line])
            if first in HUNDREDTHS.values() and is_far(first, second, rate) and not excess(first, second, 100 * rate):
                rate *= 100  # prices in pence, under GBP
            pairs.append(PairRates.fixed(first, second, rate, terms.lines.table.at(line, "market_value")))
    return pairs


def _best_witnesses(terms: LineTerms, lines: Mask) -> Mask:
    """A bond's value may include interest that no column gives."""
    exact = lines & ~(terms.bond & np.isnan(terms.accrued))
    return exact if exact.any() else lines


def _subjects(terms: LineTerms) -> Texts:
    return whole_currencies(np.where(terms.market_currency == "", terms.currency, terms.market_currency))


def _direction(rates: Floats, implied: Floats, subject: Texts, own: str) -> int:
    """1 if the rates are what one unit of each subject is worth, -1 if they are the inverse, 0 if nothing shows it."""
    converted = (implied > 0) & (np.abs(implied - 1) > AT_PAR)
    straight, inverse = (np.abs(np.log(implied[converted] * rates[converted] ** power)) for power in (-1, 1))
    votes = np.sign(inverse - straight)[np.minimum(straight, inverse) < SAME_RATE].sum()
    expected = sum(usual_side(code, own, rate) for code, rate in set(zip(subject, rates, strict=True)))
    return int(np.sign(votes or expected))

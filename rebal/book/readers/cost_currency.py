"""The currency of a cost basis: the base currency, unless its table or its size shows the security's own."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints, Mask, Texts
from rebal.book.model import Securities
from rebal.book.quotes import HUNDREDTHS
from rebal.book.schema.currency_codes import codes_in, column_currency, whole_currencies
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.table import Table

# A currency's costs are local if that puts them so many times nearer to today's prices. Few fall so far together.
_NEARER = np.log(5)


def cost_rates(
    table: Table, column: str, each: Floats, size: Floats, security: Ints, securities: Securities, log: FindingLog
) -> Floats:
    """What turns each line's cost into the base currency, at today's rate. `each` is the cost of one unit."""
    quotes, unit = securities.quotes, securities.unit_value[security]
    currency = whole_currencies(quotes.market_currency[security])
    foreign = (currency != quotes.base_currency) & (quotes.market_rate[security] > 0)
    if not foreign.any():
        return np.ones(len(security))
    pence = np.isin(quotes.market_currency[security], list(HUNDREDTHS))
    rate = np.where(foreign, quotes.market_rate[security] * np.where(pence, 100.0, 1.0), 1.0)
    stated = _stated_currencies(table, column, size * unit, rate)
    local = foreign & (stated == currency)
    # A bond's cost may be per 100, and a cost in pence is brought to pounds afterwards.
    as_base = _distance(each / unit, quotes.multiplier[security])
    as_local = _distance(each * rate / unit, np.where(pence, 0.01, quotes.multiplier[security]))
    doubtful = np.zeros(len(security), dtype=bool)
    for code in set(currency[foreign & (stated == "") & ~np.isnan(as_base)]):
        lines = (currency == code) & (stated == "")
        nearer = np.nanmedian((as_base - as_local)[lines])
        local |= lines & (nearer > _NEARER)
        doubtful |= lines & ~local & (nearer > np.log(2))
    other = (stated != "") & (stated != currency) & (stated != quotes.base_currency) & bool(quotes.base_currency)
    table.refuse(log, other, column, lambda n: f"This cost is in {stated[n]}. Give it in {quotes.base_currency}.")
    exact = "For the exact gain, give what was paid in the base currency, and name that in a column `currency`."
    converted = f"are converted at today's rate, which leaves out the gain on the currency. {exact}"
    _tell(table, column, local, securities.symbols[security], converted, log)
    unsure = "are read in the base currency, but look like local prices. A column `currency` settles it."
    _tell(table, column, doubtful, securities.symbols[security], unsure, log)
    return np.where(local, rate, 1.0)


def _stated_currencies(table: Table, column: str, value: Floats, rate: Floats) -> Texts:
    """The cost's header says, else the line's currency. That is only the price's if the line's value is converted."""
    if named := column_currency(table, column):
        return whole_currencies(np.full(len(table), named, dtype=object))
    stated, written = whole_currencies(codes_in(table, "currency")), np.abs(table.written_numbers("market_value").shown)
    if column == "unit_cost" or not ("price" in table or "market_value" in table):
        return stated
    is_local = np.abs(written * rate - value) < np.abs(written - value)
    return np.where(is_local | (np.isnan(written) & (column != "total_cost")), stated, "")


def _distance(ratio: Floats, scale: Floats) -> Floats:
    """From 1 in logarithms, as it stands or scaled, whichever is nearer. NaN for a cost of nothing."""
    size = np.log(np.where(ratio > 0, ratio, np.nan))
    distance: Floats = np.fmin(np.abs(size), np.abs(size + np.log(scale)))
    return distance


def _tell(table: Table, column: str, which: Mask, symbols: Texts, what: str, log: FindingLog) -> None:
    if which.any():
        message = f"The costs of {listing(sorted(set(symbols[which])))} {what}"
        log.warn(message, table.at(which.argmax(), column), code="cost_basis")

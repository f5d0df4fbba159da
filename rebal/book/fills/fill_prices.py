"""What a fill came to in the base currency. A broker quotes as the market does: in yen, in pence, or per 100."""

from __future__ import annotations

from dataclasses import dataclass, replace
from math import isclose, isnan, nan

import numpy as np

from rebal.book.fills.fill_file import Fill
from rebal.book.fills.trade_list import Execution
from rebal.book.model import Book
from rebal.book.quotes import HUNDREDTHS, whole_currency
from rebal.tables.finding_log import FindingLog
from rebal.tolerances import SAME_AMOUNT, SAME_NUMBER

# A price that is this many times the book's, or the book's this many times it, is in another unit or of another
# security. Few things move so far in a day, and the nearest mistake, pounds for pence or a contract's size, is farther.
_FAR = 2.0
_NEAR = 1.25  # and within this, a price is the book's of about the same day
_DAYS_MOVE = 1.03  # an exchange rate seldom moves by more
_MOST_UNSTATED = 0.02  # of a trade's value. Stamp duty and commission together stay below it.
_ROUNDED = 1.00005  # a local price that was converted back from the base currency is written to five digits


@dataclass(frozen=True)
class PricedExecution(Execution):
    price: float  # the base value of one unit; NaN for the book's
    fee: float  # in the base currency


@dataclass(frozen=True)
class _Quote:
    """How one security is quoted."""

    unit: float  # the book's base value of one unit
    local: float  # the book's price, as its market quotes it
    currency: str
    rate: float  # the base value of one unit of `currency`
    multiplier: float
    accrued: float  # the base value of one unit's interest
    base_currency: str

    def rate_of(self, code: str) -> float:
        """NaN for a currency that is neither the security's nor the base."""
        own, part = whole_currency(self.currency or self.base_currency)
        whole, size = whole_currency(code if code in HUNDREDTHS else code.upper())
        if whole == own or (code and not own):
            return self.rate / part * size
        return size if whole == self.base_currency else nan

    def value_at(self, price: float, code: str) -> float:
        """The base value of one unit, at a price in this currency or, without one, as the market quotes it."""
        return price * (self.rate_of(code) if code else self.rate) * self.multiplier + self.accrued


def priced(execution: Execution, book: Book, log: FindingLog, *, force: bool) -> PricedExecution:
    fill, quote = execution.fill, _quote(book, execution.security)
    code = fill.cell("currency")
    # A list of rebal's has `price` in the base currency, and anything that is typed beside it is taken to be so too.
    paid_in = "" if "local_price" in fill.cells else code or whole_currency(quote.currency)[0]
    dealt = _at_dealt_rate(quote, execution, book)
    charged_in = fill.cell("fee_currency") or paid_in
    rate, fee_rate = (dealt.rate_of(name) if name else 1.0 for name in (paid_in, charged_in))
    if isnan(rate) or (fill.fee and isnan(fee_rate)):
        message = f"is in {paid_in if isnan(rate) else charged_in}, but the book has {fill.symbol} in"
        log.error(f"The line {message} {quote.currency or quote.base_currency}. Convert its amounts.", fill.place)
    price = _unit_price(execution, quote, dealt, rate, log)
    if not isnan(fill.accrued + price) and fill.units and isnan(fill.principal):
        price += fill.accrued * rate / abs(fill.units) - dealt.accrued
    if not (force or isnan(price) or _within(price, quote.unit, _FAR)):
        said = (
            f"At this price one unit of {fill.symbol} is worth {price:,.6g}, but in the book it is {quote.unit:,.6g}."
        )
        log.error(f"{said} Give the price as its market quotes it or, if it is right, use --force.", fill.place)
    price = quote.unit if isclose(price, quote.unit, rel_tol=SAME_NUMBER) else price
    units = execution.units
    if isnan(fill.units) and price > 0:  # a fund that was bought for an amount
        units = fill.value * rate / price
    value = execution.value if isnan(units) else units * quote.unit
    fee = fill.fee and fill.fee * fee_rate
    # A future settles its gain, and a bond's amount may be with its interest or without.
    if not (
        isnan(fill.price * fill.units) or quote.accrued or book.securities.asset_type[execution.security] == "future"
    ):
        fee = _fee_within(fill, fill.settled * rate, units * price, fee, log)
    return PricedExecution(fill, execution.account, execution.security, units, value, price, fee)


def _at_dealt_rate(quote: _Quote, execution: Execution, book: Book) -> _Quote:
    """At the line's exchange rate, unless the account has cash in that currency and so exchanged nothing."""
    fill, (currency, part) = execution.fill, whole_currency(quote.currency)
    if not fill.rate > 0 or quote.base_currency in (currency or quote.base_currency, fill.cell("currency").upper()):
        return quote
    cash = (book.securities.asset_type == "cash") & (book.accounts[execution.account].value != 0)
    if currency in book.securities.quotes.market_currency[cash]:
        return quote
    moved, inverse = fill.rate * part / quote.rate, part / fill.rate / quote.rate
    if not _within(moved, 1.0, _DAYS_MOVE) and _within(inverse, 1.0, _DAYS_MOVE):  # brokers quote either way round
        moved = inverse
    return replace(quote, unit=quote.unit * moved, rate=quote.rate * moved, accrued=quote.accrued * moved)


def _fee_within(fill: Fill, settled: float, principal: float, fee: float, log: FindingLog) -> float:
    """The amount that was settled is what cash moved by. It may hold a fee that no column shows, or a finer price."""
    implied = fill.direction * settled - principal
    if isnan(implied) or min(abs(implied - fee), abs(implied)) < SAME_AMOUNT:  # the second is an amount before fees
        return fee
    if abs(implied - fee) <= _MOST_UNSTATED * abs(principal):
        return implied
    said = f"The amount of {fill.symbol} is {settled:,.2f}, but its quantity, price and fees come to"
    log.warn(f"{said} {abs(principal + fee):,.2f}, which is booked.", fill.place, code="fill_amount")
    return fee


def _unit_price(execution: Execution, quote: _Quote, dealt: _Quote, rate: float, log: FindingLog) -> float:
    fill = execution.fill
    if isnan(quote.unit):
        return nan
    if not isnan(fill.principal) and fill.units:
        return fill.principal * rate / abs(fill.units)
    is_books = isclose(fill.price, quote.unit, rel_tol=SAME_NUMBER)
    if "local_price" in fill.cells:
        # Either price may have been overtyped.
        local = dealt.value_at(fill.local_price, "")
        as_listed = _within(fill.local_price, quote.local, _ROUNDED) or _within(local, quote.unit, _ROUNDED)
        return local if (is_books or isnan(fill.price)) and not as_listed else fill.price
    if isnan(fill.price) or is_books:
        return dealt.unit if is_books or dealt is not quote else nan
    quoted = dealt.value_at(fill.price, fill.cell("currency"))
    if _within(quoted, quote.unit, _FAR):
        return quoted
    # Brokers call pence GBP, and give pounds where a book has pence.
    for code in (code for pair in HUNDREDTHS.items() if quote.currency in pair for code in pair):
        if _within(value := dealt.value_at(fill.price, code), quote.unit, _NEAR):
            return value
    if _within(fill.price, quote.unit, _NEAR):
        message = (
            f"The price of {fill.symbol} is read as the base value of one unit, as the book quotes {quote.local:,.6g}."
        )
        log.warn(message, fill.place, code="fill_unit", symbol=fill.symbol)
        return fill.price
    return quoted


def _within(price: float, other: float, factor: float) -> bool:
    return not other or 1 / factor <= price / other <= factor


def _quote(book: Book, security: int) -> _Quote:
    securities, quotes, at = book.securities, book.securities.quotes, np.array([security])
    multiplier = float(quotes.multiplier[security])
    return _Quote(
        unit=float(securities.unit_value[security]),
        local=float(quotes.local(securities.price[at], at)[0]),
        currency=quotes.market_currency[security],
        rate=float(quotes.market_rate[security]),
        multiplier=multiplier,
        accrued=float(quotes.accrued[security] * quotes.rate[security]) * multiplier,
        base_currency=quotes.base_currency,
    )

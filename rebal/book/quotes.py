"""How each security is quoted, and the dated prices and exchange rates that a book keeps."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rebal.arrays import Dates, Floats, Ints, Texts

# Markets that quote in hundredths of their currency.
HUNDREDTHS = {"GBp": "GBP", "GBX": "GBP", "ZAc": "ZAR", "ILA": "ILS"}


def whole_currency(code: str) -> tuple[str, float]:
    """The currency that is paid, and how much of it one quoted unit is: GBp is ('GBP', 0.01)."""
    return (HUNDREDTHS[code], 0.01) if code in HUNDREDTHS else (code, 1.0)


@dataclass(frozen=True)
class ExchangeRates:
    """The base value of one unit of each currency. The code '' always stands for the base currency."""

    base: str  # '' where the book does not name it
    day: np.datetime64  # the trade date that the book was read for
    currencies: tuple[str, ...]
    dates: Dates  # rising; those of the fx table
    values: Floats  # (1 + dates) x currencies: before the first date, then from each date on; NaN if unknown
    since: Dates  # the same shape: the date of each rate; NaT for one that has none

    def row(self, days: Dates | np.datetime64) -> Ints:
        return np.asarray(np.searchsorted(self.dates, days, side="right"))

    def of(self, codes: Texts, days: Dates | np.datetime64 | None = None) -> Floats:
        """Days x codes, or a rate per code for one day, which is `day` unless it is given. NaN where there is none."""
        (column, part), row = self.columns(codes), self.row(self.day if days is None else days)
        rates: Floats = np.where(column >= 0, self.values[row][..., column] * part, np.nan)
        return rates

    def columns(self, codes: Texts) -> tuple[Ints, Floats]:
        """Each code's column, or -1, and its part of that column's currency."""
        column, part = np.full(len(codes), -1, np.intp), np.ones(len(codes))
        for code in set(codes.tolist()):
            currency, size = whole_currency(code or self.base)
            if currency in self.currencies:
                column[codes == code], part[codes == code] = self.currencies.index(currency), size
        return column, part


@dataclass(frozen=True)
class Quotes:
    """Per security. A unit is worth (price + accrued) x multiplier x rate, unless a market value says otherwise."""

    base_currency: str  # '' where the book does not name it
    ticker: Texts  # as the file wrote it; '' for a line without one
    currency: Texts  # of `Securities.price`, such as 'GBp'; for cash, of the balance
    rate: Floats  # the base value of one unit of `currency`; NaN if unknown
    # The currency that it trades in. It differs from `currency` in a download that has converted its prices.
    market_currency: Texts
    market_rate: Floats
    multiplier: Floats
    accrued: Floats  # on the scale of the price
    dated: Dates = field(compare=False)  # of the price; NaT if no table states it

    @staticmethod
    def plain(symbols: Texts) -> Quotes:
        """Of securities that are worth their price, in one currency."""
        blank, one = np.full(len(symbols), "", dtype=object), np.ones(len(symbols))
        return Quotes("", symbols, blank, one, blank, one, one, 0 * one, np.full(len(symbols), "NaT", "datetime64[D]"))

    def local(self, amounts: Floats, security: Ints) -> Floats:
        """Prices or accrued interest as the security's own market quotes them."""
        same = self.currency[security] == self.market_currency[security]
        return np.where(same, amounts, amounts * self.rate[security] / self.market_rate[security])

    def unit_value_at(self, local_price: Floats, security: Ints) -> Floats:
        """The base value of one unit at a price that its own market quotes."""
        interest = self.accrued[security] * self.rate[security]
        value: Floats = (local_price * self.market_rate[security] + interest) * self.multiplier[security]
        return value


@dataclass(frozen=True)
class MarketData:
    """What it takes to value a book on another day. It is whole: nothing is cut off at `as_of`."""

    rates: ExchangeRates
    dates: Dates  # of the table `prices`, rising; none unless the book is repriced
    prices: Floats  # (1 + dates) x its columns: NaN, and then each one's last price up to each date
    since: Dates  # the same shape: the date of that price
    column: Ints  # per security; -1 for one that the table lacks
    currency: Texts  # per security, the one that its history is in
    # Of each benchmark that has quantities: the units of each security, or the base value where it gives none.
    index_units: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)
    # (model, a model inside it, its share), the innermost first.
    nested: tuple[tuple[str, str, float], ...] = ()

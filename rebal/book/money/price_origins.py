"""Which line gives each security its price, and so its currency, its units and its date."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from rebal.arrays import Ints, Mask, Texts
from rebal.book.money.fx_table import NO_DATE
from rebal.book.money.unit_values import ValuedList
from rebal.book.quotes import ExchangeRates, Quotes
from rebal.book.securities.identifiers import given_texts
from rebal.book.securities.universe import Universe
from rebal.findings import Place


class PriceOrigins:
    """The first line with a price, else the first line. A benchmark describes only what the book's own lists lack."""

    def __init__(self, lists: Sequence[ValuedList], universe: Universe) -> None:
        self.lists, self._universe = lists, universe
        self.security: list[Ints] = [universe.find(valued.lines.keys) for valued in lists]  # -1 for no security
        self.origin, self._line = np.full((2, universe.size), -1, dtype=np.intp)
        own = [n for n, valued in enumerate(lists) if valued.terms.kind != "benchmark"]
        taken = universe.among(np.concatenate([self.security[n] for n in own])) | universe.cash
        counts = [(n in own) | ((security >= 0) & ~taken[security]) for n, security in enumerate(self.security)]
        priced = [(valued.lines.price > 0) & ~valued.terms.priced_elsewhere for valued in lists]
        # What is written last stands.
        for wanted in (counts, list(map(np.logical_and, counts, priced))):
            for n in reversed(range(len(lists))):
                lines = np.flatnonzero(wanted[n])[::-1]
                self.origin[self.security[n][lines]], self._line[self.security[n][lines]] = n, lines

    def gather(self, column: Callable[[ValuedList], np.ndarray], blank: object) -> np.ndarray:
        """A column of the lists, by security."""
        columns = list(map(column, self.lists))
        result = np.full(len(self.origin), blank, dtype=columns[0].dtype)
        for n, cells in enumerate(columns):
            result[self.origin == n] = cells[self._line[self.origin == n]]
        return result

    def describing(self, n: int, securities: Mask) -> Mask:
        """The lines of one list that describe some securities."""
        lines: Mask = (self.security[n] >= 0) & (securities & (self.origin == n))[self.security[n]]
        return lines

    def place(self, security: int) -> Place:
        return self.lists[int(self.origin[security])].lines.table.at(self._line[security], "price")

    def quotes(self, rates: ExchangeRates) -> Quotes:
        universe, gather = self._universe, self.gather
        # The unit value stands in for a price that no table gives, and it is in the base currency.
        quoted = (
            gather(lambda one: one.lines.price > 0, False) | universe.cash | np.isnan(universe.securities.unit_value)
        )
        named = gather(lambda one: one.terms.currency, rates.base)
        currency, rate = np.where(quoted, named, rates.base), np.where(quoted, gather(lambda one: one.rate, 1.0), 1.0)
        market = gather(lambda one: one.terms.market_currency, "")
        market = np.where(market == "", named, market)
        market_rate = rates.of(market)
        same = np.isnan(market_rate) | (market == currency)
        return Quotes(
            base_currency=rates.base,
            ticker=gather(_tickers, ""),
            currency=currency,
            rate=rate,
            market_currency=np.where(same, currency, market),
            market_rate=np.where(same, rate, market_rate),
            multiplier=np.where(quoted, gather(lambda one: one.multiplier, 1.0), 1.0),
            accrued=np.where(quoted, gather(lambda one: one.accrued, 0.0), 0.0),
            dated=np.where(universe.cash, NO_DATE, gather(lambda one: one.terms.dated, NO_DATE)),
        )


def _tickers(valued: ValuedList) -> Texts:
    return np.where(given_texts(valued.lines.table, "symbol") == "", "", valued.lines.tickers)

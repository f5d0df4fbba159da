"""The table `prices` as a source of today's prices, and as a witness against those of the other tables."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from datetime import date

import numpy as np

from rebal.arrays import Dates, Floats, Ints, Mask, Texts
from rebal.book.locate.source_table import SourceTable
from rebal.book.model import Book
from rebal.book.money.conversion import rates_of
from rebal.book.money.fx_table import NO_DATE
from rebal.book.money.line_terms import LineTerms
from rebal.book.money.price_checks import ANOTHER_UNIT, allowed_move, days_between, tell_prices, tell_stale
from rebal.book.quotes import ExchangeRates, MarketData
from rebal.book.readers.risk.history import read_history
from rebal.book.schema.setting_parser import GivenSettings, lay_over
from rebal.book.schema.symbols import look_up
from rebal.book.securities.universe import Universe
from rebal.book.settings import Settings
from rebal.findings import Place
from rebal.tables.finding_log import FindingLog, listing


class PriceHistory:
    def __init__(
        self, source: SourceTable | None, options: GivenSettings, rates: ExchangeRates, day: date, log: FindingLog
    ) -> None:
        self._settings = settings = lay_over(Settings(), options)
        self._rates, self._day, self._log, self._source = rates, day, log, source
        # A history that is only a witness cannot make the book invalid.
        self._history = source.once(read_history, log if settings.reprice else FindingLog()) if source else None
        if settings.reprice and source is None and not len(rates.dates):
            log.error("`reprice` takes prices from a table `prices`, but the book has none.", options["reprice"].place)
        price, dated = self._history.latest(day) if self._history else (np.empty(0), np.empty(0, "datetime64[D]"))
        # The last element answers for column -1.
        self._price, self._dated = np.append(price, np.nan), np.append(dated, NO_DATE)

    def has(self, keys: Texts) -> Mask:
        return self._columns(keys.tolist()) >= 0

    def fill(self, terms: LineTerms) -> Mask:
        """Under `reprice`, gives the last price to lines that lack a price, or a quantity to be valued again by.

        Returns the lines whose market value is not of the day of their price or rate.
        """
        lines = terms.lines
        if not self._settings.reprice:
            return np.zeros(len(lines.keys), dtype=bool)
        last = self._in_quote(self._price[self._columns(lines.keys.tolist())], terms.currency, terms.market_currency)
        filled = ~np.isnan(last) & ~terms.cash & (~(lines.price > 0) | np.isnan(lines.quantity))
        # A member of an index that has not listed yet is worth nothing so far.
        later = self.has(lines.keys) & np.isnan(last) & np.isnan(lines.price) & ~np.isnan(lines.quantity)
        value = np.where(later & np.isnan(lines.value) & (terms.kind == "benchmark"), 0.0, lines.value)
        terms.lines = replace(lines, price=np.where(filled, last, lines.price), value=value)
        loose: Mask = filled | (terms.currency != terms.value_currency)
        return loose

    def market_data(self, universe: Universe) -> MarketData:
        quotes = universe.securities.quotes
        currency, history = self._currency(quotes.currency, quotes.market_currency), self._history
        if history is None or not self._settings.reprice:
            nothing = np.empty((1, 0)), np.empty((1, 0), "datetime64[D]")
            return MarketData(self._rates, np.empty(0, "datetime64[D]"), *nothing, np.full(universe.size, -1), currency)
        assert self._source is not None
        prices, since = self._source.once(_carried_forward, self._log) or ()
        column = np.where(universe.cash, -1, self._columns(universe.keys))
        return MarketData(self._rates, history.dates, prices, since, column, currency)

    def check(self, book: Book, own: Floats, own_dates: Dates, wanted: Mask, place: Callable[[int], Place]) -> None:
        """`own` is each security's price as its table gives it, and `wanted` marks those that are held or on offer."""
        securities, quotes, history = book.securities, book.securities.quotes, self._history
        if history is None:
            return
        symbols, where = securities.symbols, history.place.sheet or history.place.file
        wanted = wanted & (securities.asset_type != "cash")
        column = self._columns(list(map(str.casefold, symbols)))
        last, dated = self._in_quote(self._price[column], quotes.currency, quotes.market_currency), self._dated[column]
        apart = np.abs(np.log(np.where(own > 0, own, np.nan) / last))
        if self._settings.reprice:
            # The table's price is not used, and may be of any day. Only another unit matters.
            suspect = apart > ANOTHER_UNIT
            self._tell_gaps(book, wanted, column >= 0, own_dates)
        else:
            suspect = apart > allowed_move(days_between(np.datetime64(self._day), dated))

        def words(n: int) -> str:
            advice = "Check the unit of each" + (
                "." if self._settings.reprice else ", or set `reprice` to use the last."
            )
            return f"{symbols[n]} is priced at {own[n]:,.6g}, but {where} has {last[n]:,.6g} on {dated[n]}. {advice}"

        tell_prices(suspect & wanted, symbols, place, words, self._log)

    def _tell_gaps(self, book: Book, wanted: Mask, listed: Mask, own_dates: Dates) -> None:
        assert self._history is not None
        symbols, dated, place = book.securities.symbols, book.securities.quotes.dated, self._history.place
        fresh = wanted & listed & ~np.isnat(self._dated[self._columns(list(map(str.casefold, symbols)))])
        tell_stale(
            "prices", dated[fresh], symbols[fresh], self._day, self._settings.max_price_age_days, place, self._log
        )
        limit = self._settings.max_price_age_days
        if limit is not None and (old := fresh & (days_between(np.datetime64(self._day), dated) > limit)).any():
            message = f"The prices of {listing(symbols[old])} are stale: max_price_age_days is {limit}."
            self._log.error(f"{message} Get newer prices, or raise the limit.", place)
        priced = ~np.isnan(book.securities.price)
        if (kept := wanted & ~fresh & priced & (listed | np.isnat(own_dates))).any():
            message = f"There is no price up to {self._day} for {listing(symbols[kept])}, so they are not repriced."
            self._log.warn(f"{message} Check that the prices which their tables give are current.", place, code="stale")
        if (later := wanted & listed & ~priced & (self._price.size > 1)).any():
            message = f"These have no price up to {self._day}, so they are not bought: {listing(symbols[later])}."
            self._log.warn(message, place, code="unpriced")

    def _columns(self, keys: list[str]) -> Ints:
        return look_up(keys, self._history.names.index if self._history else {})

    def _currency(self, quoted: Texts, market: Texts) -> Texts:
        """The currency that each history is in."""
        choice = self._settings.history_currency
        if choice == "base":
            return np.full(len(quoted), self._rates.base, dtype=object)
        return np.where(market == "", quoted, market) if choice == "market" else quoted

    def _in_quote(self, prices: Floats, quoted: Texts, market: Texts) -> Floats:
        own = self._currency(quoted, market)
        rate = rates_of(own, self._rates, self._day) / rates_of(quoted, self._rates, self._day)
        return np.where(own == quoted, prices, prices * rate)


def _carried_forward(source: SourceTable, log: FindingLog) -> tuple[Floats, Dates]:
    """Before the first date and then on each, every column's last price and its date."""
    history = source.once(read_history, log)
    assert history is not None
    values = np.vstack([np.full(len(history.names), np.nan), history.values])
    row = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]), axis=0)
    return np.take_along_axis(values, row, axis=0), np.concatenate([[NO_DATE], history.dates])[row]

"""The table `prices` as a source of today's prices, and as a witness against those of the other tables."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Dates, Floats, Ints, Mask, Texts
from rebal.book.locate.source_table import SourceTable
from rebal.book.model import Book
from rebal.book.money.fx_table import NO_DATE
from rebal.book.money.line_terms import LineTerms
from rebal.book.money.price_checks import SPLIT, AgeCheck, allowed_move, days_between, tell_prices
from rebal.book.money.price_origins import PriceOrigins
from rebal.book.quotes import ExchangeRates, MarketData
from rebal.book.readers.risk.history import read_history
from rebal.book.schema.symbols import look_up
from rebal.book.securities.universe import Universe
from rebal.book.settings import Settings
from rebal.findings import Place
from rebal.tables.finding_log import FindingLog, listing

_ON_NO_DAY = np.log(4)  # a list may be some months older than a short history, but seldom this far from all of it


class PriceHistory:
    def __init__(
        self, source: SourceTable | None, settings: Settings, rates: ExchangeRates, ages: AgeCheck, log: FindingLog
    ) -> None:
        self._source, self._settings, self._rates, self._ages, self._log = source, settings, rates, ages, log
        # A history that is only a witness cannot make the book invalid.
        self._history = source.once(read_history, log if settings.reprice else FindingLog()) if source else None
        price, dated = self._history.latest(ages.day) if self._history else (np.empty(0), np.empty(0, "datetime64[D]"))
        # The last element answers for column -1.
        self._price, self._dated = np.append(price, np.nan), np.append(dated, NO_DATE)

    def fill(self, terms: LineTerms) -> None:
        """Gives the last price to the lines that lack a price, or a quantity to be valued again by."""
        lines, column = terms.lines, self._columns(terms.lines.keys.tolist())
        last = self._in_quote(self._price[column], terms.currency, terms.market_currency)
        # A holding's value and its own price give its quantity.
        uncounted = np.isnan(lines.quantity) & ~(terms.held & ~np.isnan(lines.value))
        filled = ~np.isnan(last) & ~terms.cash & (~(lines.price > 0) | uncounted)
        # A member of an index that has not listed yet is worth nothing so far.
        later = (column >= 0) & np.isnan(last) & np.isnan(lines.price) & ~np.isnan(lines.quantity)
        value = np.where(later & np.isnan(lines.value) & (terms.kind == "benchmark"), 0.0, lines.value)
        terms.lines = replace(lines, price=np.where(filled, last, lines.price), value=value)
        terms.of_other_day = filled | (terms.currency != terms.value_currency)

    def market_data(self, universe: Universe) -> MarketData:
        quotes = universe.securities.quotes
        currency, history = self._currency(quotes.currency, quotes.market_currency), self._history
        if history is None or not self._settings.reprice:
            nothing = np.empty((1, 0)), np.empty((1, 0), "datetime64[D]")
            return MarketData(self._rates, np.empty(0, "datetime64[D]"), *nothing, np.full(universe.size, -1), currency)
        carried = self._source.once(_carried_forward, self._log) if self._source else None
        assert carried is not None
        column = np.where(universe.cash, -1, self._columns(universe.keys))
        return MarketData(self._rates, history.dates, *carried, column, currency)

    def check(self, book: Book, universe: Universe, origins: PriceOrigins) -> None:
        """`universe` has the securities as the lists give them, and `book` has them repriced if that was asked for."""
        if self._history is None:
            return
        symbols, quotes, place = book.securities.symbols, book.securities.quotes, self._history.place
        offered = [(one.value != 0) | (one.buyable if one.offered is None else one.offered) for one in book.accounts]
        wanted, column = np.logical_or.reduce(offered) & ~universe.cash, self._columns(universe.keys)
        own = origins.gather(lambda one: one.terms.written_price, np.nan)
        in_quote = self._in_quote(np.ones(len(own)), quotes.currency, quotes.market_currency)
        last, dated = self._price[column] * in_quote, self._dated[column]
        if self._settings.reprice:
            doubtful = (column >= 0) | np.isnat(universe.securities.quotes.dated)
            self._tell_gaps(book, wanted, dated, doubtful, place)
            self._tell_jumps(symbols, np.where(wanted, column, -1))
            self._tell_uncounted(origins.lists[0].terms)
            # Those that no table prices have been told already.
            if (later := wanted & np.isnan(book.securities.price) & ~np.isnan(own)).any():
                message = (
                    f"These have no price up to {self._ages.day}, so they are not bought: {listing(symbols[later])}."
                )
                self._log.warn(message, place, code="unpriced")
            # The list's price is not used and may be of any day, but it shows the unit that the quantity is in.
            last, dated = self._nearest(own / in_quote, column)
            last, allowed = last * in_quote, np.full(len(own), _ON_NO_DAY)
            advice = "That is its nearest. Check the unit of each, and whether the quantity is from before a split."
        else:
            # Without a price, a share's value and quantity give one.
            plain = origins.gather(lambda one: ~(one.terms.bond | one.terms.option), False)
            own = np.where(np.isnan(own) & plain, book.securities.unit_value / quotes.rate / quotes.multiplier, own)
            allowed = allowed_move(self._ages.ages(dated))
            advice = "Check the unit of each, or set `reprice` to use the last."

        def words(n: int) -> str:
            where = place.sheet or place.file
            return f"{symbols[n]} is priced at {own[n]:,.6g}, but {where} has {last[n]:,.6g} on {dated[n]}. {advice}"

        apart = np.abs(np.log(np.where(own > 0, own, np.nan) / last)) > allowed
        tell_prices(apart & wanted, symbols, origins.place, words, self._log)

    def _nearest(self, price: Floats, column: Ints) -> tuple[Floats, Dates]:
        """Of each column's prices on any date, the one that is nearest to a given one, and its date."""
        assert self._history is not None
        found, dated, values = np.full(len(price), np.nan), np.full(len(price), NO_DATE), self._history.values
        if (given := np.flatnonzero((column >= 0) & (price > 0))).size and len(values):
            row = np.nan_to_num(np.abs(np.log(values[:, column[given]] / price[given])), nan=np.inf).argmin(axis=0)
            found[given], dated[given] = values[row, column[given]], self._history.dates[row]
        return found, dated

    def _tell_jumps(self, symbols: Texts, column: Ints) -> None:
        """Holds each price that is traded at against the one before it."""
        assert self._source is not None and self._history is not None
        carried, place, dates = self._source.once(_carried_forward, self._log), self._history.place, self._history.dates
        assert carried is not None
        used = np.flatnonzero((column >= 0) & ~np.isnat(self._dated[column]))
        last, dated = self._price[column[used]], self._dated[column[used]]
        at = np.searchsorted(dates, dated), column[used]
        before, since = carried[0][at], carried[1][at]
        jumped = np.abs(np.log(last / before)) > np.fmax(allowed_move(days_between(dated, since)), SPLIT)

        def words(n: int) -> str:
            move = f"{symbols[used[n]]} goes from {before[n]:,.6g} on {since[n]} to {last[n]:,.6g} on {dated[n]}"
            return f"{move}, and is traded at that. Check the price, and after a split the quantity."

        tell_prices(jumped, symbols[used], lambda _: place, words, self._log)

    def _tell_uncounted(self, holdings: LineTerms) -> None:
        """A value without a quantity or a price cannot be brought up to date."""
        lines = holdings.lines
        if (kept := holdings.held & ~holdings.cash & np.isnan(lines.quantity) & holdings.of_other_day).any():
            self._ages.tell("values", holdings.dated[kept], lines.symbols[kept], lines.table.place)

    def _tell_gaps(self, book: Book, wanted: Mask, dated: Dates, doubtful: Mask, place: Place) -> None:
        """`doubtful` marks the securities whose own table cannot vouch for their price."""
        symbols, priced, ages = book.securities.symbols, ~np.isnan(book.securities.price), self._ages
        found = wanted & ~np.isnat(dated)
        ages.tell("prices", dated[found], symbols[found], place)
        if ages.limit is not None and (old := found & (ages.ages(dated) > ages.limit)).any():
            message = f"The prices of {listing(symbols[old])} are stale: max_price_age_days is {ages.limit}."
            self._log.error(f"{message} Get newer prices, or raise the limit.", place)
        if (kept := wanted & ~found & priced & doubtful).any():
            message = f"There is no price up to {ages.day} for {listing(symbols[kept])}, so they are not repriced."
            self._log.warn(f"{message} Check that the prices which their tables give are current.", place, code="stale")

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
        rate = self._rates.of(own) / self._rates.of(quoted)
        return np.where(own == quoted, prices, prices * rate)


def _carried_forward(source: SourceTable, log: FindingLog) -> tuple[Floats, Dates]:
    """Before the first date and then on each, every column's last price and its date."""
    history = source.once(read_history, log)
    assert history is not None
    values = np.vstack([np.full(len(history.names), np.nan), history.values])
    row = np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))[:, None]), axis=0)
    return np.take_along_axis(values, row, axis=0), np.concatenate([[NO_DATE], history.dates])[row]

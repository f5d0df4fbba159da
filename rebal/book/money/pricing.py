"""Prices a book's lists in its base currency, and gives the book its quotes.

`Pricing` works in three steps as the book takes shape. It converts the lists. Once they are joined, `quoted` gives each
security its terms. Once there are accounts, `dated` reprices the book and checks the prices that it uses.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from rebal.arrays import Mask, Texts
from rebal.book.locate.source_table import SourceTable
from rebal.book.model import Book, held_or_buyable
from rebal.book.money import price_checks
from rebal.book.money.base_currency import evident_base
from rebal.book.money.conversion import DECLARE, find_rates
from rebal.book.money.fx_table import read_fx
from rebal.book.money.index_units import index_units, nested_models
from rebal.book.money.line_terms import read_terms
from rebal.book.money.newer_lists import take_newer_prices
from rebal.book.money.peer_currencies import name_like_the_held
from rebal.book.money.price_history import PriceHistory
from rebal.book.money.price_origins import PriceOrigins
from rebal.book.money.reprice import repriced
from rebal.book.money.unit_values import value_lists
from rebal.book.quotes import HUNDREDTHS
from rebal.book.schema.currency_codes import code_of, whole_currencies
from rebal.book.schema.setting_parser import GivenSettings, lay_over
from rebal.book.securities.security_list import SecurityList
from rebal.book.securities.universe import Universe
from rebal.book.settings import Settings
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.grid import texts_of


class Pricing:
    def __init__(
        self,
        holdings: SecurityList,
        securities: SecurityList | None,
        benchmarks: Mapping[str, SecurityList],
        sources: Mapping[str, SourceTable],
        options: GivenSettings,
        today: date,
        log: FindingLog,
    ) -> None:
        """Afterwards the attributes `holdings`, `securities` and `benchmarks` are those lists in the base currency."""
        settings = lay_over(Settings(), options)
        self._day, self._log, self._fx = settings.as_of or today, log, sources.get("fx")
        self._ages = price_checks.AgeCheck(self._day, settings.max_price_age_days, log)
        lists = [(sources["holdings"], holdings), *([(sources["securities"], securities)] if securities else [])]
        lists += [(sources[f"benchmark_{name}" if name else "benchmark"], lines) for name, lines in benchmarks.items()]
        every = read_terms(lists, self._day, log)
        from_lists = settings.reprice and "prices" not in sources and take_newer_prices(every, self._day, log)

        fx, base = (self._fx.once(read_fx, log) if self._fx else None) or [], _declared_base(options, log)
        self._declared = bool(base or self._fx)
        base, sized = base or evident_base(every, fx), bool(settings.base_value or "accounts" in sources)
        self._rates = find_rates(
            every, fx, base, self._day, log, declared=self._declared, sized=sized, renewed=from_lists
        )
        local_history = settings.reprice and "prices" in sources and settings.history_currency != "base"
        name_like_the_held(every, self._rates.base, local_history, log)
        self._history = PriceHistory(sources.get("prices"), settings, self._rates, self._ages, log)
        if settings.reprice and "prices" not in sources and not (from_lists or len(self._rates.dates)):
            message = "`reprice` takes prices from a table `prices`, but the book has none."
            log.error(f"{message} Nor do the securities or a benchmark give any.", options["reprice"].place)
        for terms in every if settings.reprice else ():
            self._history.fill(terms)

        self._valued = value_lists(every, self._rates, log)
        for valued in self._valued:
            price_checks.check_signs(valued, log)
        price_checks.check_market_values(self._valued[0], np.ones(len(holdings.keys), dtype=bool), log)
        price_checks.check_held_units(self._valued[0], log)
        converted = iter(valued.lines for valued in self._valued)
        self.holdings, self.securities = next(converted), next(converted) if securities else None
        self.benchmarks = dict(zip(benchmarks, converted, strict=True))

    def quoted(self, universe: Universe) -> Universe:
        self._origins = origins = PriceOrigins(self._valued, universe)
        held = universe.among(origins.security[0][self._valued[0].terms.held])
        barred = origins.gather(lambda one: one.barred, False) & ~held
        quotes, symbols = origins.quotes(self._rates), universe.securities.symbols
        if (lacking := barred & np.isnan(quotes.rate)).any():
            currencies = listing(sorted(set(whole_currencies(quotes.currency[lacking]))))
            message = f"There is no rate for {currencies}, so these are not bought: {listing(symbols[lacking])}."
            advice = "Add it to the table `fx`." if self._declared and self._rates.base else DECLARE
            code = "fx_rate" if self._declared else "unread"
            self._log.warn(f"{message} {advice}", origins.place(int(lacking.argmax())), code=code)
        return replace(universe, securities=replace(universe.securities, quotes=quotes), barred=barred)

    def dated(self, book: Book, universe: Universe, inner: Mapping[str, Texts]) -> Book:
        """`inner` gives, for each line of each benchmark, the class or the other benchmark that it names."""
        data, origins = self._history.market_data(universe), self._origins
        book = replace(book, market_data=data)
        if book.settings.reprice and not self._log.errors:
            units = index_units(self.benchmarks, inner, universe, data.column >= 0)
            data = replace(data, index_units=units, nested=nested_models(self.benchmarks, inner))
            book = repriced(replace(book, market_data=data), self._day)
        used = held_or_buyable(book)
        counts = [origins.describing(n, used) for n in range(len(self._valued))]
        price_checks.check_undeclared(self._valued, counts, self._rates.base, self._log)
        for valued, lines in zip(self._valued, counts, strict=True):
            price_checks.check_pence(valued, lines, self._log)
            if valued.terms.kind != "holdings" and not book.settings.reprice:
                price_checks.check_market_values(valued, lines, self._log)
        self._history.check(book, universe, origins)
        with self._log.catching():
            self._tell_idle_pieces(book, used & ~universe.cash)
        self._check_tables(book, used & ~universe.cash & (data.column < 0))
        self._check_rates(book, used)
        return book

    def _check_tables(self, book: Book, used: Mask) -> None:
        """`used` marks the securities that are held or may be bought at a list's price."""
        origins, symbols, quotes = self._origins, book.securities.symbols, book.securities.quotes
        price = origins.gather(lambda one: one.terms.written_price, np.nan) * quotes.rate
        for n, (valued, security) in enumerate(zip(self._valued, origins.security, strict=True)):
            if (rival := (security >= 0) & (used & (origins.origin != n))[security]).any():
                counting = np.where(rival, price[security], np.nan)
                price_checks.check_other_table(valued, counting, quotes.dated[security], self._log)
            own = used & (origins.origin == n)
            self._ages.tell("prices", quotes.dated[own], symbols[own], valued.lines.table.place)

    def _tell_idle_pieces(self, book: Book, used: Mask) -> None:
        securities, least = book.securities, book.settings.min_piece or 0.0
        own = securities.attributes.numbers("min_piece") if "min_piece" in securities.attributes else np.nan
        idle = used & np.isnan(securities.unit_value) & (np.where(np.isnan(own), least, own) > 0)
        if idle.any():
            message = f"min_piece is a quantity, so it is not applied to {listing(securities.symbols[idle])}."
            self._log.warn(f"{message} Give their prices, and the holdings' quantities or values.", code="unread")

    def _check_rates(self, book: Book, used: Mask) -> None:
        rates, quotes = self._rates, book.securities.quotes
        if self._fx is None:
            return
        named = any(
            valued.terms.named.any() or (valued.terms.value_currency != rates.base).any() for valued in self._valued
        )
        if (
            not named
            and not self._fx.shared
            and np.isnan(self._valued[0].value_ratio).all()
            and len(rates.currencies) > 1
        ):
            message = "These rates are not used, because no table says which prices are in which currency."
            self._log.warn(f"{message} Add a column `currency` beside the prices.", self._fx.place, code="unread")
        else:
            columns = np.unique(rates.columns(np.concatenate([quotes.currency[used], quotes.market_currency[used]]))[0])
            columns = columns[columns >= 0]
            currencies = texts_of(list(rates.currencies))[columns]
            self._ages.tell("rates", rates.since[rates.row(rates.day)][columns], currencies, self._fx.place)


def _declared_base(options: GivenSettings, log: FindingLog) -> str:
    given = options.get("base_currency")
    if given is None or not given.value:
        return ""
    if (base := code_of(given.value)) in HUNDREDTHS or not (len(base) == 3 and base.isalpha()):
        log.error("base_currency is a code of three letters, such as USD or GBP.", given.place)
    return base

"""Prices a book's lists in its base currency, and gives the book its quotes.

read_terms -> evident_base -> find_rates -> value_lists -> (the lists are joined) -> quoted -> dated
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from rebal.arrays import Dates, Floats, Ints, Mask, Texts, totals
from rebal.book.locate.source_table import SourceTable
from rebal.book.model import Book
from rebal.book.money import price_checks
from rebal.book.money.base_currency import evident_base
from rebal.book.money.conversion import DECLARE, find_rates, rates_of
from rebal.book.money.currency_codes import code_of, whole_currencies
from rebal.book.money.fx_table import NO_DATE, read_fx
from rebal.book.money.line_terms import read_terms
from rebal.book.money.price_history import PriceHistory
from rebal.book.money.reprice import repriced
from rebal.book.money.unit_values import value_lists
from rebal.book.quotes import HUNDREDTHS, Quotes
from rebal.book.readers.freshness import price_dates
from rebal.book.schema.ambiguous_headers import has_targets
from rebal.book.schema.setting_parser import GivenSettings, lay_over
from rebal.book.securities.identifiers import given_texts
from rebal.book.securities.security_list import SecurityList, first_known
from rebal.book.securities.universe import Universe
from rebal.book.settings import Settings
from rebal.findings import Place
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
        lists = {"holdings": holdings} | ({"securities": securities} if securities else {})
        lists |= {_table_name(name): lines for name, lines in benchmarks.items()}
        settings = self._settings = lay_over(Settings(), options)
        self._day, self._log = settings.as_of or today, log
        every = read_terms([(sources[name].kind, lines) for name, lines in lists.items()], log)
        fx = (sources["fx"].once(read_fx, log) if "fx" in sources else None) or []
        base = code_of(settings.base_currency or "")
        if base in HUNDREDTHS or (settings.base_currency and not (len(base) == 3 and base.isalpha())):
            log.error("base_currency is a code of three letters, such as USD or GBP.", options["base_currency"].place)
        self._declared = bool(base) or "fx" in sources
        self._rates = find_rates(every, fx, base or evident_base(every, fx), self._declared, self._day, log)
        self._fx = sources.get("fx")
        self._history = PriceHistory(sources.get("prices"), options, self._rates, self._day, log)
        self._dates = [price_dates(sources[name], lines.table, self._day) for name, lines in lists.items()]
        self._written = [terms.lines.price for terms in every]
        loose = [self._history.fill(terms) for terms in every]
        self._valued = value_lists(every, self._rates, self._day, loose, log)
        self._names = list(lists)
        converted = {name: valued.lines for name, valued in zip(lists, self._valued, strict=True)}
        self.holdings, self.securities = converted["holdings"], converted.get("securities")
        self.benchmarks = {name: converted[_table_name(name)] for name in benchmarks}
        for valued in self._valued:
            price_checks.check_signs(valued, log)
        price_checks.check_market_values(self._valued[0], loose[0], log)
        price_checks.check_held_units(self._valued[0], log)

    def quoted(self, universe: Universe) -> Universe:
        """With each security's terms, from the line that gives it its price."""
        securities, base = universe.securities, self._rates.base
        self._security = [universe.find(valued.lines.keys) for valued in self._valued]
        self._origin, self._line = self._origins(universe)

        def of(columns: list[np.ndarray], blank: object) -> np.ndarray:
            result = np.full(universe.size, blank, dtype=columns[0].dtype)
            for number, column in enumerate(columns):
                result[self._origin == number] = column[self._line[self._origin == number]]
            return result

        valued, priced = self._valued, of([one.lines.price > 0 for one in self._valued], False)
        # The unit value stands in for a price that no table gives, and it is in the base currency.
        as_quoted = priced | universe.cash | np.isnan(securities.unit_value)
        own_currency = of([one.terms.currency for one in valued], base)
        currency, market = (
            np.where(as_quoted, own_currency, base),
            of([one.terms.market_currency for one in valued], ""),
        )
        market = np.where(market == "", own_currency, market)
        rate, market_rate = np.where(as_quoted, of([one.rate for one in valued], 1.0), 1.0), self._rate(market)
        unknown = np.isnan(market_rate) | (market == currency)
        quotes = Quotes(
            base,
            of([_tickers(one.lines) for one in valued], ""),
            currency,
            rate,
            np.where(unknown, currency, market),
            np.where(unknown, rate, market_rate),
            np.where(as_quoted, of([one.multiplier for one in valued], 1.0), 1.0),
            np.where(as_quoted, of([one.accrued for one in valued], 0.0), 0.0),
            np.where(universe.cash, NO_DATE, of(self._dates, NO_DATE)),
        )
        self._own_price = np.where(universe.cash, np.nan, of(self._written, np.nan))
        barred = of([one.barred for one in valued], False) & ~universe.among(self._security[0][valued[0].terms.held])
        return replace(universe, securities=replace(securities, quotes=quotes), barred=barred)

    def dated(self, book: Book, universe: Universe, inner: Mapping[str, Texts]) -> Book:
        """The book at the prices of its day, which are checked. `inner` gives the models inside each model."""
        data = self._history.market_data(universe)
        wanted = np.logical_or.reduce([(one.value != 0) | _offered(one.offered, one.buyable) for one in book.accounts])
        if self._settings.reprice:
            units = {name: self._index_units(name, universe) for name in book.benchmarks if not inner[name].any()}
            data = replace(
                data, index_units={name: one for name, one in units.items() if one}, nested=self._nested(inner)
            )
        book = replace(book, market_data=data)
        if self._settings.reprice and not self._log.errors:
            book = repriced(book, self._day)
        used = np.logical_or.reduce([(one.value != 0) | one.buyable for one in book.accounts])
        self._tell_no_rate(universe, universe.barred)
        counts = [used[security] & (self._origin[security] == n) for n, security in enumerate(self._security)]
        price_checks.check_undeclared(self._valued, counts, self._rates.base, self._log)
        self._history.check(book, self._own_price, universe.securities.quotes.dated, wanted, self._place)
        self._check_tables(book, used & ~universe.cash, data.column >= 0)
        self._check_rate_dates(book, used)
        return book

    def _origins(self, universe: Universe) -> tuple[Ints, Ints]:
        """For each security, the list and the line that describe it: the first with a price, else the first."""
        origin, line = np.full((2, universe.size), -1, dtype=np.intp)
        own = np.zeros(universe.size, dtype=bool)
        options = []
        for number, (valued, security) in enumerate(zip(self._valued, self._security, strict=True)):
            is_own = valued.terms.kind != "benchmark"
            lines = np.flatnonzero(
                np.full(len(security), is_own) | ((security >= 0) & ~own[security] & ~universe.cash[security])
            )
            own[security[lines]] |= is_own
            priced = (valued.lines.price > 0) & ~valued.terms.priced_elsewhere
            options.append((number, lines, lines[priced[lines]]))
        for choice in (1, 2):
            for option in reversed(options):
                number, lines = option[0], np.asarray(option[choice])[::-1]
                origin[self._security[number][lines]], line[self._security[number][lines]] = number, lines
        return origin, line

    def _rate(self, codes: Texts) -> Floats:
        return rates_of(codes, self._rates, self._day)

    def _place(self, security: int) -> Place:
        return self._valued[self._origin[security]].lines.table.at(self._line[security], "price")

    def _index_units(self, name: str, universe: Universe) -> tuple[Floats, Floats] | None:
        number = self._names.index(_table_name(name))
        lines, security = self._valued[number].lines, self._security[number]
        if np.isnan(lines.quantity).all() or has_targets(lines.table):
            return None
        cash = (lines.asset_type == "cash") | (security < 0)
        security = np.where(cash, universe.own_cash, security)
        value = np.nan_to_num(first_known(lines.value, lines.quantity * np.where(cash, 1.0, lines.unit_value)))
        counted = ~cash & ~np.isnan(lines.quantity) & (self._history.has(lines.keys) | (self._valued[number].rate != 1))
        counted &= self._history.has(lines.keys) | ~np.isnan(universe.securities.unit_value[security])
        inside = lines.asset_type != "future"
        units, fixed = np.where(counted & inside, lines.quantity, 0.0), np.where(~counted & inside, value, 0.0)
        return totals(security, units, universe.size), totals(security, fixed, universe.size)

    def _nested(self, inner: Mapping[str, Texts]) -> tuple[tuple[str, str, float], ...]:
        def depth(name: str, above: tuple[str, ...] = ()) -> int:
            return 1 + max(
                (depth(one, (*above, name)) for one in inner.keys() & set(inner[name]) - {"", *above}), default=0
            )

        nested = []
        for name in sorted((name for name in inner if inner[name].any()), key=depth):
            lines = self.benchmarks[name]
            size = np.nan_to_num(first_known(lines.value, lines.weight))
            nested += [
                (name, part, size[n] / size.sum()) for n, part in enumerate(inner[name]) if part and part in inner
            ]
        return tuple(nested)

    def _tell_no_rate(self, universe: Universe, barred: Mask) -> None:
        quotes, symbols = universe.securities.quotes, universe.securities.symbols
        if (lacking := barred & np.isnan(quotes.rate)).any():
            currencies = listing(sorted(set(whole_currencies(quotes.currency[lacking]))))
            message = f"There is no rate for {currencies}, so these are not bought: {listing(symbols[lacking])}."
            advice = "Add it to the table `fx`." if self._declared and self._rates.base else DECLARE
            code = "fx_rate" if self._declared else "unread"
            self._log.warn(f"{message} {advice}", self._place(int(lacking.argmax())), code=code)

    def _check_tables(self, book: Book, used: Mask, in_history: Mask) -> None:
        securities, quotes = book.securities, book.securities.quotes
        own = used & ~in_history
        for number, (valued, security) in enumerate(zip(self._valued, self._security, strict=True)):
            rival = (security >= 0) & own[security] & (self._origin[security] != number)
            if rival.any():
                price = np.where(rival, (self._own_price * quotes.rate)[security], np.nan)
                price_checks.check_other_table(valued, price, quotes.dated[security], self._dates[number], self._log)
            these, place = own & (self._origin == number), valued.lines.table.place
            price_checks.tell_stale(
                "prices",
                quotes.dated[these],
                securities.symbols[these],
                self._day,
                self._settings.max_price_age_days,
                place,
                self._log,
            )

    def _check_rate_dates(self, book: Book, used: Mask) -> None:
        rates, quotes = self._rates, book.securities.quotes
        if self._fx is not None:
            columns = np.unique(rates.columns(np.concatenate([quotes.currency[used], quotes.market_currency[used]]))[0])
            columns = columns[columns >= 0]
            dated: Dates = rates.since[rates.row(np.datetime64(self._day))][columns]
            price_checks.tell_stale(
                "rates",
                dated,
                texts_of(list(rates.currencies))[columns],
                self._day,
                self._settings.max_price_age_days,
                self._fx.place,
                self._log,
            )


def _table_name(benchmark: str) -> str:
    return f"benchmark_{benchmark}" if benchmark else "benchmark"


def _offered(offered: Mask | None, buyable: Mask) -> Mask:
    return buyable if offered is None else offered


def _tickers(lines: SecurityList) -> Texts:
    return np.where(given_texts(lines.table, "symbol") == "", "", lines.tickers)

"""A book as the days pass: its prices, benchmarks, alphas and risk follow the date, and its accounts carry on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np

from rebal.arrays import Dates, Floats
from rebal.backtesting.listings import Listings
from rebal.backtesting.replayed_lots import carried_over, opening_lots
from rebal.book.load.build import Tables, build
from rebal.book.locate.source_table import SourceTable
from rebal.book.model import Account, Book, Rule
from rebal.book.money.reprice import quotes_on, repriced
from rebal.book.readers.dated_tables import editions, with_alphas
from rebal.book.readers.risk.align import model_parts, with_risk_models
from rebal.book.readers.risk.missing_risk import held_in
from rebal.book.readers.tax_lots import AFTER_AS_OF
from rebal.book.schema.setting_parser import GivenSetting, lay_over
from rebal.book.settings import Settings
from rebal.book.write.post_trade_holdings import holdings_after
from rebal.findings import BookError, Finding, Place
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.grid import sheet_grid
from rebal.tables.headers import Reading

# The age of a file says nothing of the dates that are replayed.
_BACKTEST_SETTINGS: Mapping[str, object] = {"reprice": True, "max_price_age_days": None, "max_model_age_days": None}
NOTIONAL = 1_000_000.0  # what a book of weights starts with


def with_settings(tables: Tables, settings: Mapping[str, Any]) -> Tables:
    """As if they had been given with --set."""
    given = {name: GivenSetting(value, Place("the backtest"), forced=True) for name, value in settings.items()}
    return replace(tables, options=tables.options | given)


def built(tables: Tables, day: date) -> Book:
    """The book that `run` would read on this day. Its benchmarks are whole, whatever `missing_risk` drops."""
    log, dropping = FindingLog(), lay_over(Settings(), tables.options).missing_risk == "drop"
    settings = {**_BACKTEST_SETTINGS, "as_of": day, "costs_from_cash": True} | (
        {"missing_risk": None} if dropping else {}
    )
    book = build(with_settings(tables, settings), log)
    log.errors = [error for error in log.errors if error.code != AFTER_AS_OF]  # see `opening_lots`
    log.raise_errors()
    assert book is not None
    book = replace(book, tables=replace(tables, account_count=len(book.accounts)))
    return replace(book, settings=replace(book.settings, missing_risk="drop")) if dropping else book


def edition_dates(tables: Tables) -> list[list[date]]:
    """For each benchmark that has several dates, those dates."""
    found = (source.once(editions, FindingLog()) for source in tables.of_kind("benchmark").values())
    return [list(known) for known in found if known]


@dataclass
class MovingBook:
    """`book` stands at the last day that it was moved to. It has no risk models until it is `prepared`."""

    tables: Tables
    book: Book
    changed_rules: Mapping[str, Rule]  # by id
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._parts = model_parts(self.tables.entries, FindingLog())
        self._editions = sorted({day for dates in edition_dates(self.tables) for day in dates})
        self._estimated = any(parts.history or parts.factor_returns for parts in self._parts.values())
        self.book = self._as_varied(self.book)

    @staticmethod
    def opened(tables: Tables, day: date, changed_rules: Mapping[str, Rule]) -> MovingBook:
        book, notes = built(tables, day), []
        if not book.in_currency:
            settings = {"base_value": NOTIONAL} | ({} if "lot_size" in tables.options else {"lot_size": 0.0})
            tables = with_settings(tables, settings)
            book = built(tables, day)
            book = with_own_settings(book, [{"base_value": None}] * len(book.accounts))
            book = replace(book, settings=replace(book.settings, base_value=None))
            notes.append(f"The holdings are only weights, so each account starts with {NOTIONAL:,.0f}.")
        elif any(account.settings.base_value for account in book.accounts):
            notes.append("base_value is set, so weights are shares of that amount on every date, whatever the value.")
        if (early := held_in(book) & Listings.on(book, day).unlisted).any():
            names = listing(book.securities.symbols[early])
            raise BookError([Finding(f"There is no price up to {day} for {names}, which the book holds. Start later.")])
        return MovingBook(tables, opening_lots(book, day), changed_rules, notes)

    def move_to(self, day: date, log: FindingLog) -> None:
        """Gains and losses on futures are settled in cash on the way."""
        before = self.book
        book = repriced(before, day)
        if (future := book.securities.asset_type == "future").any():
            margins = (
                (new.value - old.value)[future].sum() for new, old in zip(book.accounts, before.accounts, strict=True)
            )
            book = replace(book, accounts=tuple(map(_paid_in, [book] * len(book.accounts), book.accounts, margins)))
        assert before.settings.as_of is not None
        if any(before.settings.as_of < edition <= day for edition in self._editions):
            book = self._as_varied(carried_over(book, built(self._with_holdings(book), day)))
            log.warnings += (warning for warning in book.warnings if warning.code != "no_lots")
        self.book = with_alphas(book, self.tables.entries.get("alphas"), day, log)

    def prepared(self, listings: Listings, log: FindingLog) -> Book:
        """The book to be run. Raises `BookError` if risk cannot be estimated yet."""
        book = listings.laid_over(replace(self.book, warnings=()))
        if self._estimated or book.settings.missing_risk != "error":
            book = with_risk_models(book, self._parts, log, proxy_new_listings=True)
            log.raise_errors()
        return book

    def take_accounts(self, booked: Book) -> None:
        self.book = replace(self.book, accounts=booked.accounts, settings=booked.settings)

    def growth(self, days: Dates) -> Floats:
        """Days x securities: what a value of 1 on the first of these days is worth on each."""
        book, data = self.book, self.book.market_data
        assert data is not None
        rates = data.rates.of(book.securities.quotes.currency, days)
        worth = np.where(book.securities.asset_type == "cash", rates, quotes_on(book, days)[1])
        growth: Floats = np.divide(worth, worth[0], out=np.ones(worth.shape), where=worth[0] > 0)
        return np.where(np.isnan(growth), 1.0, growth)

    def _as_varied(self, book: Book) -> Book:
        return replace(book, rules=tuple(self.changed_rules.get(rule.id, rule) for rule in book.rules))

    def _with_holdings(self, book: Book) -> Tables:
        """The tables with the holdings that `apply` would write. Lots are carried over as they are."""
        rows = [["" if cell is None else cell for cell in row] for row in holdings_after(book)]
        old = self.tables.entries["holdings"]
        grid = sheet_grid(old.place, rows, (), ())
        source = SourceTable(old.name, old.kind, old.suffix, old.path, old.checksum, old.modified, grid, Reading())
        entries = {name: one for name, one in self.tables.entries.items() if name not in ("lots", "recent_sales")}
        return with_settings(replace(self.tables, entries=entries | {"holdings": source}), {"cash_flow": None})


def with_own_settings(book: Book, changes: list[dict[str, Any]]) -> Book:
    """`changes` has the settings of each account in turn."""
    accounts = zip(book.accounts, changes, strict=True)
    return replace(book, accounts=tuple(replace(one, settings=replace(one.settings, **own)) for one, own in accounts))


def _paid_in(book: Book, account: Account, amount: float) -> Account:
    """Into the largest cash line."""
    value, cash = account.value.copy(), book.securities.asset_type == "cash"
    lines = np.flatnonzero(cash)
    value[lines[np.argmax(value[lines] + account.buyable[lines])]] += amount
    return replace(account, value=value, quantity=np.where(cash, value, account.quantity))

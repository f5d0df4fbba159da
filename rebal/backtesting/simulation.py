"""Steps one book through a timeline."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date

import numpy as np

from rebal.arrays import Dates, Floats
from rebal.backtesting.listings import Listings
from rebal.backtesting.moving_book import MovingBook, edition_dates, with_own_settings
from rebal.backtesting.timeline import Timeline
from rebal.backtesting.trading_day import Trader, TradingDay, close_out, hold, target_weights
from rebal.book.fills.trade_settings import first_flow, without_first_flow
from rebal.book.load.build import Tables
from rebal.book.model import Rule
from rebal.book.readers.dated_tables import read_cash_flows
from rebal.book.readers.risk.missing_risk import held_in
from rebal.engine.commands.validate import stop_if_misread, stop_if_strict
from rebal.engine.diagnose.phrases import rule_in_words
from rebal.findings import BookError, Finding, counted
from rebal.resolve.limit import TOTAL
from rebal.resolve.plan import Resolved, resolve
from rebal.stages import stage
from rebal.tables.finding_log import FindingLog, listing

# A held price that moves this far from one date to the next was probably split: see `Simulation._tell_prices`.
_SPLIT = 1.9


@dataclass
class Trajectory:
    """All that happened in one backtest. The arrays have an element per date."""

    dates: Dates
    value: Floats  # after the date's trades and cash flows
    cash_flow: Floats
    benchmark_growth: Floats  # since the date before; NaN without a benchmark
    days: dict[int, TradingDay] = field(default_factory=dict)  # by the date's place
    warnings: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    rows: dict[str, str] = field(default_factory=dict)  # each enabled row in words, by its id
    risk_models: dict[str, str] = field(default_factory=dict)  # how each was made on the last date


class Simulation:
    def __init__(self, tables: Tables, timeline: Timeline, changed_rules: Mapping[str, Rule], *, strict: bool) -> None:
        """Raises `BookError` if the book cannot be read on the first date."""
        dates = timeline.dates
        self._moving = MovingBook.opened(tables, dates[0].item(), changed_rules)
        self._strict, self._trading, self._trader = strict, timeline.trading, Trader()
        self._path = Trajectory(dates, np.zeros(len(dates)), np.zeros(len(dates)), np.full(len(dates), np.nan))
        self._first_warnings: dict[tuple[str, str], Finding] = {}
        self._times_warned: Counter[tuple[str, str]] = Counter()
        self._unpriced: set[str] = set()
        self._jumps: list[str] = []
        self._delisted: dict[str, date] = {}  # of what was held, and the date on which it was turned into cash
        self._flows = self._cash_flows(tables)
        self._path.cash_flow[:] = self._flows.sum(axis=1)
        self._invested = 0  # the cash flows of the dates before this one are in the holdings
        changes = np.searchsorted(dates, np.array([day for days in edition_dates(tables) for day in days], dates.dtype))
        self._stops = np.union1d(np.flatnonzero(self._trading), changes[changes < len(dates)]).tolist()

    def run(self, tell: Callable[[int, int, date], None]) -> Trajectory:
        """`tell` is given how many steps are done, how many there are, and the date of the next."""
        path, opening = self._path, self._moving.book
        path.rows = {rule.id: "" for rule in opening.rules if rule.enabled}
        for done, (place, following) in enumerate(zip(self._stops, [*self._stops[1:], len(path.dates)], strict=True)):
            day = path.dates[place].item()
            tell(done, len(self._stops), day)
            with stage(str(day)) as running:
                target = self._step(place, day, opening.warnings if not done else ())
                running.gain = path.days[place].status
            self._value(place, following, target)
        if all(day.errors or not day.status for day in path.days.values()):
            raise BookError(path.days[self._stops[-1]].errors)
        path.notes += self._moving.notes
        path.warnings += [*self._dated_warnings(), *self._price_warnings()]
        return path

    def _cash_flows(self, tables: Tables) -> Floats:
        """Dates x accounts. A flow falls on the first date that is not before it. `cash_flow` is the first date's."""
        book, dates, log = self._moving.book, self._path.dates, FindingLog()
        given = read_cash_flows(tables.entries.get("cash_flows"), book, log)
        log.raise_errors()
        flows, inside = (
            np.zeros((len(dates), len(book.accounts))),
            (given.dates >= dates[0]) & (given.dates <= dates[-1]),
        )
        np.add.at(flows, (np.searchsorted(dates, given.dates[inside]), given.account[inside]), given.amount[inside])
        if early := int((given.dates < dates[0]).sum()):
            self._path.notes.append(f"{counted(early, 'cash flow')} before {dates[0]} must be in the holdings already.")
        self._path.warnings += log.warnings
        flows[0] += [first_flow(account.settings) for account in book.accounts]
        accounts = tuple(replace(one, settings=without_first_flow(one.settings)) for one in book.accounts)
        self._moving.book = replace(book, accounts=accounts)
        return flows

    def _step(self, place: int, day: date, warnings: tuple[Finding, ...]) -> Floats | None:
        """Moves the book to this date, and trades if it is one to trade on. Gives the benchmark's weights."""
        moving, log, record = self._moving, FindingLog(warnings=list(warnings)), TradingDay()
        self._path.days[place] = record
        moving.move_to(day, log)
        listings = Listings.on(moving.book, day)
        if (gone := listings.delisted & held_in(moving.book)).any():
            moving.take_accounts(close_out(moving.book, gone, record))
            self._delisted |= dict.fromkeys(moving.book.securities.symbols[gone], day)
        waiting = self._flows[self._invested : place + 1].sum(axis=0)
        try:
            book = moving.prepared(listings, log)
            book = (
                with_own_settings(book, [{"cash_flow": flow} for flow in waiting.tolist()]) if waiting.any() else book
            )
            resolved = resolve(replace(book, warnings=tuple(log.warnings)))
        except BookError as error:
            if self._trading[place]:
                record.status, record.note, record.errors = "invalid", str(error.findings[0]), error.findings
            self._note_warnings(log.warnings, day)
            return self._target_of_invalid(listings)
        stop_if_misread(resolved)
        self._describe_rows(resolved)
        if not self._trading[place]:
            hold(resolved, record)
        elif booked := self._trader.trade(resolved, record):
            moving.take_accounts(booked)
            self._invested = place + 1
        stop_if_strict(resolved, self._strict)
        self._note_warnings(resolved.warnings, day)
        self._path.risk_models = {name: model.origin for name, model in book.risk_models.items()}
        return target_weights(resolved)

    def _describe_rows(self, resolved: Resolved) -> None:
        for limit in (limit for plan in resolved.plans for limit in plan.limits):
            if not self._path.rows.get(limit.rule.id):
                self._path.rows[limit.rule.id] = rule_in_words(limit.rule, limit.measure.unit, limit.level != TOTAL)

    def _target_of_invalid(self, listings: Listings) -> Floats | None:
        """The benchmark goes on, even where the rows or the objective cannot be run."""
        try:
            resolved: Resolved = resolve(replace(listings.laid_over(self._moving.book), rules=()), None)
        except BookError:
            return None
        return target_weights(resolved)

    def _value(self, place: int, following: int, target: Floats | None) -> None:
        """From this date up to the next stop, the portfolio and the benchmark are left to drift."""
        path, book = self._path, self._moving.book
        growth = self._moving.growth(path.dates[place : following + 1])
        held = np.sum([account.value for account in book.accounts], axis=0)
        # A future is worth nothing in itself, but its gains and losses count.
        worth = growth @ held - held[book.securities.asset_type == "future"].sum()
        waiting = np.cumsum(path.cash_flow[self._invested : following])
        path.value[place:following] = worth[: following - place]
        path.value[max(place, self._invested) : following] += waiting[max(place - self._invested, 0) :]
        if target is not None:
            index = 1 + (growth - 1) @ target
            path.benchmark_growth[place + 1 : following + 1] = index[1:] / index[:-1]
        self._tell_prices(place, growth, (held != 0) if target is None else (held != 0) | (target != 0))

    def _tell_prices(self, place: int, growth: Floats, counts: np.ndarray) -> None:
        """A split that the prices are not adjusted for passes for a real gain or loss."""
        book, dates = self._moving.book, self._path.dates[place : place + len(growth)]
        assert book.market_data is not None
        counts = counts & (book.securities.asset_type != "cash")
        self._unpriced.update(book.securities.symbols[counts & (book.market_data.column < 0)])
        moves = growth[1:] / growth[:-1]
        odd = ((moves > _SPLIT) | (moves < 1 / _SPLIT)) & counts & (np.diff(dates).astype(int) <= 10)[:, None]
        for row, security in np.argwhere(odd).tolist():
            self._jumps.append(
                f"{book.securities.symbols[security]} {moves[row, security] - 1:+.0%} on {dates[row + 1]}"
            )

    def _price_warnings(self) -> Iterable[Finding]:
        if self._unpriced:
            message = "The table `prices` lacks these, so their value never moves"
            yield Finding(f"{message}: {listing(sorted(self._unpriced))}.", code="price")
        if self._delisted:
            names = listing(f"{symbol} on {day}" for symbol, day in self._delisted.items())
            message = f"These had no price for four weeks, so they were turned into cash at their last: {names}."
            yield Finding(f"{message} If one failed, end its prices with what its holders got.", code="delisted")
        if self._jumps:
            message = f"These jumps count as real gains and losses: {listing(self._jumps)}."
            yield Finding(f"{message} If they are splits, use adjusted prices.", code="price")

    def _note_warnings(self, warnings: Iterable[Finding], day: date) -> None:
        """A warning comes back on date after date in slightly other words. It is kept as it was first given."""
        found: dict[tuple[str, str], list[Finding]] = {}
        for warning in warnings:
            found.setdefault((warning.code, f"{warning.symbol} {warning.place}"), []).append(warning)
        for (code, subject), alike in found.items():
            for number, warning in enumerate(dict.fromkeys(alike)):
                key = code, f"{subject} {number}"
                self._first_warnings.setdefault(key, replace(warning, message=f"{warning.message} (On {day}"))
                self._times_warned[key] += 1

    def _dated_warnings(self) -> Iterable[Finding]:
        for key, warning in self._first_warnings.items():
            later = self._times_warned[key] - 1
            more = f", and likewise on {counted(later, 'later date')}" if later else ""
            yield replace(warning, message=f"{warning.message}{more}.)")

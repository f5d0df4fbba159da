"""One date of a backtest: the run, and the booking of its list."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rebal.arrays import Floats, Mask
from rebal.audit.plan_audit import Audit
from rebal.audit.post_trade import amounts
from rebal.book.model import Book, TradeList
from rebal.engine.audited_result import AuditedResult, audit_holdings, left_alone, solve_and_audit
from rebal.engine.booking import Booking, Payments, book_trades
from rebal.engine.diagnose.iis import conflicts_of
from rebal.engine.diagnose.phrases import rows_named
from rebal.engine.diagnose.shadow_prices import shadow_prices
from rebal.engine.optimize.plan_solution import options_of
from rebal.engine.results.figures import Figures, figures_of
from rebal.engine.results.trades_positions import traded
from rebal.findings import BookError, Finding
from rebal.measures.costs import costs_of
from rebal.outcome import SEVERITY
from rebal.portfolio.market import Refusal
from rebal.problem.solution import WarmStart
from rebal.resolve.plan import Resolved, resolve
from rebal.tax.accounting.ledger import Ledger

# How a row fared on a date. `slack` is a target missed, and `blocked` a part in the conflict that left no list.
ROW_EVENTS = ("binding", "slack", "relaxed", "breached", "blocked")
TRADE_COLUMNS = ("account", "symbol", "side", "quantity", "price", "value", "cost", "gain", "note")


@dataclass
class TradingDay:
    """What happened on one date. Amounts are in currency."""

    status: str = ""  # blank on a date that only changes the benchmark
    note: str = ""  # why there is no list
    objective: str = ""
    turnover: float = 0.0
    cost: float = 0.0
    tax: float = 0.0
    gains: float = 0.0
    harvested: float = 0.0
    figures: Figures = field(default_factory=dict)  # of the portfolio that is held from this date on, as a run has them
    row_events: set[tuple[str, str]] = field(default_factory=set)  # (row id, one of ROW_EVENTS)
    trades: list[dict[str, Any]] = field(default_factory=list)  # blocks of TRADE_COLUMNS
    errors: tuple[Finding, ...] = ()

    def record(self, booking: Booking, note: str = "") -> None:
        book, gain = booking.book, self._record_tax(booking.ledger, booking.book)
        self.cost += booking.cost
        for view, orders in booking.orders.items():
            amount = amounts(view, orders) * ~view.market.cash
            security = np.r_[np.flatnonzero(amount < 0), np.flatnonzero(amount > 0)]
            if len(security):
                cost = costs_of(booking.weights[view])[security] * view.base * bool(booking.cost)
                side = np.array(["sell", "buy"], object)[(amount[security] > 0).astype(int)]
                sizes = (
                    np.abs(orders.quantity[security]),
                    book.securities.unit_value[security],
                    np.abs(amount[security]),
                )
                columns = (
                    view.name,
                    book.securities.symbols[security],
                    side,
                    *sizes,
                    cost,
                    gain[view.account, security],
                    note,
                )
                self.trades.append(dict(zip(TRADE_COLUMNS, columns, strict=True)))

    def _record_tax(self, ledger: Ledger | None, book: Book) -> Floats:
        """Gives the gain that counts for tax, by account and security."""
        gain = np.full((len(book.accounts), len(book.securities.symbols)), np.nan if ledger is None else 0.0)
        if ledger is not None:
            lots, positions = ledger.inventory.lots, ledger.inventory.positions
            counted = lots.gain * (ledger.sold - ledger.deferred) * lots.taxed
            np.add.at(gain, (positions.account[lots.position], positions.security[lots.position]), counted)
            self.tax += sum(ledger.tax_caused.values())
            self.gains += float(counted.clip(0).sum())
            self.harvested -= float(counted.clip(None, 0).sum())
        return gain


class Trader:
    """Runs one book on date after date. Each solve starts from the one before."""

    def __init__(self) -> None:
        self._warm: dict[int, WarmStart | None] = {}

    def trade(self, resolved: Resolved, day: TradingDay) -> Book | None:
        """The book after its list, or None if there is no list."""
        results = [left_alone(plan) or self._solved(resolved, place) for place, plan in enumerate(resolved.plans)]
        day.status = min((result.status for result in results), key=SEVERITY.index, default="optimal")
        day.objective = ", ".join(dict.fromkeys(result.plan.objective.name for result in results))
        if failures := [result for result in results if not result.has_trades]:
            day.note = " ".join(dict.fromkeys(_why_no_list(result, day) for result in failures))
            hold(resolved, day)
            return None
        audits = [result.audit for result in results]
        day.figures = _figures(audits)
        day.turnover = day.figures.get("turnover") or 0.0
        day.row_events.update(*map(_row_events, results))
        booking = book_trades(resolved, _trade_list(audits))
        day.record(booking)
        return booking.book

    def _solved(self, resolved: Resolved, place: int) -> AuditedResult:
        result = solve_and_audit(resolved.plans[place], warm=self._warm.get(place), explain=False)
        warm = result.solved.solution.warm if result.solved else None
        self._warm[place] = None if warm is None else replace(warm, is_of_earlier_date=True)
        return result


def hold(resolved: Resolved, day: TradingDay) -> None:
    """Records the figures of the holdings as they stand."""
    day.figures = _figures([audit_holdings(plan) for plan in resolved.plans])


def close_out(book: Book, delisted: Mask, day: TradingDay) -> Book:
    """What is delisted turns into cash at its last price, at no cost and whatever the rows say."""
    quantity = np.array([np.nan_to_num(account.quantity) * delisted for account in book.accounts])
    account, security = np.nonzero(quantity)
    units = -quantity[account, security]
    trades = TradeList(account, security, units, units * book.securities.unit_value[security])
    payments = Payments(np.full(len(units), np.nan), np.zeros(len(units)))
    booking = book_trades(resolve(replace(book, rules=()), None), trades, payments)
    day.record(booking, "delisted")
    return booking.book


def target_weights(resolved: Resolved) -> Floats | None:
    """The benchmark of all the accounts together; None unless each of them has one."""
    views = [periods[0] for plan in resolved.plans for periods in plan.unit.judged]
    with suppress(Refusal, BookError):
        own = [view.benchmark * view.base for view in views if view.benchmark is not None]
        if own and len(own) == len(views):
            weights: Floats = np.sum(own, axis=0) / sum(view.base for view in views)
            return weights
    return None


def _row_events(result: AuditedResult) -> Iterator[tuple[str, str]]:
    """As in `compliance.csv`, a row that binds before rounding to whole lots is binding."""
    audit, solved = result.audit, result.solved
    yield from ((row, event) for event in ("binding", "relaxed", "breached") for row in audit.ids(event))
    for limit in audit.limits("slack"):
        yield limit.rule.id, "binding" if limit in result.rounded_off else "slack"
    if solved is not None and solved.solution.fractional is not None:
        prices = shadow_prices(solved)
        for row in audit.rows:
            if ((prices.get(row.limit, 0.0) != 0) & (row.status == "ok")).any():
                yield row.limit.rule.id, "binding"


def _why_no_list(result: AuditedResult, day: TradingDay) -> str:
    if result.status != "infeasible":
        return result.said
    conflict = next(conflicts_of(result.plan, options_of(result.plan.unit.pooled[0].settings)), None)
    if conflict is None or not conflict.ids:
        return result.said
    day.row_events |= {(row, "blocked") for row in conflict.ids}
    return f"No portfolio meets {rows_named(conflict.ids)}."


def _figures(audits: Sequence[Audit]) -> Figures:
    accounts = [(audit, view) for audit in audits for view in audit.plan.unit.first]
    return figures_of(accounts) if accounts else {}


def _trade_list(audits: Iterable[Audit]) -> TradeList:
    """What `trades.csv` and `lot_sales.csv` would hold."""
    blocks = [(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0), np.empty(0))]
    lots: dict[tuple[int, int, str], float] = {}
    for audit in audits:
        for view in audit.plan.unit.first:
            security, orders = traded(audit, view), audit.orders[view]
            account = np.full(len(security), view.account)
            blocks.append((account, security, orders.quantity[security], amounts(view, orders)[security]))
        if (ledger := audit.weights[audit.plan.unit.first[0]].ledger) is not None:
            lots |= ledger.lot_sales
    account, security, quantity, value = map(np.concatenate, zip(*blocks, strict=True))
    return TradeList(account, security, quantity, value, lots)

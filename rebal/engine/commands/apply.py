"""Tomorrow's book: today's, with a list of trades carried out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple
from pathlib import Path

import numpy as np

from rebal.arrays import Floats
from rebal.audit.implicit_limits import default_breaches
from rebal.audit.post_trade import Orders, amounts, carry_out, listed_orders
from rebal.book.model import Book, TradeList
from rebal.book.write.export import Rows, write_book
from rebal.book.write.post_trade_holdings import holdings_after
from rebal.findings import BookError, Finding
from rebal.measures.base import Weights
from rebal.portfolio.view import PortfolioView
from rebal.resolve.plan import Plan, resolve
from rebal.tax.accounting.ledger import Ledger, compute_tax
from rebal.tax.accounting.netting import CARRYFORWARDS
from rebal.tax.accounting.roll_forward import Lot, Sale, carryforwards_after, lots_after, sales_after

_LOT_COLUMNS = ("account", "symbol", "lot", "quantity", "cost_basis", "acquired", "held_since", "tax_free", "rule")
_SALE_COLUMNS = ("account", "symbol", "date", "quantity", "loss_per_share", "acquired")
# A list with one of these faults was made for another book, or has been applied already.
_MISFITS = {
    "no shorts": "The list sells more {} than {} holds, and no row allows a short.",
    "cash": "The list spends more {} than {} has, and no row allows borrowing.",
}
_ADVICE = "Is it this book's list, and not applied already?"


def apply_trades(book: Book, trades: TradeList, target: Path) -> list[str]:
    """Writes a new book, and gives a few sentences on it. Trades are booked at the book's prices."""
    resolved = resolve(book, None)
    value = np.array([account.value for account in book.accounts])
    quantity = np.array([account.quantity for account in book.accounts])
    traded, costs, lines = np.zeros_like(value), 0.0, [f"Warning: {warning}" for warning in trades.warnings]
    idle = [
        book.accounts[at].name for at in np.unique(trades.account) if book.accounts[at].name in resolved.empty_accounts
    ]
    errors = [Finding(f"The list trades in account {name}, which is empty. {_ADVICE}") for name in idle]
    for plan in resolved.plans:
        orders = listed_orders(plan.unit, trades)
        done = carry_out(plan.unit, orders, trades.lots)
        errors += _misfits(plan, orders, done)
        for view in plan.unit.first:
            value[view.account], quantity[view.account] = _holdings(done[view], orders[view])
            traded[view.account] = np.nan_to_num(orders[view].quantity)
            if view.settings.costs_from_cash and (cost := done[view].cost) is not None:
                costs += float(cost.sum()) * view.base
    if errors:
        raise BookError(errors)

    tables: dict[str, Rows | None] = {"holdings": holdings_after(book, quantity, value)}
    settings: dict[str, str | None] = dict.fromkeys(("cash_flow", "cash_flow_1"))
    by_account: dict[str, dict[str, str]] = {}
    lines += _trading_lines(book, trades, target, costs)
    if any(account.lots or account.recent_sales for account in book.accounts):
        ledger = compute_tax(book, dict(enumerate(traded)), trades.lots)
        tables |= _tax_tables(ledger)
        _carry_forward(ledger, settings, by_account)
        lines += _tax_lines(ledger)
    write_book(book, target, tables, settings, by_account)
    return [*lines, *_reminders(book)]


def _misfits(
    plan: Plan, orders: Mapping[PortfolioView, Orders], done: Mapping[PortfolioView, Weights]
) -> Iterator[Finding]:
    for breach in default_breaches(plan, orders, done):
        whose = f"account {breach.view.name}" if breach.view.name else "the book"
        if breach.name == "lot sales":
            yield Finding(f"{breach.words} {_ADVICE}")
        elif breach.name in _MISFITS and breach.view.period == 1:
            what = "cash" if breach.name == "cash" else plan.unit.market.named(breach.security)
            yield Finding(f"{_MISFITS[breach.name].format(what, whose)} {_ADVICE}")


def _holdings(weights: Weights, orders: Orders) -> tuple[Floats, Floats]:
    """Values and quantities. What is not traded keeps its figures to the last digit."""
    view, cash = weights.view, weights.view.market.cash
    value = np.where(weights.after == 0, 0.0, view.value + amounts(view, orders))
    balance = (weights.after * view.base).round(8 if view.market.book.in_currency else 14)
    value = np.where(cash & (weights.after != weights.before), balance, value)
    quantity = np.where(orders.quantity == 0, view.holder.quantity, (view.holder.quantity + orders.quantity).round(10))
    return value, np.where(cash, value, np.where((value == 0) & (view.value != 0), 0.0, quantity))


def _tax_tables(ledger: Ledger) -> dict[str, Rows | None]:
    book, sales = ledger.inventory.book, sales_after(ledger)
    tables = {"recent_sales": _rows(book, _SALE_COLUMNS, sales) if sales else None}
    if any(account.lots for account in book.accounts):
        tables["lots"] = _rows(book, _LOT_COLUMNS, lots_after(ledger))
    return tables


def _rows(book: Book, columns: Sequence[str], records: Sequence[Lot | Sale]) -> Rows:
    first = 0 if any(account.name for account in book.accounts) else 1
    rows = [
        [book.accounts[record.account].name, book.securities.symbols[record.security], *astuple(record)[2:]]
        for record in records
    ]
    return [row[first:] for row in (list(columns), *rows)]


def _carry_forward(ledger: Ledger, settings: dict[str, str | None], by_account: dict[str, dict[str, str]]) -> None:
    accounts, left = ledger.inventory.book.accounts, carryforwards_after(ledger)
    settings |= dict.fromkeys(CARRYFORWARDS)
    for place, account in enumerate(accounts):
        cells = {name: repr(float(amount)) for name, amount in zip(CARRYFORWARDS, left[place], strict=True) if amount}
        if cells and len(accounts) > 1:
            by_account[account.name] = cells
        else:
            settings |= cells


def _trading_lines(book: Book, trades: TradeList, target: Path, costs: float) -> Iterator[str]:
    buys, sells = int((trades.value > 0).sum()), int((trades.value < 0).sum())
    yield f"Wrote {target}: the book after {buys:,} buy{'s' * (buys != 1)} and {sells:,} sale{'s' * (sells != 1)}."
    flows = [one.settings.by_period.get(("cash_flow", 1), one.settings.cash_flow) for one in book.accounts]
    if any(flows):
        yield f"The cash flow of {sum(flows):,.2f} is now in the holdings, so the setting is cleared."
    if costs:
        yield f"Costs of {costs:,.2f} were paid from cash."


def _tax_lines(ledger: Ledger) -> Iterator[str]:
    yield from (f"Warning: {words}" for *_, words in ledger.breaches)
    if ledger.sold.any():
        owed = float(ledger.inventory.pools.owed(*ledger.net).sum())
        yield f"The sales owe {owed:,.2f} of tax, which is not taken from cash." if owed else "The sales owe no tax."
    lots, past = ledger.inventory.lots, ledger.inventory.past
    if washed := -float(lots.gain @ ledger.deferred + past.gain @ ledger.trading.undone):
        yield f"Washed losses of {washed:,.2f} went into the basis of the replacement shares."
    if unused := sum(float(np.maximum(left, 0.0).sum()) for left in carryforwards_after(ledger).values()):
        yield f"Unused losses of {unused:,.2f} are carried forward in the settings."


def _reminders(book: Book) -> Iterator[str]:
    dated = f" and `as_of`, which is still {book.settings.as_of}" if book.settings.as_of else ""
    if book.in_currency or dated:
        yield f"Before the next run, update the prices{dated}."
    if book.settings.periods > 1:
        yield "`periods`, and the settings and rows of each period, are as they were: move them on by one."

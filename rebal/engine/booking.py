"""Tomorrow's book in memory: today's, with a list of trades carried out. `apply` writes it, and a backtest runs it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats
from rebal.audit.post_trade import Orders, amounts, carry_out, listed_orders
from rebal.book.fills.trade_settings import without_first_flow
from rebal.book.model import Account, Book, TradeList
from rebal.book.settings import Settings, is_taxed
from rebal.measures.base import Weights
from rebal.portfolio.view import PortfolioView
from rebal.resolve.plan import Resolved
from rebal.tax.accounting.ledger import Ledger, compute_tax
from rebal.tax.accounting.lot_inventory import NO_LOTS
from rebal.tax.accounting.netting import CARRYFORWARDS
from rebal.tax.accounting.roll_forward import carryforwards_after, lots_after, sales_after


@dataclass(frozen=True)
class Payments:
    """What the lines of a `TradeList` really came to, in the base currency."""

    price: Floats  # of one unit; NaN for the book's
    fees: Floats | None = None  # None for the book's own costs, which are paid only under `costs_from_cash`


@dataclass(frozen=True)
class Booking:
    book: Book  # the same securities in the same order, at the same prices
    cost: float  # the costs or fees that were paid from cash
    ledger: Ledger | None
    # The list at the book's prices, as the audit sees it.
    orders: Mapping[PortfolioView, Orders]
    weights: Mapping[PortfolioView, Weights]


def book_trades(resolved: Resolved, trades: TradeList, payments: Payments | None = None) -> Booking:
    """Checks nothing. Cash takes the cash flow and each trade at its price. Fees also enter basis and proceeds."""
    book = _with_first_lots(resolved.market.balances.as_held, trades)
    accounts, cost = list(book.accounts), 0.0
    orders: dict[PortfolioView, Orders] = {}
    weights: dict[PortfolioView, Weights] = {}
    for plan in resolved.plans:
        orders |= (own := listed_orders(plan.unit, trades))
        weights |= carry_out(plan, own, trades.lots)
        for view in plan.unit.first:
            dealt = _dealt(view, orders[view], trades, payments)
            paid, waived = _costs(weights[view], trades, payments)
            accounts[view.account or 0], cost = _traded(weights[view], orders[view], dealt, waived), cost + paid
    accounts = [
        replace(account, settings=without_first_flow(account.settings), lots=before.lots)
        for account, before in zip(accounts, book.accounts, strict=True)
    ]
    after = replace(book, accounts=tuple(accounts), settings=without_first_flow(book.settings))
    ledger = _ledger(book, trades, payments, weights)
    return Booking(after if ledger is None else _with_tax(after, ledger), cost, ledger, orders, weights)


def _with_first_lots(book: Book, trades: TradeList) -> Book:
    """A taxed book that holds only cash has no table of lots yet. Its first purchases must begin one."""
    if any(one.lots is not None for one in book.accounts) or not any(is_taxed(one.settings) for one in book.accounts):
        return book
    is_held = any(one.value[book.securities.asset_type != "cash"].any() for one in book.accounts)
    if is_held or not len(trades.quantity) or np.isnan(trades.quantity).any():
        return book
    return replace(book, accounts=tuple(replace(one, lots=NO_LOTS) for one in book.accounts))


def _dealt(view: PortfolioView, orders: Orders, trades: TradeList, payments: Payments | None) -> Floats:
    """What one account paid for each security, with the fees of the file."""
    paid = amounts(view, orders)
    if payments is not None:
        own = (trades.account == view.account) & ~np.isnan(payments.price * trades.quantity)
        paid[trades.security[own]] = (payments.price * trades.quantity)[own]
        if payments.fees is not None:
            paid[trades.security[trades.account == view.account]] += payments.fees[trades.account == view.account]
    return paid


def _costs(weights: Weights, trades: TradeList, payments: Payments | None) -> tuple[float, float]:
    """The costs that one account pays, and the book's own costs that the file's fees take the place of."""
    view, modelled = weights.view, 0.0 if weights.cost is None else float(weights.cost.sum())
    expected = modelled * view.base * view.settings.costs_from_cash
    if payments is None or payments.fees is None:
        return expected, 0.0
    return float(payments.fees[trades.account == view.account].sum()), expected


def _traded(weights: Weights, orders: Orders, dealt: Floats, waived: float) -> Account:
    """What is not traded keeps its figures to the last digit."""
    view, market = weights.view, weights.view.market
    holder, traded = market.balances.as_held.accounts[view.account or 0], amounts(view, orders)
    balance = np.where(weights.after == weights.before, view.value, weights.after * view.base)
    balance[view.cash_line] += waived - float((dealt - traded).sum())
    # Each currency's cash pays what its securities really cost.
    lines = market.balances.lines_after(view.account or 0, np.where(market.cash, balance, holder.value + dealt))
    lines = np.where(lines == holder.value, lines, lines.round(8 if market.book.in_currency else 14))
    value = np.where(market.cash, lines, np.where(weights.after == 0, 0.0, holder.value + traded))
    quantity = np.where(orders.quantity == 0, holder.quantity, (holder.quantity + orders.quantity).round(10))
    quantity = np.where(market.cash, value, np.where((value == 0) & (holder.value != 0), 0.0, quantity))
    average = holder.average_cost
    if average is not None:
        added = (quantity > np.maximum(holder.quantity, 0.0)) & ~market.cash
        kept = np.where(holder.quantity > 0, average * holder.quantity, 0.0)
        bought = dealt / np.where(added, orders.quantity, np.inf) * (quantity - np.maximum(holder.quantity, 0.0))
        average = np.where(added, (kept + bought) / np.where(added, quantity, np.inf), average)
    buyable, offered = holder.buyable | (value != 0), None if holder.offered is None else holder.offered | (value != 0)
    return replace(holder, value=value, quantity=quantity, buyable=buyable, offered=offered, average_cost=average)


def _ledger(
    book: Book, trades: TradeList, payments: Payments | None, weights: Mapping[PortfolioView, Weights]
) -> Ledger | None:
    """Of all the accounts, those that are empty too: their recent sales and carryforwards must go on."""
    if all(account.lots is None and account.recent_sales is None for account in book.accounts):
        return None
    audited = next((one.ledger for one in weights.values()), None)
    if payments is None and audited is not None and len(audited.inventory.accounts) == len(book.accounts):
        return audited
    shape = len(book.accounts), len(book.securities.symbols)
    traded, price = np.zeros(shape), np.full(shape, np.nan)
    traded[trades.account, trades.security] = np.nan_to_num(trades.quantity)
    if payments is not None:
        each = np.where(np.isnan(payments.price), book.securities.unit_value[trades.security], payments.price)
        # A fee raises the basis of a purchase and lowers the proceeds of a sale, whose quantity is negative.
        price[trades.account, trades.security] = (
            each if payments.fees is None else each + payments.fees / trades.quantity
        )
    prices = {account: price[account] for account in np.unique(trades.account).tolist()}
    return compute_tax(book, dict(enumerate(traded)), trades.lots, prices)


def _with_tax(book: Book, ledger: Ledger) -> Book:
    lots, sales, carried = lots_after(ledger), sales_after(ledger), carryforwards_after(ledger)
    year = ledger.inventory.today.item().year

    def carrying(settings: Settings, left: Floats) -> Settings:
        given = dict(zip(CARRYFORWARDS, left.tolist(), strict=True))
        return replace(settings, **given, tax_year=year if left.any() else None)

    def rolled(index: int, account: Account) -> Account:
        return replace(
            account,
            settings=carrying(account.settings, carried[index]),
            lots=None if account.lots is None else lots[index],
            recent_sales=sales[index] if any(len(one.quantity) for one in sales.values()) else None,
        )

    accounts = tuple(rolled(index, account) for index, account in enumerate(book.accounts))
    # With several accounts each has its own, and the book's would count for those that have none.
    shared = carried[0] if len(accounts) == 1 else np.zeros(len(CARRYFORWARDS))
    return replace(book, accounts=accounts, settings=carrying(book.settings, shared))

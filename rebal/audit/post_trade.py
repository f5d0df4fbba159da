"""What the accounts hold once a list of trades is carried out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats
from rebal.book.model import TradeList
from rebal.measures.base import Weights
from rebal.measures.costs import costs_of, moves_market, shared_costs
from rebal.portfolio.account_group import AccountGroup
from rebal.portfolio.view import PortfolioView
from rebal.resolve.plan import Plan
from rebal.tolerances import ROUNDOFF

LotSales = Mapping[tuple[int, int, str], float]
# Cash smaller than this share of the portfolio is only rounding: of sums, and of a solver's fractional trades.
NO_CASH, NO_CASH_FRACTIONAL = 1e-13, 2e-8


@dataclass(frozen=True)
class Orders:
    """One account's trades in one period, per security. Buys are positive."""

    quantity: Floats  # NaN where there is no unit value
    value: Floats  # currency; counts only where the quantity is NaN
    # False if the list says nothing of cash, which is then moved between balances as their bounds need.
    places_cash: bool = True


def listed_orders(unit: AccountGroup, trades: TradeList | None) -> dict[PortfolioView, Orders]:
    """The orders of a list read from a file. They are the first period's."""
    orders = {}
    for view in unit.views():
        quantity, value = np.zeros(unit.market.size), np.zeros(unit.market.size)
        if trades is not None and view.period == 1:
            own = trades.account == view.account
            quantity[trades.security[own]], value[trades.security[own]] = trades.quantity[own], trades.value[own]
        orders[view] = Orders(quantity, value, places_cash=trades is None and not view.cash_flow)
    return orders


def amounts(view: PortfolioView, orders: Orders) -> Floats:
    """The value of each trade, in currency."""
    unit_value = view.market.book.securities.unit_value
    counted = ~np.isnan(orders.quantity) & ~np.isnan(unit_value)
    return np.where(counted, orders.quantity * unit_value, orders.value)


def carry_out(
    plan: Plan, orders: Mapping[PortfolioView, Orders], lots: LotSales | None = None
) -> dict[PortfolioView, Weights]:
    """The weights of every view, pooled ones included. Cash is what the trades leave, negative if they overspend."""
    unit, ledger = plan.unit, None
    if unit.has_lots:
        from rebal.tax.accounting.ledger import compute_tax

        traded = {view.account or 0: np.nan_to_num(orders[view].quantity) for view in unit.first}
        ledger = compute_tax(unit.market.book, traded, lots or None)
    done: dict[PortfolioView, Weights] = {}
    held = [view.value for view in unit.first]
    for period, pooled in enumerate(unit.pooled):
        views = [periods[period] for periods in unit.accounts]
        values = [_traded(before, amounts(view, orders[view])) for view, before in zip(views, held, strict=True)]
        accounts = [
            Weights(view, before / view.base, after / view.base, ledger=ledger)
            for view, before, after in zip(views, held, values, strict=True)
        ]
        if unit.shares_impact and moves_market(pooled):
            costs = shared_costs(pooled, [one.after - one.before for one in accounts])
        else:
            costs = [costs_of(one) for one in accounts]
        for view, one, before, after, cost in zip(views, accounts, held, values, costs, strict=True):
            paid = float(cost.sum()) * view.base * view.settings.costs_from_cash
            _balance(plan, view, before, after, paid, orders[view].places_cash)
            done[view] = replace(one, after=after / view.base, cost=cost)
        if pooled.members:
            members = tuple(done[view] for view in views)
            before, after = (np.sum(side, axis=0) / pooled.base for side in (held, values))
            done[pooled] = Weights(pooled, before, after, members, ledger=ledger)
        held = values
    return done


def _traded(before: Floats, amount: Floats) -> Floats:
    after = before + amount
    return np.where(np.abs(after) <= ROUNDOFF * np.abs(before), 0.0, after)


def _balance(plan: Plan, view: PortfolioView, before: Floats, after: Floats, paid: float, placed: bool) -> None:
    """Settles the period's trades, fees and cash flow in the account's main cash line."""
    main, market = view.cash_line, view.market
    after[main] = before[main]
    change = view.cash_flow - paid - float((after - before)[~market.future].sum())
    after[main] += change if abs(change) > NO_CASH * view.base else 0.0
    if not placed:
        _convert(plan, view, before, after)
    fractional = ((after != before) & (view.lot_size == 0) & ~market.cash).any()
    if after[main] != before[main] and abs(after[main]) < (NO_CASH_FRACTIONAL if fractional else NO_CASH) * view.base:
        after[main] = 0.0


def _convert(plan: Plan, view: PortfolioView, before: Floats, after: Floats) -> None:
    """The conversions that go with a list: each foreign balance that a row singles out comes within its bounds.

    It is then drawn on before the main balance borrows, and takes what that may not hold.
    """
    main, cash = view.cash_line, view.market.cash & view.live
    lower, upper = plan.floor[view] * view.base, np.full(len(cash), np.inf)
    if (settled := plan.weight_bounds(view)) is not None:
        lower, upper = np.maximum(lower, settled.bound.lower * view.base), settled.bound.upper * view.base
    others = [line for line in np.flatnonzero(cash).tolist() if line != main]
    unborrowed = np.minimum(np.maximum(lower, np.minimum(before, 0.0)), upper)
    for least, least_of_main in ((lower, -np.inf), (unborrowed, unborrowed[main]), (lower, lower[main])):
        for line in others:
            spare = after[main] - np.clip(after[main], least_of_main, upper[main])
            end = np.clip(after[line] + spare, max(min(least[line], after[line]), lower[line]), upper[line])
            after[main], after[line] = after[main] + after[line] - end, end

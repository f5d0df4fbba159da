"""What must hold though no row says so."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import fsum

import numpy as np

from rebal.arrays import Ints, Mask
from rebal.audit.post_trade import Orders
from rebal.audit.row_status import TOLERANCE
from rebal.measures.base import Weights
from rebal.portfolio.min_pieces import min_piece
from rebal.portfolio.view import PortfolioView
from rebal.resolve.plan import Plan
from rebal.tolerances import SAME_QUANTITY

# A count of lots is whole to within this, which allows for a quantity that was read back from a file.
_WHOLE_LOT = 1e-6


@dataclass(frozen=True)
class Breach:
    view: PortfolioView
    name: str
    security: Ints
    words: str


def default_breaches(
    plan: Plan, orders: Mapping[PortfolioView, Orders], done: Mapping[PortfolioView, Weights]
) -> list[Breach]:
    breaches = [
        Breach(view, name, np.flatnonzero(which), words)
        for view in plan.unit.views()
        for name, which, words in _tests(plan, view, orders[view], done[view])
        if which.any()
    ]
    ledger = done[plan.unit.first[0]].ledger
    views = {view.account: view for view in plan.unit.first}
    for account, security, name, words in ledger.breaches if ledger else ():
        breaches.append(Breach(views[account], name, np.array([security]), words))
    return breaches


def _tests(plan: Plan, view: PortfolioView, orders: Orders, weights: Weights) -> Iterator[tuple[str, Mask, str]]:
    cash, today, after, settings = view.market.cash, view.today, weights.after, view.settings
    under = after < plan.floor[view] - TOLERANCE
    yield "no shorts", under & ~cash, "No new or larger short, unless a row allows it"
    overdrawn = cash & (under | ((after < 0) & (plan.floor[view] == 0)))
    if view.period == 1 and not _is_paid_for(plan, view, orders, weights):
        overdrawn[view.cash_line] = True
    yield "cash", overdrawn, "No cash is spent that the account lacks"
    added = (after > np.maximum(today, 0) + TOLERANCE) | (~under & (after < np.minimum(today, 0) - TOLERANCE))
    yield "may not be bought", added & ~cash & (~view.buyable | view.barred), "Only what the book offers is bought"
    if not settings.allow_crossing:
        crossed = (after * np.sign(today) < -TOLERANCE) & ~cash
        yield "no crossing", crossed, "No position goes from long to short, or back"
    if not view.has_cash:
        # Each whole-lot position may stop up to a lot short of where it should be.
        idle = cash & (after > _first(view).lot[view.live].sum() + TOLERANCE)
        yield "fully invested", idle, "A book with no cash line stays fully invested"
    lots = np.nan_to_num(orders.quantity) / np.where(view.lot_size > 0, view.lot_size, np.inf)
    odd = (np.abs(lots - np.round(lots)) > _WHOLE_LOT) & ~((after == 0) & settings.allow_closeout)
    yield "whole lots", odd, "Trades come in whole lots"
    traded, least = np.abs(np.nan_to_num(orders.quantity)), min_piece(view) - SAME_QUANTITY
    left = np.abs(np.nan_to_num(view.holder.quantity + orders.quantity))
    small = np.where(after == 0, (traded < least) & (not settings.allow_closeout), np.minimum(traded, left) < least)
    yield "min_piece", small & (traded > 0), "No trade, and no position that one leaves, is under its min_piece"


def _is_paid_for(plan: Plan, view: PortfolioView, orders: Orders, weights: Weights) -> bool:
    """Cash lines + cash flow - purchases + sales - fees >= the least balance allowed.

    It starts from the lines as the holdings list them and from the orders' quantities, and uses no weight.
    """
    book = view.market.balances.as_held
    kinds, unit_value = book.securities.asset_type, book.securities.unit_value
    cost = np.where(np.isnan(orders.quantity * unit_value), orders.value, orders.quantity * unit_value)
    fees = float(weights.cost.sum()) * view.base if view.settings.costs_from_cash and weights.cost is not None else 0.0
    held = fsum(book.accounts[view.account or 0].value[kinds == "cash"])
    balance = held + view.cash_flow - fsum(cost[(kinds != "cash") & (kinds != "future") & (cost != 0)]) - fees
    return balance >= (float(plan.floor[view][kinds == "cash"].sum()) - TOLERANCE) * view.base


def _first(view: PortfolioView) -> PortfolioView:
    return view if view.previous is None else _first(view.previous)

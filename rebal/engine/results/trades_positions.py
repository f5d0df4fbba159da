"""The tables of securities: trades, positions and the schedule."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Ints, Texts
from rebal.audit.plan_audit import Audit
from rebal.audit.post_trade import amounts
from rebal.engine.results.compliance import effective_bounds
from rebal.engine.results.table_builder import TableBuilder
from rebal.measures.costs import costs_of
from rebal.measures.objectives import target_of
from rebal.portfolio.view import PortfolioView
from rebal.resolve.limit import LOWER, UPPER


def traded(audit: Audit, view: PortfolioView) -> Ints:
    """Sales first, as they pay for the buys, and each side by symbol."""
    amount = amounts(view, audit.orders[view]) * ~view.market.cash
    return np.concatenate([np.flatnonzero(amount < 0), np.flatnonzero(amount > 0)])


def add_trades(
    frames: TableBuilder, table: str, audit: Audit, view: PortfolioView, reasons: Texts | None = None
) -> None:
    security, orders, weights = traded(audit, view), audit.orders[view], audit.weights[view]
    amount = amounts(view, orders)[security]
    frames.add(
        table,
        view,
        len(security),
        symbol=view.market.symbols[security],
        side=np.array(["sell", "buy"], object)[(amount > 0).astype(int)],
        quantity=np.abs(orders.quantity[security]),
        price=view.market.book.securities.price[security],
        value=np.abs(amount),
        cost=costs_of(weights)[security] * view.base,
        weight_before=weights.before[security],
        weight_after=weights.after[security],
        reason=reasons,
    )


def add_positions(
    frames: TableBuilder, audit: Audit, periods: tuple[PortfolioView, ...], *, after: bool = True
) -> None:
    plan, market = audit.plan, audit.plan.unit.market
    quantity = periods[0].holder.quantity
    for view in periods:
        weights, settled = audit.weights[view], plan.weight_bounds(view)
        before, value = weights.before * view.base, weights.after * view.base
        cash = np.where(market.book.in_currency, value, np.nan)
        then = np.where(market.cash, np.round(cash, 8), quantity + np.nan_to_num(audit.orders[view].quantity))
        shown = np.flatnonzero(view.live | (np.nan_to_num(quantity) != 0) | (after & (weights.after != 0)))
        bounds = {"lower": plan.floor[view][shown], "lower_rule": "default"}
        if settled is not None:
            (lower, lower_rule, _), (upper, upper_rule, _) = (
                effective_bounds(plan, settled, side) for side in (LOWER, UPPER)
            )
            upper = np.where(np.isfinite(upper), upper, np.nan)
            bounds = {
                "lower": lower[shown],
                "lower_rule": lower_rule[shown],
                "upper": upper[shown],
                "upper_rule": upper_rule[shown],
            }
        results = {"weight_after": weights.after[shown], "quantity_after": then[shown], "value_after": value[shown]}
        frames.add(
            "positions",
            view,
            len(shown),
            symbol=market.symbols[shown],
            weight_before=weights.before[shown],
            quantity_before=quantity[shown],
            value_before=before[shown],
            target=None if (target := aim(audit, view)) is None else target[shown],
            **bounds,
            **(results if after else {}),
        )
        quantity = then


def aim(audit: Audit, view: PortfolioView) -> np.ndarray | None:
    """The portfolio that a view is compared with, if any."""
    if audit.plan.unit.mode == "household" and not view.members:
        return None
    return target_of(view) if audit.plan.objective.name == "closest" else view.benchmark

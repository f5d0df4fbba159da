"""The trades that a row of the sheet causes. The test is a counterfactual: without that row, the trade shrinks.

Only a row that today's portfolio misses, and that still presses on the answer, is tried. Each takes one more solve, in
any amounts.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Texts
from rebal.audit.plan_audit import Audit
from rebal.engine.diagnose.shadow_prices import shadow_prices
from rebal.engine.optimize.by_objective import optimize
from rebal.engine.optimize.plan_solution import PlanSolution, options_of
from rebal.formulate.formulation import formulate
from rebal.measures.counts import Above
from rebal.measures.thresholds import Threshold
from rebal.portfolio.view import PortfolioView
from rebal.problem.elastic import elastic
from rebal.resolve.limit import LOWER, TOTAL, UPPER, Limit
from rebal.resolve.plan import Plan, replanned
from rebal.solve.convex import is_convex
from rebal.tolerances import NO_WEIGHT

# A row is a cause of a trade if it accounts for this share of it, and for more than rounding to lots could.
_CAUSED = 0.1
_MOST_ROWS = 12
# A search over more securities than this would take as long as the run itself.
_LARGEST_SEARCH = 60


def row_causes(solved: PlanSolution, audit: Audit) -> dict[PortfolioView, tuple[Texts, Floats]]:
    """Per account and security, the id of the row that accounts for most of its trade, or ''; and for what share."""
    plan, trades = audit.plan, _trades(solved)
    causes = {view: np.full(len(trade), "", object) for view, trade in trades.items()}
    most = {
        view: np.maximum(_CAUSED * np.abs(trade), np.minimum(view.lot, np.abs(trade))) - NO_WEIGHT
        for view, trade in trades.items()
    }
    for row_id, pressed in list(_suspects(solved, audit).items())[:_MOST_ROWS]:
        without = _trades_without(plan, row_id)
        for view, trade in trades.items():
            if without is None:
                part = _forced(view, pressed) * np.abs(trade)
            else:
                part = np.abs(trade) - (without[view] * np.sign(trade)).clip(0)
            larger = (part > most[view]) & (part > NO_WEIGHT)
            causes[view][larger], most[view][larger] = row_id, part[larger] + NO_WEIGHT
    return {view: (causes[view], most[view] / np.maximum(np.abs(one), NO_WEIGHT)) for view, one in trades.items()}


def _trades(solved: PlanSolution) -> dict[PortfolioView, Floats]:
    x, portfolios = solved.fractional, solved.formulation.portfolios
    assert x is not None
    return {view: x[portfolios[view].hold] - view.today for view in solved.formulation.plan.unit.first}


def _suspects(solved: PlanSolution, audit: Audit) -> dict[str, list[tuple[Limit, Floats]]]:
    """By row id, the limits that are missed today and are not met with room to spare, each with its shadow prices."""
    missed = [row for row in audit.rows if row.was_out.any() and row.limit.view.period == 1]
    prices, suspects = shadow_prices(solved) if missed else {}, dict[str, list[tuple[Limit, Floats]]]()
    for row in missed:
        limit, price = row.limit, prices.get(row.limit, np.zeros(len(row.after)))
        jumps = limit.measure.unit == "count" or isinstance(limit.measure, Threshold | Above)
        if jumps or not prices or (row.was_out & ((price != 0) | ~np.isin(row.status, ("ok", "overridden")))).any():
            suspects.setdefault(limit.rule.id, []).append((limit, price))
    return suspects


def _trades_without(plan: Plan, row_id: str) -> dict[PortfolioView, Floats] | None:
    """None where that would take a large search, or leave no best portfolio."""
    own = [limit for limit in plan.limits if limit.rule.id == row_id]
    if own[0].level == TOTAL:
        rest = replace(plan, limits=tuple(limit for limit in plan.limits if limit not in own))
    else:  # the rows that it overrode come back
        rest = replanned(plan, replace(own[0].rule, enabled=False), [])
    if sum(int(view.live.sum()) for view in plan.unit.views()) > _LARGEST_SEARCH:
        problem = formulate(rest).problem
        if (
            plan.unit.has_lots
            or len(problem.holes.var)
            or not is_convex(elastic(problem, problem.rows.level < 0).problem)
        ):
            return None
    solved = optimize(rest, options_of(plan.unit.pooled[0].settings), in_lots=False)
    return None if solved.fractional is None else _trades(solved)


def _forced(view: PortfolioView, pressed: list[tuple[Limit, Floats]]) -> Floats:
    """With no second solve, only a bound on the very security is sure: it is outside today, and is held to it."""
    forced = np.zeros(view.market.size)
    for limit, price in (pair for pair in pressed if pair[0].sets_weights and pair[0].view is view):
        under, over = limit.before < limit.enforced[LOWER], limit.before > limit.enforced[UPPER]
        forced[limit.scope.security[(under & (price < 0)) | (over & (price > 0))]] = 1.0
    return forced

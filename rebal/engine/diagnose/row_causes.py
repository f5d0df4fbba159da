"""The trades that a row of the sheet causes. The test is a counterfactual: without that row, the trade shrinks.

Only a row that today's portfolio misses, and that still presses on the answer, is tried. Each takes one more solve, in
any amounts. In a large book that is as dear as the run itself, so it is spent only on a row that may explain what the
objective does not, and never on a search.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Mask, Texts
from rebal.audit.plan_audit import Audit
from rebal.engine.optimize.by_objective import optimize
from rebal.engine.optimize.plan_solution import PlanSolution, options_of
from rebal.formulate.formulation import formulate
from rebal.measures.counts import Above
from rebal.measures.thresholds import Threshold
from rebal.portfolio.view import PortfolioView
from rebal.problem.elastic import elastic
from rebal.resolve.limit import TOTAL, Limit
from rebal.resolve.plan import Plan, replanned
from rebal.solve.convex import is_convex
from rebal.tolerances import NO_WEIGHT

# A row is a cause of a trade if it accounts for this share of it, and for more than rounding to lots could.
_CAUSED = 0.1
_MOST_ROWS = 12
_LARGE = 60  # securities


def row_causes(
    solved: PlanSolution, audit: Audit, prices: Mapping[Limit, Floats], may_explain: Callable[[str], bool]
) -> dict[PortfolioView, tuple[Texts, Floats]]:
    """Per account and security, the id of the row that accounts for most of its trade, or ''; and for what share."""
    plan, trades = audit.plan, _trades(solved)
    is_large = sum(int(view.live.sum()) for view in plan.unit.views()) > _LARGE
    causes = {view: np.full(len(trade), "", object) for view, trade in trades.items()}
    most = {
        view: np.maximum(_CAUSED * np.abs(trade), np.minimum(view.lot, np.abs(trade))) - NO_WEIGHT
        for view, trade in trades.items()
    }
    for row_id in [one for one in _suspects(audit, prices) if not is_large or may_explain(one)][:_MOST_ROWS]:
        limits = [limit for limit in plan.limits if limit.rule.id == row_id]
        rest = _without(plan, limits)
        if is_large and _needs_search(rest):
            continue
        without = optimize(rest, options_of(plan.unit.pooled[0].settings), in_lots=False)
        for view, other in _trades(without).items() if without.fractional is not None else ():
            part = np.abs(trades[view]) - (other * np.sign(trades[view])).clip(0)
            larger = (part > most[view]) & (part > NO_WEIGHT) & _reached(view, limits)
            causes[view][larger], most[view][larger] = row_id, part[larger] + NO_WEIGHT
    return {view: (causes[view], most[view] / np.maximum(np.abs(one), NO_WEIGHT)) for view, one in trades.items()}


def _trades(solved: PlanSolution) -> dict[PortfolioView, Floats]:
    x, portfolios = solved.fractional, solved.formulation.portfolios
    assert x is not None
    return {view: x[portfolios[view].hold] - view.today for view in solved.formulation.plan.unit.first}


def _suspects(audit: Audit, prices: Mapping[Limit, Floats]) -> list[str]:
    """The rows that are missed today and are not met with room to spare."""
    suspects = []
    for row in (row for row in audit.rows if row.limit.view.period == 1 and row.was_out.any()):
        limit = row.limit
        jumps = limit.measure.unit == "count" or isinstance(limit.measure, Threshold | Above)
        presses = (prices.get(limit, 0.0) != 0) | ~np.isin(row.status, ("ok", "overridden"))
        if jumps or not prices or (row.was_out & presses).any():
            suspects.append(limit.rule.id)
    return list(dict.fromkeys(suspects))


def _without(plan: Plan, limits: list[Limit]) -> Plan:
    if limits[0].level == TOTAL:
        return replace(plan, limits=tuple(limit for limit in plan.limits if limit not in limits))
    return replanned(plan, replace(limits[0].rule, enabled=False), [])  # the rows that it overrode come back


def _needs_search(plan: Plan) -> bool:
    if plan.unit.has_lots:
        return True
    problem = formulate(plan).problem
    return bool(len(problem.holes.var)) or not is_convex(elastic(problem, problem.rows.level < 0).problem)


def _reached(view: PortfolioView, limits: list[Limit]) -> Mask:
    """The securities that a row is about. The others only pay for its trades, unless it is about cash alone."""
    reached = np.zeros(view.market.size, bool)
    for limit in limits:
        reached[limit.scope.security] = True
    return reached if (reached & ~view.market.cash).any() else ~reached

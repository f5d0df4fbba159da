"""The best Sharpe or information ratio, found along the frontier of net return against variance.

The portfolio that is best at a risk aversion k has the best ratio when k = excess return / (2 x variance). Below that
k the quotient is larger than k and above it smaller, so the root is bracketed and then closed in on.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from rebal.audit.plan_audit import Audit
from rebal.engine.optimize.asset_location import placed_in_accounts
from rebal.engine.optimize.plan_solution import PlanSolution, solve_fractional, solve_whole
from rebal.formulate.formulation import Formulation
from rebal.problem.elastic import elastic
from rebal.problem.solution import Options, Solution
from rebal.resolve.plan import Plan
from rebal.solve.convex import is_convex

LEAST, MOST = math.log(1e-7), math.log(1e7)  # of the risk aversion
# Where cash lets a whole range of portfolios share the best ratio, this picks the most invested one.
_LEAN = 1e-6
# The search ends when the aversion, or the ratio, changes by less than this share.
_CONVERGED = 1e-7
# An excess return and a variance that are no more than a solver's error.
_NO_EXCESS, _NO_RISK = 1e-10, 1e-14
_LEAST_DIVISOR = 1e-30  # of the variance: the wanted aversion of a riskless portfolio stays finite


@dataclass(frozen=True)
class _Point:
    aversion: float
    solution: Solution
    excess: float
    variance: float

    @property
    def ratio(self) -> float:
        return self.excess / math.sqrt(self.variance)

    @property
    def pull(self) -> float:
        """Positive when more aversion would raise the ratio."""
        wanted = self.excess / (2 * self.variance)
        return (wanted - self.aversion) / (abs(wanted) + self.aversion) - _LEAN


class _NoAnswer(Exception):
    def __init__(self, solution: Solution) -> None:
        self.solution = solution


def _hurdle(plan: Plan) -> float:
    rate = plan.unit.judged[0][0].settings.risk_free_rate if plan.objective.name == "max_sharpe" else 0.0
    return rate * len(plan.unit.pooled)


def ratio_of(audit: Audit) -> float | None:
    """Of the combined portfolio. With several periods, the mean excess return over the root of the mean variance."""
    plan = audit.plan
    variance = sum(one.value(audit.weights[one.view]) for one in plan.objective.terms if one.measure.name == "risk")
    excess = variance - audit.loss() - _hurdle(plan)
    return excess / math.sqrt(variance * len(plan.unit.pooled)) if variance > 0 else None


def best_ratio(formulation: Formulation, options: Options) -> PlanSolution:
    variance, points = formulation.parts["risk"], dict[float, _Point]()

    def averse(aversion: float) -> Formulation:
        return formulation.with_parts({"risk": variance.times(aversion)})

    def at(log_aversion: float) -> _Point:
        if log_aversion not in points:
            aversion = math.exp(log_aversion)
            trial = averse(aversion)
            warm = next(reversed(points.values())).solution.warm if points else None
            found = solve_fractional(trial, options.part(0.4), warm)
            if found.x is None:
                raise _NoAnswer(found)
            risk = max(float(variance.values(found.x)[0]), _LEAST_DIVISOR)
            points[log_aversion] = _Point(
                aversion, found, aversion * risk - found.objective - _hurdle(formulation.plan), risk
            )
        return points[log_aversion]

    try:
        best, proven = _search(at, formulation)
    except _NoAnswer as stop:
        if not any(point.excess > 0 for point in points.values()):
            return PlanSolution(formulation, stop.solution)
        best, proven = max(points.values(), key=lambda point: point.ratio), False
    against = "the risk-free rate" if formulation.plan.objective.name == "max_sharpe" else "the benchmark"
    if best.excess <= _NO_EXCESS:
        why = f"No portfolio within the rows has a positive excess return over {against}, net of costs."
        return PlanSolution(
            formulation, Solution("not_found"), why_not=why + " Check the alphas, or use the objective utility."
        )
    if best.variance < _NO_RISK:
        why = f"A portfolio with no risk earns more than {against}, so the ratio is unbounded."
        return PlanSolution(formulation, Solution("unbounded"), why_not=why + " Raise risk_free_rate, or cap the cash.")
    final = averse(best.aversion)
    solution = best.solution
    if final.plan.unit.mode == "household":
        placed = placed_in_accounts(final, options, solution.warm)
        final, solution = placed.formulation, placed.solution
    elif final.problem.lot is not None:
        solution = solve_whole(final, options, solution.warm, solution.x)
    if solution.x is not None and not proven:
        solution = replace(solution, status="feasible")
    scale = 1 / math.sqrt(best.variance * len(final.plan.unit.pooled))
    bound = -best.excess * scale if proven else None
    return PlanSolution(
        final, solution, figures={"implied_risk_aversion": best.aversion}, price_scale=scale, bound=bound
    )


def _search(at: Callable[[float], _Point], formulation: Formulation) -> tuple[_Point, bool]:
    """The best point, and whether it is proven so."""
    from scipy.optimize import brentq

    here = 0.0
    while at(here).excess <= 0 and here > LEAST:
        here -= 4
    if at(here).excess <= 0:
        return at(here), False
    problem = formulation.problem
    if not is_convex(elastic(problem, problem.rows.level < 0).problem) or len(problem.holes.var):
        # Each step to the wanted aversion can only raise the ratio, but may stop short of the best.
        for _ in range(6):
            there = min(math.log(at(here).excess / (2 * at(here).variance)), MOST)
            if at(there).ratio <= at(here).ratio * (1 + _CONVERGED):
                break
            here = there
        return at(here), False
    step = 1.5 if at(here).pull > 0 else -1.5
    while LEAST < here < MOST and (at(here + step).pull > 0) == (step > 0):
        here += step
    if not LEAST < here < MOST:
        return at(here), True
    best = at(brentq(lambda point: at(point).pull, here, here + step, xtol=_CONVERGED))
    return best, best.solution.status == "optimal"

"""Which of the securities that count towards one line of a model are traded, where the objective sees only the line.

The objective is solved first, in any amounts. A second solve keeps every line's total and makes the trades that reach
it least costly in steps of preference. Whole lots are then fitted to that mix.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Ints
from rebal.engine.optimize.plan_solution import PlanSolution, solve_fractional
from rebal.formulate.formulation import Formulation
from rebal.measures.sides import BOTH
from rebal.portfolio.model_lines import CHURN
from rebal.portfolio.view import PortfolioView
from rebal.problem.definition import FEASIBILITY, Rows
from rebal.problem.solution import Options, WarmStart
from rebal.problem.sums import Kind, Sums
from rebal.resolve.plan import Plan
from rebal.stages import stage

PREFERENCE = "preference"  # the part of the objective that holds whole lots to the mix
# The price of trading a security that the mix leaves alone. It exceeds any slope of the objectives that come here, so
# that only a row can make whole lots turn to one.
_UNTOUCHED = 4.0
_Finish = Callable[[Formulation, Options, WarmStart | None], PlanSolution]


def has_choices(plan: Plan) -> bool:
    """The other objectives tell securities apart by their risk or return, and track the preferred mix."""
    return plan.objective.name in ("closest", "min_turnover") and bool(_views(plan))


def _views(plan: Plan) -> list[PortfolioView]:
    return [view for periods in plan.unit.judged for view in periods if len(view.goal.lines)]


def by_preference(formulation: Formulation, options: Options, warm: WarmStart | None, finish: _Finish) -> PlanSolution:
    portfolios, views = formulation.portfolios, _views(formulation.plan)
    members = np.concatenate([portfolios[view].hold[view.goal.grouped & ~view.market.cash] for view in views])
    costs = Sums.total([_trading_costs(formulation, view) for view in views])
    formulation = formulation.with_parts({})
    with stage("preferences"):
        best = solve_fractional(formulation, options.part(0.3), warm)
        if best.x is None:
            return PlanSolution(formulation, best)
        mix: Floats | None = best.x
        if formulation.plan.unit.mode == "household" or any(view.goal.lines.rank.any() for view in views):
            mix = _cheapest(formulation, best.x, costs, options.part(0.3))
    notes = ("No way was found to follow the preferences within the rows.",) if mix is None else ()
    solved = finish(_held_to(formulation, members, best.x if mix is None else mix), options, None)
    solution = solved.solution
    if solution.x is not None and (best.status != "optimal" or mix is None):
        solution = replace(solution, status="feasible")
    # In whole lots, what is proven is of the lists that keep to the mix, so it is no bound on the objective alone.
    bound = best.bound if formulation.problem.lot is None else None
    return replace(solved, solution=solution, notes=(*notes, *solved.notes), bound=bound)


def _trading_costs(formulation: Formulation, view: PortfolioView) -> Sums:
    """Steps of preference; in a household then tax, which at most is a fraction of a step; and then trading itself."""
    unit, lines, tax = formulation.plan.unit, view.goal.lines, formulation.portfolios.tax
    parts = [Sums.constants(0.0)]
    for one in view.members or (view,):
        variables, share = formulation.portfolios[one], unit.share(one) * ~view.market.cash[lines.security]
        var, origin = variables.trade[lines.security], variables.origin[lines.security]
        buying, selling = lines.trading_costs
        if view.members:  # an account adds to its own fund before it takes up another account's
            buying = buying + CHURN * lines.share * (one.value[lines.security] == 0)
        for side, cost in zip(BOTH, (buying, selling), strict=True):
            parts.append(Sums.of(side, var, share * np.abs(cost), origin))
    if tax is not None and view.members:
        parts.append(tax.tax().times(1 / view.base))
    return Sums.total(parts)


def _cheapest(formulation: Formulation, x: Floats, costs: Sums, options: Options) -> Floats | None:
    """Of the portfolios that are as good as `x`, for the objective and for every soft row, the one that costs least."""
    problem, portfolios = formulation.problem, formulation.portfolios
    values = problem.rows.values(x)
    kept = [problem.rows.between(np.minimum(problem.rows.lower, values), np.maximum(problem.rows.upper, values))]
    lower, upper = problem.lower.copy(), problem.upper.copy()
    if formulation.plan.objective.name == "min_turnover":
        kept.append(Rows.hard(problem.objective, upper=problem.objective.values(x)))
    for view in (view for periods in formulation.plan.unit.judged for view in periods):
        hold, lines = portfolios[view].hold, view.goal.lines
        alone = hold[~view.goal.grouped & ~view.market.cash]
        lower[alone] = upper[alone] = x[alone]
        sums = Sums.of(Kind.LINEAR, hold[lines.security], lines.share, row=lines.line, count=len(lines))
        kept.append(Rows.hard(sums, sums.values(x), sums.values(x)))
    tied = replace(problem, lower=lower, upper=upper, rows=Rows.stack(kept), objective=costs)
    return solve_fractional(replace(formulation, problem=tied), replace(options, gap=0.0), None, x).x


def _held_to(formulation: Formulation, var: Ints, mix: Floats) -> Formulation:
    """With a term that is zero at the mix and positive elsewhere, so that the mix is the one best portfolio."""
    untouched = np.abs(mix[var] - formulation.problem.start[var]) <= FEASIBILITY
    at = np.where(untouched, formulation.problem.start[var], mix[var])
    parts = [Sums.of(Kind.SQUARE, var, 1.0, at), *(Sums.of(side, var, _UNTOUCHED * untouched, at) for side in BOTH)]
    return formulation.with_parts({PREFERENCE: Sums.total(parts)})

"""Solves one plan, by the method that its objective and mode call for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats
from rebal.engine.solved import Solved, solve_fractional, solve_whole
from rebal.formulate.formulation import Formulation, formulate
from rebal.formulate.limits import Anchors
from rebal.measures.base import quotient
from rebal.measures.costs import moves_market
from rebal.measures.objectives import RATIOS, Objective
from rebal.problem.model import Level
from rebal.problem.solution import Options, Solution
from rebal.problem.sums import Sums
from rebal.resolve.plan import Plan
from rebal.solve.levels import settle
from rebal.solve.portfolio import in_lots

# While a household's trades are rounded, tax weighs just enough to decide between accounts.
_TAX_AS_TIE_BREAK = 1e-4


def optimize(plan: Plan, options: Options, warm: object = None) -> Solved:
    anchors: Anchors = {}
    # The curves that parity's own objective needs are made only if a simpler problem does not reach it.
    objective = Objective("risk_parity") if plan.objective.name == "risk_parity" else plan.objective
    for _ in range(12):
        solved = _by_objective(formulate(plan, objective, anchors=anchors), options, warm)
        moved = _moved_anchors(solved, anchors)
        if moved is None:
            break
        anchors = moved
    return solved


def _by_objective(formulation: Formulation, options: Options, warm: object) -> Solved:
    unit, objective = formulation.plan.unit, formulation.plan.objective
    if objective.name in RATIOS:
        from rebal.engine.ratio import best_ratio

        return best_ratio(formulation, options)
    if objective.name == "risk_parity":
        from rebal.engine.parity import nearest_parity

        return nearest_parity(formulation, options)
    if unit.mode == "nash" and objective.impact_weight and any(map(moves_market, unit.pooled)):
        from rebal.engine.nash import equilibrium

        return equilibrium(formulation, options)
    if unit.mode == "household" and not objective.tax_weight and any(view.holder.lots for view in unit.first):
        return _placed_for_least_tax(formulation, options)
    solution = solve_whole(formulation, options, warm)
    return Solved(formulation, solution, bound=solution.bound)


def _placed_for_least_tax(formulation: Formulation, options: Options) -> Solved:
    """The objective decides what the household holds; tax then decides in which accounts."""
    portfolios, pooled = formulation.portfolios, formulation.plan.unit.pooled[0]
    assert portfolios.tax is not None
    combined = portfolios[pooled].hold
    best = solve_fractional(formulation.with_parts({}), options)
    if best.x is None:
        return Solved(formulation, best)
    tax = portfolios.tax.tax().times(1 / pooled.base)
    taxed = formulation.with_parts({"tax": tax.times(_TAX_AS_TIE_BREAK)})
    lower, upper = taxed.problem.lower.copy(), taxed.problem.upper.copy()
    lower[combined] = upper[combined] = best.x[combined]
    by_account = [sums for name, sums in formulation.parts.items() if name in ("cost", "turnover")]
    placing = replace(taxed.problem, lower=lower, upper=upper, objective=Sums.total([tax, *by_account]))
    placed = settle(placing, options)
    if placed.x is None:
        solution = solve_whole(taxed, options)
        return Solved(taxed, solution, ("No placement for the least tax was found, so tax only breaks ties.",))

    def padded(prices: Floats | None, count: int) -> Floats | None:
        return None if prices is None else np.pad(prices, (0, count - len(prices)))

    size = taxed.problem.size
    priced = Solution(
        best.status,
        placed.x,
        taxed.problem.cost(placed.x),
        None,
        padded(best.row_prices, len(taxed.problem.rows)),
        padded(best.bound_prices, size),
        padded(best.derived_prices, size),
        best.solver,
    )
    return Solved(taxed, in_lots(taxed.problem, priced, options), bound=best.bound)


def _moved_anchors(solved: Solved, anchors: Anchors) -> Anchors | None:
    """A soft ratio's miss is exact only about the answer itself, so it is taken again until it stays put."""
    x = solved.solution.x if solved.solution.fractional is None else solved.solution.fractional
    if x is None:
        return None
    rows, moved, again = solved.formulation.problem.rows, dict(anchors), False
    for placed in solved.formulation.placed:
        if placed.form is None or placed.form.per is None or rows.level[placed.rows[0]] == Level.HARD:
            continue
        below = placed.form.per.values(x)
        ratio = quotient(placed.form.sums.values(x), below)
        lower, upper = placed.limit.enforced
        missed = np.isfinite(ratio) & ((ratio < lower - 1e-7) | (ratio > upper + 1e-7))
        earlier = anchors.get(placed.limit)
        if earlier is None:
            again |= bool(missed.any())
        else:
            again |= not np.allclose(np.nan_to_num([ratio, below]), np.nan_to_num(earlier), rtol=1e-5, atol=1e-7)
        moved[placed.limit] = (ratio, below)
    return moved if again else None

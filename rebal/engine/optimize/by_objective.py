"""Solves one plan, by the method that its objective and mode call for."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.engine.optimize.plan_solution import PlanSolution, solve_whole
from rebal.engine.optimize.preference import by_preference, has_choices
from rebal.formulate.formulation import Formulation, formulate
from rebal.formulate.limit_rows import Anchors
from rebal.measures.base import quotient
from rebal.measures.costs import moves_market
from rebal.measures.objectives import RATIOS, Objective
from rebal.problem.definition import Level
from rebal.problem.solution import Options, WarmStart
from rebal.resolve.plan import Plan

# A ratio within this of its bound meets it, as the audit has it.
_SAME_RATIO = 1e-7
# The anchor of a soft ratio has converged when it moves by less than this share. It takes a few rounds as a rule.
_ANCHOR_MOVE, _ANCHOR_ROUNDS = 1e-5, 12


def optimize(plan: Plan, options: Options, warm: WarmStart | None = None, *, in_lots: bool = True) -> PlanSolution:
    anchors: Anchors = {}
    # The curves that parity's own objective needs are made only if a simpler problem does not reach it.
    objective = Objective("risk_parity") if plan.objective.name == "risk_parity" else plan.objective
    solved = _by_objective(formulate(plan, objective, in_lots=in_lots), options, warm)
    for _ in range(_ANCHOR_ROUNDS):
        moved = _moved_anchors(solved, anchors)
        if moved is None:
            return solved
        again = _by_objective(formulate(plan, objective, anchors=moved, in_lots=in_lots), options, warm)
        if again.solution.x is None:
            break
        solved, anchors = again, moved
    return replace(solved, solution=replace(solved.solution, status="feasible"), bound=None)


def _by_objective(formulation: Formulation, options: Options, warm: WarmStart | None) -> PlanSolution:
    objective = formulation.plan.objective
    if objective.name in RATIOS:
        from rebal.engine.optimize.max_ratio import best_ratio

        return best_ratio(formulation, options)
    if objective.name == "risk_parity":
        from rebal.engine.optimize.risk_parity import nearest_parity

        return nearest_parity(formulation, options)
    if has_choices(formulation.plan):
        return by_preference(formulation, options, warm, _by_mode)
    return _by_mode(formulation, options, warm)


def _by_mode(formulation: Formulation, options: Options, warm: WarmStart | None) -> PlanSolution:
    unit, objective = formulation.plan.unit, formulation.plan.objective
    if unit.mode == "nash" and objective.impact_weights and any(map(moves_market, unit.pooled)):
        from rebal.engine.optimize.nash import equilibrium

        return equilibrium(formulation, options)
    if unit.mode == "household":
        from rebal.engine.optimize.asset_location import placed_in_accounts

        return placed_in_accounts(formulation, options, warm)
    solution = solve_whole(formulation, options, warm)
    return PlanSolution(formulation, solution, bound=solution.bound)


def _moved_anchors(solved: PlanSolution, anchors: Anchors) -> Anchors | None:
    """A soft ratio's miss is exact only about the answer itself, so it is taken again until it stays put."""
    x = solved.fractional
    if x is None:
        return None
    rows, moved, again = solved.formulation.problem.rows, dict(anchors), False
    for placed in solved.formulation.placed:
        if placed.form is None or placed.form.per is None or rows.level[placed.rows[0]] == Level.HARD:
            continue
        below = placed.form.per.values(x)
        ratio = quotient(placed.form.sums.values(x), below)
        lower, upper = placed.limit.enforced
        missed = np.isfinite(ratio) & ((ratio < lower - _SAME_RATIO) | (ratio > upper + _SAME_RATIO))
        earlier = anchors.get(placed.limit)
        if earlier is None:
            again |= bool(missed.any())
        else:
            again |= not np.allclose(
                np.nan_to_num([ratio, below]), np.nan_to_num(earlier), rtol=_ANCHOR_MOVE, atol=_SAME_RATIO
            )
        moved[placed.limit] = (ratio, below)
    return moved if again else None

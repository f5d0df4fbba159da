"""A whole problem: first in any amounts, then in whole lots."""

from __future__ import annotations

from dataclasses import replace

from rebal.arrays import Floats
from rebal.problem.definition import Problem
from rebal.problem.solution import Options, Solution, WarmStart, standing
from rebal.solve import nonconvex
from rebal.solve.lexicographic import solve_lexicographic
from rebal.stages import stage


def solve(problem: Problem, options: Options, warm: WarmStart | None = None, guess: Floats | None = None) -> Solution:
    with stage("solve in any amounts") as running:
        narrowed = nonconvex.toward_lots(problem)
        fractional = solve_lexicographic(narrowed, options, warm, guess)
        if narrowed is not problem and fractional.status in ("infeasible", "not_found", "numerical"):
            # Where only whole lots stand in the way, the nearest list is still owed.
            fractional = solve_lexicographic(problem, options, warm, guess)
        running.gain = standing(fractional.objective, fractional.bound)
    return in_lots(problem, fractional, options)


def in_lots(problem: Problem, fractional: Solution, options: Options) -> Solution:
    if fractional.x is None or problem.lot is None:
        return fractional
    from rebal.solve.nonconvex.screening import Screened, near_scenarios
    from rebal.solve.rounding import round_to_lots

    def rounded(near: Screened) -> Solution:
        if not options.external:
            return round_to_lots(near.problem, near.narrowed(fractional), options)
        from rebal.solve.external_lots import round_externally

        return round_externally(near.problem, near.narrowed(fractional), options)

    with stage("round to whole lots") as running:
        whole = near_scenarios(problem, fractional.x, rounded)
        running.gain = standing(whole.objective, whole.bound)
    return replace(whole, fractional=fractional.x, pressed=fractional.pressed)

"""The entry points of the convex solver."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats
from rebal.problem.definition import FEASIBILITY, Problem
from rebal.problem.solution import Options, Solution, WarmStart
from rebal.problem.sums import Sums
from rebal.solve.convex.postsolve import Postsolve
from rebal.solve.convex.presolve.shapes import shapes
from rebal.solve.convex.presolve.stacked import NotConvex, stack
from rebal.solve.convex.presolve.standard_form import BackendResult, StandardForm
from rebal.solve.convex.restart import restarted
from rebal.solve.convex.solver_choice import solve_form
from rebal.solve.convex.ties import optimal_face


def is_convex(problem: Problem) -> bool:
    """Whether `minimize` takes the problem. Terms are judged in total, per variable, and within its bounds."""
    if _has_holes(problem):
        return False
    lower, upper = problem.lower, np.maximum(problem.lower, problem.upper)
    try:
        stacked = stack(problem)
        shapes(stacked, *(stacked.extended(values) for values in (lower, upper, problem.start)))
    except NotConvex:
        return False
    return True


def minimize(problem: Problem, options: Options, warm: WarmStart | None = None) -> Solution:
    """`warm` is the `warm` of an answer to a similar problem. Raises NotConvex, but ignores holes and lots."""
    return Prepared(problem, options).solve(problem.lower, problem.upper, warm)


def minimize_if_convex(problem: Problem, options: Options, warm: WarmStart | None = None) -> Solution | None:
    """`minimize` if `is_convex`, else None. It takes the problem apart once, where those two would do so twice."""
    if _has_holes(problem):
        return None
    try:
        prepared = Prepared(problem, options)
    except NotConvex:
        return None
    return prepared.solve(problem.lower, problem.upper, warm) if prepared.convex else None


def _has_holes(problem: Problem) -> bool:
    holes, lower, upper = problem.holes, problem.lower, np.maximum(problem.lower, problem.upper)
    return bool(((holes.low < upper[holes.var]) & (holes.high > lower[holes.var])).any())


def probe(problem: Problem, options: Options) -> Solution:
    """Any point that meets the rows and bounds, or a proof that there is none."""
    return minimize(replace(problem, objective=Sums.constants(0.0)), replace(options.built_in(), ties=False))


class Prepared:
    """A problem to be solved many times. It is quickest when it is convex within its own bounds, and those narrow."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._options, self._stacked = problem, options, stack(problem)
        self._lower, self._upper = problem.lower.copy(), np.maximum(problem.lower, problem.upper)
        try:
            self._form: StandardForm | None = self._compiled(self._lower, self._upper)
        except NotConvex:
            self._form = None
        self._answers: Postsolve | None = None

    @property
    def convex(self) -> bool:
        """Within the problem's own bounds."""
        return self._form is not None

    def solve(self, lower: Floats, upper: Floats, warm: WarmStart | None = None) -> Solution:
        problem, stacked, options = self._problem, self._stacked, self._options
        crossed = self._crossed(lower, upper)
        if crossed is not None:
            return crossed
        if options.seconds_left <= 0:
            return Solution("out_of_time")
        upper = np.maximum(lower, upper)
        if self._form is None or (lower < self._lower).any() or (upper > self._upper).any():
            form = self._compiled(lower, upper)
        else:
            form = self._form.within(stacked.extended(lower), stacked.extended(upper))
        if warm is not None and warm.is_of_earlier_date:
            warm = restarted(warm, problem, stacked)
        fits = warm is not None and form.matrix.shape == (len(warm.y), len(warm.x))
        result = solve_form(form, options.solver, options.deadline, warm if fits else None)
        self._answers = self._answers or Postsolve(problem, form)
        bounds = stacked.extended(lower), stacked.extended(upper)
        untied = self._untied(form, result) if options.ties else None
        if untied is not None and (answer := self._answers.of(form, untied, *bounds)).x is not None:
            return answer
        return self._answers.of(form, result, *bounds)

    def _untied(self, form: StandardForm, result: BackendResult) -> BackendResult | None:
        if result.moves is None or result.y is None:
            return None
        tie = np.append(self._problem.tie, np.zeros(len(self._stacked.copied)))
        face = optimal_face(form, result.moves, result.y, tie, self._stacked.extended(self._problem.start))
        if face is None:
            return None
        nearest = solve_form(face, self._options.built_in().solver, self._options.deadline)
        return None if nearest.moves is None else replace(result, moves=nearest.moves)

    def _compiled(self, lower: Floats, upper: Floats) -> StandardForm:
        return StandardForm.of(
            self._stacked, *(self._stacked.extended(each) for each in (lower, upper, self._problem.start))
        )

    def _crossed(self, lower: Floats, upper: Floats) -> Solution | None:
        """A bound or a row whose two sides cross is its own proof."""
        rows = self._problem.rows
        crossed_rows, crossed = rows.lower > rows.upper + FEASIBILITY / 10, lower > upper + FEASIBILITY / 10
        if not crossed_rows.any() and not crossed.any():
            return None
        return Solution(
            "infeasible", row_duals=crossed_rows.astype(float), bound_duals=crossed.astype(float), solver="kernel"
        )

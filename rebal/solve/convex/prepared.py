"""The entry points of the convex solver."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats
from rebal.problem.model import FEASIBILITY, Problem
from rebal.problem.solution import Options, Solution
from rebal.problem.sums import Sums
from rebal.solve.convex.answer import Answers
from rebal.solve.convex.backends import solve_form
from rebal.solve.convex.form import Form, Result
from rebal.solve.convex.shapes import shapes
from rebal.solve.convex.stacked import NotConvex, stack


def is_convex(problem: Problem) -> bool:
    """Whether `minimize` takes the problem. Terms are judged in total, per variable, and within its bounds."""
    holes, lower, upper = problem.holes, problem.lower, np.maximum(problem.lower, problem.upper)
    if ((holes.low < upper[holes.var]) & (holes.high > lower[holes.var])).any():
        return False
    try:
        stacked = stack(problem)
        shapes(stacked, *(stacked.extended(values) for values in (lower, upper, problem.start)))
    except NotConvex:
        return False
    return True


def minimize(problem: Problem, options: Options, warm: object = None) -> Solution:
    """`warm` is the `warm` of an answer to a similar problem. Raises NotConvex, but ignores holes and lots."""
    return Prepared(problem, options).solve(problem.lower, problem.upper, warm)


def probe(problem: Problem, options: Options) -> Solution:
    """Any point that meets the rows and bounds, or a proof that there is none."""
    return minimize(replace(problem, objective=Sums.constants(0.0)), replace(options, ties=False))


class Prepared:
    """A problem to be solved many times. It is quickest when it is convex within its own bounds, and those narrow."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self._problem, self._options, self._stacked = problem, options, stack(problem)
        self._lower, self._upper = problem.lower.copy(), np.maximum(problem.lower, problem.upper)
        try:
            self._form: Form | None = self._compiled(self._lower, self._upper)
        except NotConvex:
            self._form = None
        self._answers: Answers | None = None

    def solve(self, lower: Floats, upper: Floats, warm: object = None) -> Solution:
        problem, stacked = self._problem, self._stacked
        crossed = self._crossed(lower, upper)
        if crossed is not None:
            return crossed
        if self._options.seconds_left <= 0:
            return Solution("out_of_time")
        upper = np.maximum(lower, upper)
        if self._form is None or (lower < self._lower).any() or (upper > self._upper).any():
            form = self._compiled(lower, upper)
        else:
            form = self._form.within(stacked.extended(lower), stacked.extended(upper))
        result = solve_form(form, self._options, warm if isinstance(warm, Result) else None)
        self._answers = self._answers or Answers(problem, form)
        return self._answers.of(form, result, stacked.extended(lower), stacked.extended(upper))

    def _compiled(self, lower: Floats, upper: Floats) -> Form:
        return Form.of(self._stacked, *(self._stacked.extended(each) for each in (lower, upper, self._problem.start)))

    def _crossed(self, lower: Floats, upper: Floats) -> Solution | None:
        """A bound or a row whose two sides cross is its own proof."""
        rows = self._problem.rows
        prices = [1.0 * (low > high + FEASIBILITY / 10) for low, high in ((rows.lower, rows.upper), (lower, upper))]
        if not any(each.any() for each in prices):
            return None
        return Solution("infeasible", None, np.inf, None, *prices, np.zeros(len(lower)), "kernel")

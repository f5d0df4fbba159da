"""Bounds that keep rounding on the side of each jump that the fractional answer chose."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Mask
from rebal.problem.definition import FEASIBILITY, Problem
from rebal.problem.sums import Kind


def beside_holes(problem: Problem, derived: Mask, x: Floats) -> Problem:
    """A derived variable stays on the side of each hole where the fractional answer put it."""
    holes = problem.holes
    mine = derived[holes.var]
    if not mine.any():
        return problem
    var, low, high = holes.var[mine], holes.low[mine], holes.high[mine]
    under = x[var] - low < high - x[var]
    lower, upper = problem.lower.copy(), problem.upper.copy()
    np.minimum.at(upper, var[under], low[under])
    np.maximum.at(lower, var[~under], high[~under])
    return replace(problem, lower=lower, upper=upper)


def short_of_steps(problem: Problem, x: Floats) -> Problem:
    """No variable passes a step that `x` has not passed. Steps at no holding and at no trade need no such care."""
    lower, upper = problem.lower.copy(), problem.upper.copy()
    for sums in (problem.objective, problem.rows.sums):
        steps = np.flatnonzero(sums.kind >= Kind.ABOVE.value)
        var, at, is_up = sums.var[steps], sums.at[steps], sums.kind[steps] == Kind.ABOVE.value
        ahead = (np.where(is_up, x[var] - at, at - x[var]) <= FEASIBILITY) & (at != 0) & (at != problem.start[var])
        np.minimum.at(upper, var[ahead & is_up], at[ahead & is_up])
        np.maximum.at(lower, var[ahead & ~is_up], at[ahead & ~is_up])
    if np.array_equal(lower, problem.lower) and np.array_equal(upper, problem.upper):
        return problem
    return replace(problem, lower=lower, upper=upper)

"""Problems with discrete choices or other non-convex parts. A convex problem passes straight through."""

from __future__ import annotations

from rebal.arrays import Floats
from rebal.problem.model import Problem
from rebal.problem.solution import Options, Solution
from rebal.solve import convex


def minimize(problem: Problem, options: Options, warm: object = None, guess: Floats | None = None) -> Solution:
    """The best answer found, in any amounts: `lot` is ignored."""
    if convex.is_convex(problem):
        return convex.minimize(problem, options, warm)
    return Solution("not_found")


def probe(problem: Problem, options: Options) -> Solution:
    """Any answer that meets the rows, or `infeasible` with proof, or `not_found`."""
    if convex.is_convex(problem):
        return convex.probe(problem, options)
    return Solution("not_found")

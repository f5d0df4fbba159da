"""Finds a first answer where rounding breaks a row, by swapping disjuncts to make the rows' misses smaller."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats
from rebal.problem.sums import Kind, Sums
from rebal.solve.effort import Effort
from rebal.solve.nonconvex.disjunctive.choice_rounding import round_to_disjuncts
from rebal.solve.nonconvex.disjunctive.local_search import improve
from rebal.solve.nonconvex.disjunctive.search_space import SearchSpace

_NO_MISS = 1e-18  # a sum of squares: every row is then met to a tenth of the solvers' tolerance


def repair(space: SearchSpace, x: Floats, work: float) -> None:
    """Offers the space the choice with the least misses that swaps can reach from `x`."""
    problem, rows = space.problem, space.problem.rows
    row = np.flatnonzero(~space.counts[1:])
    miss, endless = problem.size + np.arange(len(row)), np.full(len(row), np.inf)
    # Squares, and not sizes, because the model that ranks the swaps needs curvature.
    loose = replace(
        problem.widened(-endless, endless),
        objective=Sums.of(Kind.SQUARE, miss),
        rows=replace(rows, sums=rows.sums + Sums.of(Kind.LINEAR, miss, row=row, count=len(rows))),
    )
    effort = Effort(space.effort.inner)
    stand_in = SearchSpace(loose, effort)
    found = stand_in.attempt(round_to_disjuncts(stand_in, stand_in.disjuncts.distance(x)))
    if found is not None:
        found = improve(stand_in, found, effort.until(work), tries=30, enough=_NO_MISS)
        space.attempt(round_to_disjuncts(space, space.disjuncts.distance(found.x)))

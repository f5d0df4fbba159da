"""Finds a first answer where rounding breaks a row, by swapping cells to make the rows' misses smaller."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats
from rebal.problem.sums import Kind, Sums
from rebal.solve.search.effort import Effort
from rebal.solve.search.rounding import round_to_cells
from rebal.solve.search.space import Space
from rebal.solve.search.swaps import improve


def repair(space: Space, x: Floats, work: float) -> None:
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
    stand_in = Space(loose, effort)
    found = stand_in.attempt(round_to_cells(stand_in, stand_in.cells.distance(x)))
    if found is not None:
        found = improve(stand_in, found, effort.until(work), tries=30, enough=1e-18)
        space.attempt(round_to_cells(space, space.cells.distance(found.x)))

"""The perspective relaxation with binary choices, in HiGHS. Its cuts settle linear problems that branching cannot."""

from __future__ import annotations

import numpy as np

from rebal.problem.solution import CLOSED
from rebal.solve.backends import highs
from rebal.solve.backends.highs_milp import run_within
from rebal.solve.convex.simplex import highs_model
from rebal.solve.effort import MILP_CALLBACK
from rebal.solve.nonconvex.disjunctive.perspective_relaxation import PerspectiveRelaxation

_ABSOLUTE_GAP = 1e-9  # of an objective scaled to about 100. HiGHS's own default would end a search near 0 too soon.


def branch_and_cut(hull: PerspectiveRelaxation, gap: float, limit: float, *, any_answer: bool) -> float:
    """Offers HiGHS's best choice to the space, and returns a bound: inf if there is no answer at all.

    Cones are left out, so with `any_answer` false the hull must be linear.
    """
    space, lifted = hull.space, hull.lifted
    effort, scale = space.effort, 0.0 if any_answer else 100 / hull.size
    shares, gaps = hull.shares, {"mip_rel_gap": max(gap, CLOSED / 2), "mip_abs_gap": _ABSOLUTE_GAP}
    model = highs_model(lifted, scale, effort.options.deadline, shares, **gaps)
    model.changeObjectiveOffset(scale * lifted.constant)
    if space.best is not None:
        model.setSolution(len(shares), shares.astype(np.int32), space.disjuncts.mask(space.best.choice).astype(float))
    run_within(model, effort, limit, MILP_CALLBACK(lifted.matrix.nnz))
    if highs.status(model) == "infeasible":
        return np.inf if space.best is None else -np.inf
    if (columns := highs.incumbent(model)) is not None:
        space.attempt(space.disjuncts.cheapest(-columns[shares]))
    proven = not any_answer and model.getModelStatus().name in ("kOptimal", "kInterrupt", "kTimeLimit")
    return float(model.getInfo().mip_dual_bound) / scale if proven else -np.inf

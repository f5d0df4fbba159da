"""The hull with whole shares, given to HiGHS. Its cuts settle linear problems that plain branching cannot."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np

from rebal.problem.definition import FEASIBILITY
from rebal.solve.convex.simplex import highs_model
from rebal.solve.nonconvex.disjunctive.perspective_relaxation import PerspectiveRelaxation
from rebal.solve.nonconvex.verification import CLOSED


def branch_and_cut(hull: PerspectiveRelaxation, gap: float, limit: float, *, any_answer: bool) -> float:
    """Offers HiGHS's best choice to the space, and returns a bound: inf if there is no answer at all.

    Cones are left out, so with `any_answer` false the hull must be linear.
    """
    space, lifted = hull.space, hull.lifted
    effort, scale = space.effort, 0.0 if any_answer else 100 / hull.size
    highs = highs_model(lifted, scale, effort.options.deadline)
    highs.changeObjectiveOffset(scale * lifted.constant)
    highs.setOptionValue("mip_rel_gap", max(gap, CLOSED / 2))
    highs.setOptionValue("mip_abs_gap", 1e-9)
    highs.setOptionValue("mip_feasibility_tolerance", FEASIBILITY)
    shares = hull.shares.astype(np.int32)
    highs.changeColsIntegrality(len(shares), shares, np.ones(len(shares), np.uint8))
    if space.best is not None:
        highs.setSolution(len(shares), shares, space.cells.mask(space.best.choice).astype(float))

    def check(event: Any) -> None:
        effort.spent += 1e-3 + 2e-7 * lifted.matrix.nnz
        effort.report()
        if not effort.within(limit):
            event.interrupt()

    highs.cbMipInterrupt.subscribe(check)
    highs.run()
    status, info = highs.getModelStatus().name, highs.getInfo()
    if status == "kInfeasible":
        return np.inf if space.best is None else -np.inf
    if info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible:
        space.attempt(space.cells.cheapest(-np.array(highs.getSolution().col_value)[hull.shares]))
    proven = not any_answer and status in ("kOptimal", "kInterrupt", "kTimeLimit")
    return float(info.mip_dual_bound) / scale if proven else -np.inf

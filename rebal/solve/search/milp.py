"""The hull with whole shares, given to HiGHS. Its cuts settle linear problems that plain branching cannot."""

from __future__ import annotations

from typing import Any

import highspy
import numpy as np

from rebal.solve.search.hull import Hull, Node
from rebal.solve.search.verdict import CLOSED


def branch_and_cut(hull: Hull, gap: float, limit: float, *, any_answer: bool) -> float:
    """Offers HiGHS's best choice to the space, and returns a bound: inf if there is no answer at all.

    Cones are left out, so with `any_answer` false the hull must be linear.
    """
    space, lifted = hull.space, hull.lifted
    effort, scale = space.effort, 0.0 if any_answer else 100 / hull.size
    model, matrix = highspy.HighsLp(), lifted.matrix.tocsc()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.offset_ = scale * lifted.cost, scale * lifted.constant
    model.col_lower_, model.col_upper_ = hull.bounds(Node.root(space))
    model.row_lower_, model.row_upper_ = lifted.row_lower, lifted.row_upper
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    highs = highspy.Highs()
    settings = {
        "output_flag": False,
        "time_limit": max(effort.options.seconds_left, 0.0),
        "mip_rel_gap": max(gap, CLOSED / 2),
        "mip_abs_gap": 1e-9,
        "mip_feasibility_tolerance": 1e-8,
        "small_matrix_value": 1e-12,
    }
    for name, value in settings.items():
        highs.setOptionValue(name, value)
    highs.passModel(model)
    shares = hull.shares.astype(np.int32)
    highs.changeColsIntegrality(len(shares), shares, np.ones(len(shares), np.uint8))
    if space.best is not None:
        highs.setSolution(len(shares), shares, space.cells.mask(space.best.choice).astype(float))

    def check(event: Any) -> None:
        effort.spent += 1e-3 + 2e-7 * matrix.nnz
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

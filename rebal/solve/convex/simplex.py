"""HiGHS, for linear programs. A vertex has no dust, and a proof of infeasibility from one names few rows."""

from __future__ import annotations

import time

import highspy
import numpy as np

from rebal.problem.definition import FEASIBILITY
from rebal.problem.solution import Status
from rebal.solve.convex.lifting import Lifted, lift_form
from rebal.solve.convex.presolve.standard_form import BackendResult, StandardForm

_STATUSES: dict[str, Status] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kTimeLimit": "out_of_time",
}


def solve_simplex(form: StandardForm, deadline: float) -> BackendResult:
    """The form must be linear on every piece."""
    lifted = lift_form(form)
    scale = 1.0 / form.price_scale(np.clip(form.rest, form.low, form.high))
    highs = highs_model(lifted, scale, deadline)
    highs.run()
    status, count = _STATUSES.get(highs.getModelStatus().name, "numerical"), len(form.row_lower)
    if status == "infeasible":
        _, found, ray = highs.getDualRay()
        return BackendResult(status, "highs", y=form.signed(-np.array(ray[:count])) if found else None)
    if status != "optimal":
        return BackendResult(status, "highs")
    solution = highs.getSolution()
    moves = np.clip(form.pieces.moves(np.array(solution.col_value[: len(form.pieces.base)])), form.low, form.high)
    return BackendResult(status, "highs", moves, form.signed(-np.array(solution.row_dual[:count]) / scale))


def highs_model(lifted: Lifted, scale: float, deadline: float) -> highspy.Highs:
    """The linear part of `lifted`, ready to run, with the costs times `scale` and no constant."""
    model, matrix = highspy.HighsLp(), lifted.matrix.tocsc()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = scale * lifted.cost
    model.col_lower_ = np.where(lifted.implied, -np.inf, lifted.lower)
    model.col_upper_ = np.where(lifted.implied, np.inf, lifted.upper)
    model.row_lower_, model.row_upper_ = lifted.row_lower, lifted.row_upper
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", max(deadline - time.monotonic(), 0.0))
    highs.setOptionValue("primal_feasibility_tolerance", FEASIBILITY / 10)
    highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.passModel(model)
    return highs

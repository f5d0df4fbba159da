"""HiGHS, for linear programs with or without integers."""

from __future__ import annotations

import time

import highspy
import numpy as np

from rebal.arrays import Floats, Ints, Sparse
from rebal.problem.definition import FEASIBILITY
from rebal.problem.solution import Status
from rebal.solve.backends.interruption import in_thread

_STATUSES: dict[str, Status] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kUnbounded": "unbounded",
    "kTimeLimit": "out_of_time",
}
# For a program in weights. HiGHS's own tolerances, 1e-7, are wider than FEASIBILITY, and it drops entries below 1e-9.
TIGHT = {
    "primal_feasibility_tolerance": FEASIBILITY / 10,
    "dual_feasibility_tolerance": 1e-9,
    "small_matrix_value": 1e-12,
}


class _Interruptible(highspy.Highs):  # type: ignore[misc]
    def run(self) -> None:
        self.HandleUserInterrupt = True
        in_thread(super().run, self.cancelSolve)


def load(
    cost: Floats,
    bounds: tuple[Floats, Floats],
    matrix: Sparse,
    row_bounds: tuple[Floats, Floats],
    deadline: float,
    *,
    integer: Ints | None = None,
    **options: float | str,
) -> highspy.Highs:
    """Least cost . z with z and matrix @ z in bounds, ready to run. `options` are HiGHS's own."""
    model, matrix = highspy.HighsLp(), matrix.tocsc()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, (model.col_lower_, model.col_upper_) = cost, bounds
    model.row_lower_, model.row_upper_ = row_bounds
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    highs = _Interruptible()
    highs.setOptionValue("threads", 1)  # a batch fills the cores already, and the answer is the same on every machine
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", max(deadline - time.monotonic(), 0.0))
    highs.setOptionValue("mip_feasibility_tolerance", FEASIBILITY)
    for name, value in options.items():
        highs.setOptionValue(name, value)
    highs.passModel(model)
    if integer is not None:
        highs.changeColsIntegrality(len(integer), integer.astype(np.int32), np.ones(len(integer), np.uint8))
    return highs


def status(highs: highspy.Highs) -> Status:
    return _STATUSES.get(highs.getModelStatus().name, "numerical")


def incumbent(highs: highspy.Highs) -> Floats | None:
    """The best feasible columns that the run found, whatever ended it."""
    found = highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
    return np.array(highs.getSolution().col_value) if found else None

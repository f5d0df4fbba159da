"""Clarabel, an interior-point solver for quadratic programs with cones."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass
from threading import Event
from typing import Any

import clarabel
import numpy as np

from rebal.arrays import Floats, Sparse
from rebal.problem.solution import Status
from rebal.solve.backends.interruption import in_thread

_STATUSES: dict[str, Status] = {
    "Solved": "optimal",
    "AlmostSolved": "feasible",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "MaxTime": "out_of_time",
}
# A solve that stalls short of its tolerance, but within this one, ends `feasible`.
LOOSE_TOLERANCE = 1e-6
_FEW_ENTRIES = 10_000  # such a problem is solved sooner than anyone would wait


@dataclass(frozen=True)
class ClarabelResult:
    status: Status
    z: Floats
    duals: Floats
    objective: float
    dual_objective: float
    iterations: int


def curved_cones(second_order: Sequence[int], powers: Floats) -> list[object]:
    """Second-order cones of these sizes, then a power cone for each exponent."""
    norms = [clarabel.SecondOrderConeT(size) for size in second_order]
    return norms + [clarabel.PowerConeT(1 / power) for power in powers.tolist()]


def solve(
    curve: Sparse,
    cost: Floats,
    matrix: Sparse,
    sides: Floats,
    cones: tuple[int, int, list[object]],
    deadline: float,
    tolerance: float,
    **options: float,
) -> ClarabelResult:
    """Least z . curve @ z / 2 + cost . z with sides - matrix @ z in the cones. `options` are Clarabel's own.

    `cones` is how many entries are zero, how many after them are at least zero, and the `curved_cones` of the rest.
    """
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1  # the same answer on every machine
    settings.time_limit = max(deadline - time.monotonic(), 0.0)
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = LOOSE_TOLERANCE
    for name, value in options.items():
        setattr(settings, name, value)
    every = [clarabel.ZeroConeT(cones[0]), clarabel.NonnegativeConeT(cones[1]), *cones[2]]
    stopped = Event()

    def run() -> Any:
        solver = clarabel.DefaultSolver(curve, cost, matrix, sides, every, settings)
        solver.set_termination_callback(lambda _: stopped.is_set())
        return solver.solve()

    # Clarabel reads the clock only between iterations, and one of a dense problem can take many seconds.
    found = run() if matrix.nnz <= _FEW_ENTRIES else in_thread(run, stopped.set, deadline)
    if found is None:
        return ClarabelResult("out_of_time", np.zeros(len(cost)), np.zeros(len(sides)), np.inf, -np.inf, 0)
    status = _STATUSES.get(str(found.status), "numerical")
    return ClarabelResult(
        status, np.array(found.x), np.array(found.z), found.obj_val, found.obj_val_dual, found.iterations
    )

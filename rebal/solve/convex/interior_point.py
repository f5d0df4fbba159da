"""Clarabel's interior-point method: slower than the kernel, but it takes any convex problem."""

from __future__ import annotations

import time

import clarabel
import numpy as np
import scipy.sparse as sp

from rebal.arrays import Floats
from rebal.problem.definition import FEASIBILITY
from rebal.problem.solution import Status
from rebal.solve.convex.lifting import Lifted, lift_form
from rebal.solve.convex.presolve.standard_form import BackendResult, StandardForm

_STATUSES: dict[str, Status] = {
    "Solved": "optimal",
    "AlmostSolved": "optimal",
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "MaxTime": "out_of_time",
}


def solve_interior(form: StandardForm, deadline: float, *, careful: bool = False) -> BackendResult:
    """The moves are near the optimum but not on it. `careful` widens the rows a hair, to give them an interior."""
    lifted = lift_form(form)
    scale = 1.0 / form.price_scale(np.clip(form.rest, form.low, form.high))
    status, z, y, _ = solve_lifted(lifted, scale, deadline, careful=careful)
    prices = form.signed(y[: len(form.row_lower)])
    if status != "optimal":
        return BackendResult(status, "clarabel", y=prices if status == "infeasible" else None)
    moves = np.clip(form.pieces.moves(z[: len(form.pieces.base)]), form.low, form.high)
    return BackendResult(status, "clarabel", moves, prices)


def solve_lifted(
    lifted: Lifted, scale: float, deadline: float, *, careful: bool = False
) -> tuple[Status, Floats, Floats, float]:
    """The status, the columns, the rows' prices and the dual objective. `scale` brings the slopes to about 1."""
    moving = np.flatnonzero(lifted.lower < lifted.upper)
    z = np.where(lifted.lower < lifted.upper, 0.0, lifted.lower)
    held, matrix = lifted.matrix @ z, lifted.matrix[:, moving]
    lower, upper, y = lifted.row_lower - held, lifted.row_upper - held, np.zeros(len(held))
    constant = lifted.constant + float(z @ (lifted.cost + lifted.curve * z / 2))
    empty = np.diff(matrix.indptr) == 0
    y[empty] = (upper < -FEASIBILITY)[empty] * 1.0 - (lower > FEASIBILITY)[empty]
    if y.any() or not len(moving):
        return "infeasible" if y.any() else "optimal", z, y, constant

    own = ~lifted.implied[moving]
    matrix = sp.vstack([matrix, sp.eye_array(len(moving), format="csr")], format="csr")
    used = np.concatenate([~empty, own])
    room = np.concatenate([np.where(lower < upper, 0.2 * FEASIBILITY * careful, 0.0), np.zeros(len(moving))])
    lower = np.concatenate([lower, lifted.lower[moving]]) - room
    upper = np.concatenate([upper, lifted.upper[moving]]) + room
    equal = np.flatnonzero(used & (lower == upper))
    capped, floored = (np.flatnonzero(used & (lower != upper) & np.isfinite(side)) for side in (upper, lower))
    cones = [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(capped) + len(floored))]
    cones += [clarabel.SecondOrderConeT(size) for size in lifted.second_order]
    cones += [clarabel.PowerConeT(1 / power) for power in lifted.powers.tolist()]
    answer = clarabel.DefaultSolver(
        sp.csc_matrix(sp.diags_array(scale * lifted.curve[moving])),
        scale * lifted.cost[moving],
        sp.csc_matrix(sp.vstack([matrix[equal], matrix[capped], -matrix[floored], -lifted.cone_matrix[:, moving]])),
        np.concatenate([upper[equal], upper[capped], -lower[floored], lifted.cone_offset + lifted.cone_matrix @ z]),
        cones,
        _settings(deadline, careful),
    ).solve()
    z[moving] = answer.x
    rows = np.concatenate([equal, capped, floored])
    signs = np.repeat([1.0, -1.0], [len(equal) + len(capped), len(floored)])
    y = np.bincount(rows, signs * np.array(answer.z)[: len(rows)], len(lower))[: len(held)] / scale
    return _STATUSES.get(str(answer.status), "numerical"), z, y, constant + answer.obj_val_dual / scale


def _settings(deadline: float, careful: bool) -> object:
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1  # the same answer on every machine
    settings.time_limit = max(deadline - time.monotonic(), 0.0)
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-9 if careful else 1e-10
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = 1e-6
    if careful:
        settings.max_step_fraction = 0.9
        settings.static_regularization_constant = 1e-10
    return settings

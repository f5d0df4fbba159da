"""Clarabel's interior-point method: slower than the kernel, but it takes any convex problem."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from rebal.arrays import Floats
from rebal.problem.definition import FEASIBILITY
from rebal.problem.solution import Status
from rebal.solve.backends import clarabel
from rebal.solve.convex.lifting import Lifted, lift_form
from rebal.solve.convex.presolve.standard_form import BackendResult, StandardForm

# A hundredth of FEASIBILITY, which leaves the polish room to move pieces onto their ends.
_TOLERANCE = 1e-10
# The second try asks for less, steps more shortly, and perturbs the problem less.
_CAREFUL = {"tolerance": 1e-9, "max_step_fraction": 0.9, "static_regularization_constant": 1e-10}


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
    answer = clarabel.solve(
        sp.csc_matrix(sp.diags_array(scale * lifted.curve[moving])),
        scale * lifted.cost[moving],
        sp.csc_matrix(sp.vstack([matrix[equal], matrix[capped], -matrix[floored], -lifted.cone_matrix[:, moving]])),
        np.concatenate([upper[equal], upper[capped], -lower[floored], lifted.cone_offset + lifted.cone_matrix @ z]),
        (len(equal), len(capped) + len(floored), clarabel.curved_cones(lifted.second_order, lifted.powers)),
        deadline,
        **(_CAREFUL if careful else {"tolerance": _TOLERANCE}),
    )
    z[moving] = answer.z
    rows = np.concatenate([equal, capped, floored])
    signs = np.repeat([1.0, -1.0], [len(equal) + len(capped), len(floored)])
    y = np.bincount(rows, signs * answer.duals[: len(rows)], len(lower))[: len(held)] / scale
    status: Status = "optimal" if answer.status == "feasible" else answer.status
    return status, z, y, constant + answer.dual_objective / scale

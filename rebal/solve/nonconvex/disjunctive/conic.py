"""Solves one lifted program many times with other bounds. Fixed columns never reach Clarabel."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from rebal.arrays import Floats, Ints, Mask, Sparse, totals
from rebal.problem.definition import FEASIBILITY
from rebal.problem.solution import Options, Status
from rebal.solve.backends import clarabel
from rebal.solve.convex.lifting import Lifted

_TOLERANCE = 1e-8  # a bound needs fewer digits than an answer does
# A model of a solve's seconds, so that limits on work give the same answer on every machine: of one that Clarabel
# never sees; to start it, and for each entry of the matrix; and in each iteration, for each live entry and each row.
_TRIVIAL_WORK, _START_WORK, _ENTRY_WORK = 1e-4, 5e-4, 1e-8
_ITERATION_ENTRY_WORK, _ITERATION_ROW_WORK = 7e-8, 2.5e-7


@dataclass(frozen=True)
class ConicSolution:
    status: Status
    work: float
    bound: float = -np.inf
    values: Floats | None = None
    prices: Floats | None = None


class Conic:
    """The rows are kept as `entries` @ z + s = b with s in the cones: equalities, caps, floors, bounds, the rest."""

    def __init__(self, lifted: Lifted, size: float) -> None:
        self.lifted, self._scale = lifted, 1 / size
        lower, upper = lifted.row_lower, lifted.row_upper
        equal = np.flatnonzero(lower == upper)
        capped, floored = (np.flatnonzero((lower != upper) & np.isfinite(side)) for side in (upper, lower))
        self._rows = np.concatenate([equal, capped, floored])
        self._signs = np.repeat([1.0, -1.0], [len(equal) + len(capped), len(floored)])
        self._sides = np.concatenate([upper[equal], upper[capped], -lower[floored]])
        matrix, eye = lifted.matrix, sp.eye_array(len(lifted.cost), format="csr")
        whole = sp.vstack([matrix[equal], matrix[capped], -matrix[floored], eye, -eye, -lifted.cone_matrix]).tocsc()
        whole.sort_indices()
        self._row, self._entry = whole.indices.astype(np.intp), whole.data
        self._column = np.repeat(np.arange(whole.shape[1]), np.diff(whole.indptr))
        self._equal, self._flat = len(equal), len(self._rows) + 2 * len(lifted.cost)
        sizes = np.array([*lifted.second_order, *[3] * len(lifted.powers)], np.intp)
        self._cone = np.repeat(np.arange(len(sizes)), sizes)
        self._cones = clarabel.curved_cones(lifted.second_order, lifted.powers)

    def solve(self, lower: Floats, upper: Floats, options: Options) -> ConicSolution:
        """Refining each linear solve doubles the time and is seldom needed, so it is kept for a second try."""
        quick = self._solve(lower, upper, options, refined=False)
        if quick.status in ("optimal", "infeasible") or options.seconds_left <= 0:
            return quick
        careful = self._solve(lower, upper, options, refined=True)
        return replace(quick if careful.status == "numerical" else careful, work=quick.work + 2 * careful.work)

    def _solve(self, lower: Floats, upper: Floats, options: Options, *, refined: bool) -> ConicSolution:
        lifted, moving = self.lifted, lower < upper
        values = np.where(moving, 0.0, lower)
        caps = np.where(lifted.implied & (upper == lifted.upper), np.inf, upper)
        floors = np.where(lifted.implied & (lower == lifted.lower), -np.inf, lower)
        sides = np.concatenate([self._sides, caps, -floors, lifted.cone_offset])
        sides -= totals(self._row, self._entry * values[self._column], len(sides))
        live = moving[self._column]
        used = totals(self._row, live, len(sides)) > 0
        broken = np.append(-np.abs(sides[: self._equal]), sides[self._equal : self._flat]) < -FEASIBILITY
        if (broken & ~used[: self._flat]).any() or (lower > upper + FEASIBILITY).any():
            return ConicSolution("infeasible", _TRIVIAL_WORK)
        fixed_cost = lifted.constant + float((lifted.cost + lifted.curve * values / 2) @ values)
        if not moving.any():
            return ConicSolution("optimal", _TRIVIAL_WORK, fixed_cost, values, np.zeros(len(lifted.row_lower)))

        in_use = totals(self._cone, used[self._flat :], len(self._cones)) > 0
        used[self._flat :] = in_use[self._cone]
        used &= np.isfinite(sides)
        live &= used[self._row]
        flat = int(used[: self._equal].sum()), int(used[self._equal : self._flat].sum())
        curve = self._scale * lifted.curve[moving]
        curved = np.flatnonzero(curve)
        answer = clarabel.solve(
            _compressed(curve[curved], curved, curved, np.ones(len(curve), bool), len(curve)),
            self._scale * lifted.cost[moving],
            _compressed(
                self._entry[live], (np.cumsum(used) - 1)[self._row[live]], self._column[live], moving, used.sum()
            ),
            sides[used],
            (*flat, [self._cones[cone] for cone in np.flatnonzero(in_use).tolist()]),
            options.deadline,
            _TOLERANCE,
            iterative_refinement_enable=refined,
        )

        iteration = _ITERATION_ENTRY_WORK * live.sum() + _ITERATION_ROW_WORK * used.sum()
        work, status = _START_WORK + _ENTRY_WORK * len(live) + (answer.iterations + 3) * iteration, answer.status
        if status not in ("optimal", "feasible"):
            return ConicSolution("infeasible" if status == "infeasible" else "numerical", work)
        values[moving] = answer.z
        duals = np.zeros(len(sides))
        duals[used] = answer.duals
        prices = totals(self._rows, self._signs * duals[: len(self._rows)], len(lifted.row_lower)) / self._scale
        least = min(answer.objective, answer.dual_objective)
        least -= (status != "optimal") * 10 * clarabel.LOOSE_TOLERANCE * (1 + abs(least))
        return ConicSolution(status, work, fixed_cost + least / self._scale, values, prices)


def _compressed(entry: Floats, row: Ints, column: Ints, kept: Mask, height: int) -> Sparse:
    """The entries, which are in order of column, as a matrix of the `kept` columns."""
    starts = np.append(0, np.cumsum(np.bincount(column, minlength=len(kept))[kept]))
    return sp.csc_matrix((entry, row, starts), shape=(height, len(starts) - 1))

"""A lifted program as a cvxpy model, and a convex problem solved through one."""

from __future__ import annotations

import operator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np

from rebal.arrays import Floats, Ints
from rebal.solve.backends import cvxpy
from rebal.solve.convex.lifting import Lifted, lift_form
from rebal.solve.convex.presolve.standard_form import BackendResult, StandardForm


@dataclass(frozen=True)
class CvxpyModel:
    z: Any  # an expression for the lifted columns
    cost: Any
    constraints: list[Any]
    priced: list[tuple[Ints, float, Any]]  # rows, the factor from a constraint's duals to their prices, the constraint

    @staticmethod
    def of(
        lifted: Lifted, near: Floats, scale: float = 1.0, magnify: float = 1.0, integer: Ints | None = None
    ) -> CvxpyModel:
        """The cost is `scale` times the program's. The rows and the continuous columns are `magnify` times its own.

        Solvers' tolerances are absolute, and these two make them small beside weights and variances. For the same
        reason each square is taken about `near`, a guess at the first columns: c z^2 / 2 = c (z - near)^2 / 2 + a line.
        """
        size, whole = len(lifted.cost), np.empty(0, np.intp) if integer is None else integer
        unit = np.full(size, 1 / magnify)
        unit[whole] = 1.0
        own = cp.Variable(size, integer=(whole,)) if len(whole) else cp.Variable(size)
        z = cp.multiply(unit, own)
        floored, capped = (np.flatnonzero(np.isfinite(side) & ~lifted.implied) for side in (lifted.lower, lifted.upper))
        constraints = [own[floored] >= (lifted.lower / unit)[floored]] if len(floored) else []
        constraints += [own[capped] <= (lifted.upper / unit)[capped]] if len(capped) else []

        lower, upper, priced = magnify * lifted.row_lower, magnify * lifted.row_upper, []
        for chosen, sign, relate, side in (
            (lower == upper, 1, operator.eq, upper),
            ((lower < upper) & (upper < np.inf), 1, operator.le, upper),
            ((lower < upper) & (lower > -np.inf), -1, operator.ge, lower),
        ):
            if len(rows := np.flatnonzero(chosen)):
                priced.append((rows, sign * magnify / scale, relate(magnify * lifted.matrix[rows] @ z, side[rows])))
        constraints += [constraint for _, _, constraint in priced]

        centre = np.append(near, np.zeros(size - len(near))) * (lifted.curve != 0)
        constant = lifted.constant - lifted.curve @ centre**2 / 2
        # A solver takes its gap of the cost that it sees, so the constant is the cost of a column that is fixed at 1.
        one = cp.Variable()
        cost = scale * (lifted.cost + lifted.curve * centre) @ z + scale * constant * one
        if len(curved := np.flatnonzero(lifted.curve)):
            steepness = np.sqrt(scale * lifted.curve[curved] / 2)
            cost += cp.sum(cp.square(cp.multiply(steepness, z[curved] - centre[curved])))
        return CvxpyModel(z, cost, [*constraints, one == 1, *_cones(lifted, z, magnify)], priced)

    def problem(self) -> Any:
        return cp.Problem(cp.Minimize(self.cost), self.constraints)

    def prices(self, count: int) -> Floats:
        """Of the first rows, after a solve. They are 0 from a solver that gives none."""
        y = np.zeros(max((int(rows[-1]) + 1 for rows, _, _ in self.priced), default=0) + count)
        for rows, factor, constraint in self.priced:
            y[rows] += 0.0 if constraint.dual_value is None else factor * constraint.dual_value
        return y[:count]


def _cones(lifted: Lifted, z: Any, magnify: float) -> list[Any]:
    if not len(lifted.cone_offset):
        return []
    entries, ends = lifted.cone_matrix @ z + lifted.cone_offset, np.cumsum([0, *lifted.second_order]).tolist()
    cones = [cp.norm(magnify * entries[start + 1 : end]) <= magnify * entries[start] for start, end in pairwise(ends)]
    # Few solvers have power cones. The middle entry of ours is a constant, and cvxpy can write a power with norms.
    for power in np.unique(lifted.powers).tolist():
        top = ends[-1] + 3 * np.flatnonzero(lifted.powers == power)
        size = lifted.cone_offset[top + 1]
        cones.append(cp.power(cp.abs(entries[top + 2] / size), power) <= entries[top] / size)
    return cones


def solve_through_cvxpy(form: StandardForm, name: str, deadline: float) -> BackendResult:
    """The moves are only as near the optimum as the solver's own tolerances have them."""
    rest = np.clip(form.rest, form.low, form.high)
    model = CvxpyModel.of(lift_form(form), form.pieces.point(rest), 1 / form.price_scale(rest))
    status, solver = cvxpy.run(model.problem(), name, deadline), f"cvxpy:{name}"
    if status not in ("optimal", "feasible"):
        return BackendResult(status, solver)
    moves = np.clip(form.pieces.moves(model.z.value[: len(form.pieces.base)]), form.low, form.high)
    return BackendResult(status, solver, moves, form.signed(model.prices(len(form.row_lower))))

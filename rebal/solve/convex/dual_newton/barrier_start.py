"""A start for the kernel, by a primal-dual interior-point method: Mehrotra's predictor and corrector.

The kernel's steps multiply where many pieces have no curvature, as scenarios and the trades of later periods have none:
each step finds only a few more of those that end on a bound. A barrier gives every piece the curvature z / gap, and
needs some twenty steps whatever the problem. Its Newton matrix is the kernel's, J G J' + a diagonal, so it uses the
structure just as well. A row that is no equality has a slack, which is one more bounded variable, with the column -1.

No answer rests on this. The kernel begins at its point, takes off the dust, and checks the optimality conditions.
"""

from __future__ import annotations

import time

import numpy as np

from rebal.arrays import Floats, totals
from rebal.problem.definition import FEASIBILITY
from rebal.problem.solution import WarmStart
from rebal.solve.convex.dual_newton.best_response import Costs
from rebal.solve.convex.dual_newton.newton import newton_matrix
from rebal.solve.convex.dual_newton.system import System
from rebal.solve.convex.presolve.standard_form import StandardForm
from rebal.tolerances import ROUNDOFF

_MAX_STEPS = 60
# It ends when the complementarity and the residuals are this share of the first. The kernel then needs a few steps.
_CLOSED = 1e-10
# The curvature, in units of the stiffness, that keeps G finite for a piece with no end and no curve of its own.
_REGULARIZATION = 1e-5
_TO_BOUNDARY = 0.995
# Steps this short, or a complementarity that grows this many times, are the signs that there is no optimum.
_STALLED, _DIVERGED = 1e-3, 1e6


def barrier_start(form: StandardForm, deadline: float) -> tuple[WarmStart, bool]:
    """The last point and prices, and whether they are near an optimum. The form must have no square roots.

    The prices of an infeasible problem grow along a certificate of that.
    """
    barrier = _Barrier(form)
    first, closed = barrier.complementarity, False
    for _ in range(_MAX_STEPS if first else 0):
        if time.monotonic() > deadline or barrier.step() < _STALLED or barrier.complementarity > _DIVERGED * first:
            break
        if closed := barrier.complementarity <= _CLOSED * first and barrier.unmet.max() <= _CLOSED:
            break
    moves = barrier.system.held.copy()
    moves[barrier.system.live] = barrier.v[: barrier.size]
    near = closed and form.breach(form.values(moves)) <= FEASIBILITY
    return WarmStart(form.pieces.point(moves), form.signed(barrier.y)), near


class _Barrier:
    """`v` is the live pieces' moves, then the slacks. Each finite bound has a `gap` to it and a multiplier `z`."""

    def __init__(self, form: StandardForm) -> None:
        """It begins a usual move inside today's portfolio, with gap x z = a usual move x a usual slope throughout."""
        self.form, self.system = form, System(form)
        system, rest = self.system, np.clip(form.rest, form.low, form.high)
        self.size, self.y = len(system.live), np.zeros(system.count)
        self.rows = np.flatnonzero(np.isfinite(system.row_lower) | np.isfinite(system.row_upper))
        self.ranged = self.rows[(system.row_lower < system.row_upper)[self.rows]]
        low = np.append(system.low, system.row_lower[self.ranged])
        high = np.append(system.high, system.row_upper[self.ranged])
        scale = form.price_scale(rest)
        self.stiffness = scale / system.usual_move
        usual = system.usual_move * np.append(np.ones(self.size), np.sqrt(system.norms[self.ranged]))
        inset = np.minimum(usual, (high - low) / 2)
        self.v = np.clip(np.append(rest[system.live], form.values(rest)[self.ranged]), low + inset, high - inset)
        floored, capped = np.flatnonzero(np.isfinite(low)), np.flatnonzero(np.isfinite(high))
        self.bounded, self.sign = np.append(floored, capped), np.repeat([1.0, -1.0], [len(floored), len(capped)])
        self.gap = self.sign * (self.v[self.bounded] - np.append(low[floored], high[capped]))
        self.gap = np.maximum(self.gap, inset[self.bounded])  # a range may be narrower than its ends' rounding
        self.z = scale * system.usual_move / self.gap
        self.unmet = np.ones(2)  # the shares of the first primal and dual residuals that are left

    @property
    def complementarity(self) -> float:
        return float(self.gap @ self.z)

    def _margins_and_inverse(self) -> tuple[Floats, Floats]:
        """Per variable, the slope of the Lagrangian without the bounds; and G, which is 1 / its curvature with them."""
        system, cost, live, moves = self.system, self.form.cost, self.system.live, self.v[: self.size]
        slope, curve, weight = system.priced(self.y)
        curve = cost.curve[live] + (0.0 if curve is None else np.maximum(curve, 0.0))
        if cost.powered or weight is not None:
            weight = cost.weight[live] + (0.0 if weight is None else np.maximum(weight, 0.0))
        costs = Costs(system.low, system.high, slope + cost.slope[live], curve, weight, system.powers)
        margins, barrier = costs.margins(moves), totals(self.bounded, self.z / self.gap, len(self.v))
        costs.curve = curve + barrier[: self.size] + _REGULARIZATION * self.stiffness
        inverse = costs.inverse_curve(np.arange(self.size), moves)
        return np.append(margins, -self.y[self.ranged]), np.append(inverse, 1 / barrier[self.size :])

    def step(self) -> float:
        """Gives the longer of the primal and the dual step."""
        system, size, rows, ranged, count = self.system, self.size, self.rows, self.ranged, len(self.y)
        entries, every, moves = system.entries, np.arange(size), self.v[:size]
        (margins, inverse), slopes = self._margins_and_inverse(), entries.slopes(system.powers, moves)
        target = np.where(system.row_lower == system.row_upper, system.row_upper, 0.0)
        target[ranged] = self.v[size:]
        residual = system.dense_change(every, moves) + entries.values(system.powers, moves) - target
        diagonal = totals(ranged, inverse[size:], count) + ROUNDOFF / self.stiffness * system.norms
        newton = newton_matrix(system, moves, every, inverse[:size], rows, diagonal[rows])

        def direction(products: Floats) -> tuple[Floats, Floats, Floats, Floats]:
            """Newton's step towards gap x z = products: dv = -G (q + J' dy), with J G J' dy = residual - J G q."""
            q = margins - totals(self.bounded, self.sign * products / self.gap, len(self.v))
            dv = -inverse * q
            right = system.dense_change(every, dv[:size]) + totals(entries.row, slopes * dv[entries.piece], count)
            right[ranged] -= dv[size:]
            dy = totals(rows, newton.solve(np.ones(len(rows), bool), (residual + right)[rows]), count)
            priced = system.matrix.dense_priced(dy)[system.owner] + totals(
                entries.piece, slopes * dy[entries.row], size
            )
            dv -= inverse * np.append(priced, -dy[ranged])
            dgap = self.sign * dv[self.bounded]
            return dv, dy, dgap, (products - self.z * dgap) / self.gap - self.z

        _, _, dgap, dz = direction(np.zeros(len(self.z)))
        now, primal, dual = self.complementarity, _longest(self.gap, dgap, 1.0), _longest(self.z, dz, 1.0)
        centring = ((self.gap + primal * dgap) @ (self.z + dual * dz) / now) ** 3
        # The predictor's second-order term means little after a short step, so it then counts for less.
        mean = centring * now / len(self.z)
        products = mean - dgap * dz * min(1.0, 2 * primal, 2 * dual)
        dv, dy, dgap, dz = direction(products)
        primal, dual = _longest(self.gap, dgap, _TO_BOUNDARY), _longest(self.z, dz, _TO_BOUNDARY)
        if min(primal, dual) < 0.8:
            # Gondzio's corrector: look further ahead, and pull the products that stray there back towards the mean.
            ahead = (self.gap + min(primal + 0.3, 1.0) * dgap) * (self.z + min(dual + 0.3, 1.0) * dz)
            other = direction(products + np.maximum(np.clip(ahead, mean / 10, 10 * mean) - ahead, -10 * mean))
            longer = _longest(self.gap, other[2], _TO_BOUNDARY), _longest(self.z, other[3], _TO_BOUNDARY)
            if sum(longer) > primal + dual:
                (dv, dy, dgap, dz), (primal, dual) = other, longer
        self.v, self.gap = self.v + primal * dv, self.gap + primal * dgap
        self.y, self.z = self.y + dual * dy, self.z + dual * dz
        self.unmet *= (1 - primal, 1 - dual)
        return max(primal, dual)


def _longest(values: Floats, change: Floats, share: float) -> float:
    """The step of at most 1 that goes this share of the way to the first value that reaches 0."""
    return share / max(float((-change / values).max(initial=0.0)), share)

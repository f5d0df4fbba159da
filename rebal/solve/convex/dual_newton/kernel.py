"""A proximal-point method whose dual is maximized by semismooth Newton steps with Levenberg-Marquardt damping.

With d the pieces' moves, y the rows' prices and c the proximal centre, the dual is

    g(y) = least over d of  cost(d) + y . (rows(d) - bounds) + pull (d - c) ** 2 / 2.

It is concave, and its gradient is the rows' residual at the best moves. A step solves (J G J' + damping) dy = residual,
where J holds the rows' slopes on the pieces strictly inside their ends and G is 1 / their curvature. The pull gives
flat pieces a curvature; an outer proximal-point loop moves c to the last moves and weakens it, until it pulls no more.
The family is that of SSNAL (Li, Sun and Toh, 2018). See docs/development/kernel.md.
"""

from __future__ import annotations

import logging
import time

import numpy as np

from rebal.arrays import Floats, totals
from rebal.problem.definition import FEASIBILITY
from rebal.problem.solution import WarmStart
from rebal.solve.convex.dual_newton.barrier_start import barrier_start
from rebal.solve.convex.dual_newton.best_response import Costs, line_search
from rebal.solve.convex.dual_newton.farkas_certificate import REACH, sparse_certificate
from rebal.solve.convex.dual_newton.newton import newton_matrix
from rebal.solve.convex.dual_newton.step import signed_step
from rebal.solve.convex.dual_newton.system import System
from rebal.solve.convex.precision import FEW_ULPS, LEAST_RADIUS
from rebal.solve.convex.presolve.standard_form import BackendResult, StandardForm
from rebal.stages import stage
from rebal.tolerances import SAME_NUMBER

# Up to this many pieces, hundreds of steps take less time than to import a general solver.
_FEW_PIECES, _MOST_STEPS = 1000, 400
# The barrier and the steps after it come to some 25. Where it suits, each is about as dear as one of the kernel's.
# Elsewhere most pieces rest at an end, and the kernel skips those, so its steps are several times cheaper.
_STEPS_BEFORE_BARRIER, _CHEAP_STEPS = 40, 100
# With this many rows that flat pieces must meet, the kernel is known to need more steps than the barrier.
_MANY_ROWS = 100
_ROW_TOLERANCE = 1e-12  # per unit of a row's norm
_PRICE_TOLERANCE = 1e-10  # as a share of the objective's slopes
# Q / 2r stands in for a square root, and is too steep to solve with where r is less than this.
_LEAST_GUESS = 1e-7
# The first pull on flat pieces and the first damping, both in units of the stiffness. They fall as it goes.
_COLD, _WARM, _AFTER_BARRIER = (3.0, 0.3), (1e-3, 1e-4), (0.03, 1e-8)
_FEW_FLAT_PULL, _LEAST_PULL = 1e-6, 1e-9
_DAMPING_AFTER_CUT, _LEAST_DAMPING = 1e-8, 1e-20
_FAILED = BackendResult("numerical", "kernel")


def solve_kernel(form: StandardForm, deadline: float, warm: WarmStart | None = None) -> BackendResult:
    """`numerical` whenever it has neither met the optimality conditions nor proved that nothing is feasible."""
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            return _with_roots(form, deadline, warm) if len(form.roots.row) else _without_roots(form, deadline, warm)
    except (np.linalg.LinAlgError, FloatingPointError):
        return _FAILED


def _without_roots(form: StandardForm, deadline: float, warm: WarmStart | None) -> BackendResult:
    """A few steps settle most problems. The others get a barrier's start, or go on where it finds none."""
    kernel, suits = _Kernel(form, warm), _suits_barrier(form)
    if warm is not None or not suits:
        result = kernel.run(deadline, _STEPS_BEFORE_BARRIER if suits else _CHEAP_STEPS)
        if result.status != "numerical":
            return result
    with stage("barrier", logging.DEBUG) as done:
        start, near = barrier_start(form, deadline)
        done.gain = "near the optimum" if near else "stalled"
    if near:
        kernel = _Kernel(form, start, after_barrier=True)
    elif (proof := sparse_certificate(kernel.system, start.y)) is not None:
        return BackendResult("infeasible", "kernel", y=proof)
    return kernel.run(deadline, _MOST_STEPS if len(kernel.moves) <= _FEW_PIECES else 2 * _STEPS_BEFORE_BARRIER)


def _suits_barrier(form: StandardForm) -> bool:
    """Whether the problem has scenarios, or a defined variable for each of many securities, as periods have."""
    flat = (form.low < form.high) & (form.cost.curve == 0) & (form.cost.weight == 0)
    is_flat = totals(form.pieces.owner, flat, len(form.pieces.base)) > 0
    return bool(form.matrix.tall) or is_flat[form.stacked.outputs].sum() >= _MANY_ROWS


def _with_roots(form: StandardForm, deadline: float, warm: WarmStart | None) -> BackendResult:
    """Solves with a guess of each square root's value, until the guesses are right.

    A root that is alone in its row equals the row's bound if that matters at all, so one solve is enough.
    """
    roots, count = form.roots, len(form.row_lower)
    moving = totals(form.pieces.owner, form.low < form.high, len(form.pieces.base)) > 0
    rest = np.clip(form.rest, form.low, form.high)
    radii = form.radii(form.pieces.point(rest))
    rooted = totals(roots.row, moving[roots.var], count) > 0
    others = totals(form.linear[0], moving[form.linear[1]], count)
    others += totals(form.bends.row, moving[form.pieces.owner[form.bends.piece]], count)
    unsure = rooted & (others > 0)
    room = form.row_upper - form.values(rest) + radii
    if warm is not None:
        radii = np.where(unsure, form.radii(warm.x), radii)
    guess = np.where(rooted & ~unsure | unsure & (room > 10 * _LEAST_GUESS) & (warm is None), room, radii)
    if (guess[rooted] < _LEAST_GUESS).any():
        return _FAILED
    before = None
    for _ in range(30):
        guess = np.maximum(guess, LEAST_RADIUS)
        result = _without_roots(form.squared(guess), deadline, warm)
        if not unsure.any() or result.status == "out_of_time":
            return result
        if result.moves is None or result.y is None:
            return result if result.y is not None and not result.y[unsure].any() else _FAILED
        warm = WarmStart(form.pieces.point(result.moves), result.y)
        error = (form.radii(warm.x) - guess) * (unsure & (result.y != 0))
        if (np.abs(error) <= SAME_NUMBER * guess).all():
            return result
        stretch = np.ones(count)
        if before is not None:
            np.divide(guess - before[0], before[1] - error, out=stretch, where=before[1] != error)
        before = guess, error
        guess = np.maximum(guess + error * np.where(stretch > 0, np.minimum(stretch, 1e3), 1.0), guess / 10)
        if (guess[rooted] < _LEAST_GUESS).any():
            break
    return _FAILED


class _Kernel:
    """Maximizes over y the least, over moves d, of cost(d) + y . (rows(d) - bounds) + pull (d - centre)^2 / 2."""

    def __init__(self, form: StandardForm, warm: WarmStart | None, after_barrier: bool = False) -> None:
        self.form, self.system = form, System(form)
        system, live = self.system, self.system.live
        near = np.clip(form.rest if warm is None else form.pieces.moves(warm.x), form.low, form.high)
        self.scale = form.price_scale(near)
        # The curvature at which a typical slope moves a piece by a typical weight.
        self.stiffness = self.scale / system.usual_move
        self.own_curve = form.cost.curve[live]
        self.y = np.zeros(system.count) if warm is None else form.signed(warm.y)
        self.centre = near[live]
        self.proximal_weight, self.damping = _COLD if warm is None else _AFTER_BARRIER if after_barrier else _WARM
        if warm is not None and np.count_nonzero(self.own_curve < _WARM[0] * self.stiffness) <= 3:
            self.proximal_weight = _FEW_FLAT_PULL  # the rows alone settle cash and the odd fund
        self.inexact = 0.3
        self.equal = system.row_lower == system.row_upper
        self.lengths = np.sqrt(system.norms)
        self.tolerance = np.minimum(_ROW_TOLERANCE * np.maximum(self.lengths, 1.0), FEASIBILITY / 50)
        self._reprice()

    def _reprice(self) -> None:
        """Computes afresh what the steps keep up to date."""
        system, cost = self.system, self.form.cost
        slope, curve, weight = system.priced(self.y)
        curve = self.own_curve if curve is None else self.own_curve + curve
        self.pull = np.maximum(self.proximal_weight * self.stiffness - self.own_curve, 0.0)
        if cost.powered:
            weight = cost.weight[system.live] + (0.0 if weight is None else weight)
        slope += cost.slope[system.live] - self.pull * self.centre
        self.costs = Costs(system.low, system.high, slope, curve + self.pull, weight, system.powers)
        self.moves = self.costs.best()
        self.dense = system.dense_change(np.arange(len(self.moves)), self.moves)

    def _residual(self) -> tuple[Floats, Floats]:
        """How far each row is past the bound it is priced at or breaks, and on which side that is."""
        system, y = self.system, self.y
        values = self.dense + system.entries.values(system.powers, self.moves)
        nearest = np.minimum(np.maximum(values, system.row_lower), system.row_upper)
        residual = values - np.where(y > 0, system.row_upper, np.where(y < 0, system.row_lower, nearest))
        return residual, np.sign(np.where(y == 0, residual, y))

    def run(self, deadline: float, steps: int) -> BackendResult:
        """The centre moves once the residual is small beside the drift from it, by a share that halves each time.

        That is Rockafellar's criterion for an inexact proximal step. Three steps that fail to halve a residual that is
        already within FEASIBILITY have met the rows as well as rounding allows.
        """
        stalls, least = 0, np.inf
        for _ in range(steps):
            if time.monotonic() > deadline:
                return BackendResult("out_of_time", "kernel")
            residual, sign = self._residual()
            missed = np.abs(residual)
            worst = missed.max(initial=0.0)
            stalls = stalls + 1 if least / 2 < worst <= FEASIBILITY / 2 else 0
            least = min(least, worst)
            met = stalls >= 3 or (missed <= self.tolerance).all()
            drift = (self.moves - self.centre) * (self.pull > 0)
            settled = np.abs(self.pull * drift).max(initial=0.0) <= _PRICE_TOLERANCE * self.scale
            if met and settled:
                return self._accepted()
            if not settled and (met or np.linalg.norm(residual / self.lengths) <= self.inexact * np.linalg.norm(drift)):
                if np.abs(self.moves).max() > REACH:
                    break
                self.centre, self.proximal_weight = self.moves, max(self.proximal_weight * 0.3, _LEAST_PULL)
                self._reprice()
                stalls, least = 0, np.inf
                self.inexact /= 2
                continue
            proof = self._step(residual, sign)
            if proof is not None:
                return BackendResult("infeasible", "kernel", y=proof)
        return _FAILED

    def _step(self, residual: Floats, sign: Floats) -> Floats | None:
        """Moves the prices, and returns a proof of infeasibility if it comes upon one.

        The damping is a trust region's radius, inverted. It follows how well the quadratic model foretold the step:

        - x 100 when the direction does not ascend at all, which only rounding can cause;
        - x 10 when the signs of the prices cut the Newton step short, since a damped step is nearer the gradient;
        - after a full step, by `left`, the share of the dual's slope that remains at its end: x 0.03 above 0.9, where
          the damping alone held the step back; x 0.1 where the step fell short or was exact; x 0.3 past the top;
        - after a shorter step t, x 0.3 if t > 0.5, else x 0.7 / sqrt(t), which asks for about the length that was good.

        The factors are empirical, and only their order matters much. A dual that stays straight, or prices that grow
        without end, are the signs of infeasibility, so a certificate is tried then.
        """
        system, costs, moves = self.system, self.costs, self.moves
        rows = np.flatnonzero(self.equal | (sign != 0))
        free = np.flatnonzero((moves > system.low) & (moves < system.high))
        damping = self.damping / self.stiffness * system.norms[rows]
        newton = newton_matrix(system, moves, free, costs.inverse_curve(free, moves), rows, damping)
        direction = np.zeros(system.count)
        direction[rows], whole = signed_step(newton, residual[rows], self.y[rows], (sign * ~self.equal)[rows])
        ascent = float(residual @ direction)
        if ascent <= 0:
            self.damping *= 100
            return None
        change = system.priced(direction)
        step, left, piece, moved = line_search(costs, change, moves, ascent)
        self.y, self.costs = self.y + step * direction, costs.changed(change, step)
        self.dense += system.dense_change(piece, moved - moves[piece])
        self.moves = moves.copy()
        self.moves[piece] = moved
        if not whole:
            self.damping = max(self.damping * 10, _DAMPING_AFTER_CUT)
        elif step == 1:
            self.damping = max(self.damping * (0.03 if left > 0.9 else 0.1 if left > -0.01 else 0.3), _LEAST_DAMPING)
        else:
            self.damping *= 0.3 if step > 0.5 else min(step**-0.5, 100) * 0.7
        if left > 0.9 or np.abs(self.y * self.lengths).max() > 1e6 * self.scale * self.lengths.max():
            return sparse_certificate(system, self.form.signed(direction if left > 0.9 else self.y))
        return None

    def _accepted(self) -> BackendResult:
        """The optimality conditions, checked on the form itself and with nothing carried over from the steps."""
        form, moves = self.form, self.system.held.copy()
        moves[self.system.live] = self.moves
        margins = form.margins(moves, self.y)
        wrong = np.where(margins > 0, margins * (moves > form.low), -margins * (moves < form.high))
        if (
            wrong.max(initial=0.0)
            > 100 * _PRICE_TOLERANCE * self.scale + FEW_ULPS * np.abs(self.y * self.lengths).sum()
        ):
            return _FAILED
        return BackendResult("optimal", "kernel", moves, self.y)

"""Takes the dust off an interior-point answer."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, totals
from rebal.problem.definition import FEASIBILITY
from rebal.solve.convex.dual_newton.newton import newton_matrix
from rebal.solve.convex.dual_newton.system import System
from rebal.solve.convex.precision import ON_END
from rebal.solve.convex.presolve.standard_form import BackendResult, StandardForm
from rebal.tolerances import ROUNDOFF

# An interior point is within a basis point of the optimum. A row further from its bound does not bind, and a longer
# step is no polish.
_NEAR = 1e-4
# From bold to timid: how far a unit of scaled price pushes a piece, and how near an end it must come to be put on it.
_ATTEMPTS = ((1e-2, ON_END), (1e-5, ON_END / 10), (0.0, ON_END / 100), (0.0, 0.0))
_LONGEST_PUSH = 1e-5


def polished(form: StandardForm, moves: Floats, y: Floats) -> BackendResult:
    """Puts pieces on the ends that their prices push them to, then mends the rows with the others.

    An interior point leaves each distance times its price about the same, so the smaller of the two is the one that
    belongs at zero. If the rows cannot be mended, less is moved.
    """
    scale, tangent = form.price_scale(moves), form.tangent(moves)
    margins = tangent.margins(moves, y) / scale
    room = np.abs(form.sides(y) - form.values(moves))
    y = np.where(room < np.minimum(np.abs(y) * tangent.steepest(moves) ** 2 / scale, _NEAR), y, 0.0)
    for reach, dust in _ATTEMPTS:
        pushed = moves - np.clip(reach * margins, -_LONGEST_PUSH, _LONGEST_PUSH)
        ends = np.where(pushed <= form.low + dust, form.low, np.where(pushed >= form.high - dust, form.high, moves))
        mended = _mended(form, ends, y)
        if form.breach(form.values(mended)) <= FEASIBILITY / 2:
            return BackendResult("optimal", "clarabel", mended, y)
    return BackendResult("numerical", "clarabel")


def _mended(form: StandardForm, moves: Floats, y: Floats) -> Floats:
    """The least change of the free pieces that puts the priced and the broken rows on their bounds."""
    held = (y != 0) | (form.row_lower == form.row_upper)
    best, least = moves, np.inf
    for _ in range(8):
        values = form.values(moves)
        miss = np.where(y != 0, form.sides(y), np.clip(values, form.row_lower, form.row_upper)) - values
        breach, free = form.breach(values), (moves > form.low) & (moves < form.high)
        if breach < least or breach <= ROUNDOFF:
            best, least = moves, breach
        if np.abs(miss).max(initial=0.0) <= ROUNDOFF or not free.any():
            break
        held |= miss != 0
        tangent = form.tangent(moves)
        zero = np.zeros(len(tangent.bends.row))
        bends = replace(tangent.bends, slope=tangent.bends.slopes(form.pieces.powers, moves), curve=zero, weight=zero)
        system = System(replace(tangent, bends=bends, low=moves - free, high=moves + free))
        rows, each = np.flatnonzero(held), np.arange(len(system.live))
        newton = newton_matrix(system, moves[free], each, np.ones(len(each)), rows, ROUNDOFF * system.norms[rows])
        step = system.priced(totals(rows, newton.solve(np.ones(len(rows), bool), miss[rows]), len(y)))[0]
        if np.abs(step).max() > _NEAR:
            break
        moves = np.clip(moves + totals(system.live, step, len(moves)), form.low, form.high)
    return best

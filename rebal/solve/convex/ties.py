"""Among the best answers, the one nearest today's portfolio."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, totals
from rebal.solve.convex.dual_newton.newton import newton_matrix
from rebal.solve.convex.dual_newton.system import System
from rebal.solve.convex.precision import ON_END
from rebal.solve.convex.presolve.pieces import Bends
from rebal.solve.convex.presolve.shapes import per_piece
from rebal.solve.convex.presolve.standard_form import StandardForm
from rebal.tolerances import ROUNDOFF

# A price below this share of the objective's slopes is the solver's rounding.
_NO_PRICE = 1e-7


def optimal_face(form: StandardForm, moves: Floats, y: Floats, tie: Floats, start: Floats) -> StandardForm | None:
    """The problem of breaking the ties of an optimum, or None if there is nothing to choose.

    A point is optimal exactly when it differs only on pieces where the priced objective is flat, and keeps each priced
    row where it is.
    """
    pieces, cost = form.pieces, form.cost
    straight = (form.low < form.high) & (cost.curve == 0) & (cost.weight == 0)
    away = (tie[pieces.owner] > 0) & (moves != np.clip(form.rest, form.low, form.high))
    if not (straight & away).any():
        return None
    tangent, least = form.tangent(moves), _NO_PRICE * form.price_scale(moves)
    priced, bends = np.abs(y) * tangent.steepest(moves) > least, tangent.bends
    bent = totals(bends.piece, priced[bends.row] & ((bends.curve != 0) | (bends.weight != 0)), len(pieces)) > 0
    inside = (moves > form.low + ON_END) & (moves < form.high - ON_END)
    flat = straight & ~bent & (inside | (np.abs(tangent.margins(moves, y)) <= least))
    if not (flat & away).any():
        return None
    priced |= form.row_lower == form.row_upper
    values, var = form.values(moves), np.flatnonzero(tie > 0)
    distance = Bends.squares(pieces, np.zeros(len(var), np.intp), var, tie[var], start[var], 1)
    face = replace(
        form,
        low=np.where(flat, form.low, moves),
        high=np.where(flat, form.high, moves),
        cost=per_piece(distance, len(pieces)),
        row_lower=np.where(priced, values, np.minimum(form.row_lower, values)),
        row_upper=np.where(priced, values, np.maximum(form.row_upper, values)),
    )
    return None if _is_stationary(face, moves) else face


def _is_stationary(face: StandardForm, moves: Floats) -> bool:
    """Whether the rows that stay put leave no way to come nearer, as at the one best vertex of a linear problem.

    That is so when the distance's gradient g has no part in their null space: g - J' (J J')^-1 J g = 0.
    """
    rows, moving = np.flatnonzero(face.row_lower == face.row_upper), face.low < face.high
    if len(rows) < moving.sum() or len(face.roots.row):
        return False
    system, gradient = System(face), face.cost.slopes(face.pieces.powers, moves)[moving]
    each, entries = np.arange(len(gradient)), system.entries
    slopes = system.dense_change(each, gradient) + totals(
        entries.row, entries.slope * gradient[entries.piece], system.count
    )
    try:
        newton = newton_matrix(system, moves[moving], each, np.ones(len(each)), rows, ROUNDOFF * system.norms[rows])
        y = totals(rows, newton.solve(np.ones(len(rows), bool), slopes[rows]), system.count)
    except np.linalg.LinAlgError:
        return False
    return bool(np.abs(gradient - system.priced(y)[0]).max() <= _NO_PRICE * np.abs(gradient).max())

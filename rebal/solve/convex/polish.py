"""Takes the dust off an interior-point answer."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from rebal.arrays import Floats
from rebal.problem.model import FEASIBILITY
from rebal.solve.convex.form import Form, Result


def polished(form: Form, result: Result) -> Result:
    assert result.moves is not None and result.y is not None
    scale = form.price_scale(result.moves)
    values = form.values(result.moves)
    y = np.where(np.abs(form.sides(result.y) - values) * scale < np.abs(result.y), result.y, 0.0)
    margins = form.tangent(result.moves).margins(result.moves, result.y) / scale
    for reach in (1e-2, 1e-5, 0.0):
        step = result.moves - np.clip(reach * margins, -1e-5, 1e-5)
        moves = np.where(step <= form.low + 1e-9, form.low, np.where(step >= form.high - 1e-9, form.high, result.moves))
        moves = _repaired(form, moves, y)
        if form.breach(form.values(moves)) <= FEASIBILITY / 2:
            return replace(result, moves=moves, y=y)
    return replace(result, y=y)


def _repaired(form: Form, moves: Floats, y: Floats) -> Floats:
    pieces, matrix = form.pieces, form.matrix
    whole = sp.csc_array((matrix.coef, (matrix.row, matrix.var)), shape=matrix.shape)
    for block in matrix.blocks:
        var, row = np.nonzero(block.values)
        columns = np.arange(matrix.shape[1])[block.var][var]
        whole += sp.csc_array((block.values[var, row], (block.rows[row], columns)), shape=matrix.shape)
    held = (y != 0) | (form.row_lower == form.row_upper)
    for _ in range(8):
        values = form.values(moves)
        miss = np.where(y != 0, form.sides(y), np.clip(values, form.row_lower, form.row_upper)) - values
        free = np.flatnonzero((moves > form.low) & (moves < form.high))
        if np.abs(miss).max(initial=0.0) <= 1e-12 or not len(free):
            break
        held |= miss != 0
        bends = form.tangent(moves).bends
        bent = sp.csc_array((bends.slopes(pieces, moves), (bends.row, bends.piece)), shape=(len(y), len(pieces)))
        slopes = (whole[:, pieces.owner[free]] + bent[:, free]).tocsr()[np.flatnonzero(held)]
        gram = slopes @ slopes.T
        gram += sp.diags_array(1e-12 * gram.diagonal() + 1e-14)
        moves = moves.copy()
        moves[free] += slopes.T @ splu(gram.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve(
            miss[held]
        )
        moves = np.clip(moves, form.low, form.high)
    return moves

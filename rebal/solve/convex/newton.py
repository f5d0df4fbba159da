"""The Newton matrix J G J' + damping, where J holds the rows' slopes on the free pieces and G their give."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.solve.convex.system import System

# With no more rows than this outside the dense block, it is quickest to treat all as dense.
_FEW_ROWS = 100
# Rows that repeat one another make the matrix singular, but for this share of its diagonal.
RIDGE = 1e-13


class Newton(Protocol):
    def times(self, change: Floats) -> Floats: ...

    def solve(self, kept: Mask, right: Floats) -> Floats:
        """Solves on the kept rows alone. `right` and the answer have an entry for every row."""


def newton_matrix(system: System, moves: Floats, free: Ints, give: Floats, rows: Ints, damping: Floats) -> Newton:
    entries, root = system.entries, np.sqrt(give)
    column, place = np.full(len(moves), -1), np.full(system.count, -1)
    column[free], place[rows] = np.arange(len(free)), np.arange(len(rows))
    chosen = np.flatnonzero(column[entries.piece] >= 0)
    chosen = chosen[place[entries.row[chosen]] >= 0]
    row, piece = place[entries.row[chosen]], column[entries.piece[chosen]]
    slopes = entries.slopes(system.powers, moves)[chosen] * root[piece]

    wide = np.zeros(len(rows), bool)
    if system.single:
        inner = place[system.blocks[0].rows]
        wide[inner[inner >= 0]] = True
    if len(rows) - wide.sum() > _FEW_ROWS:
        from rebal.solve.convex.sparse_newton import SparseNewton

        wide |= np.bincount(row, minlength=len(rows)) > max(200, len(free) // 10)
    else:
        wide[:] = True
    spot, width, inside = np.cumsum(wide) - 1, int(wide.sum()), wide[row]
    dense = np.zeros((width, len(free)))
    sparse = [(row[~inside], piece[~inside], slopes[~inside])]
    for block in system.blocks:
        members, values = system.gathered(block, free)
        used = np.flatnonzero(place[block.rows] >= 0)
        values, into = values.T[used] * root[members], place[block.rows[used]]
        if system.single:
            dense[spot[into]] = values
        elif wide.all():
            dense[np.ix_(into, members)] = values
        else:
            sparse.append((np.repeat(into, len(members)), np.tile(members, len(into)), values.ravel()))
    np.add.at(dense.reshape(-1), spot[row[inside]] * len(free) + piece[inside], slopes[inside])
    if wide.all():
        return DenseNewton(dense, damping)
    return SparseNewton(wide, dense, *map(np.concatenate, zip(*sparse, strict=True)), damping)


class DenseNewton:
    def __init__(self, slopes: Floats, damping: Floats) -> None:
        self.matrix = slopes @ slopes.T
        diagonal = np.einsum("ii->i", self.matrix)
        diagonal += RIDGE * diagonal + damping

    def times(self, change: Floats) -> Floats:
        return self.matrix @ change

    def solve(self, kept: Mask, right: Floats) -> Floats:
        return solve_kept(self.matrix, kept, right)


def solve_kept(matrix: Floats, kept: Mask, right: Floats) -> Floats:
    rows = np.flatnonzero(kept)
    part = matrix if len(rows) == len(kept) else matrix.take(rows, axis=0).take(rows, axis=1)
    return totals(rows, np.linalg.solve(part, right[rows]), len(kept))


def signed_step(newton: Newton, residual: Floats, y: Floats, sign: Floats) -> Floats:
    """A Newton step after which no price has the wrong sign. `sign` is 0 for an equality, whose price may have either.

    Prices that would cross zero are all set to zero at once. That nearly always ascends, and if it does not, the step
    goes only as far as the first crossing.
    """
    kept = np.ones(len(y), bool)
    step = whole = newton.solve(kept, residual)
    if not (sign * (y + step) < 0).any():
        return step
    while (wrong := sign * (y + step) < 0).any():
        kept &= ~wrong
        step = np.where(kept, 0.0, -y)
        step = step + newton.solve(kept, residual - newton.times(step))
    if residual @ step > 0.25 * (step @ newton.times(step)):
        return step
    kept, step = np.ones(len(y), bool), whole
    while (wrong := (y == 0) & (sign * step < 0)).any():
        kept &= ~wrong
        step = newton.solve(kept, residual)
    crossing = np.flatnonzero(sign * (y + step) < 0)
    if len(crossing):
        shares = -y[crossing] / step[crossing]
        step = step * shares.min()
        first = crossing[shares <= shares.min() * (1 + 1e-12)]
        step[first] = -y[first]
    return step

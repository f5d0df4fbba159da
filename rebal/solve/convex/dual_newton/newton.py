"""The Newton matrix J G J' + damping, where J holds the rows' slopes on the free pieces and G is 1 / their curve."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints
from rebal.solve.convex.dual_newton.dense_columns import WithDenseColumns, dense_pieces, take_columns
from rebal.solve.convex.dual_newton.dense_newton import RIDGE, DenseNewton, Newton, Slab
from rebal.solve.convex.dual_newton.system import System

# With no more rows than this outside the dense block, it is quickest to treat all as dense.
_FEW_ROWS = 100


def newton_matrix(
    system: System, moves: Floats, free: Ints, inverse_curve: Floats, rows: Ints, damping: Floats
) -> Newton:
    entries, root = system.entries, np.sqrt(inverse_curve)
    column, place = np.full(len(moves), -1), np.full(system.count, -1)
    column[free], place[rows] = np.arange(len(free)), np.arange(len(rows))
    chosen = np.flatnonzero(column[entries.piece] >= 0)
    chosen = chosen[place[entries.row[chosen]] >= 0]
    row, piece = place[entries.row[chosen]], column[entries.piece[chosen]]
    slopes = entries.slopes(system.powers, moves)[chosen] * root[piece]
    slabs = _slabs(system, system.owner[free], root, place)
    if system.matrix.tall:
        from rebal.solve.convex.dual_newton.tall_newton import TallNewton

        return TallNewton(system.matrix, system.owner[free], root, place, slabs, (row, piece, slopes), damping)
    if len(slabs) > 1 or len(rows) - len(slabs[0].rows) > _FEW_ROWS:
        from rebal.solve.convex.dual_newton.sparse_newton import sparse_newton

        if not len(long := dense_pieces(piece)):
            return sparse_newton(slabs, row, piece, slopes, damping)
        columns, rest = take_columns(long, slabs, (row, piece, slopes), len(rows))
        damping = damping + RIDGE * np.einsum("ij,ij->j", columns, columns)
        return WithDenseColumns(sparse_newton(slabs, row[rest], piece[rest], slopes[rest], damping), columns)
    dense = slabs[0].values
    if len(slabs[0].rows) < len(rows):
        dense = np.zeros((len(free), len(rows)))
        dense[:, slabs[0].rows] = slabs[0].values
    np.add.at(dense.reshape(-1), piece * len(rows) + row, slopes)
    return DenseNewton(dense, damping)


def _slabs(system: System, var: Ints, root: Floats, place: Ints) -> list[Slab]:
    matrix, slabs = system.matrix, []
    group = matrix.group[var]
    for label, block in enumerate(matrix.blocks):
        members, rows = np.flatnonzero(group == label), place[block.rows]
        values = block.values.take(matrix.place[var[members]], axis=0)
        if (rows < 0).any():
            values, rows = values.compress(rows >= 0, axis=1), rows[rows >= 0]
        values *= root[members, None]
        slabs.append(Slab(rows, members, values))
    return slabs

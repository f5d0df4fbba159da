"""The rows as functions of the pieces that can move."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Ints, totals
from rebal.solve.convex.dual_newton.best_response import Change
from rebal.solve.convex.presolve.block_matrix import Block, BlockMatrix
from rebal.solve.convex.presolve.pieces import Bends
from rebal.solve.convex.presolve.standard_form import StandardForm


class System:
    """Row values are the dense part of `matrix` on each piece's variable, plus `entries`, which hold the constants."""

    def __init__(self, form: StandardForm) -> None:
        pieces, matrix, moving = form.pieces, form.matrix, form.low < form.high
        self.live = np.flatnonzero(moving)
        self.held = np.where(moving, 0.0, form.low)
        self.low, self.high = form.low[self.live], form.high[self.live]
        self.powers, self.owner = pieces.powers.take(self.live), pieces.owner[self.live]
        self.row_lower, self.row_upper, self.count = form.row_lower, form.row_upper, len(form.row_lower)

        entries = form.bends
        if len(matrix.var):
            term, piece = pieces.of(matrix.var)
            none = np.zeros(len(term))
            entries += Bends(np.zeros(self.count), matrix.row[term], piece, matrix.coef[term], none, none)
        if len(self.live) < len(moving):
            entries = entries.keep(np.flatnonzero(moving[entries.piece]))
            entries = replace(entries, piece=(np.cumsum(moving) - 1)[entries.piece])
        self.entries = replace(entries, constant=form.values(self.held))

        siblings = pieces.count[self.owner]
        self.matrix = matrix
        if len(matrix.blocks) == 1 and 2 * len(self.live) < matrix.shape[1]:
            self.matrix, self.owner = _narrowed(matrix, self.owner), np.arange(len(self.live))
        self.norms = self._norms(siblings)
        # Ten times a piece's even share of one portfolio, and no more than the whole.
        self.usual_move = 10 / max(len(self.live) / len(matrix.blocks), 10)

    def _norms(self, siblings: Ints) -> Floats:
        """Per row, about the sum of its squared slopes."""
        entries = self.entries
        squares = entries.slope**2
        if entries.curved or entries.powered:
            squares = squares + (entries.curve / max(len(self.live), 100)) ** 2 + 0.01 * entries.weight**2
        norms = totals(entries.row, squares / siblings[entries.piece], self.count)
        for block in (*self.matrix.blocks, *self.matrix.tall):
            norms[block.rows] += block.squares
        return np.where(norms > 0, norms, 1.0)

    def dense_change(self, piece: Ints, change: Floats) -> Floats:
        """What the dense part of the rows gains when these pieces move."""
        matrix = self.matrix
        if len(matrix.blocks) > 1 or 4 * len(piece) > matrix.shape[1]:
            return matrix.dense_times(totals(self.owner[piece], change, matrix.shape[1]))
        values, block = np.zeros(self.count), matrix.blocks[0]
        values[block.rows] = change @ block.values.take(self.owner[piece], axis=0)
        return values

    def priced(self, y: Floats) -> Change:
        """What the rows add to each piece's slope, curve and weight at the prices `y`."""
        entries, size, price = self.entries, len(self.live), y[self.entries.row]
        return (
            self.matrix.dense_priced(y)[self.owner] + totals(entries.piece, price * entries.slope, size),
            totals(entries.piece, price * entries.curve, size) if entries.curved else None,
            totals(entries.piece, price * entries.weight, size) if entries.powered else None,
        )


def _narrowed(matrix: BlockMatrix, var: Ints) -> BlockMatrix:
    """The dense part of a matrix with one block, on these variables alone."""
    block, none = matrix.blocks[0], var[:0]
    blocks = (Block(block.rows, slice(None), block.values[var]),)
    each = np.arange(len(var))
    return BlockMatrix((matrix.shape[0], len(var)), blocks, np.zeros_like(each), each, none, none, np.empty(0))

"""The rows as functions of the pieces that can move."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Ints, totals
from rebal.solve.convex.form import Form
from rebal.solve.convex.matrix import Block
from rebal.solve.convex.pieces import Bends


class System:
    """Row values are `blocks` applied to each piece's variable, plus `entries`, which hold the constants too."""

    def __init__(self, form: Form) -> None:
        pieces, matrix, moving = form.pieces, form.matrix, form.low < form.high
        self.live = np.flatnonzero(moving)
        self.held = np.where(moving, 0.0, form.low)
        self.low, self.high = form.low[self.live], form.high[self.live]
        self.powers, self.owner = pieces.powers.take(self.live), pieces.owner[self.live]
        self.count, self.size = matrix.shape
        self.row_lower, self.row_upper = form.row_lower, form.row_upper

        term, piece = pieces.of(matrix.var)
        none = np.zeros(len(term))
        entries = form.bends + Bends(np.zeros(self.count), matrix.row[term], piece, matrix.coef[term], none, none)
        entries = entries.keep(np.flatnonzero(moving[entries.piece]))
        self.entries = replace(entries, constant=form.values(self.held), piece=(np.cumsum(moving) - 1)[entries.piece])

        self.blocks = matrix.blocks
        self.single = len(self.blocks) == 1 and isinstance(self.blocks[0].var, slice)
        if self.single and 2 * len(self.live) < self.size:
            self.blocks = (replace(self.blocks[0], values=self.blocks[0].values[self.owner]),)
            self.owner, self.size = np.arange(len(self.live)), len(self.live)
        self.norms = self._norms(pieces.count[pieces.owner[self.live]])

    def _norms(self, siblings: Ints) -> Floats:
        """Per row, about the sum of its squared slopes."""
        entries = self.entries
        squares = entries.slope**2
        if entries.curved or entries.powered:
            squares = squares + (entries.curve / max(self.size, 100)) ** 2 + 0.01 * entries.weight**2
        norms = totals(entries.row, squares / siblings[entries.piece], self.count)
        for block in self.blocks:
            norms[block.rows] += block.squares
        return np.where(norms > 0, norms, 1.0)

    def dense_values(self, moves: Floats) -> Floats:
        values, x = np.zeros(self.count), totals(self.owner, moves, self.size)
        for block in self.blocks:
            values[block.rows] += x[block.var] @ block.values
        return values

    def dense_change(self, piece: Ints, change: Floats) -> Floats:
        """`dense_values` of moves that are zero but for a few pieces."""
        if not self.single or 4 * len(piece) > self.size:
            return self.dense_values(totals(piece, change, len(self.live)))
        values, block = np.zeros(self.count), self.blocks[0]
        values[block.rows] = change @ block.values.take(self.owner[piece], axis=0)
        return values

    def priced(self, y: Floats) -> tuple[Floats, Floats | None, Floats | None]:
        """What the rows add to each piece's slope, curve and weight at the prices `y`."""
        entries, size = self.entries, len(self.live)
        dense, price = np.zeros(self.size), y[entries.row]
        for block in self.blocks:
            dense[block.var] += block.values @ y[block.rows]
        return (
            dense[self.owner] + totals(entries.piece, price * entries.slope, size),
            totals(entries.piece, price * entries.curve, size) if entries.curved else None,
            totals(entries.piece, price * entries.weight, size) if entries.powered else None,
        )

    def gathered(self, block: Block, free: Ints) -> tuple[Ints, Floats]:
        """Which of the `free` pieces the block has, and its entries for them."""
        if isinstance(block.var, slice):
            return np.arange(len(free)), block.values.take(self.owner[free], axis=0)
        place = np.full(self.size, -1)
        place[block.var] = np.arange(len(block.var))
        place = place[self.owner[free]]
        return np.flatnonzero(place >= 0), block.values.take(place[place >= 0], axis=0)

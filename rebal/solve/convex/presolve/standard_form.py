"""A convex problem as every back end takes it: smooth costs on bounded moves, under rows."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Ints, totals
from rebal.problem.solution import Status
from rebal.problem.sums import Sums
from rebal.solve.convex.precision import LEAST_RADIUS
from rebal.solve.convex.presolve.block_matrix import BlockMatrix
from rebal.solve.convex.presolve.pieces import Bends, Pieces
from rebal.solve.convex.presolve.shapes import shapes
from rebal.solve.convex.presolve.stacked import Stacked

# A curved piece at rest has no slope yet, so it is judged by its slope after a usual move. A power of 1.5, as market
# impact has, then rises by about the move's square root.
_USUAL_MOVE, _USUAL_ROOT = 1e-3, 3e-2


@dataclass(frozen=True)
class StandardForm:
    stacked: Stacked
    pieces: Pieces
    low: Floats  # per piece: the least move
    high: Floats
    rest: Floats  # the moves that reach today's portfolio
    cost: Bends  # one entry per piece, in order
    linear: tuple[Ints, Ints, Floats]  # row, variable, coefficient; without the projections
    matrix: BlockMatrix  # with them
    bends: Bends
    roots: Sums
    row_lower: Floats
    row_upper: Floats

    @staticmethod
    def of(stacked: Stacked, lower: Floats, upper: Floats, start: Floats) -> StandardForm:
        parts = shapes(stacked, lower, upper, start)
        pieces, roots = parts.pieces, parts.roots
        bent = (
            np.concatenate([parts.bends.row, roots.row]),
            np.concatenate([pieces.owner[parts.bends.piece], roots.var]),
        )
        matrix = BlockMatrix.of((len(stacked.sums), len(lower)), parts.linear, stacked.projections, bent)
        low, high = pieces.moves(lower), pieces.moves(upper)
        rows = (parts.linear, matrix, parts.bends, parts.roots, stacked.row_lower, stacked.row_upper)
        return StandardForm(stacked, pieces, low, high, pieces.moves(start), parts.cost, *rows)

    def within(self, lower: Floats, upper: Floats) -> StandardForm:
        """The same problem with narrower bounds."""
        return replace(self, low=self.pieces.moves(lower), high=self.pieces.moves(upper))

    def without_cost(self) -> StandardForm:
        zero = np.zeros(len(self.pieces))
        return replace(self, cost=replace(self.cost, constant=np.zeros(1), slope=zero, curve=zero, weight=zero))

    @property
    def is_linear(self) -> bool:
        return not (len(self.roots.row) or any(part.curved or part.powered for part in (self.cost, self.bends)))

    def objective(self, moves: Floats) -> float:
        return float(self.cost.values(self.pieces.powers, moves)[0])

    def radii(self, x: Floats) -> Floats:
        """Per row, its square root."""
        roots = self.roots
        radii: Floats = np.sqrt(totals(roots.row, roots.coef * (x[roots.var] - roots.at) ** 2, len(self.row_lower)))
        return radii

    def values(self, moves: Floats) -> Floats:
        x = self.pieces.point(moves)
        values = self.matrix.times(x) + self.bends.values(self.pieces.powers, moves)
        return values + self.radii(x) if len(self.roots.row) else values

    def breach(self, values: Floats) -> float:
        return float(np.maximum(self.row_lower - values, values - self.row_upper).max(initial=0.0))

    def squared(self, radii: Floats) -> StandardForm:
        """Each sqrt(Q) replaced by Q / 2r + r / 2, which is never less, and has its value and slope where it is r."""
        roots = self.roots
        if not len(roots.row):
            return self
        squares = Bends.squares(
            self.pieces, roots.row, roots.var, roots.coef / (2 * radii[roots.row]), roots.at, len(radii)
        )
        squares = replace(
            squares, constant=squares.constant + radii / 2 * (totals(roots.row, roots.coef, len(radii)) > 0)
        )
        return replace(self, bends=self.bends + squares, roots=roots.keep_terms(np.empty(0, np.intp)))

    def tangent(self, moves: Floats) -> StandardForm:
        """A form with no square roots that has the same values and slopes at these moves."""
        return (
            self.squared(np.maximum(self.radii(self.pieces.point(moves)), LEAST_RADIUS))
            if len(self.roots.row)
            else self
        )

    def margins(self, moves: Floats, y: Floats) -> Floats:
        """Per piece, the slope of the objective plus the priced rows. The form must have no square roots."""
        bends, pieces = self.bends, self.pieces
        bent = totals(bends.piece, y[bends.row] * bends.slopes(pieces.powers, moves), len(pieces))
        return self.cost.slopes(pieces.powers, moves) + bent + self.matrix.priced(y)[pieces.owner]

    def steepest(self, moves: Floats) -> Floats:
        """Per row, its largest slope. The form must have no square roots."""
        steepest = self.matrix.largest.copy()
        np.maximum.at(steepest, self.bends.row, np.abs(self.bends.slopes(self.pieces.powers, moves)))
        return steepest

    def sides(self, y: Floats) -> Floats:
        """The bound that each price belongs to, and 0 where there is no price."""
        return np.where(y > 0, self.row_upper, np.where(y < 0, self.row_lower, 0.0))

    def signed(self, y: Floats) -> Floats:
        """`y` with no price on a side that has no bound."""
        return np.where(np.isfinite(self.sides(y)), y, 0.0)

    def price_scale(self, moves: Floats) -> float:
        """The size of the objective's slopes, against which a price is small or large."""
        moving = self.low < self.high
        slopes = np.maximum(np.abs(self.cost.slope), np.abs(self.cost.slopes(self.pieces.powers, moves)))[moving]
        slopes = np.maximum(slopes, (_USUAL_MOVE * self.cost.curve + _USUAL_ROOT * self.cost.weight)[moving])
        slopes = slopes[slopes > 0]
        if not len(slopes):
            return 1.0
        # The median, as a few steep penalties say nothing of the prices that settle the rest.
        return float(np.partition(slopes, len(slopes) // 2)[len(slopes) // 2])


@dataclass(frozen=True)
class BackendResult:
    """What a back end found. With `infeasible`, `y` may hold the proof."""

    status: Status
    solver: str
    moves: Floats | None = None
    y: Floats | None = None

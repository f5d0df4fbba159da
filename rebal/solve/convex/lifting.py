"""The one translation of a convex problem into the matrices of a linear or conic program."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from rebal.arrays import Floats, Ints, Mask, Sparse, totals
from rebal.problem.definition import Problem
from rebal.solve.convex.presolve.pieces import Bends
from rebal.solve.convex.presolve.stacked import stack
from rebal.solve.convex.presolve.standard_form import StandardForm
from rebal.tolerances import ROUNDOFF

# A cone is best conditioned where its entries are alike, so its constants are of the size of a trade.
_USUAL_TRADE = 1e-2


@dataclass(frozen=True)
class Lifted:
    """Least constant + cost . z + curve . z ** 2 / 2 with z and matrix @ z in bounds, and cone_matrix @ z + cone_offset
    in the cones. The first columns are the problem's variables, and the first rows are its rows.
    """

    constant: float
    cost: Floats
    curve: Floats
    lower: Floats
    upper: Floats
    implied: Mask  # the bounds of other columns already keep this one within its own
    matrix: Sparse
    row_lower: Floats
    row_upper: Floats
    cone_matrix: Sparse
    cone_offset: Floats
    second_order: tuple[int, ...]  # the sizes of the first cones, (t, v) with norm(v) <= t
    powers: Floats  # the exponents of the rest, (t, s, v) with abs(v) ** power <= t x s ** (power - 1)

    @property
    def is_linear(self) -> bool:
        return not len(self.cone_offset) and not self.curve.any()


def lift(problem: Problem) -> Lifted:
    """Raises NotConvex. Holes, lots and the rows' levels are ignored."""
    stacked = stack(problem)
    lower, upper = stacked.extended(problem.lower), stacked.extended(problem.upper)
    return lift_form(StandardForm.of(stacked, lower, upper, stacked.extended(problem.start)), lower, upper)


class _Entries:
    """A sparse matrix under construction, with one number for each of its rows."""

    def __init__(self) -> None:
        self.count = 0
        self._parts = [(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))]
        self._offsets = [(np.empty(0, np.intp), np.empty(0))]

    def rows(self, count: int) -> Ints:
        self.count += count
        return np.arange(self.count - count, self.count)

    def put(self, row: ArrayLike, column: Ints, coef: ArrayLike) -> None:
        self._parts.append((np.full(len(column), row, np.intp), column, np.full(len(column), coef, float)))

    def shift(self, row: Ints, amount: ArrayLike) -> None:
        self._offsets.append((row, np.full(len(row), amount, float)))

    def built(self, width: int) -> tuple[Sparse, Floats]:
        row, column, coef = map(np.concatenate, zip(*self._parts, strict=True))
        matrix = sp.csr_array((coef, (row, column)), shape=(self.count, width))
        matrix.eliminate_zeros()
        shifted, amount = map(np.concatenate, zip(*self._offsets, strict=True))
        return matrix, totals(shifted, amount, self.count)


class _Lifter:
    """Row `self.goal` of `self.linear` collects the objective."""

    def __init__(self, form: StandardForm, lower: Floats, upper: Floats) -> None:
        self.form, self.pieces = form, form.pieces
        self.linear, self.cones = _Entries(), _Entries()
        self.lower, self.upper, self.width = [lower], [upper], len(lower)
        self.second_order: list[int] = []
        self.powers = np.empty(0)
        self.goal = len(form.row_lower)
        self.linear.rows(self.goal + 1)
        self.split = self.pieces.count > 1
        # A piece's move is its column less `self.zero`: a column of its own, or the variable if it is the only piece.
        self.column, self.zero = self.pieces.owner.copy(), self.pieces.origin.copy()

    def columns(self, count: int, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Ints:
        self.lower.append(np.full(count, lower, float))
        self.upper.append(np.full(count, upper, float))
        self.width += count
        return np.arange(self.width - count, self.width)

    def add_pieces(self) -> None:
        pieces, var = self.pieces, np.flatnonzero(self.split)
        item, piece = pieces.of(var)
        self.column[piece] = self.columns(len(piece), self.form.low[piece], self.form.high[piece])
        self.zero[piece] = 0.0
        rows = self.linear.rows(len(var))
        self.linear.put(rows, var, -1.0)
        self.linear.put(rows[item], self.column[piece], 1.0)
        self.linear.shift(rows, pieces.base[var])

    def add_projections(self) -> None:
        for rows, block in self.form.stacked.projections:
            if block.root is not None:
                # Loadings first: exposures are mostly zeros, and their product with the root is not.
                loadings = self.columns(len(block.root))
                factor, output = np.nonzero(block.root)
                self.linear.put(rows[output], loadings[factor], block.root[factor, output])
                rows = self.linear.rows(len(loadings))
                self.linear.put(rows, loadings, -1.0)
            held, factor = np.nonzero(block.exposures)
            self.linear.put(rows[factor], block.inputs[held], block.exposures[held, factor])

    def add_slopes(self, bends: Bends) -> None:
        self.linear.put(bends.row, self.column[bends.piece], bends.slope)
        self.linear.shift(bends.row, -bends.slope * self.zero[bends.piece])
        self.linear.shift(np.arange(len(bends.constant)), bends.constant)

    def add_norm(self, head: list[tuple[Ints, float]], column: Ints, scale: Floats, centre: Floats) -> None:
        """A second-order cone: the entries column + number of `head`, then scale x (column - centre)."""
        rows = self.cones.rows(len(head) + len(column))
        for place, (own, number) in enumerate(head):
            self.cones.put(rows[place], own, 1.0)
            self.cones.shift(rows[place : place + 1], number)
        self.cones.put(rows[len(head) :], column, scale)
        self.cones.shift(rows[len(head) :], -scale * centre)
        self.second_order.append(len(rows))

    def add_roots(self) -> None:
        roots = self.form.roots
        for row, terms in _groups(roots.row):
            var = roots.var[terms]
            if (self.lower[0][var] == self.upper[0][var]).all():
                held = roots.coef[terms] @ (self.lower[0][var] - roots.at[terms]) ** 2
                self.linear.shift(np.array([row]), np.sqrt(held))
                continue
            radius = self.columns(1)
            self.linear.put(row, radius, 1.0)
            self.add_norm([(radius, 0.0)], var, np.sqrt(roots.coef[terms]), roots.at[terms])

    def add_row_curves(self, bends: Bends) -> None:
        """v . v <= 4 s t is norm(t - s, v) <= t + s, which is best conditioned where s is about the size of t."""
        curved = bends.keep(bends.curve != 0)
        for row, entries in _groups(curved.row):
            piece, curve, total = curved.piece[entries], curved.curve[entries], self.columns(1)
            size = max(float(np.abs(curve).mean()) * _USUAL_TRADE, ROUNDOFF)
            self.linear.put(row, total, np.sign(curve[0]) * size)
            self.add_norm(
                [(total, 1.0), (total, -1.0)], self.column[piece], np.sqrt(2 * np.abs(curve) / size), self.zero[piece]
            )

    def add_powers(self, bends: Bends) -> None:
        """A cone for each piece, or one for the variable where every function weighs all its pieces alike."""
        pieces, powered = self.pieces, bends.keep(bends.weight != 0)
        owner = pieces.owner[bends.piece]
        uneven = np.zeros(len(pieces.base), bool)
        uneven[owner[1:][(np.diff(bends.piece) == 1) & (np.diff(owner) == 0) & (np.diff(bends.weight) != 0)]] = True
        owner = pieces.owner[powered.piece]
        powered = powered.keep(uneven[owner] | (powered.piece == pieces.first[owner]))
        piece, place = np.unique(powered.piece, return_inverse=True)
        owner, shift, self.powers = pieces.owner[piece], pieces.powers.shift[piece], pieces.powers.power[piece]
        column = np.where(uneven[owner], self.column[piece], owner)
        zero = np.where(uneven[owner], self.zero[piece], pieces.origin[piece])
        size = _USUAL_TRADE
        heights, rows = self.columns(len(piece)), self.cones.rows(3 * len(piece))
        self.cones.put(rows[0::3], heights, 1.0)
        self.cones.shift(rows[1::3], size)
        self.cones.put(rows[2::3], column, 1.0)
        self.cones.shift(rows[2::3], shift - zero)
        self.linear.put(powered.row, heights[place], powered.weight * (size ** (self.powers - 1))[place])
        self.linear.shift(powered.row, -powered.weight * (np.abs(shift) ** self.powers)[place])


def _groups(keys: Ints) -> list[tuple[int, Ints]]:
    order = np.argsort(keys, kind="stable")
    distinct, first = np.unique(keys[order], return_index=True)
    return list(zip(distinct.tolist(), np.split(order, first[1:]), strict=False))


def lift_form(form: StandardForm, lower: Floats | None = None, upper: Floats | None = None) -> Lifted:
    pieces = form.pieces
    cost, bends = (each.held(pieces.powers, form.low == form.high, form.low) for each in (form.cost, form.bends))
    lower = pieces.point(form.low) if lower is None else lower
    lifter = _Lifter(form, lower, pieces.point(form.high) if upper is None else upper)
    goal = lifter.goal
    every = replace(bends, constant=np.append(bends.constant, 0.0))
    every += replace(cost, constant=np.append(np.zeros(goal), cost.constant), row=cost.row + goal)
    lifter.linear.put(*form.linear)
    lifter.add_pieces()
    lifter.add_projections()
    lifter.add_slopes(every)
    lifter.add_roots()
    lifter.add_row_curves(bends)
    lifter.add_powers(every)

    matrix, offset = lifter.linear.built(lifter.width)
    curve = totals(lifter.column, cost.curve, lifter.width)
    slopes = matrix[[goal]].toarray().ravel() - totals(lifter.column, cost.curve * lifter.zero, lifter.width)
    kept = np.delete(np.arange(len(offset)), goal)
    links = np.zeros(len(kept) - goal)
    return Lifted(
        float(offset[goal] + cost.curve @ lifter.zero**2 / 2),
        slopes,
        curve,
        np.concatenate(lifter.lower),
        np.concatenate(lifter.upper),
        np.concatenate([lifter.split, np.zeros(lifter.width - len(lifter.split), bool)]),
        matrix[kept],
        np.concatenate([form.row_lower, links]) - offset[kept],
        np.concatenate([form.row_upper, links]) - offset[kept],
        *lifter.cones.built(lifter.width),
        tuple(lifter.second_order),
        lifter.powers,
    )

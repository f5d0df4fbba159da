"""Each variable's range cut at its kinks, so that every function is smooth on every piece.

A variable is its `base` plus one move per piece. The first piece moves down from the first kink, and each later one up
from its own left end. Convex functions are least when the pieces fill in order, so a solver may move them freely.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Ints, Mask, ragged, run_starts, run_totals, totals


@dataclass(frozen=True)
class Powers:
    """Each piece's power term, abs(move + shift) ** power."""

    shift: Floats
    power: Floats

    def take(self, piece: Ints) -> Powers:
        return Powers(self.shift[piece], self.power[piece])

    def gain(self, moves: Floats) -> Floats:
        gain: Floats = np.abs(moves + self.shift) ** self.power - np.abs(self.shift) ** self.power
        return gain

    def slopes(self, moves: Floats) -> Floats:
        past = moves + self.shift
        slopes: Floats = self.power * np.copysign(np.abs(past) ** (self.power - 1), past)
        return slopes


@dataclass(frozen=True)
class Pieces:
    first: Ints  # per variable: its first piece
    count: Ints  # per variable
    base: Floats  # per variable
    owner: Ints
    origin: Floats  # where the variable stands when the piece's move is 0
    left: Floats
    right: Floats
    powers: Powers

    @staticmethod
    def cut(var: Ints, at: Floats, rest: Floats, anchor: Floats, power: Floats) -> tuple[Pieces, Ints]:
        """The pieces, and which of its variable's pieces each kink begins. A variable with no kink starts at `rest`."""
        size = len(rest)
        order = _by_variable(var, at, size)
        var, at = var[order], at[order]
        new = np.ones(len(var), bool)
        new[1:] = (var[1:] != var[:-1]) | (at[1:] != at[:-1])
        kink_var, kink_at = var[new], at[new]
        count = np.bincount(kink_var, minlength=size) + 1
        first = np.cumsum(count) - count
        owner = np.repeat(np.arange(size), count)
        begins = kink_var + np.arange(1, len(kink_var) + 1)
        left, right, origin = np.full(len(owner), -np.inf), np.full(len(owner), np.inf), rest[owner]
        left[begins] = right[begins - 1] = origin[begins - 1] = kink_at
        origin[begins] = kink_at
        place = np.empty(len(var), np.intp)
        place[order] = np.cumsum(new) + var - first[var]
        powers = Powers(origin - anchor[owner], power[owner])
        return Pieces(first, count, origin[first], owner, origin, left, right, powers), place

    def __len__(self) -> int:
        return len(self.owner)

    def moves(self, x: Floats) -> Floats:
        """The moves that reach `x` in order. Of a variable's bounds, these are its pieces' bounds."""
        moves: Floats = np.minimum(np.maximum(x[self.owner], self.left), self.right) - self.origin
        return moves

    def point(self, moves: Floats) -> Floats:
        return self.base + totals(self.owner, moves, len(self.base))

    def of(self, var: Ints) -> tuple[Ints, Ints]:
        """Every piece of the variables listed, after its place in the list."""
        item, place = ragged(self.count[var])
        return item, self.first[var][item] + place

    def snapped(self, x: Floats, within: float) -> Floats:
        near = np.flatnonzero(np.abs(x[self.owner] - self.left) <= within)
        x = x.copy()
        x[self.owner[near]] = self.left[near]
        return x


def _by_variable(var: Ints, at: Floats, size: int) -> Ints:
    """The order by variable and then by place. Sorting on places is slow, and needless with one kink each."""
    only = np.empty(size)
    only[var] = at
    return np.argsort(var, kind="stable") if (only[var] == at).all() else np.lexsort((at, var))


@dataclass(frozen=True)
class Bends:
    """Functions of the moves. An entry adds slope x move + curve x move ** 2 / 2 + weight x the power term's gain."""

    constant: Floats  # per function
    row: Ints
    piece: Ints
    slope: Floats
    curve: Floats
    weight: Floats

    @staticmethod
    def squares(pieces: Pieces, row: Ints, var: Ints, coef: Floats, at: Floats, count: int) -> Bends:
        term, piece = pieces.of(var)
        curve = 2 * coef[term]
        constant = totals(row, coef * (pieces.base[var] - at) ** 2, count)
        return Bends(constant, row[term], piece, curve * (pieces.origin[piece] - at[term]), curve, np.zeros(len(term)))

    def __add__(self, other: Bends) -> Bends:
        names = ("row", "piece", "slope", "curve", "weight")
        columns = (np.concatenate([getattr(self, name), getattr(other, name)]) for name in names)
        return Bends(self.constant + other.constant, *columns)

    def keep(self, kept: Mask | Ints) -> Bends:
        return Bends(
            self.constant, self.row[kept], self.piece[kept], self.slope[kept], self.curve[kept], self.weight[kept]
        )

    def held(self, powers: Powers, fixed: Mask, moves: Floats) -> Bends:
        """The same functions, with the `fixed` pieces' part made constant."""
        moving = ~fixed[self.piece]
        constant = self.values(powers, np.where(fixed, moves, 0.0))
        return Bends(constant, self.row, self.piece, self.slope * moving, self.curve * moving, self.weight * moving)

    @cached_property
    def curved(self) -> bool:
        return bool(self.curve.any())

    @cached_property
    def powered(self) -> bool:
        return bool(self.weight.any())

    def values(self, powers: Powers, moves: Floats) -> Floats:
        move = moves[self.piece]
        terms = (self.slope + 0.5 * self.curve * move if self.curved else self.slope) * move
        if self.powered:
            terms += self.weight * powers.gain(moves)[self.piece]
        if self._starts is not None:
            return self.constant + run_totals(self.row, self._starts, terms, len(self.constant))
        return self.constant + totals(self.row, terms, len(self.constant))

    @cached_property
    def _starts(self) -> Ints | None:
        """Where each run of one function's entries begins, if the runs are long enough to add up run by run."""
        starts = run_starts(self.row)
        return starts if 0 < 20 * len(starts) < len(self.row) else None

    def slopes(self, powers: Powers, moves: Floats) -> Floats:
        """Each entry's slope at these moves."""
        slopes = self.slope + self.curve * moves[self.piece] if self.curved else self.slope
        return slopes + self.weight * powers.slopes(moves)[self.piece] if self.powered else slopes

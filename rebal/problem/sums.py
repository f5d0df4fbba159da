"""Sums of one-variable terms: the only kind of function that objectives and rows are made of."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rebal.arrays import Floats, Ints, Mask, join, totals

# A variable counts as past a step only when it is further than this from it.
STEP_TOLERANCE = 1e-9
_TERM_COLUMNS = ("var", "kind", "coef", "at", "power")


class Kind(IntEnum):
    """What a term is worth, before its coefficient."""

    LINEAR = 0  # x
    RISE = 1  # max(x - at, 0) ** power
    FALL = 2  # max(at - x, 0) ** power
    SQUARE = 3  # (x - at) ** 2
    ABOVE = 4  # 1 if x > at
    BELOW = 5  # 1 if x < at


# By kind. NumPy looks these up several times quicker than it compares an array with a member of an enum.
_DIRECTION = np.array([-1.0 if kind in (Kind.FALL, Kind.BELOW) else 1.0 for kind in Kind])
_SQUARE, _ABOVE = int(Kind.SQUARE), int(Kind.ABOVE)


def direction(kind: NDArray[np.int8]) -> Floats:
    """-1 for the kinds that grow as their variable falls, else 1."""
    return _DIRECTION.take(kind)


def term_values(kind: NDArray[np.int8], x: Floats, at: Floats, power: Floats) -> Floats:
    """Each term's worth where its own variable is `x`."""
    values = x.copy()
    bent = np.flatnonzero(kind != 0)
    if len(bent):
        kind, power = kind[bent], power[bent]
        past = direction(kind) * (x[bent] - at[bent])
        worth = np.where(kind == _SQUARE, past * past, np.maximum(past, 0.0))
        curved = np.flatnonzero(power != 1)
        worth[curved] **= power[curved]
        values[bent] = np.where(kind >= _ABOVE, past > STEP_TOLERANCE, worth)
    return values


@dataclass(frozen=True)
class Sums:
    """`len(constant)` functions. Term t adds `coef[t]` x its kind of `x[var[t]]` to function `row[t]`.

    Terms come in any order, and several may share a row and a variable. `power` is 1 but for RISE and FALL.
    """

    constant: Floats
    row: Ints
    var: Ints
    kind: NDArray[np.int8]
    coef: Floats
    at: Floats
    power: Floats

    @staticmethod
    def of(
        kind: Kind,
        var: ArrayLike,
        coef: ArrayLike = 1.0,
        at: ArrayLike = 0.0,
        *,
        row: ArrayLike = 0,
        count: int = 1,
        power: ArrayLike = 1.0,
    ) -> Sums:
        """Terms of one kind. Scalars apply to every term, and terms with a zero coefficient are left out."""
        variables = np.atleast_1d(np.asarray(var, dtype=np.intp))
        kept = np.asarray(coef) != 0
        size = int(np.count_nonzero(kept)) * (1 if kept.ndim else len(variables))

        def column(values: ArrayLike, dtype: type) -> NDArray[Any]:
            given: NDArray[Any] = np.asarray(values, dtype=dtype)
            if given.ndim == 0:
                return np.full(size, given)
            return given if size == len(given) else given[kept] if size else given[:0]

        return Sums(
            np.zeros(count),
            column(row, np.intp),
            column(variables, np.intp),
            column(kind, np.int8),
            column(coef, float),
            column(at, float),
            column(power, float),
        )

    @staticmethod
    def constants(values: ArrayLike) -> Sums:
        constant = np.atleast_1d(np.asarray(values, dtype=float))
        whole, real = np.empty(0, np.intp), np.empty(0)
        return Sums(constant, whole, whole, np.empty(0, np.int8), real, real, real)

    @staticmethod
    def total(parts: Sequence[Sums]) -> Sums:
        """The function-by-function sum of parts of one length."""
        if len(parts) == 1:
            return parts[0]
        return _merge(parts, np.sum([part.constant for part in parts], axis=0), [part.row for part in parts])

    @staticmethod
    def stack(parts: Sequence[Sums]) -> Sums:
        """The functions of all the parts, one after another."""
        if not parts:
            return Sums.constants([])
        starts = np.cumsum([0, *map(len, parts)])
        rows = [part.row + start for part, start in zip(parts, starts, strict=False)]
        return _merge(parts, np.concatenate([part.constant for part in parts]), rows)

    def __len__(self) -> int:
        return len(self.constant)

    def __add__(self, other: Sums) -> Sums:
        return Sums.total([self, other])

    def __sub__(self, other: Sums) -> Sums:
        return self + other.times(-1.0)

    def times(self, factor: float | Floats) -> Sums:
        """Each function multiplied by a number, or by its own number."""
        coef = self.coef * (factor[self.row] if isinstance(factor, np.ndarray) else factor)
        scaled = replace(self, constant=self.constant * factor, coef=coef)
        return scaled if coef.all() else scaled.keep_terms(coef != 0)

    def plus(self, amount: float | Floats) -> Sums:
        return replace(self, constant=self.constant + amount)

    def keep_terms(self, kept: Mask | Ints) -> Sums:
        places = np.flatnonzero(kept) if kept.dtype == bool else kept
        return Sums(self.constant, self.row[places], *(getattr(self, name)[places] for name in _TERM_COLUMNS))

    def take(self, rows: Ints) -> Sums:
        """The functions named, in that order. One may be named twice."""
        order = np.argsort(rows, kind="stable")
        term, place = join(self.row, rows[order])
        return replace(self.keep_terms(term), constant=self.constant[rows], row=order[place])

    def gather(self, into: Ints, count: int) -> Sums:
        """`count` functions, to which function i adds at `into[i]`."""
        return replace(self, constant=totals(into, self.constant, count), row=into[self.row])

    def summed(self) -> Sums:
        return self.gather(np.zeros(len(self), np.intp), 1)

    @cached_property
    def is_linear(self) -> bool:
        return not self.kind.any()

    @property
    def is_step(self) -> Mask:
        return np.asarray(self.kind >= _ABOVE)

    @property
    def is_kink(self) -> Mask:
        """Per term, whether it is straight on both sides of `at`, with a change of slope there."""
        return np.asarray((self.kind > 0) & (self.kind < _SQUARE) & (self.power == 1))

    @property
    def is_curved(self) -> Mask:
        return np.asarray((self.kind == _SQUARE) | (self.power != 1))

    def terms_at(self, own: Floats) -> Floats:
        """Each term's value, with its coefficient, where its own variable is `own`."""
        return self.coef * term_values(self.kind, own, self.at, self.power)

    def slopes_at(self, own: Floats, beyond: float = 0.0) -> Floats:
        """Each term's derivative where its own variable is `own`. That of a step is 0.

        A RISE or FALL is flat until it is more than `beyond` past its kink. A small positive and a small negative
        `beyond` therefore give the two ends of the subdifferential there.
        """
        slopes, bent = self.coef.copy(), np.flatnonzero(self.kind != 0)
        if len(bent):
            kind, power, sign = self.kind[bent], self.power[bent], direction(self.kind[bent])
            past = sign * (own[bent] - self.at[bent])
            slope = sign * ((past > beyond) & (kind < _ABOVE))
            curved = np.flatnonzero((power != 1) & (slope != 0))
            slope[curved] *= power[curved] * np.maximum(past[curved], 0.0) ** (power[curved] - 1)
            slopes[bent] *= np.where(kind == _SQUARE, 2 * past, slope)
        return slopes

    def terms(self, x: Floats) -> Floats:
        if self.is_linear:
            return self.coef * x[self.var]
        return self.terms_at(x[self.var])

    def values(self, x: Floats) -> Floats:
        return self.constant + totals(self.row, self.terms(x), len(self))


def _merge(parts: Sequence[Sums], constant: Floats, rows: Sequence[Ints]) -> Sums:
    if len(parts) == 1:
        return parts[0]
    columns = (np.concatenate([getattr(part, name) for part in parts]) for name in _TERM_COLUMNS)
    return Sums(constant, np.concatenate(rows), *columns)

"""Sizes that must be zero or within the bounds: of a holding, or of a trade."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints, Mask
from rebal.measures.base import Form, Measure, Scope, Unknowns, Weights
from rebal.measures.sides import size
from rebal.measures.view import View
from rebal.problem.sums import STEP_TOLERANCE, Kind, Sums


class Threshold(Measure):
    """Always per security, so that a scope's lines are its entries."""

    never_negative = True
    adds_up = False
    of_trades = False

    def __init__(self, name: str, *, sides: tuple[Kind, ...]) -> None:
        super().__init__(name)
        self.sides = sides

    def place(self, unknowns: Unknowns, scope: Scope) -> tuple[Ints, Floats]:
        """Each line's variable, and where its size is zero."""
        return unknowns.hold[scope.security], scope.at

    def spared(self, view: View, scope: Scope) -> Floats:
        """Per line, one signed size that is allowed however small; NaN for none."""
        return np.full(len(scope), np.nan)

    def value(self, weights: Weights, scope: Scope) -> Floats:
        return size(weights.held(scope), self.sides)

    def exempt(self, weights: Weights, scope: Scope) -> Mask:
        """The lines that the lower bound does not apply to."""
        return self.value(weights, scope) <= STEP_TOLERANCE

    def form(self, unknowns: Unknowns, scope: Scope, floor: bool) -> Form:
        var, at = self.place(unknowns, scope)
        return Form(Sums.total([Sums.of(kind, var, 1.0, at, row=scope.line, count=len(scope)) for kind in self.sides]))

    def gaps(self, unknowns: Unknowns, scope: Scope, least: Floats) -> list[tuple[Floats, Floats]]:
        """Open ranges of each line's variable that a least size rules out. An empty range has no width."""
        at, spared = self.place(unknowns, scope)[1], self.spared(unknowns.view, scope)
        gaps = []
        for kind in self.sides:
            sign = 1.0 if kind == Kind.RISE else -1.0
            inside = (sign * spared > 0) & (sign * spared < least)
            middle = np.where(inside, spared, sign * least)
            ends = [(0 * least, middle), (middle, sign * least)] if self.of_trades else [(0 * least, middle)]
            gaps += [(at + np.minimum(near, far), at + np.maximum(near, far)) for near, far in ends]
        return gaps


class Holding(Threshold):
    def spared(self, view: View, scope: Scope) -> Floats:
        today = view.today[scope.security] - scope.at
        return today if view.settings.grandfather else np.full(len(scope), np.nan)

    def exempt(self, weights: Weights, scope: Scope) -> Mask:
        held, spared = weights.held(scope), self.spared(weights.view, scope)
        kept = (np.sign(held) == np.sign(spared)) & (np.abs(held) >= np.abs(spared) - STEP_TOLERANCE)
        return super().exempt(weights, scope) | kept  # type: ignore[no-any-return]


class TradeSize(Threshold):
    takes_versus = False
    of_trades = True

    def place(self, unknowns: Unknowns, scope: Scope) -> tuple[Ints, Floats]:
        return unknowns.trade[scope.security], unknowns.origin[scope.security]

    def spared(self, view: View, scope: Scope) -> Floats:
        closing = view.settings.allow_closeout and view.period == 1
        return -view.today[scope.security] if closing else np.full(len(scope), np.nan)

    def value(self, weights: Weights, scope: Scope) -> Floats:
        return size(weights.traded(scope), self.sides)

    def exempt(self, weights: Weights, scope: Scope) -> Mask:
        closed = weights.view.settings.allow_closeout & (np.abs(weights.after[scope.security]) <= STEP_TOLERANCE)
        return super().exempt(weights, scope) | closed

"""Sizes that must be zero or within the bounds: of a holding, or of a trade."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints, Mask
from rebal.measures.base import Form, Interval, Measure, Scope, Unit, Variables, Weights
from rebal.measures.sides import size
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import STEP_TOLERANCE, Kind, Sums


class Threshold(Measure):
    """Always per security, so that a scope's lines are its entries."""

    never_negative = True
    adds_up = False
    of_trades = False

    def __init__(self, name: str, *, sides: tuple[Kind, ...], unit: Unit = "percent") -> None:
        super().__init__(name)
        self.sides, self.unit = sides, unit

    def place(self, variables: Variables, scope: Scope) -> tuple[Ints, Floats]:
        """Each line's variable, and where its size is zero."""
        return variables.hold[scope.security], scope.at

    def spared(self, view: PortfolioView, scope: Scope) -> Floats:
        """Per line, one signed size that is allowed however small; NaN for none."""
        return np.full(len(scope), np.nan)

    def amounts(self, weights: Weights, scope: Scope) -> Floats:
        return weights.held(scope)

    def value(self, weights: Weights, scope: Scope) -> Floats:
        return size(self.amounts(weights, scope), self.sides) * self.magnitude(weights.view)

    def exempt(self, weights: Weights, scope: Scope) -> Mask:
        """The lines that the lower bound does not apply to."""
        return self.value(weights, scope) <= STEP_TOLERANCE * self.magnitude(weights.view)

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        (var, at), coef = self.place(variables, scope), self.magnitude(variables.view)
        return Form(Sums.total([Sums.of(kind, var, coef, at, row=scope.line, count=len(scope)) for kind in self.sides]))

    def interval(self, variables: Variables, scope: Scope, lower: Floats, upper: Floats) -> Interval:
        """Of the upper bound. The lower one makes `gaps`."""
        (var, at), slope = self.place(variables, scope), self.per_weight(variables.view, scope)
        fall, rise = (upper.clip(0) / slope if side in self.sides else np.inf for side in (Kind.FALL, Kind.RISE))
        return Interval(var, at - fall, at + rise, slope)

    def gaps(self, variables: Variables, scope: Scope, least: Floats) -> list[tuple[Floats, Floats]]:
        """Open ranges of each line's variable that a least size rules out. An empty range has no width."""
        at = self.place(variables, scope)[1]
        return [(at + low, at + high) for low, high in self._too_small(variables.view, scope, least)]

    def shortfall(self, weights: Weights, scope: Scope, least: Floats) -> Floats:
        """How far each line is from the nearest size that `least` allows, be that zero or one that is spared."""
        amounts, ranges = self.amounts(weights, scope), self._too_small(weights.view, scope, np.maximum(least, 0.0))
        inside = np.max([np.minimum(amounts - low, high - amounts) for low, high in ranges], axis=0)
        return np.asarray(inside.clip(0) * self.magnitude(weights.view))

    def _too_small(self, view: PortfolioView, scope: Scope, least: Floats) -> list[tuple[Floats, Floats]]:
        spared, least, ranges = self.spared(view, scope), least / self.magnitude(view), []
        for kind in self.sides:
            sign = 1.0 if kind == Kind.RISE else -1.0
            inside = (sign * spared > 0) & (sign * spared < least)
            middle = np.where(inside, spared, sign * least)
            ends = [(0 * least, middle), (middle, sign * least)] if self.of_trades else [(0 * least, middle)]
            ranges += [(np.minimum(near, far), np.maximum(near, far)) for near, far in ends]
        return ranges


class Holding(Threshold):
    def spared(self, view: PortfolioView, scope: Scope) -> Floats:
        today = view.today[scope.security] - scope.at
        return today if view.settings.grandfather else np.full(len(scope), np.nan)

    def exempt(self, weights: Weights, scope: Scope) -> Mask:
        held, spared = weights.held(scope), self.spared(weights.view, scope)
        kept = (np.sign(held) == np.sign(spared)) & (np.abs(held) >= np.abs(spared) - STEP_TOLERANCE)
        return np.asarray(super().exempt(weights, scope) | kept)


class TradeSize(Threshold):
    takes_versus = False
    of_trades = True

    def place(self, variables: Variables, scope: Scope) -> tuple[Ints, Floats]:
        return variables.trade[scope.security], variables.origin[scope.security]

    def spared(self, view: PortfolioView, scope: Scope) -> Floats:
        closing = view.settings.allow_closeout and view.period == 1
        return -view.today[scope.security] if closing else np.full(len(scope), np.nan)

    def amounts(self, weights: Weights, scope: Scope) -> Floats:
        return weights.traded(scope)

    def exempt(self, weights: Weights, scope: Scope) -> Mask:
        closed = weights.view.settings.allow_closeout & (np.abs(weights.after[scope.security]) <= STEP_TOLERANCE)
        return super().exempt(weights, scope) | closed

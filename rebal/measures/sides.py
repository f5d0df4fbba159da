"""The long and the short side of a portfolio."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats
from rebal.measures.base import Form, Measure, Scope, Variables, Weights
from rebal.measures.linear import column_magnitude, column_values
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import Kind, Sums

# The kinds of term that measure a distance upwards (long, bought), downwards, or either way.
UP, DOWN, BOTH = (Kind.RISE,), (Kind.FALL,), (Kind.RISE, Kind.FALL)


def size(amounts: Floats, sides: tuple[Kind, ...]) -> Floats:
    return np.abs(amounts) if sides == BOTH else np.maximum(amounts if sides == UP else -amounts, 0.0)


class Side(Measure):
    takes_factors = True
    may_skip_futures = True

    def __init__(self, name: str, column: str = "", *, sides: tuple[Kind, ...]) -> None:
        super().__init__(name)
        self.column, self.sides = column, sides

    def coefficients(self, view: PortfolioView, scope: Scope) -> Floats | float:
        by_factor = 1.0 if scope.exposure is None else scope.exposure
        return by_factor * column_values(view, scope, self.column) if self.column else by_factor

    def value(self, weights: Weights, scope: Scope) -> Floats:
        return scope.total(self.coefficients(weights.view, scope) * size(weights.held(scope), self.sides))

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        coefficients = self.coefficients(variables.view, scope)
        return Form(Sums.total([scope.sums(kind, variables.hold, coefficients, scope.at) for kind in self.sides]))

    def magnitude(self, view: PortfolioView) -> float:
        return column_magnitude(view, self.column) if self.column else 1.0

    def cannot_be_negative(self, scope: Scope) -> bool:
        return not self.column and scope.exposure is None

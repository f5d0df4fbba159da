"""Measures that jump: how many names are held or traded, and what is past a threshold."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints, Texts
from rebal.measures.base import Form, Measure, Scope, TradeMeasure, Unit, Variables, Weights
from rebal.measures.costs import STEPS
from rebal.measures.sides import BOTH, UP, size
from rebal.measures.trading import side_change
from rebal.portfolio.market import Refusal
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import STEP_TOLERANCE, Kind, Sums

# A floor on a count could be met by specks. So a position or trade that counts towards one is at least this weight.
LEAST_COUNTED = 1e-5


def _steps(
    variables: Variables,
    scope: Scope,
    var: Ints,
    sides: tuple[Kind, ...],
    at: Floats,
    floor: bool,
    coef: Floats | float = 1.0,
) -> Sums:
    """An indicator per entry and side: `coef` if the variable is past `at`.

    Under a floor, passing the step is rewarded, so the variable is made semi-continuous: the interval from the step to
    the least size that counts is excluded.
    """
    for side in sides if floor else ():
        own, sign = var[scope.security], 1.0 if side == Kind.RISE else -1.0
        today, lot = sign * (variables.builder.start[own] - at), variables.view.lot[scope.security]
        # The first place past the step that whole lots can reach: an odd lot may be all that is left.
        odd = np.mod(today, np.where(lot > 0, lot, np.inf))
        least = np.maximum(np.where((odd > STEP_TOLERANCE) & (lot > 0), odd, lot), LEAST_COUNTED)
        # Neither staying as one is nor selling out is a speck.
        for natural in (today, -sign * at):
            least = np.where(natural > STEP_TOLERANCE, np.minimum(least, natural), least)
        variables.builder.exclude(own, np.minimum(at, at + sign * least), np.maximum(at, at + sign * least))
    return Sums.total([scope.sums(STEPS[side], var, coef, at) for side in sides])


class Names(Measure):
    unit: Unit = "count"
    may_skip_futures = True
    never_negative = True

    def __init__(self, name: str, *, sides: tuple[Kind, ...] = BOTH) -> None:
        super().__init__(name)
        self.sides = sides

    def worth(self, view: PortfolioView, scope: Scope) -> Floats | float:
        return 1.0

    def value(self, weights: Weights, scope: Scope) -> Floats:
        return scope.total(
            np.where(size(weights.held(scope), self.sides) > STEP_TOLERANCE, self.worth(weights.view, scope), 0.0)
        )

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        return Form(
            _steps(variables, scope, variables.hold, self.sides, scope.at, floor, self.worth(variables.view, scope))
        )


class Overlap(Names):
    unit = "percent"

    def covers(self, view: PortfolioView, scope: Scope) -> Scope:
        return scope.keep(~view.market.cash[scope.security] & view.live[scope.security])

    def worth(self, view: PortfolioView, scope: Scope) -> Floats:
        benchmark = view.reference("benchmark") if scope.reference is None else scope.reference
        assert benchmark is not None
        return np.abs(benchmark[scope.security])

    def value(self, weights: Weights, scope: Scope) -> Floats:
        return scope.total(self.worth(weights.view, scope) * (np.abs(weights.after[scope.security]) > STEP_TOLERANCE))

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        return Form(
            _steps(variables, scope, variables.hold, BOTH, 0 * scope.at, floor, self.worth(variables.view, scope))
        )


class Trades(TradeMeasure):
    unit = "count"
    may_skip_futures = True

    def __init__(self, name: str, *, sides: tuple[Kind, ...] = BOTH) -> None:
        super().__init__(name)
        self.sides = sides

    def account_value(self, weights: Weights, scope: Scope) -> Floats:
        return scope.total(size(weights.traded(scope), self.sides) > STEP_TOLERANCE)

    def account_form(self, variables: Variables, scope: Scope, floor: bool) -> Sums:
        return _steps(variables, scope, variables.trade, self.sides, variables.origin[scope.security], floor)


class SideTrades(Trades):
    """The trades that change the long, or the short, part of a position."""

    def account_value(self, weights: Weights, scope: Scope) -> Floats:
        change = size(weights.after[scope.security], self.sides) - size(weights.before[scope.security], self.sides)
        return scope.total(np.abs(change) > STEP_TOLERANCE)

    def account_form(self, variables: Variables, scope: Scope, floor: bool) -> Sums:
        if variables.previous is not None:
            return _steps(variables, scope, side_change(variables, self.sides), BOTH, 0 * scope.at, floor)
        today = variables.origin[scope.security]
        on_side = today > 0 if self.sides == UP else today < 0
        there = _steps(variables, scope.keep(on_side), variables.hold, BOTH, today[on_side], floor)
        return there + _steps(variables, scope.keep(~on_side), variables.hold, self.sides, 0 * today[~on_side], floor)


class Above(Measure):
    """One line for all of the row's sets: the total of those that weigh more than a threshold.

    A set of weight w adds w if w > t, which is t x [w > t] + max(w - t, 0): a step and a hinge.
    """

    never_negative = True

    def __init__(self, name: str, threshold: str) -> None:
        super().__init__(name)
        try:
            self.threshold = float(threshold.removesuffix("%").replace(",", ".")) / 100
        except ValueError:
            self.threshold = np.nan
        if not 0 <= self.threshold < np.inf:
            raise Refusal(f"'{name}' needs a percentage, as in above:5.")

    def subjects(self, scope: Scope) -> Texts:
        return np.array([f"above {100 * self.threshold:g}%"], object)

    def value(self, weights: Weights, scope: Scope) -> Floats:
        groups = scope.total(weights.held(scope))
        # A solver leaves a group at the threshold only to within its own tolerance.
        return np.array([groups[groups > self.threshold + 100 * STEP_TOLERANCE].sum()])

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        if len(scope.line) == len(np.unique(scope.line)):
            var, at = variables.hold[scope.security], scope.at + self.threshold
        else:
            var = variables.builder.define(scope.sums(Kind.LINEAR, variables.hold).plus(-scope.total(scope.at)))
            at = np.full(len(var), self.threshold)
        if floor:
            variables.builder.exclude(var, at, at + LEAST_COUNTED)
        return Form(Sums.of(Kind.ABOVE, var, self.threshold, at) + Sums.of(Kind.RISE, var, 1.0, at))

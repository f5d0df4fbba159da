"""Mean absolute deviation over scenarios."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints
from rebal.measures.base import Form, Measure, Scope, Variables, Weights
from rebal.measures.risk.tails import scenario_losses, scenario_outputs
from rebal.measures.risk.volatility import active
from rebal.measures.sides import BOTH
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import Sums


class MeanAbsoluteDeviation(Measure):
    """The mean over the scenarios s of |(r_s - mean r)'h|, as in Konno and Yamazaki's linear model of risk."""

    never_negative = True

    def _deviations(self, view: PortfolioView, scope: Scope, security: Ints) -> tuple[Floats, Floats | None]:
        first, second = scenario_losses(view, scope, security, "mad")
        if second is None:
            return first - first.mean(axis=1, keepdims=True), None
        return first, second - second.mean(axis=1, keepdims=True)

    def value(self, weights: Weights, scope: Scope) -> Floats:
        held, values = active(weights, scope), []
        for security in scope.sets():
            first, second = self._deviations(weights.view, scope, security)
            values.append(np.abs(held[security] @ first if second is None else held[security] @ first @ second).mean())
        return np.array(values)

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        lines = []
        for security in scope.sets():
            first, second = self._deviations(variables.view, scope, security)
            var = variables.hold[security]
            at = np.zeros(len(var)) if scope.reference is None else scope.reference[security]
            if len(var) <= 1:  # a multiple of the position's size, with no variable per scenario
                coef = np.abs(first if second is None else first @ second).mean(axis=1)
            else:
                var = scenario_outputs(variables.builder, var, at, first, second)
                coef, at = np.full(len(var), 1 / len(var)), np.zeros(len(var))
            lines.append(Sums.total([Sums.of(side, var, coef, at) for side in BOTH]))
        return Form(Sums.stack(lines))

"""Expected return, less what it costs to get."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats
from rebal.measures.base import Form, Measure, Scope, Variables, Weights
from rebal.measures.costs import Carry, Cost
from rebal.measures.linear import Return
from rebal.measures.realised_gains import Tax
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import Sums


def is_after_tax(view: PortfolioView) -> bool:
    return view.settings.after_tax and any(one.holder.lots is not None for one in view.members or (view,))


class NetReturn(Measure):
    """alpha'h - cost_multiplier x costs - holding costs, and with `after_tax` - tax_multiplier x tax.

    It is concave, so a floor on it is convex.
    """

    counts_cash = True

    def _parts(self, view: PortfolioView, scope: Scope) -> list[tuple[Measure, Scope, float]]:
        parts: list[tuple[Measure, float]] = [(Return("return"), 1.0), (Carry("holding cost"), -1.0)]
        parts.append((Cost("cost"), -(view.setting("cost_multiplier") or 0.0)))
        parts.append((Tax("tax"), -view.settings.tax_multiplier / view.base * is_after_tax(view)))
        return [(measure, measure.covers(view, scope), weight) for measure, weight in parts if weight]

    def value(self, weights: Weights, scope: Scope) -> Floats:
        parts = [weight * one.value(weights, own) for one, own, weight in self._parts(weights.view, scope)]
        return np.asarray(np.sum(parts, axis=0))

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        parts = self._parts(variables.view, scope)
        return Form(Sums.total([one.form(variables, own, False).sums.times(weight) for one, own, weight in parts]))

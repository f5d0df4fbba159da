"""Measures that add up the few largest of many amounts: the largest weights, and the worst losses."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from rebal.arrays import Floats, Ints, Sparse, ragged
from rebal.measures.base import Form, Measure, Scope, Variables, Weights
from rebal.portfolio.market import Refusal
from rebal.portfolio.view import PortfolioView
from rebal.problem.builder import Builder
from rebal.problem.sums import Kind, Sums
from rebal.tolerances import SAME_NUMBER

# The sum of the k largest amounts is the least, over every threshold t, of k x t + the sum of max(amount - t, 0).
# That serves a cap. A floor gets a curve, whose slope is that of the amounts that are largest now.


def _largest(amounts: Floats, count: int) -> Ints:
    return np.argsort(-amounts, kind="stable")[:count]


def _curve_of_largest(
    builder: Builder, var: Ints, amounts: Callable[[Floats], Floats], slope: Callable[[Ints], Floats], count: int
) -> Sums:
    from scipy import sparse

    def total(x: Floats) -> Floats:
        values = amounts(x)
        return np.array([values[_largest(values, count)].sum()])

    def jacobian(x: Floats) -> Sparse:
        return sparse.csr_array(slope(_largest(amounts(x), count))[None, :])

    return Sums.of(Kind.LINEAR, builder.curve(var, total, jacobian))


class Top(Measure):
    only_totals = True

    def __init__(self, name: str, count: str) -> None:
        super().__init__(name)
        if not count.isdecimal() or int(count) < 1:
            raise Refusal(f"'{name}' needs a whole number of names, as in top:5.")
        self.count = int(count)

    def value(self, weights: Weights, scope: Scope) -> Floats:
        held = weights.held(scope)
        rank = ragged(np.bincount(scope.line, minlength=len(scope)))[1]
        return scope.total(held[np.lexsort((-held, scope.line))] * (rank < self.count))

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        caps, floors = [], []
        for security in scope.sets():
            at = np.zeros(len(security)) if scope.reference is None else scope.reference[security]
            var = variables.hold[security]
            if len(security) <= self.count:
                caps.append(Sums.of(Kind.LINEAR, var).plus(-float(at.sum())))
                floors.append(caps[-1])
            else:
                caps.append(self._cap(variables.builder, var, at))
                floors += [self._floor(variables.builder, var, at)] if floor else []
        return Form(Sums.stack(caps), for_floor=Sums.stack(floors) if floor else None)

    def _cap(self, builder: Builder, var: Ints, at: Floats) -> Sums:
        threshold = builder.variables([np.sort(builder.start[var] - at)[-self.count]])
        lines, count = np.arange(len(var)), len(var)
        weights = Sums.of(Kind.LINEAR, var, row=lines, count=count).plus(-at)
        excess = builder.define(
            weights + Sums.of(Kind.LINEAR, np.repeat(threshold, count), -1.0, row=lines, count=count)
        )
        return Sums.of(Kind.LINEAR, threshold, self.count) + Sums.of(Kind.RISE, excess)

    def _floor(self, builder: Builder, var: Ints, at: Floats) -> Sums:
        def slope(largest: Ints) -> Floats:
            return np.bincount(largest, minlength=len(var)).astype(float)

        return _curve_of_largest(builder, var, lambda x: x - at, slope, self.count)


def scenario_losses(view: PortfolioView, scope: Scope, security: Ints, measure: str) -> tuple[Floats, Floats | None]:
    """Loss per unit of weight by security and scenario, as one matrix or as a product of two."""
    scenarios = view.market.book.scenarios
    if scenarios is None:
        raise Refusal(f"{measure} needs a table `scenarios`: a row per scenario, a column per symbol or factor.")
    outside = np.ones(view.market.size, bool)
    outside[security] = False
    if not scenarios.by_factor:
        view.require(scenarios.covered | outside, f"column in {scenarios.place.file}", scope.reference)
        losses = scenarios.returns.T[security]
        return np.negative(losses, out=losses), None
    model = view.market.model()
    view.require(model.has_exposures | outside, f"exposure in {model.place.file}", scope.reference)
    lacking = ~scenarios.covered & model.exposures[security].any(axis=0)
    if lacking.any():
        names = ", ".join(np.array(model.factors)[lacking][:8])
        raise Refusal(f"{scenarios.place.file} has no returns for the factors {names}. Add them, as 0 if need be.")
    return model.exposures[security], -scenarios.returns.T


def scenario_outputs(
    builder: Builder, var: Ints, at: Floats, first: Floats, second: Floats | None, threshold: Ints | None = None
) -> Ints:
    """A variable per scenario: the loss of the weights less `at`, beyond the variable `threshold` if there is one.

    Scenarios of factors go through the loadings, so that no securities x scenarios matrix is formed.
    """
    inputs, losses, offset = var, first, at @ first
    if second is not None:
        inputs, losses, offset = builder.project(var, first, offset), second, np.zeros(second.shape[1])
    if threshold is not None:
        inputs, losses = np.append(inputs, threshold), np.vstack([losses, -np.ones(losses.shape[1])])
    return builder.project(inputs, losses, offset)


class Shortfall(Measure):
    """The mean of the worst losses, in the linear form of Rockafellar and Uryasev."""

    def _losses(self, view: PortfolioView, scope: Scope, security: Ints) -> tuple[Floats, Floats | None, int]:
        """The `scenario_losses`, and the tail's size."""
        first, second = scenario_losses(view, scope, security, "shortfall")
        count = (first if second is None else second).shape[1]
        tail = math.floor((1 - view.settings.shortfall_level) * count + SAME_NUMBER)
        if tail < 1:
            raise Refusal(
                f"{count} scenarios leave none in the tail at a shortfall_level of {view.settings.shortfall_level:g}. "
                "Add scenarios or lower the level."
            )
        return first, second, tail

    def value(self, weights: Weights, scope: Scope) -> Floats:
        held = weights.after if scope.reference is None else weights.after - scope.reference
        values = []
        for security in scope.sets():
            first, second, tail = self._losses(weights.view, scope, security)
            losses = held[security] @ first if second is None else held[security] @ first @ second
            values.append(np.sort(losses)[-tail:].mean())
        return np.array(values)

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        lines = [self._line(variables, scope, security, floor) for security in scope.sets()]
        return Form(
            Sums.stack([cap for cap, _ in lines]), for_floor=Sums.stack([f for _, f in lines]) if floor else None
        )

    def _line(self, variables: Variables, scope: Scope, security: Ints, floor: bool) -> tuple[Sums, Sums]:
        builder, var = variables.builder, variables.hold[security]
        first, second, tail = self._losses(variables.view, scope, security)
        at = np.zeros(len(security)) if scope.reference is None else scope.reference[security]

        def losses(x: Floats) -> Floats:
            return (x - at) @ first if second is None else (x - at) @ first @ second

        def slope(worst: Ints) -> Floats:
            return np.asarray(first[:, worst].sum(axis=1) if second is None else first @ second[:, worst].sum(axis=1))

        if len(security) <= 1:
            ends = [np.sort(losses(at + sign))[-tail:].mean() for sign in (1.0, -1.0)]
            alone = Sums.of(Kind.RISE, var, ends[0], at) + Sums.of(Kind.FALL, var, ends[1], at)
            return alone, alone
        threshold = builder.variables([np.sort(losses(builder.start[var]))[-tail]])
        excess = scenario_outputs(builder, var, at, first, second, threshold)
        cap = Sums.of(Kind.LINEAR, threshold) + Sums.of(Kind.RISE, excess, 1 / tail)
        return cap, _curve_of_largest(builder, var, losses, slope, tail).times(1 / tail) if floor else cap

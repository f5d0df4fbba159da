"""How much is traded."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints
from rebal.measures.base import Interval, Scope, TradeMeasure, Unit, Variables, Weights
from rebal.measures.sides import BOTH, UP, size
from rebal.portfolio.market import Refusal
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import Kind, Sums


def traded_sums(variables: Variables, scope: Scope, kinds: tuple[Kind, ...], coef: Floats | float = 1.0) -> Sums:
    return Sums.total([scope.sums(kind, variables.trade, coef, variables.origin[scope.security]) for kind in kinds])


def side_change(variables: Variables, side: tuple[Kind, ...]) -> Ints:
    """In a later period, a variable per security for the change in its long, or its short, part."""
    assert variables.previous is not None
    if side not in variables.made:
        lines = np.arange(len(variables.hold))
        now = Sums.of(side[0], variables.hold, row=lines, count=len(lines))
        then = Sums.of(side[0], variables.previous.hold, row=lines, count=len(lines))
        variables.made[side] = variables.builder.define(
            now - then.times(variables.previous.view.base / variables.view.base)
        )
    change: Ints = variables.made[side]
    return change


class Traded(TradeMeasure):
    def __init__(self, name: str, *, sides: tuple[Kind, ...], unit: Unit = "percent") -> None:
        super().__init__(name)
        self.sides, self.unit, self.in_shares = sides, unit, unit == "number"

    def account_value(self, weights: Weights, scope: Scope) -> Floats:
        return scope.total(size(weights.traded(scope), self.sides) * self.per_weight(weights.view, scope))

    def account_form(self, variables: Variables, scope: Scope, floor: bool) -> Sums:
        return traded_sums(variables, scope, self.sides, self.per_weight(variables.view, scope))

    def interval(self, variables: Variables, scope: Scope, lower: Floats, upper: Floats) -> Interval | None:
        slope = self.per_weight(variables.view, scope)
        if variables.members or np.isfinite(lower).any() or (upper < 0).any() or not slope.all():
            return None
        fall, rise = (upper / slope if side in self.sides else np.inf for side in (Kind.FALL, Kind.RISE))
        origin = variables.origin[scope.security]
        return Interval(variables.trade[scope.security], origin - fall, origin + rise, slope)


class Turnover(TradeMeasure):
    """One-way turnover: (sum of |h - h0| - |cash flow|) / 2, so that investing a deposit is none."""

    counts_cash = True
    may_skip_futures = True

    def account_value(self, weights: Weights, scope: Scope) -> Floats:
        counted, flow, base = self._terms(weights.view, scope)
        return np.maximum(counted.total(np.abs(weights.traded(counted))) - flow, 0.0) / (2 * base)

    def account_form(self, variables: Variables, scope: Scope, floor: bool) -> Sums:
        counted, flow, base = self._terms(variables.view, scope)
        return traded_sums(variables, counted, BOTH, 0.5 / base).plus(-0.5 * flow / base)

    def _terms(self, view: PortfolioView, scope: Scope) -> tuple[Scope, float, float]:
        """The entries that count, the part of their change that is no turnover, and what the rest is a share of."""
        cash, with_cash, scope = view.market.cash, view.settings.turnover_cash, self.covers(view, scope)
        base = _turnover_base(view, np.abs(view.today[with_cash | ~cash]).sum() + with_cash * view.flow)
        if not with_cash:
            return scope.keep(~cash[scope.security]), 0.0, base
        return scope, abs(view.flow) * scope.whole, base


class SideTurnover(TradeMeasure):
    may_skip_futures = True

    def __init__(self, name: str, *, side: tuple[Kind, ...]) -> None:
        super().__init__(name)
        self.side = side

    def _base(self, view: PortfolioView) -> float:
        return 2 * _turnover_base(view, size(view.today[~view.market.cash], self.side).sum())

    def account_value(self, weights: Weights, scope: Scope) -> Floats:
        change = size(weights.after[scope.security], self.side) - size(weights.before[scope.security], self.side)
        return scope.total(np.abs(change)) / self._base(weights.view)

    def account_form(self, variables: Variables, scope: Scope, floor: bool) -> Sums:
        if variables.previous is not None:
            change = side_change(variables, self.side)
            parts = [scope.sums(kind, change) for kind in BOTH]
        else:
            # The side grows past today's size, or shrinks from it as far as zero and no further.
            grow, shrink = BOTH if self.side == UP else BOTH[::-1]
            today = size(variables.origin[scope.security], self.side) * (1 if self.side == UP else -1)
            on_side = 1.0 * (today != 0)
            parts = [
                scope.sums(grow, variables.hold, 1.0, today),
                scope.sums(shrink, variables.hold, on_side, today),
                scope.sums(shrink, variables.hold, -on_side),
            ]
        return Sums.total(parts).times(1 / self._base(variables.view))


def _turnover_base(view: PortfolioView, gross: float) -> float:
    if view.settings.turnover_base != "gross":
        return 1.0
    if gross <= 0:
        raise Refusal("turnover_base is gross, but today's gross is zero. Set turnover_base to base_value.")
    return float(gross)

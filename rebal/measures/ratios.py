"""Measures that are one sum over another."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from rebal.arrays import Floats
from rebal.findings import suggestion
from rebal.measures.base import Form, Measure, Scope, Variables, Weights, quotient
from rebal.measures.linear import ColumnSum, Weight
from rebal.measures.sides import BOTH, DOWN, UP, Side
from rebal.portfolio.market import Refusal
from rebal.portfolio.view import PortfolioView


class Ratio(Measure):
    adds_up = False

    @abstractmethod
    def parts(self, view: PortfolioView, scope: Scope) -> tuple[Measure, Measure, Scope]:
        """What is above the line, what is below it, and the set or sets that the latter is taken of."""

    def value(self, weights: Weights, scope: Scope) -> Floats:
        above, below, others = self.parts(weights.view, scope)
        return quotient(above.value(weights, scope), below.value(weights, others))

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        above, below, others = self.parts(variables.view, scope)
        per = below.form(variables, others, floor).sums
        per = per if len(per) == len(scope) else per.take(np.zeros(len(scope), np.intp))
        return Form(above.form(variables, scope, floor).sums, per=per)


class ShortOverLong(Ratio):
    never_negative = True
    may_skip_futures = True

    def parts(self, view: PortfolioView, scope: Scope) -> tuple[Measure, Measure, Scope]:
        return Side("short", sides=DOWN), Side("long", sides=UP), scope


class NetOverGross(Ratio):
    may_skip_futures = True

    def parts(self, view: PortfolioView, scope: Scope) -> tuple[Measure, Measure, Scope]:
        return Weight("weight"), Side("gross", sides=BOTH), scope


class LinearRatio(Ratio):
    """Versus another portfolio it is the difference of the two ratios, as active weights add up to nothing."""

    def value(self, weights: Weights, scope: Scope) -> Floats:
        return super().value(weights, replace(scope, reference=None)) - self._of_reference(weights.view, scope)

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        form = super().form(variables, replace(scope, reference=None), floor)
        assert form.per is not None
        return replace(form, sums=form.sums - form.per.times(self._of_reference(variables.view, scope)))

    def _of_reference(self, view: PortfolioView, scope: Scope) -> Floats:
        if scope.reference is None:
            return np.zeros(len(scope))
        self.parts(view, scope)[0].value(Weights(view, view.today, view.today), scope)  # refuses missing data
        values = super().value(Weights(view, scope.reference, scope.reference), replace(scope, reference=None))
        if not np.isfinite(values).all():
            lacking = ", ".join(scope.subjects[~np.isfinite(values)][:8])
            raise Refusal(f"the portfolio under Versus has no {self.name} for {lacking}. Leave these out.", "Versus")
        return values


class Average(LinearRatio):
    unit = "number"
    counts_cash = True

    def __init__(self, name: str, column: str) -> None:
        super().__init__(name)
        self.sum = ColumnSum(name, column)

    def parts(self, view: PortfolioView, scope: Scope) -> tuple[Measure, Measure, Scope]:
        return self.sum, Weight("weight"), scope

    def magnitude(self, view: PortfolioView) -> float:
        return self.sum.magnitude(view)


class ColumnRatio(LinearRatio):
    """(sum of a x h) / (sum of b x h), such as a portfolio's earnings over its book value."""

    unit = "number"
    counts_cash = True

    def __init__(self, name: str, columns: str) -> None:
        super().__init__(name)
        above, _, below = (part.strip() for part in columns.rpartition("/"))
        if not above or not below:
            raise Refusal(f"'{name}' needs two columns, as in ratio:emissions/revenue.")
        self.above, self.below = ColumnSum(name, above), ColumnSum(name, below)

    def parts(self, view: PortfolioView, scope: Scope) -> tuple[Measure, Measure, Scope]:
        return self.above, self.below, scope

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        """Both sums are divided by the size of the lower column, so that the denominator is of the size of a weight."""
        form, size = super().form(variables, scope, floor), _typical(variables.view, self.below.column)
        assert form.per is not None
        return Form(form.sums.times(1 / size), per=form.per.times(1 / size))

    def magnitude(self, view: PortfolioView) -> float:
        return _typical(view, self.above.column) / _typical(view, self.below.column)


def _typical(view: PortfolioView, column: str) -> float:
    values = np.abs(np.nan_to_num(view.market.numbers(column)))
    return float(values[values > 0].mean()) if values.any() else 1.0


def ratio_measure(name: str, argument: str) -> Measure:
    return ColumnRatio(name, argument) if "/" in argument and "=" not in argument else GroupRatio(name, argument)


class GroupRatio(LinearRatio):
    counts_cash = True

    def __init__(self, name: str, other: str) -> None:
        super().__init__(name)
        self.column, _, self.labels = (part.strip() for part in other.partition("="))
        if not self.column or not self.labels:
            raise Refusal(f"'{name}' needs a column and a value (ratio:sector=energy), or two columns (ratio:a/b).")

    def covers(self, view: PortfolioView, scope: Scope) -> Scope:
        return scope.keep(~view.market.cash[scope.security]) if scope.whole else scope

    def parts(self, view: PortfolioView, scope: Scope) -> tuple[Measure, Measure, Scope]:
        market = view.market
        if not market.has_labels(self.column):
            known = market.book.securities.attributes.names
            raise Refusal(f"there is no column '{self.column}'.{suggestion(self.column, known)}")
        members = []
        for label in self.labels.split(";"):
            members.append(market.members(self.column, label))
            if not len(members[-1]):
                near = suggestion(label, market.values_of(self.column))
                raise Refusal(f"nothing has the {self.column} '{label}'.{near}")
        security = np.unique(np.concatenate(members))
        others = Scope(np.array([self.labels], object), np.zeros(len(security), np.intp), security)
        return Weight("weight"), Weight("weight"), others

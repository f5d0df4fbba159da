"""Measures that are a weighted sum of the weights."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, join, totals
from rebal.findings import name_key, suggestion
from rebal.measures.base import Form, Interval, Measure, Scope, Variables, Weights
from rebal.portfolio.market import Refusal
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import Kind, Sums
from rebal.tolerances import ROUNDOFF


def column_values(view: PortfolioView, scope: Scope, column: str) -> Floats:
    """Each entry's number in an attribute column, or its exposure to a factor of that name. Blank cash is 0."""
    market = view.market
    models = market.book.risk_models
    model = (
        market.model(scope.model)
        if not market.has(column) and (scope.model or len(models) == 1 or "" in models)
        else None
    )
    factors = [name_key(factor) for factor in model.factors] if model else []
    if market.has(column):
        values = market.numbers(column)
        covered, what = ~np.isnan(values), f"number in the column '{column}' (0 counts as one)"
    elif model and name_key(column) in factors:
        values = model.exposures[:, factors.index(name_key(column))]
        covered, what = model.has_exposures.copy(), f"exposure to {column}"
    else:
        known = [*market.book.securities.attributes.names, *(model.factors if model else ())]
        raise Refusal(f"'{column}' is neither a column of the book nor a factor.{suggestion(column, known)}")
    if not covered.all():
        outside = np.ones(market.size, bool)
        outside[scope.security] = False
        view.require(covered | outside, what, scope.reference)
    return np.nan_to_num(values[scope.security])


def column_magnitude(view: PortfolioView, column: str) -> float:
    values = np.abs(view.market.numbers(column))
    return float(np.max(values, initial=1.0, where=~np.isnan(values)))


class Weight(Measure):
    counts_cash = True
    takes_factors = True

    def coefficients(self, view: PortfolioView, scope: Scope) -> Floats | float:
        return 1.0 if scope.exposure is None else scope.exposure

    def value(self, weights: Weights, scope: Scope) -> Floats:
        total = scope.total(self.coefficients(weights.view, scope) * weights.held(scope))
        return total if scope.unmet is None else total - scope.unmet

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        coefficients = self.coefficients(variables.view, scope)
        sums = scope.sums(Kind.LINEAR, variables.hold, coefficients)
        return Form(sums if scope.reference is None else sums.plus(-scope.of_reference(coefficients)))


class Amount(Weight):
    """The weights in another unit."""

    takes_factors = False

    def coefficients(self, view: PortfolioView, scope: Scope) -> Floats:
        return self.per_weight(view, scope)

    def interval(self, variables: Variables, scope: Scope, lower: Floats, upper: Floats) -> Interval | None:
        slope = self.per_weight(variables.view, scope)
        if not slope.all():
            return None
        return Interval(variables.hold[scope.security], scope.at + lower / slope, scope.at + upper / slope, slope)


class Quantity(Amount):
    unit = "number"
    in_shares = True
    counts_cash = False


class Value(Amount):
    unit = "currency"

    def covers(self, view: PortfolioView, scope: Scope) -> Scope:
        """Cash counts only where the row names nothing else."""
        risky = ~view.market.cash[scope.security]
        return scope.keep(risky | (scope.total(risky) == 0)[scope.line])


class ColumnSum(Weight):
    unit = "number"
    takes_factors = False

    def __init__(self, name: str, column: str) -> None:
        super().__init__(name)
        self.column = column

    def coefficients(self, view: PortfolioView, scope: Scope) -> Floats:
        return column_values(view, scope, self.column)

    def magnitude(self, view: PortfolioView) -> float:
        return column_magnitude(view, self.column)


class Return(Weight):
    takes_factors = False

    def coefficients(self, view: PortfolioView, scope: Scope) -> Floats:
        return view.alpha[scope.security]


class Beta(Weight):
    """h'C b / b'C b, for the benchmark b and the covariance C."""

    unit = "number"
    counts_cash = False
    takes_factors = False

    def coefficients(self, view: PortfolioView, scope: Scope) -> Floats:
        benchmark = view.reference("benchmark")
        assert benchmark is not None
        if scope.reference is not None:
            view.risk(scope.model, scope.reference)
        covariances = view.risk(scope.model, benchmark).covariances(benchmark)
        variance = float(benchmark @ covariances)
        if variance <= 0:
            raise Refusal("the benchmark has no risk, so nothing has a beta to it.")
        return covariances[scope.security] / variance


class LookThrough(Measure):
    counts_cash = True
    sees_all = True

    def value(self, weights: Weights, scope: Scope) -> Floats:
        return self._sums(weights.view, scope, np.arange(len(weights.after))).values(weights.after)

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        return Form(self._sums(variables.view, scope, variables.hold))

    def _sums(self, view: PortfolioView, scope: Scope, var: np.ndarray) -> Sums:
        funds = view.market.book.composites
        if funds is None:
            raise Refusal("look_through needs a table `composites` that says what each fund holds.")
        order = np.argsort(funds.security, kind="stable")
        entry, place = join(scope.security, funds.security[order])
        # Whatever part of a fund its listed holdings leave unexplained stays with the fund itself.
        own = 1 - totals(funds.composite, funds.weight, view.market.size)[scope.security]
        line = np.concatenate([scope.line, scope.line[entry]])
        security = np.concatenate([scope.security, funds.composite[order[place]]])
        share = np.concatenate([np.where(np.abs(own) < ROUNDOFF, 0.0, own), funds.weight[order[place]]])
        sums = Sums.of(Kind.LINEAR, var[security], share, row=line, count=len(scope))
        return (
            sums if scope.reference is None else sums.plus(-totals(line, share * scope.reference[security], len(scope)))
        )

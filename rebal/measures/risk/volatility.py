"""Volatility and variance: of a set alone, or of some factors."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints, totals
from rebal.measures.base import Form, Measure, Scope, Variables, Weights
from rebal.portfolio.market import Refusal
from rebal.portfolio.risk_model import Risk, square_root
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import Kind, Sums
from rebal.tolerances import ROUNDOFF


def active(weights: Weights, scope: Scope) -> Floats:
    """Every security's weight less the reference's."""
    return weights.after if scope.reference is None else weights.after - scope.reference


def _reference(view: PortfolioView, scope: Scope) -> Floats:
    return np.zeros(view.market.size) if scope.reference is None else scope.reference


def whitened(variables: Variables, risk: Risk, security: Ints, reference: Floats) -> Ints:
    """Variables whose squares add up to the factor variance of a set. The objective and the rows share them."""
    within = np.zeros(len(reference), bool)
    within[security] = True
    live = np.flatnonzero(within & variables.view.live & ~variables.view.market.cash)
    offset = (reference * within) @ risk.exposures
    key = (id(risk), live.tobytes(), offset.tobytes())
    if key not in variables.made:
        root = risk.root if risk.has_factors else None
        empty = not (len(live) or offset.any()) or (risk.exposures if root is None else root).shape[1] == 0
        project = variables.builder.project
        outputs = np.empty(0, np.intp) if empty else project(variables.hold[live], risk.exposures[live], offset, root)
        variables.made[key] = outputs
    made: Ints = variables.made[key]
    return made


def variance_sums(variables: Variables, scope: Scope, factor: float, specific: float) -> Sums:
    """Each line's `factor` x factor variance + `specific` x specific variance.

    With exposures X, factor covariance R R' and specific variances d, the variance of active weights a is
    |R'X'a|^2 + sum of d a^2. The first part needs one variable per factor, and no n x n matrix.
    """
    view, count = variables.view, len(scope)
    risk, reference = view.risk(scope.model, scope.reference), _reference(view, scope)
    # A set of one security has a variance of one square.
    alone = (scope.total(np.ones(len(scope.line))) == 1)[scope.line]
    coef = specific * risk.own[scope.security]
    if alone.any():
        single = scope.security[alone]
        coef[alone] = factor * risk.factor_variances(single) + specific * risk.specific_variances[single]
    parts = [scope.sums(Kind.SQUARE, variables.hold, coef, scope.at)]
    for line, security in enumerate([] if alone.all() else scope.sets()):
        if len(security) > 1 and factor:
            outputs = whitened(variables, risk, security, reference)
            parts.append(Sums.of(Kind.SQUARE, outputs, factor, row=line, count=count))
        if len(security) > 1 and specific and risk.mixed is not None:
            mixed = risk.mixed[:, security].tocoo()
            used, row = np.unique(mixed.row, return_inverse=True)
            sums = Sums.of(Kind.LINEAR, variables.hold[security[mixed.col]], mixed.data, row=row, count=len(used))
            outputs = variables.builder.define(
                sums.plus(-totals(row, mixed.data * reference[security[mixed.col]], len(used)))
            )
            parts.append(Sums.of(Kind.SQUARE, outputs, specific, row=line, count=count))
    return Sums.total(parts)


class Variance(Measure):
    adds_up = False
    never_negative = True

    def __init__(self, name: str, *, factor: float = 1.0, specific: float = 1.0) -> None:
        super().__init__(name)
        self.factor, self.specific = factor, specific

    def _risk(self, view: PortfolioView, scope: Scope) -> Risk:
        risk = view.risk(scope.model, scope.reference)
        if not risk.has_factors and (self.factor != self.specific or scope.factors is not None):
            raise Refusal(
                f"{risk.model.place.file} is a plain covariance, which does not tell factor risk from specific risk. "
                "Give a factor model."
            )
        if scope.factors is not None and not self.factor:
            raise Refusal("factors have no specific risk. Use factor_risk on a projection row.")
        return risk

    def value(self, weights: Weights, scope: Scope) -> Floats:
        risk = self._risk(weights.view, scope)
        if scope.factors is not None:
            loadings = active(weights, scope) @ risk.exposures
            blocks = [loadings[f] @ risk.factor_covariance[np.ix_(f, f)] @ loadings[f] for f in scope.factors]
            return np.maximum(blocks, 0.0)
        factor, specific = risk.variances(scope.line, scope.security, weights.held(scope), len(scope))
        return self.factor * factor + self.specific * specific

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        view = variables.view
        risk = self._risk(view, scope)
        if scope.factors is None:
            return Form(variance_sums(variables, scope, self.factor, self.specific))
        live, loadings = np.flatnonzero(view.live), _reference(view, scope) @ risk.exposures
        parts = []
        for f in scope.factors:
            root = square_root(risk.factor_covariance[np.ix_(f, f)])
            exposures = risk.exposures[np.ix_(live, f)]
            parts.append(
                Sums.of(Kind.SQUARE, variables.builder.project(variables.hold[live], exposures, loadings[f], root))
            )
        return Form(Sums.stack(parts))


class Volatility(Variance):
    takes_factors = True

    def value(self, weights: Weights, scope: Scope) -> Floats:
        return np.sqrt(super().value(weights, scope))

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        sums = super().form(variables, scope, floor).sums
        if len(sums.row) and np.bincount(sums.row).max() == 1:
            # The root of one square is a distance, which keeps the row piecewise linear.
            terms = (sums.var, np.sqrt(sums.coef), sums.at)
            sides = [Sums.of(kind, *terms, row=sums.row, count=len(sums)) for kind in (Kind.RISE, Kind.FALL)]
            return Form(Sums.total(sides))
        return Form(sums, root=True)


class ResidualAlpha(Measure):
    """The square of the portfolio's exposure to the standardised part of alpha that no factor explains."""

    def _direction(self, view: PortfolioView, scope: Scope) -> Floats:
        risk = view.risk(scope.model, scope.reference)
        if not risk.has_factors:
            raise Refusal("residual_alpha_aversion needs a factor model, and the book has a plain covariance.")
        exposures, alpha = risk.exposures[scope.security], view.alpha[scope.security]
        residual: Floats = alpha - exposures @ np.linalg.lstsq(exposures, alpha, rcond=None)[0]
        spread = float(residual.std(ddof=1)) if len(residual) > 1 else 0.0
        return residual / spread if spread > ROUNDOFF else 0 * residual

    def value(self, weights: Weights, scope: Scope) -> Floats:
        return scope.total(self._direction(weights.view, scope) * weights.held(scope)) ** 2

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        direction = self._direction(variables.view, scope)
        offset = np.array([direction @ scope.at])
        return Form(
            Sums.of(Kind.SQUARE, variables.builder.project(variables.hold[scope.security], direction[:, None], offset))
        )

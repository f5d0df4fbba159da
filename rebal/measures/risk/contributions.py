"""Additive parts of the portfolio's risk. They are not convex, so they enter a problem as curves."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints, Sparse
from rebal.measures.base import Form, Measure, Scope, Variables, Weights
from rebal.measures.risk.volatility import active
from rebal.portfolio.market import Refusal
from rebal.portfolio.risk_model import Risk
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import Kind, Sums
from rebal.tolerances import NO_VARIANCE, ROUNDOFF

# The shares of risk add up to 1 within this, and a portfolio this far from the reference is sure to have some risk ...
_ROUNDING = 1e-4
# ... provided that every security has this much specific variance, a volatility of 0.1%.
_SOME_VARIANCE = 1e-6


class RiskPart(Measure):
    """The set's covariance with the portfolio, over the portfolio's variance to the given power.

    This is Euler's decomposition: the sum over the set of h_i (C h)_i, over (h'C h)^power. With a power of 1/2 the
    parts add up to the volatility, and with 1 they add up to 1.
    """

    takes_factors = True
    adds_up = False

    def __init__(self, name: str, *, power: float, of_factor_risk: bool = False) -> None:
        super().__init__(name)
        self.power, self.of_factor_risk = power, of_factor_risk

    def _risk(self, view: PortfolioView, scope: Scope) -> Risk:
        risk = view.risk(scope.model, scope.reference)
        if scope.factors is not None and not risk.has_factors:
            raise Refusal(f"{risk.model.place.file} is a plain covariance, which has no factors.")
        return risk

    def value(self, weights: Weights, scope: Scope) -> Floats:
        risk, held = self._risk(weights.view, scope), active(weights, scope)
        loadings = held @ risk.exposures
        by_factor = loadings * (risk.factor_covariance @ loadings)
        by_security = held * risk.covariances(held)
        if scope.factors is None:
            parts = scope.total(by_security[scope.security])
        else:
            parts = np.array([by_factor[factors].sum() for factors in scope.factors])
        variance = float((by_factor if self.of_factor_risk else by_security).sum())
        return parts / variance**self.power if variance > NO_VARIANCE else 0 * parts

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        view, builder = variables.view, variables.builder
        risk = self._risk(view, scope)
        reference = np.zeros(view.market.size) if scope.reference is None else scope.reference
        loadings = builder.project(variables.hold, risk.exposures, reference @ risk.exposures)
        curves = _Curves(risk, scope, reference, self)
        inputs = np.concatenate([variables.hold, loadings])
        # With the variance as a variable of its own, a line's slope involves only its own securities.
        whole = builder.curve(inputs, curves.whole, curves.whole_slope)
        outputs = builder.curve(np.concatenate([inputs, whole]), curves.parts, curves.part_slopes)
        if self.power == 1 and _shares_add_up(variables, scope, risk, reference):
            # Of no use to a descent, but it lets the relaxation prove that bounds on the shares cannot all hold.
            builder.require(Sums.of(Kind.LINEAR, outputs), 1 - _ROUNDING, 1 + _ROUNDING)
        return Form(Sums.of(Kind.LINEAR, outputs, row=np.arange(len(scope)), count=len(scope)))


def _shares_add_up(variables: Variables, scope: Scope, risk: Risk, reference: Floats) -> bool:
    """Whether the lines share out all of the risk, and every portfolio within the bounds has some."""
    view, builder = variables.view, variables.builder
    risky = ~view.market.cash & (view.live | (reference != 0))
    if scope.factors is not None or variables.own is None or not builder.budgets or view.settings.costs_from_cash:
        return False
    if (np.bincount(scope.security, minlength=len(risky))[risky] != 1).any() or (
        risk.own[risky] < _SOME_VARIANCE
    ).any():
        return False
    # Only the reference itself has no risk, and then the rest of the money is in cash.
    lower, upper = builder.lower[variables.hold], builder.upper[variables.hold]
    rest = view.worth / view.base - reference[risky & ~view.market.future].sum()
    apart = np.maximum(lower - reference, reference - upper)[risky].max(initial=0.0)
    return bool(max(apart, rest - upper[view.market.cash].sum()) > _ROUNDING)


class _Curves:
    """Functions of the weights and the loadings: the variance, in units of `unit`; and with that, each line's value."""

    def __init__(self, risk: Risk, scope: Scope, reference: Floats, measure: RiskPart) -> None:
        from scipy import sparse

        self.reference, self.size, self.power = reference, len(reference), measure.power
        own = sparse.diags_array(risk.own).tocsr()
        self.specific = own if risk.mixed is None else own + risk.mixed.T @ risk.mixed
        self.covariance = risk.factor_covariance
        self.through_factors = risk.exposures @ risk.factor_covariance
        self.by_factor, self.whole_specific = scope.factors is not None, 0.0 if measure.of_factor_risk else 1.0
        line: Ints = scope.line
        member: Ints = scope.security
        if scope.factors is not None:
            line = np.repeat(np.arange(len(scope)), [len(factors) for factors in scope.factors])
            member = np.concatenate(scope.factors)
        width = len(self.covariance) if self.by_factor else self.size
        self.members = sparse.csr_array((np.ones(len(line)), (line, member)), shape=(len(scope), width))
        typical = float(np.mean(risk.factor_variances(np.arange(self.size)) + risk.specific_variances))
        self.unit = max(0.1 * typical, ROUNDOFF)

    def _split(self, inputs: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        held, loadings = inputs[: self.size] - self.reference, inputs[self.size : self.size + len(self.covariance)]
        return held, loadings, self.specific @ held, self.covariance @ loadings

    def whole(self, inputs: Floats) -> Floats:
        held, loadings, specific, factor = self._split(inputs)
        return np.array([loadings @ factor + self.whole_specific * (held @ specific)]) / self.unit

    def whole_slope(self, inputs: Floats) -> Sparse:
        from scipy import sparse

        specific, factor = self._split(inputs)[2:]
        return sparse.coo_array(2 / self.unit * np.concatenate([self.whole_specific * specific, factor])[None, :])

    def _variance(self, inputs: Floats) -> float:
        return max(float(inputs[-1]) * self.unit, NO_VARIANCE)

    def parts(self, inputs: Floats) -> Floats:
        held, loadings, specific, factor = self._split(inputs)
        each = loadings * factor if self.by_factor else held * (self.through_factors @ loadings + specific)
        return np.asarray(self.members @ each / self._variance(inputs) ** self.power)

    def part_slopes(self, inputs: Floats) -> Sparse:
        from scipy import sparse

        (held, loadings, specific, factor), variance = self._split(inputs), self._variance(inputs)
        if self.by_factor:
            by_weight = sparse.coo_array((self.members.shape[0], self.size))
            by_loading = self.members @ (np.diag(factor) + loadings[:, None] * self.covariance)
        else:
            direct = sparse.diags_array(self.through_factors @ loadings + specific)
            by_weight = self.members @ (direct + sparse.diags_array(held) @ self.specific)
            by_loading = self.members @ (held[:, None] * self.through_factors)
        by_whole = -self.power * self.unit / variance * self.parts(inputs)
        dense = np.column_stack([by_loading / variance**self.power, by_whole])
        return sparse.hstack([by_weight / variance**self.power, sparse.coo_array(dense)])

"""Additive parts of the portfolio's risk. They are not convex, so they enter a problem as curves."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints, Sparse
from rebal.measures.base import Form, Measure, Scope, Unknowns, Weights
from rebal.measures.market import Refusal
from rebal.measures.risk import active
from rebal.measures.risk_model import Risk
from rebal.measures.view import View
from rebal.problem.sums import Kind, Sums

# Below this variance a portfolio is riskless, and has no risk to share out.
RISKLESS = 1e-16


class RiskPart(Measure):
    """The set's covariance with the portfolio, over the portfolio's variance to the given power."""

    takes_factors = True
    adds_up = False

    def __init__(self, name: str, *, power: float, of_factor_risk: bool = False) -> None:
        super().__init__(name)
        self.power, self.of_factor_risk = power, of_factor_risk

    def _risk(self, view: View, scope: Scope) -> Risk:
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
        return parts / variance**self.power if variance > RISKLESS else 0 * parts

    def form(self, unknowns: Unknowns, scope: Scope, floor: bool) -> Form:
        view, builder = unknowns.view, unknowns.builder
        risk = self._risk(view, scope)
        reference = np.zeros(view.market.size) if scope.reference is None else scope.reference
        loadings = builder.project(unknowns.hold, risk.exposures, reference @ risk.exposures)
        parts = _Parts(risk, scope, reference, self.of_factor_risk)
        outputs = builder.curve(np.concatenate([unknowns.hold, loadings]), parts.values, parts.jacobian)
        shares = _Shares(self.power, parts.unit)
        outputs = builder.curve(outputs, shares.values, shares.jacobian)
        return Form(Sums.of(Kind.LINEAR, outputs, row=np.arange(len(scope)), count=len(scope)))


class _Parts:
    """From the weights and the loadings, each line's part of the variance and then the whole, in units of `unit`."""

    def __init__(self, risk: Risk, scope: Scope, reference: Floats, of_factor_risk: bool) -> None:
        from scipy import sparse

        self.reference, self.size = reference, len(reference)
        self.own = sparse.diags_array(risk.own).tocsr()
        self.specific = self.own if risk.mixed is None else self.own + risk.mixed.T @ risk.mixed
        self.covariance = risk.factor_covariance
        self.through_factors = risk.exposures @ risk.factor_covariance
        self.by_factor, self.whole_specific = scope.factors is not None, 0.0 if of_factor_risk else 1.0
        line: Ints = scope.line
        member: Ints = scope.security
        if scope.factors is not None:
            line, member = (
                np.repeat(np.arange(len(scope)), [len(f) for f in scope.factors]),
                np.concatenate(scope.factors),
            )
        width = len(self.covariance) if self.by_factor else self.size
        self.members = sparse.csr_array((np.ones(len(line)), (line, member)), shape=(len(scope), width))
        typical = float(np.mean(risk.factor_variances(np.arange(self.size)) + risk.specific_variances))
        self.unit = max(0.1 * typical, 1e-12)

    def _split(self, inputs: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        held, loadings = inputs[: self.size] - self.reference, inputs[self.size :]
        return held, loadings, self.specific @ held, self.covariance @ loadings

    def values(self, inputs: Floats) -> Floats:
        held, loadings, specific, factor = self._split(inputs)
        each = loadings * factor if self.by_factor else held * (self.through_factors @ loadings + specific)
        whole = loadings @ factor + self.whole_specific * (held @ specific)
        values: Floats = np.append(self.members @ each, whole)
        return values / self.unit

    def jacobian(self, inputs: Floats) -> Sparse:
        from scipy import sparse

        held, loadings, specific, factor = self._split(inputs)
        if self.by_factor:
            by_weight = sparse.csr_array((self.members.shape[0], self.size))
            by_loading = self.members @ (np.diag(factor) + loadings[:, None] * self.covariance)
        else:
            direct = sparse.diags_array(self.through_factors @ loadings + specific)
            by_weight = self.members @ (direct + sparse.diags_array(held) @ self.specific)
            by_loading = self.members @ (held[:, None] * self.through_factors)
        whole = 2 * np.concatenate([self.whole_specific * specific, factor])
        parts = sparse.hstack([by_weight, sparse.csr_array(by_loading)])
        return sparse.vstack([parts, sparse.csr_array(whole[None, :])], format="csr") / self.unit


class _Shares:
    """From parts and, last, the whole: part / whole ** power."""

    def __init__(self, power: float, unit: float) -> None:
        self.power, self.scale, self.least = power, unit ** (1 - power), RISKLESS / unit

    def values(self, inputs: Floats) -> Floats:
        return self.scale * inputs[:-1] / float(max(inputs[-1], self.least) ** self.power)

    def jacobian(self, inputs: Floats) -> Sparse:
        from scipy import sparse

        whole = max(float(inputs[-1]), self.least)
        by_part = sparse.eye_array(len(inputs) - 1) * (self.scale / whole**self.power)
        by_whole = sparse.csr_array((-self.power * self.values(inputs) / whole)[:, None])
        return sparse.hstack([by_part, by_whole], format="csr")

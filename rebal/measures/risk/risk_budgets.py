"""How far the shares of risk are from their budgets."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats
from rebal.findings import name_key
from rebal.measures.base import Form, Measure, Scope, Variables, Weights
from rebal.measures.linear import column_values
from rebal.measures.risk.contributions import RiskPart
from rebal.portfolio.market import Refusal
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import Kind, Sums
from rebal.tolerances import NO_WEIGHT


class ParityGap(Measure):
    """Per security, or per factor, the square of its share of risk less its budget.

    A held security whose `risk_budget` is blank has no part in it. The others then share out what they add together.
    """

    def __init__(self, name: str, view: PortfolioView) -> None:
        super().__init__(name)
        by_factor = view.settings.parity == "factor"
        reference = view.reference(view.settings.parity_versus or "")
        scope, budgets = _factors(view) if by_factor else _securities(view, reference)
        self.scope = replace(scope, reference=reference)
        if reference is not None and np.allclose(view.today, reference, rtol=0, atol=NO_WEIGHT):
            raise Refusal("parity of active risk keeps today's overweights and underweights, and there are none.")
        self.left_out = view.live & ~view.market.cash & (view.value != 0) & (not by_factor)
        self.left_out[scope.security] = False
        if (budgets < 0).any() or not budgets.sum() > 0:
            raise Refusal("risk budgets cannot be negative, and at least one must be positive.")
        self.budgets: Floats = budgets / budgets.sum()
        self.share = RiskPart("risk_share", power=1.0, of_factor_risk=by_factor)

    def misses(self, weights: Weights) -> Floats:
        shares = self.share.value(weights, self.scope)
        return shares - self.budgets * (1.0 if self.is_whole else shares.sum())

    @property
    def is_whole(self) -> bool:
        """Whether the shares add up to 1. Versus a benchmark, names that cannot be bought have some too."""
        return not self.left_out.any() and (self.scope.reference is None or self.scope.factors is not None)

    def value(self, weights: Weights, scope: Scope) -> Floats:
        return self.misses(weights) ** 2

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        shares = self.share.form(variables, scope, floor).sums
        if self.is_whole:
            return Form(Sums.of(Kind.SQUARE, shares.var, 1.0, self.budgets, row=shares.row, count=len(scope)))
        total = np.repeat(variables.builder.define(shares.summed()), len(scope))
        lines = np.arange(len(scope))
        misses = variables.builder.define(
            shares - Sums.of(Kind.LINEAR, total, self.budgets, row=lines, count=len(scope))
        )
        return Form(Sums.of(Kind.SQUARE, misses, row=lines, count=len(scope)))


def _securities(view: PortfolioView, reference: Floats | None) -> tuple[Scope, Floats]:
    market, risk = view.market, view.risk("", reference)
    barred = np.all([member.barred for member in view.members or (view,)], axis=0)
    kept = view.unmanaged | (market.has("risk_budget") & np.isnan(market.numbers("risk_budget")) & (view.value != 0))
    security = np.flatnonzero(view.live & ~market.cash & ~barred & ~kept)
    scope = Scope(market.symbols[security], np.arange(len(security)), security)
    budgets = column_values(view, scope, "risk_budget") if market.has("risk_budget") else np.ones(len(security))
    riskless = (risk.factor_variances(security) + risk.specific_variances[security] <= 0) & (budgets > 0)
    if riskless.any():
        raise Refusal(f"{market.named(security[riskless])} cannot carry a share of risk, having none. Mark it as cash.")
    return scope, budgets


def _factors(view: PortfolioView) -> tuple[Scope, Floats]:
    risk, given = view.risk(), view.market.book.factor_budgets
    if not risk.has_factors:
        raise Refusal("parity by factor needs a factor model, and the book has a plain covariance.")
    names, none = risk.model.factors, np.empty(0, np.intp)
    scope = Scope(np.array(names, object), none, none, factors=tuple(np.arange(len(names))[:, None]))
    return scope, np.array([given.get(name_key(name), 0.0) if given else 1.0 for name in names])

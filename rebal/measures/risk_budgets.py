"""How far the shares of risk are from their budgets."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats
from rebal.findings import name_key
from rebal.measures.base import Form, Measure, Scope, Variables, Weights
from rebal.measures.contributions import RiskPart
from rebal.measures.linear import column_values
from rebal.portfolio.market import Refusal
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import Kind, Sums


class ParityGap(Measure):
    """Per security, or per factor, the square of its share of risk less its budget."""

    def __init__(self, name: str, view: PortfolioView) -> None:
        super().__init__(name)
        by_factor = view.settings.parity == "factor"
        self.scope, budgets = _factors(view) if by_factor else _securities(view)
        if (budgets < 0).any() or not budgets.sum() > 0:
            raise Refusal("risk budgets cannot be negative, and at least one must be positive.")
        self.budgets: Floats = budgets / budgets.sum()
        self.share = RiskPart("risk_share", power=1.0, of_factor_risk=by_factor)

    def misses(self, weights: Weights) -> Floats:
        return self.share.value(weights, self.scope) - self.budgets

    def value(self, weights: Weights, scope: Scope) -> Floats:
        return self.misses(weights) ** 2

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        shares = self.share.form(variables, scope, floor).sums
        return Form(Sums.of(Kind.SQUARE, shares.var, 1.0, self.budgets, row=shares.row, count=len(scope)))


def _securities(view: PortfolioView) -> tuple[Scope, Floats]:
    market, risk = view.market, view.risk()
    barred = np.all([member.barred for member in view.members or (view,)], axis=0)
    security = np.flatnonzero(view.live & ~market.cash & ~barred)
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

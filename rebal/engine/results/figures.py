"""The headline figures of one account, or of several together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rebal.audit.plan_audit import Audit
from rebal.engine.results.bond_terms import bond_figures
from rebal.engine.results.exposures import usable_risk
from rebal.engine.results.trades_positions import traded
from rebal.measures.base import Scope
from rebal.measures.costs import costs_of
from rebal.measures.trading import Turnover
from rebal.portfolio.market import Refusal
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import STEP_TOLERANCE

Figures = dict[str, float | None]


def figures_of(accounts: Sequence[tuple[Audit, PortfolioView]]) -> Figures:
    """Of the combined portfolio, in the first period. Beta is cov(portfolio, benchmark) / var(benchmark)."""
    market, base = accounts[0][1].market, sum(view.base for _, view in accounts)
    before, after, benchmark = np.zeros((3, market.size))
    returns, turnover, cost = np.zeros(2), 0.0, 0.0
    followed = [_judged(audit, view).benchmark for audit, view in accounts]
    for (audit, view), own in zip(accounts, followed, strict=True):
        weights, share = audit.weights[view], view.base / base
        before += share * weights.before
        after += share * weights.after
        benchmark += 0.0 if own is None else share * own
        returns += share * (
            np.array([weights.before, weights.after]) @ view.attribute("alpha") if view.has_alphas else np.nan
        )
        turnover += share * _turnover(audit, view)
        cost += view.base * float(costs_of(weights).sum())
    figures = {
        "value": sum(view.worth for _, view in accounts),
        "cash_flow": sum(view.cash_flow for _, view in accounts),
        "cash_before": base * before[market.cash].sum(),
        "cash_after": base * after[market.cash].sum(),
        "turnover": turnover,
        "cost": cost,
        "tax": sum(audit.tax(view) for audit, view in accounts),
        "tax_caused": sum(audit.tax_caused(view) for audit, view in accounts),
        "return_before": returns[0],
        "expected_return": returns[1],
    }
    risk, tracks = usable_risk(market, before, after, benchmark), all(own is not None for own in followed)
    portfolios = np.array([before, after, before - benchmark, after - benchmark, benchmark])
    covariance = risk.between(portfolios) if risk else np.full((5, 5), np.nan)
    volatility = np.sqrt(np.diag(covariance).clip(0))
    figures["risk_before"], figures["risk"] = volatility[:2]
    figures["tracking_error_before"], figures["tracking_error"] = volatility[2:4] if tracks else (np.nan, np.nan)
    if tracks and covariance[4, 4] > 0:
        figures["beta_before"], figures["beta"] = covariance[4, :2] / covariance[4, 4]
    portfolios_by_suffix = {"_before": before, "": after} | ({"_benchmark": benchmark} if tracks else {})
    figures |= bond_figures(market, portfolios_by_suffix)
    names = (int(((np.abs(held) > STEP_TOLERANCE) & ~market.cash).sum()) for held in (before, after))
    counts = dict(zip(("names_before", "names"), names, strict=True))
    counts["trades"] = sum(len(traded(audit, view)) for audit, view in accounts)
    return {name: None if np.isnan(value) else float(value) for name, value in figures.items()} | counts


def _judged(audit: Audit, view: PortfolioView) -> PortfolioView:
    return audit.plan.unit.pooled[0] if audit.plan.unit.mode == "household" else view


def _turnover(audit: Audit, view: PortfolioView) -> float:
    try:
        return float(Turnover("turnover").value(audit.weights[view], Scope.everything(view))[0])
    except Refusal:  # it has no base
        return np.nan

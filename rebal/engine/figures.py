"""The headline figures of one account, or of several together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rebal.audit.verdict import Audit
from rebal.engine.exposures import usable_risk, volatility
from rebal.engine.holdings import traded
from rebal.measures.base import Scope
from rebal.measures.costs import costs_of
from rebal.measures.market import Refusal
from rebal.measures.trading import Turnover
from rebal.measures.view import View
from rebal.problem.sums import STEP_TOLERANCE

Figures = dict[str, float | None]


def figures_of(accounts: Sequence[tuple[Audit, View]]) -> Figures:
    """Of the combined portfolio, in the first period."""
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
        "return_before": returns[0],
        "expected_return": returns[1],
    }
    risk = usable_risk(market, before, after, benchmark)
    tracks = risk is not None and all(own is not None for own in followed)
    for suffix, held in (("_before", before), ("", after)):
        figures[f"risk{suffix}"] = volatility(risk, held) if risk else np.nan
        figures[f"tracking_error{suffix}"] = volatility(risk, held - benchmark) if risk and tracks else np.nan
    if risk and tracks and benchmark @ (covariances := risk.covariances(benchmark)) > 0:
        figures["beta_before"], figures["beta"] = np.array([before, after]) @ covariances / (benchmark @ covariances)
    names = (int(((np.abs(held) > STEP_TOLERANCE) & ~market.cash).sum()) for held in (before, after))
    counts = dict(zip(("names_before", "names"), names, strict=True))
    counts["trades"] = sum(len(traded(audit, view)) for audit, view in accounts)
    return {name: None if np.isnan(value) else float(value) for name, value in figures.items()} | counts


def _judged(audit: Audit, view: View) -> View:
    return audit.plan.unit.pooled[0] if audit.plan.unit.mode == "household" else view


def _turnover(audit: Audit, view: View) -> float:
    try:
        return float(Turnover("turnover").value(audit.weights[view], Scope.everything(view))[0])
    except Refusal:  # it has no base
        return np.nan

"""The tables of exposures and of risk, before and after."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rebal.arrays import Floats, totals
from rebal.audit.plan_audit import Audit
from rebal.book.model import Labels
from rebal.engine.results.table_builder import TableBuilder
from rebal.engine.results.trades_positions import aim
from rebal.findings import Finding, name_key
from rebal.portfolio.market import Market
from rebal.portfolio.risk_model import Risk
from rebal.portfolio.view import PortfolioView
from rebal.tolerances import NO_VARIANCE

_USUAL_GROUPS = ("asset_class", "sector", "industry", "country", "region", "aggregation_label")
_MOST_GROUPS = 100  # beyond this a column names issuers, not groups to chart


def usable_risk(market: Market, *portfolios: Floats | None) -> Risk | None:
    """The main risk model, if it covers everything in these portfolios."""
    if not market.has_risk:
        return None
    risk = market.risk()
    missing = ~risk.covered & np.any([weights != 0 for weights in portfolios if weights is not None], axis=0)
    if missing.any():
        message = f"No risk data for {market.named(missing)}, so risk is not reported."
        market.warn(Finding(message, risk.model.place, "no_risk_data"))
    return None if missing.any() else risk


def _groupings(audit: Audit) -> Iterator[tuple[str, Labels]]:
    market = audit.plan.unit.market
    named = (name_key(rule.aggregation) for rule in audit.plan.rules if rule.enabled)
    for column in dict.fromkeys([*_USUAL_GROUPS, *sorted(named)]):
        if column != "position" and market.has(column) and 1 < len(market.labels(column).names) <= _MOST_GROUPS:
            yield column, market.labels(column)


def _by_label(labels: Labels, amounts: Floats) -> Floats:
    return totals(labels.label, amounts[labels.security], len(labels.names))


def add_exposures(frames: TableBuilder, audit: Audit, view: PortfolioView) -> None:
    market, weights, target = view.market, audit.weights[view], aim(audit, view)
    portfolios = {"before": weights.before, "after": weights.after} | ({} if target is None else {"target": target})
    for column, labels in _groupings(audit):
        sums = {name: _by_label(labels, amounts) for name, amounts in portfolios.items()}
        used = np.flatnonzero(np.any(list(sums.values()), axis=0))
        columns = {name: values[used] for name, values in sums.items()}
        frames.add("exposures", view, len(used), kind=column, name=np.array(labels.names, object)[used], **columns)
    for key, model in market.book.risk_models.items():
        if model.factors and not model.statistical:
            loadings = dict(zip(portfolios, np.array(list(portfolios.values())) @ model.exposures, strict=True))
            names = (
                [f"{key}: {name}" for name in model.factors]
                if key and len(market.book.risk_models) > 1
                else model.factors
            )
            frames.add("exposures", view, len(names), kind="factor", name=names, **loadings)


def add_risk(frames: TableBuilder, audit: Audit, view: PortfolioView) -> None:
    market, weights, benchmark = view.market, audit.weights[view], view.benchmark
    risk = usable_risk(market, weights.before, weights.after, benchmark)
    if risk is None:
        return
    names, held = ["before", "after"], np.array([weights.before, weights.after])
    if benchmark is not None:
        names, held = [*names, "active_before", "active_after"], np.vstack([held, held - benchmark])
    loadings = held @ risk.exposures
    pulls = loadings @ risk.factor_covariance
    specific = held * np.array([risk.specific_covariances(one) for one in held])
    by_factor, by_security = loadings * pulls, held * (pulls @ risk.exposures.T) + specific
    total = np.sqrt(by_security.sum(axis=1).clip(0))
    per_risk = 1 / np.where(total > 0, total, np.inf)[:, None]

    def add(section: str, labels: object, values: np.ndarray, **more: Floats) -> None:
        columns = dict(zip(names, values, strict=True)) | more
        frames.add("risk", view, values.shape[1], section=section, name=labels, **columns)

    # The slope of a volatility in a weight is the security's covariance with the portfolio, over that volatility.
    slopes = {"marginal": risk.covariances(held[1]) * per_risk[1]}

    add("Portfolio", "Total risk", total[:, None])
    if risk.has_factors:
        parts = np.column_stack([by_factor.sum(axis=1), specific.sum(axis=1)])
        add("Portfolio", ["Factor risk", "Specific risk"], np.sqrt(parts.clip(0)))
    if benchmark is not None:
        frames.add("risk", view, section="Portfolio", name="Tracking error", before=total[2], after=total[3])
        # The benchmark is the portfolio less its active part.
        covariances = loadings @ (pulls[0] - pulls[2]) + held @ risk.specific_covariances(benchmark)
        if (variance := covariances[0] - covariances[2]) > NO_VARIANCE:
            add("Portfolio", "Beta", covariances[:, None] / variance)
            slopes["beta"] = risk.covariances(benchmark) / variance
        slopes["active_marginal"] = risk.covariances(held[3]) * per_risk[3]
    if risk.has_factors:
        add("Factor", [*risk.model.factors, "Specific"], np.column_stack([by_factor, specific.sum(axis=1)]) * per_risk)
    for column, labels in _groupings(audit):
        parts = np.array([_by_label(labels, one) for one in by_security]) * per_risk
        used = np.flatnonzero(parts.any(axis=0))
        add("Group", [f"{column}: {labels.names[label]}" for label in used], parts[:, used])
    shown = np.flatnonzero(by_security.any(axis=0))
    shown = shown[np.argsort(-np.abs(by_security[-1, shown]), kind="stable")]
    add(
        "Security",
        market.symbols[shown],
        by_security[:, shown] * per_risk,
        **{name: one[shown] for name, one in slopes.items()},
    )

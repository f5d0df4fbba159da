"""Why a list leaves a portfolio away from its model."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rebal.arrays import Floats, Ints
from rebal.audit.plan_audit import Audit
from rebal.engine.diagnose.phrases import listed, rows_named, sentence
from rebal.measures.linear import Amount
from rebal.measures.objectives import FOLLOW_A_MODEL
from rebal.measures.trading import Traded
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import Kind
from rebal.resolve.drift_bands import bands_of
from rebal.resolve.implied_rows import UNMANAGED, is_implied
from rebal.resolve.limit import LOWER, UPPER, Limit
from rebal.tolerances import NO_WEIGHT

# A portfolio is away from its model by this share of its value: more than a working balance of cash.
_AWAY = 0.02 - NO_WEIGHT


def model_notes(audit: Audit) -> Iterator[str]:
    unit = audit.plan.unit
    for view, *_ in unit.judged:
        whose = f"Account {view.name}: " if view.name and not view.members else ""
        for notes in (_bends, _of_unmanaged, _of_bands, _of_spanning_funds):
            yield from (whose + note for note in notes(audit, view))
        yield from _of_reserve(view)


def _bends(audit: Audit, view: PortfolioView) -> Iterator[str]:
    """A lock or a floor on cash takes its money from the model's lines by equal amounts, not in proportion."""
    market, target = view.market, view.benchmark
    if target is None or audit.plan.objective.name not in FOLLOW_A_MODEL:
        return
    excess, effect = audit.weights[view].after - target, "so the model's lines fall short, though not in proportion"
    kept, locks, floors = np.zeros(market.size, bool), [], []
    for limit, after in ((row.limit, row.after) for row in audit.rows):
        if is_implied(limit.rule) or limit.rule.versus or not (limit.view is view or limit.view in view.members):
            continue
        security = _locked(limit, after)
        # A row against all sales is meant to leave overweights, so only what the model lacks counts there.
        aimed = limit.rule.type.strip() not in ("", "*")
        security = security[(excess[security] > NO_WEIGHT) & (aimed | (target[security] == 0))]
        kept[security] = True
        locks += [limit.rule.id] * bool(len(security))
        if _cash_floor(limit) * view.share(limit.view) - target[market.cash].sum() >= _AWAY:
            floors.append(limit.rule.id)
    if excess[kept].sum() >= _AWAY:
        rows = list(dict.fromkeys(locks))
        yield (
            f"{sentence(rows_named(rows))} lock{'s' * (len(rows) == 1)} {excess[kept].sum():.0%} of the portfolio "
            f"outside the model ({market.named(kept)}), {effect}. To apply the model to the rest, mark what is kept "
            "as `unmanaged`."
        )
    if floors:
        rows = list(dict.fromkeys(floors))
        yield (
            f"{sentence(rows_named(rows))} keep{'s' * (len(rows) == 1)} more in cash than the model has, {effect}. "
            "To apply the model to the rest, use the setting cash_reserve."
        )


def _is_of_positions(limit: Limit) -> bool:
    return not limit.rule.projection and (limit.measure.name == "weight" or isinstance(limit.measure, Amount))


def _locked(limit: Limit, after: Floats) -> Ints:
    """The holdings that a row keeps from being sold: by a floor that they rest on today, or by allowing no sales."""
    scope, view, measure = limit.scope, limit.view, limit.measure
    size = measure.magnitude(view)
    if _is_of_positions(limit):
        floor, room = limit.enforced.lower, (NO_WEIGHT + scope.total(view.lot[scope.security])) * size
        held = (floor > 0) & (floor <= limit.before + room) & (after <= floor + room)
    elif isinstance(measure, Traded) and Kind.FALL in measure.sides:
        held = limit.enforced.upper == 0
    else:
        return np.empty(0, np.intp)
    return scope.security[held[scope.line] & ~view.market.cash[scope.security]]


def _cash_floor(limit: Limit) -> float:
    security = limit.scope.security
    if not (_is_of_positions(limit) and len(security) and limit.view.market.cash[security].all()):
        return 0.0
    return float(limit.enforced.lower.max()) / limit.measure.magnitude(limit.view)


def _of_unmanaged(audit: Audit, view: PortfolioView) -> Iterator[str]:
    if not view.unmanaged.any():
        return
    market, target = view.market, view.target
    if target is not None and target.dropped is not None:
        yield f"The model names {market.named(target.dropped)}, which is unmanaged. Its weight goes to the other lines."
    for limit in (one for one in audit.plan.limits if one.view is view and one.lost_to):
        assert limit.lost_to is not None
        outside = (limit.before < limit.written.lower - NO_WEIGHT) | (limit.before > limit.written.upper + NO_WEIGHT)
        outside &= (limit.lost_to[LOWER] == UNMANAGED) | (limit.lost_to[UPPER] == UNMANAGED)
        if outside.any():
            why = "which is" if limit.model_line is None else "for what counts as it and is"
            yield f"Row {limit.rule.id} is not met by {listed(limit.scope.subjects[outside])}, {why} unmanaged."


def _of_bands(audit: Audit, view: PortfolioView) -> Iterator[str]:
    """The two settings that trade by bands leave alone whatever no row bounds."""
    setting = next((name for name in ("trade_only_drifted", "only_if_breached") if getattr(view.settings, name)), None)
    if setting is None or view.target is None:
        return
    bands, weights, cash = bands_of(audit.plan, view), audit.weights[view], view.market.cash
    if setting == "only_if_breached" and not np.allclose(weights.before, weights.after, rtol=0, atol=NO_WEIGHT):
        return
    drift: Floats = np.abs(bands.held(weights.after) - bands.aim)
    idle = float((weights.after - view.target.weights)[cash].sum())
    if all(is_implied(limit.rule) for limit in audit.plan.limits):
        if drift.max(initial=0.0) >= _AWAY and not view.cash_flow:
            yield (
                f"{bands.names[drift.argmax()]} is {100 * drift.max():.0f} points from its target, but the book has no "
                f"bands, so under {setting} nothing counts as drifted. Add a row on each position, Versus benchmark."
            )
    elif idle >= _AWAY and weights.after[cash].sum() <= weights.before[cash].sum() + NO_WEIGHT:
        yield (
            f"Cash stays {100 * idle:.0f} points above its target, as {setting} leaves alone what is inside its "
            "bounds. To have it invested, add a row that caps the position CASH."
        )


def _of_spanning_funds(audit: Audit, view: PortfolioView) -> Iterator[str]:
    target = view.target
    if target is None or (target.lines.share == 1).all() or audit.plan.objective.name not in FOLLOW_A_MODEL:
        return
    if (short := target.unmet >= _AWAY).any():
        yield (
            f"No mix of the funds on offer gives the model enough of {listed(target.lines.names[short])}, as they span "
            "several classes. List a fund of that class alone in the table securities."
        )


def _of_reserve(view: PortfolioView) -> Iterator[str]:
    if view.members and view.market.book.settings.cash_reserve:
        kept = [f"{one.reserve * one.base:,.0f} in {one.name}" for one in view.members if one.reserve]
        yield f"The household's reserve is kept as {listed(kept)}. To choose, give cash_reserve in the table accounts."

"""What a list would otherwise leave its reader to wonder at: a bent model, what set it off, its gains and its tax."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from rebal.arrays import Mask
from rebal.audit.plan_audit import Audit
from rebal.audit.post_trade import amounts
from rebal.engine.audited_result import AuditedResult, audit_holdings
from rebal.engine.diagnose.phrases import listed, rows_named, sentence
from rebal.findings import Finding
from rebal.measures.objectives import RATIOS
from rebal.measures.realised_gains import OfLots, gains_of_lots
from rebal.portfolio.view import PortfolioView
from rebal.resolve.implied_rows import UNMANAGED, is_implied
from rebal.resolve.limit import LOWER, UPPER
from rebal.resolve.plan import table_place
from rebal.tolerances import NO_WEIGHT

# A model is bent when this much of the portfolio is kept from it: more than a working balance of cash.
_BENT = 0.02
# A tax of this share of the portfolio is about a year's alpha, which no objective should spend unawares.
_LARGE_TAX = 0.01
_FOLLOW_A_MODEL = ("closest", "utility", "min_tracking_error")


def remarks(answer: AuditedResult) -> Iterator[str]:
    """Notes on a list that was solved for. A tax that the objective overlooks is a warning."""
    if answer.solved is None or not answer.has_trades:
        return
    audit, unit = answer.audit, answer.plan.unit
    _warn_of_tax(audit)
    for view, *_ in unit.judged:
        whose = f"Account {view.name}: " if view.name and not view.members else ""
        for note in (*_bends(audit, view), *_of_unmanaged(audit, view)):
            yield whose + note
    if unit.mode == "household" and sum(bool(view.settings.cash_reserve) for view in unit.first) > 1:
        yield "Each account keeps its own cash_reserve. For a reserve in one account only, use the accounts table."
    if all(view.settings.only_if_breached for view in unit.views()):
        yield _trigger(audit)


def _trigger(audit: Audit) -> str:
    today, unit = audit_holdings(audit.plan), audit.plan.unit
    causes = ["there is a cash flow"] if any(view.cash_flow for view in unit.views()) else []
    subjects: dict[str, list[str]] = {}
    for row in today.rows:
        found = row.limit.measure.subjects(row.limit.scope)[row.status == "breached"]
        subjects.setdefault(row.limit.rule.id, []).extend(found)
    for row_id in today.ids("breached"):
        which = listed(dict.fromkeys(name for name in subjects.get(row_id, ()) if name != "portfolio"), 5)
        causes.append(f"row {row_id} is breached today" + (f" ({which})" if which else ""))
    names = listed(view.name for view in unit.first if view.name)
    return f"{f'Account {names}' if names else 'The account'} is traded, under only_if_breached, as {listed(causes)}."


def _bends(audit: Audit, view: PortfolioView) -> Iterator[str]:
    """A lock or a floor on cash takes its money from the model's lines by equal amounts, not in proportion."""
    plan, market, target = audit.plan, view.market, view.benchmark
    if target is None or plan.objective.name not in _FOLLOW_A_MODEL:
        return
    after, effect = audit.weights[view].after, "so the model's lines fall short, though not in proportion"
    locks: dict[str, Mask] = {}
    floors = []
    for limit in (one for one in plan.limits if one.measure.name in ("weight", "value") and not is_implied(one.rule)):
        own, security = limit.view is view or limit.view in view.members, limit.scope.security
        if own and limit.sets_weights and limit.rule.sell == 0:
            kept = security[(limit.enforced.lower >= limit.before) & (target[security] == 0) & ~market.cash[security]]
            locks.setdefault(limit.rule.id, np.zeros(market.size, bool))[kept] = True
        if own and len(security) and market.cash[security].all() and not limit.rule.versus:
            least = limit.enforced.lower.max() / limit.measure.magnitude(limit.view) * view.share(limit.view)
            floors += [limit.rule.id] if least - target[market.cash].sum() >= _BENT - NO_WEIGHT else []
    kept = np.any([np.zeros(market.size, bool), *locks.values()], axis=0) & (after > 0)
    if after[kept].sum() >= _BENT:
        rows = sentence(rows_named([row for row, own in locks.items() if own.any()]))
        yield (
            f"{rows} locks {after[kept].sum():.0%} of the portfolio outside the model ({market.named(kept)}), "
            f"{effect}. To apply the model to the rest, mark what is kept as `unmanaged`."
        )
    if floors:
        yield (
            f"{sentence(rows_named(floors))} keeps more in cash than the model has, {effect}. "
            "To apply the model to the rest, use the setting cash_reserve."
        )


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


def _warn_of_tax(audit: Audit) -> None:
    plan, unit = audit.plan, audit.plan.unit
    if plan.objective.name == "utility" or plan.objective.tax_weight or not unit.has_lots:
        return
    pooled = unit.pooled[0]
    if audit.tax(pooled) < _LARGE_TAX * pooled.base or any(isinstance(one.measure, OfLots) for one in plan.limits):
        return
    if (tax := audit.tax(pooled) - audit_holdings(plan).tax(pooled)) >= _LARGE_TAX * pooled.base:
        way = "Set after_tax" if plan.objective.name in ("max_return", *RATIOS) else "Use the objective utility"
        message = (
            f"The list causes {tax:,.0f} of tax, {tax / pooled.base:.1%} of the portfolio, and the objective "
            f"{plan.objective.name} does not weigh it. {way}, or add a row that caps `tax` or `gain`."
        )
        unit.market.warn(Finding(message, table_place(unit.market.book, "settings"), "tax_ignored"))


def realised_gain(answers: Sequence[AuditedResult]) -> tuple[float | None, list[str]]:
    """What the sales gain, and a note on it: by the lots where there are some, else at the holdings' average cost."""
    gain, known, averaged, unknown = 0.0, False, False, list[str]()
    for audit, view in ((one.audit, view) for one in answers for view in one.plan.unit.first):
        holder, ledger = view.holder, audit.weights[view].ledger
        if ledger is not None and holder.lots is not None:
            gain, known = gain + float(gains_of_lots(audit.weights[view]).sum()), True
        elif holder.average_cost is not None:
            sold = np.minimum(-amounts(view, audit.orders[view]), view.value).clip(0) * ~view.market.cash
            with np.errstate(divide="ignore", invalid="ignore"):
                gains = (sold * (1 - holder.average_cost / view.market.book.securities.unit_value))[sold > 0]
            unknown += view.market.symbols[sold > 0][np.isnan(gains)].tolist()
            gain, known, averaged = gain + float(np.nansum(gains)), True, averaged or not np.isnan(gains).all()
    if not averaged:
        return (gain if known and not unknown else None), []
    note = f"The sales realise a {'gain' if gain >= 0 else 'loss'} of about {abs(gain):,.0f}, at average cost"
    return gain, [note + (f", apart from {listed(dict.fromkeys(unknown))} with no cost basis." if unknown else ".")]

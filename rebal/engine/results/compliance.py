"""The tables of rows: compliance, shadow prices, and who set each security's bounds."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints, Texts
from rebal.audit.row_status import Judged
from rebal.engine.audited_result import AuditedResult
from rebal.engine.diagnose.phrases import rule_in_words
from rebal.engine.diagnose.shadow_prices import meanings
from rebal.engine.results.table_builder import TableBuilder
from rebal.outcome import ROUNDED_OFF
from rebal.resolve.limit import LOWER, TOTAL, UPPER, Limit
from rebal.resolve.plan import Plan, Resolved
from rebal.resolve.precedence import SecurityBounds

_LEVELS = np.array(["", "position", "attribute value", "wildcard", "default"], object)
_SIDES = ("lower", "upper")


def add_idle_rows(frames: TableBuilder, resolved: Resolved) -> None:
    for rule in resolved.market.book.rules:
        if not rule.enabled:
            frames.add("compliance", None, constraint=rule.id, status="disabled", rule="Not enabled", note=rule.note)
    for rule in resolved.strays:
        words = f"For account {rule.account}, which is empty or not in this book"
        frames.add(
            "compliance",
            None,
            constraint=rule.id,
            measure=rule.measure or "weight",
            status="empty",
            rule=words,
            note=rule.note,
        )


def add_compliance(frames: TableBuilder, answer: AuditedResult, prices: dict[Limit, Floats]) -> None:
    """Where there is no trade list, the statuses are of today's holdings."""
    audit, loss = answer.audit, answer.solved.solution.objective if answer.solved else 0.0
    place = {rule.id: place for place, rule in enumerate(audit.plan.rules)}
    for row in sorted(audit.rows, key=lambda row: place[row.limit.rule.id]):
        _add_row(frames, row, prices.get(row.limit), answer, loss)
    for breach in audit.breaches if answer.has_trades else ():
        weights, security = audit.weights[breach.view], breach.security
        frames.add(
            "compliance",
            breach.view,
            len(security),
            constraint=f"({breach.name})",
            subject=breach.view.market.symbols[security],
            measure="weight",
            before=100 * weights.before[security],
            after=100 * weights.after[security],
            status="breached",
            unit="percent",
            rule=breach.words,
        )


def _add_row(frames: TableBuilder, row: Judged, prices: Floats | None, answer: AuditedResult, loss: float) -> None:
    limit, rule = row.limit, row.limit.rule
    subjects, status = limit.measure.subjects(limit.scope), row.status.copy()
    where = {"period": "all"} if len(limit.views) > 1 else {}
    common = {"constraint": rule.id, "measure": limit.measure.name, "unit": limit.measure.unit, **where}
    common["rule"] = rule_in_words(rule, limit.measure.unit, limit.level != TOTAL)
    if not len(status):
        bounds = {name: bound and bound.value for name, bound in zip(_SIDES, (rule.lower, rule.upper), strict=True)}
        frames.add("compliance", limit.view, subject=rule.type, status="empty", note=rule.note, **bounds, **common)
        return

    notes = _notes(limit)
    if limit in answer.rounded_off:
        notes[status == "slack"] = ROUNDED_OFF
    if prices is not None:
        rounded = (prices != 0) & (status == "ok") & bool(limit.view.lot.any())
        status[rounded], notes[rounded] = "binding", "Binds before rounding to whole lots"
    if prices is not None and len(priced := np.flatnonzero(np.abs(prices) > 0)):
        said = meanings(limit, prices[priced], answer.plan.objective.name, loss)
        shadow = {"subject": subjects[priced], "shadow_price": np.abs(prices[priced]), "meaning": said}
        frames.add("shadow_prices", limit.view, len(priced), constraint=rule.id, **shadow, **where)
    lines = np.arange(len(status))
    if limit.level != TOTAL and len(status) > 1:
        lines = np.flatnonzero((status != "ok") | row.was_out)
        if not len(lines):
            lines = _nearest(row)
            notes[lines] = f"All {len(status):,} are within the row; this one is nearest to a bound"
    if rule.note:
        notes[lines] = np.where(notes[lines] == "", rule.note, notes[lines] + ". " + rule.note)

    figures = np.array([*limit.written, limit.before, row.after, np.where(row.miss > 0, row.miss, np.nan)])[:, lines]
    lower, upper, before, after, miss = np.where(np.isfinite(figures), (figures / limit.unit).round(10), np.nan)
    frames.add(
        "compliance",
        limit.view,
        len(lines),
        subject=subjects[lines],
        lower=lower,
        upper=upper,
        before=before,
        after=after if answer.has_trades else None,
        status=status[lines],
        shadow_price=None if prices is None else np.abs(prices[lines]),
        miss=miss,
        reference=_reference(limit)[lines],
        note=notes[lines],
        **common,
    )


def _reference(limit: Limit) -> Floats:
    """Of a weight versus another portfolio, that portfolio's weight, which turns differences back into weights."""
    scope = limit.scope
    if scope.reference is None or limit.measure.name != "weight" or len(limit.views) > 1:
        return np.full(len(limit.before), np.nan)
    return (scope.of_reference(1.0 if scope.exposure is None else scope.exposure) / limit.unit).round(10)


def _nearest(row: Judged) -> Ints:
    owed = row.limit.owed
    room = np.minimum(np.abs(row.after - owed.lower), np.abs(owed.upper - row.after))
    return np.array([np.argmin(np.where(np.isnan(room) | (row.after == 0), np.inf, room))])


def _notes(limit: Limit) -> Texts:
    notes = np.full(len(limit.before), "", object)
    for side in (LOWER, UPPER) if limit.lost_to else ():
        assert limit.lost_to is not None
        lost = np.flatnonzero(limit.lost_to[side] != "")
        told = f"The {_SIDES[side]} bound " + _defeat(limit, side, lost)
        notes[lost] = np.where(notes[lost] == "", told, notes[lost] + ". " + told)
    return notes


def _defeat(limit: Limit, side: int, lines: Ints) -> Texts:
    assert limit.lost_to is not None
    owed, written = limit.owed[side][lines], limit.written[side][lines]
    how = np.where(
        np.isinf(owed),
        "is overridden by row ",
        np.where(owed == written, "is out of reach under row ", "gives way to row "),
    )
    told: Texts = how.astype(object) + limit.lost_to[side][lines]
    return told


def add_bounds(frames: TableBuilder, plan: Plan) -> None:
    for limit in (limit for limit in plan.limits if limit.model_line is not None):
        _add_line_bounds(frames, limit)
    for settled in plan.settled:
        first = settled.limits[0]
        for side in (LOWER, UPPER):
            bound, rule, level = effective_bounds(plan, settled, side)
            lost = _losers(settled, side, rule)
            security = np.flatnonzero((settled.rule[side] != "") | (lost != ""))
            frames.add(
                "bounds",
                first.view,
                len(security),
                symbol=first.view.market.symbols[security],
                measure=first.measure.name,
                side=_SIDES[side],
                bound=np.where(np.isfinite(bound[security]), np.round(bound[security] / first.unit, 10), np.nan),
                unit=first.measure.unit,
                rule=rule[security],
                level=_LEVELS[level[security]],
                lost=lost[security],
            )


def _add_line_bounds(frames: TableBuilder, limit: Limit) -> None:
    """A band on a line of the model, under each security that counts towards it."""
    scope = limit.scope
    assert scope.exposure is not None
    for side in (LOWER, UPPER):
        bound = (limit.enforced[side] + scope.of_reference(scope.exposure))[scope.line] / limit.unit
        shown = np.flatnonzero(np.isfinite(bound))
        columns = {"symbol": limit.view.market.symbols[scope.security[shown]], "bound": bound[shown].round(10)}
        columns["measure"] = "weight of the line " + scope.subjects[scope.line[shown]]
        row = {"side": _SIDES[side], "unit": "percent", "rule": limit.rule.id, "level": _LEVELS[limit.level]}
        frames.add("bounds", limit.view, len(shown), **columns, **row)


def effective_bounds(plan: Plan, settled: SecurityBounds, side: int) -> tuple[Floats, Texts, Ints]:
    """Per security: the bound, its row and its level, with the no-shorts default where that is tighter."""
    bound, rule, level = settled.bound[side], settled.rule[side], settled.level[side]
    floor = plan.floor.get(settled.limits[0].view) if side == LOWER and settled.limits[0].sets_weights else None
    if floor is None:
        return bound, rule, level
    default = floor > bound
    return np.maximum(bound, floor), np.where(default, "default", rule), np.where(default, len(_LEVELS) - 1, level)


def _losers(settled: SecurityBounds, side: int, winner: Texts) -> Texts:
    lost = np.full(len(winner), "", object)
    for limit in settled.limits:
        assert limit.lost_to is not None
        security, row = limit.scope.security, limit.rule.id
        lines = np.flatnonzero(np.isfinite(limit.written[side]) & (winner[security] != row))
        why = np.full(len(lines), "(a penalty)" if limit.priced else "(no tighter)", object)
        beaten = limit.lost_to[side][lines] != ""
        why[beaten] = _defeat(limit, side, lines[beaten])
        why[beaten & np.isinf(limit.owed[side][lines])] = "(overridden)"
        earlier = lost[security[lines]]
        lost[security[lines]] = np.where(earlier == "", earlier, earlier + "; ") + f"{row} " + why
    return lost

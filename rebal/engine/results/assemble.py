"""From the answers for a book's accounts to one outcome."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from rebal.audit.plan_audit import Audit
from rebal.engine.audited_result import AuditedResult, audit_holdings, breach_proven
from rebal.engine.diagnose.shadow_prices import implied_risk_aversion, shadow_prices
from rebal.engine.diagnose.trade_reasons import trade_reasons
from rebal.engine.results.compliance import add_bounds, add_compliance, add_idle_rows
from rebal.engine.results.cost_breakdown import add_costs
from rebal.engine.results.drift import add_drift
from rebal.engine.results.exposures import add_exposures, add_risk
from rebal.engine.results.figures import figures_of
from rebal.engine.results.notes.concerns import sort_warnings
from rebal.engine.results.notes.headline import account_verdict, book_verdict, with_concerns
from rebal.engine.results.notes.remarks import realised_gain, remarks
from rebal.engine.results.notes.risk_notes import risk_notes
from rebal.engine.results.notes.tax_notes import tax_notes
from rebal.engine.results.summary import summary_of
from rebal.engine.results.table_builder import TableBuilder
from rebal.engine.results.trades_positions import add_positions, add_trades, traded
from rebal.live_model import LiveModel
from rebal.outcome import SEVERITY, Outcome
from rebal.resolve.plan import Plan, Resolved
from rebal.summary_schema import Summary
from rebal.tolerances import ROUNDOFF

# By account, its figures against trading alone.
Compared = Mapping[str, Mapping[str, float]]
_NO_OBJECTIVE = 1e-10  # beside a value this small, any distance would be a gap of 100%
_OF_TODAY = (
    "value",
    "cash_flow",
    "cash_before",
    "return_before",
    "risk_before",
    "tracking_error_before",
    "beta_before",
    "names_before",
)


def assemble(
    command: str,
    resolved: Resolved,
    answers: Sequence[AuditedResult],
    started: float,
    compared: Compared | None = None,
    frames: TableBuilder | None = None,
) -> Outcome:
    book = resolved.market.book
    frames = frames or TableBuilder(book)
    status = min(
        (one.status for one in answers), key=SEVERITY.index, default="optimal" if command == "run" else "compliant"
    )
    whole = all(one.has_trades for one in answers)
    more: dict[str, Any] = {}
    for one in answers:
        more |= _add_tables(frames, one, whole)
    add_idle_rows(frames, resolved)
    if whole:
        frames.add("trades", None, 0)
    frames.add("positions", None, 0)
    frames.add("compliance", None, 0)
    if any(account.name for account in book.accounts):
        _add_accounts(frames, command, resolved, answers, compared or {})

    figures = (
        figures_of([(one.audit, view) for one in answers for view in one.plan.unit.first]) if answers else {"trades": 0}
    )
    if not whole:
        figures = {name: value for name, value in figures.items() if name in _OF_TODAY}
    gain, on_gain = realised_gain(answers) if whole else (None, [])
    notes = [*(note for one in answers for note in (*one.notes, *tax_notes(one.audit), *remarks(one))), *on_gain]
    notes += risk_notes(book, answers, figures)
    conflicts = [ids for one in answers for ids in one.conflict_ids]
    summary = summary_of(
        status,
        book_verdict(command, status, answers, figures),
        book,
        resolved.warnings,
        objective=", ".join(dict.fromkeys(one.plan.objective.name for one in answers)) or None,
        **(_objective_figures(answers) if whole else {}),
        **figures,
        **(more if len(answers) == 1 else {}),
        breach_proven=breach_proven(answers) if whole else None,
        conflict=conflicts[0] if conflicts else [],
        conflicts=conflicts,
        realised_gain=gain,
        notes=list(dict.fromkeys(notes)),
        solver=", ".join(
            dict.fromkeys(one.solved.solution.solver for one in answers if one.solved and one.solved.solution.solver)
        )
        or None,
    )
    tables = frames.tables()
    summary["seconds"] = round(time.perf_counter() - started, 3)
    live = partial(_live_model, [one.audit for one in answers], tables) if answers else None
    return Outcome(command, summary, tables, book, live=live)


def _live_model(audits: Sequence[Audit], tables: Mapping[str, Any]) -> LiveModel | None:
    from rebal.engine.results.what_if.live_audit import live_model_of

    return live_model_of(audits, tables)


def today_summary(status: str, verdict: str, resolved: Resolved, plan: Plan, started: float, **more: Any) -> Summary:
    """A summary whose figures are only those of today's holdings."""
    today = audit_holdings(plan)
    figures = figures_of([(today, view) for view in plan.unit.first])
    more |= {name: value for name, value in figures.items() if name in _OF_TODAY}
    more |= {"objective": plan.objective.name, "seconds": round(time.perf_counter() - started, 3)}
    return summary_of(status, verdict, resolved.market.book, resolved.warnings, **more)


def _add_tables(frames: TableBuilder, one: AuditedResult, whole: bool) -> dict[str, Any]:
    """Also gives the figures that come of the solution's prices."""
    audit, unit, solved = one.audit, one.plan.unit, one.solved if one.has_trades else None
    prices = shadow_prices(solved) if solved else {}
    add_compliance(frames, one, prices)
    frames.add_later("bounds", add_bounds, one.plan)
    for periods in unit.accounts:
        add_positions(frames, audit, periods, after=whole)
    offset = frames.conflicts
    for line in one.conflict_lines:
        frames.add("conflicts", None, **line | {"conflict": offset + line["conflict"]})
    frames.conflicts += len(one.conflict_ids)
    if not whole:
        return {}
    reasons = trade_reasons(solved, audit, {view: traded(audit, view) for view in unit.first}) if solved else {}
    for view in unit.first:
        add_trades(frames, "trades", audit, view, reasons.get(view))
    for view in unit.views() if len(unit.pooled) > 1 else ():
        add_trades(frames, "schedule", audit, view)
    for periods in unit.judged:
        frames.add_later("drift", add_drift, audit, periods[0])
        frames.add_later("exposures", add_exposures, audit, periods[0])
        frames.add_later("risk", add_risk, audit, periods[0])
    for view in unit.first:
        frames.add_later("costs", add_costs, audit, view)
    ledger = audit.weights[unit.first[0]].ledger
    if ledger is not None:
        from rebal.engine.results.tax_tables import tax_tables

        for name, frame in tax_tables(unit.market.book, ledger).items():
            frames.add_frame(name, frame)
    if solved is None:
        return {}
    aversion = implied_risk_aversion(solved, prices)
    return solved.figures | ({} if aversion is None else {"implied_risk_aversion": aversion})


def _objective_figures(answers: Sequence[AuditedResult]) -> dict[str, float | None]:
    """Weighted by value, where accounts were solved apart."""
    bases = [one.plan.unit.pooled[0].base for one in answers]

    def mean(values: list[float | None]) -> float | None:
        if None in values or len({one.plan.objective.name for one in answers}) != 1:
            return None
        return sum((value or 0.0) * (base / sum(bases)) for value, base in zip(values, bases, strict=True))

    value, bound = mean([one.objective_value() for one in answers]), mean([one.bound for one in answers])
    gap = None
    if value is not None and bound is not None:
        if abs(value - bound) < ROUNDOFF:
            gap = 0.0
        elif min(abs(value), abs(bound)) > _NO_OBJECTIVE:
            gap = abs(value - bound) / abs(value)
    return {"objective_value": value, "bound": bound, "gap": gap}


def _add_accounts(
    frames: TableBuilder, command: str, resolved: Resolved, answers: Sequence[AuditedResult], compared: Compared
) -> None:
    concerns = sort_warnings(resolved.market.book, resolved.warnings).concerns
    for one in answers:
        unit = one.plan.unit
        for view in unit.first:
            figures = figures_of([(one.audit, view)]) if one.has_trades else {"value": view.worth}
            fine = one.solved.solution.status if one.solved else "compliant" if command == "check" else "feasible"
            status = one.audit.failing(view.name) or fine if one.has_trades else one.status
            value = None if unit.mode == "household" else one.objective_value(view.name)
            shown = {
                name: figures.get(name) for name in ("value", "trades", "turnover", "cost", "tax", "tracking_error")
            }
            if unit.mode == "household":
                shown["tracking_error"] = None
            verdict = with_concerns(account_verdict(command, status, one, view.name, figures), status, concerns)
            shown |= compared.get(view.name, {})
            frames.add("accounts", view, status=status, objective_value=value, verdict=verdict, **shown)
    for name in resolved.empty_accounts:
        status = "compliant" if command == "check" else "optimal"
        frames.add("accounts", None, account=name, status=status, value=0.0, trades=0, verdict="The account is empty.")

"""Optimizes one plan and audits the trades, or finds out why there are none."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from rebal.audit.books import listed_orders
from rebal.audit.verdict import Audit, audit
from rebal.engine.optimize import optimize
from rebal.engine.solved import Solved, options_of, orders_of
from rebal.engine.words import rows_named
from rebal.measures.objectives import RATIOS
from rebal.resolve.plan import Plan

_FAILURES = {
    "unbounded": "The objective is unbounded: it improves without end, so no portfolio is best. Bound the positions "
    "that can grow without limit (futures, shorts or borrowed cash), or limit risk or gross exposure.",
    "out_of_time": "The time limit ran out before any portfolio that meets the rows was found. There may be one: raise "
    "the setting time_limit.",
    "not_found": "No portfolio that meets the rows was found, but there is no proof that none exists. Loosen the name, "
    "size or risk-share rows, give them a Priority, or raise the setting time_limit.",
    "numerical": "The solver failed numerically, which says nothing of whether the rows can hold. Look for numbers of "
    "wildly different sizes in the book, or try the setting solver.",
}


@dataclass(frozen=True)
class Answer:
    status: str
    audit: Audit  # of today's holdings where there is no trade list
    solved: Solved | None = None
    has_trades: bool = True
    said: str = ""  # why there is no trade list, or why nothing is traded
    notes: tuple[str, ...] = ()
    conflict_ids: tuple[list[str], ...] = ()
    conflict_lines: list[dict[str, Any]] = field(default_factory=list)

    @property
    def plan(self) -> Plan:
        return self.audit.plan

    def objective_value(self, account: str | None = None) -> float | None:
        """As it is reported: of all the accounts, or of one."""
        objective = self.plan.objective
        if self.solved is None or not self.has_trades:
            return None
        if objective.name not in RATIOS:
            return objective.sign * self.audit.loss(account) + 0.0
        from rebal.engine.ratio import hurdle

        variance = objective.terms[-1].value(self.audit.weights[objective.terms[-1].view])
        return (variance - self.audit.loss() - hurdle(self.plan)) / math.sqrt(variance) if variance > 0 else None

    @property
    def bound(self) -> float | None:
        """None unless it is proven, and is one on portfolios that meet the rows as this one does."""
        value, sign = self.objective_value(), self.plan.objective.sign
        if self.solved is None or self.solved.bound is None or value is None or self.status == "breached":
            return None
        if not self.solved.bound <= sign * value + 1e-7 + 1e-6 * abs(value) or math.isinf(self.solved.bound):
            return None
        return sign * min(self.solved.bound, sign * value) + 0.0


def standing(plan: Plan) -> Audit:
    """The audit of today's holdings, with any cash flow left in cash."""
    return audit(plan, listed_orders(plan.unit, None), may_relax=False)


def left_alone(plan: Plan) -> Answer | None:
    """No trades, if `only_if_breached` is set, there is no cash flow, and every hard range is met today."""
    if not all(view.settings.only_if_breached and not view.cash_flow for view in plan.unit.views()):
        return None
    today = standing(plan)
    said = "Nothing to trade: every hard limit is met, and only_if_breached is set."
    return None if today.failing() else Answer("feasible", today, said=said)


def answer(
    plan: Plan, progress: Callable[[str], None] | None = None, warm: object = None, *, explain: bool = True
) -> Answer:
    """`explain` is whether to look for the rows in conflict when there is no portfolio."""
    settings = plan.unit.pooled[0].settings
    options = options_of(settings, progress)
    solved = optimize(plan, options, warm)
    if solved.solution.x is not None:
        checked = audit(plan, *orders_of(solved, options), may_relax=True)
        found = Answer(checked.failing() or solved.solution.status, checked, solved, notes=solved.notes)
        return replace(found, notes=(*found.notes, *_rounding_notes(found)))
    if solved.solution.status != "infeasible":
        return Answer("failed", standing(plan), solved, False, solved.why_not or _FAILURES[solved.solution.status])
    none = Answer("infeasible", standing(plan), solved, False, "The rows cannot all hold.")
    if not explain:
        return none
    from rebal.engine.conflict_table import explain_conflicts

    conflicts, lines, sentences = explain_conflicts(plan, options_of(settings, progress))
    if not conflicts:
        return replace(none, said=f"{none.said} Which of them conflict could not be worked out in the time allowed.")
    return replace(
        none, said=" ".join(sentences), conflict_ids=tuple(one.ids for one in conflicts), conflict_lines=lines
    )


def _rounding_notes(found: Answer) -> list[str]:
    """Says so when it is whole lots, and not the rows themselves, that keep a hard range from being met."""
    assert found.solved is not None
    forced = {
        limit.rule.id
        for limit in found.plan.limits
        if (limit.owed.lower > limit.enforced.lower).any() or (limit.owed.upper < limit.enforced.upper).any()
    }
    breached = [row for row in found.audit.ids("breached") if row not in forced]
    notes = []
    if forced:
        notes.append(f"A Sell/Buy row of the same precedence keeps {rows_named(sorted(forced))} from being met.")
    if breached and found.solved.solution.fractional is not None:
        notes.append(
            f"No list in whole lots was found that meets {rows_named(breached)}; this is the nearest. "
            "Widen the range, give it a slack, or set lot_size to 0."
        )
    return notes

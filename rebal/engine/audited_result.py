"""Optimizes one plan and audits the trades, or finds out why there are none."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence, Set
from dataclasses import dataclass, field, replace
from typing import Any

from rebal.audit.plan_audit import Audit, audit
from rebal.audit.post_trade import listed_orders
from rebal.engine.diagnose.phrases import rows_named
from rebal.engine.optimize.by_objective import optimize
from rebal.engine.optimize.plan_solution import PlanSolution, options_of, orders_of
from rebal.measures.objectives import RATIOS
from rebal.problem.solution import CLOSED, Options, WarmStart, within_gap
from rebal.resolve.limit import Limit
from rebal.resolve.plan import Plan

# A bound that is further than this on the wrong side of the audited objective is of some other problem.
_BOUND_ERROR = 1e-7
# The share of the work of looking for a list that goes to proving that there is none.
_PROOF = 0.25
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
class AuditedResult:
    status: str
    audit: Audit  # of today's holdings where there is no trade list
    solved: PlanSolution | None = None
    has_trades: bool = True
    said: str = ""  # why there is no trade list, or why nothing is traded
    notes: tuple[str, ...] = ()
    conflict_ids: tuple[list[str], ...] = ()
    conflict_lines: list[dict[str, Any]] = field(default_factory=list)
    rounded_off: Set[Limit] = frozenset()  # if these miss their targets, it is only by rounding to whole lots
    breach_proven: bool | None = None  # of a list that is `breached`: whether it is proven that every list is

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
        from rebal.engine.optimize.max_ratio import ratio_of

        return ratio_of(self.audit) if account is None or len(self.plan.unit.accounts) == 1 else None

    @property
    def bound(self) -> float | None:
        """None unless it is proven, and is one on portfolios that meet the rows as this one does."""
        value, sign = self.objective_value(), self.plan.objective.sign
        if self.solved is None or self.solved.bound is None or value is None or self.status == "breached":
            return None
        if not self.solved.bound <= sign * value + _BOUND_ERROR + CLOSED * abs(value) or math.isinf(self.solved.bound):
            return None
        return sign * min(self.solved.bound, sign * value) + 0.0


def breach_proven(answers: Sequence[AuditedResult]) -> bool | None:
    """Of several that were solved apart: whether every breach is proven. None if there is no breach."""
    proven = [one.breach_proven for one in answers if one.breach_proven is not None]
    return all(proven) if proven else None


def audit_holdings(plan: Plan) -> Audit:
    """The audit of today's holdings, with any cash flow left in cash."""
    return audit(plan, listed_orders(plan.unit, None), may_relax=False)


def left_alone(plan: Plan) -> AuditedResult | None:
    """No trades, if `only_if_breached` is set, there is no cash flow, and every hard range is met today."""
    if not all(view.settings.only_if_breached and not view.cash_flow for view in plan.unit.views()):
        return None
    today = audit_holdings(plan)
    said = "Nothing to trade: every hard limit is met, and only_if_breached is set."
    return None if today.failing() else AuditedResult("feasible", today, said=said)


def solve_and_audit(
    plan: Plan, progress: Callable[[str], None] | None = None, warm: WarmStart | None = None, *, explain: bool = True
) -> AuditedResult:
    """`explain` is whether to look for the rows in conflict when there is no portfolio."""
    settings = plan.unit.pooled[0].settings
    options = options_of(settings, progress)
    solved = optimize(plan, options, warm)
    if solved.solution.x is not None:
        checked = audit(plan, *orders_of(solved, options), may_relax=True)
        status = checked.failing() or "feasible"
        proven = _is_unavoidable(checked, solved, options) if status == "breached" else None
        notes, rounded_off = (*solved.notes, *_notes(checked, solved, proven)), solved.met_before_rounding()
        result = AuditedResult(status, checked, solved, notes=notes, rounded_off=rounded_off, breach_proven=proven)
        return replace(result, status="optimal") if status == "feasible" and _is_proven(result, options.gap) else result
    if solved.solution.status != "infeasible":
        return AuditedResult(
            "failed", audit_holdings(plan), solved, False, solved.why_not or _FAILURES[solved.solution.status]
        )
    none = AuditedResult("infeasible", audit_holdings(plan), solved, False, "The rows cannot all hold.")
    if not explain:
        return none
    from rebal.engine.diagnose.conflict_report import explain_conflicts

    conflicts, lines, sentences = explain_conflicts(plan, options)
    if not conflicts:
        return replace(none, said=f"{none.said} Which of them conflict could not be worked out in the time allowed.")
    return replace(
        none, said=" ".join(sentences), conflict_ids=tuple(one.ids for one in conflicts), conflict_lines=lines
    )


def _is_proven(result: AuditedResult, gap: float) -> bool:
    """The one rule for `optimal`: the audited objective is within `gap` of the bound that is reported beside it.

    The solver's own word counts only where nothing was rounded, or the objective has no bound, as an equilibrium.
    """
    assert result.solved is not None
    solution, sign = result.solved.solution, result.plan.objective.sign
    value, bound = result.objective_value(), result.bound
    if value is None or bound is None:
        return solution.status == "optimal"
    is_exact = solution.status == "optimal" and solution.fractional is None
    return is_exact or within_gap(sign * value, sign * bound, gap)


def _is_unavoidable(checked: Audit, solved: PlanSolution, options: Options) -> bool:
    """Whether it is proven that every list breaches a row. The proof is on the hard limits alone.

    The problem that was solved may be narrower than they are, as when each position sells its lots in a fixed order.
    """
    if set(checked.ids("breached")) <= _forced(checked.plan):
        return True
    from rebal.engine.diagnose.iis import in_whole_lots

    brief = replace(options, patience=_PROOF * options.patience, progress=None)
    return solved.solution.fractional is not None and in_whole_lots(checked.plan, brief) == "infeasible"


def _forced(plan: Plan) -> set[str]:
    """The rows that lose to a Sell/Buy row of their own level."""
    return {
        limit.rule.id
        for limit in plan.limits
        if (limit.owed.lower > limit.enforced.lower).any() or (limit.owed.upper < limit.enforced.upper).any()
    }


def _notes(checked: Audit, solved: PlanSolution, breach_proven: bool | None) -> Iterator[str]:
    """The causes of what would otherwise surprise."""
    plan, forced = checked.plan, _forced(checked.plan)
    if forced:
        yield f"A Sell/Buy row of the same precedence keeps {rows_named(sorted(forced))} from being met."
    breached = [row for row in checked.ids("breached") if row not in forced]
    if breached and solved.solution.fractional is not None:
        rows, advice = rows_named(breached), "Widen the range, give it a slack, or set lot_size to 0."
        if breach_proven:
            yield f"Whole lots cannot meet every row. This list is the nearest found, and misses {rows}. {advice}"
        else:
            yield (
                f"No list in whole lots was found that meets {rows}, though one may exist; this is the nearest. "
                f"Raise time_limit to search for longer. Otherwise: {advice[0].lower()}{advice[1:]}"
            )
    pooled, cash = checked.weights[plan.unit.pooled[0]], plan.unit.market.cash
    reserve = pooled.view.reserve
    if pooled.after[cash].sum() > max(pooled.before[cash].sum() + max(pooled.view.flow, 0.0), reserve) + 0.25:
        yield (
            f"The list raises cash to {pooled.after[cash].sum():.0%} of the portfolio. "
            "If that is not meant, add a row that caps the position CASH."
        )

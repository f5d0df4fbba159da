"""Rebalances a book."""

from __future__ import annotations

import time
from collections.abc import Callable

from rebal.book.model import Book
from rebal.engine.audited_result import AuditedResult, left_alone, solve_and_audit
from rebal.engine.commands.validate import stop_if_misread, stop_if_strict
from rebal.engine.optimize.time_budget import time_allowed
from rebal.engine.results.assemble import assemble
from rebal.engine.standalone_comparison import comparisons
from rebal.findings import counted
from rebal.outcome import Outcome
from rebal.resolve.plan import Plan, resolve
from rebal.stages import stage


def run(book: Book, *, strict: bool = False, progress: Callable[[str], None] | None = None) -> Outcome:
    """Raises `BookError` on bad input."""
    started = time.perf_counter()
    with stage("resolve") as resolving:
        resolved = resolve(book)
        resolving.gain = counted(sum(len(plan.limits) for plan in resolved.plans), "limit")
    stop_if_strict(resolved, strict)
    stop_if_misread(resolved)
    # Each plan has a `time_limit` of its own. The solves that only explain its answer get what is left over.
    with time_allowed(sum(plan.unit.pooled[0].settings.time_limit for plan in resolved.plans)):
        results = [_optimized(plan, progress) for plan in resolved.plans]
        compared = {name: figures for one in results for name, figures in comparisons(one).items()}
        with stage("tables"):
            outcome = assemble("run", resolved, results, started, compared)
    stop_if_strict(resolved, strict)
    return outcome


def _optimized(plan: Plan, progress: Callable[[str], None] | None) -> AuditedResult:
    accounts = ", ".join(view.name for view in plan.unit.first if view.name)
    with stage(f"optimize {accounts}".strip()) as optimizing:
        result = left_alone(plan) or solve_and_audit(plan, progress)
        optimizing.gain = f"{result.status} by the audit"
        return result

"""Rebalances a book."""

from __future__ import annotations

import time
from collections.abc import Callable

from rebal.book.model import Book
from rebal.engine.answer import Answer, answer, left_alone
from rebal.engine.assemble import assemble
from rebal.engine.validate import stop_if_strict
from rebal.findings import name_key
from rebal.measures.unit import unit_of
from rebal.outcome import Outcome
from rebal.resolve.plan import plan_of, resolve


def run(book: Book, *, strict: bool = False, progress: Callable[[str], None] | None = None) -> Outcome:
    """Raises `BookError` on bad input."""
    started = time.perf_counter()
    resolved = resolve(book)
    stop_if_strict(resolved, strict)
    answers = [left_alone(plan) or answer(plan, progress) for plan in resolved.plans]
    alone = {name: value for one in answers for name, value in _alone(one).items()}
    outcome = assemble("run", resolved, answers, started, alone)
    stop_if_strict(resolved, strict)
    return outcome


def _alone(together: Answer) -> dict[str, float | None]:
    """Each account's objective if it were the only one in the market, free of the rows across accounts."""
    unit = together.plan.unit
    if unit.mode not in ("joint", "nash") or together.solved is None or not together.has_trades:
        return {}
    rules = tuple(rule for rule in together.plan.rules if name_key(rule.account) != "all")
    pools = [view.base for view in unit.pooled]
    plans = {view.name: plan_of(unit_of(unit.market, [view.account or 0], pools), rules, "", []) for view in unit.first}
    return {name: answer(plan, explain=False).objective_value() for name, plan in plans.items()}

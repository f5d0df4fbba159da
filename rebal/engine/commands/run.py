"""Rebalances a book."""

from __future__ import annotations

import time
from collections.abc import Callable

from rebal.book.model import Book
from rebal.engine.audited_result import left_alone, solve_and_audit
from rebal.engine.commands.validate import stop_if_strict
from rebal.engine.results.assemble import assemble
from rebal.engine.results.table_builder import TableBuilder
from rebal.engine.standalone_comparison import comparisons
from rebal.outcome import Outcome
from rebal.resolve.plan import resolve


def run(
    book: Book, *, strict: bool = False, progress: Callable[[str], None] | None = None, brief: bool = False
) -> Outcome:
    """Raises `BookError` on bad input. `brief` leaves out the tables that only the workbook shows."""
    started = time.perf_counter()
    resolved = resolve(book)
    stop_if_strict(resolved, strict)
    answers = [left_alone(plan) or solve_and_audit(plan, progress) for plan in resolved.plans]
    compared = {name: figures for one in answers for name, figures in comparisons(one).items()}
    outcome = assemble("run", resolved, answers, started, compared, TableBuilder(book, brief=brief))
    stop_if_strict(resolved, strict)
    return outcome

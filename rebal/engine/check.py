"""Tests the holdings, or a list of trades, against the sheet."""

from __future__ import annotations

import time
from dataclasses import replace

from rebal.audit.books import listed_orders
from rebal.audit.verdict import audit
from rebal.book.model import Book, TradeList
from rebal.engine.answer import Answer
from rebal.engine.assemble import assemble
from rebal.engine.validate import stop_if_strict
from rebal.findings import BookError, Finding
from rebal.outcome import Outcome
from rebal.resolve.plan import resolve


def check(book: Book, trades: TradeList | None, *, strict: bool = False) -> Outcome:
    """Raises `BookError` on bad input."""
    started = time.perf_counter()
    resolved = resolve(book, objective=None)
    for warning in trades.warnings if trades else ():
        resolved.market.warn(warning)
    listed = {book.accounts[account].name for account in trades.account} if trades else set()
    if unfunded := [name for name in resolved.empty_accounts if name in listed]:
        raise BookError(
            Finding(f"the list has trades for account {name}, which is empty. Give it a cash_flow.")
            for name in unfunded
        )
    stop_if_strict(resolved, strict)
    answers = []
    for plan in resolved.plans:
        checked = audit(plan, listed_orders(plan.unit, trades), trades.lots if trades else None, may_relax=False)
        # A list gives the first period's trades, and says nothing of the later ones.
        rows = [row for row in checked.rows if row.limit.view.period == 1]
        checked = replace(checked, rows=rows, breaches=[one for one in checked.breaches if one.view.period == 1])
        later = ("Rows for later periods are not checked.",) if len(plan.unit.pooled) > 1 else ()
        answers.append(Answer(checked.failing() or "compliant", checked, notes=later))
    outcome = assemble("check", resolved, answers, started)
    stop_if_strict(resolved, strict)
    # A check must not leave a file that could be taken for a list to send.
    return (
        outcome
        if trades
        else replace(outcome, tables={name: table for name, table in outcome.tables.items() if name != "trades"})
    )

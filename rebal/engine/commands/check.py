"""Tests the holdings, or a list of trades, against the sheet."""

from __future__ import annotations

import time
from dataclasses import replace

from rebal.audit.plan_audit import audit
from rebal.audit.post_trade import listed_orders
from rebal.audit.row_status import Judged
from rebal.book.model import Book, TradeList
from rebal.engine.audited_result import AuditedResult
from rebal.engine.commands.validate import stop_if_strict
from rebal.engine.results.assemble import assemble
from rebal.findings import BookError, Finding
from rebal.measures.base import TradeMeasure
from rebal.measures.costs import Cost
from rebal.outcome import Outcome
from rebal.resolve.plan import resolve
from rebal.stages import stage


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
        with stage("audit"):
            checked = audit(plan, listed_orders(plan.unit, trades), trades.lots if trades else None, may_relax=False)
        # A list gives the first period's trades, and says nothing of the later ones.
        rows = [row for row in checked.rows if row.limit.views[-1].period == 1 or _spent(row)]
        checked = replace(checked, rows=rows, breaches=[one for one in checked.breaches if one.view.period == 1])
        later = ("Rows that later periods can still meet are not checked.",) if len(plan.unit.pooled) > 1 else ()
        answers.append(AuditedResult(checked.failing() or "compliant", checked, notes=later))
    outcome = assemble("check", resolved, answers, started)
    stop_if_strict(resolved, strict)
    # A check must not leave a file that could be taken for a list to send.
    return replace(outcome, tables={name: one for name, one in outcome.tables.items() if trades or name != "trades"})


def _spent(row: Judged) -> bool:
    """Whether the first period's trades already exceed a cap on trading over all periods."""
    limit = row.limit
    over = bool((row.after > limit.owed.upper).any())
    return len(limit.views) > 1 and isinstance(limit.measure, TradeMeasure | Cost) and over

"""Which row set each bound, and why a security is held as it is."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from rebal.book.model import Book
from rebal.engine.audited_result import AuditedResult, audit_holdings, left_alone, solve_and_audit
from rebal.engine.diagnose.attribution import BUDGET, FLOOR, JUMP, OTHER, attribute_slopes
from rebal.engine.diagnose.phrases import rule_in_words
from rebal.engine.optimize.preference import PREFERENCE
from rebal.engine.results.assemble import assemble
from rebal.engine.results.table_builder import TableBuilder
from rebal.findings import BookError, Finding, suggestion, symbol_key
from rebal.outcome import Outcome
from rebal.resolve.limit import TOTAL
from rebal.resolve.plan import resolve

_MEANINGS = {
    "alpha": "Its expected return",
    "risk": "What it adds to the variance, times the risk aversion",
    "cost": "The cost of trading it",
    "impact": "The market impact that the accounts share",
    "target": "Its distance from the target",
    "tax": "The tax on its lots",
    PREFERENCE: "Another security of its line of the model is preferred",
    BUDGET: "What the money earns elsewhere",
    FLOOR: "It may not go short",
    JUMP: "A least size, a count or a fixed cost keeps it where it is",
    OTHER: "It may not be bought, or a tax-lot rule, a relaxed row or trade_only_drifted holds it",
}


def explain(book: Book, symbol: str | None) -> Outcome:
    """Without a symbol nothing is solved. Raises `BookError` on bad input."""
    started, resolved, frames = time.perf_counter(), resolve(book), TableBuilder(book)
    if symbol is None:
        audits = [audit_holdings(plan) for plan in resolved.plans]
        outcome = assemble(
            "check", resolved, [AuditedResult(one.failing() or "compliant", one) for one in audits], started
        )
        return replace(outcome, command="explain")
    security = resolved.market.index.get(symbol_key(symbol))
    if security is None:
        raise BookError([Finding(f"The book has no security '{symbol}'.{suggestion(symbol, resolved.market.symbols)}")])
    answers = [left_alone(plan) or solve_and_audit(plan) for plan in resolved.plans]
    for one in answers:
        _add_marginal(frames, one, security)
    return replace(assemble("run", resolved, answers, started, frames=frames), command="explain")


def _add_marginal(frames: TableBuilder, one: AuditedResult, security: int) -> None:
    solved = one.solved
    if solved is None or solved.price_scale is None:
        return
    rows = {
        f"row {limit.rule.id}": rule_in_words(limit.rule, limit.measure.unit, limit.level != TOTAL)
        for limit in one.plan.limits
    }
    for view in one.plan.unit.first:
        var = solved.formulation.portfolios[view].hold[[security]]
        parts = attribute_slopes(solved, var) if view.live[security] else None
        if parts is not None:
            own = np.flatnonzero((parts.var == var[0]) & (parts.gain != 0))
            names = [parts.names[part] for part in parts.part[own]]
            amounts = parts.gain[own] * solved.price_scale / one.plan.unit.share(view)
            meanings = [rows.get(name) or _MEANINGS.get(name, f"Its effect on {name}") for name in names]
            frames.add("marginal", view, len(own), part=names, amount=amounts, meaning=meanings)

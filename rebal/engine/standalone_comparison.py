"""Accounts taken apart: those that can be run on their own, and what trading together does for the others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from rebal.audit.plan_audit import audit
from rebal.audit.post_trade import Orders
from rebal.book.model import Book
from rebal.engine.audited_result import AuditedResult, solve_and_audit
from rebal.findings import name_key, symbol_key
from rebal.measures.objectives import RATIOS
from rebal.portfolio.account_group import account_group_of, together
from rebal.portfolio.view import PortfolioView
from rebal.resolve.plan import plan_of


def groups(book: Book) -> list[list[int]]:
    """The sets of accounts whose trades do not depend on any other set's."""
    return together(book, range(len(book.accounts)))


def group_book(book: Book, indices: Sequence[int]) -> Book:
    """Some accounts and their rows. A row for an account that the book lacks is kept, so that it is still reported."""
    own = tuple(book.accounts[index] for index in indices)
    others = {symbol_key(a.name) for a in book.accounts} - {symbol_key(a.name) for a in own} - {"", "all"}
    return replace(book, accounts=own, rules=tuple(r for r in book.rules if symbol_key(r.account) not in others))


def comparisons(found: AuditedResult) -> dict[str, dict[str, float]]:
    """Per account of a `joint` or `nash` run, its objective had it been optimized on its own, and what it gains.

    `alone` is as the only trader in the market. `apart` is with the same trades, but placed beside those that the
    others chose on their own, and `gain` is against that. Neither keeps to the rows across accounts.
    """
    plan, unit = found.plan, found.plan.unit
    if unit.mode not in ("joint", "nash") or found.solved is None or not found.has_trades:
        return {}
    if plan.objective.name in RATIOS:  # it is the combined portfolio's, and no account has a part of it
        return {}
    rules = tuple(rule for rule in plan.rules if name_key(rule.account) != "all")
    pools = [view.base for view in unit.pooled]
    figures, orders = dict[str, dict[str, float]](), dict[PortfolioView, Orders]()
    for periods in unit.accounts:
        lone = account_group_of(unit.market, [periods[0].account or 0], pools)
        own = solve_and_audit(plan_of(lone, rules, "", []), explain=False)
        if (value := own.objective_value()) is not None:
            figures[periods[0].name] = {"alone": value}
            orders |= {view: own.audit.orders[same] for view, same in zip(periods, lone.pooled, strict=True)}
    if len(figures) == len(unit.accounts):
        apart = audit(plan, orders, may_relax=True)
        for name, own_figures in figures.items():
            loss = apart.loss(name)
            own_figures.update(apart=plan.objective.sign * loss, gain=loss - found.audit.loss(name))
    return figures

"""A book, resolved: for each set of accounts solved together, its objective, limits and bounds."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats
from rebal.book.model import Book, Rule
from rebal.findings import BookError, Finding, Place, name_key, suggestion
from rebal.measures.objectives import Objective, default_objective, objective_of
from rebal.portfolio.account_group import AccountGroup, account_group_of, together
from rebal.portfolio.market import Market, Refusal
from rebal.portfolio.view import PortfolioView
from rebal.resolve.implied_rows import give_way_to_unmanaged, implied_limits, is_implied
from rebal.resolve.limit import BY_DEFAULT, TOTAL, Limit, Range
from rebal.resolve.model_checks import check_models, missing_prices
from rebal.resolve.precedence import SecurityBounds, apply_precedence
from rebal.resolve.row_limits import limits_of, names_account, warn_of_idle_bounds
from rebal.tax.accounting.security_rules import tax_warnings
from rebal.tolerances import NO_WEIGHT


@dataclass(frozen=True)
class Plan:
    unit: AccountGroup
    objective: Objective
    rules: tuple[Rule, ...]
    limits: tuple[Limit, ...]  # in an order that does not depend on the sheet's
    settled: tuple[SecurityBounds, ...]
    floor: dict[
        PortfolioView, Floats
    ]  # per account and period, the least weights: no new short, unless a row allows it

    def weight_bounds(self, view: PortfolioView) -> SecurityBounds | None:
        return next((s for s in self.settled if s.limits[0].view is view and s.limits[0].sets_weights), None)


@dataclass(frozen=True)
class Resolved:
    market: Market
    plans: tuple[Plan, ...]
    empty_accounts: tuple[str, ...]
    strays: tuple[Rule, ...]  # rows for accounts that have no plan

    @property
    def warnings(self) -> tuple[Finding, ...]:
        return tuple(dict.fromkeys([*self.market.book.warnings, *self.market.warnings]))


def resolve(book: Book, objective: str | None = "", *, in_lots: bool = True) -> Resolved:
    """Raises `BookError` with every problem. `objective` replaces the book's; None is for checking only."""
    market = Market(book, in_lots=in_lots)
    errors: list[Finding] = []
    funded = [account for account in range(len(book.accounts)) if _is_funded(market, account, errors)]
    strays = tuple(rule for rule in book.rules if rule.enabled and _is_stray(rule, market, funded, errors))
    plans = tuple(
        plan_of(account_group_of(market, accounts), book.rules, objective, errors)
        for accounts in together(book, funded)
    )
    for plan in plans if objective is not None else ():
        errors += missing_prices(plan.limits)
    if errors:
        raise BookError(errors)
    warn_of_idle_bounds(market)
    for code, message in tax_warnings(book):
        market.warn(Finding(message, table_place(book, "settings"), code))
    empty = tuple(account.name for place, account in enumerate(book.accounts) if place not in set(funded))
    return Resolved(market, plans, empty, strays)


def plan_of(unit: AccountGroup, rules: tuple[Rule, ...], objective: str | None, errors: list[Finding]) -> Plan:
    limits: list[Limit] = []
    for rule in rules:
        try:
            limits += limits_of(rule, unit) if rule.enabled and not is_implied(rule) else []
        except Refusal as refusal:
            errors.append(Finding(f"row {rule.id}: {refusal}", rule.at(refusal.column)))
        except BookError as error:
            errors += error.findings
    try:
        implied = implied_limits(unit)
        check_models(unit, objective)
    except Refusal:  # the objective or a row reports it
        implied = []
    except BookError as error:
        implied = []
        errors += error.findings
    limits = sorted([*limits, *implied], key=_content)
    rules = (*(rule for rule in rules if not is_implied(rule)), *{one.rule.id: one.rule for one in implied}.values())
    # Pooled rows come first, as a no-trade row that stands among them also locks each account.
    pooled = _settle_all([limit for limit in limits if limit.view.members], unit.market, errors)
    limits += [lock for settled in pooled for limit in settled.limits for lock in _locks(limit, unit)]
    settled = (*pooled, *_settle_all([limit for limit in limits if not limit.view.members], unit.market, errors))
    return Plan(unit, _objective(unit, objective, errors), rules, tuple(limits), settled, _floors(unit, settled))


def replanned(plan: Plan, changed: Rule, errors: list[Finding]) -> Plan:
    """The plan with one row typed otherwise, or one more."""
    rules = (*(rule for rule in plan.rules if rule.id != changed.id), changed)
    warnings = list(plan.unit.market.warnings)
    fresh = plan_of(plan.unit, rules, None, errors)
    plan.unit.market.warnings[:] = warnings  # they are about the sheet as it is
    return replace(fresh, objective=plan.objective)


def table_place(book: Book, table: str) -> Place:
    found = [source for source in book.sources if source.table == table]
    return Place(found[0].path.name, found[0].sheet) if found else Place(book.path.name)


def _objective(unit: AccountGroup, name: str | None, errors: list[Finding]) -> Objective:
    book = unit.market.book
    try:
        if name is not None:
            if len(unit.pooled) > 1 and any(view.holder.lots is not None for view in unit.first):
                errors.append(
                    Finding(
                        "tax lots cannot be combined with several periods. Set periods to 1.", table_place(book, "lots")
                    )
                )
            return objective_of(unit, name)
    except Refusal as refusal:
        view = unit.judged[0][0]
        chosen = name or view.settings.objective or ("utility" if unit.market.has_risk else "closest")
        errors.append(Finding(f"objective {chosen}: {refusal}", table_place(book, "settings")))
    except BookError as error:
        errors += error.findings
    try:
        return Objective(name or default_objective(unit.judged[0][0]))
    except (Refusal, BookError):
        return Objective("closest")


def _is_funded(market: Market, account: int, errors: list[Finding]) -> bool:
    book, holder = market.book, market.book.accounts[account]
    whose = f"account {holder.name}" if holder.name else "the portfolio"
    place = table_place(book, "holdings")
    views = account_group_of(market, [account]).accounts[0]
    if not holder.value.any() and not any(view.cash_flow or view.settings.base_value for view in views):
        if holder.name:
            market.warn(
                Finding(f"Account {holder.name} is empty, so there is nothing to trade.", place, "empty_account")
            )
        else:
            errors.append(Finding("the holdings are worth nothing. Add positions or cash, or set cash_flow.", place))
        return False
    overdrawn = next((view for view in views if view.cash_flow < 0 and view.base <= 0), None)
    if overdrawn is not None:
        when = f" of period {overdrawn.period}" if len(views) > 1 else ""
        message = f"the withdrawal{when}, {-overdrawn.cash_flow:,.2f}, leaves nothing of {whose}. Withdraw less."
        errors.append(Finding(message, table_place(book, "settings")))
        return False
    least = min(view.base for view in views)
    if least <= NO_WEIGHT * np.abs(holder.value).sum():
        message = f"{whose} is worth {least:,.2f} with its cash flow, so weights have no meaning. Set base_value."
        errors.append(Finding(message, place))
        return False
    return True


def _is_stray(rule: Rule, market: Market, funded: list[int], errors: list[Finding]) -> bool:
    book = market.book
    if name_key(rule.account) in ("", "all"):
        return False
    named = [place for place, account in enumerate(book.accounts) if names_account(rule, account.name, book.path.stem)]
    if not named:
        known = [account.name or book.path.stem for account in book.accounts]
        message = f"there is no account '{rule.account}' in this book.{suggestion(rule.account, known)}"
        # Rows that a whole batch shares may be meant for another of its books.
        if rule.id.startswith("common:"):
            market.warn(Finding(f"Row {rule.id} is not used: {message}", rule.at("Account"), "unused_row"))
        else:
            errors.append(Finding(f"row {rule.id}: {message}", rule.at("Account")))
    return not set(named) & set(funded)


def _content(limit: Limit) -> tuple[object, ...]:
    rule = limit.rule
    what = (limit.measure.name, rule.projection, rule.aggregation, rule.type, rule.versus, rule.model, rule.priority)
    bounds = repr((rule.group, rule.sell, rule.buy, rule.lower, rule.upper, limit.slack, rule.penalty))
    return (limit.view.name, limit.view.period, *map(name_key, what), bounds, rule.id)


def _settle_all(limits: list[Limit], market: Market, errors: list[Finding]) -> list[SecurityBounds]:
    rivals: dict[object, list[Limit]] = defaultdict(list)
    for limit in limits:
        if limit.level != TOTAL:
            against = () if limit.sets_weights else (name_key(limit.rule.versus), name_key(limit.rule.model))
            rivals[limit.views, name_key(limit.measure.name), against, limit.model_line is None].append(limit)
    settled = [apply_precedence(group, market, errors) for group in rivals.values()]
    for limit in limits:
        give_way_to_unmanaged(limit)
    return [one for one in settled if one.limits[0].model_line is None]


def _locks(limit: Limit, unit: AccountGroup) -> list[Limit]:
    """Without these, one account could sell what another buys, and the pooled position would not show it."""
    if not (limit.rule.sell == 0 and limit.rule.buy == 0) or is_implied(limit.rule):
        return []
    security = limit.scope.security[limit.owed.lower == limit.owed.upper]
    locks = []
    for member in limit.view.members:
        own = security[member.live[security]]
        scope = replace(limit.scope, subjects=unit.market.symbols[own], line=np.arange(len(own)), security=own)
        today, step = Range(member.today[own], member.today[own]), np.abs(member.today[own]) / 100
        ranges = {"written": today, "owed": today, "enforced": today, "per_cell": Range(step, step)}
        locks += [replace(limit, views=(member,), scope=scope, before=today.lower, **ranges)] if len(own) else []  # type: ignore[arg-type]
    return locks


def _floors(unit: AccountGroup, settled: tuple[SecurityBounds, ...]) -> dict[PortfolioView, Floats]:
    allowed = {one.limits[0].view: _shorts_allowed(one) for one in settled if one.limits[0].sets_weights}
    floors = {}
    for view in unit.views():
        pooled = allowed.get(unit.pooled[view.period - 1], 0.0) / unit.share(view)
        floors[view] = np.minimum(np.minimum(view.today, 0.0), np.minimum(allowed.get(view, 0.0), pooled))
    return floors


def _shorts_allowed(settled: SecurityBounds) -> Floats:
    """How far below zero the rows let each weight go. A band around a long benchmark weight does not open a short."""
    size = len(settled.bound.lower)
    level, lower = np.full(size, BY_DEFAULT), np.full(size, -np.inf)
    for limit in sorted(settled.limits, key=lambda limit: limit.level):
        security, at = limit.scope.security, limit.scope.at
        says = np.isfinite(limit.written.lower) & (level[security] >= limit.level) & (not limit.priced)
        says &= limit.scope.reference is None or at < 0
        level[security[says]] = limit.level
        lower[security[says]] = np.maximum(lower[security[says]], (limit.written.lower + at)[says])
    return np.minimum(np.where(level < BY_DEFAULT, lower, 0.0), np.minimum(settled.bound.upper, 0.0))

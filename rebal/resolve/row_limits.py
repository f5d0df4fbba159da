"""Turns one row of the sheet into limits, or refuses it."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats
from rebal.book.model import Bound, Rule
from rebal.findings import name_key, symbol_key
from rebal.measures.base import Measure, Scope
from rebal.measures.catalog import measure_of
from rebal.measures.counts import Above
from rebal.measures.objectives import standing_still
from rebal.measures.thresholds import Threshold, TradeSize
from rebal.portfolio.account_group import AccountGroup
from rebal.portfolio.market import Refusal
from rebal.portfolio.view import PortfolioView
from rebal.resolve.limit import TOTAL, Limit, Range
from rebal.resolve.row_scope import select
from rebal.tolerances import ROUNDOFF


def names_account(rule: Rule, name: str, book_name: str) -> bool:
    """A book with no account column is one account, which goes by the book's name."""
    return symbol_key(rule.account) == symbol_key(name or book_name)


def limits_of(rule: Rule, unit: AccountGroup) -> list[Limit]:
    measure = measure_of(rule.measure)
    _check(rule, measure, len(unit.pooled))
    if rule.model:
        unit.market.model_key(rule.model)
    if not rule.account:
        portfolios = unit.judged
    elif name_key(rule.account) == "all":
        portfolios = (unit.pooled,)
    else:
        portfolios = tuple(p for p in unit.accounts if names_account(rule, p[0].name, unit.market.book.path.stem))
    if isinstance(measure, TradeSize) and portfolios == (unit.pooled,):
        portfolios = unit.accounts  # a trade is placed in one account

    limits = []
    for periods in portfolios:
        if rule.period == "all":
            limits.append(_limit(rule, measure, periods))
        else:
            limits += [_limit(rule, measure, (view,)) for view in periods if rule.period in ("", str(view.period))]
    return limits


def _check(rule: Rule, measure: Measure, periods: int) -> None:
    versus = name_key(rule.versus)
    if rule.period not in ("", "all") and int(rule.period) > periods:
        raise Refusal(f"there is no period {rule.period}, as the setting periods is {periods}.", "Period")
    if rule.period == "all" and periods > 1 and not measure.adds_up:
        raise Refusal(f"{measure.name} does not add up over periods. Leave Period blank, or give a number.", "Period")
    if versus and not measure.takes_versus and versus != "current":
        raise Refusal(f"{measure.name} is about the trades, so Versus has no meaning for it. Clear it.", "Versus")
    if rule.sell is not None and (measure.name != "weight" or versus or (rule.period == "all" and periods > 1)):
        raise Refusal("Sell and Buy bound a weight against today's. Clear Measure, Versus and Period.", "Sell")
    cells = {
        "lower_weight": rule.lower,
        "upper_weight": rule.upper,
        "slack-": rule.slack_below,
        "slack+": rule.slack_above,
    }
    for column, bound in cells.items():
        if bound is None:
            continue
        if bound.multiple and (measure.name != "weight" or not versus or column.startswith("slack")):
            raise Refusal("a multiple such as x1.5 is a bound on weight, and needs Versus.", column)
        if bound.percent and measure.unit in ("count", "currency"):
            raise Refusal(f"{measure.name} is a {measure.unit}, not a percentage. Type a plain number.", column)


def _check_singly(rule: Rule, measure: Measure) -> None:
    most = max((bound.value for bound in (rule.lower, rule.upper) if bound is not None), default=0.0)
    if measure.only_totals or (measure.unit == "count" and most > 1):
        raise Refusal(f"{measure.name} is a total, but this row is per security. Set Group to TRUE.", "Group")
    if rule.slack_below is not None or rule.slack_above is not None:
        way = "Use Priority or Penalty" + ("." if isinstance(measure, Threshold) else ", or set Group to TRUE.")
        column = "slack-" if rule.slack_below is not None else "slack+"
        raise Refusal(f"a per-security row takes no slack. {way}", column)


def _limit(rule: Rule, measure: Measure, views: tuple[PortfolioView, ...]) -> Limit:
    view = views[0]
    selection = select(rule, measure, view)
    scope = selection.scope
    if selection.level != TOTAL:
        _check_singly(rule, measure)
    if isinstance(measure, Above) and len(scope) == 1 and rule.type.strip() not in ("", "*"):
        raise Refusal(f"{measure.name} looks at each group in turn. Set Type to *.", "Type")
    before = np.sum([measure.value(standing_still(one), scope) for one in views], axis=0)
    if rule.sell is not None and rule.buy is not None:
        per_cell = Range(np.abs(before) / 100, np.abs(before) / 100)
        written = Range(before - rule.sell * per_cell.lower, before + rule.buy * per_cell.upper)
    else:
        (lower, lower_step), (upper, upper_step) = (
            _bound(bound, absent, measure, scope, len(before))
            for bound, absent in ((rule.lower, -np.inf), (rule.upper, np.inf))
        )
        written, per_cell = Range(lower, upper), Range(lower_step, upper_step)
        _order_multiples(rule, written, measure.subjects(scope))
    slack = tuple(None if bound is None else _number(bound, measure) for bound in (rule.slack_below, rule.slack_above))
    ranges = (written, written, written)
    return Limit(
        rule, measure, views, scope, selection.level, *ranges, (slack[0], slack[1]), per_cell, selection.empty, before
    )


def _number(bound: Bound, measure: Measure) -> float:
    return bound.value / 100 if bound.percent or measure.unit == "percent" else bound.value


def _bound(bound: Bound | None, absent: float, measure: Measure, scope: Scope, count: int) -> tuple[Floats, Floats]:
    """Each line's bound, and how far it moves per unit typed."""
    if bound is None:
        return np.full(count, absent), np.zeros(count)
    if not bound.multiple:
        return np.full(count, _number(bound, measure)), np.full(count, _number(Bound(1.0, bound.percent), measure))
    reference = scope.total(scope.at if scope.exposure is None else scope.at * scope.exposure)
    return (bound.value - 1) * reference, reference


def _order_multiples(rule: Rule, written: Range, subjects: np.ndarray) -> None:
    """Of a negative weight, the larger multiple is the lower bound."""
    crossed = written.lower > written.upper + ROUNDOFF
    if not crossed.any():
        return
    if rule.lower is None or rule.upper is None or not (rule.lower.multiple and rule.upper.multiple):
        raise Refusal(f"the lower bound is above the upper for {', '.join(subjects[crossed][:8])}.", "lower_weight")
    written.lower[crossed], written.upper[crossed] = written.upper[crossed], written.lower[crossed]

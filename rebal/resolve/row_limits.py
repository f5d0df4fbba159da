"""Turns one row of the sheet into limits, or refuses it."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats
from rebal.book.model import Bound, Rule
from rebal.findings import Finding, name_key, suggestion, symbol_key
from rebal.measures.base import Measure
from rebal.measures.catalog import measure_of
from rebal.measures.counts import Above
from rebal.measures.net_return import NetReturn, is_after_tax
from rebal.measures.objectives import standing_still
from rebal.measures.thresholds import Threshold, TradeSize
from rebal.measures.trading import Traded
from rebal.portfolio.account_group import AccountGroup
from rebal.portfolio.market import Market, Refusal, some
from rebal.portfolio.view import PortfolioView
from rebal.resolve.limit import LOWER, TOTAL, UPPER, Limit, Range
from rebal.resolve.row_scope import Selection, select
from rebal.tolerances import ROUNDOFF

_LIKE_BOUNDS = {"lower_weight": "lower", "min_weight": "lower", "upper_weight": "upper", "max_weight": "upper"}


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

    spans = [(view,) for periods in portfolios for view in periods if rule.period in ("", str(view.period))]
    return [
        limit_on(rule, measure, views, selection)
        for views in (portfolios if rule.period == "all" else spans)
        for selection in select(rule, measure, views[0])
    ]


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
        if bound.multiple and column.startswith("slack"):
            raise Refusal("a slack is a plain number, not a multiple.", column)
        if bound.multiple and not bound.column and (measure.name != "weight" or not versus):
            raise Refusal("a multiple such as x1.5 is a bound on weight, and needs Versus.", column)
        if bound.percent and (measure.unit in ("count", "currency") or measure.in_shares):
            kind = "number of shares" if measure.in_shares else measure.unit
            raise Refusal(f"{measure.name} is a {kind}, not a percentage. Type a plain number.", column)


def _check_singly(rule: Rule, measure: Measure) -> None:
    most = max((bound.value for bound in (rule.lower, rule.upper) if bound is not None), default=0.0)
    # One security is never more than one name, so a cap of 1 on each can only have been meant for a group.
    idle_cap = rule.upper is not None and rule.upper.value >= 1 and not (rule.lower and rule.lower.value > 0)
    from_column = any(bound and bound.column for bound in (rule.lower, rule.upper))
    if measure.only_totals or (measure.unit == "count" and (most > 1 or idle_cap) and not from_column):
        raise Refusal(f"{measure.name} is a total, but this row is per security. Set Group to TRUE.", "Group")
    if rule.slack_below is not None or rule.slack_above is not None:
        way = "Use Priority or Penalty" + ("." if isinstance(measure, Threshold) else ", or set Group to TRUE.")
        column = "slack-" if rule.slack_below is not None else "slack+"
        raise Refusal(f"a per-security row takes no slack. {way}", column)


def _check_least_size(rule: Rule, measure: Measure, view: PortfolioView) -> None:
    """A least trade in currency is easily typed under a measure that means something else."""
    if rule.lower is None or rule.lower.multiple or rule.lower.value <= 0:
        return
    if isinstance(measure, Threshold) and measure.unit == "percent" and rule.lower.value > 100:
        other = "trade_amount" if measure.of_trades else "holding_amount"
        raise Refusal(f"{measure.name} is in percent of the portfolio. For currency, use {other}.", "lower_weight")
    if isinstance(measure, Traded) and rule.type.strip() in ("", "*"):
        word = "trade" if len(measure.sides) > 1 else measure.name.partition("_")[0].removesuffix("s")
        other = f"{word}_amount" if measure.unit != "percent" else f"{word}_trade"
        message = (
            f"Row {rule.id} forces a trade in every security. For trades that are either large enough or none, use "
            f"the measure {other}" + (", which is in currency." if measure.in_shares else ".")
        )
        view.market.warn(Finding(message, rule.at("Measure"), "forced_trades"))


def limit_on(rule: Rule, measure: Measure, views: tuple[PortfolioView, ...], selection: Selection) -> Limit:
    scope = selection.scope
    if selection.level != TOTAL:
        _check_singly(rule, measure)
        _check_least_size(rule, measure, views[0])
    if isinstance(measure, Above) and len(scope) == 1 and rule.type.strip() not in ("", "*"):
        raise Refusal(f"{measure.name} looks at each group in turn. Set Type to *.", "Type")
    if isinstance(measure, NetReturn) and rule.upper and is_after_tax(views[0]):
        raise Refusal("a return after tax takes only a floor, as a cap would ask for more tax.", "upper_weight")
    before = np.sum([measure.value(standing_still(one), scope) for one in views], axis=0)
    if rule.sell is not None and rule.buy is not None:
        per_cell = Range(np.abs(before) / 100, np.abs(before) / 100)
        written = Range(before - rule.sell * per_cell.lower, before + rule.buy * per_cell.upper)
    else:
        (lower, lower_step), (upper, upper_step) = (
            _bound(rule, side, measure, views[0], selection) for side in (LOWER, UPPER)
        )
        written, per_cell = Range(lower, upper), Range(lower_step, upper_step)
        _order_multiples(rule, written, measure.subjects(scope))
    slack = tuple(None if bound is None else _number(bound, measure) for bound in (rule.slack_below, rule.slack_above))
    ranges = (written, written, written)
    limit = Limit(
        rule, measure, views, scope, selection.level, *ranges, (slack[0], slack[1]), per_cell, selection.empty, before
    )
    limit.model_line = selection.model_line
    return limit


def _number(bound: Bound, measure: Measure) -> float:
    return bound.value / 100 if bound.percent or measure.unit == "percent" else bound.value


def _bound(rule: Rule, side: int, measure: Measure, view: PortfolioView, selection: Selection) -> tuple[Floats, Floats]:
    """Each line's bound, and how far it moves per unit typed."""
    scope, (bound, absent) = selection.scope, ((rule.lower, -np.inf), (rule.upper, np.inf))[side]
    count = len(measure.subjects(scope))
    if bound is None:
        return np.full(count, absent), np.zeros(count)
    if not bound.multiple:
        return np.full(count, _number(bound, measure)), np.full(count, _number(Bound(1.0, bound.percent), measure))
    if bound.column:
        numbers = _column(rule, side, measure, view, selection)
        return np.where(np.isnan(numbers), absent, bound.value * numbers), np.nan_to_num(numbers)
    shares = 1.0 if scope.exposure is None else scope.exposure
    reference = scope.of_reference(shares)
    if view.versus(rule.versus) is not None:  # a multiple is of the model's own part
        reference = reference - scope.total(shares * view.investable.unmanaged[scope.security])
    return (bound.value - 1) * reference, reference


def _column(rule: Rule, side: int, measure: Measure, view: PortfolioView, selection: Selection) -> Floats:
    """Each line's number in the column that a bound such as `x0.1 adv` names."""
    bound, header = ((rule.lower, "lower_weight"), (rule.upper, "upper_weight"))[side]
    assert bound is not None
    market, scope, column = view.market, selection.scope, bound.column
    if selection.level == TOTAL:
        raise Refusal(f"a bound from the column {column} is for each security, and this row is a total.", header)
    if not market.has(column):
        near = suggestion(column, market.book.securities.attributes.names)
        raise Refusal(f"the book has no column '{column}'.{near}", header)
    # A line of the model has the number of its own security. A class has none.
    own = (
        scope.security
        if selection.model_line is None
        else [market.index.get(symbol_key(n), -1) for n in scope.subjects]
    )
    numbers = np.append(market.numbers(column), np.nan)[own]
    if (blank := np.isnan(numbers)).any():
        message = f"Row {rule.id} leaves {some(scope.subjects[blank])} unbounded: their {column} is blank."
        market.warn(Finding(message, rule.at(header), "blank_bound"))
    if measure.unit == "percent" and not blank.all() and (typical := np.median(abs(bound.value * numbers[~blank]))) > 1:
        message = (
            f"Row {rule.id}: x{bound.value:g} {column} is typically {typical:,.0%} of the portfolio. Write the column "
            "in decimals or with %. For shares or currency, use a Measure such as trade_quantity or trade_value."
        )
        market.warn(Finding(message, rule.at(header), "bound_units"))
    return numbers


def warn_of_idle_bounds(market: Market) -> None:
    """A column of the holdings that is named like a bound is none until a row takes it."""
    used = {name_key(one.column) for rule in market.book.rules for one in (rule.lower, rule.upper) if one}
    for column, side in _LIKE_BOUNDS.items():
        if market.has(column) and column not in used:
            message = (
                f"The column {column} bounds nothing by itself. To use it, add a row with the Aggregation position, "
                f"the Type * and the {side}_weight x1 {column}."
            )
            market.warn(Finding(message, code="idle_column"))


def _order_multiples(rule: Rule, written: Range, subjects: np.ndarray) -> None:
    """Of a negative weight, the larger multiple is the lower bound."""
    crossed = written.lower > written.upper + ROUNDOFF
    if not crossed.any():
        return
    if not all(bound and bound.multiple and not bound.column for bound in (rule.lower, rule.upper)):
        raise Refusal(f"the lower bound is above the upper for {', '.join(subjects[crossed][:8])}.", "lower_weight")
    written.lower[crossed], written.upper[crossed] = written.upper[crossed], written.lower[crossed]

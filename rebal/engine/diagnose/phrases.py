"""Rows, amounts and conflicts in a portfolio manager's words."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from rebal.book.model import Bound, Rule
from rebal.findings import name_key
from rebal.portfolio.view import PortfolioView
from rebal.resolve.implied_rows import IMPLIED

MEASURED = {
    "closest": "squared distance from the target",
    "utility": "utility",
    "min_risk": "variance",
    "min_tracking_error": "tracking variance",
    "min_shortfall": "expected shortfall",
    "min_mad": "mean absolute deviation",
    "min_turnover": "turnover",
    "max_return": "net return",
    "max_sharpe": "Sharpe ratio",
    "max_information_ratio": "information ratio",
    "risk_parity": "distance from parity",
}


def listed(names: Iterable[str], most: int = 8) -> str:
    """'a, b and c'."""
    every = list(names)
    shown = every if len(every) <= most else [*every[:most], f"{len(every) - most:,} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def sentence(words: str) -> str:
    return words[:1].upper() + words[1:]


def rows_named(ids: list[str]) -> str:
    return f"row{'s' if len(ids) > 1 else ''} {listed(ids)}"


def whereabouts(places: Iterable[Sequence[PortfolioView]]) -> str:
    """Such as 'account b in periods 1 and 2; all accounts'. Each place is one period's view, or every period's."""
    periods: dict[str, set[int]] = {}
    for view, *later in places:
        book = view.market.book
        account = "" if len(book.accounts) == 1 else "all accounts" if view.members else f"account {view.name}"
        periods.setdefault(account, set()).update([view.period] if book.settings.periods > 1 and not later else [])
    when = {
        name: f"period{'s' * (len(own) > 1)} {listed(map(str, sorted(own)))}" for name, own in periods.items() if own
    }
    said = [" in ".join(filter(None, (name, when.get(name)))) for name in periods]
    return "; ".join(filter(None, said)) if when else listed(filter(None, said))


def rule_in_words(rule: Rule, unit: str, singly: bool) -> str:
    """Such as 'Each security in sector energy: weight at most 3%'."""
    if rule.id in IMPLIED:
        return IMPLIED[rule.id].words
    mark = "%" if unit == "percent" and not rule.projection else ""

    def number(bound: Bound) -> str:
        if bound.column:
            return f"{bound.value:,.10g} x its {bound.column}"
        return f"{bound.value:,.10g} x" if bound.multiple else f"{bound.value:,.10g}{'%' if bound.percent else mark}"

    measure = rule.measure or ("loading" if rule.projection else "weight")
    if rule.sell is not None and rule.buy is not None:
        fall = f"may fall by {rule.sell:g}%" if rule.sell else "may not fall"
        rise = f"may rise by {rule.buy:g}%" if rule.buy else "may not rise"
        demand = f"{fall}, and {rise}" if rule.sell or rule.buy else "no trades"
    elif rule.lower and rule.upper:
        span = (
            f"exactly {number(rule.lower)}"
            if rule.lower == rule.upper
            else f"from {number(rule.lower)} to {number(rule.upper)}"
        )
        demand = f"{measure} {span}"
    else:
        bound = rule.lower or rule.upper
        demand = f"{measure} at {'least' if rule.lower else 'most'} {number(bound)}" if bound else measure
    extras = [
        f"{side} {number(slack)}"
        for side, slack in (("slack below", rule.slack_below), ("slack above", rule.slack_above))
        if slack
    ]
    extras += [f"{rule.priority} priority"] if rule.priority else []
    extras += ["at a penalty"] if rule.penalty is not None or rule.penalty_squared is not None else []
    extras += ["over all periods"] if rule.period == "all" else []
    versus = f" versus {rule.versus}" if rule.versus else ""
    return f"{_subject(rule, singly)}: {demand}{versus}" + (f" ({', '.join(extras)})" if extras else "")


def _subject(rule: Rule, singly: bool) -> str:
    each, column = rule.type.strip() in ("", "*"), name_key(rule.aggregation)
    if rule.projection:
        return "Each factor" if each else f"Factor {rule.type}"
    if column == "portfolio" and not singly:
        return "The portfolio"
    if column in ("position", "portfolio"):
        return "Each position" if each else rule.type
    if singly:
        return (
            f"Each security with a {rule.aggregation}" if each else f"Each security with {rule.aggregation} {rule.type}"
        )
    return f"Each {rule.aggregation}" if each else f"All of {rule.aggregation} {rule.type}"

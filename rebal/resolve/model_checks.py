"""Refuses a model that cannot be what was meant, before it is followed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from rebal.arrays import Mask, totals
from rebal.findings import BookError, Finding, Place, name_key, suggestion
from rebal.measures.objectives import default_objective
from rebal.portfolio.account_group import AccountGroup
from rebal.portfolio.market import Market, some
from rebal.portfolio.target import Target
from rebal.portfolio.view import PortfolioView
from rebal.resolve.limit import Limit
from rebal.tolerances import NO_WEIGHT

# An index has tickers such as TECH and IT among its small names. A line this large that is also a label is a class.
_LARGE_LINE = 0.05
# A fund's own cash and odd holdings may be in no class. With less than this share in classes, labels are missing.
_CLASSED = 0.9
# `closest` spreads what a line cannot take over all other lines. From this share of the portfolio, that is a doubt.
_OUT_OF_REACH = 0.01


def check_models(unit: AccountGroup, objective: str | None) -> None:
    views = [view for periods in unit.judged for view in periods]
    errors = [one for view in views if view.target for one in _faults(view, view.target, objective)]
    if errors:
        raise BookError(errors)
    for view in views:
        if view.target and view.target.classes:
            _warn_of_unclassified(view, view.target)
        if view.target and objective is not None and (objective or default_objective(view)) == "closest":
            _warn_of_unbuyable(view, view.target)


def _warn_of_unbuyable(view: PortfolioView, target: Target) -> None:
    market, lines = view.market, target.lines
    managed = view.today - target.investable.aside
    alone = ~target.grouped & ~view.buyable & ~market.cash & (target.named - managed >= _OUT_OF_REACH)
    shared = (lines.total(view.buyable | market.cash) <= 0) & (lines.weights - lines.total(managed) >= _OUT_OF_REACH)
    if not (alone.any() or shared.any()):
        return
    lacking = (target.named - managed)[alone].sum() + (lines.weights - lines.total(managed))[shared].sum()
    if view.settings.menu:
        advice = "Give a fund of the account's menu a `counts_as` or a class."
    elif any(one.table == "securities" for one in market.book.sources):
        advice = "Check the spelling, and list each with its price in the table securities."
    else:
        advice = "Check the spelling, and give each a price in the benchmark."
    whose = f" in account {view.name}" if view.name and not view.members else ""
    message = (
        f"The model wants {lacking:.0%} of the portfolio more in {some([*market.symbols[alone], *lines.names[shared]])}"
        f", which cannot be bought{whose}. That money is spread over everything else. {advice}"
    )
    market.warn(Finding(message, _place(market), "unbuyable"))


def _warn_of_unclassified(view: PortfolioView, target: Target) -> None:
    """A holding in no line is sold. That is a doubt if its class is blank, or is a broker's word and not the user's."""
    market, lines = view.market, target.lines
    classed = totals(lines.security, lines.share * (lines.line < len(target.classes)), market.size)
    named = target.named != 0 if view.counts_as is None else (target.named != 0)[view.counts_as]
    outside = (view.value != 0) & ~market.cash & ~market.future & ~view.unmanaged & ~named & (classed < _CLASSED)
    columns = dict.fromkeys(name_key(one.column) for one in target.classes)
    read_as = next((one.columns for one in market.book.sources if one.table == "holdings"), {})
    brokers = [header for header, role in read_as.items() if role in columns and name_key(header) != role]
    advice = "Give each its class, or mark it as unmanaged."
    if brokers:
        advice += f" Without one in the table securities, it is taken from the holdings' column '{brokers[0]}'."
    for column in () if brokers else columns:
        outside[market.labels(column).security] = False
    if outside.any():
        message = f"The model has no line for {market.named(outside)}, so the target there is 0. {advice}"
        market.warn(Finding(message, target.classes[0].place, "unclassified"))


def _faults(view: PortfolioView, target: Target, objective: str | None) -> Iterator[Finding]:
    market, lines = view.market, target.lines
    whose = f" in account {view.name}" if view.name and not view.members else ""
    filled = np.bincount(lines.line[view.live[lines.security]], minlength=len(lines)) > 0
    for one in (one for one, has_some in zip(target.classes, filled, strict=False) if one.weight and not has_some):
        known = len(market.members(one.column, one.value))
        near = suggestion(one.value, market.values_of(one.column))
        near = " List a fund of that class, with its price, in the table securities." if known else near
        yield Finding(f"Nothing that is held or can be bought{whose} counts towards {one.name}.{near}", one.place)
    if target.dropped is not None and target.investable.rest > NO_WEIGHT and not (target.named.any() or target.classes):
        yield Finding(
            f"Everything in the benchmark is unmanaged{whose}, so it says nothing of the rest.", _place(market)
        )
    named = (target.named != 0) & ~market.cash
    large = named & (target.named >= _LARGE_LINE * target.investable.rest)
    if labels := list(_labels(market, large & (view.value == 0) & np.isnan(market.book.securities.price))):
        message = (
            f"The benchmark names classes as if they were securities. Write {', '.join(labels)}; or, if it is a "
            "security, give it a price."
        )
        yield Finding(message, _place(market))
        return
    if not named.any() or target.classes or filled.any() or (named & view.live).any():
        return
    # An index can be tracked with other securities, by its risk alone.
    if (objective or default_objective(view)) == "closest" or (named & ~_has_risk(market)).any():
        message = (
            f"Nothing in the benchmark is held or can be bought{whose}: {market.named(named)}. Spell its symbols "
            "as the holdings do, or give them prices, in the table securities if there is one. A class is written "
            "with its column, as in asset_class=equity."
        )
        yield Finding(message, _place(market))


def _has_risk(market: Market) -> Mask:
    return market.risk().covered if market.has_risk else np.zeros(market.size, bool)


def _labels(market: Market, unknown: Mask) -> Iterator[str]:
    """As `COL=VALUE`, each of these symbols that is a label of other securities."""
    if not unknown.any():
        return
    attributes, unknown = market.book.securities.attributes, unknown & ~_has_risk(market)
    columns = [name for name in attributes.names if name_key(name) not in ("price", "name", "counts_as", "identical")]
    for security in np.flatnonzero(unknown):
        symbol = market.symbols[security]
        for column in columns:
            texts = attributes.texts(column)
            if not texts[security] and any(name_key(symbol) in map(name_key, text.split(";")) for text in set(texts)):
                yield f"{column}={symbol}"
                break


def _place(market: Market) -> Place | None:
    sources = (one for one in market.book.sources if one.table.startswith("benchmark"))
    return next((Place(one.path.name, one.sheet) for one in sources), None)


def missing_prices(limits: Iterable[Limit]) -> list[Finding]:
    """A floor on a security that has no price would otherwise come out as a conflict, with advice to drop the floor."""
    errors = []
    for limit in limits:
        view, scope, market = limit.view, limit.scope, limit.view.market
        if not (limit.firm and market.book.in_currency and limit.measure.name == "weight") or limit.rule.projection:
            continue
        security, floor = scope.security, limit.widened(limit.enforced).lower
        stuck = (floor - limit.before > NO_WEIGHT) & (scope.total(view.buyable[security]) == 0)
        needed = stuck[scope.line] & np.isnan(market.book.securities.unit_value[security]) & ~view.live[security]
        if not needed.any():
            continue
        why = "without a price. Add the price to the table securities, or to the benchmark if there is no such table."
        if not np.isnan(market.book.securities.price[security[needed]]).any():
            why = (
                "while the value of one unit is unknown. Give its currency a rate in the table fx, or add a column "
                "`multiplier`: 1 for a share, 0.01 for a price per 100."
            )
        message = f"row {limit.rule.id} asks for some {market.named(security[needed])}, which cannot be bought {why}"
        errors.append(Finding(message, limit.rule.at("lower_weight")))
    return errors

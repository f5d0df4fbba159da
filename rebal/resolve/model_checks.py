"""Refuses a model that cannot be what was meant, before it is followed."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from rebal.arrays import Mask
from rebal.findings import BookError, Finding, Place, name_key, suggestion
from rebal.measures.objectives import default_objective
from rebal.portfolio.account_group import AccountGroup
from rebal.portfolio.market import Market
from rebal.portfolio.target import Target
from rebal.portfolio.view import PortfolioView
from rebal.resolve.limit import Limit
from rebal.tolerances import NO_WEIGHT

# An index has tickers such as TECH and IT among its small names. A line this large that is also a label is a class.
_LARGE_LINE = 0.05


def check_models(unit: AccountGroup, objective: str | None) -> None:
    views = [view for periods in unit.judged for view in periods]
    errors = [one for view in views if view.target for one in _faults(view, view.target, objective)]
    if errors:
        raise BookError(errors)


def _faults(view: PortfolioView, target: Target, objective: str | None) -> Iterator[Finding]:
    market, lines = view.market, target.lines
    whose = f" in account {view.name}" if view.name and not view.members else ""
    filled = np.bincount(lines.line[view.live[lines.security]], minlength=len(lines)) > 0
    for one in (one for one, has_some in zip(target.classes, filled, strict=False) if one.weight and not has_some):
        known = len(market.members(one.column, one.value))
        near = " Offer a security of it." if known else suggestion(one.value, market.values_of(one.column))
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
            "as the holdings do, or give them prices, in the table securities if there is one."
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
    for limit in (limit for limit in limits if limit.sets_weights and limit.firm):
        market, security = limit.view.market, limit.scope.security
        unpriced = np.isnan(market.book.securities.unit_value[security]) & ~limit.view.live[security]
        needed = unpriced & (limit.enforced.lower + limit.scope.at > NO_WEIGHT) & ~market.cash[security]
        if needed.any() and market.book.in_currency:
            message = (
                f"row {limit.rule.id} asks for some {market.named(security[needed])}, which cannot be bought without "
                "a price. Add the price to the table securities, or to the benchmark if there is no such table."
            )
            errors.append(Finding(message, limit.rule.at("lower_weight")))
    return errors

"""The rows that `unmanaged` and `cash_reserve` stand for. As limits, they are solved, audited and blamed like any."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rebal.book.model import Bound, Rule
from rebal.findings import BookError, Finding, Place
from rebal.measures.base import Scope
from rebal.measures.linear import Amount, Weight
from rebal.measures.sides import Side
from rebal.measures.thresholds import Holding
from rebal.portfolio.account_group import AccountGroup
from rebal.portfolio.view import PortfolioView
from rebal.resolve.limit import BY_POSITION, LOWER, TOTAL, UPPER, Limit, Range
from rebal.resolve.row_limits import limit_on
from rebal.resolve.row_scope import Selection

UNMANAGED, CASH_RESERVE = "(unmanaged)", "(cash_reserve)"


class ImpliedRow(NamedTuple):
    words: str
    advice: str  # when it has a part in a conflict


IMPLIED = {
    UNMANAGED: ImpliedRow("Unmanaged holdings are never traded", "To let one be traded, clear its `unmanaged`."),
    CASH_RESERVE: ImpliedRow("The cash reserve stays in cash", "Lower the setting cash_reserve."),
}


def is_implied(rule: Rule) -> bool:
    return rule.id in IMPLIED


def implied_limits(unit: AccountGroup) -> list[Limit]:
    views = list(unit.views())
    # A household's own lock is what lets an unmanaged holding override a cap on every position.
    locked = [*views, *(view for view in unit.pooled if view.members)]
    return [
        *(_lock(view) for view in locked if (view.unmanaged & view.live).any()),
        *(_reserve(view) for view in views if view.reserve),
    ]


def _lock(view: PortfolioView) -> Limit:
    """A no-trade row that names each position, so that no other row overrides it."""
    security = np.flatnonzero(view.unmanaged & view.live)
    rule = Rule(UNMANAGED, Place(view.market.book.path.name), aggregation="position", sell=0.0, buy=0.0)
    scope = Scope(view.market.symbols[security], np.arange(len(security)), security)
    return limit_on(rule, Weight("weight"), (view,), Selection(scope, BY_POSITION))


def give_way_to_unmanaged(limit: Limit) -> None:
    """What precedence does for a weight, for a cap on a line of the model and for other measures of a position."""
    view, scope = limit.view, limit.scope
    if limit.level in (TOTAL, BY_POSITION) or limit.lost_to is None or not view.unmanaged[scope.security].any():
        return
    locked, lower = view.unmanaged[scope.security], np.full(len(scope), np.inf)
    if limit.model_line is not None and scope.exposure is not None:
        kept = np.where(locked, view.today[scope.security], view.investable.aside[scope.security])
        upper = scope.total(scope.exposure * kept) - scope.of_reference(scope.exposure)
    elif isinstance(limit.measure, Holding | Amount | Side):
        lower, upper = np.where(locked, -np.inf, np.inf), np.where(locked, np.inf, -np.inf)
    else:
        return
    limit.lost_to[LOWER][lower < limit.owed.lower] = limit.lost_to[UPPER][upper > limit.owed.upper] = UNMANAGED
    limit.owed, limit.enforced = (
        Range(np.minimum(one.lower, lower), np.maximum(one.upper, upper)) for one in (limit.owed, limit.enforced)
    )


def _reserve(view: PortfolioView) -> Limit:
    """A floor on the total of cash, which overrides nothing."""
    market = view.market
    if view.settings.cash_reserve and not market.book.in_currency:
        raise BookError([Finding("cash_reserve is in currency, but the holdings are only weights. Write it with %.")])
    security = np.flatnonzero(market.balances.main & view.live)
    rule = Rule(CASH_RESERVE, Place(market.book.path.name), aggregation="position", lower=Bound(100 * view.reserve))
    scope = Scope(np.array(["cash"], object), np.zeros(len(security), np.intp), security)
    return limit_on(rule, Weight("weight"), (view,), Selection(scope, TOTAL))

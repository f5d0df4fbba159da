"""Transaction costs: an account's own (linear rates and fees) and the market's (impact and tiers)."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.measures.base import Form, Measure, Scope, Variables, Weights
from rebal.measures.sides import BOTH, size
from rebal.portfolio.market import Refusal
from rebal.portfolio.view import PortfolioView
from rebal.problem.sums import STEP_TOLERANCE, Kind, Sums

STEPS = {Kind.RISE: Kind.ABOVE, Kind.FALL: Kind.BELOW}


class SideCosts:
    """What buying (RISE) or selling (FALL) costs a view, in its weights, per security."""

    def __init__(self, view: PortfolioView, side: Kind) -> None:
        self.view, self.side = view, side
        word = "buy" if side == Kind.RISE else "sell"
        trades = ~view.market.cash
        self.fee = trades * view.attribute(f"fixed_{word}_cost", view.attribute("fixed_cost")) / view.base
        self.power = np.maximum(view.attribute("impact_power"), 1.0)
        # Impact is stated for shares of the pooled value, of which this view may be only a part.
        self.impact = trades * view.attribute("impact") * (view.base / view.pool) ** (self.power - 1)
        self.rate = trades * view.attribute(f"{word}_cost")
        self.rate[self.tiers[0]] = 0.0

    @cached_property
    def tiers(self) -> tuple[Ints, Floats, Floats]:
        """Security, the weight traded at which its marginal rate changes, and by how much."""
        table = self.view.market.book.cost_tiers
        if table is None:
            return np.empty(0, np.intp), np.empty(0), np.empty(0)
        own = (table.buy == (self.side == Kind.RISE)) & ~self.view.market.cash[table.security]
        security, up_to, rate = table.security[own], table.up_to[own], table.rate[own]
        follows = np.diff(security, prepend=-1) == 0
        start = np.where(follows, np.roll(up_to, 1), 0.0) / self.view.base
        return security, start, rate - follows * np.roll(rate, 1)

    @cached_property
    def moves_market(self) -> Mask:
        moves: Mask = self.impact > 0
        moves[self.tiers[0]] = True
        return moves

    def own(self, amounts: Floats) -> Floats:
        return self.rate * amounts + self.fee * (amounts > STEP_TOLERANCE)

    def market(self, amounts: Floats) -> Floats:
        if not self.moves_market.any():
            return np.zeros(len(amounts))
        security, start, change = self.tiers
        tiered = totals(security, change * np.maximum(amounts[security] - start, 0.0), len(amounts))
        impact: Floats = self.impact * amounts**self.power
        return tiered + impact

    def own_sums(self, var: Ints, origin: Floats) -> Sums:
        """A function per security."""
        lines, count = np.arange(len(var)), len(var)
        linear = Sums.of(self.side, var, self.rate, origin, row=lines, count=count)
        return linear + Sums.of(STEPS[self.side], var, self.fee, origin, row=lines, count=count)

    def impact_sums(self, var: Ints, origin: Floats, kind: Kind) -> Sums:
        return Sums.of(kind, var, self.impact, origin, row=np.arange(len(var)), count=len(var), power=self.power)

    def tier_sums(self, var: Ints, origin: Floats, kind: Kind, stretch: Floats | None = None) -> Sums:
        security, start, change = self.tiers
        reach = start * (1 if kind == Kind.RISE else -1) * (1.0 if stretch is None else stretch[security])
        return Sums.of(kind, var[security], change, origin[security] + reach, row=security, count=len(var))


def side_costs(view: PortfolioView) -> tuple[SideCosts, ...]:
    if "costs" not in view.kept:
        view.kept["costs"] = tuple(SideCosts(view, side) for side in BOTH)
    costs: tuple[SideCosts, ...] = view.kept["costs"]
    return costs


def costs_of(weights: Weights) -> Floats:
    """Per security. Of pooled accounts, the sum of what each bears."""
    if weights.members:
        return np.asarray(sum(costs_of(one) * weights.view.share(one.view) for one in weights.members))
    if weights.cost is not None:
        return weights.cost
    cost = np.zeros(len(weights.after))
    for side in side_costs(weights.view):
        amounts = size(weights.after - weights.before, (side.side,))
        cost += side.own(amounts) + side.market(amounts)
    return cost


def own_costs_of(weights: Weights) -> Floats:
    """Per security, the rates and fees alone."""
    accounts = [(one, weights.view.share(one.view)) for one in weights.members or (weights,)]
    parts = [
        share * side.own(size(one.after - one.before, (side.side,)))
        for one, share in accounts
        for side in side_costs(one.view)
    ]
    return np.asarray(np.sum(parts, axis=0))


def shared_costs(pooled: PortfolioView, trades: list[Floats]) -> list[Floats]:
    """Each member's costs, with the market's charged on the pooled buys and pooled sales and shared back pro rata."""
    costs = [np.zeros(pooled.market.size) for _ in trades]
    for index, side in enumerate(side_costs(pooled)):
        amounts = [size(trade, (side.side,)) for trade in trades]
        together = sum(pooled.share(member) * amount for member, amount in zip(pooled.members, amounts, strict=True))
        assert isinstance(together, np.ndarray)
        rate = side.market(together) / np.where(together > 0, together, 1.0)
        for cost, member, amount in zip(costs, pooled.members, amounts, strict=True):
            cost += side_costs(member)[index].own(amount) + rate * amount
    return costs


def own_cost_sums(variables: Variables) -> Sums:
    return Sums.total([side.own_sums(variables.trade, variables.origin) for side in side_costs(variables.view)])


def pooled_trades(pooled: Variables, side: SideCosts) -> Ints:
    """Per security that has impact or tiers, a variable for the members' buys, or sales, together."""
    if side.side not in pooled.made:
        moving = np.flatnonzero(side.moves_market)
        lines = {"row": np.arange(len(moving)), "count": len(moving)}
        parts = [
            Sums.of(side.side, one.trade[moving], pooled.view.share(one.view), one.origin[moving], **lines)  # type: ignore[arg-type]
            for one in pooled.members
        ]
        var = np.zeros(pooled.view.market.size, np.intp)
        var[moving] = pooled.builder.define(Sums.total(parts), at_least=True)
        pooled.builder.narrow(var[moving], lower=0.0)
        pooled.made[side.side] = var
    variables: Ints = pooled.made[side.side]
    return variables


def market_cost_sums(variables: Variables) -> Sums:
    """Impact and tiers, a function per security: on an account's own trades, or on the pooled trades."""
    parts = [Sums.constants(np.zeros(variables.view.market.size))]
    for side in side_costs(variables.view):
        if side.moves_market.any():
            if variables.members:
                where = (pooled_trades(variables, side), np.zeros(len(side.rate)), Kind.RISE)
            else:
                where = (variables.trade, variables.origin, side.side)
            parts += [side.impact_sums(*where), side.tier_sums(*where)]
    return Sums.total(parts)


def moves_market(view: PortfolioView) -> bool:
    return any(side.moves_market.any() for side in side_costs(view))


def cost_sums(variables: Variables) -> Sums:
    """All transaction costs, a function per security."""
    if not variables.members:
        if variables.shared_impact and moves_market(variables.view):
            raise Refusal(
                "one account's share of pooled market impact cannot be bounded or paid from its cash. "
                "Give the cost row the Account all, keep cash for the costs with a row, or set accounts to separate."
            )
        return own_cost_sums(variables) + market_cost_sums(variables)
    each = own_cost_sums if variables.shared_impact else cost_sums
    parts = [each(one).times(variables.view.share(one.view)) for one in variables.members]
    return Sums.total([*parts, market_cost_sums(variables)] if variables.shared_impact else parts)


class Cost(Measure):
    takes_versus = False
    never_negative = True

    def value(self, weights: Weights, scope: Scope) -> Floats:
        return scope.total(costs_of(weights)[scope.security])

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        if floor and variables.shared_impact and moves_market(variables.view):
            raise Refusal("a floor on cost cannot be combined with pooled market impact.")
        sums = cost_sums(variables)
        return Form(sums.summed() if scope.whole else sums.take(scope.security).gather(scope.line, len(scope)))


class Carry(Measure):
    """What holding costs: shorts by their size, and a fee per name."""

    def _rates(self, view: PortfolioView, scope: Scope) -> tuple[Floats, Floats]:
        return view.attribute("short_cost")[scope.security], view.attribute("holding_cost")[scope.security] / view.base

    def value(self, weights: Weights, scope: Scope) -> Floats:
        (short, fee), held = self._rates(weights.view, scope), weights.after[scope.security]
        return scope.total(short * np.maximum(-held, 0.0) + fee * (np.abs(held) > STEP_TOLERANCE))

    def form(self, variables: Variables, scope: Scope, floor: bool) -> Form:
        short, fee = self._rates(variables.view, scope)
        terms = ((Kind.FALL, short), (Kind.ABOVE, fee), (Kind.BELOW, fee))
        return Form(Sums.total([scope.sums(kind, variables.hold, coef) for kind, coef in terms]))

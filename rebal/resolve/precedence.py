"""Settles each security's bounds among the per-security rows of one measure."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats, Ints, Texts
from rebal.findings import Finding
from rebal.portfolio.market import Market, some
from rebal.resolve.limit import BY_DEFAULT, LOWER, UPPER, Limit, Range
from rebal.tolerances import ROUNDOFF

# Both sides are handled as caps: a lower bound is a cap on minus the value.
SIGNS = (-1.0, 1.0)


@dataclass(frozen=True)
class SecurityBounds:
    """Per side and security: the bound that stands, the id of its row ('' if none) and that row's level."""

    limits: tuple[Limit, ...]
    bound: Range
    rule: tuple[Texts, Texts]
    level: tuple[Ints, Ints]


@dataclass
class _Claim:
    """One side of one row, as caps on the securities that it reaches."""

    limit: Limit
    side: int
    shift: Floats  # from the row's own terms to a weight
    enforced: Floats
    owed: Floats
    lost_to: Texts

    @property
    def security(self) -> Ints:
        return self.limit.bounded

    def restored(self, caps: Floats) -> Floats:
        untouched = caps == SIGNS[self.side] * (self.limit.written[self.side] + self.shift)
        return np.where(untouched, self.limit.written[self.side], SIGNS[self.side] * caps - self.shift)


def apply_precedence(limits: list[Limit], market: Market, errors: list[Finding]) -> SecurityBounds:
    """Fills in each limit's `owed`, `enforced` and `lost_to`. The limits bound securities, or all a model's lines."""
    first = limits[0]
    target = None if first.model_line is None else first.view.versus(first.rule.versus)
    names = market.symbols if target is None else target.lines.names
    sides = [[_claim(limit, side) for limit in limits] for side in (LOWER, UPPER)]
    levels = [_override(claims, len(names)) for claims in sides]
    standing = [[claim for claim in claims if not claim.limit.priced] for claims in sides]
    tightest = [_tightest(claims, len(names)) for claims in standing]
    if (tightest[LOWER][0] + tightest[UPPER][0] < -ROUNDOFF).any():
        for side, other in ((LOWER, UPPER), (UPPER, LOWER)):
            inherited = levels[side] > levels[other]
            _give_way(standing[side], np.where(inherited, tightest[other][0], np.inf), tightest[other][1], owed=True)
        _resolve_same_level(standing, names, errors)
        tightest = [_tightest(claims, len(names)) for claims in standing]
    for limit, lower, upper in zip(limits, *sides, strict=True):
        limit.owed = Range(lower.restored(lower.owed), upper.restored(upper.owed))
        limit.enforced = Range(lower.restored(lower.enforced), upper.restored(upper.enforced))
        limit.lost_to = (lower.lost_to, upper.lost_to)
        _warn_of_unlocking(limit, [caps for caps, _ in tightest], market)
    (lower_caps, lower_rule), (upper_caps, upper_rule) = tightest
    return SecurityBounds(
        tuple(limits), Range(-lower_caps + 0.0, upper_caps), (lower_rule, upper_rule), (levels[0], levels[1])
    )


def _claim(limit: Limit, side: int) -> _Claim:
    shift = limit.scope.at if limit.sets_weights else np.zeros(len(limit.before))
    caps = SIGNS[side] * (limit.written[side] + shift)
    return _Claim(limit, side, shift, caps, caps.copy(), np.full(len(caps), "", object))


def _override(claims: list[_Claim], size: int) -> Ints:
    """Drops what a higher level replaces, and gives each security's level. A price never replaces a bound."""
    level, winner = np.full(size, BY_DEFAULT), np.full(size, "", object)
    bounding = level
    for priced in (False, True):
        bounding = level.copy()
        for claim in sorted((c for c in claims if c.limit.priced == priced), key=lambda c: c.limit.level):
            given = np.isfinite(claim.enforced)
            lost = given & (level[claim.security] < claim.limit.level)
            claim.enforced[lost] = claim.owed[lost] = np.inf
            claim.lost_to[lost] = winner[claim.security[lost]]
            first = claim.security[given & (level[claim.security] > claim.limit.level)]
            level[first], winner[first] = claim.limit.level, claim.limit.rule.id
    return bounding


def _tightest(claims: list[_Claim], size: int) -> tuple[Floats, Texts]:
    caps, rule = np.full(size, np.inf), np.full(size, "", object)
    # Of equal bounds, a Sell/Buy row's is named, as it is the one that would win.
    for claim in sorted(claims, key=lambda claim: claim.limit.rule.sell is None):
        tighter = claim.enforced < caps[claim.security]
        caps[claim.security[tighter]], rule[claim.security[tighter]] = claim.enforced[tighter], claim.limit.rule.id
    return caps, rule


def _give_way(claims: list[_Claim], opposite: Floats, rule: Texts, *, owed: bool) -> None:
    """Moves each claim that crosses the opposite side's cap back to it."""
    for claim in claims:
        crossed = claim.enforced + opposite[claim.security] < -ROUNDOFF
        claim.enforced[crossed] = -opposite[claim.security[crossed]]
        claim.lost_to[crossed] = rule[claim.security[crossed]]
        if owed:
            claim.owed[crossed] = claim.enforced[crossed]


def _resolve_same_level(sides: list[list[_Claim]], names: Texts, errors: list[Finding]) -> None:
    """What still crosses is at one level. A row with a priority is left for the solver to relax."""
    trading = [[c for c in claims if c.limit.firm and c.limit.rule.sell is not None] for claims in sides]
    weighing = [[c for c in claims if c.limit.firm and c.limit.rule.sell is None] for claims in sides]
    (lower, lower_rule), (upper, upper_rule) = (_tightest(claims, len(names)) for claims in weighing)
    apart = np.flatnonzero(lower + upper < -ROUNDOFF)
    rules = {claim.limit.rule.id: claim.limit.rule for claim in weighing[LOWER]}
    for low, high in dict.fromkeys(zip(lower_rule[apart], upper_rule[apart], strict=True)):
        which = some(names[apart[(lower_rule[apart] == low) & (upper_rule[apart] == high)]])
        message = (
            f"rows {low} and {high} have the same precedence and do not overlap for {which}: {low} asks for more than "
            f"{high} allows. Change one, give one a Priority, or add a position row that settles it."
        )
        errors.append(Finding(message, rules[low].at("lower_weight")))
    for side, other in ((LOWER, UPPER), (UPPER, LOWER)):
        _give_way(weighing[side], *_tightest(trading[other], len(names)), owed=False)


def _warn_of_unlocking(limit: Limit, caps: list[Floats], market: Market) -> None:
    if not (limit.rule.sell == 0 and limit.rule.buy == 0):
        return
    assert limit.lost_to is not None
    security = limit.scope.security
    for side in (LOWER, UPPER):
        freed = (limit.lost_to[side] != "") & (caps[side][security] != SIGNS[side] * limit.written[side])
        for winner in dict.fromkeys(limit.lost_to[side][freed]):
            names = market.named(security[freed & (limit.lost_to[side] == winner)])
            message = f"Row {winner} overrides the no-trade row {limit.rule.id}, so {names} may be traded."
            market.warn(Finding(message, limit.rule.place, "unlocked"))

"""A model as it applies to one portfolio: what is set aside, what counts towards each line, and a mix that meets them.

With the set-aside weights u (unmanaged holdings and the cash reserve), the shares M with which securities count towards
lines, and the model's weights t, a portfolio h is on target when M (h - u) = (1 - sum of u) t.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.book.model import ClassTarget
from rebal.findings import name_key
from rebal.portfolio.market import Market
from rebal.portfolio.model_lines import NO_LINES, ModelLines, model_lines
from rebal.tolerances import NO_WEIGHT, SAME_NUMBER


@dataclass(frozen=True)
class Investable:
    """What a model has to work with in one portfolio. Amounts are weights, per security."""

    market: Market
    today: Floats
    buyable: Mask
    locked: Mask  # unmanaged wherever it is held
    head: Ints | None  # what each security counts as
    unmanaged: Floats  # without the substitutes, which count towards their lines though they are locked
    reserve: Floats

    @cached_property
    def aside(self) -> Floats:
        return self.unmanaged + self.reserve

    @cached_property
    def managed_today(self) -> Floats:
        """A reserve that is not yet filled takes nothing from the cash that the model sees."""
        return np.where(self.reserve > 0, np.maximum(self.today - self.aside, 0.0), self.today - self.aside)

    @cached_property
    def rest(self) -> float:
        """The share of the portfolio that the model applies to."""
        return max(1 - float(self.aside[~self.market.future].sum()), 0.0)


@dataclass(frozen=True)
class Target:
    investable: Investable
    named: Floats  # the weight of each symbol's line, scaled to the whole portfolio
    classes: tuple[ClassTarget, ...]  # likewise
    lines: ModelLines  # those that several securities count towards
    # Of the portfolios that are on target, the one that the preferences lead to from today's, with what is set aside.
    weights: Floats
    dropped: Mask | None = None  # the symbols whose lines went to the others, being unmanaged

    @cached_property
    def grouped(self) -> Mask:
        """The securities that count towards `lines`."""
        return np.bincount(self.lines.security, minlength=len(self.weights)) > 0

    @cached_property
    def remainders(self) -> Mask:
        """Those of `lines` that are only the part of a fund that is in no class."""
        lines = self.lines
        partial = totals(lines.line, np.abs(lines.share - 1) <= SAME_NUMBER, len(lines)) == 0
        return np.asarray(partial & (np.arange(len(lines)) >= len(self.classes)))

    @cached_property
    def unmet(self) -> Floats:
        """What `weights` lacks of each of `lines`: nothing, unless no mix of the funds on offer meets the model."""
        return self.lines.weights - self.lines.total(self.weights - self.investable.aside)


def scaled_target(investable: Investable, named: Floats, classes: Sequence[ClassTarget]) -> Target:
    """The model on what is not set aside. The line of a security that is itself unmanaged goes to the other lines."""
    scale, head = investable.rest, investable.head
    if head is not None:
        named = totals(head, named, len(named))
    dropped = investable.locked & (named != 0)
    if head is not None:
        dropped[head[(head != np.arange(len(head))) & (investable.today != 0)]] = False
    if dropped.any():
        others = 1 - float(named[dropped & ~investable.market.future].sum())
        named, scale = np.where(dropped, 0.0, named), scale / others if others > NO_WEIGHT else 0.0
    target = target_of_lines(investable, named * scale, [replace(one, weight=one.weight * scale) for one in classes])
    return replace(target, dropped=dropped) if dropped.any() else target


def pooled_target(investable: Investable, targets: Sequence[tuple[Target, float]]) -> Target:
    """The sum of several accounts' targets, each with its share of their combined value."""
    classes: dict[str, ClassTarget] = {}
    for one, share in ((one, share) for target, share in targets for one in target.classes):
        earlier = classes.get(name_key(one.name))
        classes[name_key(one.name)] = replace(one, weight=share * one.weight + (earlier.weight if earlier else 0.0))
    named, weights = (
        np.sum([getattr(one, name) * share for one, share in targets], axis=0) for name in ("named", "weights")
    )
    if any(len(target.classes) != len(classes) for target, _ in targets):
        # Where one account has a class and another the securities in it, only the securities add up.
        return Target(investable, weights - investable.aside, (), NO_LINES, weights)
    return replace(target_of_lines(investable, named, list(classes.values())), weights=weights)


def target_of_lines(investable: Investable, named: Floats, classes: Sequence[ClassTarget]) -> Target:
    managed = investable.buyable | (investable.today != investable.unmanaged) | (named != 0)
    lines = model_lines(investable.market, named, classes, investable.head, managed)
    weights = named.copy()
    if len(lines):
        weights[lines.security] = _mix(investable, lines)[lines.security]
    return Target(investable, named, tuple(classes), lines, weights + investable.aside)


def _mix(investable: Investable, lines: ModelLines) -> Floats:
    """From today's weights, fills each line with its most preferred securities, or drains it of its least preferred."""
    weights, whole = investable.managed_today.copy(), np.abs(lines.share - 1) <= SAME_NUMBER
    if not whole.all():
        weights[lines.security[~whole]] = _cheapest_mix(investable, lines)[lines.security[~whole]]
    gaps = lines.weights - lines.total(weights)
    starts = np.searchsorted(lines.line[whole], np.arange(len(lines) + 1))
    securities, ranks = lines.security[whole], lines.rank[whole]
    for line in np.flatnonzero((gaps != 0) & (np.diff(starts) > 0)):
        security, rank = (values[starts[line] : starts[line + 1]] for values in (securities, ranks))
        if gaps[line] > 0:
            rank = rank + len(lines.rank) * ~investable.buyable[security]
            first = security[rank == rank.min()]
            weights[first] += gaps[line] / len(first)
            continue
        excess, rank = -gaps[line], np.where(investable.locked[security], -1, rank)
        for level in np.unique(rank)[::-1]:
            sold = _equal_parts(weights[security[rank == level]].clip(0), excess)
            weights[security[rank == level]] -= sold
            excess -= sold.sum()
    return weights


def _equal_parts(most: Floats, amount: float) -> Floats:
    """Water-filling: parts of `amount` that are as equal as their caps allow, which is the least sum of squares."""
    caps = np.sort(most)
    levels = (amount - (np.cumsum(caps) - caps)) / np.arange(len(caps), 0, -1)
    return np.minimum(most, max(float(levels.max()), 0.0))


def _cheapest_mix(investable: Investable, lines: ModelLines) -> Floats:
    """With funds that span lines, a linear program: the least miss of the lines, and then the least cost of trading."""
    from scipy import sparse
    from scipy.optimize import linprog

    weights, (security, place) = investable.managed_today.copy(), np.unique(lines.security, return_inverse=True)
    shares, misses = sparse.csr_array((lines.share, (lines.line, place))), sparse.eye_array(len(lines))
    costs = [totals(place, np.abs(cost), len(security)) for cost in lines.trading_costs]
    miss_cost = np.full(2 * len(lines), 1000 * (1 + np.max(costs)))
    most = (np.where(investable.buyable, np.inf, 0.0)[security], (weights.clip(0) * ~investable.locked)[security])
    upper = np.concatenate([*most, np.full(len(miss_cost), np.inf)])
    gaps, net = lines.weights - lines.total(weights), np.repeat([1.0, -1.0, 0.0], [*map(len, most), len(miss_cost)])
    found = linprog(
        np.concatenate([*costs, miss_cost]),
        A_ub=net[None, :],  # a line that is out of reach is not filled with borrowed money
        b_ub=[max(gaps.sum(), -most[1].sum())],
        A_eq=sparse.hstack([shares, -shares, misses, -misses]),
        b_eq=gaps,
        bounds=np.column_stack([np.zeros(len(upper)), upper]),
    )
    weights[security] += found.x[: len(security)] - found.x[len(security) : 2 * len(security)]
    return weights

"""Goes through all lists on a menu, one name at a time, and drops the partial lists whose bound is too high.

The quadratic is split by a Cholesky factor, as in a search for the nearest point of a lattice: each partial list knows
the least that the quadratic can be, and where the remaining names and the rows would then lie.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats, Ints, Mask
from rebal.solve.rounding.relaxation import Menu, Relaxation
from rebal.solve.rounding.shortlist import allowance, extremes

# Partial lists x choices that are looked at together, per unit of the beam's width.
_CHILDREN = 30
_SWEEPS = 2


@dataclass(frozen=True)
class Leaves:
    values: Floats  # lists x the relaxation's variables that were branched on, best bound first
    bounds: Floats
    unseen: float  # the least bound of a partial list that was dropped only for want of room


def enumerate_lists(relaxation: Relaxation, menu: Menu, branched: Mask, ceiling: float, width: int) -> Leaves:
    """The lists whose bound is at most `ceiling`, with at most `width` partial lists kept at a time."""
    kept = np.isfinite(menu.reduced)
    room = allowance(relaxation, menu, ceiling) if kept.any(axis=1).all() else -1.0
    if room < 0:
        return Leaves(np.empty((0, branched.sum())), np.empty(0), np.inf)
    order = np.lexsort((kept.sum(axis=1), ~branched))
    spread = relaxation.spread(order, 1e-9 * room + 1e-30)
    rows = _Rows(relaxation, menu, order, spread)
    reduced = menu.reduced - menu.reduced.min(axis=1, keepdims=True)

    spent, bounds, unseen = np.zeros(1), np.zeros(1), np.inf
    centre, picks = np.zeros((1, len(order))), np.zeros((1, 0), np.intp)
    values, expected = np.zeros((2, rows.count, 1))
    for depth, name in enumerate(order[: branched.sum()]):
        choices = np.flatnonzero(kept[name])
        parents = _CHILDREN * width // len(choices) + 1
        if len(spent) > parents:
            unseen = min(unseen, bounds[parents])
        surprise = (menu.distance[name, choices] - centre[:parents, :1]) / spread[depth, depth]
        total = spent[:parents, None] + reduced[name, choices] + surprise**2
        parent, child = np.nonzero(total <= room)
        pick = choices[child]
        values = values.take(parent, axis=1) + rows.effect[name].take(pick, axis=1)
        bounds = total[parent, child] + rows.by_reach(depth + 1, values)

        best = np.flatnonzero(bounds <= room)
        parent, child, pick, values = parent[best], child[best], pick[best], values.take(best, axis=1)
        surprise, spent = surprise[parent, child], total[parent, child]
        expected = expected.take(parent, axis=1) + rows.residual[name].take(pick, axis=1)
        expected += rows.pull[depth] * surprise
        bounds = np.maximum(bounds[best], spent + rows.by_bending(depth + 1, expected))

        best = np.flatnonzero(bounds <= room)
        if len(best) > width:
            order_of_merit = best[np.argpartition(bounds[best], width)]
            unseen, best = min(unseen, bounds[order_of_merit[width]]), np.sort(order_of_merit[:width])
        best = best[np.argsort(bounds[best], kind="stable")]
        centre = centre[parent[best], 1:] + surprise[best, None] * spread[depth + 1 :, depth]
        picks = np.column_stack([picks[parent[best]], pick[best]])
        spent, bounds, values, expected = spent[best], bounds[best], values[:, best], expected[:, best]
    names = order[: branched.sum()]
    chosen = menu.value[names, picks][:, np.argsort(names)]
    return Leaves(chosen, ceiling - room + bounds, ceiling - room + unseen)


class _Rows:
    """What the rows add to the bound of a partial list.

    Partial lists run along the last axis. Tables by depth tell of the names from that depth on.
    """

    def __init__(self, relaxation: Relaxation, menu: Menu, order: Ints, spread: Floats) -> None:
        kept = np.isfinite(menu.reduced)
        least, most = extremes(menu.effect, kept)
        live = (least.sum(axis=0) < relaxation.lower) | (most.sum(axis=0) > relaxation.upper)
        live = np.flatnonzero(live | (relaxation.prices != 0))
        self.count, self.prices, self.binding = len(live), relaxation.prices[live, None], relaxation.binding[live, None]
        self.lower, self.upper = relaxation.lower[live, None], relaxation.upper[live, None]
        effect, slopes = menu.effect[:, :, live], relaxation.slopes[:, live]
        residual = effect - menu.distance[:, :, None] * slopes[:, None, :]
        self.effect, self.residual = (np.ascontiguousarray(each.transpose(0, 2, 1)) for each in (effect, residual))
        self.pull = (spread.T @ slopes[order])[:, :, None]
        self.covariance = _from_each_depth(self.pull * self.pull.transpose(0, 2, 1))
        self.least, self.most = (_from_each_depth(each[order][:, live, None]) for each in (least, most))
        self.fewest, self.utmost = (_from_each_depth(each[order, :, None]) for each in extremes(residual, kept))

    def by_reach(self, depth: int, values: Floats) -> Floats:
        """The price of the slack that the remaining names cannot take up. Infinite if they cannot meet a row."""
        least, most, prices = self.least[depth], self.most[depth], self.prices
        out_of_reach = ((values > self.upper - least) | (values < self.lower - most)).any(axis=0)
        slack = np.maximum(prices * (self.binding - np.where(prices > 0, most, least) - values), 0.0).sum(axis=0)
        return np.where(out_of_reach, np.inf, slack)

    def by_bending(self, depth: int, expected: Floats) -> Floats:
        """The least that the quadratic and the slack cost together, if the remaining names traded in any amount.

        The rows' linear parts g cost (g - expected)' C^-1 (g - expected), and their prices for falling short of `edge`.
        Any multipliers m give the bound sum(price x shortfall - 2 m (g - expected)) - m' C m, with each g at its best.
        They are raised one row at a time.
        """
        covariance, prices, fewest, utmost = self.covariance[depth], self.prices, self.fewest[depth], self.utmost[depth]
        variance = covariance.diagonal()
        edge = self.binding - np.where(prices > 0, utmost, fewest)
        lower, upper = self.lower - utmost, self.upper - fewest
        bendable = np.flatnonzero(variance > 1e-12 * self.covariance[0].diagonal())
        multipliers, worth = np.zeros((2, *expected.shape))
        for row in np.tile(bendable, _SWEEPS if len(bendable) > 1 else 1):
            multipliers[row] = 0.0
            free = expected[row] - covariance[row] @ multipliers
            drawn = free + prices[row] * variance[row] / 2
            linear = np.minimum(np.maximum(drawn, np.minimum(free, edge[row])), np.maximum(free, edge[row]))
            linear = np.minimum(np.maximum(linear, lower[row]), upper[row])
            multipliers[row] = (free - linear) / variance[row]
            shortfall = np.maximum(prices[row] * (edge[row] - linear), 0.0)
            worth[row] = shortfall + 2 * multipliers[row] * (expected[row] - linear)
        bound: Floats = (worth - multipliers * (covariance @ multipliers)).sum(axis=0)
        return bound


def _from_each_depth(table: Floats) -> Floats:
    """Line d is the total of lines d and after. The last is zero."""
    return np.concatenate([table[::-1].cumsum(axis=0)[::-1], np.zeros((1, *table.shape[1:]))])

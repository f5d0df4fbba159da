"""Greedy moves, alone and in pairs, that never leave the box."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints
from rebal.solve.rounding.limits import Box
from rebal.solve.rounding.repair import pairs, smallest
from rebal.solve.rounding.walk import Walk

_STEPS = 60
_PAIRED = 64
# A pair must win back this share of what rounding has cost, or the walk ends.
_WORTH_A_PAIR = 0.003


def improve(walk: Walk, box: Box, loss: float, noise: float) -> None:
    """Lowers the objective, which is `loss` above the fractional one. Of equal lists, goes to the smaller trades."""
    box, problem = walk.local(box), walk.task.problem
    prices = np.append(walk.task.prices[walk.quantities], 0.0)
    start, tie = problem.start[walk.var, None], problem.tie[walk.var, None]
    for _ in range(_STEPS):
        costs = walk.costs()
        smaller = tie * (np.abs(walk.choice - start) - np.abs(walk.x[:, None] - start))
        costs = np.where(np.abs(costs) <= noise, 4 * noise * np.sign(smaller), costs)
        kept = np.where(walk.keeps(box), costs, np.inf).ravel()
        moves, gain = np.array([kept.argmin()]), -float(kept.min())
        if gain <= max(noise, _WORTH_A_PAIR * loss):
            paired = smallest((costs + walk.priced(prices)).ravel(), _PAIRED)
            first, second, together = pairs(walk, paired, walk.costs())
            better = np.flatnonzero(together < -max(noise, gain, _WORTH_A_PAIR * loss))
            touched, table = walk.dense(paired)
            after = walk.values[touched] + table[first[better]] + table[second[better]]
            better = better[~box.take(touched).outside(after).any(axis=1)]
            if len(better):
                best = better[together[better].argmin()]
                moves, gain = paired[[first[best], second[best]]], -together[best]
            elif gain <= max(noise, 0.1 * _WORTH_A_PAIR * loss):
                return
        walk.make(moves)
        loss -= gain


def approach(walk: Walk, firm: Box, wish: Box, *, in_pairs: bool = True, steps: int = _STEPS) -> None:
    """Lessens the weighted misses of `wish` while `firm` holds. Of the moves that help, the cheapest per unit wins."""
    firm, wish = walk.local(firm), walk.local(wish)
    for _ in range(steps):
        item, costs = walk.item[:, None, :], walk.costs()
        each = wish.take(item)
        gains = (each.misses(walk.values[item]) - each.misses(walk.after())).sum(axis=2)
        least = 1e-9 * wish.misses(walk.values).sum()
        if least == 0:
            return
        moves = _cheapest(np.where(walk.keeps(firm), gains, 0.0).ravel(), costs.ravel(), least)
        if not len(moves) and in_pairs:
            slope = wish.above * (walk.values > wish.upper) - wish.below * (walk.values < wish.lower)
            helpful = np.where(np.isfinite(costs), walk.priced(slope), np.inf).ravel()
            paired = np.union1d(smallest(helpful, _PAIRED // 2), smallest(np.abs(costs).ravel(), _PAIRED))
            first, second, together = pairs(walk, paired, costs)
            touched, table = walk.dense(paired)
            before, near = walk.values[touched], wish.take(touched)
            after = before + table[first] + table[second]
            gains = (near.misses(before) - near.misses(after)).sum(axis=1)
            best = _cheapest(gains * ~firm.take(touched).outside(after).any(axis=1), together, least)
            moves = paired[np.concatenate([first[best], second[best]])]
        if not len(moves):
            return
        walk.make(moves)


def _cheapest(gains: Floats, costs: Floats, least: float) -> Ints:
    helps = np.flatnonzero((gains > least) & np.isfinite(costs))
    return helps[smallest(costs[helps] / gains[helps], 1)]

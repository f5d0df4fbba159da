"""Ranges narrower than a lot, such as cash of exactly 0, are hit by matching sums of trades from two sets of names."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints, Mask, ragged
from rebal.solve.rounding.effects import together
from rebal.solve.rounding.ledger import Point
from rebal.solve.rounding.limits import BROKEN, IDLE, SLACK, Box
from rebal.solve.rounding.repair import smallest
from rebal.solve.rounding.task import Task

_NAMES = 20
# Sums kept from each set. The last size is for a handful of names, where it covers every list.
_SIZES = (400, 5000)
_HANDFUL, _ALL = 6, 40_000
_MATCHES = 2000
# A slack target is worth only a few lots of each name.
_SLACK_LOTS = 3
_MOST_RANGES = 4


def hit_targets(task: Task, point: Point) -> tuple[Task, Point]:
    """Level by level, meets exactly what the aims only come near. What is hit is insisted on from then on."""
    limits = task.limits
    attainable = (limits.rank <= BROKEN) | ((limits.rank % 2 == 1) & (limits.rank < IDLE))
    for level in np.unique(limits.level[attainable & (limits.aim > limits.target)]):
        mine = attainable & (limits.level == level)
        missed = np.unique(limits.quantity[mine & limits.off_target(point)])
        task = task.aiming(task.limits.insisting(mine & ~np.isin(limits.quantity, missed)))
        found, stricter = point, task
        for quantity in missed if len(missed) <= _MOST_RANGES else ():
            stricter = stricter.aiming(stricter.limits.insisting(mine & (limits.quantity == quantity)))
            hit = _hit(stricter, found, int(quantity), nearby=bool(limits.rank[mine].min() >= SLACK))
            if hit is None:
                break
            found = hit
        else:
            task, point = stricter, found
    return task, point


def _hit(task: Task, point: Point, quantity: int, *, nearby: bool) -> Point | None:
    if task.meets(point):
        return point
    lattice, box = task.lattice, task.box
    var = _names(task, point, quantity)
    if len(var) < 2:
        return None
    for size in _SIZES[:1] if nearby else (*_SIZES, _ALL) if len(var) <= _HANDFUL else _SIZES:
        reach = _SLACK_LOTS if nearby else int(np.clip(size ** (1 / (len(var) // 2)), 6, 2000))
        lots, here = np.arange(1.0, reach + 1), point.x[var, None]
        value = np.hstack([here, *(lattice.step(var[:, None], here, way, lots) for way in (1, -1))])
        value[:, 1:][value[:, 1:] == value[:, :-1]] = np.inf
        possible = np.isfinite(value)
        value = np.where(possible, value, here)
        changes, effect = task.effects(point, var, value).quantities, np.zeros(value.shape)
        effect[changes.slot[changes.item == quantity]] = changes.amount[changes.item == quantity]
        # Ranked by the objective, the sums would all lean to one side of the range. It judges the matches instead.
        distance = np.where(possible, np.abs(value - here) ** 2, np.inf)
        need = box.lower[quantity] - point.values[quantity], box.upper[quantity] - point.values[quantity]
        picks = _matches(effect, distance, need, size)
        hit = _best(task, point, var, value[np.arange(len(var)), picks], box)
        if hit is not None:
            return hit
    return None


def _names(task: Task, point: Point, quantity: int) -> Ints:
    """Those that move the quantity: in a large account the traded ones only, and of them the cheapest lots."""
    var = task.adjustable(point) if len(task.lotted) > _NAMES else task.lotted
    var = var[smallest(task.lattice.lot[var], 25 * _NAMES)]
    if not len(var):
        return var
    changes = task.effects(point, var, point.x[var, None] + task.lattice.lot[var, None]).quantities
    moves_it: Mask = np.isin(
        np.arange(len(var)), changes.slot[(changes.item == quantity) & (changes.amount[:, 0] != 0)]
    )
    # A few others can make up for the rest in cash and in the other rows.
    return np.concatenate([var[moves_it][:_NAMES], var[~moves_it][:2]]) if moves_it.any() else var[:0]


def _matches(effect: Floats, reduced: Floats, need: tuple[float, float], size: int) -> Ints:
    """Lists x names: the cheapest choices whose effects add up to within `need`."""
    (left, left_cost, left_picks), (right, right_cost, right_picks) = (
        _sums(effect[half::2], reduced[half::2], size) for half in (0, 1)
    )
    order = np.argsort(right, kind="stable")
    first, last = np.searchsorted(right[order], need[0] - left), np.searchsorted(right[order], need[1] - left, "right")
    one, offset = ragged(np.clip(last - first, 0, 50))
    other = order[first[one] + offset]
    best = smallest(left_cost[one] + right_cost[other], _MATCHES)
    picks = np.empty((len(best), len(effect)), np.intp)
    picks[:, 0::2], picks[:, 1::2] = left_picks[one[best]], right_picks[other[best]]
    return picks


def _sums(effect: Floats, reduced: Floats, size: int) -> tuple[Floats, Floats, Ints]:
    """The `size` cheapest ways to choose for all these names: their effects, costs and choices."""
    sums, costs, picks = np.zeros(1), np.zeros(1), np.zeros((1, 0), np.intp)
    for effects, cost in zip(effect, reduced, strict=True):
        choices = smallest(cost, 50 * size // len(costs))
        total = (costs[:, None] + cost[choices]).ravel()
        kept = (
            np.flatnonzero(total <= np.partition(total, size)[size])[:size] if len(total) > size else range(len(total))
        )
        parent, child = np.divmod(kept, len(choices))
        sums, costs = sums[parent] + effects[choices[child]], total[kept]
        picks = np.column_stack([picks[parent], choices[child]])
    return sums, costs, picks


def _best(task: Task, point: Point, var: Ints, lists: Floats, box: Box) -> Point | None:
    if not len(lists):
        return None
    costs, quantities, values = together(task.ledger, point, var, lists)
    best = smallest(np.where(box.take(quantities).outside(values).any(axis=1), np.inf, costs), 1)
    hit = task.ledger.moved(point, var, lists[best[0]]) if len(best) else None
    return hit if hit is not None and box.holds(hit) else None

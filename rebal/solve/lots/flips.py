"""The quick way into the box, which is enough for most large accounts: round a few names the other way."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints, Mask
from rebal.solve.lots.effects import places
from rebal.solve.lots.ledger import Point
from rebal.solve.lots.limits import Box
from rebal.solve.lots.task import Task

# Rounding n names leaves each row off by about sqrt(n) lots, so the names that may flip are a multiple of that.
_POOL = 14
_MOST_QUANTITIES = 100
_PASSES = 3
_STALLS = 25
# In lots: how far inside the box the search heads, and the weight of a usual flip's cost against a squared miss.
_MARGIN, _COST = 0.5, 0.05
# Turning no trade into a trade costs as much as this many usual flips.
_NEW_TRADE = 4.0


def flip(task: Task, point: Point, box: Box) -> Point | None:
    """A list inside the box, or None. Only names that the fractional answer trades move, by a lot each pass."""
    for _ in range(_PASSES):
        if box.holds(point):
            return point
        var, other = _other_sides(task, point)
        flipped = _choose(task, point, var, other, box) if len(var) else None
        if flipped is None:
            return None
        point = task.ledger.moved(point, var[flipped], other[flipped])
    return point if box.holds(point) else None


def _other_sides(task: Task, point: Point) -> tuple[Ints, Floats]:
    """The names rounded furthest, and for each the next point beyond its fractional value."""
    lattice, var = task.lattice, task.traded(point)
    count = int(_POOL * np.sqrt(len(var)))
    if len(var) > count:
        rounding = np.abs(point.x[var] - task.ideal.x[var]) / lattice.lot[var]
        var = var[np.sort(np.argpartition(-rounding, count)[:count])]
    here = point.x[var]
    other = np.where(here < task.ideal.x[var], lattice.step(var, here, 1), lattice.step(var, here, -1))
    # A name that sits on a bound or at the edge of a hole has no other side nearby.
    near = np.abs(other - here) < 1.5 * lattice.lot[var]
    return var[near], other[near]


def _choose(task: Task, point: Point, var: Ints, other: Floats, box: Box) -> Mask | None:
    """Which names to flip, if their effects add up."""
    found = task.effects(point, var, other[:, None])
    changes, size = found.quantities, task.ledger.size
    amount = changes.amount[:, 0]
    reach = np.bincount(changes.item, np.abs(amount), size)
    rise = (reach + np.bincount(changes.item, amount, size)) / 2
    is_near = (point.values + rise > box.upper) | (point.values + rise - reach < box.lower)
    followed = np.flatnonzero(is_near)
    if len(followed) > _MOST_QUANTITIES or not reach[followed].all():
        return None
    table = changes.renamed(places(followed, size)).dense(len(var), len(followed))[:, 0].T
    # Each quantity is counted in what a usual flip does to it.
    scale = reach[followed] / np.count_nonzero(table, axis=1)
    lower, upper = ((side[followed] - point.values[followed]) / scale for side in (box.lower, box.upper))

    reduced = found.cost[:, 0] + np.bincount(changes.slot, amount * task.prices[changes.item], len(var))
    start = task.lattice.start[var]
    cost = reduced / (np.abs(reduced).mean() or 1.0) + _NEW_TRADE * (point.x[var] == start)
    return _into_range(np.ascontiguousarray(table / scale[:, None]), _COST * cost, lower[:, None], upper[:, None])


def _into_range(table: Floats, cost: Floats, lower: Floats, upper: Floats) -> Mask | None:
    """Columns whose sum is within the bounds, taken greedily by the squared miss. Changes `table` and `cost`.

    Where no column helps, the rows that are still out weigh more and are pulled further in.
    """
    flipped = np.zeros(len(cost), bool)
    total, weight = np.zeros_like(lower), np.ones(len(lower))
    widest = (upper - lower) / 2
    margin, stalls = np.minimum(_MARGIN, widest), 0
    for _ in range(len(cost) + _STALLS):
        low, high = lower + margin - total, upper - margin - total
        miss = table - np.minimum(np.maximum(table, low), high)
        miss *= miss
        merit = weight @ miss + cost
        best = merit.argmin()
        now = weight @ np.square(np.minimum(np.maximum(0.0, low), high)).ravel()
        is_stalled = merit[best] >= now
        if is_stalled or weight @ miss[:, best] < 1:
            inside = ((table >= lower - total) & (table <= upper - total)).all(axis=0)
            if inside.any():
                flipped[np.where(inside, cost, np.inf).argmin()] ^= True
                return flipped
        if is_stalled:
            if (stalls := stalls + 1) > _STALLS:
                break
            out = (total < lower) | (total > upper)
            weight *= 1 + out[:, 0]
            margin = np.minimum(margin + _MARGIN / 2 * out, widest)
            continue
        total += table[:, best, None]
        table[:, best] *= -1
        cost[best] *= -1
        flipped[best] ^= True
    return None

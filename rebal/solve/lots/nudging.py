"""The quick way into the box, which is enough for most large accounts.

Between its kinks, every lot of a name does the same to each quantity. So one small table of those slopes stands for
the whole problem, and only the outcome is checked against it.
"""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints, totals
from rebal.solve.lots.effects import places, quantity_changes
from rebal.solve.lots.ledger import Point
from rebal.solve.lots.limits import Box
from rebal.solve.lots.task import Task

_NAMES, _MOST_QUANTITIES = 250, 120
_PASSES, _STEPS = 3, 150
# Steps for which a move may not be undone.
_TABOO = 6
# In lots: how far inside the box the search heads, and how near its edge a quantity must be to be followed.
_MARGIN, _NEAR = 1.0, 50.0
# Against a squared miss: the weight of a squared distance from the fractional answer, and of one more trade.
_STRAY, _NEW_TRADE = 0.02, 0.5


def nudge(task: Task, point: Point, box: Box) -> Point | None:
    """A list inside the box, or None. No name is traded that the fractional answer leaves alone or closes."""
    for _ in range(_PASSES):
        if box.holds(point):
            return point
        var, room = _movers(task, point)
        lots = _lots_to_add(task, point, box, var, room) if len(var) else None
        if lots is None:
            return None
        var, lots = var[lots != 0], lots[lots != 0]
        point = task.ledger.moved(point, var, task.lattice.nearest(var, point.x[var] + lots * task.lattice.lot[var]))
    return point if box.holds(point) else None


def _movers(task: Task, point: Point) -> tuple[Ints, Floats]:
    """Names, and the lots that each can go up and down before a bound, a hole, no trade or no holding."""
    lattice, var = task.lattice, task.adjustable(point)
    here, ideal, start, lot = point.x[var], task.ideal.x[var], lattice.start[var], lattice.lot[var]
    edges = np.vstack([start, np.zeros(len(var)), lattice.hole_low[var].T, lattice.hole_high[var].T])
    inside = np.where(here == start, ideal, here)
    high = np.minimum(np.where(edges >= inside - lattice.same[var], edges, np.inf).min(axis=0), lattice.upper[var])
    low = np.maximum(np.where(edges <= inside + lattice.same[var], edges, -np.inf).max(axis=0), lattice.lower[var])
    room = np.floor(np.array([high - here, here - low]) / lot + 1e-6).clip(0)
    chosen = np.flatnonzero(room.any(axis=0) & ((here != 0) | (start == 0)))
    if len(chosen) > _NAMES:
        # The names rounded furthest cost least to round the other way. The cheapest lots give the finest steps.
        merit = np.abs(here - ideal)[chosen] / lot[chosen]
        merit[np.argpartition(lot[chosen], _NAMES // 10)[: _NAMES // 10]] = np.inf
        chosen = np.sort(chosen[np.argpartition(-merit, _NAMES)[:_NAMES]])
    return var[chosen], room[:, chosen]


def _lots_to_add(task: Task, point: Point, box: Box, var: Ints, room: Floats) -> Floats | None:
    here, lot, size = point.x[var], task.lattice.lot[var], task.ledger.size
    way = np.where(room[0] > 0, 1.0, -1.0)
    changes = quantity_changes(task.ledger, point, var, way * lot)
    felt = np.flatnonzero(np.abs(changes.amount[:, 0]) > 1e-3 * task.lattice.same[var[changes.slot]])
    changes = changes.take(felt[changes.item[felt] != task.ledger.quantity[var[changes.slot[felt]]]])
    # Each quantity is counted in what a usual lot does to it.
    members = np.bincount(changes.item, minlength=size)
    scale = totals(changes.item, np.abs(changes.amount[:, 0]), size) / np.maximum(members, 1)
    lower, upper, near = box.lower - point.values, box.upper - point.values, _NEAR * scale
    followed = np.flatnonzero((lower > -near) | (upper < near))
    if len(followed) > _MOST_QUANTITIES or not members[followed].all():
        return None
    scale = scale[followed, None]
    slopes = changes.renamed(places(followed, size)).dense(len(var), len(followed))[:, 0].T * way / scale
    curvature = _STRAY * (lot / lot.mean()) ** 2
    pull = 2 * curvature * (here - task.ideal.x[var]) / lot
    cost = np.array([pull, -pull]) + curvature + _NEW_TRADE * (here == task.lattice.start[var])
    bounds = lower[followed, None] / scale, upper[followed, None] / scale
    return _into_range(np.hstack([slopes, -slopes]), *bounds, cost.ravel(), curvature, room.flatten())


def _into_range(
    table: Floats, lower: Floats, upper: Floats, cost: Floats, curve: Floats, room: Floats
) -> Floats | None:
    """Lots per name whose effects add up to within the bounds. Moves are each name up a lot, then each down a lot.

    The move that leaves the least squared miss is always made. When it does not help, the rows that are out weigh more.
    """
    names, added = len(curve), np.zeros(len(cost))
    total, weight, barred_until = np.zeros_like(lower), np.ones(len(lower)), np.zeros(len(cost))
    # A narrow range is only approached, in the hope that a last move lands in it.
    inset = np.minimum(_MARGIN, (upper - lower) / 2 - 0.25)
    low, high = lower + inset, upper - inset
    now = float(np.square(np.clip(0.0, low, high)).sum())
    for step in range(_STEPS):
        beyond = float(np.maximum(lower - total, total - upper).max())
        lots = np.minimum(room, 1 + beyond // 8)
        after = table * lots + total
        miss = after - np.minimum(np.maximum(after, low), high)
        miss *= miss
        far = weight @ miss
        best = np.where((lots > 0) & (barred_until <= step), far + cost * lots, np.inf).argmin()
        lands = ((after >= lower) & (after <= upper)).all(axis=0)
        if arrived := lands.any():
            best = np.where(lands, cost * lots, np.inf).argmin()
        back, made = (best + names) % (2 * names), lots[best]
        room[best] -= made
        room[back] += made
        added[best] += made
        if arrived:
            return added[:names] - added[names:]
        if far[best] >= now:
            weight += 0.5 * ((total < np.minimum(lower, low)) | (total > np.maximum(upper, high)))[:, 0]
        total, now, barred_until[back] = after[:, best, None], weight @ miss[:, best], step + _TABOO
        cost[best] += 2 * made * curve[best % names]
        cost[back] -= 2 * made * curve[best % names]
    return None

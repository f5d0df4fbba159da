"""The quick way into the box, which is enough for most large accounts.

Between its kinks, every lot of a name does the same to each quantity. So one small table of those slopes stands for
the whole problem, and only the outcome is checked against it.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Ints, totals
from rebal.solve.rounding.effects import places, quantity_changes
from rebal.solve.rounding.ledger import Point
from rebal.solve.rounding.limits import Box
from rebal.solve.rounding.task import Task

_NAMES, _MOST_QUANTITIES, _GROUP = 250, 120, 12
_PASSES, _SPREADS, _STEPS = 3, 5, 150
# Steps for which a move may not be undone.
_TABOO = 6
# In lots: how far inside the box the search heads, a miss too large for single lots, and how near a limit is followed.
_MARGIN, _FAR, _NEAR = 1.0, 8.0, 50.0
# Against a squared miss: the weight of a squared distance from the fractional answer, and of one more trade.
_STRAY, _NEW_TRADE = 0.02, 0.5


def nudge(task: Task, point: Point, box: Box) -> Point | None:
    """A list inside the box, or None. No name is traded that the fractional answer leaves alone or closes."""
    has_groups = len(task.problem.rows) + task.ledger.is_derived[task.ledger.watched].sum() > _MOST_QUANTITIES
    for _ in range(_PASSES):
        if box.holds(point):
            return point
        (var, room), rest = _movers(task, point), box
        if has_groups and len(var):
            lots, room, rest = _mend_groups(task, point, box, var, room)
            point = _moved(task, point, var, lots)
        if not rest.holds(point):
            chosen = _shortlist(task, point, var, room)
            added = _lots_to_add(task, point, rest, var[chosen], room[:, chosen]) if len(chosen) else None
            if added is None:
                return None
            point = _moved(task, point, var[chosen], added)
    return point if box.holds(point) else None


def _moved(task: Task, point: Point, var: Ints, lots: Floats) -> Point:
    var, lots = var[lots != 0], lots[lots != 0]
    return task.ledger.moved(point, var, task.lattice.nearest(var, point.x[var] + lots * task.lattice.lot[var]))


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
    return var[chosen], room[:, chosen]


def _slopes(task: Task, point: Point, var: Ints, room: Floats) -> tuple[Ints, Ints, Floats]:
    """Places in `var`, quantities, and what one lot more does. `room` keeps a name's own bounds."""
    way = np.where(room[0] > 0, 1.0, -1.0)
    changes = quantity_changes(task.ledger, point, var, way * task.lattice.lot[var])
    slot, item, slope = changes.slot, changes.item, changes.amount[:, 0] * way[changes.slot]
    felt = (np.abs(slope) > 1e-3 * task.lattice.same[var][slot]) & (item != task.ledger.quantity[var][slot])
    return slot[felt], item[felt], slope[felt]


def _mend_groups(task: Task, point: Point, box: Box, var: Ints, room: Floats) -> tuple[Floats, Floats, Box]:
    """Limits on a few names each, such as issuer caps, are met all at once.

    Gives the lots to add, the room that then keeps those limits, and the box without them.
    """
    slot, item, slope = _slopes(task, point, var, room)
    members = np.bincount(item, minlength=task.ledger.size)
    is_group = (members > 0) & (members <= _GROUP)
    kept = is_group[item]
    slot, item, slope = slot[kept], item[kept], slope[kept]
    lot, lots, values = task.lattice.lot[var], np.zeros(len(var)), point.values
    for _ in range(_GROUP):
        way = np.sign(slope) * ((values < box.lower) * 1.0 - (values > box.upper))[item]
        able = np.flatnonzero(np.where(way > 0, lots[slot] < room[0, slot], (way < 0) & (-lots[slot] < room[1, slot])))
        if not len(able):
            break
        distance = (point.x[var] - task.ideal.x[var] + lots * lot)[slot[able]]
        able = able[np.lexsort((way[able] * distance + lot[slot[able]] / 2, item[able]))]
        best = able[np.unique(item[able], return_index=True)[1]]
        lots[slot[best]] += way[best]
        values = point.values + totals(item, slope * lots[slot], len(values))
    room = room + np.array([-lots, lots])
    # The names of a group share what is left of its range.
    spare = np.array([box.upper - values, values - box.lower])[:, item].clip(0) / (members[item] * np.abs(slope))
    for side, most in zip(room, np.floor(np.where(slope > 0, spare, spare[::-1])), strict=True):
        np.minimum.at(side, slot, most)
    rest = replace(box, lower=np.where(is_group, -np.inf, box.lower), upper=np.where(is_group, np.inf, box.upper))
    return lots, room, rest


def _shortlist(task: Task, point: Point, var: Ints, room: Floats) -> Ints:
    """The names rounded furthest cost least to round the other way. The cheapest lots give the finest steps."""
    free = np.flatnonzero(room.any(axis=0))
    if len(free) <= _NAMES:
        return free
    var, lot = var[free], task.lattice.lot[var[free]]
    merit = np.abs(point.x[var] - task.ideal.x[var]) / lot + room[:, free].all(axis=0) * 1e6
    merit[np.argpartition(lot, _NAMES // 10)[: _NAMES // 10]] = np.inf
    return free[np.sort(np.argpartition(-merit, _NAMES)[:_NAMES])]


def _lots_to_add(task: Task, point: Point, box: Box, var: Ints, room: Floats) -> Floats | None:
    here, lot, size = point.x[var], task.lattice.lot[var], task.ledger.size
    slot, item, slope = _slopes(task, point, var, room)
    # Each quantity is counted in what a usual lot does to it.
    members = np.bincount(item, minlength=size)
    scale = totals(item, np.abs(slope), size) / np.maximum(members, 1)
    lower, upper, near = box.lower - point.values, box.upper - point.values, _NEAR * scale
    followed = np.flatnonzero((lower > -near) | (upper < near))
    if len(followed) > _MOST_QUANTITIES or not members[followed].all():
        return None
    slopes = np.zeros((len(followed) + 1, len(var)))
    slopes[places(followed, size)[item], slot] = slope / scale[item]
    slopes, lower, upper = slopes[:-1], lower[followed] / scale[followed], upper[followed] / scale[followed]

    spread = _spread(slopes, lower, upper, lot, room)
    lower, upper = ((side - slopes @ spread)[:, None] for side in (lower, upper))
    curvature = _STRAY * (lot / lot.mean()) ** 2
    pull = 2 * curvature * ((here - task.ideal.x[var]) / lot + spread)
    cost = np.array([pull, -pull]) + curvature + _NEW_TRADE * (here == task.lattice.start[var])
    room = room + np.array([-spread, spread])
    added = _into_range(np.hstack([slopes, -slopes]), lower, upper, cost.ravel(), curvature, room.ravel())
    return None if added is None else spread + added


def _spread(slopes: Floats, lower: Floats, upper: Floats, lot: Floats, room: Floats) -> Floats:
    """A miss of many lots is shared out by least squares. Single moves would pile it on a few names."""
    lots, is_free = np.zeros(len(lot)), np.ones(len(lot), bool)
    for _ in range(_SPREADS):
        total = slopes @ lots
        wanted = total.clip(lower, upper) - total
        if np.abs(wanted).max(initial=0.0) <= _FAR:
            break
        held = np.minimum(total - lower, upper - total) < _FAR
        lots += np.linalg.lstsq(slopes[held] * is_free / lot, wanted[held], rcond=1e-6)[0] / lot
        is_free &= (-room[1] <= lots) & (lots <= room[0])
        lots = lots.clip(-room[1], room[0])
    return lots.round()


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
        lots = np.minimum(room, 1 + beyond // _FAR)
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
        total, now, barred_until[back] = after[:, best, None], float(weight @ miss[:, best]), step + _TABOO
        cost[best] += 2 * made * curve[best % names]
        cost[back] -= 2 * made * curve[best % names]
    return None

"""Local search: picks the names worth moving, walks on their table, and checks the outcome on the whole problem."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Ints, ragged
from rebal.solve.rounding.improve import approach, improve
from rebal.solve.rounding.ledger import Point
from rebal.solve.rounding.limits import Box
from rebal.solve.rounding.nudging import nudge
from rebal.solve.rounding.repair import repair
from rebal.solve.rounding.task import Task, cost_noise
from rebal.solve.rounding.walk import Walk

# Names in a first walk. Each walk that falls short takes three times as many.
_NAMES = 400
_MOST_NAMES = 4000
_PASSES = 8
_STRIDES = np.array([1.0, 2, 3, 5, 8, 16, 40])
# A row is sparse if it has at most this many terms. So many of its names join the walk when it is out.
_SPARSE, _PER_ROW = 100, 4


def descend(task: Task, point: Point, box: Box, *, with_untraded: bool = True) -> Point:
    """A good list inside the box, or the nearest seen. Untraded names join only if the others fail."""
    if not task.is_small and (nudged := nudge(task, point, box)) is not None:
        return nudged
    nearest, everyone = point, False
    for attempt in range(_PASSES):
        walk = _walk(task, point, box, everyone=everyone, names=_NAMES * 3 ** max(attempt - 1, 0))
        repaired = repair(walk, box)
        if not walk.local(box).outside(walk.values).any():
            improve(walk, box, _loss(task, point), cost_noise(point.cost))
        point = task.ledger.moved(point, walk.var, walk.x)
        if _distance(box, point) > 0 and not np.array_equal(repaired, walk.x):
            point = task.ledger.moved(point, walk.var, repaired)
        if _distance(box, point) == 0:
            return point
        stalled = _distance(box, point) > 0.9 * _distance(box, nearest)
        nearest = min(nearest, point, key=lambda each: _distance(box, each))
        if stalled and (everyone or not with_untraded):
            break
        everyone = everyone or stalled
    return nearest


def polish(task: Task, point: Point) -> Point:
    """Lowers the objective of a list that meets its aims, for as long as that pays."""
    for _ in range(_PASSES):
        if task.is_near_enough(point):
            break
        loss = _loss(task, point)
        walk = _walk(task, point, task.box)
        improve(walk, task.box, loss, cost_noise(point.cost))
        moved = task.ledger.moved(point, walk.var, walk.x)
        if not task.meets(moved) or moved.cost > point.cost + cost_noise(point.cost):
            break
        gain, point = point.cost - moved.cost, moved
        if gain <= 0.05 * loss:
            break
    return point


def come_nearer(task: Task, point: Point, firm: Box, wish: Box) -> Point:
    """Misses `wish` by less, from a list inside `firm` and staying there."""
    for everyone in (False, True):
        for _ in range(_PASSES):
            walk = _walk(task, point, firm & wish, everyone=everyone)
            approach(walk, firm, wish)
            moved = task.ledger.moved(point, walk.var, walk.x)
            if _distance(firm, moved) > 0 or _distance(wish, moved) >= _distance(wish, point):
                break
            point = moved
    return point


def _walk(task: Task, point: Point, box: Box, *, everyone: bool = False, names: int = _NAMES) -> Walk:
    """Few names get long strides too. With `everyone`, a name may also go back to no trade, or be closed."""
    lattice, var = task.lattice, movers(task, point, box, min(names, _MOST_NAMES), everyone=everyone)
    line, here = var[:, None], point.x[var, None]
    strides = _STRIDES[: max(1, names // max(3 * len(var), 1))]
    steps = np.stack([lattice.step(line, here, way, strides) for way in (1, -1)], axis=2)
    choice = steps.reshape(len(var), 2 * len(strides))
    if everyone or len(strides) > 1:
        choice = np.hstack([choice, lattice.nearest(line, lattice.start[line] * [1, 0])])
    return Walk(task, point, var, choice, box)


def movers(task: Task, point: Point, box: Box, count: int, *, everyone: bool) -> Ints:
    """The `count` names rounded furthest, which cost least to round the other way, and some of each row that is out."""
    var, outside = task.lotted if everyone else task.adjustable(point), box.outside(point.values)
    if len(var) <= count:
        return var
    rounding = np.abs(point.x[var] - task.ideal.x[var]) / task.lattice.lot[var]
    order = var[np.argsort(-rounding, kind="stable")]
    sums, rows = task.problem.rows.sums, len(task.problem.rows)
    chosen = [order[:count], np.intersect1d(task.ledger.watched[outside[rows:]], var, assume_unique=True)]
    sparse = outside[:rows] & (task.ledger.terms_per_row <= _SPARSE)
    if sparse.any():
        turn = np.full(task.problem.size, -1)
        turn[order] = np.arange(len(order))
        term = np.flatnonzero(sparse[sums.row])
        term = term[turn[sums.var[term]] >= 0]
        term = term[np.lexsort((turn[sums.var[term]], sums.row[term]))]
        chosen.append(sums.var[term[ragged(np.bincount(sums.row[term]))[1] < _PER_ROW]])
    return np.unique(np.concatenate(chosen))


def _loss(task: Task, point: Point) -> float:
    return abs(point.cost - task.ideal.cost)


def _distance(box: Box, point: Point) -> float:
    return float(box.misses(point.values).sum())

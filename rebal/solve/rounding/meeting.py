"""Finds a list that meets its aims, giving way rank by rank where none is found."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rebal.arrays import Mask
from rebal.solve.rounding.descent import come_nearer, descend, movers
from rebal.solve.rounding.lattice import Lattice
from rebal.solve.rounding.ledger import Point
from rebal.solve.rounding.limits import HELD, IDLE
from rebal.solve.rounding.nudging import nudge
from rebal.solve.rounding.resolve import refit, with_room
from rebal.solve.rounding.task import Task
from rebal.solve.rounding.window import search_window

# Up to this many names, the last window holds every list there is.
_FEW = 40
_FRESH_STARTS = 4


def meet_aims(task: Task, start: Point) -> tuple[Task, Point]:
    """A list no worse than `start`, and the task with its aims eased to what that list achieves."""
    if not task.is_small and not len(task.loose):
        if (point := nudge(task, start, task.box)) is not None:
            return task, point
        # Less idle cash than a lot is not worth the stronger means that follow, which may undo whole trades.
        aim, dearest = task.limits.aim, task.lattice.lot[task.lotted].max()
        task = task.aiming(replace(task.limits, aim=np.where(task.limits.rank == IDLE, aim.clip(dearest), aim)))
    limits = task.limits
    point = _locally(task, start, limits.rank <= IDLE)
    if task.meets(point):
        return task, point
    point = task.best(point, start)
    for rank in np.unique(limits.rank).tolist():
        if _falls_short(task, point, rank):
            point = _up_to(task, point, rank)
        if rank <= HELD and _falls_short(task, point, rank) and _is_bounded(task):
            # Spending cash that is not there, or breaking what holds today, is worse than missing a holding's bound.
            freed = replace(task, lattice=Lattice.unbounded(task.problem))
            task, point = freed, _up_to(freed, point, rank)
        task = task.aiming(task.limits.conceding(point, limits.rank == rank))
    return task, point


def _falls_short(task: Task, point: Point, rank: int) -> bool:
    return bool(task.limits.excess(point)[task.limits.rank <= rank].any())


def _is_bounded(task: Task) -> bool:
    free, lattice, var = Lattice.unbounded(task.problem), task.lattice, task.lotted
    return bool((lattice.lower[var] > free.lower[var]).any() or np.isfinite(lattice.upper[var]).any())


def _up_to(task: Task, point: Point, rank: int) -> Point:
    """The best list found for the limits up to this rank. `point` meets those before it."""
    limits = task.limits
    for found in _attempts(task, point, rank):
        point = task.best(point, found)
        if not _falls_short(task, point, rank):
            return point
    if rank == IDLE:
        return point
    firm, wish = limits.box(limits.rank < rank), limits.box(limits.rank == rank)
    point = task.best(point, come_nearer(task, point, firm, wish))
    if _falls_short(task, point, rank) and task.options.seconds_left > 0:
        var = movers(task, point, wish, 200, everyone=True)
        point = task.best(point, search_window(task, point, var, np.inf if len(var) <= _FEW else 4, firm, wish))
    return point


def _attempts(task: Task, point: Point, rank: int) -> Iterator[Point | None]:
    """From quick to thorough."""
    chosen = task.limits.rank <= rank
    box = task.limits.box(chosen)
    yield (near := _locally(task, point, chosen))
    if rank == IDLE:
        return
    few = len(task.lotted) <= _FEW
    if not few or task.problem.rows.root.any():
        yield from _fresh_starts(task, near, chosen)
    for names, lots, everyone in ((200, 2.0, False), (1000, np.inf if few else 8.0, True)):
        var = movers(task, near, box, names, everyone=everyone)
        if len(var) and task.options.seconds_left > 0:
            found = search_window(task, near, var, lots, box)
            yield found if found is None or box.holds(found) else _locally(task, found, chosen)
    if rank <= HELD:
        yield task.rounded(task.problem.start)


def _fresh_starts(task: Task, point: Point, chosen: Mask) -> Iterator[Point]:
    """Rounds other fractional answers, which leave ever more room at the limits that rounding broke."""
    room = np.zeros(len(chosen))
    for _ in range(_FRESH_STARTS):
        room += 1.5 * task.limits.excess(point) + 0.5 * room
        roomy = with_room(task, chosen, room) if task.options.seconds_left > 0 else None
        if roomy is None:
            return
        yield (point := _locally(roomy, roomy.nearest, chosen))


def _locally(task: Task, point: Point, chosen: Mask) -> Point:
    """Loose variables get the first chance to absorb the rounding."""
    limits, box = task.limits, task.box if chosen.all() else task.limits.box(chosen)
    if not len(task.loose):
        return descend(task, point, box)
    fitted = refit(task, descend(task, point, limits.box(chosen & ~task.absorbed[limits.quantity])), chosen)
    if fitted is not None and box.holds(fitted):
        return fitted
    point = descend(task, point, box)
    return task.best(point, refit(task, point, chosen))

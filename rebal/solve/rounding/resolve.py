"""Fractional re-solves: for the variables that take any value, and for a fresh start with room to round in."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Mask
from rebal.problem.definition import ExcludedIntervals, Problem
from rebal.problem.elastic import elastic
from rebal.solve import nonconvex
from rebal.solve.rounding.ledger import Point
from rebal.solve.rounding.limits import IDLE, Box
from rebal.solve.rounding.task import Task


def within(task: Task, box: Box) -> Problem:
    """The problem with the box for its rows and for the bounds of its derived variables. Penalties stay."""
    problem, ledger, count = task.problem, task.ledger, len(task.problem.rows)
    rows, budgets = problem.rows, ledger.budget_rows
    floor, ceiling = box.lower[:count].copy(), box.upper[:count].copy()
    floor[budgets], ceiling[budgets] = rows.lower[budgets], rows.upper[budgets]
    low, high = np.where(ledger.priced, rows.lower, floor), np.where(ledger.priced, rows.upper, ceiling)
    rows = replace(rows, lower=low, upper=high, floor=floor, ceiling=ceiling)
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[ledger.watched], upper[ledger.watched] = box.lower[count:], box.upper[count:]
    lower[task.lotted], upper[task.lotted] = task.lattice.lower[task.lotted], task.lattice.upper[task.lotted]
    return elastic(replace(problem, lower=lower, upper=upper, rows=rows), ledger.priced).problem


def padded(x: Floats, problem: Problem) -> Floats:
    """A guess for a problem that has gained variables for its penalties."""
    return np.append(x, np.zeros(problem.size - len(x)))


def refit(task: Task, point: Point, chosen: Mask) -> Point | None:
    """The best values of the loose variables beside these lots, if any meet the chosen limits that they enter."""
    for box in _preferences(task, chosen & task.absorbed[task.limits.quantity]):
        problem = within(task, box)
        lower, upper, holes = problem.lower.copy(), problem.upper.copy(), problem.holes
        lower[task.lotted] = upper[task.lotted] = point.x[task.lotted]
        free = lower[holes.var] < upper[holes.var]
        problem = replace(
            problem,
            lower=lower,
            upper=upper,
            holes=ExcludedIntervals(holes.var[free], holes.low[free], holes.high[free]),
        )
        x = nonconvex.minimize(problem, task.options, guess=padded(point.x, problem)).x
        if x is not None:
            return task.ledger.moved(point, task.loose, x[task.loose])
    return None


def _preferences(task: Task, chosen: Mask) -> Iterator[Box]:
    """Loose variables can often meet what whole lots alone cannot: every target, or at least no idle cash."""
    limits = task.limits
    achieved = limits.way * task.ideal.values[limits.quantity]
    closest = np.where(limits.off_target(task.ideal), np.minimum(achieved, limits.aim), limits.target)
    tried = None
    for aim in (closest, np.where(limits.rank == IDLE, closest, limits.aim), limits.aim):
        if tried is None or not np.array_equal(aim[chosen], tried[chosen]):
            tried = aim
            yield replace(limits, aim=aim).box(chosen, tolerant=False)


def with_room(task: Task, chosen: Mask, room: Floats) -> Task | None:
    """The task again, from the fractional answer that keeps `room` inside each chosen limit."""
    limits = task.limits
    box = limits.box(chosen, tolerant=False)
    room = np.minimum(room, (box.upper - box.lower)[limits.quantity] / 2)
    problem = within(task, replace(limits, aim=limits.aim - room).box(chosen, tolerant=False))
    solution = nonconvex.minimize(problem, replace(task.options, progress=None), guess=padded(task.ideal.x, problem))
    return None if solution.x is None else task.around(solution)

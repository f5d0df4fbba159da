"""From the fractional answer to one in whole lots."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.problem.model import FEASIBILITY, Problem
from rebal.problem.solution import Options, Solution
from rebal.solve.lots.descent import polish
from rebal.solve.lots.exact import best_list
from rebal.solve.lots.hitting import hit_targets
from rebal.solve.lots.ledger import Point
from rebal.solve.lots.leftover import spend_leftover
from rebal.solve.lots.limits import BROKEN, IDLE
from rebal.solve.lots.meeting import meet_aims
from rebal.solve.lots.resolve import refit
from rebal.solve.lots.task import Task
from rebal.solve.lots.verdict import settled, verdict


def round_to_lots(problem: Problem, fractional: Solution, options: Options) -> Solution:
    """The best whole-lot list found near `fractional`, the optimum with `lot` ignored.

    What gives way last comes first: cash is never overdrawn, then hard limits, soft rows by level, little idle cash,
    and the objective. A list that breaks a hard limit is the nearest found, with status `feasible` and no bound.
    """
    if problem.lot is None or fractional.x is None:
        return fractional
    task = Task.of(problem, fractional, options)
    if not len(task.lotted):
        return fractional
    if _is_whole_already(task):
        return replace(fractional, x=settled(task, task.nearest), objective=task.nearest.cost)
    task, point = meet_aims(task)
    point = _finished(task, point)
    task, hit = hit_targets(task, point)
    task, hit = _or_no_trade(task, hit)
    if hit is not point:
        point = _finished(task, hit)
    point, bound = best_list(task, point)
    return verdict(task, spend_leftover(task, point), fractional, bound)


def _is_whole_already(task: Task) -> bool:
    limits, nearest = task.limits, task.nearest
    moved = np.abs(nearest.x - task.ideal.x).max()
    return bool(moved <= FEASIBILITY / 10 and not (limits.off_target(nearest) & ~limits.off_target(task.ideal)).any())


def _finished(task: Task, point: Point) -> Point:
    polished = polish(task, point)
    if len(task.loose) and not np.array_equal(polished.x, point.x):
        polished = task.best(polished, refit(task, polished, task.limits.rank <= IDLE))
    return spend_leftover(task, polished)


def _or_no_trade(task: Task, point: Point) -> tuple[Task, Point]:
    """Today's portfolio may meet a narrow hard range that no list of trades was found to meet."""
    hard = task.limits.rank <= BROKEN
    if not task.limits.off_target(point)[hard].any():
        return task, point
    today = task.rounded(task.problem.start)
    if task.limits.off_target(today)[hard].any():
        return task, point
    return task.aiming(task.limits.insisting(hard).conceding(today, ~hard)), today

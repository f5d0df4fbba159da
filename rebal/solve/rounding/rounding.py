"""From the fractional answer to one in whole lots."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rebal.problem.definition import FEASIBILITY, Problem
from rebal.problem.solution import Options, Solution
from rebal.solve.rounding.descent import polish
from rebal.solve.rounding.exact import best_list, by_branching
from rebal.solve.rounding.hitting import hit_targets
from rebal.solve.rounding.ledger import Point
from rebal.solve.rounding.leftover import spend_leftover
from rebal.solve.rounding.limits import BROKEN, EXACT, IDLE
from rebal.solve.rounding.meeting import meet_aims
from rebal.solve.rounding.resolve import refit
from rebal.solve.rounding.sides import short_of_steps
from rebal.solve.rounding.task import Task
from rebal.solve.rounding.verdict import settled, verdict
from rebal.solve.rounding.window import search_window

# Holdings within so many lots of the fractional answer are traded only to close this share of the distance to it.
_SAME_ROUNDING, _WORTH_TRADING = 4.0, 0.25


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
    eased, point = _search(task, _first_list(task, fractional))
    if eased.limits.breached(point):
        eased, point = _rescued(task, point) or (eased, point)
    best, bound = best_list(eased, point)
    if best is not point:
        best = spend_leftover(eased, best)
    return verdict(eased, _or_no_trade(task, best), fractional, bound)


def _first_list(task: Task, fractional: Solution) -> Point:
    """The nearest, unless it could pass a step: one share too many makes a whole issuer count towards 5/10/40."""
    problem = short_of_steps(task.problem, task.ideal.x)
    if problem is task.problem:
        return task.nearest
    careful = Task.of(problem, fractional, task.options)
    return task.ledger.at(meet_aims(careful, careful.nearest)[1].x)


def _search(task: Task, start: Point) -> tuple[Task, Point]:
    task, point = meet_aims(task, start)
    point = _finished(task, point)
    task, hit = hit_targets(task, point)
    return task, point if hit is point else _finished(task, hit)


def _is_whole_already(task: Task) -> bool:
    limits, nearest = task.limits, task.nearest
    if np.abs(nearest.x - task.ideal.x).max() > FEASIBILITY / 10:
        return False
    missed_anyway = limits.way * task.ideal.values[limits.quantity] > limits.target + FEASIBILITY
    return not (limits.off_target(nearest) & ~(missed_anyway & (limits.rank > BROKEN))).any()


def _finished(task: Task, point: Point) -> Point:
    polished = polish(task, point)
    if len(task.loose):
        limits = task.limits
        # Lots may have used up the tolerance that is meant for the solver's answer.
        is_over = (limits.way * polished.values[limits.quantity] > limits.aim + EXACT)[limits.rank < IDLE].any()
        if is_over or not np.array_equal(polished.x, point.x):
            fitted = refit(task, polished, limits.rank <= IDLE)
            polished = task.best(polished, fitted) if fitted is None or not (is_over and task.meets(fitted)) else fitted
    return spend_leftover(task, polished)


def _rescued(task: Task, point: Point) -> tuple[Task, Point] | None:
    """Starts again from any list that meets the hard limits, when none was found near the fractional answer."""
    bare = task.aiming(task.limits.only_hard(most_idle=task.lattice.lot[task.lotted].sum()))
    for found in _last_tries(bare, point):
        if found is not None and bare.meets(found) and not bare.limits.breached(found):
            hard = task.limits.rank <= BROKEN
            return _search(task.aiming(task.limits.insisting(hard).conceding(found, hard)), found)
    return None


def _last_tries(task: Task, point: Point) -> Iterator[Point | None]:
    limits, hard = task.limits, task.limits.rank <= BROKEN
    strict, was_eased = task.aiming(limits.insisting(hard)), (limits.aim > limits.target)[hard].any()
    if was_eased:
        yield hit_targets(task, point)[1]
    if task.is_small and task.options.seconds_left > 0:
        if was_eased:
            yield search_window(strict, point, task.lotted, np.inf, strict.box)
        if task.problem.rows.root.any() or task.problem.derived:
            yield by_branching(strict, point)[0]
    yield task.rounded(task.problem.start)


def _or_no_trade(task: Task, point: Point) -> Point:
    """Today's portfolio, if it is itself a rounding of the fractional answer and about as good as this one."""
    start, lot = task.problem.start, task.lattice.lot
    distance = np.abs(task.ideal.x - start)
    if task.is_small or (distance[task.lotted] > _SAME_ROUNDING * lot[task.lotted]).any():
        return point
    if (distance[task.loose] > _SAME_ROUNDING * lot.max()).any():
        return point
    today = task.rounded(start)
    is_as_good = task.is_near_enough(today) or today.cost - point.cost <= _WORTH_TRADING * (
        today.cost - task.ideal.cost
    )
    return today if is_as_good and task.meets(today) and not task.limits.breached(today) else point

"""The best list of a small account, with proof, and a better one where only a few names trade."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Ints, Mask
from rebal.solve import nonconvex
from rebal.solve.rounding.effects import together
from rebal.solve.rounding.enumeration import Leaves, enumerate_lists
from rebal.solve.rounding.ledger import Point
from rebal.solve.rounding.leftover import capping_leftover, charging_leftover, one_lot_more, spend_leftover
from rebal.solve.rounding.limits import IDLE, Box
from rebal.solve.rounding.relaxation import Relaxation
from rebal.solve.rounding.resolve import padded, refit, within
from rebal.solve.rounding.shortlist import allowance, shortlist
from rebal.solve.rounding.task import Task, cost_noise

_FEW_TRADES = 40
_MOST_LOOSE = 60
# Widths of the beam, each with the share of the gap that the one before must have closed for it to be worth a try.
_BEAMS = ((100, 0.0), (1500, 0.05), (15_000, 0.4))
_REFITS = 10
_NODES = 200
_CHUNK = 256


def best_list(task: Task, point: Point) -> tuple[Point, float | None]:
    """A list no worse than `point`, which meets its aims, and a bound on all that do if one was proven."""
    if not task.is_small:
        var = task.adjustable(point)
        if 0 < len(var) <= _FEW_TRADES and not len(task.loose) and not task.is_near_enough(point):
            point, _ = _by_enumeration(capping_leftover(task, point), point, var, _BEAMS[:1])
        return point, None
    task, point = _with_leftover(task, point)
    bound = None
    if len(task.loose) <= _MOST_LOOSE:
        point, bound = _by_enumeration(task, point, np.concatenate([task.lotted, task.loose]), _BEAMS)
    is_open = bound is None or (len(task.loose) and bound < point.cost)
    return by_branching(task, point) if is_open and task.options.seconds_left > 0 else (point, bound)


def _with_leftover(task: Task, point: Point) -> tuple[Task, Point]:
    """Where limits may block every cheap lot, a list that leaves more idle can be better on its own merits."""
    capped = capping_leftover(task, point)
    if (task.limits.rank == IDLE).any() and not len(task.loose):
        charged = charging_leftover(task)
        found, _ = _by_enumeration(charged, charged.ledger.at(point.x), task.lotted, _BEAMS[:1])
        found = task.ledger.at(found.x)
        if found.cost < point.cost:
            return capped.aiming(capped.limits.conceding(found, task.limits.rank == IDLE)), found
    return capped, point


def _by_enumeration(
    task: Task, point: Point, var: Ints, beams: tuple[tuple[int, float], ...]
) -> tuple[Point, float | None]:
    relaxation = Relaxation.of(task, var, task.ledger.moved(point, var, task.ideal.x[var]), task.box)
    if relaxation is None:
        return point, None
    branched, bound, closed = np.isin(var, task.lotted), -np.inf, 1.0
    for width, promise in beams:
        is_near = point.cost - bound <= task.options.gap * abs(point.cost)
        if closed < promise * (1.0 if is_near else 0.2):
            break
        ceiling = point.cost + cost_noise(point.cost)
        choices = shortlist(task, relaxation, ceiling)
        leaves = enumerate_lists(relaxation, choices.menu, branched, ceiling, width)
        point, unjudged = (_judge_all if branched.all() else _judge_by_refits)(task, point, var[branched], leaves)
        if choices.is_complete:
            bound = max(bound, min(leaves.unseen, unjudged))
        beaten = point.cost - 1e-9 * abs(point.cost - relaxation.floor) - cost_noise(point.cost)
        if bound >= beaten:
            return point, point.cost
        if leaves.unseen >= min(beaten, unjudged) or task.options.seconds_left <= 0:
            break
        least = ceiling - allowance(relaxation, choices.menu, ceiling)
        closed = (leaves.unseen - least) / max(point.cost - least, cost_noise(point.cost))
    return point, bound


def _judge_all(task: Task, point: Point, var: Ints, leaves: Leaves) -> tuple[Point, float]:
    """The best of `point` and the leaves, and the least bound of those that were not looked at."""
    start, tie = task.problem.start[var], task.problem.tie[var]
    for first in range(0, len(leaves.bounds), _CHUNK):
        noise = cost_noise(point.cost)
        if leaves.bounds[first] > point.cost + noise:
            break
        lists = leaves.values[first : first + _CHUNK]
        costs, meets = _evaluated(task, point, var, lists, task.box)
        good = np.flatnonzero(meets & (costs <= point.cost + noise))
        good = good[~_leaves_a_lot_to_buy(task, point, var, lists[good])]
        if len(good):
            good = good[costs[good] <= costs[good].min() + noise]
            best = lists[good[np.argmin((lists[good] - start) ** 2 @ tie)]]
            point = task.best(point, task.ledger.moved(point, var, best))
    return point, np.inf


def _judge_by_refits(task: Task, point: Point, var: Ints, leaves: Leaves) -> tuple[Point, float]:
    exactly = replace(task, options=replace(task.options, gap=0.0, progress=None))
    for count, (values, bound) in enumerate(zip(leaves.values, leaves.bounds, strict=True)):
        if bound >= point.cost or count == _REFITS:
            return point, float(bound)
        if not np.array_equal(values, point.x[var]):
            fitted = refit(exactly, task.ledger.moved(point, var, values), task.limits.rank <= IDLE)
            point = task.best(point, fitted and spend_leftover(task, fitted))
    return point, np.inf


def _evaluated(task: Task, point: Point, var: Ints, lists: Floats, box: Box) -> tuple[Floats, Mask]:
    costs, quantities, values = together(task.ledger, point, var, lists)
    return costs, ~np.asarray(box.take(quantities).outside(values).any(axis=1))


def _leaves_a_lot_to_buy(task: Task, point: Point, var: Ints, lists: Floats) -> Mask:
    limits = task.limits
    idle = limits.rank == IDLE
    if not idle.any() or not len(lists):
        return np.zeros(len(lists), bool)
    spending = task.ledger.cash.sums
    is_idle = np.isin(task.ledger.quantity[task.ledger.cash.outputs], limits.quantity[idle])
    paid_for = np.isin(var, spending.var[is_idle[spending.row] & (spending.kind == 0)])
    more = one_lot_more(task, var, lists)
    which, name = np.nonzero(np.isfinite(more) & paid_for)
    bought = lists[which]
    bought[np.arange(len(which)), name] = more[which, name]
    possible = _evaluated(task, point, var, bought, limits.box(~idle))[1]
    return np.bincount(which[possible], minlength=len(lists)) > 0


def by_branching(task: Task, point: Point) -> tuple[Point, float | None]:
    """The general search, for what does not add up name by name."""
    problem = within(task, task.limits.box(task.limits.rank <= IDLE, tolerant=False))
    options = replace(task.options, gap=0.0, progress=None)
    solution = nonconvex.minimize_in_lots(problem, options, guess=padded(point.x, problem), node_limit=_NODES)
    if solution.x is not None:
        point = task.best(point, spend_leftover(task, task.rounded(solution.x[: task.problem.size])))
    return point, solution.bound

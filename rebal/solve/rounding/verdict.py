"""Turns a list into a solution: its status, and a bound that holds for whole lots."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, totals
from rebal.problem.definition import Problem, Projection
from rebal.problem.solution import Solution, within_gap
from rebal.problem.sums import Kind
from rebal.solve import convex, nonconvex
from rebal.solve.rounding.ledger import Point
from rebal.solve.rounding.limits import CASH, IDLE, TOLERANCE
from rebal.solve.rounding.resolve import padded, within
from rebal.solve.rounding.task import NEGLIGIBLE, Task


def verdict(task: Task, point: Point, fractional: Solution, proven: float | None) -> Solution:
    """`proven` is a bound from a search through the lists, if there was one."""
    limits = task.limits
    answer = replace(fractional, status="feasible", x=settled(task, point), objective=point.cost, bound=None)
    if limits.breached(point) or _in_a_hole(task.problem, point):
        return answer
    if proven is not None and proven >= point.cost - NEGLIGIBLE:
        return replace(answer, status="optimal", bound=point.cost)
    bounds = [each for each in (proven, _bound(task, point, fractional)) if each is not None and np.isfinite(each)]
    if not bounds:
        return answer
    near = within_gap(point.cost, max(bounds), task.options.gap)
    return replace(answer, status=fractional.status if near else "feasible", bound=min(max(bounds), point.cost))


def settled(task: Task, point: Point) -> Floats:
    """The list, with cash that is at a bound but for the error of arithmetic put exactly there."""
    x, cash, limits = point.x.copy(), task.ledger.cash.outputs, task.limits
    lower, upper = task.problem.lower[cash], task.problem.upper[cash]
    same = task.lattice.same.min()
    overdrawn = np.isin(task.ledger.quantity[cash], limits.quantity[(limits.rank == CASH) & limits.off_target(point)])
    x[cash] = np.where(np.abs(x[cash] - upper) <= same, upper, x[cash])
    x[cash] = np.where((x[cash] <= lower + same) & ~overdrawn, lower, x[cash])
    return x


def _in_a_hole(problem: Problem, point: Point) -> bool:
    holes = problem.holes
    x = point.x[holes.var]
    return bool(((x > holes.low + TOLERANCE) & (x < holes.high - TOLERANCE)).any())


def _bound(task: Task, point: Point, fractional: Solution) -> float | None:
    """Holds for all lists that meet the aims, some of which are wider than the fractional answer's limits."""
    if fractional.bound is None:
        return None
    limits = task.limits.conceding(point, task.limits.rank <= IDLE)
    eased = limits.aim - np.maximum(limits.target, limits.way * task.ideal.values[limits.quantity])
    box = limits.box(limits.rank <= IDLE, tolerant=False)
    is_priced = fractional.row_duals is not None and fractional.bound_duals is not None
    if is_priced and (_is_plainly_convex(task) or convex.is_convex(within(task, box))):
        values, prices = task.ideal.values, task.prices
        worth = np.where(prices > 0, box.upper, box.lower) - values
        gained = prices * np.where(np.isfinite(worth), worth, 0.0)
        return min(fractional.bound, task.ideal.cost) - float(gained.sum()) + _forced_loss(task)
    if not (eased > TOLERANCE)[limits.rank < IDLE].any():
        return fractional.bound
    relaxed = within(task, box)
    at_once = replace(task.options, gap=np.inf, ties=False, progress=None)
    return nonconvex.minimize(relaxed, at_once, guess=padded(point.x, relaxed)).bound


def _is_plainly_convex(task: Task) -> bool:
    """Term by term, which is much quicker than the solver's own test."""
    problem, rows = task.problem, task.problem.rows
    if len(problem.holes.var) or not all(isinstance(block, Projection) for block in problem.derived):
        return False
    bent = rows.sums.keep_terms(np.flatnonzero(rows.sums.kind != Kind.LINEAR))
    return not np.isfinite(rows.lower[bent.row]).any() and not any(
        ((sums.kind >= Kind.ABOVE) | (sums.power < 1) | ((sums.coef < 0) & (sums.kind != Kind.LINEAR))).any()
        for sums in (bent, problem.objective)
    )


def _forced_loss(task: Task) -> float:
    """Around a convex optimum the objective rises at least by its squares, and each name must go to a whole lot."""
    sums, var, ideal = task.problem.objective, task.lotted, task.ideal.x
    curvature = totals(sums.var, sums.coef * (sums.kind == Kind.SQUARE), len(ideal))
    return float(curvature[var] @ (task.nearest.x[var] - ideal[var]) ** 2)

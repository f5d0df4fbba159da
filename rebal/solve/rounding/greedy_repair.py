"""The quick way back into the rows, which is all that a large account needs.

The nearest rounding misses each binding row by a few lots. A table of what a move of each security does to each row
stands for the problem, and the move that leaves the least squared miss is made until one lands inside every range.
"""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints, totals
from rebal.problem.evaluator import Candidate, places
from rebal.solve.rounding.move_effects import Deltas, MoveEffects
from rebal.solve.rounding.rounding_problem import RoundingProblem

_PASSES, _STEPS, _NAMES = 8, 80, 200
# With more rows than the first figure, those on as few securities as the second are mended apart, all at once.
_MANY_ROWS, _GROUP = 100, 12
# In usual lots: how far inside a range the search heads, and the room beyond which a row is not followed.
_INSET, _NEAR = 1.0, 40.0
_STRAY = 0.02  # what a squared distance from the fractional answer weighs against a squared miss


def greedy_repair(task: RoundingProblem, point: Candidate) -> Candidate:
    """No security is traded that the fractional answer leaves alone or closes. The result may still miss its goals."""
    grid, has_groups, stride = task.grid, task.goals.size > _MANY_ROWS, 1.0
    box = task.heuristic_box()
    for attempt in range(_PASSES if len(task.traded) else 0):
        lower, upper = (side - point.values for side in box)
        if (lower <= 0).all() and (upper >= 0).all():
            break
        var = task.traded if has_groups else task.by_rounding(point, task.traded)[: _NAMES * (attempt + 1)]
        here = point.x[var, None]
        value = np.hstack([grid.step(var[:, None], here, way, stride) for way in (1, -1)])
        cost = ((value - task.relaxed.x[var, None]) ** 2 - (here - task.relaxed.x[var, None]) ** 2).ravel()
        value = np.where(np.isfinite(value), value, here)
        changes = MoveEffects(task.evaluator, point, var, value).quantities.merged()
        moves, missed = np.empty(0, np.intp), np.maximum(lower, -upper)
        if has_groups:
            is_group = np.bincount(changes.item, minlength=len(lower)) <= _GROUP
            moves, cost = _mend_groups(changes.take(np.flatnonzero(is_group[changes.item])), lower, upper, cost)
            lower, upper = np.where(is_group, -np.inf, lower), np.where(is_group, np.inf, upper)
        if not len(moves):
            members = np.bincount(changes.item, minlength=len(lower)).clip(1)
            unit = totals(changes.item, np.abs(changes.amount).max(axis=1), len(lower)) / members
            rows = np.flatnonzero((np.maximum(lower, -upper) > -_NEAR * unit) & (unit > grid.same.min()))
            if not len(rows):
                break
            table = changes.renumbered(places(rows, len(lower))).dense(len(var), len(rows)).reshape(-1, len(rows))
            cost *= _STRAY / (stride * grid.lot[var].mean()) ** 2
            moves = _into_range(table / unit[rows], lower[rows] / unit[rows], upper[rows] / unit[rows], cost)
            # A miss that the moves could not close takes longer strides, and then single lots again.
            is_far = (missed[rows] / unit[rows]).max() > 1.5 * len(moves) + _INSET or len(moves) == _STEPS
            stride = 4 * stride if is_far and attempt < _PASSES // 2 else 1.0
        point = task.evaluator.moved(point, var[moves // 2], value.ravel()[moves])
    return point


def _mend_groups(changes: Deltas, lower: Floats, upper: Floats, cost: Floats) -> tuple[Ints, Floats]:
    """For each row that is out, the cheapest move towards its range. Moves that would break a row become endless."""
    move, item, amount = np.add.outer(2 * changes.name, [0, 1]).ravel(), changes.item.repeat(2), changes.amount.ravel()
    before, after = (np.maximum(lower[item] - shift, shift - upper[item]).clip(0) for shift in (0.0, amount))
    cost = cost.copy()
    cost[move[after > before]] = np.inf
    helps = np.flatnonzero((after < before) & np.isfinite(cost[move]))
    helps = helps[np.lexsort((cost[move[helps]], after[helps] > 0, item[helps]))]
    return move[helps[np.unique(item[helps], return_index=True)[1]]], cost


def _into_range(table: Floats, lower: Floats, upper: Floats, cost: Floats) -> Ints:
    """Moves whose lines of `table` add up to within the bounds, or towards them. Each security moves once at most.

    A move is made even if it does not help: a narrow range is hit only by the last of several tries.
    """
    inset = np.minimum(_INSET, (upper - lower) / 2)
    low, high, lower, upper = (side[:, None] for side in (lower + inset, upper - inset, lower, upper))
    after, moves, least, best = np.ascontiguousarray(table.T), list[int](), np.inf, 0
    for _ in range(_STEPS):
        lands = ((after >= lower) & (after <= upper)).all(axis=0)
        if np.isfinite(cost[lands]).any():
            return np.array([*moves, np.where(lands, cost, np.inf).argmin()])
        miss = after - np.minimum(np.maximum(after, low), high)
        miss = np.einsum("ij,ij->j", miss, miss)
        move = int((miss + cost).argmin())
        if cost[move] == np.inf:
            break
        moves.append(move)
        least, best = min((least, best), (miss[move], len(moves)))
        cost[move] = cost[move ^ 1] = np.inf
        after += table[move, :, None]
    return np.array(moves[:best], np.intp)

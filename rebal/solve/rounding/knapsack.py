"""The rounding as a multiple-choice knapsack with a quadratic cost: each security picks one of a few holdings."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.problem.evaluator import Candidate, places
from rebal.solve.rounding.move_effects import MoveEffects
from rebal.solve.rounding.rounding_problem import RoundingProblem

STRIDES, _REACH = 6, 13.0  # a usual security's options are 1, 2, 3, 4, 7 and 13 lots either way
_STEPS_IN_A_FUND = 8  # a fund that trades in any amount is given this many steps to a usual lot
_MOST_ROWS = 150


@dataclass(frozen=True)
class Knapsack:
    """With y the sum of the chosen effects: least sum of costs + |y[rows:]|^2, for `lower` <= y[:rows] <= `upper`.

    It is exact where rows and squares add up security by security. Elsewhere, as with tax netting or a cap on risk, it
    is exact for one trade at a time, and a list that it suggests has to be checked.
    """

    order: Ints  # in which to decide the securities
    var: Ints  # each security's variable, and after those each partner's
    name: Ints  # per variable, its security
    value: Floats  # variables x options
    cost: Floats  # names x options, infinite where there is no such option
    effect: Floats  # names x options x (rows + squares)
    quantities: Ints  # per row
    unit: Floats  # per row, what a usual lot does to its quantity: the unit of its effects and bounds
    lower: Floats
    upper: Floats

    @staticmethod
    def around(task: RoundingProblem, point: Candidate, var: Ints, partner: Ints) -> Knapsack:
        """`partner` is, for each variable, the same security in another account of the household, or -1."""
        value, other, possible = _options(task, point, var, partner)
        name = np.append(np.arange(len(var)), np.flatnonzero(partner >= 0))
        moved, value = np.append(var, partner[partner >= 0]), np.vstack([value, other[partner >= 0]])
        effects = MoveEffects(task.evaluator, point, moved, value, name)

        lower, upper = (side - point.values for side in task.heuristic_box())
        bounded = np.where(np.isfinite(lower) | np.isfinite(upper), np.arange(len(lower)), -1)
        changes, size = effects.quantities.renumbered(bounded).merged(), len(lower)
        # A row on a single security only rules out options.
        is_own = np.bincount(changes.item, minlength=size) == 1
        own = changes.take(np.flatnonzero(is_own[changes.item]))
        miss = np.maximum(lower[own.item, None] - own.amount, own.amount - upper[own.item, None]).clip(0)
        np.logical_and.at(possible, own.name, miss <= miss[:, :1] * (miss.min(axis=1, keepdims=True) > 0))
        possible[:, 0] |= ~possible.any(axis=1)
        least, most = (totals(changes.item, end(changes.amount, axis=1), size) for end in (np.min, np.max))
        step = np.abs(changes.amount[:, [1, 1 + STRIDES]]).max(axis=1)
        step = np.where(step > 0, step, np.abs(changes.amount).max(axis=1))
        unit = totals(changes.item, step, size) / np.maximum(totals(changes.item, step > 0, size), 1)
        rows = np.flatnonzero(((lower > least) | (upper < most)) & (unit > task.grid.same[var].min()) & ~is_own)
        if len(rows) > _MOST_ROWS:
            rows = rows[np.argsort(np.minimum(-lower, upper)[rows] / unit[rows], kind="stable")[:_MOST_ROWS]]
        effect = changes.renumbered(places(rows, size)).dense(len(var), len(rows)) / unit[rows]
        cost, coupled = effects.costs()
        is_shared = coupled.any(axis=1).sum(axis=0) > 1
        cost = np.where(possible, cost + (coupled[:, :, ~is_shared] ** 2).sum(axis=2), np.inf)
        # Securities are decided row by row, so that each row has the whole beam; and within a row, the dearest first.
        enters = effect.any(axis=1)
        group = np.where(enters, enters.sum(axis=0) + np.arange(len(rows)) / _MOST_ROWS, np.inf).min(1, initial=np.inf)
        order = np.lexsort((-(task.pooled[1] * task.grid.lot)[var].astype(np.float32), group))
        effect = np.concatenate([effect, coupled[:, :, is_shared]], axis=2)
        # A range ends where the options do. One that is out of their reach becomes the nearest that they can come.
        lower, upper = (side[rows].clip(least[rows], most[rows]) / unit[rows] for side in (lower, upper))
        return Knapsack(order, moved, name, value, cost, effect, rows, unit[rows], lower, upper)

    @property
    def rows(self) -> int:
        return len(self.quantities)


def _options(task: RoundingProblem, point: Candidate, var: Ints, partner: Ints) -> tuple[Floats, Floats, Mask]:
    """Names x options: the variable's values, its partner's, and which options exist. The first is to stay as it is.

    A security may move by some strides either way, have no trade, or be closed. Or its partner does one of those, and
    it makes up for that as nearly as its lots allow.
    """
    lot, line, here, there = task.grid.lot.copy(), var[:, None], point.x[var, None], point.x[partner, None]
    lot[task.funds] = task.grid.usual_lot / _STEPS_IN_A_FUND
    grid = replace(task.grid, lot=lot)

    def moves(line: Ints, strides: Floats) -> list[Floats]:
        steps = [grid.step(line, point.x[line], way, strides) for way in (1, -1)]
        return [*steps, grid.nearest(line, grid.start[line] * [1, 0])]

    # A cheap security reaches further, to make up for a dear one.
    reach = _REACH * np.maximum(1, lot[var].mean() / lot[line] / 3)
    strides = np.maximum(np.arange(1.0, STRIDES + 1), np.round(reach ** np.linspace(0, 1, STRIDES) ** 1.3))
    value = np.hstack([here, *moves(line, strides)])
    other = np.broadcast_to(there, value.shape)
    if (has := partner[:, None] >= 0).any():
        beside, share = np.where(has, partner[:, None], line), task.pooled[1]
        theirs = np.where(has, np.hstack(moves(beside, np.ones(1))), np.inf)
        theirs = np.where(np.isfinite(theirs), theirs, there)
        even = here - (theirs - there) * share[beside] / share[line]
        value = np.hstack([value, *(grid.seek(line, even, way) for way in (1, -1))])
        other = np.hstack([other, theirs, theirs])
    repeated = np.triu((value[:, :, None] == value[:, None]) & (other[:, :, None] == other[:, None]), 1).any(axis=1)
    possible = np.isfinite(value) & ~repeated
    return np.where(possible, value, here), np.where(possible, other, there), possible

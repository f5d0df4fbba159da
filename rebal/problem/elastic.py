"""Soft rows made hard, by giving each a variable for its miss."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Ints, Mask
from rebal.problem.definition import Level, Problem
from rebal.problem.sums import Kind, Sums


@dataclass(frozen=True)
class Elastic:
    """`problem` has only hard rows, in the same order, and its objective includes the penalties."""

    problem: Problem
    miss: Ints  # the new variables, which come last
    row: Ints  # each one's row
    sign: Floats  # 1 above the target, -1 below it
    level: Ints
    weight: Floats

    def total_miss(self, level: int) -> Sums:
        chosen = self.level == level
        return Sums.of(Kind.LINEAR, self.miss[chosen], self.weight[chosen])


def elastic(problem: Problem, loose: Mask) -> Elastic:
    """The `loose` rows may miss their targets as far as floor and ceiling. All others must meet theirs."""
    rows = problem.rows
    under = np.flatnonzero(loose & (rows.floor < rows.lower))
    over = np.flatnonzero(loose & (rows.ceiling > rows.upper))
    row = np.concatenate([under, over])
    sign = np.repeat([-1.0, 1.0], [len(under), len(over)])
    room = np.concatenate([rows.lower[under] - rows.floor[under], rows.ceiling[over] - rows.upper[over]])
    weight = np.concatenate([rows.below[under], rows.above[over]])
    miss, level = problem.size + np.arange(len(row)), rows.level[row]

    hard = rows.between(rows.lower, rows.upper)
    if not len(row):
        return Elastic(replace(problem, rows=hard), miss, row, sign, level, weight)
    hard = replace(hard, sums=rows.sums + Sums.of(Kind.LINEAR, miss, -sign, row=row, count=len(rows)))
    priced = level == Level.PRICED
    penalties = [Sums.of(Kind.LINEAR, miss, weight * priced), Sums.of(Kind.SQUARE, miss, rows.squared[row] * priced)]
    widened = replace(
        problem.widened(np.zeros(len(row)), room), rows=hard, objective=Sums.total([problem.objective, *penalties])
    )
    return Elastic(widened, miss, row, sign, level, weight)

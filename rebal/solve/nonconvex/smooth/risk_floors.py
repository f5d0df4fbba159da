"""A floor on the very risk that the objective charges for, as when a utility must use its tracking error budget.

Every answer is charged for at least the floor, so a variance q may be charged as max(q, floor^2). That is convex, and
makes risk free up to the floor: its optimum usually lies on the floor, and is then the problem's own.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, totals
from rebal.problem.definition import FEASIBILITY, Problem, Rows
from rebal.problem.solution import Solution
from rebal.problem.sums import Kind, Sums
from rebal.tolerances import ROUNDOFF


@dataclass(frozen=True)
class PaidFloor:
    """A tighter relaxation, with one more variable and one more row."""

    problem: Problem
    row: int  # the floor

    @staticmethod
    def of(rows: Rows, relaxed: Problem, x: Floats) -> PaidFloor | None:
        """None unless `x` is under such a floor of `rows`, which `relaxed` has dropped."""
        only_squares = totals(rows.sums.row, rows.sums.kind != Kind.SQUARE, len(rows)) == 0
        shortfall = np.where(rows.root & only_squares, rows.lower - rows.values(x), 0.0)
        for row in np.argsort(-shortfall, kind="stable")[: int((shortfall > FEASIBILITY).sum())]:
            variance = replace(rows.sums.take(np.array([row])), constant=np.zeros(1))
            split = _split(relaxed.objective, variance, relaxed.size)
            if split is not None:
                (price, rest), floor = split, rows.lower[row] - rows.sums.constant[row]
                # The new variable is the variance over twice the floor, which moves as the volatility does.
                charged = Sums.of(Kind.LINEAR, relaxed.size)
                covered = Rows.hard(variance.times(1 / (2 * floor)) - charged, upper=0.0)
                wider = relaxed.widened(np.array([floor / 2]), np.array([np.inf]))
                objective = rest + charged.times(2 * floor * price)
                return PaidFloor(
                    replace(wider, objective=objective, rows=Rows.stack([relaxed.rows, covered])), int(row)
                )
        return None

    def restored(self, solution: Solution) -> Solution:
        """Without the new variable, whose price is the floor's."""
        cut = solution.first(self.problem.size - 1, len(self.problem.rows) - 1)
        prices = None if cut.row_duals is None else cut.row_duals.copy()
        if prices is not None and solution.bound_duals is not None:
            prices[self.row] += solution.bound_duals[-1]
        return replace(cut, row_duals=prices, warm=None)


def _split(objective: Sums, variance: Sums, size: int) -> tuple[float, Sums] | None:
    """The most of `variance` that the objective's squares contain, and the objective without it."""
    centre = np.full(size, np.nan)
    centre[variance.var] = variance.at
    if (centre[variance.var] != variance.at).any():
        return None
    shared = (objective.kind == Kind.SQUARE) & (objective.at == centre[objective.var])
    var = np.unique(variance.var)
    charged = totals(objective.var, objective.coef * shared, size)[var]
    needed = totals(variance.var, variance.coef, size)[var]
    price = float((charged / needed).min()) if len(var) else 0.0
    if price <= 0:
        return None
    left = charged - price * needed
    return price, objective.keep_terms(~shared) + Sums.of(
        Kind.SQUARE, var, left * (left > ROUNDOFF * charged), centre[var]
    )

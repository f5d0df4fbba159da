"""What follows from a choice of holdings: cash, derived variables, every limited quantity and the objective."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Ints, Mask, run_starts, run_totals, totals
from rebal.problem.definition import Definition, Derived, Level, Problem, Projection
from rebal.problem.sums import Kind, Sums


@dataclass(frozen=True)
class Candidate:
    x: Floats
    values: Floats  # of the evaluator's quantities
    variances: Floats  # per row, what is under its root
    cost: float


class Evaluator:
    """Cash is derived from its budget, so budgets always balance.

    The quantities are the rows, then the `watched` variables, then the total depth of the variables in their holes.
    """

    def __init__(self, problem: Problem) -> None:
        assert problem.lot is not None
        self.problem, rows = problem, problem.rows
        self.budget_rows = np.array([budget.row for budget in problem.budgets], np.intp)
        self.cash = _cash(problem, self.budget_rows)
        self.is_derived = np.zeros(problem.size, bool)
        for block in (self.cash, *problem.derived):
            self.is_derived[block.outputs] = True
        # Fees that are paid from cash may need other blocks first. Those may read cash too, so they come again.
        needed, first = np.zeros(problem.size, bool), list[Derived]()
        needed[self.cash.sums.var] = True
        for block in reversed(problem.derived):
            if needed[block.outputs].any():
                needed[inputs(block)], first = True, [block, *first]
        self.blocks: tuple[Derived, ...] = (*first, self.cash, *problem.derived)

        watched = np.isfinite(problem.lower) | np.isfinite(problem.upper)
        watched[np.concatenate([self.cash.outputs, problem.holes.var, rows.sums.var[rows.sums.is_step]])] = True
        self.watched = np.flatnonzero(watched & self.is_derived)
        self.size = len(rows) + len(self.watched) + 1
        self.quantity = np.full(problem.size, -1)  # each variable's place among the quantities
        self.quantity[self.watched] = len(rows) + np.arange(len(self.watched))
        self.priced: Mask = rows.level == Level.PRICED
        # Twice as many functions as rows: what is outside each row's root, then what is under it.
        row = rows.sums.row
        if rows.root.any():
            row = row + len(rows) * (rows.root[row] & (rows.sums.kind == Kind.SQUARE))
        self.rows = replace(rows.sums, constant=np.append(rows.sums.constant, np.zeros(len(rows))), row=row)
        self._runs, self._unlotted = run_starts(row), np.flatnonzero(problem.lot[problem.holes.var] == 0)

    def at(self, x: Floats) -> Candidate:
        problem, x = self.problem, x.copy()
        for block in self.blocks:
            x[block.outputs] = block.values(x)
        rows = self.rows.constant + run_totals(self.rows.row, self._runs, self.rows.terms(x), len(self.rows))
        outside, variances = rows.reshape(2, -1)
        values, cost = outside + np.sqrt(variances), float(problem.objective.values(x)[0])
        if self.priced.any():
            cost += float(problem.rows.misses(values)[self.priced].sum())
        depth = self.depths(x)[self._unlotted].max(initial=0.0) if len(self._unlotted) else 0.0
        return Candidate(x, np.concatenate([values, x[self.watched], [depth]]), variances, cost)

    def moved(self, point: Candidate, var: Ints, value: Floats) -> Candidate:
        x = point.x.copy()
        x[var] = value
        return self.at(x)

    def depths(self, x: Floats) -> Floats:
        """How far `x` is inside each hole."""
        holes = self.problem.holes
        return np.asarray(np.minimum(x[holes.var] - holes.low, holes.high - x[holes.var]).clip(0))

    def reached(self, variables: Mask) -> Mask:
        """The quantities that depend on any of these variables."""
        variables, sums = variables.copy(), self.problem.rows.sums
        for block in self.blocks:
            if isinstance(block, Definition):
                variables[block.outputs[block.sums.row[variables[block.sums.var]]]] = True
            elif variables[block.inputs].any():
                variables[block.outputs] = True
        rows = totals(sums.row, variables[sums.var], len(sums)) > 0
        return np.concatenate([rows, variables[self.watched], [variables[self.problem.holes.var].any()]])


def _cash(problem: Problem, budgets: Ints) -> Definition:
    rows, cash = problem.rows, np.array([budget.cash for budget in problem.budgets], np.intp)
    place = places(budgets, len(rows))
    spent = rows.sums.keep_terms((place >= 0)[rows.sums.row])
    spent = replace(spent, constant=spent.constant[budgets] - rows.lower[budgets], row=place[spent.row])
    return Definition(cash, spent.keep_terms(spent.var != cash[spent.row]).times(-1.0))


def places(chosen: Ints, size: int) -> Ints:
    """Each of `size` items' place among the chosen, or -1."""
    place = np.full(size, -1)
    place[chosen] = np.arange(len(chosen))
    return place


def inputs(block: Derived) -> Ints:
    return block.sums.var if isinstance(block, Definition) else block.inputs


def as_sums(block: Derived, x: Floats) -> Sums:
    """The outputs of a Definition, or the tangent of a NonconvexMap at `x`, up to a constant."""
    assert not isinstance(block, Projection)
    if isinstance(block, Definition):
        return block.sums
    slope = block.jacobian(x[block.inputs]).tocoo()
    return Sums.of(Kind.LINEAR, block.inputs[slope.col], slope.data, row=slope.row, count=len(block.outputs))

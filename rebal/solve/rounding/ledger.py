"""What follows from a choice of holdings: cash, derived variables, every limited quantity and the objective."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Ints, Mask, run_starts, run_totals
from rebal.problem.definition import Definition, Derived, Level, Problem, Projection
from rebal.problem.sums import STEP_TOLERANCE, Kind, Sums


@dataclass(frozen=True)
class Point:
    x: Floats
    values: Floats  # of the ledger's quantities
    variances: Floats  # per row, what is under its root
    cost: float


class _Evaluator:
    """`Sums.values` for many points, with the terms sorted out once."""

    def __init__(self, sums: Sums) -> None:
        self.sums, self.bent = sums, np.flatnonzero(sums.kind != 0)
        kind, power, self.at = sums.kind[self.bent], sums.power[self.bent], sums.at[self.bent]
        self.way = np.where((kind == Kind.FALL.value) | (kind == Kind.BELOW.value), -1.0, 1.0)
        self.is_square = kind == Kind.SQUARE.value
        self.curved, self.steps = np.flatnonzero(power != 1), np.flatnonzero(kind >= Kind.ABOVE.value)
        self.power = power[self.curved]
        self.runs = run_starts(sums.row)

    def __call__(self, x: Floats) -> Floats:
        sums, terms = self.sums, x.take(self.sums.var)
        if len(self.bent):
            past = self.way * (terms.take(self.bent) - self.at)
            worth = np.where(self.is_square, past * past, np.maximum(past, 0.0))
            worth[self.curved] **= self.power
            worth[self.steps] = past[self.steps] > STEP_TOLERANCE
            terms[self.bent] = worth
        terms *= sums.coef
        return sums.constant + run_totals(sums.row, self.runs, terms, len(sums))


@dataclass(frozen=True)
class Ledger:
    """Cash is derived from its budget, so budgets always balance. The quantities are the rows, then `watched`."""

    problem: Problem
    watched: Ints  # variables whose bounds are kept as limits

    @property
    def size(self) -> int:
        return len(self.problem.rows) + len(self.watched)

    @cached_property
    def quantity(self) -> Ints:
        """Each variable's place among the quantities, or -1."""
        place = np.full(self.problem.size, -1)
        place[self.watched] = np.arange(len(self.problem.rows), self.size)
        return place

    @cached_property
    def budget_rows(self) -> Ints:
        return np.array([budget.row for budget in self.problem.budgets], np.intp)

    @cached_property
    def cash(self) -> Definition:
        rows, budgets = self.problem.rows, self.budget_rows
        cash = np.array([budget.cash for budget in self.problem.budgets], np.intp)
        place = np.full(len(rows), -1)
        place[budgets] = np.arange(len(budgets))
        spent = rows.sums.keep_terms(np.flatnonzero((place >= 0)[rows.sums.row]))
        spent = replace(spent, constant=spent.constant[budgets] - rows.lower[budgets], row=place[spent.row])
        return Definition(cash, spent.keep_terms(spent.var != cash[spent.row]).times(-1.0))

    @cached_property
    def is_derived(self) -> Mask:
        return derived_variables(self.problem)

    @cached_property
    def fees_are_derived(self) -> bool:
        return bool(self.is_derived[self.cash.sums.var].any())

    @cached_property
    def blocks(self) -> tuple[Derived, ...]:
        """In the order in which a trade reaches them."""
        derived = self.problem.derived
        return (*derived, self.cash) if self.fees_are_derived else (self.cash, *derived)

    @cached_property
    def rows(self) -> Sums:
        """Twice as many functions as rows: what is outside each row's root, then what is under it."""
        rows = self.problem.rows
        sums, row = rows.sums, rows.sums.row
        if rows.root.any():
            row = row + len(rows) * (rows.root[row] & (sums.kind == Kind.SQUARE))
        return replace(sums, constant=np.concatenate([sums.constant, np.zeros(len(rows))]), row=row)

    @cached_property
    def terms_per_row(self) -> Ints:
        return np.bincount(self.problem.rows.sums.row, minlength=len(self.problem.rows))

    @cached_property
    def priced(self) -> Mask:
        priced: Mask = self.problem.rows.level == Level.PRICED
        return priced

    @cached_property
    def objective(self) -> tuple[Sums, Sums]:
        """The objective in two parts. The second holds the squares of derived variables, which couple the trades."""
        sums = self.problem.objective
        return sums.keep_terms(~self._is_coupled), sums.keep_terms(self._is_coupled)

    @cached_property
    def _is_coupled(self) -> Mask:
        sums = self.problem.objective
        coupled: Mask = (sums.kind == Kind.SQUARE) & (sums.coef > 0) & self.is_derived[sums.var]
        return coupled

    @cached_property
    def is_read(self) -> Mask:
        """The variables that matter to anything but the coupling squares."""
        read = np.zeros(self.problem.size, bool)
        for var in (
            self.watched,
            self.rows.var,
            self.problem.objective.var[~self._is_coupled],
            *map(inputs, self.blocks),
        ):
            read[var] = True
        return read

    @cached_property
    def _evaluators(self) -> tuple[_Evaluator, ...]:
        return tuple(map(_Evaluator, (self.cash.sums, self.rows, self.problem.objective)))

    def at(self, x: Floats) -> Point:
        problem, x = self.problem, x.copy()
        cash, rows, objective = self._evaluators
        # Cash may feed derived variables in its turn.
        for block in (*self.blocks, *(problem.derived if self.fees_are_derived else ())):
            x[block.outputs] = cash(x) if block is self.cash else block.values(x)
        outside, variances = rows(x).reshape(2, -1)
        values = outside + np.sqrt(variances)
        cost = float(objective(x)[0])
        if self.priced.any():
            cost += float(problem.rows.misses(values)[self.priced].sum())
        return Point(x, np.concatenate([values, x[self.watched]]), variances, cost)

    def moved(self, point: Point, var: Ints, value: Floats) -> Point:
        x = point.x.copy()
        x[var] = value
        return self.at(x)

    def reached(self, variables: Mask) -> tuple[Mask, Mask]:
        """The variables and the quantities that depend on any of these variables."""
        variables = variables.copy()
        for block in self.blocks:
            if isinstance(block, Definition):
                variables[block.outputs[block.sums.row[variables[block.sums.var]]]] = True
            elif variables[block.inputs].any():
                variables[block.outputs] = True
        sums = self.problem.rows.sums
        rows = np.zeros(len(sums), bool)
        rows[sums.row[variables[sums.var]]] = True
        return variables, np.concatenate([rows, variables[self.watched]])


def derived_variables(problem: Problem) -> Mask:
    """Cash, and the outputs of the problem's own blocks."""
    derived = np.zeros(problem.size, bool)
    derived[[budget.cash for budget in problem.budgets]] = True
    for block in problem.derived:
        derived[block.outputs] = True
    return derived


def inputs(block: Derived) -> Ints:
    return block.sums.var if isinstance(block, Definition) else block.inputs


def tangent(block: Derived, x: Floats) -> Sums:
    """The block's outputs as sums: exact but for a curve, which is replaced by its tangent at `x`."""
    if isinstance(block, Definition):
        return block.sums
    if isinstance(block, Projection):
        slopes = block.exposures if block.root is None else block.exposures @ block.root
        column, row = np.nonzero(slopes)
        coef = slopes[column, row]
    else:
        jacobian = block.jacobian(x[block.inputs]).tocoo()
        row, column, coef = jacobian.row, jacobian.col, jacobian.data
    sums = Sums.of(Kind.LINEAR, block.inputs[column], coef, row=row, count=len(block.outputs))
    return sums.plus(x[block.outputs] - sums.values(x))

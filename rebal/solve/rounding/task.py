"""One rounding: the problem, its fractional answer, and what the whole-lot answer should aim for."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Ints, Mask
from rebal.problem.definition import Problem
from rebal.problem.solution import Options, Solution
from rebal.problem.sums import STEP_TOLERANCE
from rebal.solve.rounding.effects import Changes, Effects, effects, places
from rebal.solve.rounding.lattice import SAME, Lattice
from rebal.solve.rounding.ledger import Ledger, Point, derived_variables
from rebal.solve.rounding.limits import BROKEN, EXACT, IDLE, Box, Limits
from rebal.solve.rounding.sides import beside_holes

# So many names tell what a lot does to a row.
_SAMPLE = 500
_FEW_NAMES, _FINE = 16, 1e-5
# Rounding that costs no more than this, or than this share of the `gap` setting, has cost nothing.
NEGLIGIBLE, _SHARE_OF_GAP = 1e-10, 0.05


@dataclass(frozen=True)
class Task:
    ledger: Ledger
    lattice: Lattice
    limits: Limits
    ideal: Point  # the fractional answer
    prices: Floats  # per quantity, in the fractional answer
    lotted: Ints  # the variables that may trade, in lots
    loose: Ints  # those that may take any value: fractional funds, later periods, thresholds
    absorbed: Mask  # the quantities that depend on loose variables
    options: Options

    @staticmethod
    def of(problem: Problem, fractional: Solution, options: Options) -> Task:
        assert problem.lot is not None and fractional.x is not None
        derived = derived_variables(problem)
        free = ~derived & ((problem.lower != problem.upper) | (np.abs(problem.lower - problem.start) > SAME))
        is_lotted = free & (problem.lot > 0)
        is_loose = ~derived & ~is_lotted & (problem.lower < problem.upper)
        lotted, loose = np.flatnonzero(is_lotted), np.flatnonzero(is_loose)
        problem = beside_holes(problem, derived, fractional.x)
        bounded = np.isfinite(problem.lower) | np.isfinite(problem.upper)
        bounded[[budget.cash for budget in problem.budgets]] = True
        ledger = Ledger(problem, np.flatnonzero(bounded & (derived | is_lotted)))

        # To a solver, a suspended stock worth a dollar is as good as sold. That is no reason to sell it.
        is_speck = is_lotted & (fractional.x == 0) & (np.abs(problem.start) <= STEP_TOLERANCE)
        x = np.where(is_speck, problem.start.clip(problem.lower, problem.upper), fractional.x)
        ideal = ledger.at(np.where(~derived & (problem.lower == problem.upper), problem.lower, x))
        absorbed = ledger.reached(is_loose)[1] if len(loose) else np.zeros(ledger.size, bool)
        limits = Limits.of(ledger, ledger.at(problem.start), ideal, absorbed)
        lattice = Lattice.unbounded(problem).within(lotted, problem.lower, problem.upper)
        task = Task(ledger, lattice, limits, ideal, _prices(ledger, fractional), lotted, loose, absorbed, options)
        return task.aiming(_within_lattice(task, limits.attainable(ideal, _shares(task))))

    @property
    def problem(self) -> Problem:
        return self.ledger.problem

    @cached_property
    def box(self) -> Box:
        return self.limits.box(self.limits.rank <= IDLE)

    @cached_property
    def wanted(self) -> Mask:
        """Per variable, whether the fractional answer trades it."""
        return np.abs(self.ideal.x - self.problem.start) > self.lattice.same

    def adjustable(self, point: Point) -> Ints:
        """The names whose trade can change by a lot without adding a trade, or leaving a stub of a closed position."""
        is_closed = (point.x == 0) & (np.abs(self.ideal.x) <= self.lattice.same) & (not self.is_small)
        return self.lotted.compress(((self.wanted | (point.x != self.problem.start)) & ~is_closed)[self.lotted])

    @cached_property
    def is_small(self) -> bool:
        """Few names, in lots large enough for the choice among lists to matter."""
        return len(self.lotted) <= _FEW_NAMES and bool(self.lattice.lot[self.lotted].max() > _FINE)

    def is_near_enough(self, point: Point) -> bool:
        """Whether rounding has cost too little to look for a better list."""
        enough = _SHARE_OF_GAP * self.options.gap * abs(point.cost) + NEGLIGIBLE
        return not self.is_small and point.cost - self.ideal.cost <= enough

    @cached_property
    def nearest(self) -> Point:
        return self.rounded(self.ideal.x)

    def rounded(self, x: Floats) -> Point:
        x, var = x.copy(), self.lotted
        var = var[(x[var] != self.lattice.start[var]) | ~self.lattice.may_stay[var]]
        x[var] = self.lattice.nearest(var, x[var])
        return self.ledger.at(x)

    def aiming(self, limits: Limits) -> Task:
        return replace(self, limits=limits)

    def around(self, fractional: Solution) -> Task:
        """The same aims, with another fractional answer."""
        assert fractional.x is not None
        ideal = self.ledger.at(fractional.x[: self.problem.size])
        return replace(self, ideal=ideal, prices=_prices(self.ledger, fractional))

    def meets(self, point: Point) -> bool:
        return not self.limits.excess(point).any()

    def effects(self, point: Point, var: Ints, value: Floats) -> Effects:
        """Of moving one variable alone, to each value in its line."""
        return effects(self.ledger, point, Changes(np.arange(len(var)), var, value - point.x[var, None]), len(var))

    def best(self, first: Point, *others: Point | None) -> Point:
        """The one that stands best against the limits, then costs least, then trades least. The first wins a tie."""
        for other in others:
            if other is not None and other is not first and self._beats(other, first):
                first = other
        return first

    def _beats(self, one: Point, other: Point) -> bool:
        lead = self.limits.standing(other) - self.limits.standing(one)
        decisive = np.flatnonzero(np.abs(lead) > EXACT)
        if len(decisive):
            return bool(lead[decisive[0]] > 0)
        if abs(one.cost - other.cost) > cost_noise(one.cost):
            return one.cost < other.cost
        start, tie = self.problem.start, self.problem.tie
        return bool(tie @ (one.x - start) ** 2 < tie @ (other.x - start) ** 2 * (1 - 1e-12))


def cost_noise(cost: float) -> float:
    """Objectives that differ by no more than this are equal."""
    return 1e-12 * abs(cost) + 1e-16


def _prices(ledger: Ledger, fractional: Solution) -> Floats:
    """Budgets hold by themselves and the lattice keeps the holdings' bounds, so neither has a price here."""
    prices, rows = np.zeros(ledger.size), len(ledger.problem.rows)
    if fractional.row_duals is not None:
        prices[:rows] = fractional.row_duals[:rows]
    if fractional.bound_duals is not None:
        prices[rows:] = fractional.bound_duals[ledger.watched] * ledger.is_derived[ledger.watched]
    prices[ledger.budget_rows] = 0.0
    return prices


def _shares(task: Task) -> Floats:
    """What a small lot does to each quantity whose aim may be out of reach. 0 for the others."""
    ledger, limits, lot = task.ledger, task.limits, task.lattice.lot
    share = np.zeros(ledger.size)
    if not len(task.lotted):
        return share
    box, spending = task.box, ledger.cash.sums
    doubtful = (box.upper - box.lower < 4 * lot.max()) | box.outside(task.ideal.values)
    is_lotted, is_adjustable = (places(var, len(lot)) >= 0 for var in (task.lotted, task.adjustable(task.ideal)))
    doubtful[len(task.problem.rows) :] &= ~is_lotted[ledger.watched]
    for account, cash in enumerate(ledger.quantity[ledger.cash.outputs]):
        bought = spending.var[(spending.row == account) & is_lotted[spending.var] & doubtful[cash]]
        bought = bought[is_adjustable[bought]] if is_adjustable[bought].any() else bought
        share[cash], doubtful[cash] = lot[bought].min() if len(bought) else 0.0, False
    if doubtful[limits.quantity].any():
        var = task.lotted[np.argsort(~is_adjustable[task.lotted], kind="stable")[:_SAMPLE]]
        changes = task.effects(task.ideal, var, task.ideal.x[var, None] + lot[var, None] * [1, -1]).quantities
        size = np.abs(changes.amount).max(axis=1)
        felt = np.flatnonzero(doubtful[changes.item] & (size > SAME))
        felt = felt[np.lexsort((size[felt], changes.item[felt]))]
        quantity, first, count = np.unique(changes.item[felt], return_index=True, return_counts=True)
        share[doubtful] = np.median(lot[var]) if len(var) < len(task.lotted) else 0.0
        share[quantity] = size[felt[first + (count - 1) // 4]]
    return share


def _within_lattice(task: Task, limits: Limits) -> Limits:
    """Bounds that hold no whole lot settle for the nearest."""
    rows, lattice = len(task.problem.rows), task.lattice
    own = np.flatnonzero((limits.quantity >= rows) & (limits.rank <= BROKEN))
    var = task.ledger.watched[limits.quantity[own] - rows]
    reach = np.where(limits.way[own] > 0, lattice.upper[var], -lattice.lower[var])
    aim = limits.aim.copy()
    aim[own] = np.where(task.ledger.is_derived[var], aim[own], np.maximum(aim[own], reach))
    return replace(limits, aim=aim)

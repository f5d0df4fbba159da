"""A household's objective decides what it holds. This decides in which accounts: for the least tax, then trading."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Mask
from rebal.engine.optimize.plan_solution import PlanSolution
from rebal.formulate.formulation import Formulation
from rebal.measures.base import Scope, Variables
from rebal.measures.sides import BOTH
from rebal.measures.trading import traded_sums
from rebal.problem.definition import FEASIBILITY, Problem
from rebal.problem.ranking import beats, lexicographic_cost
from rebal.problem.solution import Options, Solution, WarmStart
from rebal.problem.sums import Sums
from rebal.solve.lexicographic import solve_lexicographic
from rebal.solve.pipeline import in_lots
from rebal.solve.rounding import round_to_lots

# What trading weighs against tax and costs when trades are placed: a tenth of a basis point of the value traded.
_CHURN = 1e-5
# In the formulation tax weighs just enough for its lots to be chosen with care.
_TAX_IN_PROBLEM = 1e-4


def placed_in_accounts(formulation: Formulation, options: Options, warm: WarmStart | None = None) -> PlanSolution:
    placing = _Placing(formulation, options, warm)
    formulation, tax = placing.formulation, formulation.portfolios.tax
    if tax is None:
        solution = placing.solve(formulation.problem)
    else:
        from rebal.engine.optimize.tax.refinement import solve_taxed

        solution = solve_taxed(tax, formulation.problem, options, placing.solve)
    return PlanSolution(formulation, solution, tuple(placing.notes), bound=solution.bound)


class _Placing:
    def __init__(self, formulation: Formulation, options: Options, warm: WarmStart | None) -> None:
        unit, portfolios = formulation.plan.unit, formulation.portfolios
        self._options, self._warm = options, warm
        self._periods = [portfolios[view] for view in unit.pooled]
        # Costs that are paid from cash depend on the placing, and so then does the cash.
        decided = ~unit.market.cash | (not any(view.settings.costs_from_cash for view in unit.first))
        self._combined = np.concatenate([pooled.hold[decided] for pooled in self._periods])
        self._objective = formulation.problem.objective
        self._traded = Sums.total([_traded(pooled) for pooled in self._periods])
        self._tax = Sums.constants(0.0)  # as a share of the household, where the objective leaves it out
        if portfolios.tax is not None and not formulation.plan.objective.tax_weight:
            self._tax = portfolios.tax.tax().times(1 / unit.pooled[0].base)
        self._for_tax = len(self._tax.var) > 0
        self.formulation = formulation.with_parts({"tax": self._tax.times(_TAX_IN_PROBLEM)} if self._for_tax else {})
        self.notes: set[str] = set()

    def solve(self, problem: Problem) -> Solution:
        """`problem` is the formulation's, or that with its tax stated more exactly."""
        plain = replace(problem, objective=self._objective) if self._for_tax else problem
        best = solve_lexicographic(plain, self._options, self._warm if problem is self.formulation.problem else None)
        if best.x is None:
            return best
        placed = self._placed(plain, best.x) if self._is_open(best.x) else None
        x = best.x if placed is None or placed.x is None else placed.x
        whole = in_lots(plain, replace(best, x=x), self._options)
        assert whole.x is not None
        if plain.lot is not None and self._is_open(whole.x):
            whole = replace(whole, x=self._placed_in_lots(plain, whole.x))
        assert whole.x is not None
        uncrossed = self._uncrossed(plain, replace(best, x=x), whole.x)
        whole = whole if uncrossed is None else replace(whole, x=uncrossed, status="feasible")
        assert whole.x is not None
        return replace(whole, objective=problem.cost(whole.x))

    def _uncrossed(self, problem: Problem, fractional: Solution, x: Floats) -> Floats | None:
        """Rounding may have one account sell what another buys, only to use up crumbs of cash.

        Then it is done again with each security going one way. That stands if no row is the worse for it, and if it
        is within half the gap, or the swap would cost tax or go against preferences, which the objective omits.
        """
        assert fractional.x is not None
        pooled = self._periods[0]
        bought, sold = _sides(pooled, fractional.x)
        if not (np.logical_and(*_sides(pooled, x)) & ~(bought & sold)).any():
            return None
        lower, upper = problem.lower.copy(), problem.upper.copy()
        for one in pooled.members:
            rising, falling = ~sold & ~one.view.market.cash, sold & ~bought
            lower[one.hold[rising]] = np.clip(one.origin, lower[one.hold], upper[one.hold])[rising]
            upper[one.hold[falling]] = np.clip(one.origin, lower[one.hold], upper[one.hold])[falling]
        found = in_lots(replace(problem, lower=lower, upper=upper), fractional, self._options).x
        if found is None or beats(lexicographic_cost(problem, x)[:-1], lexicographic_cost(problem, found)[:-1]):
            return None
        is_worse = problem.cost(found) - problem.cost(x) > self._options.gap / 2 * abs(problem.cost(x))
        if is_worse and not self._for_tax and not len(pooled.view.goal.lines):
            return None
        return self._placed_in_lots(problem, found) if self._for_tax else found

    def _is_open(self, x: Floats) -> bool:
        return self._for_tax or any(_offset(pooled, x) for pooled in self._periods)

    def _placing(self, problem: Problem, x: Floats) -> Problem:
        """The same combined portfolio. The objective counts from its value at `x`, so that a gap is the placing's."""
        lower, upper = problem.lower.copy(), problem.upper.copy()
        lower[self._combined] = upper[self._combined] = x[self._combined]
        objective = Sums.total([problem.objective, self._traded.times(_CHURN), self._tax])
        return replace(problem, lower=lower, upper=upper, objective=objective.plus(-problem.cost(x)))

    def _placed(self, problem: Problem, x: Floats) -> Solution | None:
        placing = self._placing(problem, x)
        placed = solve_lexicographic(placing, self._options, None, x)
        if placed.x is None and self._for_tax:
            self.notes.add("No placing of the trades for the least tax was found. Other accounts might sell for less.")
        # A search may stop short of the portfolio that it began with.
        is_worse = placed.x is None or placing.cost(placed.x) > placing.cost(problem.completed(x)) + FEASIBILITY
        return None if is_worse else placed

    def _placed_in_lots(self, problem: Problem, x: Floats) -> Floats:
        """Rounding chose the portfolio with no thought of tax and trading, so its lots are placed again."""
        placing, options = self._placing(problem, x), replace(self._options, patience=self._options.patience / 3)
        for budget in problem.budgets:
            placing.upper[budget.cash] = max(placing.upper[budget.cash], x[budget.cash])
        fractional = solve_lexicographic(placing, options, None, x)
        found = round_to_lots(placing, fractional, options, x).x
        if found is None or np.abs(found - x)[self._combined].max() > FEASIBILITY:
            return x
        return x if beats(lexicographic_cost(placing, x), lexicographic_cost(placing, found)) else found


def _traded(pooled: Variables) -> Sums:
    """What the accounts buy and sell, as a share of the household."""
    parts = []
    for one in pooled.members:
        scope = Scope.everything(one.view)
        parts.append(
            traded_sums(one, scope.keep(~one.view.market.cash[scope.security]), BOTH, pooled.view.share(one.view))
        )
    return Sums.total(parts)


def _sides(pooled: Variables, x: Floats) -> tuple[Mask, Mask]:
    """The securities that some account buys, and those that some account sells."""
    trades = np.array([x[one.trade] - one.origin for one in pooled.members]) * ~pooled.view.market.cash
    return np.asarray((trades > FEASIBILITY).any(axis=0)), np.asarray((trades < -FEASIBILITY).any(axis=0))


def _offset(pooled: Variables, x: Floats) -> bool:
    """Whether one account buys what another sells, as the nearest of several tied portfolios often has it."""
    return bool(np.logical_and(*_sides(pooled, x)).any())

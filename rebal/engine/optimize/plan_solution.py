"""What optimizing a plan gives, before anyone has checked it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from rebal.arrays import Floats
from rebal.audit.post_trade import LotSales, Orders
from rebal.book.settings import Settings
from rebal.engine.optimize.time_budget import deadline_in
from rebal.formulate.formulation import Formulation
from rebal.portfolio.view import PortfolioView
from rebal.problem.definition import FEASIBILITY, Level, Problem
from rebal.problem.solution import Options, Solution, WarmStart
from rebal.problem.sums import STEP_TOLERANCE
from rebal.resolve.limit import Limit
from rebal.solve.pipeline import solve


@dataclass(frozen=True)
class PlanSolution:
    formulation: Formulation
    solution: Solution
    notes: tuple[str, ...] = ()
    why_not: str = ""  # in words, when there is no answer for a reason of the objective's own
    figures: dict[str, float | bool] = field(default_factory=dict)  # for the summary
    # Turns the solution's prices into the reported objective's; None when they are of some other objective.
    price_scale: float | None = 1.0
    bound: float | None = None  # on the objective as it is made least

    @property
    def fractional(self) -> Floats | None:
        """The answer before it was rounded to lots."""
        return self.solution.x if self.solution.fractional is None else self.solution.fractional

    def met_before_rounding(self) -> set[Limit]:
        """The limits with a slack whose targets only whole lots can have kept from being met."""
        x, rows = self.solution.fractional, self.formulation.problem.rows
        if x is None or not (rows.level == Level.SLACK).any():
            return set()
        missed = rows.beyond(rows.values(x)) > 10 * FEASIBILITY
        soft = [one for one in self.formulation.placed if rows.level[one.rows[0]] == Level.SLACK]
        return {one.limit for one in soft} - {one.limit for one in soft if missed[one.rows].any()}


def options_of(settings: Settings, progress: Callable[[str], None] | None = None) -> Options:
    deadline, patience = deadline_in(settings.time_limit), settings.time_limit / Settings.time_limit
    return Options(settings.solver, deadline, settings.gap, patience=patience, progress=progress)


def exact_problem(formulation: Formulation) -> Problem:
    """The problem, and after it whatever more it takes for rows on gains to be met by real tax lots."""
    if formulation.portfolios.tax is None:
        return formulation.problem
    from rebal.engine.optimize.tax.refinement import exactly

    return exactly(formulation.portfolios.tax, formulation.problem)


def solve_whole(
    formulation: Formulation, options: Options, warm: WarmStart | None = None, guess: Floats | None = None
) -> Solution:
    """Soft rows, tax lots and whole shares."""
    tax = formulation.portfolios.tax
    if tax is None:
        return solve(formulation.problem, options, warm, guess)
    from rebal.engine.optimize.tax.refinement import solve_taxed

    def one(problem: Problem) -> Solution:
        return solve(problem, options, warm, guess if problem.size == formulation.problem.size else None)

    return solve_taxed(tax, formulation.problem, options, one)


def solve_fractional(
    formulation: Formulation, options: Options, warm: WarmStart | None = None, guess: Floats | None = None
) -> Solution:
    return solve_whole(replace(formulation, problem=replace(formulation.problem, lot=None)), options, warm, guess)


def orders_of(solved: PlanSolution, options: Options) -> tuple[dict[PortfolioView, Orders], LotSales | None]:
    """The solution as quantities to trade, and the lots to sell."""
    formulation, x = solved.formulation, solved.solution.x
    assert x is not None
    unit = formulation.plan.unit
    unit_value = unit.market.book.securities.unit_value
    orders = {}
    for periods in unit.accounts:
        value, quantity = periods[0].value, periods[0].holder.quantity
        for view in periods:
            weights = x[formulation.portfolios[view].hold]
            # In a very large fund, even a whole share weighs next to nothing.
            speck = np.where(view.lot > 0, np.minimum(view.lot / 4, STEP_TOLERANCE), STEP_TOLERANCE)
            change = np.where(np.abs(weights) > speck, weights * view.base, 0.0) - value
            change[np.abs(weights * view.base - value) <= speck * view.base] = 0.0
            units = np.where(
                np.isnan(quantity) | (unit_value == 0), np.nan, change / np.where(unit_value, unit_value, 1)
            )
            lot = np.where(view.lot_size > 0, view.lot_size, np.nan)
            # What is not within a hair of whole lots is left as it is, for the audit to find.
            whole = np.round(units / lot) * lot
            units = np.where(np.abs(whole - units) * unit_value <= 100 * STEP_TOLERANCE * view.base, whole, units)
            units = np.where((change == -value) & (change != 0) & ~np.isnan(units), -quantity, units)
            orders[view] = Orders(units, change)
            value, quantity = (
                value + np.where(np.isnan(units), change, units * unit_value),
                quantity + np.nan_to_num(units),
            )
    tax = formulation.portfolios.tax
    if tax is None:
        return orders, None
    from rebal.engine.optimize.tax.refinement import choose_lots

    traded = {view.account or 0: np.nan_to_num(orders[view].quantity) for view in unit.first}
    return orders, choose_lots(tax, formulation.problem, x, traded, options)

"""A book as a cvxpy problem, for a quant to take further."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import cvxpy as cp
import numpy as np

from rebal.arrays import Floats
from rebal.book.model import Book
from rebal.engine.optimize.by_objective import optimize
from rebal.engine.optimize.plan_solution import exact_problem, options_of
from rebal.findings import BookError, Finding
from rebal.formulate.formulation import Formulation, formulate
from rebal.measures.objectives import RATIOS
from rebal.portfolio.view import PortfolioView
from rebal.problem.definition import Level, Problem
from rebal.problem.elastic import elastic
from rebal.resolve.plan import Plan, resolve, table_place
from rebal.solve.convex import NotConvex
from rebal.solve.convex.cvxpy_model import CvxpyModel
from rebal.solve.convex.lifting import lift
from rebal.solve.external_lots import missing_no_more
from rebal.solve.nonconvex.disjunctive.mixed_integer import MixedInteger


def cvxpy_problem(book: Book) -> tuple[Any, Any]:
    """The problem, whose value is the summary's `objective_value`, and the weights in the order of `positions`."""
    plans, place = resolve(book).plans, table_place(book, "settings")
    if not plans or len({plan.objective.sign for plan in plans}) > 1:
        raise BookError([Finding("to_cvxpy needs accounts that hold something and have one objective.", place)])
    total = sum(plan.unit.pooled[0].base for plan in plans)
    cost, constraints, weights = cp.Constant(0.0), list[Any](), list[Any]()
    for plan in plans:
        if plan.objective.name in (*RATIOS, "risk_parity") or plan.unit.mode == "nash":
            what = "accounts = nash" if plan.unit.mode == "nash" else f"the objective {plan.objective.name}"
            message = f"to_cvxpy cannot state {what}, which takes a series of problems. Use utility in its place."
            raise BookError([Finding(message, place)])
        formulation, problem, x = _with_hard_rows(plan)
        mixed = MixedInteger.of(problem)
        try:
            model = CvxpyModel.of(lift(mixed.relaxed), problem.start, integer=mixed.integer)
        except NotConvex:
            message = (
                "to_cvxpy cannot state this book, as it has a curve that is not convex: a floor on a risk or on "
                "top:N, a row on a risk contribution, or market impact with costs_from_cash."
            )
            raise BookError([Finding(message, table_place(book, "constraints"))]) from None
        cost += plan.unit.pooled[0].base / total * model.cost
        constraints += model.constraints
        for periods in plan.unit.accounts:
            weights += _by_position(formulation, periods, model.z, x)
    stated = cp.hstack(weights)
    named = cp.Variable(stated.size, name="weights")
    goal = cp.Minimize(cost) if plans[0].objective.sign > 0 else cp.Maximize(-cost)
    return cp.Problem(goal, [*constraints, named == stated]), named


def _by_position(formulation: Formulation, periods: Sequence[PortfolioView], z: Any, x: Floats) -> Iterator[Any]:
    """A cash balance is one variable. Its largest line at `x` takes every change, and the others stay as they are."""
    market, account = periods[0].market, periods[0].account or 0
    holder = market.balances.as_held.accounts[account]
    before = holder.value
    for view in periods:
        hold = formulation.portfolios[view].hold
        value = market.balances.lines_after(account, x[hold] * view.base, before)
        listed = np.where(market.cash, holder.buyable | (before != 0), view.live) | (value != 0)
        listed |= (np.nan_to_num(holder.quantity) != 0) & (view is periods[0])
        var, moves, fixed = hold.copy(), ~market.cash, np.where(market.cash, value / view.base, 0.0)
        for carrier in np.flatnonzero(view.live & market.cash).tolist():
            lines = market.balances.lines_with(carrier)
            if len(lines := lines[listed[lines]]):
                largest = lines[np.argmax(value[lines])]
                var[largest], moves[largest] = hold[carrier], True
                fixed[largest] -= fixed[lines].sum()
        yield cp.multiply(moves[listed].astype(float), z[var[listed]]) + fixed[listed]
        before = value


def _with_hard_rows(plan: Plan) -> tuple[Formulation, Problem, Floats]:
    """Slacks, priorities and the cash that whole lots leave over are settled by rebal's own answer.

    Also gives that answer, or today's holdings if none is needed.
    """
    formulation = formulate(plan)
    problem, x = exact_problem(formulation), None
    soft = (problem.rows.level != Level.HARD) & (problem.rows.level != Level.PRICED)
    if soft.any() or problem.lot is not None:
        solved = optimize(plan, options_of(plan.unit.pooled[0].settings).built_in())
        formulation, x = solved.formulation, solved.solution.x
        problem = exact_problem(formulation)
    if x is None:
        return formulation, elastic(problem, problem.rows.level == Level.PRICED).problem, problem.start
    return formulation, missing_no_more(problem, x), x

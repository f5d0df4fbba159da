"""Budgets that pay their own fees. A fee is owed and never sought, so it is not simply a term of an equality.

The budget is first taken as "spend at most". Where money is then left over, the fee is held at a fixed amount, which
is corrected until it is the fee that the answer owes.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Mask, totals
from rebal.problem.definition import FEASIBILITY, Problem, Rows
from rebal.problem.solution import Options, Solution, WarmStart, within_gap
from rebal.problem.sums import Kind, Sums
from rebal.solve.nonconvex.disjunctive.bound_tightening import implied_ranges, least_terms
from rebal.solve.nonconvex.disjunctive.search import Aim, nearness
from rebal.solve.nonconvex.smooth.multistart import search_with_curves
from rebal.solve.nonconvex.verification import graded, true_answer

_SOLVES, _SEARCHES = 25, 4
# Closing the books may move the portfolio by this many times the sum that is out. Burning it in fees takes far more.
_HONEST_MOVE = 10.0


class Fees:
    def __init__(self, problem: Problem) -> None:
        self.problem, rows = problem, problem.rows
        budgets = np.array([budget.row for budget in problem.budgets], np.intp)
        budgets = budgets[rows.lower[budgets] == rows.upper[budgets]]
        self._is_fee = np.isin(rows.sums.row, budgets) & (rows.sums.kind != Kind.LINEAR)
        self.rows = np.unique(rows.sums.row[self._is_fee])
        self._owed = replace(rows.sums.keep_terms(self._is_fee).take(self.rows), constant=np.zeros(len(self.rows)))

    def minimize(self, options: Options, warm: WarmStart | None, guess: Floats | None, aim: Aim) -> Solution:
        first, propped = self._relaxed(options, warm, guess, aim)
        if first.status not in ("optimal", "feasible", "unbounded"):
            return first
        held = np.ones(len(self.rows), bool) if first.x is None else propped | self._left_over(first.x)
        if not held.any():
            return first
        x = next(x for x in (guess, first.x, self.problem.start) if x is not None)
        # Only an answer that is unique moves smoothly with the fee, so ties are always broken.
        options = replace(options, ties=True)
        if kept := self._with_same_choices(held, first, options):
            return kept
        found = self._settle(held, x, options, first.warm, aim)
        if found.status != "unbounded" and not self._balanced(found):
            found = self._rescue(held, found, options, aim)
        if found.x is None:
            return found
        return replace(found, bound=None if found.status == "optimal" else first.bound)

    def spending_at_most(self) -> Problem:
        """A relaxation in which money may be left over. Its budgets are convex."""
        nothing = np.zeros(len(self.rows))
        return self._with_held(nothing > 0, nothing)

    def closed(self, found: Solution, options: Options) -> Solution | None:
        """An answer to that relaxation with its books closed, on the same disjuncts. None if they cannot be."""
        assert found.x is not None
        if (held := self._left_over(found.x)).any():
            found = self._settle(held, found.x, replace(options, ties=True), None, Aim.STAY)
        return found if self._balanced(found) else None

    def _with_same_choices(self, held: Mask, first: Solution, options: Options) -> Solution | None:
        """A search's answer with its books closed, if a second search could neither prove nor hope to find a better."""
        if first.status != "feasible" or first.x is None or first.bound is None:
            return None
        kept = self._settle(held, first.x, options, first.warm, Aim.STAY)
        hoped = first.bound if within_gap(first.objective, first.bound, options.gap) else first.objective
        if not self._balanced(kept) or not within_gap(kept.objective, hoped, options.gap):
            return None
        return graded(kept, first.bound, options)

    def _relaxed(
        self, options: Options, warm: WarmStart | None, guess: Floats | None, aim: Aim
    ) -> tuple[Solution, Mask]:
        """Each budget may spend less, but no less than if its fees were their chords. Says which lean on that floor."""
        capped, rows = self.spending_at_most(), self.problem.rows
        chords, known = _chords(self._owed, *implied_ranges(capped))
        spent = rows.sums.keep_terms(~self._is_fee).take(self.rows) + chords
        floors = Rows.hard(spent, np.where(known, rows.lower[self.rows], -np.inf))
        found = search_with_curves(replace(capped, rows=Rows.stack([capped.rows, floors])), options, warm, guess, aim)
        if found.row_duals is None:
            return found, np.zeros(len(self.rows), bool)
        prices, floor_prices = np.split(found.row_duals, [len(rows)])
        prices[self.rows] += floor_prices
        return replace(found, row_duals=prices), (prices[self.rows] < 0) & (floor_prices < 0)

    def _with_held(self, held: Mask, amounts: Floats) -> Problem:
        rows = self.problem.rows
        fixed = np.zeros(len(rows))
        fixed[self.rows[held]] = amounts[held]
        sums = rows.sums.keep_terms(~(self._is_fee & np.isin(rows.sums.row, self.rows[held]))).plus(fixed)
        lower = rows.lower.copy()
        lower[self.rows[~held]] = -np.inf
        return replace(self.problem, rows=replace(rows.between(lower, rows.upper), sums=sums))

    def _imbalance(self, x: Floats) -> Floats:
        rows = self.problem.rows
        return np.asarray(np.abs(rows.values(x) - rows.upper)[self.rows])

    def _left_over(self, x: Floats) -> Mask:
        return self._imbalance(x) > FEASIBILITY

    def _balanced(self, found: Solution) -> bool:
        return found.x is not None and not self._left_over(found.x).any()

    def _settle(self, held: Mask, x: Floats, options: Options, warm: WarmStart | None, aim: Aim) -> Solution:
        """A balanced answer if one is reached, else the last one. Between searches, the disjuncts stay as they are."""
        amounts, last = self._owed.values(x), Solution("not_found")
        earlier: tuple[Floats, Floats] | None = None
        searches, searching, proven = 0, True, False
        for _ in range(_SOLVES):
            found = search_with_curves(self._with_held(held, amounts), options, warm, x, aim if searching else Aim.STAY)
            searches += searching
            if found.x is None:
                if searching or searches >= _SEARCHES:
                    return found if found.status == "unbounded" else last
                searching = True
                continue
            x, warm, proven = found.x, found.warm, found.status == "optimal" if searching else proven
            if self._balanced(found):
                if searching or found.status == "optimal" or not proven or searches >= _SEARCHES:
                    return found
                last, searching, earlier = found, True, None
                continue
            last = last if self._balanced(last) else found
            owed, searching = self._owed.values(x), False
            held = held | self._left_over(x)
            amounts, earlier = _next_amounts(amounts, owed, earlier), (amounts, owed)
        return last

    def _rescue(self, held: Mask, last: Solution, options: Options, aim: Aim) -> Solution:
        """Takes the budgets as exact equalities, to prove that there is no answer or to close the books nearby."""
        problem = self.problem
        near = problem.start if last.x is None else last.x
        exact = search_with_curves(replace(problem, objective=nearness(problem, near)), options, None, near, Aim.GOOD)
        if exact.x is None:
            return replace(exact, bound=None)
        if last.x is None:
            last = self._settle(held, exact.x, options, None, aim)
            if last.x is None or self._balanced(last):
                return last
            return self._rescue(held, last, options, aim)
        if problem.tie @ np.abs(exact.x - near) > _HONEST_MOVE * self._imbalance(near).sum():
            return graded(None, -np.inf, options)
        return graded(true_answer(problem, replace(last, x=exact.x)), -np.inf, options)


def _chords(fees: Sums, lower: Floats, upper: Floats) -> tuple[Sums, Mask]:
    """Linear functions that are no less than the fees between these bounds, and which fees have one."""
    endless = ~np.isfinite(upper - lower)[fees.var]
    known, fees = totals(fees.row, endless, len(fees)) == 0, fees.keep_terms(~endless)
    low, high = lower[fees.var], upper[fees.var]
    left, right = (fees.terms_at(end) for end in (low, high))
    bowed = ~fees.is_step & (fees.coef > 0) & (fees.power >= 1) & (high > low)
    slope = np.divide(right - left, high - low, out=np.zeros(len(low)), where=bowed)
    level = np.where(bowed, left - slope * low, -least_terms(replace(fees, coef=-fees.coef), lower, upper))
    chords = Sums.of(Kind.LINEAR, fees.var, slope, row=fees.row, count=len(fees))
    return chords.plus(totals(fees.row, level, len(fees))), known


def _next_amounts(amounts: Floats, owed: Floats, earlier: tuple[Floats, Floats] | None) -> Floats:
    """The secant step towards owed == amounts. Fees are piecewise linear, so it is usually exact."""
    if earlier is None:
        return owed
    moved = amounts - earlier[0]
    slope = np.divide(owed - earlier[1], moved, out=np.zeros(len(moved)), where=moved != 0)
    return np.asarray(amounts + (owed - amounts) / (1 - np.where(np.abs(slope) < 0.9, slope, 0.0)))

"""Turns what a back end found into a `Solution` of the problem as it was asked."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from rebal.arrays import Floats, totals
from rebal.problem.definition import FEASIBILITY, Definition, Problem
from rebal.problem.solution import Solution, WarmStart
from rebal.problem.sums import Kind, Sums
from rebal.solve.convex.dual_newton.best_response import Costs
from rebal.solve.convex.precision import LEAST_RADIUS, NEGLIGIBLE
from rebal.solve.convex.presolve.standard_form import BackendResult, StandardForm
from rebal.tolerances import TINY

# Nearer than this to a kink, a bound or today's holding, a variable is put on it.
_DUST = (1e-10, 1e-13)
# In a proof of infeasibility whose largest price is 1, a bound with a smaller price has no part.
_NO_PART = 1e-9


class Postsolve:
    def __init__(self, problem: Problem, form: StandardForm) -> None:
        self._problem, self._stacked = problem, form.stacked

    def of(self, form: StandardForm, result: BackendResult, lower: Floats, upper: Floats) -> Solution:
        if result.status == "infeasible" and result.y is not None:
            return self._proof(form, result.y, result.solver, lower, upper)
        if result.moves is None or result.y is None:
            return Solution(result.status, solver=result.solver)
        for dust in _DUST:
            x = self._cleaned(form, result.moves, lower, upper, dust)
            moves = form.pieces.moves(x)
            values = form.values(moves)
            if form.breach(values) <= FEASIBILITY:
                break
        else:
            return Solution("numerical", solver=result.solver)
        y, size = result.y, self._problem.size
        objective = form.objective(moves)
        bound = objective + min(float(y @ (values - form.sides(y))) - _duality_slack(form, moves, y), 0.0)
        prices = self._prices(form, x, y, lower, upper, with_cost=True)
        return Solution(
            result.status, self._completed(x[:size]), objective, bound, *prices, result.solver, WarmStart(x, y)
        )

    def _cleaned(self, form: StandardForm, moves: Floats, lower: Floats, upper: Floats, dust: float) -> Floats:
        x = form.pieces.snapped(form.pieces.point(moves), dust)
        for mark in (self._stacked.extended(self._problem.start), lower, upper):
            x = np.where(np.abs(x - mark) <= dust, mark, x)
        return np.clip(x, lower, upper)

    def _completed(self, x: Floats) -> Floats:
        """An output that only had to be at least its definition is brought down to it."""
        problem = self._problem
        if not any(isinstance(block, Definition) and block.at_least for block in problem.derived):
            return x
        exact = np.clip(problem.completed(x), problem.lower, problem.upper)
        return np.where(np.abs(exact - x) > FEASIBILITY / 10, exact, x)

    def _proof(self, form: StandardForm, y: Floats, solver: str, lower: Floats, upper: Floats) -> Solution:
        y = y / max(np.abs(y).max(initial=0.0), TINY)
        rest = np.clip(form.rest, form.low, form.high)
        slopes = form.without_cost().tangent(rest).margins(rest, y)
        ends = np.where(slopes > _NO_PART, form.low, np.where(slopes < -_NO_PART, form.high, rest))
        x = self._cleaned(form, np.where(np.isfinite(ends), ends, rest), lower, upper, _DUST[-1])
        rows, bounds, derived = self._prices(form, x, y, lower, upper, with_cost=False)
        bounds[np.abs(bounds) <= _NO_PART] = 0.0
        return Solution("infeasible", row_duals=rows, bound_duals=bounds, derived_duals=derived, solver=solver)

    def _prices(
        self, form: StandardForm, x: Floats, y: Floats, lower: Floats, upper: Floats, *, with_cost: bool
    ) -> tuple[Floats, Floats, Floats]:
        """A bound's price is the gain from easing it, so a kink that lies on the bound counts."""
        size, count, stacked = self._problem.size, len(self._problem.rows), self._stacked
        terms, lines = self._terms
        weights = np.append(y, float(with_cost))
        if len(form.roots.row):
            halved = np.append(np.where(stacked.root, 0.5 / np.maximum(form.radii(x), LEAST_RADIUS), 1.0), 1.0)
            coef = terms.coef * np.where(terms.kind == Kind.SQUARE, (weights * halved)[terms.row], weights[terms.row])
        else:
            coef = terms.coef * weights[terms.row]
        left, right = _slopes(terms, x)
        row, var, slope = form.linear
        straight = (
            form.matrix.priced(y)
            - totals(var[lines:], slope[lines:] * y[row[lines:]], len(x))
            + with_cost * self._linear_cost
        )
        up, down = (straight + totals(terms.var, coef * side, len(x)) for side in (right, left))
        bounds = np.where((x >= upper) & (up < 0), -up, np.where((x <= lower) & (down > 0), -down, 0.0))
        bounds[stacked.copied] += totals(stacked.copied, bounds[size:], size)[stacked.copied]
        derived = np.zeros(len(x))
        derived[stacked.outputs] -= y[count:]
        return y[:count].copy(), bounds[:size], derived[:size]

    @cached_property
    def _terms(self) -> tuple[Sums, int]:
        """The terms that are not linear, the objective's last; and how many of the rows' terms are."""
        sums, objective = self._stacked.sums, self._stacked.objective
        bent = [each.keep_terms(np.flatnonzero(each.kind)) for each in (sums, objective)]
        return Sums.stack(bent), len(sums.kind) - len(bent[0].kind)

    @cached_property
    def _linear_cost(self) -> Floats:
        objective, size = self._stacked.objective, self._problem.size + len(self._stacked.copied)
        return totals(objective.var, objective.coef * (objective.kind == Kind.LINEAR), size)


def _slopes(terms: Sums, x: Floats) -> tuple[Floats, Floats]:
    """Each term's slope to the left and to the right of `x`, before its coefficient. Steps have none."""
    past, rise, fall = x[terms.var] - terms.at, terms.kind == Kind.RISE, terms.kind == Kind.FALL
    steep = np.ones(len(past))
    curved = np.flatnonzero(terms.power != 1)
    steep[curved] = terms.power[curved] * np.maximum(np.abs(past[curved]), TINY) ** (terms.power[curved] - 1)
    square = 2 * past * (terms.kind == Kind.SQUARE)
    left = square + steep * (rise & (past > 0)) - steep * (fall & (past <= 0))
    right = square + steep * (rise & (past >= 0)) - steep * (fall & (past < 0))
    return left, right


def _duality_slack(form: StandardForm, moves: Floats, y: Floats) -> float:
    """How much further the priced objective could fall, so that taking it off leaves the dual bound.

    Rounding leaves a slope on flat pieces. Where one has no end, it is followed for the portfolio's size.
    """
    pieces, cost, tangent = form.pieces, form.cost, form.tangent(moves)
    bends, powers = tangent.bends, pieces.powers
    curve = cost.curve + (totals(bends.piece, y[bends.row] * bends.curve, len(pieces)) if bends.curved else 0.0)
    slope, weight = tangent.margins(moves, y) - curve * moves, None
    if cost.powered or bends.powered:
        weight = cost.weight + totals(bends.piece, y[bends.row] * bends.weight, len(pieces))
        slope -= weight * powers.slopes(moves)
    low = np.where(np.isfinite(form.low), form.low, moves - 1 - np.abs(moves))
    high = np.where(np.isfinite(form.high), form.high, moves + 1 + np.abs(moves))
    costs = Costs(low, high, slope, curve + NEGLIGIBLE, weight, powers)
    return costs.rise(costs.best(), moves)

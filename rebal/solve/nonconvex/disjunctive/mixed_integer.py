"""A problem's discrete parts as integer variables, for a solver that is reached through cvxpy.

A variable that must choose among disjuncts is the sum of a part for each, with low x pick <= part <= high x pick and
binary picks that add up to 1. Its steps and concave kinks are linear in the parts and the picks. This is the
multiple-choice model. A variable in lots is start + lot x count - odd x closed, where `odd` is the part of a lot that
it holds today, and the binary `closed` also holds it at 0.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Ints
from rebal.problem.definition import ExcludedIntervals, Problem, Rows
from rebal.problem.solution import Options, Solution
from rebal.problem.sums import Kind, Sums
from rebal.solve import convex
from rebal.solve.nonconvex.disjunctive.bound_tightening import implied_ranges, with_whole_counts, without_idle_sides
from rebal.solve.nonconvex.disjunctive.disjuncts import EDGE, Disjuncts, LinearPieces, middle
from rebal.solve.nonconvex.disjunctive.search_space import SearchSpace
from rebal.solve.nonconvex.term_curvature import Terms, flatten, with_functions
from rebal.tolerances import TINY

# A binary can only switch off a range that ends. Where no row ends one, it ends at this many times the portfolio.
_FAR = 20.0
# Solvers let a row miss by 1e-6, which must come to less than FEASIBILITY.
_MAGNIFY = 1e3
# The objective is scaled to about this, so that the same 1e-6 on each of its squares stays far inside any gap.
_OBJECTIVE = 100.0


@dataclass(frozen=True)
class MixedInteger:
    """`relaxed` begins with the variables of the problem. With `integer` held to whole numbers, it is the problem."""

    relaxed: Problem
    integer: Ints
    disjuncts: Disjuncts
    picks: Ints
    in_lots: Ints
    on_grid: Sums  # where the integers put each of `in_lots`

    @staticmethod
    def of(problem: Problem) -> MixedInteger:
        """The rows must be hard. `relaxed` is convex unless the problem has a curve that bends the wrong way."""
        problem = with_whole_counts(without_idle_sides(flatten(problem)))
        terms, (lower, upper) = Terms.of(problem), implied_ranges(problem)
        lower, upper = np.where(lower > -np.inf, lower, -_FAR), np.where(upper < np.inf, upper, _FAR)
        disjuncts = Disjuncts.of(problem, terms.hard, lower, upper)
        lot = np.zeros(problem.size) if problem.lot is None else problem.lot
        var = np.flatnonzero((lot > 0) & (problem.lower < problem.upper))
        start, lot = problem.start[var], lot[var]
        odd = start - lot * np.round(start / lot)
        closes = (np.abs(odd) > EDGE) & (False if problem.closeout is None else problem.closeout[var])
        closing = np.flatnonzero(closes & (lower[var] <= 0) & (upper[var] >= 0))

        ends = np.cumsum([problem.size, len(disjuncts), len(disjuncts), len(var), len(closing)])
        parts, picks, counts, closed = (np.arange(*ends[i : i + 2]) for i in range(4))
        least, most = np.zeros(ends[-1]), np.ones(ends[-1])
        least[parts], most[parts] = -np.inf, np.inf
        least[counts], most[counts] = np.floor((lower[var] - start) / lot), np.ceil((upper[var] - start) / lot)

        lines = LinearPieces.of(terms.hard, disjuncts.var, middle(disjuncts.low, disjuncts.high))
        straight = [
            Sums.of(Kind.LINEAR, columns[lines.interval], coef, row=lines.function, count=len(terms.easy))
            for columns, coef in ((parts, lines.slope), (picks, lines.intercept))
        ]
        relaxed = with_functions(problem, Sums.total([terms.easy, *straight]))
        own, choosing = disjuncts.var, len(disjuncts.variables)
        low, high = (np.clip(end[own], disjuncts.low, disjuncts.high) for end in (lower, upper))
        whole = Sums.of(Kind.LINEAR, parts, row=disjuncts.owner, count=choosing) - _each(disjuncts.variables)
        on_grid = _each(counts, lot).plus(start) - _each(closed, odd[closing]).gather(closing, len(var))
        held = var[closing]
        rows = [
            relaxed.rows,
            Rows.hard(whole, 0.0, 0.0),
            Rows.hard(Sums.of(Kind.LINEAR, picks, row=disjuncts.owner, count=choosing), 1.0, 1.0),
            Rows.hard(_each(parts) - _each(picks, low), lower=0.0),
            Rows.hard(_each(parts) - _each(picks, high), upper=0.0),
            Rows.hard(on_grid - _each(var), 0.0, 0.0),
            Rows.hard(_each(held) + _each(closed, lower[held]), lower=lower[held]),
            Rows.hard(_each(held) + _each(closed, upper[held]), upper=upper[held]),
        ]
        relaxed = replace(relaxed, rows=Rows.stack(rows), holes=ExcludedIntervals(), lot=None, closeout=None)
        relaxed = relaxed.widened(least[problem.size :], most[problem.size :])
        return MixedInteger(relaxed, np.concatenate([picks, counts, closed]), disjuncts, picks, var, on_grid)

    def exact(self, values: Floats) -> Floats:
        """A solver's answer with the integers whole, and each variable exactly where they put it."""
        values = values[: self.relaxed.size].copy()
        values[self.integer] = np.round(values[self.integer])
        chosen = np.flatnonzero(values[self.picks])
        var, whole = self.disjuncts.var[chosen], self.on_grid.values(values)
        values = np.clip(values, self.relaxed.lower, self.relaxed.upper)
        values[var] = np.clip(values[var], self.disjuncts.low[chosen], self.disjuncts.high[chosen])
        values[self.in_lots] = np.where(np.abs(whole) <= EDGE, 0.0, whole)
        return values


def solve_with_integers(problem: Problem, options: Options) -> Solution | None:
    """By `options.external`, honouring `lot`. None if a curve bends the wrong way, which no integers can state.

    The bound is the solver's word that it closed the gap. The rows must be hard.
    """
    from rebal.solve.backends import cvxpy
    from rebal.solve.convex.cvxpy_model import CvxpyModel
    from rebal.solve.convex.lifting import lift

    model, solver = MixedInteger.of(problem), options.solver
    if not convex.is_convex(model.relaxed):
        return None
    relaxed = convex.minimize(model.relaxed, replace(options.built_in(), ties=False))
    if relaxed.x is None:
        return Solution(relaxed.status, solver=relaxed.solver)
    scale = _OBJECTIVE / _objective_size(problem, relaxed.x[: problem.size])
    built = CvxpyModel.of(lift(model.relaxed), relaxed.x, scale, _MAGNIFY, model.integer)
    # Solvers take the gap as a share of the answer, of the bound, or of the lesser. Half of it satisfies all three.
    gap, program = options.gap / 2, built.problem()
    status = cvxpy.run(program, options.external, options.part(0.9).deadline, gap)
    if status not in ("optimal", "feasible"):
        return Solution(status, solver=solver)
    x = problem.completed(model.exact(built.z.value)[: problem.size])
    cost = problem.cost(x)
    claimed = min(cost, program.value / scale) - gap * abs(cost) if status == "optimal" else -np.inf
    return Solution(status, x, cost, max(claimed, min(relaxed.objective, cost)), solver=solver)


def search_externally(space: SearchSpace, options: Options) -> float:
    """Offers the choice of `options.external` to the space, and returns a bound: inf if there is no answer at all."""
    found = solve_with_integers(replace(space.problem, lot=None), options)
    assert found is not None
    space.unbounded |= found.status == "unbounded"
    if found.x is not None:
        space.attempt(space.disjuncts.nearest(found.x))
    return np.inf if found.status == "infeasible" else -np.inf if found.bound is None else found.bound


def _objective_size(problem: Problem, relaxed: Floats) -> float:
    """The relaxation's cost may be 0. The answer's is then about what rounding costs, or a little of today's."""
    squares = problem.objective.keep_terms(problem.objective.kind == Kind.SQUARE)
    # A rounding error that is spread evenly over one lot has a variance of lot^2 / 12.
    rounding = 0.0 if problem.lot is None else float(squares.coef @ problem.lot[squares.var] ** 2) / 12
    size = max(abs(problem.cost(problem.completed(relaxed))), rounding, abs(problem.cost(problem.start)) / 1000)
    return size if size > TINY else 1.0


def _each(var: Ints, coef: Floats | float = 1.0) -> Sums:
    return Sums.of(Kind.LINEAR, var, coef, row=np.arange(len(var)), count=len(var))

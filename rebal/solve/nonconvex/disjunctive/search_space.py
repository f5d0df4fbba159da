"""The choices open to a search, the convex problem that each one leaves, and the best answer so far."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.problem.definition import FEASIBILITY, ExcludedIntervals, Problem, Projection
from rebal.problem.solution import Options, Solution, WarmStart
from rebal.problem.sums import Kind, Sums
from rebal.solve import convex
from rebal.solve.effort import COUNT_CHECK, WARM_SOLVE, Effort
from rebal.solve.nonconvex.disjunctive.bound_tightening import implied_ranges
from rebal.solve.nonconvex.disjunctive.disjuncts import Disjuncts, LinearPieces, middle
from rebal.solve.nonconvex.disjunctive.segments import Segments
from rebal.solve.nonconvex.term_curvature import Terms, with_functions
from rebal.tolerances import SAME_NUMBER

# One answer is nearer to today's portfolio than another only by more than this share.
NEARER = 1e-6
_NO_COST = 1e-14  # what arithmetic leaves of an objective of 0


def rounding(cost: float) -> float:
    """Two costs that differ by less than this are the same."""
    return SAME_NUMBER * abs(cost) + _NO_COST


@dataclass(frozen=True)
class Incumbent:
    choice: Ints
    solution: Solution
    x: Floats
    cost: float
    distance: float  # from today's portfolio

    @staticmethod
    def of(problem: Problem, choice: Ints, solution: Solution, x: Floats) -> Incumbent:
        return Incumbent(choice, solution, x, problem.cost(x), float(problem.tie @ (x - problem.start) ** 2))

    def beats(self, other: Incumbent | None) -> bool:
        if other is None:
            return True
        if abs(self.cost - other.cost) > rounding(other.cost):
            return self.cost < other.cost
        return self.distance < other.distance * (1 - NEARER)


class SearchSpace:
    """`problem` has no Definitions, and no curve that bends the wrong way."""

    def __init__(self, problem: Problem, effort: Effort) -> None:
        self.problem, self.effort = problem, effort
        self.terms = Terms.of(problem)
        self.lower, self.upper = implied_ranges(problem)
        self.disjuncts = disjuncts = Disjuncts.of(problem, self.terms.hard, self.lower, self.upper)
        self.empty = bool(
            (self.lower > self.upper + FEASIBILITY).any() or not disjuncts.count(np.ones(len(disjuncts))).all()
        )
        hard, inside = self.terms.hard, middle(disjuncts.low, disjuncts.high)
        self.lines = LinearPieces.of(hard, disjuncts.var, inside)
        self.steps = LinearPieces.of(hard.keep_terms(hard.is_step & (hard.row > 0)), disjuncts.var, inside)
        self.floor = np.append(-np.inf, problem.rows.lower) - FEASIBILITY
        self.ceiling = np.append(np.inf, problem.rows.upper) + FEASIBILITY
        # The rows made of nothing but steps. The choice alone decides them, so no solver sees them.
        self.counts: Mask = np.zeros(len(hard), bool)
        self.counts[hard.row[hard.row > 0]] = True
        self.counts[np.append(self.terms.easy.row, hard.row[~hard.is_step])] = False

        self.best: Incumbent | None = None
        self.unbounded = False
        self.warm: WarmStart | None = None
        self._tried: set[bytes] = set()
        self._prepared: tuple[bytes, convex.Prepared] | None = None
        # A row's steps enter as one fixed variable, so that most choices differ only in their bounds.
        self._shifted = np.setdiff1d(self.lines.function, np.append(0, np.flatnonzero(self.counts)))
        self.density = sum(block.exposures.shape[1] for block in problem.derived if isinstance(block, Projection))

    @cached_property
    def segments(self) -> Segments:
        return Segments.of(self.disjuncts, self.terms)

    @cached_property
    def unit(self) -> float:
        """The size of a usual position."""
        return 0.3 / float(np.sqrt(max(len(self.disjuncts.variables), 1)))

    def counted(self, choice: Ints) -> Floats:
        """Each function's constant and steps."""
        steps = self.steps.on(self.disjuncts.mask(choice))
        return self.terms.easy.constant + totals(steps.function, steps.intercept, len(self.counts))

    def excess(self, values: Floats) -> Floats:
        """How far each function is above its range, or (negative) below it."""
        return values - np.clip(values, self.floor, self.ceiling)

    def bounds(self, chosen: Ints, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        disjuncts, lower, upper = self.disjuncts, lower.copy(), upper.copy()
        var, low, high = disjuncts.var[chosen], disjuncts.low[chosen], disjuncts.high[chosen]
        lower[var], upper[var] = np.clip(lower[var], low, high), np.clip(upper[var], low, high)
        return lower, upper

    def attempt(self, choice: Ints | None) -> Incumbent | None:
        """The best answer within these disjuncts. None if there is none, or if they were tried before."""
        if choice is None or choice.tobytes() in self._tried:
            return None
        self._tried.add(choice.tobytes())
        return self.offer(choice, self.solve(choice, *self.bounds(choice, self.problem.lower, self.problem.upper)))

    def offer(self, choice: Ints, solution: Solution) -> Incumbent | None:
        self.unbounded |= solution.status == "unbounded"
        if solution.x is None:
            return None
        # A variable that ended on a step's free side moves to that disjunct, which leaves room in the counts.
        disjuncts = self.disjuncts
        on_point = np.flatnonzero((disjuncts.low == disjuncts.high) & (solution.x[disjuncts.var] == disjuncts.low))
        choice = choice.copy()
        choice[disjuncts.owner[on_point]] = on_point
        answer = Incumbent.of(self.problem, choice, solution, solution.x)
        if answer.beats(self.best):
            self.best = answer
            self.effort.report(answer.cost)
        return answer

    def solve(self, choice: Ints, lower: Floats, upper: Floats, options: Options | None = None) -> Solution:
        """The convex problem of this choice, between bounds that lie within its disjuncts."""
        self.effort.spent += COUNT_CHECK()
        if self.excess(self.counted(choice))[self.counts].any():
            return Solution("infeasible")
        lines = self.lines.on(self.disjuncts.mask(choice))
        shift = totals(lines.function, lines.intercept, len(self.counts))
        if options is not None:
            prepared = convex.Prepared(self._convex(lines), options)
        else:
            key = lines.interval[lines.slope != 0].tobytes()
            if self._prepared is None or self._prepared[0] != key:
                self._prepared = key, convex.Prepared(self._convex(lines), self.effort.inner)
            prepared = self._prepared[1]
        found = prepared.solve(
            np.append(lower, shift[self._shifted]), np.append(upper, shift[self._shifted]), self.warm
        )
        self.effort.spent += WARM_SOLVE(len(self.terms.easy.var) + self.density * int((lower < upper).sum()))
        if found.x is None:
            return Solution(found.status, solver=found.solver)
        self.warm, size = found.warm, self.problem.size
        return replace(
            found,
            x=found.x[:size],
            objective=found.objective + shift[0],
            bound=None,
            bound_duals=None if found.bound_duals is None else found.bound_duals[:size],
            derived_duals=None if found.derived_duals is None else found.derived_duals[:size],
        )

    def _convex(self, lines: LinearPieces) -> Problem:
        problem, count, extra = self.problem, len(self.counts), len(self._shifted)
        sloped = Sums.of(Kind.LINEAR, self.disjuncts.var[lines.interval], lines.slope, row=lines.function, count=count)
        shifts = Sums.of(Kind.LINEAR, problem.size + np.arange(extra), row=self._shifted, count=count)
        return self.convex_part(Sums.total([self.terms.easy, sloped, shifts]), self.counts).widened(
            np.full(extra, -np.inf), np.full(extra, np.inf)
        )

    def convex_part(self, sums: Sums, lifted: Mask) -> Problem:
        """The problem with these functions, without its holes, and with no bounds on the `lifted` rows."""
        rows = self.problem.rows
        rows = rows.between(np.where(lifted[1:], -np.inf, rows.lower), np.where(lifted[1:], np.inf, rows.upper))
        return with_functions(replace(self.problem, rows=rows, holes=ExcludedIntervals()), sums)

"""The relaxation that lets each variable be a mixture of its disjuncts. Its optimum is a proven bound.

A variable is the sum over its disjuncts of share x anchor + run, where the run is at most share x its length. Its
kinks and steps are then linear, and its square is share x anchor^2 + 2 anchor x run + run^2 / share: the perspective.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from rebal.arrays import Floats, Ints, Mask, join, totals
from rebal.problem.definition import ExcludedIntervals, Problem, Rows
from rebal.problem.sums import Kind, Sums
from rebal.solve.convex.lifting import Lifted, lift
from rebal.solve.effort import NODE
from rebal.solve.nonconvex.disjunctive.conic import Conic
from rebal.solve.nonconvex.disjunctive.diagonal_extraction import strengthened
from rebal.solve.nonconvex.disjunctive.disjuncts import EDGE
from rebal.solve.nonconvex.disjunctive.search_space import SearchSpace
from rebal.solve.nonconvex.term_curvature import functions, under_root, with_functions

# An interior-point method stops about this far from where it means to be.
HAIR = 1e-7
# The objective's scale is at least a typical coefficient x this weight, and this share of its terms, which may cancel.
_LEAST_WEIGHT, _UNCANCELLED = 1e-4, 1e-2
_UNREACHABLE = 1e30  # a cost that is finite, so that two of them can be subtracted


@dataclass(frozen=True)
class Node:
    """A part of the search: the disjuncts still allowed, and bounds that whole lots may have narrowed."""

    allowed: Mask
    lower: Floats
    upper: Floats

    @staticmethod
    def root(space: SearchSpace) -> Node:
        return Node(np.ones(len(space.disjuncts), bool), space.problem.lower, space.problem.upper)

    def only(self, allowed: Mask) -> Node:
        return Node(allowed, self.lower, self.upper)


@dataclass(frozen=True)
class Mixture:
    x: Floats
    share: Floats  # per disjunct
    reduced_cost: Floats  # per disjunct: the bound rises by at least this if the variable is held to it
    spread: Floats  # per variable of the disjuncts: how far its parts lie from x, on average
    loss: Floats  # per variable of the disjuncts: what it would cost at x, at these prices, beyond its mixture


@dataclass(frozen=True)
class Relaxed:
    """The bound is inf if the node is proven empty, and -inf if the solver failed."""

    bound: float
    mixture: Mixture | None = None


class PerspectiveRelaxation:
    def __init__(self, space: SearchSpace, near: Floats) -> None:
        """`near` is a point of about the optimum's size and shape. It affects only how quick and tight the hull is."""
        self.space, disjuncts, segments = space, space.disjuncts, space.segments
        convex = with_functions(replace(space.problem, holes=ExcludedIntervals()), space.terms.easy)
        problem = strengthened(convex, disjuncts.variables, near)
        sums, mixed = functions(problem), np.zeros(problem.size, bool)
        mixed[disjuncts.variables] = True
        squared = mixed[sums.var] & (sums.kind == Kind.SQUARE) & ~under_root(problem, sums)
        self._squares = sums.keep_terms(squared)

        low, high = (
            np.clip(end, space.lower[disjuncts.var], space.upper[disjuncts.var])
            for end in (disjuncts.low, disjuncts.high)
        )
        low, high = np.clip(low, disjuncts.low, disjuncts.high), np.clip(high, disjuncts.low, disjuncts.high)
        start = space.problem.start[disjuncts.var]
        self._upward = (
            np.isinf(high) | (np.abs(low - start) <= np.abs(high - start)) | (high == space.upper[disjuncts.var])
        )
        self._upward &= np.isfinite(low)
        self._anchor = np.where(self._upward, low, np.where(np.isfinite(high), high, 0.0))
        length = np.minimum(segments.high, high[segments.disjunct]) - np.maximum(segments.low, low[segments.disjunct])
        self._runs = np.flatnonzero(length > 0)  # the segments that get a column
        self._run_disjunct = segments.disjunct[self._runs]
        self._sign = np.where(self._upward[self._run_disjunct], 1.0, -1.0)
        self._bent = np.intersect1d(self._run_disjunct, join(self._squares.var, disjuncts.var)[1])

        counts = np.cumsum([problem.size, len(disjuncts), len(self._runs), len(self._bent)])
        self.shares, self._run_columns, self._heights = (np.arange(*counts[i : i + 2]) for i in range(3))
        rest = sums.keep_terms(~squared & ~(mixed[sums.var] & sums.is_kink))
        problem = with_functions(problem, Sums.total([rest, *self._straight_terms(), *self._square_terms()]))
        self._links = len(problem.rows) + np.arange(len(disjuncts.variables))
        self.lifted = self._with_cones(lift(self._linked(problem, length[self._runs], mixed)))
        self.size = self._size(near)
        self._conic = Conic(self.lifted, self.size)

    def _straight_terms(self) -> list[Sums]:
        segments, count = self.space.segments, len(self.space.counts)
        own = self._anchor[segments.disjunct]
        at_anchor = np.zeros(len(own), bool)
        at_anchor[segments.cheapest(np.abs(np.clip(own, segments.low, segments.high) - own))] = True
        first = segments.lines.on(at_anchor)
        worth = first.slope * own[first.interval] + first.intercept
        line, run = join(segments.lines.interval, self._runs)
        slope, function = segments.lines.slope[line] * self._sign[run], segments.lines.function[line]
        return [
            Sums.of(
                Kind.LINEAR, self.shares[segments.disjunct[first.interval]], worth, row=first.function, count=count
            ),
            Sums.of(Kind.LINEAR, self._run_columns[run], slope, row=function, count=count),
        ]

    def _square_terms(self) -> list[Sums]:
        squares, var = self._squares, self.space.disjuncts.var

        def spread(disjunct: Ints, column: Ints, sign: Floats | None, power: int, factor: float) -> Sums:
            term, place = join(squares.var, var[disjunct])
            coef = factor * squares.coef[term] * (self._anchor[disjunct[place]] - squares.at[term]) ** power
            coef = coef if sign is None else coef * sign[place]
            return Sums.of(Kind.LINEAR, column[place], coef, row=squares.row[term], count=len(squares))

        return [
            spread(np.arange(len(var)), self.shares, None, 2, 1.0),
            spread(self._run_disjunct, self._run_columns, self._sign, 1, 2.0),
            spread(self._bent, self._heights, None, 0, self.space.unit**2),
        ]

    def _linked(self, problem: Problem, length: Floats, mixed: Mask) -> Problem:
        """Adds the hull's own variables, and the rows that tie them to the problem's."""
        disjuncts, count = self.space.disjuncts, len(self.space.disjuncts.variables)
        parts = [
            Sums.of(Kind.LINEAR, self.shares, self._anchor, row=disjuncts.owner, count=count),
            Sums.of(Kind.LINEAR, self._run_columns, self._sign, row=disjuncts.owner[self._run_disjunct], count=count),
            Sums.of(Kind.LINEAR, disjuncts.variables, -1.0, row=np.arange(count), count=count),
        ]
        ending = np.flatnonzero(np.isfinite(length))
        each, ends = np.arange(len(ending)), len(ending)
        within = Sums.of(Kind.LINEAR, self._run_columns[ending], row=each, count=ends) - Sums.of(
            Kind.LINEAR, self.shares[self._run_disjunct[ending]], length[ending], row=each, count=ends
        )
        rows = [
            problem.rows,
            Rows.hard(Sums.total(parts), 0.0, 0.0),
            Rows.hard(Sums.of(Kind.LINEAR, self.shares, row=disjuncts.owner, count=count), 1.0, 1.0),
            Rows.hard(within, upper=0.0),
        ]
        lower = np.repeat([0.0, -np.inf], [len(self.shares) + len(self._runs), len(self._bent)])
        free = replace(
            problem, lower=np.where(mixed, -np.inf, problem.lower), upper=np.where(mixed, np.inf, problem.upper)
        )
        return replace(free.widened(lower, np.full(len(lower), np.inf)), rows=Rows.stack(rows))

    def _with_cones(self, lifted: Lifted) -> Lifted:
        """height x share >= (run / unit)^2 is the cone norm(height - share, 2 run / unit) <= height + share."""
        count, shares = len(self._bent), self.shares[self._bent]
        run, cone = join(self._run_disjunct, self._bent)
        top = 3 * np.arange(count)
        row = np.concatenate([top, top, top + 1, top + 1, 3 * cone + 2])
        column = np.concatenate([self._heights, shares, self._heights, shares, self._run_columns[run]])
        entry = np.repeat([1.0, -1.0, 2 / self.space.unit], [3 * count, count, len(run)])
        cones = sp.csr_array((entry, (row, column)), shape=(3 * count, len(lifted.cost)))
        return replace(
            lifted,
            cone_matrix=sp.vstack([cones, lifted.cone_matrix], format="csr"),
            cone_offset=np.append(np.zeros(3 * count), lifted.cone_offset),
            second_order=(3,) * count + lifted.second_order,
        )

    def _size(self, near: Floats) -> float:
        """About how large the objective is."""
        steep = np.abs(np.append(self.lifted.cost, self.lifted.curve))
        least = _LEAST_WEIGHT * float(np.median(steep[steep > 0])) if steep.any() else 1.0
        problem, best = self.space.problem, self.space.best
        parts = _UNCANCELLED * float(np.abs(problem.objective.terms(near)).sum())
        return max(abs(problem.cost(near) if best is None else best.cost), parts, least)

    def bounds(self, node: Node) -> tuple[Floats, Floats]:
        """The lifted columns' bounds within a node."""
        disjuncts, problem, allowed = self.space.disjuncts, self.space.problem, node.allowed
        lower, upper = self.lifted.lower.copy(), self.lifted.upper.copy()
        for own, given, narrowed in ((lower, problem.lower, node.lower), (upper, problem.upper, node.upper)):
            changed = np.flatnonzero(given != narrowed)
            own[changed] = narrowed[changed]
        alone = allowed & (disjuncts.count(allowed) == 1)[disjuncts.owner]
        barred = np.concatenate(
            [
                self.shares[~allowed],
                self._run_columns[~allowed[self._run_disjunct]],
                self._heights[~allowed[self._bent]],
            ]
        )
        lower[barred] = upper[barred] = 0.0
        lower[self.shares[alone]] = upper[self.shares[alone]] = 1.0
        point = alone & (disjuncts.low == disjuncts.high)
        lower[disjuncts.var[point]] = upper[disjuncts.var[point]] = disjuncts.low[point]
        return lower, upper

    def relax(self, node: Node) -> Relaxed:
        space = self.space
        point = self._conic.solve(*self.bounds(node), space.effort.options)
        space.effort.spent += point.work + NODE()
        if point.values is None or point.prices is None:
            return Relaxed(np.inf if point.status == "infeasible" else -np.inf)
        return Relaxed(point.bound, self._mixture(node, point.values, point.prices))

    def _mixture(self, node: Node, values: Floats, prices: Floats) -> Mixture:
        space, squares, size = self.space, self._squares, self.space.problem.size
        disjuncts, segments = space.disjuncts, space.segments
        x, share = values[:size], np.clip(values[self.shares], 0.0, 1.0)
        weights = np.append(1.0, prices[: len(space.problem.rows)])
        bend = squares.coef * weights[squares.row]
        linear = totals(squares.var, -2 * bend * squares.at, size)
        linear[disjuncts.variables] += prices[self._links]
        costs = segments.priced(weights, linear, totals(squares.var, bend, size), space.lower, space.upper)
        reachable = (costs.low <= costs.high + 2 * EDGE) & node.allowed[segments.disjunct]
        cost = np.minimum.reduceat(np.where(reachable, costs.at(costs.lowest()), _UNREACHABLE), segments.first)
        least = np.minimum.reduceat(cost, disjuncts.first)
        # Over an endless range, rounding in a price could pass for a large reduced cost.
        ending = np.isfinite(space.upper - space.lower)[disjuncts.var]
        reduced_cost = np.where(node.allowed, (cost - least[disjuncts.owner]) * ending, np.inf)

        own = x[disjuncts.var]
        part = share * self._anchor + totals(self._run_disjunct, self._sign * values[self._run_columns], len(disjuncts))
        here = costs.at(x[segments.var])[segments.nearest(x)]
        inside = node.allowed & (own > disjuncts.low - HAIR) & (own < disjuncts.high + HAIR)
        loss = np.minimum.reduceat(np.where(inside, here, np.inf), disjuncts.first) - least
        return Mixture(x, share, reduced_cost, disjuncts.count(np.abs(part - share * own)), loss)

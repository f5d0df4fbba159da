"""The relaxation that lets each variable be a mixture of its cells. Its optimum is a proven bound.

A variable is the sum over its cells of share x anchor + run, where the run is at most share x the cell's length. Its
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
from rebal.solve.nonconvex.disjunctive.conic import Conic
from rebal.solve.nonconvex.disjunctive.diagonal_extraction import strengthened
from rebal.solve.nonconvex.disjunctive.disjuncts import EDGE
from rebal.solve.nonconvex.disjunctive.search_space import SearchSpace
from rebal.solve.nonconvex.term_curvature import functions, is_kink, under_root, with_functions


@dataclass(frozen=True)
class Node:
    """A part of the search: the cells still allowed, and bounds that whole lots may have narrowed."""

    allowed: Mask
    lower: Floats
    upper: Floats

    @staticmethod
    def root(space: SearchSpace) -> Node:
        return Node(np.ones(len(space.cells), bool), space.problem.lower, space.problem.upper)

    def only(self, allowed: Mask) -> Node:
        return Node(allowed, self.lower, self.upper)


@dataclass(frozen=True)
class Mixture:
    x: Floats
    share: Floats  # per cell
    reduced_cost: Floats  # per cell: the bound rises by at least this if the variable is held to it
    spread: Floats  # per variable of the cells: how far its parts lie from x, on average
    loss: Floats  # per variable of the cells: what it would cost at x, at these prices, beyond its mixture


@dataclass(frozen=True)
class Relaxed:
    """The bound is inf if the node is proven empty, and -inf if the solver failed."""

    bound: float
    mixture: Mixture | None = None


class PerspectiveRelaxation:
    def __init__(self, space: SearchSpace, near: Floats) -> None:
        """`near` is a point of about the optimum's size and shape. It affects only how quick and tight the hull is."""
        self.space, cells, segments = space, space.cells, space.segments
        convex = with_functions(replace(space.problem, holes=ExcludedIntervals()), space.terms.easy)
        problem = strengthened(convex, cells.variables, near)
        sums, mixed = functions(problem), np.zeros(problem.size, bool)
        mixed[cells.variables] = True
        squared = mixed[sums.var] & (sums.kind == Kind.SQUARE) & ~under_root(problem, sums)
        self._squares = sums.keep_terms(squared)

        low, high = (np.clip(end, space.lower[cells.var], space.upper[cells.var]) for end in (cells.low, cells.high))
        low, high = np.clip(low, cells.low, cells.high), np.clip(high, cells.low, cells.high)
        start = space.problem.start[cells.var]
        self._upward = np.isinf(high) | (np.abs(low - start) <= np.abs(high - start)) | (high == space.upper[cells.var])
        self._upward &= np.isfinite(low)
        self._anchor = np.where(self._upward, low, np.where(np.isfinite(high), high, 0.0))
        length = np.minimum(segments.high, high[segments.cell]) - np.maximum(segments.low, low[segments.cell])
        self._runs = np.flatnonzero(length > 0)  # the segments that get a column
        self._run_cell = segments.cell[self._runs]
        self._sign = np.where(self._upward[self._run_cell], 1.0, -1.0)
        self._bent = np.intersect1d(self._run_cell, join(self._squares.var, cells.var)[1])

        counts = np.cumsum([problem.size, len(cells), len(self._runs), len(self._bent)])
        self.shares, self._run_columns, self._heights = (np.arange(*counts[i : i + 2]) for i in range(3))
        rest = sums.keep_terms(~squared & ~(mixed[sums.var] & is_kink(sums)))
        problem = with_functions(problem, Sums.total([rest, *self._straight_terms(), *self._square_terms()]))
        self._links = len(problem.rows) + np.arange(len(cells.variables))
        self.lifted = self._with_cones(lift(self._linked(problem, length[self._runs], mixed)))
        self.size = self._size(near)
        self._conic = Conic(self.lifted, self.size)

    def _straight_terms(self) -> list[Sums]:
        segments, count = self.space.segments, len(self.space.counts)
        own = self._anchor[segments.cell]
        at_anchor = np.zeros(len(own), bool)
        at_anchor[segments.cheapest(np.abs(np.clip(own, segments.low, segments.high) - own))] = True
        first = segments.lines.on(at_anchor)
        worth = first.slope * own[first.interval] + first.intercept
        line, run = join(segments.lines.interval, self._runs)
        slope, function = segments.lines.slope[line] * self._sign[run], segments.lines.function[line]
        return [
            Sums.of(Kind.LINEAR, self.shares[segments.cell[first.interval]], worth, row=first.function, count=count),
            Sums.of(Kind.LINEAR, self._run_columns[run], slope, row=function, count=count),
        ]

    def _square_terms(self) -> list[Sums]:
        squares, var = self._squares, self.space.cells.var

        def spread(cell: Ints, column: Ints, sign: Floats | None, power: int, factor: float) -> Sums:
            term, place = join(squares.var, var[cell])
            coef = factor * squares.coef[term] * (self._anchor[cell[place]] - squares.at[term]) ** power
            coef = coef if sign is None else coef * sign[place]
            return Sums.of(Kind.LINEAR, column[place], coef, row=squares.row[term], count=len(squares))

        return [
            spread(np.arange(len(var)), self.shares, None, 2, 1.0),
            spread(self._run_cell, self._run_columns, self._sign, 1, 2.0),
            spread(self._bent, self._heights, None, 0, self.space.unit**2),
        ]

    def _linked(self, problem: Problem, length: Floats, mixed: Mask) -> Problem:
        """Adds the hull's own variables, and the rows that tie them to the problem's."""
        cells, count = self.space.cells, len(self.space.cells.variables)
        parts = [
            Sums.of(Kind.LINEAR, self.shares, self._anchor, row=cells.owner, count=count),
            Sums.of(Kind.LINEAR, self._run_columns, self._sign, row=cells.owner[self._run_cell], count=count),
            Sums.of(Kind.LINEAR, cells.variables, -1.0, row=np.arange(count), count=count),
        ]
        ending = np.flatnonzero(np.isfinite(length))
        each, ends = np.arange(len(ending)), len(ending)
        within = Sums.of(Kind.LINEAR, self._run_columns[ending], row=each, count=ends) - Sums.of(
            Kind.LINEAR, self.shares[self._run_cell[ending]], length[ending], row=each, count=ends
        )
        rows = [
            problem.rows,
            Rows.hard(Sums.total(parts), 0.0, 0.0),
            Rows.hard(Sums.of(Kind.LINEAR, self.shares, row=cells.owner, count=count), 1.0, 1.0),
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
        run, cone = join(self._run_cell, self._bent)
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
        least = 1e-4 * float(np.median(steep[steep > 0])) if steep.any() else 1.0
        problem, best = self.space.problem, self.space.best
        parts = 1e-2 * float(np.abs(problem.objective.terms(near)).sum())
        return max(abs(problem.cost(near) if best is None else best.cost), parts, least)

    def bounds(self, node: Node) -> tuple[Floats, Floats]:
        """The lifted columns' bounds within a node."""
        cells, problem, allowed = self.space.cells, self.space.problem, node.allowed
        lower, upper = self.lifted.lower.copy(), self.lifted.upper.copy()
        for own, given, narrowed in ((lower, problem.lower, node.lower), (upper, problem.upper, node.upper)):
            changed = np.flatnonzero(given != narrowed)
            own[changed] = narrowed[changed]
        alone = allowed & (cells.count(allowed) == 1)[cells.owner]
        barred = np.concatenate(
            [self.shares[~allowed], self._run_columns[~allowed[self._run_cell]], self._heights[~allowed[self._bent]]]
        )
        lower[barred] = upper[barred] = 0.0
        lower[self.shares[alone]] = upper[self.shares[alone]] = 1.0
        point = alone & (cells.low == cells.high)
        lower[cells.var[point]] = upper[cells.var[point]] = cells.low[point]
        return lower, upper

    def relax(self, node: Node) -> Relaxed:
        space = self.space
        point = self._conic.solve(*self.bounds(node), space.effort.options)
        space.effort.spent += point.work + 5e-4
        if point.values is None or point.prices is None:
            return Relaxed(np.inf if point.status == "infeasible" else -np.inf)
        return Relaxed(point.bound, self._mixture(node, point.values, point.prices))

    def _mixture(self, node: Node, values: Floats, prices: Floats) -> Mixture:
        space, squares, size = self.space, self._squares, self.space.problem.size
        cells, segments = space.cells, space.segments
        x, share = values[:size], np.clip(values[self.shares], 0.0, 1.0)
        weights = np.append(1.0, prices[: len(space.problem.rows)])
        bend = squares.coef * weights[squares.row]
        linear = totals(squares.var, -2 * bend * squares.at, size)
        linear[cells.variables] += prices[self._links]
        costs = segments.priced(weights, linear, totals(squares.var, bend, size), space.lower, space.upper)
        reachable = (costs.low <= costs.high + 2 * EDGE) & node.allowed[segments.cell]
        cost = np.minimum.reduceat(np.where(reachable, costs.at(costs.lowest()), 1e30), segments.first)
        least = np.minimum.reduceat(cost, cells.first)
        # Over an endless range, rounding in a price could pass for a large reduced_cost.
        ending = np.isfinite(space.upper - space.lower)[cells.var]
        reduced_cost = np.where(node.allowed, (cost - least[cells.owner]) * ending, np.inf)

        own = x[cells.var]
        part = share * self._anchor + totals(self._run_cell, self._sign * values[self._run_columns], len(cells))
        here = costs.at(x[segments.var])[segments.nearest(x)]
        inside = node.allowed & (own > cells.low - 1e-7) & (own < cells.high + 1e-7)
        loss = np.minimum.reduceat(np.where(inside, here, np.inf), cells.first) - least
        return Mixture(x, share, reduced_cost, cells.count(np.abs(part - share * own)), loss)

"""A problem in whole lots as a mixed-integer linear program, in the incremental formulation.

A variable with a nonlinear term is the sum of its segments between nodes, and every function is linear in those. The
segments of a convex function fill in order by themselves. At a node where some function bends the wrong way, a binary
z enforces the order: fill of each segment before >= z >= fill of each segment after. A segment that spans a hole, a
step or the closing of an odd position is itself binary. Since the pieces lie below the terms, the program is a
relaxation, and its bound holds for the problem, unless a curve had to be replaced by its tangent.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.problem.definition import Problem, Projection
from rebal.problem.evaluator import places
from rebal.problem.lot_grid import LotGrid
from rebal.problem.sums import Kind, Sums
from rebal.solve.backends.highs_milp import MilpBuilder
from rebal.solve.effort import Effort
from rebal.solve.nonconvex.disjunctive.bound_tightening import implied_ranges, without_idle_sides
from rebal.solve.nonconvex.disjunctive.disjuncts import in_holes
from rebal.solve.nonconvex.smooth.tangents import Tangents, has_curves
from rebal.solve.nonconvex.term_curvature import flatten, functions, sides
from rebal.solve.rounding.breakpoints import FAR, Breakpoints, gaps
from rebal.solve.rounding.rounding_problem import RoundingProblem
from rebal.tolerances import NO_VARIANCE, NO_WEIGHT, SAME_NUMBER

_MOST_LOTS = 100_000  # either way. A longer range is more than HiGHS's tolerances can resolve.
_SAME_SLOPE = 1e-6  # as a share. Slopes and lengths are differences of weights, which keep few digits in a large fund.


class Milp:
    """Each variable that can move has a column for its distance from an origin, in lots or in usual lots."""

    def __init__(
        self, task: RoundingProblem, problem: Problem, ends: Floats, points: list[Floats], accuracy: float
    ) -> None:
        """Nodes are densest at the first of `points`, and the others are nodes too. `accuracy` is the objective's."""
        self._program, self._grid, self._unit = MilpBuilder(), (grid := _with_pooled(task)), task.grid.usual_lot
        problem, self.is_relaxation = _separable(problem, points[0])
        self.has_curves = bool(problem.rows.sums.is_curved.any()) or not self.is_relaxation
        self._is_integer = grid.is_integer(problem.size) & (
            (problem.lower < problem.upper) | (places(task.integer, problem.size) >= 0)
        )
        lower, upper = self._ranges(problem, ends, points[0])
        self._is_empty = bool((lower > upper + NO_WEIGHT).any())
        if self._is_empty:
            return
        moving, sums, upper = lower < upper, functions(problem), np.maximum(lower, upper)
        var, self._origin = np.flatnonzero(self._is_integer), points[0].clip(lower, upper)
        self._origin[var] = grid.nearest(var, self._origin[var]).clip(lower[var], upper[var])
        odd = np.resize(grid.is_odd, problem.size) & self._is_integer & moving & (lower <= 0) & (upper >= 0)
        self._scale = np.where(self._is_integer, np.resize(grid.lot, problem.size), self._unit)
        regular, self._column = self._is_integer & ~odd, np.full(problem.size, -1)
        low, high = ((end - self._origin) / self._scale for end in (lower, upper))
        low, high = (np.where(regular, end.round(), end)[moving] for end in (low, high))
        self._column[moving] = self._program.columns(low, high, regular[moving])

        now = sums.values(self._origin)
        self._constant = float(now[0])
        rows = np.append(-1, self._program.rows(problem.rows.lower - now[1:], problem.rows.upper - now[1:]))
        linear, bent = (sums.keep_terms(kind & moving[sums.var]) for kind in (sums.kind == 0, sums.kind > 0))
        self._put(rows[linear.row], linear.var, linear.coef)
        for block in problem.derived:
            assert isinstance(block, Projection)
            self._add_projection(block)
        split = np.unique(np.concatenate([bent.var, problem.holes.var[moving[problem.holes.var]], np.flatnonzero(odd)]))
        nodes = Breakpoints.of(grid, split, (lower, upper), [self._origin, *points[1:]], bent, problem.holes, accuracy)
        self._add_segments(problem, nodes, bent, rows, odd)

    def solve(self, cutoff: float, tolerance: float, effort: Effort, limit: float) -> tuple[Floats | None, float]:
        """As `MilpBuilder.solve`, in the problem's own variables and objective."""
        if self._is_empty:
            return None, cutoff
        columns, bound = self._program.solve(cutoff - self._constant, tolerance, effort, limit)
        moves = None if columns is None else np.where(self._column >= 0, self._scale * columns[self._column], 0.0)
        return None if moves is None else self._origin + moves, min(bound + self._constant, cutoff)

    def _ranges(self, problem: Problem, ends: Floats, x: Floats) -> tuple[Floats, Floats]:
        grid, var, far = self._grid, np.flatnonzero(self._is_integer), FAR * (1 + np.abs(x))
        lower, upper = np.maximum(problem.lower, ends[0]), np.minimum(problem.upper, ends[1])
        lower, upper = implied_ranges(replace(problem, lower=lower, upper=upper))
        lower, upper, reach = np.maximum(lower, x - far), np.minimum(upper, x + far), _MOST_LOTS * grid.lot[var]
        self.is_relaxation &= bool((np.maximum(x - lower, upper - x)[var] <= reach).all())
        lower[var] = grid.seek(var, np.maximum(lower[var], x[var] - reach), 1)
        upper[var] = grid.seek(var, np.minimum(upper[var], x[var] + reach), -1)
        return lower, upper

    def _put(self, row: Ints, var: Ints, coef: Floats) -> None:
        kept = self._column[var] >= 0
        self._program.put(row[kept], self._column[var[kept]], (coef * self._scale[var])[kept])

    def _add_projection(self, block: Projection) -> None:
        """Through the loadings: exposures are mostly zeros, and their product with the root is not."""
        program, (held, factor) = self._program, np.nonzero(block.exposures)
        miss = self._origin[block.outputs] - block.values(self._origin)
        rows = program.rows(miss, miss)
        self._put(rows, block.outputs, np.full(len(rows), -1.0))
        if block.root is not None:
            endless, (loading, output) = np.full(len(block.root), np.inf), np.nonzero(block.root)
            loadings = program.columns(-endless, endless)
            program.put(rows[output], loadings[loading], self._unit * block.root[loading, output])
            rows = program.rows(np.zeros(len(loadings)), 0.0)
            program.put(rows, loadings, -self._unit)
        self._put(rows[factor], block.inputs[held], block.exposures[held, factor])

    def _add_segments(self, problem: Problem, nodes: Breakpoints, bent: Sums, rows: Ints, odd: Mask) -> None:
        program, left = self._program, np.flatnonzero(nodes.var[1:] == nodes.var[:-1])
        var, low, high = nodes.var[left], nodes.at[left], nodes.at[left + 1]
        length, is_integer = high - low, self._is_integer[var]
        is_jump = self._grid.are_neighbours(var, low, high) & (np.abs(length / self._scale[var] - 1) > _SAME_SLOPE)
        is_jump &= ~(nodes.is_midpoint[left] | nodes.is_midpoint[left + 1])
        is_jump |= ~is_integer & in_holes(gaps(problem.holes, bent), var, (low + high) / 2, 0.0)
        width = np.where(is_jump, 1.0, np.maximum(length / self._scale[var], 1.0))
        empty = np.where((low + high) / 2 < self._origin[var], -width, 0.0)
        column = program.columns(empty, empty + width, is_jump)
        each, place = np.unique(var, return_inverse=True)
        links = program.rows(np.zeros(len(each)), 0.0)
        self._put(links, each, np.full(len(each), -1.0))
        program.put(links[place], column, length / width)
        # An odd position moves by whole lots but for the jump to zero, so those are counted apart.
        counted, endless = np.flatnonzero(odd[var] & ~is_jump), np.full(int(odd.sum()), np.inf)
        counts = program.rows(np.zeros(len(endless)), 0.0)
        program.put(counts, program.columns(-endless, endless, True), -1.0)
        program.put(
            counts[np.cumsum(odd)[var[counted]] - 1], column[counted], (length / width / self._scale[var])[counted]
        )

        term, node, value = nodes.table(bent)
        segment, change = places(left, len(nodes.var))[node], np.diff(value, append=0.0)
        term, change, segment = term[segment >= 0], change[segment >= 0], segment[segment >= 0]
        program.put(rows[bent.row[term]], column[segment], change / width[segment])
        straight = ~bent.is_curved[term]
        in_order = _bends_wrongly(
            problem, bent.row[term[straight]], segment[straight], (change / length[segment])[straight], len(var)
        )
        is_first = np.diff(var, prepend=-1) != 0
        in_order = (in_order | is_jump | np.roll(is_jump, 1)) & ~is_first
        block, binary = np.cumsum(in_order | is_first) - 1, program.columns(np.zeros(int(in_order.sum())), 1.0, True)
        opening = np.append(np.where(in_order, np.cumsum(in_order) - 1, -1)[in_order | is_first], -1)
        for own, sign in ((opening[block], 1.0), (opening[block + 1], -1.0)):
            tied = np.flatnonzero(own >= 0)
            order = program.rows(np.full(len(tied), -np.inf), sign * empty[tied])
            program.put(order, column[tied], sign)
            program.put(order, binary[own[tied]], -sign * width[tied])


def _with_pooled(task: RoundingProblem) -> LotGrid:
    """A sum of holdings that all move by one lot moves by that lot too, so its chords are exact as well."""
    grid, output, lot = task.grid, task.pooled[0], task.pooled[1] * task.grid.lot
    var = np.union1d(task.integer, task.continuous)
    var, (least, most) = var[output[var] >= 0], np.outer([np.inf, 0.0], np.ones(len(lot)))
    np.minimum.at(least, output[var], (lot * ~grid.is_odd)[var])
    np.maximum.at(most, output[var], lot[var])
    # A locked holding is constant only if it is locked where it is today.
    is_moved = (output >= 0) & (lot == 0) & ~grid.may_stay
    pooled = (most > 0) & (least > (1 - SAME_NUMBER) * most) & (places(output[is_moved], len(lot)) < 0)
    return replace(grid, lot=np.where(pooled, most, grid.lot))


def _bends_wrongly(problem: Problem, function: Ints, segment: Ints, slope: Floats, count: int) -> Mask:
    """Per segment, whether some function would gain from filling it before the one before it."""
    keys, place = np.unique(function * count + segment, return_inverse=True)
    slope, (function, segment), (capped, floored) = (
        totals(place, slope, len(keys)),
        np.divmod(keys, max(count, 1)),
        sides(problem),
    )
    change, noise = np.diff(slope, prepend=0.0), _SAME_SLOPE * (np.abs(slope) + np.abs(np.roll(slope, 1)))
    wrong = np.zeros(count, bool)
    wrong[segment[(capped[function] & (change < -noise)) | (floored[function] & (change > noise))]] = True
    return wrong


def _separable(problem: Problem, x: Floats) -> tuple[Problem, bool]:
    """Without Definitions, roots, and curves that bend the wrong way; and whether it is still the same problem.

    sqrt(v) <= (v / s + s) / 2, with equality where sqrt(v) = s. So s is the cap, in a row that has nothing else.
    """
    problem = without_idle_sides(problem)
    is_same = not has_curves(problem)
    problem = flatten(problem) if is_same else Tangents(problem).at(x)[0]
    rows, sums = problem.rows, problem.rows.sums
    rows = replace(rows, sums=(sums := sums.keep_terms((np.isfinite(rows.lower) | np.isfinite(rows.upper))[sums.row])))
    under, root = rows.root[sums.row] & (sums.kind == Kind.SQUARE), rows.root & np.isfinite(rows.upper)
    is_plain = totals(sums.row, ~under, len(rows)) == 0
    size = np.where(is_plain, rows.upper - sums.constant, np.sqrt(totals(sums.row, sums.terms(x) * under, len(rows))))
    size = np.where(root, size.clip(np.sqrt(NO_VARIANCE)), 0.0)
    sums = replace(sums, coef=sums.coef / np.where(under, 2 * size[sums.row], 1.0)).plus(size / 2)
    return replace(problem, rows=replace(rows, sums=sums, root=rows.root & False)), is_same and bool(
        is_plain[root].all()
    )

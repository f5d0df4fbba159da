"""Stand-ins for the smooth parts that bend the wrong way: their tangents, or a relaxation that leaves them out."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.problem.definition import Definition, NonconvexMap, Problem, Rows
from rebal.problem.solution import Solution
from rebal.problem.sums import Kind, Sums
from rebal.solve.nonconvex.disjunctive.bound_tightening import implied_ranges, least_terms
from rebal.solve.nonconvex.term_curvature import (
    flatten,
    functions,
    under_root,
    unflatten,
    with_functions,
    wrong_way,
)
from rebal.tolerances import ROUNDOFF

# A row whose two sides are this near, relative to their size, leaves no room between a curve and its own tangent.
_NARROW = 0.02


def _wrong_curves(problem: Problem, sums: Sums) -> Mask:
    return sums.is_curved & (wrong_way(problem, sums.row, sums.coef) | (sums.power < 1))


def has_curves(problem: Problem) -> bool:
    flat = flatten(problem)
    return any(isinstance(block, NonconvexMap) for block in flat.derived) or bool(
        _wrong_curves(flat, functions(flat)).any()
    )


class Tangents:
    """The flattened problem, in which a curved row with two sides is two rows: one of them is convex."""

    def __init__(self, problem: Problem, narrow: float = _NARROW) -> None:
        self.original, flat = problem, flatten(problem)
        self.curves = [block for block in flat.derived if isinstance(block, NonconvexMap)]
        rows = flat.rows
        curved = totals(rows.sums.row, rows.sums.is_curved, len(rows)) > 0
        width = rows.upper - rows.lower
        both = curved & np.isfinite(width) & (width >= narrow * np.abs(np.where(np.isfinite(width), rows.upper, 0.0)))
        self._doubled = np.flatnonzero(both)
        floors = rows.take(self._doubled)
        parts = [
            rows.between(np.where(both, -np.inf, rows.lower), rows.upper),
            floors.between(floors.lower, np.full(len(floors), np.inf)),
        ]
        others = tuple(block for block in flat.derived if not isinstance(block, NonconvexMap))
        self.flat = replace(flat, rows=Rows.stack(parts), derived=others)
        self._outputs = np.concatenate([np.empty(0, np.intp), *(curve.outputs for curve in self.curves)])
        sums = functions(self.flat)
        wrong = _wrong_curves(self.flat, sums)
        self._kept, self._wrong = sums.keep_terms(~wrong), sums.keep_terms(wrong)
        self._rooted = under_root(self.flat, self._wrong)
        self._bent = totals(self._wrong.row, np.ones(int(wrong.sum())), len(sums))[1:] > 0
        self._inlined = self._only_added_up(sums)
        self._uses = self._kept.keep_terms(self._inlined[self._kept.var])
        # The rows that have a curve's tangent written out in them.
        self.written: Mask = np.bincount(self._uses.row, minlength=len(sums))[1:] > 0

    def _only_added_up(self, sums: Sums) -> Mask:
        """The outputs that rows take as they are. They need no variable, and their idle rows cost nothing."""
        flat, inlined = self.flat, np.zeros(self.flat.size, bool)
        for curve in self.curves:
            inlined[curve.outputs] = True
        inputs = [block.inputs for block in self.original.derived if not isinstance(block, Definition)]
        inlined[np.concatenate([sums.var[(sums.kind != Kind.LINEAR) | (sums.row == 0)], flat.holes.var, *inputs])] = (
            False
        )
        return inlined & np.isinf(flat.lower) & np.isinf(flat.upper)

    @property
    def inputs(self) -> Ints:
        """The variables on which the tangents depend."""
        return np.unique(np.concatenate([self._wrong.var, *(curve.inputs for curve in self.curves)]))

    def at(self, x: Floats) -> tuple[Problem, Ints]:
        """The problem with tangents at `x`, and the rows that hold one."""
        wrong, count = self._wrong, len(self._wrong)
        worth, slope = wrong.terms(x), wrong.slopes_at(x[wrong.var])
        roots = np.sqrt(totals(wrong.row, worth * self._rooted, count))
        slope = np.where(self._rooted, slope / np.maximum(2 * roots[wrong.row], ROUNDOFF), slope)
        level = roots + totals(wrong.row, worth * ~self._rooted - slope * x[wrong.var], count)
        tangents = Sums.of(Kind.LINEAR, wrong.var, slope, row=wrong.row, count=count).plus(level)
        outputs, lines = self._outputs, Sums.stack([_tangents(curve, x) for curve in self.curves])
        place = np.zeros(self.flat.size, np.intp)
        place[outputs] = np.arange(len(outputs))
        written = lines.take(place[self._uses.var]).times(self._uses.coef).gather(self._uses.row, count)
        kept = self._kept.keep_terms(~self._inlined[self._kept.var])
        problem = with_functions(self.flat, Sums.total([kept, tangents, written]))

        apart = np.flatnonzero(~self._inlined[outputs])
        defined = Sums.of(Kind.LINEAR, outputs[apart], row=np.arange(len(apart)), count=len(apart))
        own = replace(problem.rows, root=problem.rows.root & ~self._bent)
        rows = Rows.stack([own, Rows.hard(lines.take(apart) - defined, 0.0, 0.0)])
        lower, upper = (np.where(self._inlined, x, side) for side in (problem.lower, problem.upper))
        holding = np.append(np.flatnonzero(self._bent | self.written), np.arange(len(own), len(rows)))
        return replace(problem, rows=rows, lower=lower, upper=upper), holding

    def relaxed(self) -> tuple[Problem, bool]:
        """Each wrong term is given its most favourable value. False if that leaves the objective with no floor."""
        flat, wrong = self.flat, self._wrong
        sign = np.where(np.append(False, flat.rows.lower > -np.inf), -1.0, 1.0)
        least = least_terms(wrong.times(sign), *implied_ranges(flat))
        best = totals(wrong.row, np.where(self._rooted, -np.inf, least), len(wrong))
        lost = np.isinf(best)
        lost[1:] |= self._bent & np.isfinite(flat.rows.upper - flat.rows.lower)
        problem = with_functions(flat, self._kept.plus(np.where(lost, 0.0, sign * best)))
        rows = problem.rows
        rows = rows.between(np.where(lost[1:], -np.inf, rows.lower), np.where(lost[1:], np.inf, rows.upper))
        return replace(problem, rows=rows), not lost[0]

    def restored(self, solution: Solution) -> Solution:
        """A solution of a stand-in, with its prices as the original problem has them."""
        if solution.row_duals is None or solution.derived_duals is None:
            return solution
        count = len(self.flat.rows)
        prices, derived = solution.row_duals[: count - len(self._doubled)].copy(), solution.derived_duals.copy()
        prices[self._doubled] += solution.row_duals[len(prices) : count]
        if len(solution.row_duals) > count:
            uses = self._uses
            derived[self._outputs[~self._inlined[self._outputs]]] = -solution.row_duals[count:]
            derived -= totals(uses.var, uses.coef * solution.row_duals[uses.row - 1], len(derived))
        return unflatten(self.original, replace(solution, row_duals=prices, derived_duals=derived))


def _tangents(curve: NonconvexMap, x: Floats) -> Sums:
    inputs = x[curve.inputs]
    slope = sp.coo_array(curve.jacobian(inputs))
    tangent = Sums.of(Kind.LINEAR, curve.inputs[slope.col], slope.data, row=slope.row, count=len(curve.outputs))
    return tangent.plus(curve.function(inputs) - slope @ inputs)

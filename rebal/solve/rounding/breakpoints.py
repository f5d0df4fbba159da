"""Piecewise linear functions that lie below a problem's terms, and meet them at the whole lots that matter.

A term is only ever evaluated at whole lots, so its chord between two neighbouring lots is exact. Far from the centre
the nodes thin out. There a curve is replaced by the tangents at both ends, taken as far as the midpoint.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats, Ints, Mask, join, totals
from rebal.problem.definition import ExcludedIntervals
from rebal.problem.lot_grid import LotGrid
from rebal.problem.sums import STEP_TOLERANCE, Kind, Sums, direction
from rebal.solve.nonconvex.disjunctive.disjuncts import PAST_STEP, sorted_points

# In steps from the centre. Up to 30, the tangents of a square err by under 3% of its rise.
_OFFSETS = np.array([1, 2, 3, 4, 5, 6, 8, 10, 13, 17, 22, 30, 45, 70, 128, 256, 1024, 4096, 16384, 65536.0])
_FINEST = 0.02  # in usual lots: the step of a continuous variable that has no square in the objective
# Stands in for an endless range: no list moves a weight by 400 points.
FAR = 4.0


def gaps(holes: ExcludedIntervals, terms: Sums) -> ExcludedIntervals:
    """The holes, and the sliver just past each step."""
    steps = terms.keep_terms(terms.is_step)
    low, high = np.sort([steps.at, steps.at + PAST_STEP * direction(steps.kind)], axis=0)
    return ExcludedIntervals(np.append(holes.var, steps.var), np.append(holes.low, low), np.append(holes.high, high))


@dataclass(frozen=True)
class Breakpoints:
    """In order of variable, then of place."""

    var: Ints
    at: Floats
    is_midpoint: Mask  # it was added between two nodes of a curve, and need not be a whole lot

    @staticmethod
    def of(
        grid: LotGrid,
        var: Ints,
        ends: tuple[Floats, Floats],
        points: list[Floats],
        terms: Sums,
        holes: ExcludedIntervals,
        accuracy: float,
    ) -> Breakpoints:
        """At the ends, at the points, at every kink, step, hole and closeout, and on curves around the first point.

        A variable in lots has the lots on both sides of each of those. The tangents of c y^2 at points h apart err by
        c h^2 / 4, and the squares of the other variables in function 0 share `accuracy` equally.
        """
        size, is_integer = len(points[0]), grid.is_integer(len(points[0]))
        is_own, is_curved = np.zeros((2, size), bool)
        is_own[var] = is_curved[terms.var[terms.is_curved]] = True
        curvature = totals(terms.var, terms.coef * (terms.kind == Kind.SQUARE) * (terms.row == 0), size) * ~is_integer
        step = np.where(is_integer, np.resize(grid.lot, size), _FINEST * grid.usual_lot)
        step[curvature > 0] = np.sqrt(4 * accuracy / (curvature[curvature > 0] * np.count_nonzero(curvature)))
        curved, kinks, edges = var[is_curved[var]], terms.keep_terms(terms.kind > 0), gaps(holes, terms)
        closing, stepping = np.flatnonzero(grid.is_odd), terms.keep_terms(terms.is_step & is_integer[terms.var])
        around = points[0][curved, None] + step[curved, None] * np.append(_OFFSETS, -_OFFSETS)
        in_lots, beside = is_integer[edges.var], 2 * STEP_TOLERANCE * np.array([[-1], [0], [1]])
        marks = [
            *((var, x[var]) for x in (*ends, *points)),
            (kinks.var[kinks.kind != Kind.SQUARE], kinks.at[kinks.kind != Kind.SQUARE]),
            *((one, edge) for one, edge in ((holes.var, holes.low), (holes.var, holes.high))),
            *((edges.var[~in_lots], edge[~in_lots]) for edge in (edges.low, edges.high)),
            (np.tile(stepping.var, 3), (stepping.at + beside).ravel()),
            (np.tile(closing, 3), (0 * closing + beside).ravel()),
            (curved.repeat(around.shape[1]), around.ravel()),
        ]
        owner, at = map(np.concatenate, zip(*marks, strict=True))
        kept = is_own[owner] & (at >= ends[0][owner] - STEP_TOLERANCE) & (at <= ends[1][owner] + STEP_TOLERANCE)
        owner, at = owner[kept], at[kept]
        whole, mark = owner[is_integer[owner]], at[is_integer[owner]]
        at = np.concatenate([at[~is_integer[owner]], *(grid.seek(whole, mark, way) for way in (1, -1))])
        owner = np.concatenate([owner[~is_integer[owner]], whole, whole])
        same = np.resize(grid.same, size)
        kept = (at >= ends[0][owner] - same[owner]) & (at <= ends[1][owner] + same[owner])
        owner, at = sorted_points(owner[kept], at[kept])
        kept = (np.diff(owner, prepend=-1) != 0) | (np.diff(at, prepend=0.0) > same[owner])
        owner, at = owner[kept], at[kept]

        left = np.flatnonzero((owner[1:] == owner[:-1]) & is_curved[owner[1:]])
        left = left[~grid.are_neighbours(owner[left], at[left], at[left + 1])]
        at, is_midpoint = np.insert(at, left + 1, (at[left] + at[left + 1]) / 2), np.zeros(len(owner), bool)
        return Breakpoints(np.insert(owner, left + 1, owner[left]), at, np.insert(is_midpoint, left + 1, True))

    def table(self, terms: Sums) -> tuple[Ints, Ints, Floats]:
        """For each term and each node of its variable, in that order: the term, the node, and the value there."""
        term, node = join(terms.var, self.var)
        each = terms.keep_terms(term)
        value = each.terms_at(self.at[node])
        mid = np.flatnonzero(self.is_midpoint[node] & each.is_curved)
        curves, ends = each.keep_terms(mid), (self.at[node[mid] - 1], self.at[node[mid] + 1])
        half, sign = (ends[1] - ends[0]) / 2, np.sign(curves.coef)
        tangents = value[mid - 1] + half * curves.slopes_at(ends[0]), value[mid + 1] - half * curves.slopes_at(ends[1])
        value[mid] = sign * np.minimum(sign * tangents[0], sign * tangents[1])
        return term, node, value

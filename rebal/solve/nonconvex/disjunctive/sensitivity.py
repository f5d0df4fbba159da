"""A quadratic model of how the cost answers when a variable is moved and the free ones make up for it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.problem.definition import Projection
from rebal.problem.sums import Kind, Sums
from rebal.solve.nonconvex.disjunctive.search_space import Incumbent, SearchSpace
from rebal.solve.nonconvex.disjunctive.segments import Parabolas
from rebal.solve.nonconvex.term_curvature import under_root
from rebal.tolerances import NO_WEIGHT, ROUNDOFF, SAME_NUMBER

# Binding rows past this many are left out of the model, the shortest first. Their prices still count.
_MOST_ROWS = 300
# These keep the model's matrices invertible. The model only ranks moves, so none of them can make an answer wrong.
_LEAST_CURVATURE = 1e-5  # of the median curvature
_YIELD = 1e-3  # of the stiffest variable's give: what a row gives that no free variable can mend
_LEAST_DETERMINANT, _LEAST_ROOT = 1e-15, 1e-6


@dataclass(frozen=True)
class Sensitivity:
    """With binding rows A and curvature D on the free variables F, S = A' (A_F D^-1 A_F')^-1 A = reach' reach.

    Moving variables by d costs their own priced change, plus d' (I - S give)^-1 S d / 2 for the others' answer.
    """

    costs: Parabolas  # per segment, at the answer's prices
    reach: Floats  # binding rows x the disjuncts' variables
    give: Floats  # per variable of the disjuncts: 1 / curvature if it is free, else 0

    @staticmethod
    def of(space: SearchSpace, answer: Incumbent) -> Sensitivity:
        problem, x, solution = space.problem, answer.x, answer.solution
        weights = np.append(1.0, np.zeros(len(problem.rows)) if solution.row_duals is None else solution.row_duals)
        sums = with_roots_as_squares(space, x)
        slope, weight = sums.slopes_at(x[sums.var]), weights[sums.row]
        smooth = ~sums.is_kink & ~sums.is_step
        gradient = totals(sums.var, slope * weight * smooth, problem.size) + projected_prices(space, answer)
        curvature = np.maximum(totals(sums.var, _bends(sums, x, space.unit) * weight, problem.size), 0.0)
        # Without curvature a variable would give way without end. A typical slope over a typical size stands in.
        typical = float(np.abs(slope * weight).sum()) / problem.size / space.unit
        curvature += (
            _LEAST_CURVATURE * float(np.median(curvature[curvature > 0]))
            if curvature.any()
            else 0.1 * typical + ROUNDOFF
        )

        lower, upper = space.bounds(answer.choice, problem.lower, problem.upper)
        free = (x > lower + NO_WEIGHT) & (x < upper - NO_WEIGHT)
        free[sums.var[sums.is_kink & (weight != 0) & (x[sums.var] == sums.at)]] = False
        give = free / curvature
        links = np.vstack([_binding_rows(space, sums, slope, weights), *_projections(space)])
        gram = (links[:, free] * give[free]) @ links[:, free].T
        # A row that no free variable can mend is stiff, but not rigid: variables at their kinks can still move.
        gram[np.diag_indices_from(gram)] += ROUNDOFF * gram.diagonal() + _YIELD / curvature.max()
        own = space.disjuncts.variables
        reach = np.linalg.inv(np.linalg.cholesky(gram)) @ links[:, own]
        costs = space.segments.priced(weights, gradient - curvature * x, curvature / 2, space.lower, space.upper)
        return Sensitivity(costs, reach, give[own])

    def stiffness(self) -> Floats:
        """The others' answer to each variable moving alone."""
        alone = np.einsum("ij,ij->j", self.reach, self.reach)
        return np.asarray(alone / np.maximum(1 - alone * self.give, ROUNDOFF))

    def pair_stiffness(self, owner: Ints, one: Ints, other: Ints) -> tuple[Floats, Floats, Floats]:
        """The 2 x 2 matrices for `owner[one]` and `owner[other]` moving together: both diagonals, then the corner."""
        among = self.reach[:, owner].T @ self.reach[:, owner]
        s1, s2, corner = among.diagonal()[one], among.diagonal()[other], among[one, other]
        w1, w2 = self.give[owner[one]], self.give[owner[other]]
        left1, left2 = 1 - s1 * w1, 1 - s2 * w2
        det = np.maximum(left1 * left2 - corner**2 * w1 * w2, _LEAST_DETERMINANT)
        return np.abs(s1 * left2 + corner**2 * w2) / det, np.abs(s2 * left1 + corner**2 * w1) / det, corner / det


def with_roots_as_squares(space: SearchSpace, x: Floats) -> Sums:
    """The functions, with the squares under each root scaled to have the root's slope at `x`."""
    sums = Sums.total([space.terms.easy, space.terms.hard])
    rooted = under_root(space.problem, sums)
    if not rooted.any():
        return sums
    roots = np.sqrt(totals(sums.row, sums.terms(x) * rooted, len(sums)))
    coef = np.where(rooted, sums.coef / np.maximum(2 * roots[sums.row], _LEAST_ROOT), sums.coef)
    return Sums(sums.constant, sums.row, sums.var, sums.kind, coef, sums.at, sums.power)


def _bends(sums: Sums, x: Floats, unit: float) -> Floats:
    """Each term's second derivative. A power's is averaged over a usual move, as it is endless at the kink."""
    bends = 2.0 * (sums.kind == Kind.SQUARE)
    powers = sums.power != 1
    bends[powers] = (np.abs(x[sums.var[powers]] - sums.at[powers]) + unit / 4) ** (sums.power[powers] - 2) / 2
    return np.asarray(bends * sums.coef)


def projected_prices(space: SearchSpace, answer: Incumbent) -> Floats:
    given = answer.solution.derived_duals
    prices = np.zeros(space.problem.size)
    for block in space.problem.derived:
        if isinstance(block, Projection) and given is not None:
            own = given[block.outputs]
            prices[block.outputs] += own
            prices[block.inputs] -= block.exposures @ (own if block.root is None else block.root @ own)
    return prices


def _binding_rows(space: SearchSpace, sums: Sums, slope: Floats, weights: Floats) -> Floats:
    rows, size = space.problem.rows, space.problem.size
    priced: Mask = np.abs(weights[1:]) > SAME_NUMBER * np.abs(weights[1:]).max(initial=0.0)
    binding = 1 + np.flatnonzero((priced | (rows.lower == rows.upper)) & ~space.counts[1:])
    lengths = np.bincount(sums.row, minlength=len(sums))[binding]
    binding = binding[np.argsort(-lengths, kind="stable")[: min(_MOST_ROWS, 4_000_000 // size)]]
    place = np.full(len(sums), -1)
    place[binding] = np.arange(len(binding))
    kept = place[sums.row] >= 0
    entries = place[sums.row[kept]] * size + sums.var[kept]
    return totals(entries, slope[kept], len(binding) * size).reshape(len(binding), size)


def _projections(space: SearchSpace) -> list[Floats]:
    blocks = []
    for block in space.problem.derived:
        if isinstance(block, Projection):
            rows = np.zeros((len(block.outputs), space.problem.size))
            rows[:, block.inputs] = (block.exposures if block.root is None else block.exposures @ block.root).T
            rows[np.arange(len(block.outputs)), block.outputs] = -1.0
            blocks.append(rows)
    return blocks

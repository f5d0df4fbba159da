"""A bound that knows about whole lots, and the reduced costs that say which securities are in doubt.

Add multiplier x (quantity - allowed) to the objective for every limit, and replace each convex function of a derived
variable by its tangent. What is left is no more than the objective of any list that meets the goals, and is a sum over
securities, so each can take its cheapest whole lot alone. The bound holds for any multipliers and any tangents.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats, Ints, run_starts, totals
from rebal.problem.definition import Definition, NonconvexMap
from rebal.problem.evaluator import Candidate, places
from rebal.problem.sums import Kind, Sums
from rebal.solve.rounding.breakpoints import FAR, Breakpoints
from rebal.solve.rounding.rounding_problem import RoundingProblem


@dataclass(frozen=True)
class LagrangianBound:
    task: RoundingProblem
    bound: float
    centre: Floats  # where the tangents touch
    nodes: Breakpoints
    reduced_cost: Floats  # per node: a list in which the variable is there costs at least this more than the bound

    @staticmethod
    def of(task: RoundingProblem, duals: Floats, centre: Candidate, accuracy: float) -> LagrangianBound | None:
        """`duals` are per quantity. None if a curve, or a function of a derived variable, is not convex once priced."""
        priced, x, grid = _priced(task, duals, centre), centre.x, task.grid
        if priced is None or (priced.is_curved & ((priced.coef < 0) | (priced.power < 1))).any():
            return None
        var, holes = np.union1d(task.integer, task.continuous), task.problem.holes
        ends, near = (np.maximum(grid.lower, x - FAR), np.minimum(grid.upper, x + FAR)), x.copy()
        near[task.integer] = grid.nearest(task.integer, x[task.integer])
        nodes = Breakpoints.of(grid, var, ends, [near], priced, holes, accuracy)
        _, node, value = nodes.table(priced)
        cost, first = totals(node, value, len(nodes.var)), run_starts(nodes.var)
        least = np.minimum.reduceat(cost, first)
        bound = float(priced.keep_terms(places(nodes.var, len(x))[priced.var] < 0).values(x)[0] + least.sum())
        return LagrangianBound(task, bound, x, nodes, cost - np.repeat(least, np.diff(first, append=len(cost))))

    def ranges(self, cutoff: float) -> Floats:
        """Reduced-cost fixing: the lower and upper bounds of the variables in any list that costs at most `cutoff`."""
        task, var, at, room = self.task, self.nodes.var, self.nodes.at, max(cutoff - self.bound, 0.0)
        # A square of a derived variable lies above its tangent by coefficient x distance ^ 2.
        objective, radius = task.problem.objective, np.full(len(self.centre), np.inf)
        curvature = totals(objective.var, objective.coef * (objective.kind == Kind.SQUARE), len(radius))
        bent = np.flatnonzero((curvature > 0) & task.evaluator.is_derived)
        radius[bent], radius[task.integer] = np.sqrt(room / curvature[bent]), -np.inf
        ends = self.centre + np.outer([-1, 1], radius)
        node = np.flatnonzero((self.reduced_cost <= room) & (task.grid.lot[var] > 0))
        for end, way, outermost in ((ends[0], 1, np.minimum), (ends[1], -1, np.maximum)):
            outer = np.clip(node - way, 0, len(var) - 1)
            has_outer = (var[outer] == var[node]) & (outer != node)
            outermost.at(end, var[node], np.where(has_outer, task.grid.step(var[node], at[outer], way), at[node]))
        return np.asarray(ends)

    def by_doubt(self) -> Ints:
        """The securities in lots, in order of what their second best holding costs."""
        whole = np.flatnonzero(~self.nodes.is_midpoint & (self.task.grid.lot[self.nodes.var] > 0))
        whole = whole[np.lexsort((self.reduced_cost[whole], self.nodes.var[whole]))]
        var, cost = np.append(self.nodes.var[whole], -1), np.append(self.reduced_cost[whole], np.inf)
        first = run_starts(var[:-1])
        return var[first[np.argsort(np.where(var[first + 1] == var[first], cost[first + 1], np.inf), kind="stable")]]


def _priced(task: RoundingProblem, duals: Floats, centre: Candidate) -> Sums | None:
    """The Lagrangian as a function of the holdings alone, with each derived variable's slope passed to its inputs."""
    evaluator, problem, x = task.evaluator, task.problem, centre.x
    rows, count, (lower, upper) = problem.rows, len(problem.rows), task.goals.box()
    side = np.where(duals > 0, upper, lower)
    duals, side = (np.where(np.isfinite(side), one, 0.0) for one in (duals, side))
    # A penalty is at least any of its slopes x the distance from the target.
    slope = task.duals[:count].clip(-rows.below, rows.above)
    target = np.where(slope > 0, rows.upper, rows.lower)
    charged = np.flatnonzero(evaluator.priced & np.isfinite(target))
    duals[charged], side[charged] = slope[charged], target[charged]
    # A cap on a volatility is one on the variance. Other rows with a root are left out.
    rooted, cap = np.flatnonzero(rows.root), side[:count] - rows.sums.constant
    is_cap = (totals(rows.sums.row, rows.sums.kind != Kind.SQUARE, count) == 0) & (duals[:count] > 0) & (cap > 0)
    duals[rooted] *= (is_cap & ~evaluator.priced)[rooted] / np.where(is_cap, 2 * cap, 1.0)[rooted]
    side[rooted] = (cap**2 + rows.sums.constant)[rooted]
    parts = [
        problem.objective,
        rows.sums.times(duals[:count]).summed(),
        Sums.of(Kind.LINEAR, evaluator.watched, duals[count:-1]),
    ]
    sums = Sums.total(parts).plus(-float(duals[:-1] @ side[:-1]))
    for block in reversed(evaluator.blocks):
        output = places(block.outputs, len(x))[sums.var]
        own = sums.keep_terms(output >= 0)
        if (own.is_step | ((own.kind > 0) & (own.coef < 0)) | (own.power < 1)).any():
            return None
        slopes = own.slopes_at(x[own.var])
        weight = np.bincount(output[output >= 0], slopes, len(block.outputs)).astype(float)
        sums = sums.keep_terms(output < 0).plus(float((own.terms(x) - slopes * x[own.var]).sum()))
        if isinstance(block, Definition):
            sums += block.sums.times(weight).summed()
        elif not isinstance(block, NonconvexMap):
            loadings = weight if block.root is None else block.root @ weight
            sums += Sums.of(Kind.LINEAR, block.inputs, block.exposures @ loadings).plus(-float(block.offset @ loadings))
        elif weight.any():
            return None
    linear = sums.kind == Kind.LINEAR
    return sums.keep_terms(~linear) + Sums.of(
        Kind.LINEAR, np.arange(len(x)), totals(sums.var, sums.coef * linear, len(x))
    )

"""Spares a search the scenarios that cannot matter to it.

A scenario enters through a hinge, max(loss - threshold, 0), which is never less than either of its two lines. Near a
known portfolio most scenarios are far from their kinks, so each is replaced by the line that it is on, and the lines
add up to one linear term. That is a relaxation: its bounds and its proofs of infeasibility hold for the problem. If no
replaced scenario has crossed its kink at the answer, the answer is exact too. Otherwise those are put back, and it is
solved again. This is the preprocessing of Portnoy and Koenker for quantile regression.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Ints, Mask
from rebal.problem.definition import FEASIBILITY, Definition, Derived, Problem, Projection
from rebal.problem.solution import Solution
from rebal.problem.sums import Kind, Sums
from rebal.solve.nonconvex.term_curvature import functions, with_functions

# At a vertex about as many scenarios are on their kinks as there are free securities. This many more are kept at first.
_SPARE = 100


@dataclass(frozen=True)
class Screened:
    """`problem` has only the variables `kept`, in their order."""

    problem: Problem
    kept: Ints

    def narrowed(self, solution: Solution) -> Solution:
        names = ("x", "bound_duals", "derived_duals")
        arrays = {name: values[self.kept] for name in names if (values := getattr(solution, name)) is not None}
        return replace(solution, warm=None, **arrays)


def near_scenarios(problem: Problem, x: Floats, solve: Callable[[Screened], Solution]) -> Solution:
    """What `solve` makes of the problem, given only the scenarios that matter near `x`. It has no variables' duals."""
    hinged, spare = _hinged(problem), _SPARE
    folded = _far(problem, hinged, x, spare)
    while folded.any():
        screened = _screened(problem, folded, x)
        found, spare = solve(screened), 2 * spare
        if found.x is not None:
            whole = problem.start.copy()
            whole[screened.kept] = found.x
            whole[folded] = problem.completed(whole)[folded]
            crossed = folded & (np.where(x > 0, -whole, whole) > FEASIBILITY / 10)
            if not crossed.any():
                return replace(found, x=whole, bound_duals=None, derived_duals=None, warm=None)
            folded &= ~crossed & _far(problem, hinged, whole, spare)
        elif found.status != "unbounded":
            return Solution(found.status, bound=found.bound, solver=found.solver)
        folded &= _far(problem, hinged, x, spare)
    return solve(Screened(problem, np.arange(problem.size)))


def _hinged(problem: Problem) -> list[Projection]:
    """The projections whose many outputs are in nothing but hinges at 0 that are held down."""
    blocks = [one for one in problem.derived if isinstance(one, Projection) and len(one.outputs) > 2 * _SPARE]
    if not blocks:
        return []
    sums, barred = functions(problem), np.isfinite(problem.lower) | np.isfinite(problem.upper)
    floored = np.append(False, problem.rows.lower > -np.inf)
    barred[sums.var[~sums.is_kink | (sums.at != 0) | (sums.coef < 0) | floored[sums.row]]] = True
    for block in problem.derived:
        barred[block.sums.var if isinstance(block, Definition) else block.inputs] = True
    barred[problem.holes.var] = True
    return [block for block in blocks if not barred[block.outputs].any()]


def _far(problem: Problem, hinged: list[Projection], x: Floats, spare: int) -> Mask:
    """The outputs other than those on their kinks at `x`, as many again, and `spare` more."""
    far = np.zeros(problem.size, bool)
    for block in hinged:
        distance = np.abs(x[block.outputs])
        count = 2 * np.count_nonzero(distance <= FEASIBILITY) + spare
        far[block.outputs[np.argsort(distance, kind="stable")[count:]]] = True
    return far


def _screened(problem: Problem, folded: Mask, x: Floats) -> Screened:
    kept, number, sums = np.flatnonzero(~folded), np.cumsum(~folded) - 1, functions(problem)
    gone = sums.keep_terms(folded[sums.var])
    slope = gone.coef * np.where(gone.kind == Kind.RISE, 1.0 * (x[gone.var] > 0), -1.0 * (x[gone.var] <= 0))
    parts, derived = [sums.keep_terms(~folded[sums.var])], list[Derived]()
    for block in problem.derived:
        if isinstance(block, Projection) and (own := folded[block.outputs]).any():
            for function in np.unique(gone.row):
                weights = np.bincount(gone.var, slope * (gone.row == function), problem.size)[block.outputs]
                loadings = weights if block.root is None else block.root @ weights
                line = Sums.of(Kind.LINEAR, block.inputs, block.exposures @ loadings).plus(-block.offset @ loadings)
                parts.append(line.gather(np.array([function]), len(sums)))
            if block.root is None:
                block = Projection(block.outputs[~own], block.inputs, block.exposures[:, ~own], block.offset[~own])
            else:
                block = replace(block, outputs=block.outputs[~own], root=block.root[:, ~own])
        if isinstance(block, Definition):
            renamed = replace(block.sums, var=number[block.sums.var])
            derived.append(replace(block, outputs=number[block.outputs], sums=renamed))
        else:
            derived.append(replace(block, outputs=number[block.outputs], inputs=number[block.inputs]))
    sums = Sums.total(parts)
    arrays = ("lower", "upper", "start", "tie", "lot", "closeout")
    smaller = replace(
        with_functions(problem, replace(sums, var=number[sums.var])),
        derived=tuple(derived),
        holes=replace(problem.holes, var=number[problem.holes.var]),
        budgets=tuple(replace(budget, cash=int(number[budget.cash])) for budget in problem.budgets),
        **{name: values[kept] for name in arrays if (values := getattr(problem, name)) is not None},
    )
    return Screened(smaller, kept)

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
from typing import Any

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.problem.definition import FEASIBILITY, Definition, Derived, ExcludedIntervals, Problem, Projection
from rebal.problem.solution import Options, Solution
from rebal.problem.sums import Kind, Sums
from rebal.solve import convex
from rebal.solve.nonconvex.term_curvature import Terms, flatten, functions, with_functions

# At a vertex about as many scenarios are on their kinks as there are free securities. This many more are kept at first.
_SPARE = 100
# Discrete choices move a portfolio further than rounding does, so a search also keeps one scenario in so many.
_SPARE_SHARE = 20
_PER_VARIABLE = ("x", "bound_duals", "derived_duals")


@dataclass(frozen=True)
class Screened:
    """`problem` has only the variables `kept`, in their order. `lines` stands in for the hinges of the others."""

    problem: Problem
    kept: Ints
    lines: Sums | None = None  # None if all are kept

    def narrowed(self, solution: Solution) -> Solution:
        if self.lines is None:
            return solution
        arrays = {name: values[self.kept] for name in _PER_VARIABLE if (values := getattr(solution, name)) is not None}
        return replace(solution, warm=None, **arrays)

    def widened(self, solution: Solution, whole: Problem) -> Solution:
        """A replaced scenario's dual is its line's slope at the rows' duals."""
        assert self.lines is not None
        arrays: dict[str, Any] = {
            name: totals(self.kept, values, whole.size)
            for name in _PER_VARIABLE
            if (values := getattr(solution, name)) is not None
        }
        x, lines = whole.completed(arrays["x"]), self.lines
        x[self.kept] = arrays["x"][self.kept]
        if solution.row_duals is not None and "derived_duals" in arrays:
            weights = np.append(1.0, solution.row_duals)[lines.row]
            arrays["derived_duals"] -= totals(lines.var, weights * lines.coef, whole.size)
        arrays["x"] = x
        return replace(solution, warm=None, objective=whole.cost(x), **arrays)


def near_scenarios(problem: Problem, x: Floats, solve: Callable[[Screened], Solution], spare: int = _SPARE) -> Solution:
    """What `solve` makes of the problem, given only the scenarios that matter near `x`.

    `solve` may find nothing for lack of time. The best of its earlier answers that meets the rows then stands.
    """
    hinged, best = _hinged(problem), None
    folded = _far(problem, hinged, x, spare)
    while True:
        screened = _screened(problem, folded, x) if folded.any() else Screened(problem, np.arange(problem.size))
        found, spare = solve(screened), 2 * spare
        if found.x is None and (found.status != "unbounded" or not folded.any()):
            return best or replace(found, bound_duals=None, derived_duals=None)
        if not folded.any():
            return found
        if found.x is not None:
            found = screened.widened(found, problem)
            assert found.x is not None
            crossed = folded & (np.where(x > 0, -found.x, found.x) > FEASIBILITY / 10)
            if not crossed.any():
                return best if best and best.objective < found.objective else found
            met = problem.rows.beyond(problem.rows.values(found.x)).max() <= FEASIBILITY
            best = replace(found, status="feasible") if met and (not best or found.objective < best.objective) else best
            folded &= ~crossed & _far(problem, hinged, found.x, spare)
        folded &= _far(problem, hinged, x, spare)


def search_near_scenarios(
    problem: Problem,
    options: Options,
    guess: Floats | None,
    search: Callable[[Problem, Options, Floats | None], Solution],
) -> Solution:
    """For a search over discrete choices. It begins near the optimum without them, and each round has half the time."""
    hinged = _hinged(problem)
    if not hinged:
        return search(problem, options, guess)
    flat = flatten(problem)
    terms = Terms.of(flat)
    stepped = np.bincount(terms.hard.row, minlength=len(terms.hard))[1:] > 0
    rows = flat.rows.between(np.where(stepped, -np.inf, flat.rows.lower), np.where(stepped, np.inf, flat.rows.upper))
    easy = with_functions(replace(flat, rows=rows, holes=ExcludedIntervals()), terms.easy)
    relaxed = convex.minimize_if_convex(easy, replace(options.built_in(), ties=False))

    def solve(near: Screened) -> Solution:
        nonlocal guess
        found = search(near.problem, options.part(0.5), None if guess is None else guess[near.kept])
        guess = guess if found.x is None else totals(near.kept, found.x, problem.size)
        return found

    x = problem.start if relaxed is None or relaxed.x is None else relaxed.x
    return near_scenarios(problem, x, solve, _SPARE + max(len(block.outputs) for block in hinged) // _SPARE_SHARE)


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
    return Screened(smaller, kept, replace(gone, coef=slope))

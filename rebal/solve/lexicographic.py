"""Lexicographic optimization: meets every target if it can, and else gives way level by level, as little as it must.

Each level's weighted miss is minimized with the earlier levels held to theirs. The objective comes last.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Mask
from rebal.problem.definition import FEASIBILITY, Level, Problem, Rows
from rebal.problem.elastic import Elastic, elastic
from rebal.problem.solution import Options, Solution, WarmStart
from rebal.solve import nonconvex

# Room that later stages get beyond a level's least miss, tried in turn. With none, no speck of a trade leaks in.
_ROOM = (0.0, 1e-9, 1e-7)
# A smaller dual is a solver's noise. The misses that it is a dual of are scaled to weigh 1 at most.
_PRESSES = 1e-7


def solve_lexicographic(
    problem: Problem, options: Options, warm: WarmStart | None = None, guess: Floats | None = None
) -> Solution:
    """Ignores lots. `guess` is a portfolio to start a search from."""
    priced = problem.rows.level == Level.PRICED
    strict, may_give = elastic(problem, priced), bool((~priced & (problem.rows.level != Level.HARD)).any())
    first = options.part(0.7) if may_give else options
    solution = nonconvex.minimize(strict.problem, first, warm, _with_misses(guess, problem, strict))
    if solution.x is None and solution.status != "unbounded" and may_give:
        solution = _relax(problem, options)
    return solution.first(problem.size, len(problem.rows))


def _with_misses(x: Floats | None, problem: Problem, loose: Elastic) -> Floats | None:
    if x is None or not len(loose.miss):
        return x
    rows = problem.rows
    values = rows.values(x)[loose.row]
    misses = np.where(loose.sign > 0, values - rows.upper[loose.row], rows.lower[loose.row] - values)
    return np.concatenate([x, np.maximum(misses, 0.0)])


def _relax(problem: Problem, options: Options) -> Solution:
    loose = elastic(problem, problem.rows.level != Level.HARD)
    held: list[tuple[int, float]] = []
    last: Solution | None = None
    proven = True
    rows_taken: Mask = np.zeros(len(problem.rows), bool)
    bounds_taken: Mask = np.zeros(loose.problem.size, bool)
    for level in np.unique(loose.level[loose.level != Level.PRICED]):
        total = loose.total_miss(level)
        least = replace(loose.problem, objective=total.times(1 / total.coef.max()))
        found = _holding(least, loose, held, replace(options.part(0.5), ties=False, gap=0.0), last)
        if found.x is None:
            return found if last is None else _unproven(last, loose)
        last, proven = found, proven and found.status == "optimal"
        missed = found.x[total.var].max() > 0.1 * FEASIBILITY
        held.append((level, float(total.values(found.x)[0]) if missed else 0.0))
        if missed and found.row_duals is not None and found.bound_duals is not None:
            rows_taken |= np.abs(found.row_duals[: len(rows_taken)]) > _PRESSES
            bounds_taken |= np.abs(found.bound_duals) > _PRESSES
    final = _holding(loose.problem, loose, held, options, last)
    if final.x is None:
        return final if last is None or final.status == "unbounded" else _unproven(last, loose)
    final = replace(final, pressed=(rows_taken, bounds_taken[: problem.size]))
    return final if proven else replace(final, status="feasible", bound=None)


def _holding(
    problem: Problem, loose: Elastic, held: list[tuple[int, float]], options: Options, last: Solution | None
) -> Solution:
    """Solves with each earlier level held to its least miss."""
    upper = problem.upper.copy()
    for level, miss in held:
        if miss == 0:
            upper[loose.miss[loose.level == level]] = 0.0
    for room in _ROOM if held else _ROOM[:1]:
        caps = []
        for level, miss in held:
            total = loose.total_miss(level)
            caps += [Rows.hard(total.times(1 / total.coef.max()), upper=miss / total.coef.max() + room)] if miss else []
        capped = replace(problem, upper=upper, rows=Rows.stack([problem.rows, *caps]))
        found = nonconvex.minimize(capped, options, None, last.x if last else None)
        if found.status not in ("infeasible", "numerical", "not_found"):
            break
    return found


def _unproven(stage: Solution, loose: Elastic) -> Solution:
    """An earlier stage's answer meets every hard range, though the objective had no say in it."""
    assert stage.x is not None
    return Solution("feasible", stage.x, loose.problem.cost(stage.x), solver=stage.solver)

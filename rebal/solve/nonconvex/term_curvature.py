"""Sorts a problem's terms by whether they bend the way a convex solver needs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.problem.definition import Definition, Problem, Rows
from rebal.problem.solution import Solution
from rebal.problem.sums import Kind, Sums

# Two kinks whose sum is this small a share of one of them cancel: what is left is the error of the addition.
_CANCELLED = 1e-13


def functions(problem: Problem) -> Sums:
    """The objective as function 0, then the rows."""
    return Sums.stack([problem.objective, problem.rows.sums])


def with_functions(problem: Problem, sums: Sums) -> Problem:
    """The inverse of `functions`."""
    objective, rows = sums.keep_terms(sums.row == 0), sums.keep_terms(sums.row > 0)
    return replace(
        problem,
        objective=replace(objective, constant=sums.constant[:1]),
        rows=replace(problem.rows, sums=replace(rows, constant=sums.constant[1:], row=rows.row - 1)),
    )


def sides(problem: Problem) -> tuple[Mask, Mask]:
    """Which functions are held down, and which are held up."""
    return np.append(True, problem.rows.upper < np.inf), np.append(False, problem.rows.lower > -np.inf)


def wrong_way(problem: Problem, function: Ints, coef: Floats) -> Mask:
    """Whether the problem gains from making larger a term with this coefficient in this function."""
    capped, floored = sides(problem)
    return np.where(coef < 0, capped[function], floored[function] & (coef > 0))


def under_root(problem: Problem, sums: Sums) -> Mask:
    """Which terms of the problem's functions enter by a square root."""
    return np.asarray(np.append(False, problem.rows.root)[sums.row] & (sums.kind == Kind.SQUARE))


def flatten(problem: Problem) -> Problem:
    """The same problem with each Definition as rows, after the others, so that only rows need be searched."""
    parts = [problem.rows]
    for block in problem.derived:
        if isinstance(block, Definition):
            count = len(block.outputs)
            outputs = Sums.of(Kind.LINEAR, block.outputs, row=np.arange(count), count=count)
            parts.append(Rows.hard(block.sums - outputs, -np.inf if block.at_least else 0.0, 0.0))
    others = tuple(block for block in problem.derived if not isinstance(block, Definition))
    return replace(problem, rows=Rows.stack(parts), derived=others)


def unflatten(problem: Problem, solution: Solution) -> Solution:
    """A solution of `flatten(problem)`, with the prices of the added rows given back to their Definitions."""
    if solution.row_duals is None:
        return solution
    outputs = [block.outputs for block in problem.derived if isinstance(block, Definition)]
    derived = np.zeros(problem.size) if solution.derived_duals is None else solution.derived_duals.copy()
    if outputs:
        derived[np.concatenate(outputs)] = -solution.row_duals[len(problem.rows) :]
    return replace(solution, row_duals=solution.row_duals[: len(problem.rows)], derived_duals=derived)


@dataclass(frozen=True)
class Terms:
    """`easy` + `hard` are the problem's functions. `hard` holds the steps, and the kinks that bend the wrong way."""

    easy: Sums
    hard: Sums

    @staticmethod
    def of(problem: Problem) -> Terms:
        sums = _net_kinks(problem, functions(problem))
        hard = sums.is_step | (sums.is_kink & wrong_way(problem, sums.row, sums.coef))
        return Terms(sums.keep_terms(~hard), replace(sums.keep_terms(hard), constant=np.zeros(len(sums))))


def _net_kinks(problem: Problem, sums: Sums) -> Sums:
    """Where a kink bends the wrong way, merges it with the others at that place: costs may outweigh a tax saving."""
    kink = sums.is_kink
    suspect = np.zeros(problem.size, bool)
    suspect[sums.var[kink & wrong_way(problem, sums.row, sums.coef)]] = True
    merged = kink & suspect[sums.var]
    if not merged.any():
        return sums
    old, count = sums.keep_terms(merged), len(sums)
    old = old.keep_terms(np.lexsort((old.at, old.var, old.row)))
    fresh = np.append(True, (np.diff(old.row) != 0) | (np.diff(old.var) != 0) | (np.diff(old.at) != 0))
    place, places = np.cumsum(fresh) - 1, int(fresh.sum())
    rise, fall = (totals(place, old.coef * (old.kind == kind), places) for kind in (Kind.RISE, Kind.FALL))
    row, var, at = old.row[fresh], old.var[fresh], old.at[fresh]
    net = np.where(np.abs(rise + fall) > _CANCELLED * np.abs(rise), rise + fall, 0.0)
    # With d = x - at: rise max(d, 0) + fall max(-d, 0) = net max(d, 0) - fall d = net max(-d, 0) + rise d
    falls = np.abs(fall) > np.abs(rise)
    slope = np.where(falls, rise, -fall)
    parts = [
        sums.keep_terms(~merged),
        Sums.of(Kind.RISE, var, net * ~falls, at, row=row, count=count),
        Sums.of(Kind.FALL, var, net * falls, at, row=row, count=count),
        Sums.of(Kind.LINEAR, var, slope, row=row, count=count),
    ]
    return Sums.total(parts).plus(-totals(row, slope * at, count))

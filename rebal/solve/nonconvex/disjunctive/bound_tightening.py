"""Bound tightening: the range that the rows leave each variable. A convex hull is only as tight as its ends.

In a row sum_j f_j(x_j) <= b, no term can exceed b less the least that the others can be. Inverting f_j turns that
into a bound on x_j. It is repeated while it closes an open end, for at most `_ROUNDS` rounds.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Mask, totals
from rebal.problem.definition import Problem
from rebal.problem.sums import Kind, Sums, direction

_ROUNDS = 4
# Added to a row's room, so that rounding never cuts off a point that a solver would accept.
_MARGIN = 1e-7


def least_terms(sums: Sums, lower: Floats, upper: Floats) -> Floats:
    """The least that each term can be worth between these bounds."""
    low, high = lower[sums.var], upper[sums.var]
    places = (low, high, np.clip(sums.at, low, high))
    return np.asarray(np.min([sums.terms_at(x) for x in places], axis=0))


def without_idle_sides(problem: Problem) -> Problem:
    """Drops the sides of rows that the variables' bounds already ensure, such as a floor of 0 on a volatility."""
    rows, sums = problem.rows, problem.rows.sums
    bent = totals(sums.row, sums.kind != Kind.LINEAR, len(rows)) > 0
    bent[[budget.row for budget in problem.budgets]] = False
    if not bent.any():
        return problem
    rooted = rows.root[sums.row] & (sums.kind == Kind.SQUARE)
    least = np.where(rooted, 0.0, least_terms(sums, problem.lower, problem.upper))
    most = np.where(rooted, np.inf, -least_terms(replace(sums, coef=-sums.coef), problem.lower, problem.upper))
    least, most = (sums.constant + totals(sums.row, terms, len(rows)) for terms in (least, most))
    lower = np.where(bent & (least >= rows.lower), -np.inf, rows.lower)
    return replace(problem, rows=rows.between(lower, np.where(bent & (most <= rows.upper), np.inf, rows.upper)))


def with_whole_counts(problem: Problem) -> Problem:
    """At most 25.9 names is at most 25. A hull would use the rest."""
    rows, sums = problem.rows, problem.rows.sums
    counts = totals(sums.row, ~sums.is_step | (sums.coef != np.round(sums.coef)), len(rows)) == 0
    counts &= np.bincount(sums.row, minlength=len(rows)) > 0
    lower = np.where(counts, sums.constant + np.ceil(rows.lower - sums.constant - _MARGIN), rows.lower)
    upper = np.where(counts, sums.constant + np.floor(rows.upper - sums.constant + _MARGIN), rows.upper)
    return replace(problem, rows=rows.between(lower, upper))


def implied_ranges(problem: Problem) -> tuple[Floats, Floats]:
    """Bounds that every answer meets. They cross only if there is none."""
    rows = problem.rows
    capped, floored = np.flatnonzero((rows.upper < np.inf) & ~rows.root), np.flatnonzero(rows.lower > -np.inf)
    caps = Sums.stack([rows.sums.take(capped), rows.sums.take(floored).times(-1.0)])
    caps = caps.plus(np.concatenate([-rows.upper[capped], rows.lower[floored]]))
    caps = caps.keep_terms(caps.coef != 0)
    lower, upper = problem.lower.copy(), problem.upper.copy()
    for _ in range(_ROUNDS):
        open_ends = np.isinf(lower).sum() + np.isinf(upper).sum()
        _narrow(caps, lower, upper)
        if (lower > upper).any() or np.isinf(lower).sum() + np.isinf(upper).sum() == open_ends:
            break
    return lower, upper


def _narrow(caps: Sums, lower: Floats, upper: Floats) -> None:
    """Each function of `caps` is at most 0, so no term can be larger than the others leave room for."""
    least = least_terms(caps, lower, upper)
    endless: Mask = np.isinf(least)
    least[endless] = 0.0
    room = (_MARGIN - caps.constant - totals(caps.row, least, len(caps)))[caps.row] + least
    known = totals(caps.row, endless, len(caps))[caps.row] == endless
    size = room / caps.coef

    linear = known & (caps.kind == Kind.LINEAR)
    bent = known & (caps.kind != Kind.LINEAR) & (caps.coef > 0) & (size >= 0) & ~(caps.is_step & (size >= 1))
    square = caps.kind == Kind.SQUARE
    reach = np.where(caps.is_step, 0.0, np.abs(size) ** (1 / np.where(square, 2.0, caps.power)))
    rising = direction(caps.kind) > 0
    stops = (linear & (caps.coef > 0)) | (bent & rising)
    np.minimum.at(upper, caps.var[stops], np.where(linear, size, caps.at + reach)[stops])
    stops = (linear & (caps.coef < 0)) | (bent & (square | ~rising))
    np.maximum.at(lower, caps.var[stops], np.where(linear, size, caps.at - reach)[stops])

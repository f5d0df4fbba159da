"""A search with convex solves alone, for problems whose many choices hardly affect one another, as harvesting's do.

At an answer's prices each variable has a cheapest disjunct. The cost, less what every variable would save by moving
there, is the Lagrangian dual at those prices and so a proven bound. Moving them gives the next answer.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from rebal.arrays import Floats, Ints, totals
from rebal.problem.definition import Problem
from rebal.problem.solution import Options, Solution
from rebal.problem.sums import Kind
from rebal.solve.effort import Effort
from rebal.solve.nonconvex.disjunctive.bound_tightening import without_idle_sides
from rebal.solve.nonconvex.disjunctive.choice_rounding import round_to_disjuncts
from rebal.solve.nonconvex.disjunctive.disjuncts import EDGE
from rebal.solve.nonconvex.disjunctive.search_space import Incumbent, SearchSpace, rounding
from rebal.solve.nonconvex.disjunctive.sensitivity import Sensitivity, projected_prices, with_roots_as_squares
from rebal.solve.nonconvex.fee_fixed_point import Fees
from rebal.solve.nonconvex.smooth.tangents import has_curves
from rebal.solve.nonconvex.term_curvature import flatten, under_root, unflatten
from rebal.tolerances import TINY

_MOST_SOLVES = 12


@dataclass(frozen=True)
class Priced:
    """`proof` is the answer at whose prices the bound was found."""

    best: Solution
    bound: float
    proof: Solution


def lagrangian_search(
    problem: Problem, options: Options, tolerance: float, guess: Floats | None = None, cutoff: float = np.inf
) -> Priced | None:
    """Stops once the bound is within `tolerance` of the best cost or of `cutoff`. None if it finds no answer."""
    problem = without_idle_sides(problem)
    if len((fees := Fees(problem)).rows):
        loose = lagrangian_search(fees.spending_at_most(), options, tolerance, guess, cutoff)
        closed = loose and fees.closed(loose.best, options)
        return replace(loose, best=closed) if loose and closed else None
    if has_curves(problem):
        return None
    space = SearchSpace(flatten(problem), Effort(options))
    if space.empty:
        return None
    disjuncts = space.disjuncts
    starts = chain([] if guess is None else [disjuncts.distance(guess)], _own_costs(space))
    answer = next(filter(None, (space.attempt(round_to_disjuncts(space, cost)) for cost in starts)), None)
    bound, proof, caution = -np.inf, None, 1.0
    for _ in range(_MOST_SOLVES):
        if answer is not None and answer.solution.status == "optimal" and answer.solution.row_duals is not None:
            dual = answer.cost - _regret(space, answer)
            bound, proof = (dual, answer.solution) if dual > bound else (bound, proof)
        best = space.best
        if best is None or proof is None:
            return None
        if bound >= min(best.cost, cutoff) - tolerance or space.effort.late:
            break
        caution = 1.0 if answer is best else 3 * caution
        choice = _after_moves(space, best, caution)
        if np.array_equal(choice, best.choice):
            break
        answer = space.attempt(round_to_disjuncts(space, disjuncts.distance(best.x) + ~disjuncts.mask(choice)))
    assert space.best is not None and proof is not None
    solution = replace(space.best.solution, objective=space.best.cost)
    return Priced(unflatten(problem, solution), min(bound, space.best.cost), proof)


def _after_moves(space: SearchSpace, answer: Incumbent, caution: float) -> Ints:
    """Moves one variable after another while the model expects a saving. Each move shifts the others' prices."""
    response, segments, owner = (
        Sensitivity.of(space, answer),
        space.segments,
        space.disjuncts.owner[space.segments.disjunct],
    )
    present = response.costs.at(answer.x[segments.var])[segments.nearest(answer.x)[answer.choice]]
    others = np.flatnonzero((segments.disjunct != answer.choice[owner]) & (response.costs.low <= response.costs.high))
    costs, owner, x = response.costs.take(others), owner[others], answer.x[segments.var[others]]
    stiffness, reach = caution * response.stiffness(), response.reach
    spread = stiffness / np.maximum(np.einsum("ij,ij->j", reach, reach), TINY)
    half, choice, shift = stiffness[owner] / 2, answer.choice.copy(), np.zeros(len(stiffness))
    for _ in range(len(choice) if len(others) else 0):
        own = shift[owner]
        step = costs.lowest(half, own - 2 * half * x) - x
        # A free variable that stayed would itself gain from the shift.
        change = costs.at(x + step) + (own + half * step) * step - (present - shift**2 * response.give / 2)[owner]
        move = int(np.argmin(change))
        if not change[move] < -rounding(answer.cost):
            break
        moved = owner[move]
        choice[moved], present[moved] = segments.disjunct[others[move]], -np.inf
        shift += reach[:, moved] @ reach * spread[moved] * step[move]
    return choice


def _own_costs(space: SearchSpace) -> Iterator[Floats]:
    """Per disjunct, the least of its own terms: in the objective alone, then ever more in the caps that it is in."""
    rows, x = space.problem.rows, space.problem.start
    caps = np.isinf(rows.lower) & np.isin(1 + np.arange(len(rows)), space.terms.hard.row) & ~space.counts[1:]
    for price in (0.0, 0.01, 0.1, 1.0, 100.0):
        yield _least(space, np.append(1.0, price * caps), x, np.zeros(len(x)))[0]


def _regret(space: SearchSpace, answer: Incumbent) -> float:
    """What the variables would save at the answer's prices, each in its cheapest disjunct."""
    assert answer.solution.row_duals is not None
    weights = np.append(1.0, answer.solution.row_duals)
    least, here = _least(space, weights, answer.x, projected_prices(space, answer))
    return float(np.maximum(here[answer.choice] - least[space.disjuncts.cheapest(least)], 0.0).sum())


def _least(space: SearchSpace, weights: Floats, x: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """Per disjunct, the least priced cost and that at `x`. Roots and powers enter by tangents, which lie below."""
    problem, segments, sums = space.problem, space.segments, with_roots_as_squares(space, x)
    weight, smooth = weights[sums.row], ~sums.is_kink & ~sums.is_step
    slope = totals(sums.var, sums.slopes_at(x[sums.var]) * weight * smooth, problem.size) + prices
    square = totals(sums.var, sums.coef * weight * ((sums.kind == Kind.SQUARE) & ~under_root(problem, sums)), len(x))
    costs = segments.priced(weights, slope - 2 * square * x, square, space.lower, space.upper)
    lowest = np.where(costs.low <= costs.high + 2 * EDGE, costs.at(costs.lowest()), np.inf)
    return np.minimum.reduceat(lowest, segments.first), costs.at(x[segments.var])[segments.nearest(x)]

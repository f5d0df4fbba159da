"""Improves an answer by moving one or two variables to other disjuncts, trying first what a model expects most of."""

from __future__ import annotations

from itertools import zip_longest

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.solve.effort import DENSE_ALGEBRA
from rebal.solve.nonconvex.disjunctive.search_space import NEARER, Incumbent, SearchSpace, rounding
from rebal.solve.nonconvex.disjunctive.sensitivity import Sensitivity
from rebal.tolerances import NO_WEIGHT

# So many disjuncts of each sort are paired with each other.
_SHORT_LIST = 60
# In units of a cost's rounding error: what nearness weighs in a short list, and a change too small for the model.
_TIE_BREAK, _MODEL_ERROR = 1e2, 1e5


def improve(space: SearchSpace, answer: Incumbent, limit: float, tries: int = 12, enough: float = -np.inf) -> Incumbent:
    """Stops when `tries` moves in a row have failed, the cost is down to `enough`, or the work reaches `limit`."""
    owner, effort = space.disjuncts.owner, space.effort
    while answer.cost > enough and effort.within(limit) and len(owner) > len(answer.choice):
        before, failures = answer, 0
        for move in _ranked_moves(space, answer, 8 * tries):
            if (answer.choice[owner[move]] != before.choice[owner[move]]).any():
                continue
            found = _moved(space, answer, move)
            if found is not None and found.beats(answer):
                answer = found
            else:
                failures += 1 if answer is before else tries // 2
            if failures >= tries or not effort.within(limit):
                break
        if answer is before:
            break
        effort.report()
    return answer


def swap_nearer(space: SearchSpace, answer: Incumbent) -> Incumbent:
    """Makes the moves that cost nothing and come nearer to today's portfolio."""
    limit = space.effort.until(1.0)
    while space.effort.within(limit):
        tries = (_moved(space, answer, move) for move in _ranked_moves(space, answer, 4, level=True))
        found = next((found for found in tries if found is not None and found.beats(answer)), None)
        if found is None:
            break
        answer = found
    return answer


def _moved(space: SearchSpace, answer: Incumbent, move: Ints) -> Incumbent | None:
    choice = answer.choice.copy()
    choice[space.disjuncts.owner[move]] = move
    return space.attempt(choice)


def _ranked_moves(space: SearchSpace, answer: Incumbent, most: int, *, level: bool = False) -> list[Ints]:
    """Pairs of new disjuncts, best first. A move of one variable names its disjunct twice.

    With `level`, only moves that break a tie are listed.
    """
    disjuncts, segments = space.disjuncts, space.segments
    response = Sensitivity.of(space, answer)
    space.effort.spent += DENSE_ALGEBRA(len(response.reach) * (response.reach.size + 40 * space.problem.size))
    costs, x = response.costs, answer.x[segments.var]
    present = costs.at(x)[segments.nearest(answer.x)[answer.choice]][disjuncts.owner]

    half = response.stiffness()[disjuncts.owner[segments.disjunct]] / 2
    target = costs.lowest(half, -2 * half * x)
    alone = np.where(costs.low <= costs.high + NO_WEIGHT, costs.at(target) + half * (target - x) ** 2, np.inf)
    segment = segments.cheapest(alone)
    single = alone[segment] - present
    single[answer.choice] = np.inf

    tie, away = space.problem.tie[segments.var], x - space.problem.start[segments.var]
    closer = (tie * (target - x) * (target - x + 2 * away))[segment]
    listed = _short_list(
        space,
        answer,
        single + _TIE_BREAK * rounding(answer.cost) * closer / (answer.distance or 1.0),
        (target - x)[segment],
    )
    one, other = np.triu_indices(len(listed))
    owner = disjuncts.owner[listed]
    strict, possible = _within_steps(space, answer, listed, one, other)
    kept = possible & ((owner[one] != owner[other]) | (one == other))
    one, other, strict = one[kept], other[kept], strict[kept]

    first, second = segment[listed[one]], segment[listed[other]]
    change, move1, move2 = _pair_changes(response, response.pair_stiffness(owner, one, other), first, second, x)
    change = np.where(one == other, single[listed[one]], change - present[listed[one]] - present[listed[other]])

    # Moves that should change nothing are tried in order of how much nearer they come to today's portfolio.
    nearer = tie[first] * move1 * (move1 + 2 * away[first]) + tie[second] * move2 * (move2 + 2 * away[second])
    change[np.abs(change) < _MODEL_ERROR * rounding(answer.cost)] = 0.0
    order = np.lexsort((nearer, change))
    if level:
        order = order[((change == 0) & (nearer < -NEARER * answer.distance))[order]]
    moves = np.column_stack([listed[one], listed[other]])
    # The price of a row with steps says little about a whole step, so moves that keep within them get every other turn.
    turns = zip_longest(moves[order[strict[order]][:most]], moves[order[~strict[order]][:most]])
    return [move for turn in turns for move in turn if move is not None]


def _short_list(space: SearchSpace, answer: Incumbent, single: Floats, move: Floats) -> Ints:
    """The best disjuncts among those that add to the counts, those that free them, and those that move up or down."""
    worth = totals(space.steps.interval, space.steps.intercept, len(space.disjuncts))
    added = np.sign(worth - worth[answer.choice[space.disjuncts.owner]])
    sort = np.where(added != 0, 2 * added, np.sign(move))
    order = np.argsort(single, kind="stable")[: int(np.isfinite(single).sum())]
    return np.concatenate([order[sort[order] == value][:_SHORT_LIST] for value in (-2, -1, 0, 1, 2)])


def _within_steps(space: SearchSpace, answer: Incumbent, listed: Ints, one: Ints, other: Ints) -> tuple[Mask, Mask]:
    """Which moves keep every row's steps within its room, and which at least keep the pure counts."""
    steps, disjuncts = space.steps, space.disjuncts
    values = np.append(0.0, space.problem.rows.values(answer.x))
    values[space.counts] = space.counted(answer.choice)[space.counts]
    strict, possible = np.ones(len(one), bool), np.ones(len(one), bool)
    present = answer.choice[disjuncts.owner[listed]]
    near = steps.on(disjuncts.mask(np.append(listed, present)))
    for row in np.unique(near.function):
        worth = totals(near.interval, near.intercept * (near.function == row), len(disjuncts))
        added = worth[listed] - worth[present]
        after = values[row] + added[one] + added[other] * (one != other)
        fits = (after >= space.floor[row]) & (after <= space.ceiling[row])
        strict &= fits
        possible &= fits | ~space.counts[row]
    return strict, possible


def _pair_changes(
    response: Sensitivity, stiffness: tuple[Floats, Floats, Floats], first: Ints, second: Ints, x: Floats
) -> tuple[Floats, Floats, Floats]:
    """The model's cost with both variables in their new segments, and each one's move, by a few alternating steps."""
    q1, q2, corner = stiffness
    costs1, costs2, x1, x2 = response.costs.take(first), response.costs.take(second), x[first], x[second]
    move1 = move2 = np.clip(x2, costs2.low, costs2.high) - x2
    for _ in range(3):
        move1 = costs1.lowest(q1 / 2, corner * move2 - q1 * x1) - x1
        move2 = costs2.lowest(q2 / 2, corner * move1 - q2 * x2) - x2
    shared = (q1 * move1**2 + q2 * move2**2) / 2 + corner * move1 * move2
    return costs1.at(x1 + move1) + costs2.at(x2 + move2) + shared, move1, move2

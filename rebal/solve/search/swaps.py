"""Improves an answer by moving one or two variables to other cells, trying first what a model expects most of."""

from __future__ import annotations

from itertools import zip_longest

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.solve.search.response import Response
from rebal.solve.search.space import Answer, Space, rounding

# So many cells of each sort are paired with each other.
_SHORT_LIST = 60


def improve(space: Space, answer: Answer, limit: float, tries: int = 12, enough: float = -np.inf) -> Answer:
    """Stops when `tries` moves in a row have failed, when the cost is down to `enough`, or when the work spent reaches `limit`."""
    owner, effort = space.cells.owner, space.effort
    while answer.cost > enough and effort.within(limit) and len(owner) > len(answer.choice):
        before, failures = answer, 0
        for move in _ranked_moves(space, answer, 8 * tries):
            if (answer.choice[owner[move]] != before.choice[owner[move]]).any():
                continue
            choice = answer.choice.copy()
            choice[owner[move]] = move
            found = space.attempt(choice)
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


def _ranked_moves(space: Space, answer: Answer, most: int) -> list[Ints]:
    """Pairs of new cells, best first. A move of one variable names its cell twice."""
    cells, segments = space.cells, space.segments
    response = Response.of(space, answer)
    space.effort.spent += 2e-3 + 3e-9 * len(response.reach) * (response.reach.size + 40 * space.problem.size)
    costs, x = response.costs, answer.x[segments.var]
    present = costs.at(x)[segments.nearest(answer.x)[answer.choice]][cells.owner]

    half = response.stiffness()[cells.owner[segments.cell]] / 2
    target = costs.lowest(half, -2 * half * x)
    alone = np.where(costs.low <= costs.high + 1e-9, costs.at(target) + half * (target - x) ** 2, np.inf)
    segment = segments.cheapest(alone)
    single = alone[segment] - present
    single[answer.choice] = np.inf

    listed = _short_list(space, answer, single, (target - x)[segment])
    one, other = np.triu_indices(len(listed))
    owner = cells.owner[listed]
    strict, possible = _within_steps(space, answer, listed, one, other)
    kept = possible & ((owner[one] != owner[other]) | (one == other))
    one, other, strict = one[kept], other[kept], strict[kept]

    first, second = segment[listed[one]], segment[listed[other]]
    change, move1, move2 = _pair_changes(response, response.pair_stiffness(owner, one, other), first, second, x)
    change = np.where(one == other, single[listed[one]], change - present[listed[one]] - present[listed[other]])

    # Moves that should change nothing are tried in order of how much nearer they come to today's portfolio.
    tie, away = space.problem.tie[segments.var], x - space.problem.start[segments.var]
    nearer = tie[first] * move1 * (move1 + 2 * away[first]) + tie[second] * move2 * (move2 + 2 * away[second])
    change[np.abs(change) < 1e5 * rounding(answer.cost)] = 0.0
    order = np.lexsort((nearer, change))
    moves = np.column_stack([listed[one], listed[other]])
    # The price of a row with steps says little about a whole step, so moves that keep within them get every other turn.
    turns = zip_longest(moves[order[strict[order]][:most]], moves[order[~strict[order]][:most]])
    return [move for turn in turns for move in turn if move is not None]


def _short_list(space: Space, answer: Answer, single: Floats, move: Floats) -> Ints:
    """The best cells among those that add to the counts, those that free them, and those that move up or down."""
    worth = totals(space.steps.interval, space.steps.intercept, len(space.cells))
    added = np.sign(worth - worth[answer.choice[space.cells.owner]])
    sort = np.where(added != 0, 2 * added, np.sign(move))
    order = np.argsort(single, kind="stable")[: int(np.isfinite(single).sum())]
    return np.concatenate([order[sort[order] == value][:_SHORT_LIST] for value in (-2, -1, 0, 1, 2)])


def _within_steps(space: Space, answer: Answer, listed: Ints, one: Ints, other: Ints) -> tuple[Mask, Mask]:
    """Which moves keep every row's steps within its room, and which at least keep the pure counts."""
    steps, cells = space.steps, space.cells
    values = np.append(0.0, space.problem.rows.values(answer.x))
    values[space.counts] = space.counted(answer.choice)[space.counts]
    strict, possible = np.ones(len(one), bool), np.ones(len(one), bool)
    present = answer.choice[cells.owner[listed]]
    near = steps.on(cells.mask(np.append(listed, present)))
    for row in np.unique(near.function):
        worth = totals(near.interval, near.intercept * (near.function == row), len(cells))
        added = worth[listed] - worth[present]
        after = values[row] + added[one] + added[other] * (one != other)
        fits = (after >= space.floor[row]) & (after <= space.ceiling[row])
        strict &= fits
        possible &= fits | ~space.counts[row]
    return strict, possible


def _pair_changes(
    response: Response, stiffness: tuple[Floats, Floats, Floats], first: Ints, second: Ints, x: Floats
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

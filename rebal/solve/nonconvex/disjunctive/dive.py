"""A diving heuristic: fixes the surest third of the undecided variables, solves the relaxation again, and so on."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.solve.nonconvex.disjunctive.choice_rounding import round_to_disjuncts
from rebal.solve.nonconvex.disjunctive.perspective_relaxation import HAIR, Mixture, Node, PerspectiveRelaxation
from rebal.solve.nonconvex.disjunctive.search_space import SearchSpace

# A disjunct with more than this share is as good as chosen.
_SURE = 1 - 1e-4
_SETBACKS = 12
# Of disjuncts that are as near, a single point comes first, and then the one with the larger share.
_TIE_BREAK = 1e-8


def troubled(hull: PerspectiveRelaxation, node: Node, mixture: Mixture) -> Mask:
    """The variables whose being mixed matters: they are in a hole, cost more than they seem to, or break a row."""
    space, disjuncts, lines, tolerance = hull.space, hull.space.disjuncts, hull.space.lines, HAIR * hull.size
    values = np.append(0.0, space.problem.rows.values(mixture.x))
    nearest = disjuncts.cheapest(np.where(node.allowed, _distance(space, mixture.x), np.inf))
    values[space.counts] = space.counted(nearest)[space.counts]
    broken = np.abs(space.excess(values)) > HAIR
    in_broken_row = disjuncts.count(totals(lines.interval, broken[lines.function], len(disjuncts))) > 0
    mixed = np.maximum.reduceat(mixture.share, disjuncts.first) < 1 - HAIR
    return np.asarray((disjuncts.count(node.allowed) > 1) & ((mixture.loss > tolerance) | (in_broken_row & mixed)))


def nearest_choice(space: SearchSpace, node: Node, mixture: Mixture) -> Ints | None:
    """The disjuncts nearest to the mixture's point that meet the counts."""
    cost = _distance(space, mixture.x) + _TIE_BREAK * (1 - mixture.share)
    return round_to_disjuncts(space, np.where(node.allowed, cost, np.inf))


def _distance(space: SearchSpace, x: Floats) -> Floats:
    disjuncts = space.disjuncts
    return np.asarray(np.maximum(disjuncts.distance(x) - HAIR, 0.0) + 2 * _TIE_BREAK * (disjuncts.high > disjuncts.low))


def dive(
    hull: PerspectiveRelaxation, node: Node, mixture: Mixture, limit: float, enough: Callable[[], bool]
) -> Mixture:
    """Offers answers to the space on its way, and returns the last mixture that it reached."""
    space, disjuncts, setbacks = hull.space, hull.space.disjuncts, 0
    while True:
        space.attempt(nearest_choice(space, node, mixture))
        if enough() or not space.effort.within(limit) or setbacks > _SETBACKS:
            break
        favourite = disjuncts.cheapest(-mixture.share)
        sureness = mixture.share[favourite]
        waiting = np.flatnonzero(troubled(hull, node, mixture) & (sureness < _SURE))
        if not len(waiting):
            space.attempt(round_to_disjuncts(space, np.where(node.allowed, -mixture.share, np.inf)))
            break
        waiting = waiting[np.argsort(-sureness[waiting], kind="stable")]
        for allowed in _next_steps(space, node, favourite, sureness >= _SURE, waiting):
            deeper = hull.relax(node.only(allowed)).mixture
            if deeper is not None:
                node, mixture = node.only(allowed), deeper
                break
            setbacks += 1
        else:
            break
    return mixture


def _next_steps(space: SearchSpace, node: Node, favourite: Ints, sure: Mask, waiting: Ints) -> list[Mask]:
    """Ever more timid steps, and last the opposite of the most timid."""
    disjuncts = space.disjuncts
    chosen = disjuncts.mask(favourite)

    def settling(count: int, also: Mask) -> Mask:
        settled = also.copy()
        settled[waiting[:count]] = True
        return np.asarray(node.allowed & (chosen | ~settled[disjuncts.owner]))

    bold, none = -(-len(waiting) // 3), np.zeros(len(sure), bool)
    opposite = node.allowed.copy()
    opposite[favourite[waiting[0]]] = False
    return [settling(bold, sure), settling(-(-bold // 4), none), settling(1, none), opposite]

"""Walks into the box by the method of multipliers, with whole lots for steps."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints, totals
from rebal.solve.rounding.limits import Box
from rebal.solve.rounding.walk import Walk

_STEPS = 200
# Times that the rows are tightened without getting any nearer, before the walk gives up.
_PATIENCE = 8
_PAIRED = 48
# From this many good moves on, several are made at once.
_CROWD = 8
# To trade a name that the fractional answer leaves alone, or keep one that it closes, costs this many ordinary moves.
_DUST = 20.0


def repair(walk: Walk, box: Box) -> Floats:
    """The variables' values at the first resting place inside the box, else where the walk came nearest."""
    merit = _Merit(walk, walk.local(box))
    nearest, least, patience = walk.x.copy(), merit.distance(), _PATIENCE
    for _ in range(_STEPS):
        changes = merit.changes()
        moves = _singles(merit, changes)
        if not len(moves) and merit.distance() > 0:
            moves = _pair(merit, changes)
        if len(moves):
            walk.make(moves)
        elif merit.distance() == 0 or patience == 0:
            break
        else:
            merit.tighten()
            patience -= 1
        distance = merit.distance()
        if distance < least or distance == 0:
            patience = _PATIENCE if distance < 0.7 * least else patience
            nearest, least = walk.x.copy(), distance
    return nearest


class _Merit:
    """The objective, plus a weight x the square of each quantity's distance from a box of the walk's own.

    That box is shifted so that the square's slope at the true bound is the row's price.
    """

    def __init__(self, walk: Walk, box: Box) -> None:
        self.walk, self.box = walk, box
        self.prices = np.append(walk.task.prices[walk.quantities], 0.0)
        reduced = np.abs(walk.costs() + walk.priced(self.prices)).min(axis=1)
        reduced = reduced[np.isfinite(reduced)]
        usual = float(np.median(reduced)) if len(reduced) else 0.0
        self.usual = max(usual, 0.02 * float(np.abs(self.prices * walk.scale).max()), 1e-15)
        # A row of a few names can be met without troubling the others, so it is met first.
        self.weight = self.usual / walk.scale**2 * len(walk.var) / np.maximum(walk.members, 1)
        self.margin = 0.25 * walk.scale * np.array([self.prices < 0, self.prices > 0]) * (walk.members > _CROWD)
        self._place()

    def _place(self) -> None:
        box, shift = self.box, self.prices / (2 * self.weight)
        under, over = np.minimum(self.margin, (box.upper - box.lower) / 2)
        self.lower, self.upper = box.lower + under - shift, box.upper - over - shift

    def tighten(self) -> None:
        values, box = self.walk.values, self.box
        beyond = np.array([values < box.lower, values > box.upper])
        self.margin += 0.2 * self.walk.scale * beyond
        self.weight *= np.where(beyond.any(axis=0), 4.0, 1.0)
        self._place()

    def distance(self) -> float:
        values = self.walk.values
        return float((np.abs(values - values.clip(self.box.lower, self.box.upper)) / self.walk.scale).sum())

    def penalty(self, values: Floats, item: Ints | slice) -> Floats:
        """Summed over the last axis."""
        beyond = values - np.minimum(np.maximum(values, self.lower[item]), self.upper[item])
        beyond *= beyond
        summed: Floats = np.einsum("...d,...d->...", beyond, self.weight[item])
        return summed

    def costs(self) -> Floats:
        """With a little for straying from the fractional answer, which decides where the objective is flat."""
        walk, task = self.walk, self.walk.task
        ideal, lot = task.ideal.x[walk.var, None], task.lattice.lot[walk.var, None]
        unwanted, here = ~task.wanted[walk.var, None], walk.x[:, None]
        stray = 1e-3 * (np.abs(walk.choice - ideal) - np.abs(here - ideal)) / lot
        dust = _DUST * (unwanted | (ideal == 0)) * ((walk.choice != ideal) * 1.0 - (here != ideal))
        costs: Floats = walk.costs() + self.usual * (stray + dust)
        return costs

    def changes(self) -> Floats:
        walk = self.walk
        item = walk.item[:, None, :]
        return self.costs() + self.penalty(walk.after(), item) - self.penalty(walk.values[item], item)


def _singles(merit: _Merit, changes: Floats) -> Ints:
    """The best move, or as many of the best as do most good together."""
    walk = merit.walk
    moves: Ints = np.arange(len(changes)) * walk.width + changes.argmin(axis=1)
    gains = changes.ravel()[moves]
    good = np.flatnonzero(gains < -1e-6 * merit.usual)
    moves = moves[good[np.argsort(gains[good], kind="stable")]]
    if len(moves) < _CROWD:
        return moves[:1]
    # Moves are tried in batches of 1, 2, 4, 8, ...
    batch = np.ceil(np.log2(np.arange(1, len(moves) + 1))).astype(np.intp)
    batches, count = batch[-1] + 1, len(walk.values)
    slot, pick = np.divmod(moves, walk.width)
    cells = (batch[:, None] * count + walk.item[slot]).ravel()
    values = walk.values + totals(cells, walk.effect[slot, pick].ravel(), batches * count).reshape(-1, count).cumsum(0)
    ends = np.minimum(2 ** np.arange(batches), len(moves))
    coupling = walk.coupling(moves)
    apart = (merit.costs().ravel()[moves] - np.square(coupling).sum(axis=1)).cumsum()
    total = apart[ends - 1] + np.square(coupling.cumsum(axis=0)[ends - 1]).sum(axis=1)
    return moves[: ends[np.argmin(total + merit.penalty(values, slice(None)))]]


def _pair(merit: _Merit, changes: Floats) -> Ints:
    """The best two moves, of which one helps a row that is out and the other makes up for it elsewhere."""
    walk = merit.walk
    pull = merit.weight * (walk.values - walk.values.clip(merit.lower, merit.upper))
    costs = merit.costs()
    helpful, harmless = (costs + walk.priced(2 * pull)).ravel(), changes.ravel()
    moves = np.union1d(smallest(helpful, _PAIRED // 2), smallest(harmless, _PAIRED // 2))
    touched, table = walk.dense(moves)
    first, second, together = pairs(walk, moves, costs)
    if not len(first):
        return first
    values = walk.values[touched]
    together += merit.penalty(values + table[first] + table[second], touched) - merit.penalty(values, touched)
    best = together.argmin()
    return moves[[first[best], second[best]]] if together[best] < -1e-6 * merit.usual else first[:0]


def smallest(scores: Floats, count: int) -> Ints:
    """The places of the least finite scores."""
    order = np.argsort(scores, kind="stable")[:count]
    return order[np.isfinite(scores[order])]


def pairs(walk: Walk, moves: Ints, costs: Floats) -> tuple[Ints, Ints, Floats]:
    """Places in `moves` of every two that are of different variables, and what they cost together."""
    slot, each, coupling = moves // walk.width, costs.ravel()[moves], walk.coupling(moves)
    first, second = np.nonzero(slot[:, None] < slot)
    return first, second, each[first] + each[second] + 2 * (coupling @ coupling.T)[first, second]

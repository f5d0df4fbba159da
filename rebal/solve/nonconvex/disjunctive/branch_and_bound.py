"""Branch and bound over the disjuncts: lowest bound first, but following one child down while it is promising."""

from __future__ import annotations

import heapq
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from rebal.problem.solution import CLOSED
from rebal.solve.nonconvex.disjunctive.dive import nearest_choice, troubled
from rebal.solve.nonconvex.disjunctive.local_search import improve
from rebal.solve.nonconvex.disjunctive.perspective_relaxation import Mixture, Node, PerspectiveRelaxation, Relaxed
from rebal.solve.nonconvex.verification import reach
from rebal.tolerances import ROUNDOFF

_FEW = 8
# The variable to branch on is a pivotal one, else a troubled one, and of those the one whose parts are most spread.
# Where they have no spread, being mixed counts as this much.
_FIRST, _MIXED = 1e9, 1e-4


@dataclass(order=True)
class _Open:
    bound: float
    number: int
    node: Node = field(compare=False)
    relaxed: Relaxed | None = field(default=None, compare=False)


class Tree:
    def __init__(self, hull: PerspectiveRelaxation) -> None:
        self.hull, self.space = hull, hull.space
        # A few choices that are not of one holding, such as whether there is a net gain, bear on all the others.
        wide = self.space.problem.tie[self.space.disjuncts.variables] == 0
        self._pivotal = wide & (wide.sum() <= _FEW)
        self._nodes = 0
        self._numbers = count(0, -1)  # of equal bounds, the newest comes first
        self._open = [_Open(-np.inf, 1, Node.root(self.space))]
        self._closed = np.inf  # the least bound of the parts that were put aside

    @property
    def cost(self) -> float:
        return np.inf if self.space.best is None else self.space.best.cost

    @property
    def bound(self) -> float:
        return min(self._closed, self._open[0].bound if self._open else np.inf, self.cost)

    @property
    def finished(self) -> bool:
        return not self._open or self.space.unbounded

    def lead(self) -> tuple[Node, Mixture] | None:
        """Branches on the pivotal choices, and returns the most promising part in which they are made."""
        while self._open and not self.space.effort.late:
            part = heapq.heappop(self._open)
            if part.relaxed is None and part.bound < self._cutoff(CLOSED):
                relaxed = self.hull.relax(part.node)
                heapq.heappush(self._open, replace(part, bound=max(part.bound, relaxed.bound), relaxed=relaxed))
                continue
            mixture = part.relaxed.mixture if part.relaxed else None
            if mixture is None or not (troubled(self.hull, part.node, mixture) & self._pivotal).any():
                heapq.heappush(self._open, part)
                return None if mixture is None else (part.node, mixture)
            for child in self._expand(part, CLOSED):
                heapq.heappush(self._open, child)
        return None

    def grow(self, gap: float, limit: float, *, first: bool = False) -> None:
        """Until the gap is met or the work reaches `limit`; with `first`, until there is any answer."""
        effort, following = self.space.effort, None
        while (self._open or following) and effort.within(limit):
            if self.space.unbounded or (first and self.cost < np.inf):
                break
            children = self._expand(following or heapq.heappop(self._open), gap)
            following = children.pop(0) if children and self._promising(children[0].bound) else None
            for child in children:
                heapq.heappush(self._open, child)
            effort.report(self.cost, min(self.bound, following.bound if following else np.inf))
        if following:
            heapq.heappush(self._open, following)

    def _promising(self, bound: float) -> bool:
        if self.cost == np.inf or not self._open:
            return True
        return bound <= (self._open[0].bound + self.cost) / 2

    def _cutoff(self, gap: float) -> float:
        return reach(self.cost, gap) + 0.1 * CLOSED * abs(self.cost) if self.cost < np.inf else np.inf

    def _expand(self, part: _Open, gap: float) -> list[_Open]:
        node, bound, mixture = part.node, part.bound, None
        if bound < self._cutoff(gap):
            self._nodes += 1
            relaxed = part.relaxed or self.hull.relax(node)
            bound, mixture = max(bound, relaxed.bound), relaxed.mixture
            if mixture is not None and bound < self._cutoff(gap):
                self._harvest(node, mixture)
        cutoff = self._cutoff(gap)
        if bound >= cutoff:
            self._closed = min(self._closed, bound)
            return []
        floors = np.full(len(node.allowed), bound)
        if mixture is not None:
            floors = np.maximum(floors, relaxed.bound + mixture.reduced_cost)
            hopeless = node.allowed & (floors >= cutoff)
            self._closed = min(self._closed, floors[hopeless].min(initial=np.inf))
            node = node.only(node.allowed & ~hopeless)
        children = self._split(node, mixture)
        if not children:
            self._closed = min(self._closed, max(bound, self._settle(node)))
        first = self.space.disjuncts.first
        least = [
            np.minimum.reduceat(np.where(child.allowed, floors, np.inf), first).max(initial=bound) for child in children
        ]
        return [_Open(float(own), next(self._numbers), child) for own, child in zip(least, children, strict=True)]

    def _harvest(self, node: Node, mixture: Mixture) -> None:
        """Looks for an answer near the mixture."""
        space = self.space
        if self._nodes % 8 and troubled(self.hull, node, mixture).sum() > 1:
            return
        found = space.attempt(nearest_choice(space, node, mixture))
        if found is not None and found is space.best:
            improve(space, found, space.effort.until(0.3), tries=4)

    def _settle(self, node: Node) -> float:
        """Solves a node that has nothing left to choose, and returns its bound."""
        space, choice = self.space, np.flatnonzero(node.allowed)
        solution = space.solve(choice, *space.bounds(choice, node.lower, node.upper))
        space.offer(choice, solution)
        return solution.objective if solution.status in ("optimal", "infeasible") else -np.inf

    def _split(self, node: Node, mixture: Mixture | None) -> list[Node]:
        """Two parts, the likelier first; or none, if nothing is left to choose."""
        disjuncts = self.space.disjuncts
        undecided = disjuncts.count(node.allowed) > 1
        if not undecided.any():
            return []
        share, score = node.allowed.astype(float), np.ones(len(undecided))
        if mixture is not None:
            share = mixture.share
            score = mixture.spread + _MIXED * (1 - np.maximum.reduceat(share, disjuncts.first)) + ROUNDOFF
            score *= np.where(troubled(self.hull, node, mixture), np.where(self._pivotal, _FIRST, 1.0), 1 / _FIRST)
        own = np.flatnonzero(node.allowed & (disjuncts.owner == np.argmax(score * undecided)))
        below = np.cumsum(share[own])[:-1] / max(share[own].sum(), ROUNDOFF)
        cut = int(np.argmin(np.abs(below - 0.5)))
        low, high = node.allowed.copy(), node.allowed.copy()
        low[own[cut + 1 :]] = high[own[: cut + 1]] = False
        return [node.only(side) for side in ((low, high) if below[cut] > 0.5 else (high, low))]

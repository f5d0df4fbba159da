"""Branch and bound that also keeps variables to whole lots."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Ints
from rebal.problem.definition import ExcludedIntervals, Problem
from rebal.problem.solution import CLOSED, Options, Solution
from rebal.solve.nonconvex.disjunctive.bound_tightening import without_idle_sides
from rebal.solve.nonconvex.disjunctive.branch_and_bound import Tree
from rebal.solve.nonconvex.disjunctive.disjuncts import EDGE
from rebal.solve.nonconvex.disjunctive.dive import troubled
from rebal.solve.nonconvex.disjunctive.perspective_relaxation import Mixture, Node, PerspectiveRelaxation
from rebal.solve.nonconvex.disjunctive.search import Aim
from rebal.solve.nonconvex.disjunctive.search_space import Incumbent, SearchSpace
from rebal.solve.nonconvex.effort import Effort
from rebal.solve.nonconvex.route import route
from rebal.solve.nonconvex.smooth.tangents import Tangents
from rebal.solve.nonconvex.verification import graded


class LotGrid:
    """The places where the variables that trade in lots may be."""

    def __init__(self, problem: Problem, var: Ints | None = None) -> None:
        lots = np.zeros(problem.size) if problem.lot is None else problem.lot
        self.var = np.flatnonzero(lots) if var is None else var
        self.lot, self._start = lots[self.var], problem.start[self.var]
        self._closeout = np.zeros(len(self.var), bool) if problem.closeout is None else problem.closeout[self.var]

    def at_most(self, x: Floats) -> Floats:
        whole = self._start + self.lot * np.floor((x + EDGE - self._start) / self.lot)
        return np.where(self._closeout & (x >= -EDGE) & (whole < EDGE), 0.0, whole)

    def at_least(self, x: Floats) -> Floats:
        whole = self._start + self.lot * np.ceil((x - EDGE - self._start) / self.lot)
        return np.where(self._closeout & (x <= EDGE) & (whole > -EDGE), 0.0, whole)

    def nearest(self, x: Floats) -> Floats:
        below, above = self.at_most(x), self.at_least(x)
        return np.where(x - below <= above - x, below, above)


def with_whole_edges(problem: Problem) -> Problem:
    """Bounds moved inwards, and holes widened, to the next whole lot. No list in whole lots is lost."""
    if problem.lot is None:
        return problem
    lattice, lower, upper = LotGrid(problem), problem.lower.copy(), problem.upper.copy()
    lower[lattice.var], upper[lattice.var] = lattice.at_least(lower[lattice.var]), lattice.at_most(upper[lattice.var])
    holes = problem.holes
    low, high, lotted = holes.low.copy(), holes.high.copy(), problem.lot[holes.var] > 0
    edges = LotGrid(problem, holes.var[lotted])
    low[lotted], high[lotted] = edges.at_most(low[lotted]), edges.at_least(high[lotted])
    return replace(problem, lower=lower, upper=upper, holes=ExcludedIntervals(holes.var, low, high))


def search_in_lots(problem: Problem, options: Options, guess: Floats | None, node_limit: int) -> Solution:
    lattice, problem = LotGrid(problem), without_idle_sides(with_whole_edges(problem))
    relaxed, bounded = Tangents(problem, narrow=0.0).relaxed()
    space = SearchSpace(relaxed, Effort(options))
    if space.empty:
        return graded(None, np.inf, options)
    if not bounded:
        return graded(None, -np.inf, options)
    hull = PerspectiveRelaxation(space, problem.start if guess is None else guess)
    tree = _LotTree(hull, problem, lattice)
    if guess is not None:
        tree.try_near(guess)
    tree.grow(CLOSED, np.inf, nodes=node_limit)
    return graded(None if space.best is None else space.best.solution, tree.bound, options)


class _LotTree(Tree):
    def __init__(self, hull: PerspectiveRelaxation, problem: Problem, lattice: LotGrid) -> None:
        super().__init__(hull)
        self._problem, self._lattice = problem, lattice
        self._floors: dict[bytes, float] = {}

    def try_near(self, x: Floats) -> float:
        """Holds the nearest whole lots and solves for the rest. Returns a bound on answers with those lots."""
        problem, var, space = self._problem, self._lattice.var, self.space
        whole = np.clip(self._lattice.nearest(x[var]), problem.lower[var], problem.upper[var])
        if whole.tobytes() not in self._floors:
            lower, upper = problem.lower.copy(), problem.upper.copy()
            lower[var] = upper[var] = whole
            found = route(replace(problem, lower=lower, upper=upper), space.effort.inner, None, None, Aim.BEST)
            proven = found.status in ("optimal", "infeasible")
            self._floors[whole.tobytes()] = (
                found.objective if proven else -np.inf if found.bound is None else found.bound
            )
            if found.x is not None:
                answer = Incumbent.of(problem, space.disjuncts.nearest(found.x), found, found.x)
                space.best = answer if answer.beats(space.best) else space.best
        return self._floors[whole.tobytes()]

    def harvest(self, node: Node, mixture: Mixture) -> None:
        own = mixture.x[self._lattice.var]
        if (np.abs(own - self._lattice.nearest(own)) < 0.01 * self._lattice.lot).all():
            self.try_near(mixture.x)

    def settle(self, node: Node) -> float:
        return self.try_near(node.lower)

    def split(self, node: Node, mixture: Mixture | None) -> list[Node]:
        lattice, var = self._lattice, self._lattice.var
        low, high = node.lower[var], node.upper[var]
        if not (low < high).any():
            return []
        if mixture is not None and troubled(self.hull, node, mixture).any():
            return super().split(node, mixture)
        x = np.clip((self._problem.start if mixture is None else mixture.x)[var], low, high)
        which = int(np.argmax(np.where(low < high, np.abs(x - lattice.nearest(x)), -1.0)))
        below = np.minimum(lattice.at_most(x), lattice.at_most(high - 3 * EDGE))
        above = lattice.at_least(below + 3 * EDGE)
        lower, upper = node.lower.copy(), node.upper.copy()
        upper[var[which]], lower[var[which]] = below[which], above[which]
        parts = [self._within(node, node.lower, upper), self._within(node, lower, node.upper)]
        return parts if x[which] - below[which] <= above[which] - x[which] else parts[::-1]

    def _within(self, node: Node, lower: Floats, upper: Floats) -> Node:
        disjuncts = self.space.disjuncts
        overlaps = (disjuncts.low <= upper[disjuncts.var] + EDGE) & (disjuncts.high >= lower[disjuncts.var] - EDGE)
        return Node(node.allowed & overlaps, lower, upper)

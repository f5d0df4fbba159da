"""The order of a search over disjuncts: a quick answer, a bound, a dive, swaps, then branching while it pays."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from enum import IntEnum

import numpy as np

from rebal.arrays import Floats
from rebal.problem.definition import FEASIBILITY, Problem, Rows
from rebal.problem.solution import CLOSED, Options, Solution, WarmStart, standing
from rebal.problem.sums import Kind, Sums
from rebal.solve import convex
from rebal.solve.effort import COLD_SOLVE, SETUP, Effort
from rebal.solve.nonconvex.disjunctive.bound_tightening import least_terms
from rebal.solve.nonconvex.disjunctive.branch_and_bound import Tree
from rebal.solve.nonconvex.disjunctive.branch_and_cut import branch_and_cut
from rebal.solve.nonconvex.disjunctive.choice_rounding import round_to_disjuncts
from rebal.solve.nonconvex.disjunctive.dive import dive
from rebal.solve.nonconvex.disjunctive.feasibility_repair import repair
from rebal.solve.nonconvex.disjunctive.local_search import improve, swap_nearer
from rebal.solve.nonconvex.disjunctive.mixed_integer import search_externally
from rebal.solve.nonconvex.disjunctive.perspective_relaxation import Mixture, Node, PerspectiveRelaxation
from rebal.solve.nonconvex.disjunctive.search_space import Incumbent, SearchSpace
from rebal.solve.nonconvex.term_curvature import flatten, unflatten
from rebal.solve.nonconvex.verification import first_true, graded, reach
from rebal.stages import stage
from rebal.tolerances import SAME_NUMBER

# A problem with no more variables to choose for than this is small: it is searched to the end if that is possible.
_SMALL = 45


class Aim(IntEnum):
    STAY = 0  # only the disjuncts nearest the guess
    ANY = 1  # stop at the first answer
    GOOD = 2  # no branching once there is an answer
    BEST = 3


def search(
    problem: Problem, options: Options, warm: WarmStart | None, guess: Floats | None, aim: Aim, whole: Effort
) -> Solution:
    """Every curve of the problem must bend the right way. The work is added to `whole`."""
    if found := convex.minimize_if_convex(problem, options, warm):
        whole.spent += COLD_SOLVE(len(problem.objective.var) + len(problem.rows.sums.var))
        return found
    space = SearchSpace(flatten(problem), Effort(options.built_in()))
    space.warm, external = warm, options.external and aim is Aim.BEST
    bound = np.inf if space.empty else search_externally(space, options) if external else _Search(space, aim).run(guess)
    whole.spent += SETUP() + space.effort.spent
    if space.unbounded:
        return Solution("unbounded", solver="search")
    if space.best is None:
        return graded(None, bound, options)
    best = space.best
    if options.ties and aim is Aim.BEST and best.distance > 0 and len(space.disjuncts) > len(best.choice):
        best = swap_nearer(space, best) if problem.objective.is_curved.any() else _nearest_equal(space, best)
    answer = graded(_finished(problem, space, best), bound, options)
    return replace(answer, solver=options.solver) if external else answer


def nearness(problem: Problem, x: Floats) -> Sums:
    """The holdings' squared distance from `x`."""
    return Sums.of(Kind.SQUARE, np.arange(problem.size), problem.tie, x)


class _Search:
    def __init__(self, space: SearchSpace, aim: Aim) -> None:
        self.space, self.effort, self.aim = space, space.effort, aim
        self.gap = space.effort.options.gap
        self.small = int((space.disjuncts.count(np.ones(len(space.disjuncts))) > 1).sum()) <= _SMALL
        objective = space.problem.objective
        self.bound = float(objective.constant[0] + least_terms(objective, space.lower, space.upper).sum())

    def met(self, gap: float) -> bool:
        best = self.space.best
        if self.space.unbounded or self.bound == np.inf or self.effort.late:
            return True
        return best is not None and (self.aim is Aim.ANY or self.bound >= reach(best.cost, gap))

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        with stage(name, logging.DEBUG) as running:
            yield
            running.gain = standing(np.inf if self.space.best is None else self.space.best.cost, self.bound)

    def run(self, guess: Floats | None) -> float:
        """Leaves the best answer in the space, and returns the bound."""
        space, effort = self.space, self.effort
        with self._stage("round the choices"):
            near = self._first_answers(guess)
        if self.met(CLOSED) or self.aim is Aim.STAY:
            return self.bound
        with self._stage("perspective relaxation"):
            hull = PerspectiveRelaxation(space, near)
            tree = Tree(hull)
            lead = tree.lead()
            self.bound = max(self.bound, tree.bound)
        effort.report(bound=self.bound)
        if lead is not None and not self.met(CLOSED):
            with self._stage("dive"):
                near = self._dive(hull, *lead)
        if space.best is None and not self.met(CLOSED):
            with self._stage("find a first answer"):
                self._find_any(tree, near)
        if space.best is not None and not self.met(CLOSED):
            with self._stage("local search"):
                improve(space, space.best, effort.until(0.1 if self.met(self.gap) else 3.0))
        if not self.met(CLOSED) and (self.aim is Aim.BEST or space.best is None):
            with self._stage("branch and bound"):
                self._branch(tree)
        return self.bound

    def _find_any(self, tree: Tree, near: Floats) -> None:
        space, effort = self.space, self.effort
        if self.small:
            tree.grow(CLOSED, effort.until(1.0), first=True)
            self.bound = max(self.bound, tree.bound)
        if space.best is None and not self.met(CLOSED):
            repair(space, near, 4.0)
        if space.best is None and not self.met(CLOSED):
            self.bound = max(self.bound, branch_and_cut(tree.hull, 0.0, effort.until(10.0), any_answer=True))

    def _first_answers(self, guess: Floats | None) -> Floats:
        """Rounds the guess, and the optimum without the discrete parts. Returns a point near the optimum."""
        space, disjuncts, hard = self.space, self.space.disjuncts, self.space.terms.hard
        if len(disjuncts) == len(disjuncts.variables):
            choice = np.arange(len(disjuncts))
            only = space.solve(choice, *space.bounds(choice, space.problem.lower, space.problem.upper))
            space.offer(choice, only)
            self.bound = only.objective if only.status in ("optimal", "infeasible") else self.bound
            return space.problem.start
        if guess is not None:
            space.attempt(round_to_disjuncts(space, disjuncts.distance(guess)))
        if self.met(CLOSED) or self.aim is Aim.STAY:
            return space.problem.start
        touched = np.bincount(hard.row, minlength=len(hard)) > 0
        loose = convex.minimize(space.convex_part(space.terms.easy, touched), self.effort.inner)
        if loose.status == "infeasible":
            self.bound = np.inf
        elif loose.x is not None:
            least = least_terms(hard.keep_terms(hard.row == 0), space.lower, space.upper).sum()
            self.bound = max(self.bound, loose.objective + least if loose.status == "optimal" else -np.inf)
            space.attempt(round_to_disjuncts(space, disjuncts.distance(loose.x)))
            return loose.x
        return space.problem.start

    def _dive(self, hull: PerspectiveRelaxation, node: Node, mixture: Mixture) -> Floats:
        """The gap is where a search may stop, not where it should: it goes further while that is cheap."""
        effort = self.effort
        brief, long = effort.until(0.05), effort.until(0.5)

        def enough() -> bool:
            return effort.spent > brief and self.met(self.gap if effort.spent > long else self.gap / 10)

        return dive(hull, node, mixture, effort.until(15.0), enough).x

    def _branch(self, tree: Tree) -> None:
        space, effort, hull = self.space, self.effort, tree.hull
        if space.best is None:
            tree.grow(CLOSED, effort.until(15.0), first=True)
        if space.best is not None and self.aim is Aim.BEST:
            if self.small:
                tree.grow(CLOSED, effort.until(0.5))
            self.bound = max(self.bound, tree.bound)
            if hull.lifted.is_linear and not self.met(self.gap):
                self.bound = max(self.bound, branch_and_cut(hull, self.gap, effort.until(5.0), any_answer=False))
            else:
                self._grow_while_it_pays(tree)
        self.bound = max(self.bound, tree.bound)

    def _grow_while_it_pays(self, tree: Tree) -> None:
        """Goes on as long as each spell of work closes enough of what is left of the gap."""
        spell, enough = (4.0, 0.05) if self.small else (1.5, 0.2)
        while not tree.finished and not self.met(self.gap):
            before = reach(tree.cost, self.gap) - self.bound
            tree.grow(self.gap, self.effort.until(spell))
            self.bound = max(self.bound, tree.bound)
            if not reach(tree.cost, self.gap) - self.bound < (1 - enough) * before:
                break


def _nearest_equal(space: SearchSpace, best: Incumbent) -> Incumbent:
    """Without curvature many choices cost the same. A second, short search finds the one nearest today's."""
    problem, options = space.problem, space.effort.options
    if space.effort.late:
        return best
    size = float(np.abs(problem.objective.terms(best.x)).sum()) or 1.0
    as_good = Rows.hard(problem.objective.plus(-best.cost).times(1 / size), upper=SAME_NUMBER)
    second = replace(problem, objective=nearness(problem, problem.start), rows=Rows.stack([problem.rows, as_good]))
    brief = replace(options, ties=False, patience=0.2 * options.patience)
    other = SearchSpace(second, Effort(brief))
    if not other.empty:
        _Search(other, Aim.BEST if len(best.choice) <= _SMALL else Aim.GOOD).run(best.x)
    if other.best is None:
        return best
    choice = space.disjuncts.nearest(other.best.x)
    found = space.offer(
        choice, space.solve(choice, *space.bounds(choice, problem.lower, problem.upper), _final(options))
    )
    return found if found is not None and found.beats(best) else best


def _final(options: Options) -> Options:
    """An answer in hand is worth one more solve, even past the deadline."""
    return replace(options, deadline=np.inf, progress=None)


def _finished(problem: Problem, space: SearchSpace, best: Incumbent) -> Solution | None:
    """Solves the best choice once more for ties, and checks it against the problem as it was given."""
    options, disjuncts = space.effort.options, space.disjuncts
    lower, upper = space.bounds(best.choice, problem.lower, problem.upper)

    def solved(margin: float) -> Solution:
        # A derived variable is only as exact as the solver, which may not keep it on its side of a step.
        inset = np.zeros(problem.size)
        for block in problem.derived:
            var = np.intersect1d(block.outputs, disjuncts.variables)
            inset[var] = np.minimum(margin, (upper - lower)[var] / 2)
        return unflatten(problem, space.solve(best.choice, lower + inset, upper - inset, _final(options)))

    tries = [lambda: solved(0.0)] if options.ties and not space.effort.late else []
    return first_true(problem, [*tries, lambda: unflatten(problem, best.solution), lambda: solved(2 * FEASIBILITY)])

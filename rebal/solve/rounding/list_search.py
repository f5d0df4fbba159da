"""The stages that look for a better list under one set of goals, and the bound that they prove."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Ints
from rebal.problem.definition import Problem
from rebal.problem.solution import CLOSED, NEGLIGIBLE, standing
from rebal.problem.sums import Sums
from rebal.solve.nonconvex.effort import COLD_SOLVE, Effort, Tariff
from rebal.solve.rounding.beam_search import beam_search
from rebal.solve.rounding.evaluator import Candidate
from rebal.solve.rounding.goals import Rank
from rebal.solve.rounding.greedy_repair import greedy_repair
from rebal.solve.rounding.knapsack import Knapsack
from rebal.solve.rounding.lagrangian_bound import LagrangianBound
from rebal.solve.rounding.mean_field import MeanField, annealed
from rebal.solve.rounding.rounding_problem import RoundingProblem
from rebal.solve.rounding.subproblems import hard_problem, least_miss_problem, padded, refit
from rebal.stages import stage

# The search stops this far inside the gap. A utility counts as at most 1%, so that the default gap is a basis point.
MARGIN, _AT_MOST = 0.8, 0.01
_MOST_IN_BEAM, _IN_DOUBT, _MOST_IN_MILP = 600, 60, 1000
# The first round's beam, and its work in HiGHS on the names in doubt and on all. Each round takes four times as much.
_WIDTH, _DOUBT_WORK, _MILP_WORK = 200, 0.05, 0.2
# Beams do best at about these temperatures: first a share of the bound, then shares of the gap that is left.
_FIRST_TEMPERATURE, _TEMPERATURES = 0.003, (0.1, 0.03, 0.3)
_CHECKED, _ACCOUNT_TURNS, _CUT_ROUNDS = 8, 3, 4
_BEAM_STEP, _NEWTON = Tariff(7e-5, 3e-9), Tariff(5e-4, 3e-10)  # per entry of a beam, and per multiplication


class ListSearch:
    """`bound` is proven for the lists that meet the goals, and is infinite if there is none."""

    def __init__(self, task: RoundingProblem, best: Candidate, effort: Effort, gap: float) -> None:
        """With an infinite `gap`, any list that meets the goals will do."""
        self.task, self.best, self.effort, self.gap, self.bound = task, best, effort, gap, -np.inf
        self._lagrangian: LagrangianBound | None = None
        self._duals, self._visited, self._width = task.duals, list[Floats](), 0
        self._random = np.random.default_rng(0)

    @property
    def is_met(self) -> bool:
        return self.task.meets(self.best)

    @property
    def tolerance(self) -> float:
        return MARGIN * max(max(self.gap, CLOSED) * min(abs(self.best.cost) + NEGLIGIBLE, _AT_MOST), NEGLIGIBLE)

    @property
    def is_done(self) -> bool:
        is_proven = self.best.cost - self.bound <= self.tolerance and self.is_met
        return is_proven or self.bound == np.inf or self.effort.late

    def repair(self) -> None:
        """Continuous variables get the first chance to absorb the rounding."""
        task, goals, start = self.task, self.task.goals, self.best
        absorbed = task.absorbed[goals.quantity]
        with self._stage("greedy repair"):
            for ignored in (absorbed, absorbed & (goals.rank == Rank.IDLE))[: 1 + absorbed.any()]:
                self.offer(greedy_repair(task.with_goals(goals.only(~ignored)), start))
                if self.is_met:
                    break

    def run(self, work: float) -> None:
        """Rounds of beam search and HiGHS, each four times as thorough, until the gap is met or the work is spent."""
        limit, size = self.effort.until(work), 1
        while not self.is_done and (size == 1 or self.effort.within(limit)):
            self.beams(size)
            for share, in_doubt in ((_DOUBT_WORK, True), (_MILP_WORK, False)):
                if not self.is_done:
                    self._branch(min(share * size, limit - self.effort.spent), in_doubt=in_doubt)
            # A list that was sought exactly at first need only be within the user's gap after that.
            size, self.gap = 4 * size, max(self.gap, self.task.options.gap)

    def beams(self, size: int = 1) -> None:
        task, var = self.task, np.union1d(self.task.integer, self.task.funds)
        if self._width < (width := _WIDTH * size):
            is_first, self._width = not self._width, width
            self.beam(var, task.rounded(task.relaxed.x) if is_first or not self.is_met else self.best, width)
            # Many placings give a household the same portfolio and crowd the beam, so its accounts also take turns.
            pooled = task.pooled[0][var]
            for _ in range(_ACCOUNT_TURNS * (pooled >= 0).any()):
                x = self.best.x[var]
                ranked = np.argsort(self._random.random(len(var)) - (x != 0) - (x != task.problem.start[var]) / 2)
                chosen = np.union1d(ranked[np.unique(pooled[ranked], return_index=True)[1]], np.flatnonzero(pooled < 0))
                if not self.is_done:
                    self.beam(var[chosen], self.best, width)

    def beam(self, var: Ints, centre: Candidate, width: int = _WIDTH) -> None:
        """Anneals a mean field around `centre`, which gives a bound, and searches at a few of its temperatures."""
        task, evaluator = self.task, self.task.evaluator
        with self._stage("whole-lot bound"):
            if len(var) > _MOST_IN_BEAM:
                self._bound_at(self._duals, task.relaxed)
                ranked = (ranked := self._by_doubt())[np.isin(ranked, var)]
                others = self._random.permutation(ranked[_MOST_IN_BEAM // 2 : 3 * _MOST_IN_BEAM])
                var, centre = np.union1d(ranked[: _MOST_IN_BEAM // 2], others[: _MOST_IN_BEAM // 2]), self.best
            knapsack, fields = Knapsack.around(task, centre, var), list[MeanField]()
            for field in annealed(knapsack, self._duals[knapsack.quantities] * knapsack.unit):
                self.effort.spent += _NEWTON(knapsack.effect.size * (len(field.tilt) + 60))
                fields.append(field)
                least = centre.cost + field.dual
                # The smoothing costs the bound about a temperature for each row and square.
                scale = _FIRST_TEMPERATURE * min(abs(least), _AT_MOST) + NEGLIGIBLE * CLOSED
                if field.temperature * (len(field.tilt) + 3) < scale or self.effort.late:
                    break
            self._duals = np.zeros(len(task.duals))
            self._duals[knapsack.quantities] = field.multipliers[: knapsack.rows] / knapsack.unit
            self._bound_at(self._duals, evaluator.moved(centre, var, (field.probability * knapsack.value).sum(axis=1)))
        wanted, hottest = scale, 0.0
        for share in (*_TEMPERATURES, 0.0)[: len(fields)]:
            field = fields.pop(int(np.argmin([abs(np.log(one.temperature / wanted)) for one in fields])))
            with self._stage("beam search"):
                self.effort.spent += len(var) * _BEAM_STEP(width * (len(field.tilt) + 40))
                lists = [evaluator.moved(centre, var, values) for values in beam_search(field, width, _CHECKED)]
                self.offer(task.best(*lists))
            if self.is_done:
                break
            # Where the rows are not yet met, more lists must be in play.
            hottest = max(hottest, field.temperature)
            wanted = share * max(self.best.cost - least, scale) + scale * CLOSED if self.is_met else 3 * hottest

    def come_nearest(self, rank: int, work: float) -> None:
        """Makes the miss of the goals at `rank` least. `best` must meet those before it."""
        ends = np.outer([-np.inf, np.inf], np.ones(len(self.best.x)))
        if len(self.task.integer) > _MOST_IN_BEAM:
            self._fix_the_surest(ends)
        with self._stage("least miss"):
            miss = float(self.task.goals.deviations(self.best)[rank])
            self._solve(least_miss_problem(self.task, rank), ends, np.inf, 0.02 * miss, self.effort.until(work))

    def offer(self, point: Candidate) -> Candidate:
        """Gives the list with its continuous variables fitted to its lots."""
        if len(self.task.continuous) and not self.effort.late:
            self.effort.spent += COLD_SOLVE(len(self.task.problem.rows.sums.var))
            point = self.task.best(refit(self.task, point) or point, point)
        self.best = self.task.best(self.best, point)
        return point

    @contextmanager
    def _stage(self, name: str) -> Iterator[None]:
        with stage(name, logging.DEBUG) as running:
            yield
            cost = self.best.cost if self.is_met else np.inf
            running.gain = standing(cost, self.bound)
            self.effort.report(cost, self.bound)

    def _bound_at(self, duals: Floats, centre: Candidate) -> None:
        found = LagrangianBound.of(self.task, duals, centre, self.tolerance / 4) if self.gap < np.inf else None
        if found is not None and (self._lagrangian is None or found.bound > self._lagrangian.bound):
            self._lagrangian, self.bound = found, max(self.bound, found.bound)

    def _by_doubt(self) -> Ints:
        """Those in the rows that are missed come first."""
        task, best = self.task, self.best
        ranked = task.by_rounding(best, task.integer) if self._lagrangian is None else self._lagrangian.by_doubt()
        missed, sums = task.goals.quantity[task.goals.excess(best) > 0], task.problem.rows.sums
        return ranked[np.argsort(~np.isin(ranked, sums.var[np.isin(sums.row, missed)]), kind="stable")]

    def _fix_the_surest(self, ends: Floats) -> None:
        surest = self._by_doubt()[_IN_DOUBT:]
        ends[:, surest] = self.best.x[surest]

    def _branch(self, work: float, *, in_doubt: bool) -> None:
        """Asks HiGHS for a list that is better by the tolerance, or for any list if none is in hand."""
        task, problem = self.task, hard_problem(self.task)
        cutoff, ends = self.best.cost - self.tolerance, np.outer([-np.inf, np.inf], np.ones(len(self.best.x)))
        if not self.is_met:
            cutoff, problem = np.inf, replace(problem, objective=Sums.constants(0.0))
        elif self._lagrangian is not None:
            ends = self._lagrangian.ranges(cutoff)
        free = np.count_nonzero(ends[0, task.integer] < ends[1, task.integer])
        if work <= 0 or (free <= 2 * _IN_DOUBT if in_doubt else free > _MOST_IN_MILP):
            return
        if in_doubt:
            self._fix_the_surest(ends)
        with self._stage("HiGHS on the names in doubt" if in_doubt else "HiGHS on all names"):
            bound = self._solve(problem, ends, cutoff, self.tolerance if self.is_met else 1.0, self.effort.spent + work)
            if not in_doubt and (cutoff < np.inf or bound == np.inf):
                self.bound = max(self.bound, bound)

    def _solve(self, problem: Problem, ends: Floats, cutoff: float, tolerance: float, limit: float) -> float:
        """Outer approximation: each list that HiGHS finds becomes a node, at which the next program is exact."""
        from rebal.solve.rounding.milp import Milp

        task, bound = self.task, -np.inf
        ends = np.hstack([ends, np.outer([-np.inf, np.inf], np.ones(problem.size - task.problem.size))])
        for _ in range(_CUT_ROUNDS):
            points = [padded(x, problem) for x in (self.best.x, *self._visited[-2 * _CUT_ROUNDS :])]
            milp = Milp(task, problem, ends, points, tolerance / 4)
            x, least = milp.solve(cutoff, tolerance / 2, self.effort, limit)
            bound = max(bound, least if milp.is_relaxation else -np.inf)
            if x is None:
                break
            x = x[: task.problem.size]
            x[task.continuous] = x.clip(task.problem.lower, task.problem.upper)[task.continuous]
            self._visited.append(self.offer(task.rounded(x)).x)
            cutoff = min(cutoff, self.best.cost - tolerance) if cutoff < np.inf else cutoff
            is_settled = least >= cutoff if cutoff < np.inf else self.is_met or not milp.has_curves
            if is_settled or not self.effort.within(limit):
                break
        return bound

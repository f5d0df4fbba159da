"""The stages that look for a better list under one set of goals, and the bound that they prove."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Ints, run_starts
from rebal.problem.definition import Problem
from rebal.problem.evaluator import Candidate
from rebal.problem.solution import CLOSED, NEGLIGIBLE, standing
from rebal.problem.sums import Sums
from rebal.solve.effort import COLD_SOLVE, SETUP, Effort, Tariff
from rebal.solve.rounding.beam_search import WIDEST, beam_search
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
_ROUNDED_UP = 1.001  # a bound from HiGHS is a tolerance from the list but for roundoff
_MOST_IN_BEAM, _IN_DOUBT, _MOST_IN_MILP = 600, 60, 1000
# The first round's beam, and its work in HiGHS on the names in doubt and on all. Each round takes four times as much.
_WIDTH, _DOUBT_WORK, _MILP_WORK = 200, 0.05, 0.2
# Beams do best at about these temperatures: first a share of the bound, then shares of the gap that is left.
_FIRST_TEMPERATURE, _TEMPERATURES = 0.003, (0.1, 0.03, 0.3)
_CHECKED, _ACCOUNT_TURNS, _CUT_ROUNDS = 8, 6, 4
_BEAM_STEP, _NEWTON = Tariff(7e-5, 3e-9), Tariff(5e-4, 3e-10)  # per entry of a beam, and per multiplication


class ListSearch:
    """`bound` is proven for the lists that meet the goals, and is infinite if there is none."""

    def __init__(self, task: RoundingProblem, best: Candidate, effort: Effort, gap: float) -> None:
        """With an infinite `gap`, any list that meets the goals will do."""
        self.task, self.best, self.effort, self.gap, self.bound = task, best, effort, gap, -np.inf
        self._lagrangian: LagrangianBound | None = None
        self._duals, self._visited, self._size = task.duals, list[Floats](), 0
        self._random, self._limit = np.random.default_rng(0), np.inf

    @property
    def is_met(self) -> bool:
        return self.task.meets(self.best)

    @property
    def tolerance(self) -> float:
        return MARGIN * max(max(self.gap, CLOSED) * min(abs(self.best.cost) + NEGLIGIBLE, _AT_MOST), NEGLIGIBLE)

    @property
    def is_done(self) -> bool:
        is_proven = self.best.cost - self.bound <= _ROUNDED_UP * self.tolerance and self.is_met
        return is_proven or self.bound == np.inf or not self.effort.within(self._limit)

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
        while not self.is_done:
            before = self.best.cost if size > 1 and self.is_met else -np.inf
            self.beams(size)
            # Beams cost far less, so HiGHS waits as long as they pay.
            self._limit, beams_pay = limit, self.best.cost < before - self.tolerance
            for share, in_doubt in ((_DOUBT_WORK, True), (_MILP_WORK, False)):
                if not self.is_done and not beams_pay:
                    self._branch(min(share * size**0.5, limit - self.effort.spent), in_doubt=in_doubt)
            # A list that was sought exactly at first need only be within the user's gap after that.
            size, self.gap = 4 * size, max(self.gap, self.task.options.gap)
            self.effort.spent += SETUP()
        self._limit = np.inf

    def beams(self, size: int = 1) -> None:
        """`size` times the work of the first round: in one wider beam, or in a household in more turns."""
        task, var = self.task, np.union1d(self.task.integer, self.task.funds)
        turns, width = (_ACCOUNT_TURNS * size, _WIDTH) if (task.pooled[0][var] >= 0).any() else (1, _WIDTH * size)
        centre = task.rounded(task.relaxed.x) if size == 1 or not self.is_met else self.best
        for turn in range(turns if size > self._size and width <= WIDEST else 0):
            if turn == 0 or not self.is_done:
                # Each turn goes on from the last one's list, though that may be no better, to leave a local optimum.
                centre = self._beam(var, centre, width)
        self._size = max(size, self._size)

    def _beam(self, var: Ints, centre: Candidate, width: int) -> Candidate:
        """Anneals a mean field around `centre`, which gives a bound, and searches at a few of its temperatures."""
        task, evaluator = self.task, self.task.evaluator
        with self._stage("whole-lot bound"):
            var, partner = self._draw_accounts(var, centre)
            if len(var) > _MOST_IN_BEAM:
                self._bound_at(self._duals, task.relaxed)
                ranked = (ranked := self._by_doubt())[np.isin(ranked, var)]
                others = self._random.permutation(ranked[_MOST_IN_BEAM // 2 : 3 * _MOST_IN_BEAM])
                var, centre = np.union1d(ranked[: _MOST_IN_BEAM // 2], others[: _MOST_IN_BEAM // 2]), self.best
            knapsack, fields = Knapsack.around(task, centre, var, partner[var]), list[MeanField]()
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
            expected = (field.probability[knapsack.name] * knapsack.value).sum(axis=1)
            self._bound_at(self._duals, evaluator.moved(centre, knapsack.var, expected))
        wanted, hottest, found = scale, 0.0, list[Candidate]()
        for share in (*_TEMPERATURES, 0.0)[: len(fields)]:
            field = fields.pop(int(np.argmin([abs(np.log(one.temperature / wanted)) for one in fields])))
            with self._stage("beam search"):
                lists, kept = beam_search(field, width, _CHECKED)
                self.effort.spent += len(var) * _BEAM_STEP(kept / len(var) * (len(field.tilt) + 40))
                found.append(self.offer(task.best(*(evaluator.moved(centre, knapsack.var, one) for one in lists))))
            if self.is_done:
                break
            # Where the rows are not yet met, more lists must be in play.
            hottest = max(hottest, field.temperature)
            wanted = share * max(self.best.cost - least, scale) + scale * CLOSED if self.is_met else 3 * hottest
        return task.best(*[one for one in found if (one.x != centre.x).any()] or [centre])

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

    def _draw_accounts(self, var: Ints, point: Candidate) -> tuple[Ints, Ints]:
        """One variable for each security of a household, and per variable its partner in another account, or -1.

        All at once, the many placings that give the same portfolio would crowd the beam. Holders are drawn first.
        """
        pooled, partner = self.task.pooled[0], np.full(len(point.x), -1)
        shared, x = var[pooled[var] >= 0], point.x
        luck = self._random.random(len(shared)) - (x != 0)[shared] / 2 - (x != self.task.problem.start)[shared] / 4
        shared = shared[np.lexsort((luck, pooled[shared]))]
        first = run_starts(pooled[shared])
        paired = first[np.diff(first, append=len(shared)) > 1]
        partner[shared[paired]] = shared[paired + 1]
        return np.union1d(shared[first], var[pooled[var] < 0]), partner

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
            is_settled = (
                least >= cutoff - (_ROUNDED_UP - 1) * tolerance
                if cutoff < np.inf
                else self.is_met or not milp.has_curves
            )
            if is_settled or not self.effort.within(limit):
                break
        return bound

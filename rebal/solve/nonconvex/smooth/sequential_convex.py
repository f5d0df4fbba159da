"""Sequential convex programming: a local method that solves with tangents in place of the curves, again and again.

Each step minimizes the convex model plus a proximal term, pull x size x |x - x0|^2 / |x0|^2, which acts as a trust
region. It is judged by the exact penalty function cost + penalty x misses, whose penalty exceeds every dual. The pull
falls fourfold when over 70% of the predicted gain is realized, and rises fourfold below 25%: the usual trust-region
rule. A step that leaves a curved row gets a second-order correction, and infeasible tangents a restoration step.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Ints, Mask
from rebal.problem.definition import FEASIBILITY, Problem
from rebal.problem.solution import Solution, WarmStart
from rebal.problem.sums import Kind, Sums
from rebal.solve.effort import WARM_SOLVE, Effort
from rebal.solve.nonconvex.disjunctive.search import Aim, search
from rebal.solve.nonconvex.smooth.tangents import Tangents
from rebal.solve.nonconvex.verification import TOLERATED, misses, true_answer

_STEPS = 80
# Over its last steps the pull only rises, so that the descent ends on a point that meets the rows.
_LANDING = 15
_FEW_ROWS = 20
# The pull starts weak, so that a good model is followed all the way. At the most, no step moves any longer.
_FIRST_PULL, _LEAST_PULL, _PULL_AFTER_FAILURE, _MOST_PULL = 1e-4, 1e-7, 1e-2, 1e9
# Restoration tries ever shorter steps. Its pull is relative to the miss, taken as at least `_LEAST_MISS`.
_RESTORING_PULLS, _LEAST_MISS = (1e-2, 1.0, 30.0, 1e3), 1e-6
# A descent ends when it predicts less than this share of the objective, or than the last digit of its terms' size.
_CONVERGED, _NOISE = 1e-8, 1e-15
_FASTEST_SHRINK = 1e-3  # of that size in one step, or the pull would vanish as the objective nears 0
_SMALL_WEIGHT = 1e-2  # gives a scale where the portfolio or the objective is 0


class SequentialConvex:
    def __init__(self, tangents: Tangents, effort: Effort) -> None:
        self.tangents, self.problem, self.effort = tangents, tangents.original, effort
        self._damped = np.union1d(tangents.inputs, np.flatnonzero(self.problem.tie))
        self._warm: WarmStart | None = None
        self._tangent_rows: Ints = np.empty(0, np.intp)
        self._idle = tangents.written.copy()  # the rows that no step has yet run into

    def run(self, x: Floats, limit: float, *, jump: bool) -> Solution | None:
        """The best answer met on the way from `x`. With `jump`, the first step may change disjuncts and is taken."""
        best: Solution | None = None
        pull, penalty, steps, steps_left = _FIRST_PULL, 0.0, 0, _STEPS
        while steps_left and pull < _MOST_PULL and not self.effort.late:
            steps, steps_left = steps + 1, steps_left - 1
            if self.effort.hurried or not self.effort.within(limit):
                steps_left = min(steps_left, _LANDING)
            if jump or steps == 1:
                size = self._size(x)
            found = self._step(x, pull * size, Aim.GOOD if jump else Aim.STAY)
            if found.x is None:
                if steps_left < _LANDING - 3:
                    break
                nearer = self._restore(x, forced=jump and steps == 1)
                if nearer is None:
                    break
                x, jump = nearer, True
                continue
            new = self.problem.completed(found.x)
            answer = true_answer(self.problem, self.tangents.restored(found))
            if answer is not None and (best is None or answer.objective <= best.objective):
                best = answer
                self.effort.report(best.objective)

            miss, predicted = self._miss(x), self.problem.cost(x) - self.problem.cost(found.x)
            penalty = max(self._penalty(found), penalty / 2, -2 * predicted / miss if miss > TOLERATED else 0.0)
            predicted += penalty * miss
            if answer is not None and not jump and predicted <= _CONVERGED * abs(answer.objective) + _NOISE * size:
                break
            gained = self._merit(x, penalty) - self._merit(new, penalty)
            if not jump and gained < 0.25 * predicted and answer is None:
                new = self._corrected(new, pull * size)
                gained = self._merit(x, penalty) - self._merit(new, penalty)
            if steps_left < _LANDING:
                pull *= 5
            elif not jump:
                pull = _next_pull(pull, gained, predicted)
            if jump or gained > 0:
                x, size, jump = new, max(self._size(new), _FASTEST_SHRINK * size), False
        return best

    def _size(self, x: Floats) -> float:
        objective = self.problem.objective
        return float(
            np.abs(objective.terms(x)).sum() or _SMALL_WEIGHT * np.abs(objective.coef).max(initial=_SMALL_WEIGHT**2)
        )

    def _miss(self, x: Floats) -> float:
        return float(misses(self.problem, x).sum())

    def _merit(self, x: Floats, penalty: float) -> float:
        merit = self.problem.cost(x) + penalty * self._miss(x)
        return merit if np.isfinite(merit) else np.inf

    def _penalty(self, found: Solution) -> float:
        """More than the objective could gain from a unit of miss in anything that a curve can move."""
        if found.row_duals is None:
            return 0.0
        return 1.5 * float(np.abs(found.row_duals[self._tangent_rows]).max(initial=0.0))

    def _proximal(self, x: Floats, weight: float) -> Sums:
        own = x[self._damped]
        return Sums.of(Kind.SQUARE, self._damped, weight / max(float(own @ own), _SMALL_WEIGHT**2), own)

    def _solve(self, problem: Problem, x: Floats, aim: Aim) -> Solution:
        """Of a bound on each of many securities' risk, few lines matter. The others are left out until they break."""
        rows, idle = problem.rows, self._idle
        each = slice(len(idle))

        def broken(point: Floats) -> Mask:
            return idle & (rows.beyond(rows.values(point))[each] > FEASIBILITY / 10)

        idle &= ~broken(x) & (idle.sum() > _FEW_ROWS)
        self.effort.spent += WARM_SOLVE(len(rows.sums.var))
        while True:
            self.effort.report()
            out = np.pad(idle, (0, len(rows) - len(idle)))
            lighter = replace(
                rows.between(np.where(out, -np.inf, rows.lower), np.where(out, np.inf, rows.upper)),
                sums=rows.sums.keep_terms(~out[rows.sums.row]),
            )
            # Tangent rows share the variance and the loadings, so many of them make each solve dense.
            effort, heavier = self.effort, 1 + (int((~out[self._tangent_rows]).sum()) / 150) ** 2
            options, before = replace(effort.inner, patience=effort.inner.patience / heavier), effort.spent
            found = search(replace(problem, rows=lighter), options, self._warm, x, aim, effort)
            effort.spent = before + heavier * (effort.spent - before)
            self._warm = found.warm or self._warm
            if found.x is None or not (met := broken(found.x)).any():
                return found
            idle &= ~met

    def _step(self, x: Floats, weight: float, aim: Aim) -> Solution:
        if not np.isfinite(x).all():
            return Solution("numerical")
        problem, self._tangent_rows = self.tangents.at(x)
        return self._solve(replace(problem, objective=problem.objective + self._proximal(x, weight)), x, aim)

    def _corrected(self, x: Floats, weight: float) -> Floats:
        """A good step along a curved row leaves it by a little. A short second step comes back."""
        found = self._step(x, 30 * weight, Aim.STAY)
        return x if found.x is None else self.problem.completed(found.x)

    def _restore(self, x: Floats, *, forced: bool) -> Floats | None:
        """Where the tangents cannot all be met, a point that misses the rows by less than `x` does."""
        if not np.isfinite(x).all():
            return None
        problem, row = self.tangents.at(x)
        self._tangent_rows = row
        rows, miss, endless = problem.rows, problem.size + np.arange(len(row)), np.full(len(row), np.inf)
        loose = replace(
            problem.widened(-endless, endless),
            rows=replace(rows, sums=rows.sums + Sums.of(Kind.LINEAR, miss, row=row, count=len(rows))),
        )
        before, missed = self._miss(x), Sums.of(Kind.RISE, miss) + Sums.of(Kind.FALL, miss)
        for pull in _RESTORING_PULLS:
            objective = missed + self._proximal(x, pull * max(before, _LEAST_MISS))
            found = self._solve(replace(loose, objective=objective), np.append(x, np.zeros(len(row))), Aim.GOOD)
            if found.x is None:
                return None
            new = self.problem.completed(found.x[: problem.size])
            if forced or self._miss(new) < 0.97 * before:
                return new
        return None


def _next_pull(pull: float, gained: float, predicted: float) -> float:
    if gained > 0.7 * predicted:
        return max(pull / 4, _LEAST_PULL)
    return pull if gained > 0.25 * predicted else max(4 * pull, _PULL_AFTER_FAILURE)

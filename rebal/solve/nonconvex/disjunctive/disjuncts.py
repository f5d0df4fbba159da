"""Cuts each troublesome variable's range into disjuncts: closed intervals on which the problem is convex."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Ints, Mask, join, places_within, ragged, running_totals, totals
from rebal.problem.definition import ExcludedIntervals, Problem
from rebal.problem.sums import STEP_TOLERANCE, Kind, Sums, direction
from rebal.solve.nonconvex.term_curvature import wrong_way

# How far a variable must go past a step that it gains from passing, where no hole says so.
PAST_STEP = 1e-7
# A point is in a hole only if it is further than this from both edges.
EDGE = 1e-10


@dataclass(frozen=True)
class LinearPieces:
    """On interval `interval[i]`, function `function[i]` gains `slope[i]` x the variable + `intercept[i]`."""

    interval: Ints
    function: Ints
    slope: Floats
    intercept: Floats

    @staticmethod
    def of(sums: Sums, var: Ints, inside: Floats) -> LinearPieces:
        """The kinks and steps of `sums`, each straight on every interval. The intervals are by variable and place.

        A term holds on all its variable's intervals on one side of it, so the lines are running sums from either end.
        Pairing each term with each interval would take the square of a position's tax lots.
        """
        pairs, pair = np.unique(sums.var * len(sums) + sums.row, return_inverse=True)
        run, interval = join(pairs // len(sums), var)
        counts = np.bincount(run, minlength=len(pairs))
        depth, start = ragged(counts)[1], (np.cumsum(counts) - counts)[pair]
        slope, intercept = np.zeros((2, len(run)))
        for sign in (1, -1):
            edge = sums.at + sign * STEP_TOLERANCE * sums.is_step
            place = places_within(sums.var, edge, var, inside, "right" if sign > 0 else "left")
            nearest = place - np.searchsorted(var, sums.var) - (sign < 0)
            own = (direction(sums.kind) == sign) & (nearest >= 0) & (nearest < counts[pair])
            steep = sign * sums.coef * ~sums.is_step
            for total, amount in ((slope, steep), (intercept, np.where(sums.is_step, sums.coef, -steep * sums.at))):
                begun = totals((start + nearest)[own], amount[own], len(run))
                total += running_totals(begun[::sign], depth if sign > 0 else (counts[run] - 1 - depth)[::-1])[::sign]
        live = np.flatnonzero((slope != 0) | (intercept != 0))
        live = live[np.argsort(interval[live], kind="stable")]
        return LinearPieces(interval[live], (pairs % len(sums))[run[live]], slope[live], intercept[live])

    def on(self, chosen: Mask) -> LinearPieces:
        kept = chosen[self.interval]
        return LinearPieces(self.interval[kept], self.function[kept], self.slope[kept], self.intercept[kept])


@dataclass(frozen=True)
class Disjuncts:
    """In order of variable, then of place. A *choice* is an array with one disjunct for each of `variables`."""

    variables: Ints
    owner: Ints  # each disjunct's place in `variables`
    low: Floats
    high: Floats

    @staticmethod
    def of(problem: Problem, hard: Sums, lower: Floats, upper: Floats) -> Disjuncts:
        """Leaves out the disjuncts that lie outside `lower` to `upper`, which may leave a variable with none."""
        holes = _all_holes(problem, hard)
        variables = np.unique(np.concatenate([hard.var, holes.var]))
        var = np.concatenate([hard.var, holes.var, holes.var, variables, variables])
        at = np.concatenate([hard.at, holes.low, holes.high, problem.lower[variables], problem.upper[variables]])
        inside = (at >= problem.lower[var]) & (at <= problem.upper[var])
        var, at = sorted_points(var[inside], at[inside])

        # Each point may be a disjunct of its own, and may begin one that runs to the next point.
        following = np.roll(at, -1)
        runs = np.append(var[1:] == var[:-1], False)[: len(var)]
        runs &= ~in_holes(holes, var, middle(at, np.where(runs, following, at)), 0.0)
        covered = runs & ~_has_step(hard, Kind.ABOVE, var, at)
        covered |= np.roll(runs, 1) & ~_has_step(hard, Kind.BELOW, var, at)
        alone = np.isfinite(at) & ~covered & ~in_holes(holes, var, at, EDGE)

        var, low, high = np.repeat(var, 2), np.repeat(at, 2), np.column_stack([at, following]).ravel()
        kept = np.column_stack([alone, runs]).ravel() & (low <= upper[var] + EDGE) & (high >= lower[var] - EDGE)
        return Disjuncts(variables, np.searchsorted(variables, var[kept]), low[kept], high[kept])

    def __len__(self) -> int:
        return len(self.owner)

    @cached_property
    def var(self) -> Ints:
        return self.variables[self.owner]

    @cached_property
    def first(self) -> Ints:
        return np.searchsorted(self.owner, np.arange(len(self.variables)))

    def count(self, values: Floats | Mask) -> Floats:
        """Per variable, the total over its disjuncts."""
        return totals(self.owner, values, len(self.variables))

    def mask(self, choice: Ints) -> Mask:
        chosen = np.zeros(len(self), bool)
        chosen[choice] = True
        return chosen

    def cheapest(self, cost: Floats) -> Ints:
        return least_in_runs(cost, self.owner, self.first)

    def distance(self, x: Floats) -> Floats:
        """How far each disjunct is from `x`. A single point is a little nearer: it is on its step's free side."""
        own = x[self.var]
        return np.asarray(np.abs(np.clip(own, self.low, self.high) - own) + EDGE * (self.high > self.low))

    def nearest(self, x: Floats) -> Ints:
        return self.cheapest(self.distance(x))


def least_in_runs(values: Floats, run: Ints, first: Ints) -> Ints:
    """The index of the first least value of each run."""
    if not len(first):
        return first
    is_least = values <= np.minimum.reduceat(values, first)[run]
    return np.asarray(np.minimum.reduceat(np.where(is_least, np.arange(len(values)), len(values)), first))


def sorted_points(group: Ints, at: Floats) -> tuple[Ints, Floats]:
    """The distinct pairs, in order."""
    order = np.lexsort((at, group))
    group, at = group[order], at[order]
    fresh = np.append(True, (group[1:] != group[:-1]) | (at[1:] != at[:-1]))[: len(at)]
    return group[fresh], at[fresh]


def middle(low: Floats, high: Floats) -> Floats:
    """A point well inside each interval, which may be endless."""
    start = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high - 1.0, 0.0))
    return np.asarray((start + np.where(np.isfinite(high), high, start + 1.0)) / 2)


def in_holes(holes: ExcludedIntervals, var: Ints, x: Floats, edge: float) -> Mask:
    """Whether `x[i]` is in a hole of variable `var[i]`. `var` is sorted."""
    hole, point = join(holes.var, var)
    inside = (x[point] > holes.low[hole] + edge) & (x[point] < holes.high[hole] - edge)
    return totals(point, inside, len(var)) > 0


def _all_holes(problem: Problem, hard: Sums) -> ExcludedIntervals:
    steps = hard.keep_terms(hard.is_step & wrong_way(problem, hard.row, hard.coef))
    past, given = steps.at + PAST_STEP * direction(steps.kind), problem.holes
    return ExcludedIntervals(
        np.concatenate([given.var, steps.var]),
        np.concatenate([given.low, np.minimum(steps.at, past)]),
        np.concatenate([given.high, np.maximum(steps.at, past)]),
    )


def _has_step(hard: Sums, kind: Kind, var: Ints, at: Floats) -> Mask:
    steps = hard.keep_terms(hard.kind == kind)
    step, point = join(steps.var, var)
    return totals(point, steps.at[step] == at[point], len(var)) > 0

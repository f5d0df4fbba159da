"""The problems that a rounding hands to other solvers: with its goals as hard rows, or with a miss to make least."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Mask
from rebal.problem.definition import ExcludedIntervals, Level, Problem, Rows
from rebal.problem.elastic import elastic
from rebal.problem.evaluator import Candidate
from rebal.problem.sums import Kind, Sums
from rebal.solve import nonconvex
from rebal.solve.rounding.goals import Rank
from rebal.solve.rounding.rounding_problem import RoundingProblem


def hard_problem(task: RoundingProblem) -> Problem:
    """The goals are its rows and its derived variables' bounds. Each penalty gets a variable, after the others."""
    problem, evaluator, count, var = task.problem, task.evaluator, len(task.problem.rows), task.integer
    rows, budgets, priced = problem.rows, evaluator.budget_rows, evaluator.priced
    # What a solver sets needs its tolerance for that solver's own error.
    floor, ceiling = np.where(task.absorbed, task.goals.box(tolerant=False), task.goals.box())
    floor[budgets], ceiling[budgets] = rows.lower[budgets], rows.upper[budgets]
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[evaluator.watched], upper[evaluator.watched] = floor[count:-1], ceiling[count:-1]
    lower[var], upper[var] = task.grid.lower[var], task.grid.upper[var]
    floor, ceiling = floor[:count], ceiling[:count]
    low, high = np.where(priced, rows.lower, floor), np.where(priced, rows.upper, ceiling)
    rows = replace(rows, lower=low, upper=high, floor=floor, ceiling=ceiling)
    return elastic(replace(problem, lower=lower, upper=upper, rows=rows), priced).problem


def least_miss_problem(task: RoundingProblem, rank: int) -> Problem:
    """The goals before `rank` hold, and the objective is the weighted miss of those at `rank`."""
    goals, watched = task.goals, task.evaluator.watched
    problem = hard_problem(task.with_goals(goals.only(goals.rank < rank)))
    variables = Rows.hard(Sums.of(Kind.LINEAR, watched, row=np.arange(len(watched)), count=len(watched)))
    chosen = np.flatnonzero((goals.rank == rank) & (goals.quantity < goals.size - 1))
    sense, allowed, weight, endless = (
        goals.sense[chosen],
        goals.allowed[chosen],
        goals.weight[chosen],
        np.full(len(chosen), np.inf),
    )
    soft = Rows.stack([task.problem.rows, variables]).take(goals.quantity[chosen]).between(-endless, endless)
    soft = replace(soft, lower=np.where(sense < 0, -allowed, -np.inf), upper=np.where(sense > 0, allowed, np.inf))
    soft = replace(soft, level=soft.level + Level.PRICED, below=weight, above=weight, squared=0 * weight)
    rows = Rows.stack([problem.rows, soft])
    return elastic(replace(problem, objective=Sums.constants(0.0), rows=rows), rows.level == Level.PRICED).problem


def with_bounds_as_rows(task: RoundingProblem) -> Problem:
    """The holdings' bounds can then give way too. No short is opened, and nothing is bought past a cap."""
    problem, var = task.problem, task.integer
    own = Rows.hard(
        Sums.of(Kind.LINEAR, var, row=np.arange(len(var)), count=len(var)), problem.lower[var], problem.upper[var]
    )
    lower, upper = problem.lower.copy(), problem.upper.copy()
    lower[var] = np.minimum(np.minimum(lower, problem.start), 0.0)[var]
    upper[var] = np.maximum(upper, problem.start)[var]
    return replace(problem, lower=lower, upper=upper, rows=Rows.stack([problem.rows, own]))


def padded(x: Floats, problem: Problem) -> Floats:
    """For a problem that has gained variables for its misses."""
    return np.append(x, np.zeros(problem.size - len(x)))


def refit(task: RoundingProblem, point: Candidate) -> Candidate | None:
    """The best values of the continuous variables beside these lots, if any meet the limits that they enter.

    They can often meet a target that lots alone could only come near, so that is tried first.
    """
    goals, absorbed = task.goals, task.absorbed[task.goals.quantity]
    closest = np.clip(goals.achieved(task.relaxed), goals.target, goals.allowed)
    closest = np.where(closest > goals.target + goals.tolerance, closest, goals.target)
    tried: list[Floats] = []
    for allowed in (closest, goals.allowed, np.where(goals.rank == Rank.IDLE, np.inf, goals.allowed)):
        if any(np.array_equal(allowed[absorbed], other) for other in tried):
            continue
        tried.append(allowed[absorbed])
        problem = hard_problem(task.with_goals(replace(goals, allowed=allowed).only(absorbed)))
        problem.lower[task.integer] = problem.upper[task.integer] = point.x[task.integer]
        holes = problem.holes
        free: Mask = problem.lower[holes.var] < problem.upper[holes.var]
        problem = replace(problem, holes=ExcludedIntervals(holes.var[free], holes.low[free], holes.high[free]))
        x = nonconvex.minimize(problem, replace(task.options, progress=None), guess=padded(point.x, problem)).x
        if x is not None:
            return task.evaluator.moved(point, task.continuous, x[task.continuous])
    return None

"""From the fractional answer to one in whole lots: the order of the stages, what gives way, and what is proven."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, totals
from rebal.problem.definition import FEASIBILITY, Problem
from rebal.problem.evaluator import Candidate
from rebal.problem.solution import Options, Solution, Status, within_gap
from rebal.problem.sums import Kind
from rebal.solve import nonconvex
from rebal.solve.effort import Effort
from rebal.solve.rounding.goals import SOLVER_ERROR, UNSEEN, Rank
from rebal.solve.rounding.list_search import MARGIN, ListSearch
from rebal.solve.rounding.rounding_problem import IMMATERIAL, RoundingProblem
from rebal.solve.rounding.subproblems import hard_problem, padded, with_bounds_as_rows

# Work at the default time_limit: to find a list that meets the hard rows, to improve and prove one, and for less.
_TO_COMPLY, _TO_IMPROVE, _BRIEFLY = 8.0, 2.0, 0.3
# So few securities, in lots of more than this weight, first get a search for the very best list, whatever the gap.
_FEW_NAMES, _FINE = 16, 1e-5
# Holdings within so many lots of the fractional answer are a rounding of it.
_SAME_ROUNDING = 4.0


def round_to_lots(problem: Problem, fractional: Solution, options: Options, guess: Floats | None = None) -> Solution:
    """The best whole-lot list found. `fractional` is the optimum with `lot` ignored, and `guess` is a list to beat.

    `Rank` says what gives way first. A list that breaks a hard limit is the nearest found, with no bound.
    """
    if problem.lot is None or fractional.x is None:
        return fractional
    task = RoundingProblem.of(problem, fractional, options)
    if not len(task.integer):
        return fractional
    nearest = task.rounded(task.relaxed.x)
    is_whole = np.abs(nearest.x - task.relaxed.x).max() <= FEASIBILITY / 10 and task.meets(nearest)
    # A search may have stopped within its gap at trades that are worse than none.
    if is_whole and not (task.today.cost < nearest.cost and task.meets(task.today)):
        return replace(fractional, x=_settled(task, nearest), objective=nearest.cost)
    search = ListSearch(task, nearest, Effort(options), options.gap)
    search.bound = _fractional_bound(task, fractional, nearest)
    search.repair()
    if guess is not None:
        search.offer(task.rounded(guess))
    if not search.is_met:
        search.beams()
    if not search.is_met:
        search = _give_way(search, fractional)
    _improve(search, fractional)

    best, var = _or_no_trade(search), task.integer
    answer = replace(fractional, status="feasible", x=_settled(search.task, best), objective=best.cost, bound=None)
    outside = np.append(np.maximum(problem.lower - best.x, best.x - problem.upper)[var], task.evaluator.depths(best.x))
    if search.task.goals.breached(best) or (outside > UNSEEN).any() or not np.isfinite(search.bound):
        return answer
    is_optimal = within_gap(best.cost, search.bound, options.gap)
    return replace(answer, status="optimal" if is_optimal else "feasible", bound=min(search.bound, best.cost))


def find_any_list(problem: Problem, fractional: Solution, options: Options) -> Status:
    """Whether any whole-lot list meets the hard limits. Each variable's bounds must hold a whole lot."""
    task = RoundingProblem.of(problem, fractional, options)
    if not len(task.integer):
        return "feasible"
    search = _any_list(task, task.rounded(task.relaxed.x), Rank.INVESTED, _TO_COMPLY, Effort(options))
    return "feasible" if search.is_met else "infeasible" if search.bound == np.inf else "not_found"


def _improve(search: ListSearch, fractional: Solution) -> None:
    task, best, gap = search.task, search.best, search.gap
    is_small = len(task.integer) <= _FEW_NAMES and task.grid.lot[task.integer].max() > _FINE and gap < np.inf
    search.gap = 0.0 if is_small else gap
    work = _BRIEFLY if task.goals.breached(best) else _TO_IMPROVE
    is_cheap = not is_small and best.cost - task.relaxed.cost <= search.tolerance / 2
    if is_cheap and (fractional.bound is None or task.relaxed.cost - fractional.bound > search.tolerance / 2):
        # The gap is that of the search which chose the names, and rounding has added little to it.
        work = 0.0 if fractional.bound is None or within_gap(best.cost, search.bound, gap) else _BRIEFLY
    if work:
        search.run(work)
    search.gap = gap


def _give_way(search: ListSearch, fractional: Solution) -> ListSearch:
    """A search whose list meets its goals, eased rank by rank."""
    task, effort = search.task, search.effort
    hard = _any_list(task, task.best(search.best, task.rounded(task.problem.start)), Rank.INVESTED, _TO_COMPLY, effort)
    eased, best = _rank_by_rank(
        task, hard.best, effort, tried=int(task.goals.rank[task.goals.rank <= Rank.INVESTED].max(initial=0))
    )
    if task.goals.deviations(best)[: Rank.BROKEN].any():
        # Spending cash that is not there, or breaking what holds today, is worse than missing a holding's bound.
        freed = RoundingProblem.of(with_bounds_as_rows(task), replace(fractional, row_duals=None), task.options)
        eased, best = _rank_by_rank(freed, freed.evaluator.at(best.x), effort, tried=None)
    search = ListSearch(eased, best, effort, search.gap)
    if not eased.goals.breached(best):
        search.bound = _fractional_bound(eased, fractional, task.rounded(task.relaxed.x))
    return search


def _any_list(task: RoundingProblem, start: Candidate, rank: int, work: float, effort: Effort) -> ListSearch:
    search = ListSearch(task.with_goals(task.goals.only(task.goals.rank <= rank)), start, effort, np.inf)
    if not search.is_met:
        search.repair()
        search.run(work)
    return search


def _rank_by_rank(
    task: RoundingProblem, best: Candidate, effort: Effort, tried: int | None
) -> tuple[RoundingProblem, Candidate]:
    for rank in np.unique(task.goals.rank).tolist():
        search = _any_list(task, best, rank, 0.0 if rank == tried else _BRIEFLY, effort)
        if not search.is_met and not effort.late:
            search.come_nearest(rank, _BRIEFLY)
        best = search.best
        task = task.with_goals(task.goals.relaxed_to(best, task.goals.rank <= rank))
    return task, best


def _fractional_bound(task: RoundingProblem, fractional: Solution, nearest: Candidate) -> float:
    """Holds for all lists that meet the goals, some of which are wider than the fractional answer's limits.

    From a convex optimum the objective falls by at most dual x the widening, and rises by at least its squares.
    """
    goals, relaxed, var, objective = task.goals, task.relaxed, task.integer, task.problem.objective
    if fractional.bound is None or task.options.gap == np.inf:
        return -np.inf
    lower, upper = goals.box(tolerant=False)
    wider = np.where(task.duals > 0, upper, lower) - relaxed.values
    fall = float(task.duals @ np.where(np.isfinite(wider), wider, 0))
    if fractional.is_convex:
        curvature = totals(objective.var, objective.coef * (objective.kind == Kind.SQUARE), len(relaxed.x))
        return min(fractional.bound, relaxed.cost) + float(curvature[var] @ (nearest.x - relaxed.x)[var] ** 2) - fall
    unseen = np.where(goals.rank == Rank.IDLE, IMMATERIAL, SOLVER_ERROR)
    if (goals.allowed <= np.maximum(goals.target, goals.achieved(relaxed)) + unseen).all():
        return fractional.bound - max(fall, 0.0)
    problem, at_once = hard_problem(task), replace(task.options, gap=np.inf, ties=False, progress=None)
    bound = nonconvex.minimize(problem, at_once, guess=padded(relaxed.x, problem)).bound
    return -np.inf if bound is None else bound


def _or_no_trade(search: ListSearch) -> Candidate:
    """Today's portfolio, if it is itself a rounding of the fractional answer and within the gap of the best list."""
    task, best, relaxed = search.task, search.best, search.task.relaxed
    lot, distance = task.grid.lot, np.abs(relaxed.x - task.problem.start)
    is_exact = len(task.integer) <= _FEW_NAMES and within_gap(best.cost, search.bound, 0.0)
    reach = _SAME_ROUNDING * lot[task.traded].max(initial=task.grid.usual_lot)
    is_near = (distance <= np.maximum(reach, _SAME_ROUNDING * lot))[~task.evaluator.is_derived].all()
    is_near |= task.today.cost - relaxed.cost <= 2 * (best.cost - relaxed.cost)
    if is_exact or not is_near:
        return best
    is_as_good = task.today.cost - best.cost <= search.tolerance / MARGIN and task.meets(task.today)
    is_allowed = task.grid.may_stay[~task.evaluator.is_derived].all()
    return task.today if is_as_good and is_allowed else best


def _settled(task: RoundingProblem, point: Candidate) -> Floats:
    """The list, with cash that is at a bound but for the error of arithmetic put exactly there."""
    x, cash, goals = point.x.copy(), task.evaluator.cash.outputs, task.goals
    for bound in (task.problem.upper[cash], task.problem.lower[cash]):
        x[cash] = np.where(np.abs(x[cash] - bound) <= task.grid.same.min(), bound, x[cash])
    floors = np.flatnonzero((goals.rank == Rank.CASH) & (goals.achieved(point) <= goals.target + goals.tolerance))
    np.maximum.at(
        x, task.evaluator.watched[goals.quantity[floors] - len(task.problem.rows)], 0.0 - goals.target[floors]
    )
    return x

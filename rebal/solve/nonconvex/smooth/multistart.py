"""Problems with curves. The bound comes from relaxing them, and answers from descents with several starts."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from rebal.arrays import Floats
from rebal.problem.definition import Problem
from rebal.problem.solution import CLOSED, Options, Solution, WarmStart
from rebal.solve import convex
from rebal.solve.effort import Effort
from rebal.solve.nonconvex.disjunctive.search import Aim, search
from rebal.solve.nonconvex.smooth.risk_floors import PaidFloor
from rebal.solve.nonconvex.smooth.sequential_convex import SequentialConvex
from rebal.solve.nonconvex.smooth.tangents import Tangents, has_curves
from rebal.solve.nonconvex.verification import graded, reach, true_answer
from rebal.tolerances import NO_WEIGHT

_SCATTERED_STARTS = 12
# When this many descents have ended on the best answer, further starts are unlikely to find another.
_AGREEMENTS = 4
_LEAST_INVESTED = 0.01  # of a scattered start, since curves such as risk shares have no value at an empty portfolio


def search_with_curves(
    problem: Problem, options: Options, warm: WarmStart | None, guess: Floats | None, aim: Aim
) -> Solution:
    effort = Effort(options)
    if not has_curves(problem):
        return search(problem, options, warm, guess, aim, effort)
    tangents = Tangents(problem, narrow=0.0)
    relaxed, bounded = tangents.relaxed()
    loose, best = _by_relaxation(tangents, lambda x, aim: search(relaxed, options, warm, x, aim, effort), guess, aim)
    if loose.status == "infeasible":
        return Solution("infeasible", solver="search")
    bound = _proven(loose) if bounded else -np.inf
    if best is None and loose.x is not None and (paid := PaidFloor.of(tangents.flat.rows, relaxed, loose.x)):

        def tighter(x: Floats | None, aim: Aim) -> Solution:
            wider = None if x is None else np.append(x, 0.0)
            return paid.restored(search(paid.problem, options, None, wider, aim, effort))

        tight, best = _by_relaxation(tangents, tighter, guess, aim)
        if tight.x is not None:
            loose, bound = tight, max(bound, _proven(tight) if bounded else -np.inf)
    if best is not None and bounded and loose.objective >= reach(best.objective, CLOSED):
        return graded(best, bound, options)

    effort.report(None if best is None else best.objective, bound)
    descent, limit, agreed = SequentialConvex(Tangents(problem), effort), effort.until(1.5), 0
    # A probe is one of many, and to say that it found nothing does little harm.
    last_try = effort.until(1.5 if aim is Aim.ANY else 10.0)
    again = aim is not Aim.STAY and not convex.is_convex(relaxed)
    for number, x in enumerate(_starts(problem, guess, loose.x)):
        if best is not None:
            gap = options.gap if number > 1 else CLOSED
            if aim <= Aim.ANY or agreed >= _AGREEMENTS or bound >= reach(best.objective, gap):
                break
        if not effort.within(np.inf if number < 1 + (aim > Aim.ANY) else limit if best is not None else last_try):
            break
        found = _from_start(descent, x, again=again)
        before, best = best, _better(best, found)
        if best is not None and found is not None:
            agreed = 1 if best is not before else agreed + (reach(found.objective, 10 * CLOSED) <= best.objective)
    if guess is not None:
        best = _better(best, true_answer(problem, Solution("feasible", guess, solver="search")))
    return graded(best, bound, options)


def _by_relaxation(
    tangents: Tangents, solve: Callable[[Floats | None, Aim], Solution], guess: Floats | None, aim: Aim
) -> tuple[Solution, Solution | None]:
    """A relaxation's answer, and the same if it is one of the problem too. Only then is it searched at length."""
    loose = solve(guess, min(aim, Aim.GOOD))
    best = true_answer(tangents.original, tangents.restored(loose))
    if best is not None and loose.status == "feasible" and aim is Aim.BEST:
        loose = solve(loose.x, aim)
        best = _better(best, true_answer(tangents.original, tangents.restored(loose)))
    return loose, best


def _proven(solution: Solution) -> float:
    if solution.bound is not None:
        return solution.bound
    return solution.objective if solution.status == "optimal" else -np.inf


def _from_start(descent: SequentialConvex, x: Floats, *, again: bool) -> Solution | None:
    """A descent; and with `again`, more of them for as long as choosing the disjuncts afresh gains something."""
    effort = descent.effort
    feasible = true_answer(descent.problem, Solution("feasible", x)) is not None
    best = descent.run(x, effort.until(4.0), jump=not feasible)
    for _ in range(3 * again):
        if best is None or best.x is None:
            break
        before, best = best, _better(best, descent.run(best.x, effort.until(2.0), jump=True))
        if best is before:
            break
    return best


def _better(best: Solution | None, other: Solution | None) -> Solution | None:
    if best is None or other is None:
        return best or other
    return other if other.objective < reach(best.objective, CLOSED) else best


def _starts(problem: Problem, guess: Floats | None, relaxed: Floats | None) -> Iterator[Floats]:
    """The given points, equal weights, then scattered portfolios, as a curve may be flat at all of the others."""
    given = [x for x in (guess, relaxed, problem.start) if x is not None]
    seen: list[Floats] = []
    centre, held = given[0] if relaxed is None else relaxed, np.flatnonzero(problem.lower < problem.upper)
    held = held[problem.tie[held] > 0]
    total, random = max(float(np.abs(centre[held]).sum()), _LEAST_INVESTED), np.random.default_rng(0)
    for number in range(len(given) + _SCATTERED_STARTS * bool(len(held))):
        if number < len(given):
            x = given[number]
        else:
            shares = random.random(len(held)) ** (0 if number == len(given) else 2 + number % 3 * len(held) / 2)
            x = centre.copy()
            x[held] = total * shares / shares.sum()
        with np.errstate(all="ignore"):
            x = problem.completed(x)
        if np.isfinite(x).all() and not any(np.allclose(x, other, rtol=0.0, atol=NO_WEIGHT) for other in seen):
            seen.append(x)
            yield x

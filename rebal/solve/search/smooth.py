"""Problems with curves. The bound comes from leaving them out, and answers from descents with several starts."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from rebal.arrays import Floats
from rebal.problem.model import Problem
from rebal.problem.solution import Options, Solution
from rebal.solve import convex
from rebal.solve.search.descent import Descent
from rebal.solve.search.discrete import Aim, search
from rebal.solve.search.effort import Effort
from rebal.solve.search.tangents import Tangents, has_curves
from rebal.solve.search.verdict import CLOSED, graded, reach, true_answer

_SCATTERED_STARTS = 12


def search_with_curves(problem: Problem, options: Options, warm: object, guess: Floats | None, aim: Aim) -> Solution:
    effort = Effort(options)
    if not has_curves(problem):
        return search(problem, options, warm, guess, aim, effort)
    tangents = Tangents(problem, narrow=0.0)
    relaxed, bounded = tangents.relaxed()
    loose = search(relaxed, options, warm, guess, min(aim, Aim.GOOD), effort)
    if loose.status == "infeasible":
        return Solution("infeasible", solver="search")
    best = true_answer(problem, tangents.restored(loose))
    if best is not None and loose.status == "feasible" and aim is Aim.BEST:
        loose = search(relaxed, options, warm, loose.x, aim, effort)
        best = _better(best, true_answer(problem, tangents.restored(loose)))
    bound = -np.inf if loose.bound is None or not bounded else loose.bound
    if best is not None and loose.objective >= reach(best.objective, CLOSED) and bounded:
        return graded(best, loose.objective if loose.status == "optimal" else bound, options)

    descent, limit = Descent(Tangents(problem), effort), effort.until(1.5)
    discrete = not convex.is_convex(relaxed)
    for number, x in enumerate(_starts(problem, guess, loose.x)):
        if best is not None and (aim <= Aim.ANY or bound >= reach(best.objective, CLOSED)):
            break
        if not effort.within(np.inf if number < 2 else limit if best is not None else limit + 8 * options.patience):
            break
        best = _better(best, _from_start(descent, x, again=discrete and aim is not Aim.STAY))
    if guess is not None:
        best = _better(best, true_answer(problem, Solution("feasible", guess, solver="search")))
    return graded(best, bound, options)


def _from_start(descent: Descent, x: Floats, *, again: bool) -> Solution | None:
    """A descent; and with `again`, more of them for as long as choosing the cells afresh gains something."""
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
    total, random = max(float(np.abs(centre[held]).sum()), 1e-2), np.random.default_rng(0)
    for number in range(len(given) + _SCATTERED_STARTS * bool(len(held))):
        if number < len(given):
            x = given[number]
        else:
            shares = random.random(len(held)) ** (0 if number == len(given) else 2 + number % 3 * len(held) / 2)
            x = centre.copy()
            x[held] = total * shares / shares.sum()
        with np.errstate(all="ignore"):
            x = problem.completed(x)
        if np.isfinite(x).all() and not any(np.allclose(x, other, rtol=0.0, atol=1e-9) for other in seen):
            seen.append(x)
            yield x

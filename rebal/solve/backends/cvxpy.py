"""Any solver that cvxpy finds installed."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp

from rebal.findings import BookError, Finding
from rebal.problem.solution import Status
from rebal.solve.backends.interruption import in_thread
from rebal.solve.backends.scip import InterruptibleScip

_NO_LIMIT = 1e7  # seconds; not every solver takes an infinite limit
_SETTING = "The setting solver names cvxpy:{}, which "
# cvxpy passes options on untranslated, so here is each solver's word for a time limit and for a relative gap.
_LIMITS: dict[str, Callable[[float, float], dict[str, Any]]] = {
    "CLARABEL": lambda seconds, _: {"time_limit": seconds},
    "CPLEX": lambda seconds, gap: {"cplex_params": {"timelimit": seconds, "mip.tolerances.mipgap": gap}},
    "GUROBI": lambda seconds, gap: {"TimeLimit": seconds, "MIPGap": gap},
    "HIGHS": lambda seconds, gap: {"time_limit": seconds, "mip_rel_gap": gap},
    "MOSEK": lambda seconds, gap: {
        "mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds, "MSK_DPAR_MIO_TOL_REL_GAP": gap}
    },
    "OSQP": lambda seconds, _: {"time_limit": seconds},
    "SCIP": lambda seconds, gap: {"scip_params": {"limits/time": seconds, "limits/gap": gap}},
    "SCS": lambda seconds, _: {"time_limit_secs": seconds},
}


def run(problem: Any, name: str, deadline: float, gap: float = 0.0) -> Status:
    """Leaves the answer in the problem's variables. `optimal` is within `gap`, as far as the solver knows.

    Raises `BookError` if the solver is missing, cannot take this kind of problem, or will not start.
    """
    if name not in (installed := sorted(cp.installed_solvers())):
        raise BookError([Finding(f"{_SETTING.format(name)}is not installed. cvxpy finds {', '.join(installed)}.")])
    scip = InterruptibleScip(deadline)
    solver = scip if name == "SCIP" else name
    with warnings.catch_warnings(action="ignore"):  # of inaccuracy, which the caller measures for itself
        return in_thread(lambda: _solve(problem, name, solver, deadline, gap), scip.stop, deadline) or "out_of_time"


def _solve(problem: Any, name: str, solver: object, deadline: float, gap: float) -> Status:
    if not _takes(problem, solver):
        raise BookError([_unfit(problem, name)])
    seconds = min(deadline - time.monotonic(), _NO_LIMIT)
    if seconds <= 0:
        return "out_of_time"
    try:
        problem.solve(solver, **(_LIMITS[name](seconds, gap) if name in _LIMITS else {}))
    except cp.SolverError:
        return "out_of_time" if time.monotonic() > deadline else "numerical"
    except MemoryError:
        raise
    except Exception as error:  # each solver has its own class for a missing licence
        raise BookError([Finding(f"{_SETTING.format(name)}would not run: {error}")]) from error
    # cvxpy gives one status to a search that closed the gap and to one that ran out of time.
    late, found = time.monotonic() > deadline, all(one.value is not None for one in problem.variables())
    if problem.status in cp.settings.SOLUTION_PRESENT and found:
        return (
            "optimal" if problem.status == cp.OPTIMAL or not (late or problem.status == cp.USER_LIMIT) else "feasible"
        )
    if problem.status in (cp.INFEASIBLE, cp.UNBOUNDED):
        return "infeasible" if problem.status == cp.INFEASIBLE else "unbounded"
    return "out_of_time" if late else "numerical"


def _unfit(problem: Any, name: str) -> Finding:
    fit = " or ".join(f"cvxpy:{other}" for other in sorted(cp.installed_solvers()) if _takes(problem, other))
    needs = (
        "integers, for whole shares (set lot_size to 0 to do without), counts, least sizes or tax losses"
        if problem.is_mixed_integer()
        else "cones, for a limit on risk or for market impact"
        if not problem.is_qp()
        else "a quadratic objective"
    )
    if problem.is_mixed_integer() and not problem.is_lp():
        needs += ", beside a risk or a distance"
    message = f"{_SETTING.format(name)}cannot take this book's problem. It has {needs}."
    return Finding(f"{message} Set solver to auto{f', or to {fit}' if fit else ''}.")


def _takes(problem: Any, solver: object) -> bool:
    try:
        problem.get_problem_data(solver)  # which cvxpy keeps for the solve
    except cp.SolverError:
        return False
    return True

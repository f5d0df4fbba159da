"""Which solver gets a problem, and what happens when it fails. Those that need SciPy are imported only then."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rebal.problem.solution import Options, WarmStart, external_solver
from rebal.solve.convex.dual_newton.farkas_certificate import sparse_certificate
from rebal.solve.convex.dual_newton.kernel import solve_kernel
from rebal.solve.convex.dual_newton.system import System
from rebal.solve.convex.polish import polished
from rebal.solve.convex.presolve.standard_form import BackendResult, StandardForm
from rebal.stages import stage

_EXTERNAL_SHARE = 0.9  # of the time; the rest is for the kernel to finish its answer


def solve_form(form: StandardForm, solver: str, deadline: float, warm: WarmStart | None = None) -> BackendResult:
    if name := external_solver(solver):
        return _solve_externally(form, name, deadline)
    if solver != "clarabel":
        result = _staged("kernel", lambda: solve_kernel(form, deadline, warm))
        if result.status != "numerical" or solver == "kernel":
            return result
        if form.is_linear:
            from rebal.solve.convex.simplex import solve_simplex

            result = _staged("HiGHS", lambda: solve_simplex(form, deadline))
            if result.status in ("optimal", "out_of_time") or _proof(form, result) is not None:
                return result
    return _staged("Clarabel", lambda: _solve_with_clarabel(form, deadline))


def _solve_externally(form: StandardForm, name: str, deadline: float) -> BackendResult:
    """The named solver's verdict is checked and completed by ours, which begin at its answer.

    That takes off the dust, and gives the duals and the certificate, which some solvers do not have.
    """
    from rebal.solve.convex.cvxpy_model import solve_through_cvxpy

    earlier = Options(deadline=deadline).part(_EXTERNAL_SHARE).deadline
    theirs = _staged(name, lambda: solve_through_cvxpy(form, name, earlier))
    if theirs.status in ("numerical", "out_of_time"):
        return theirs
    start = None if theirs.moves is None or theirs.y is None else WarmStart(form.pieces.point(theirs.moves), theirs.y)
    ours = solve_form(form, "auto", deadline, start)
    return replace(ours, solver=theirs.solver) if (ours.moves is None) == (start is None) else ours


def _staged(name: str, solve: Callable[[], BackendResult]) -> BackendResult:
    with stage(name, logging.DEBUG) as done:
        result = solve()
        done.gain = result.status
    return result


def _solve_with_clarabel(form: StandardForm, deadline: float) -> BackendResult:
    from rebal.solve.convex.interior_point import solve_interior

    result = BackendResult("numerical", "clarabel")
    for careful in (False, True):
        first, result = result, solve_interior(form, deadline, careful=careful)
        if (first.status, result.status) == ("infeasible", "numerical") and len(form.roots.row):
            return first  # with cones, Clarabel's own certificate is the only proof there is
        if result.moves is not None and result.y is not None:
            result = polished(form, result.moves, result.y)
        if (proof := _proof(form, result)) is not None:
            return replace(result, y=proof)
        if result.status not in ("numerical", "infeasible"):
            break
    if result.status == "unbounded":
        # A ray along which the objective falls says nothing of whether there is a point to start it from.
        found = _solve_with_clarabel(form.without_cost(), deadline) if form.cost.slope.any() else None
        if found is None or found.status != "optimal":
            return found or BackendResult("numerical", "clarabel")
    return result


def _proof(form: StandardForm, result: BackendResult) -> np.ndarray | None:
    if result.status != "infeasible" or result.y is None or len(form.roots.row):
        return None
    return sparse_certificate(System(form), result.y)

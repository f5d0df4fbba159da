"""Which solver gets a problem, and what happens when it fails. Those that need SciPy are imported only then."""

from __future__ import annotations

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rebal.problem.solution import WarmStart
from rebal.solve.convex.dual_newton.farkas_certificate import sparse_certificate
from rebal.solve.convex.dual_newton.kernel import solve_kernel
from rebal.solve.convex.dual_newton.system import System
from rebal.solve.convex.polish import polished
from rebal.solve.convex.presolve.standard_form import BackendResult, StandardForm
from rebal.stages import stage


def solve_form(form: StandardForm, solver: str, deadline: float, warm: WarmStart | None = None) -> BackendResult:
    if solver != "clarabel":
        result = _staged("kernel", lambda: solve_kernel(form, deadline, warm))
        if result.status == "numerical" and warm is not None:
            result = _staged("kernel, cold", lambda: solve_kernel(form, deadline))
        if result.status != "numerical" or solver == "kernel":
            return result
        if form.is_linear:
            from rebal.solve.convex.simplex import solve_simplex

            result = _staged("HiGHS", lambda: solve_simplex(form, deadline))
            if result.status in ("optimal", "out_of_time") or _proof(form, result) is not None:
                return result
    return _staged("Clarabel", lambda: _solve_with_clarabel(form, deadline))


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

"""Which solver gets a problem, and what happens when it fails."""

from __future__ import annotations

from dataclasses import replace

from rebal.problem.model import FEASIBILITY
from rebal.problem.solution import Options
from rebal.solve.convex.form import Form, Result


def solve_form(form: Form, options: Options, warm: Result | None = None) -> Result:
    from rebal.solve.convex.interior import solve_interior
    from rebal.solve.convex.polish import polished
    from rebal.solve.convex.simplex import solve_simplex

    linear = not (len(form.roots.row) or any(part.curved or part.powered for part in (form.cost, form.bends)))
    if linear and options.solver == "auto":
        result = solve_simplex(form, options.deadline)
        if result.status != "numerical":
            return result
    for careful in (False, True):
        result = solve_interior(form, options.deadline, careful=careful)
        if result.status == "optimal":
            result = polished(form, result)
            assert result.moves is not None
            if form.breach(form.values(result.moves)) > FEASIBILITY:
                result = Result("numerical", result.solver)
        if result.status != "numerical":
            break
    if result.status == "unbounded":
        found = solve_form(form.without_cost(), options)
        return result if found.status == "optimal" else replace(found, solver=result.solver)
    return result

"""HiGHS, for linear programs. A vertex has no dust, and a proof of infeasibility from one names few rows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from rebal.arrays import Ints
from rebal.solve.backends import highs
from rebal.solve.convex.lifting import Lifted, lift_form
from rebal.solve.convex.presolve.standard_form import BackendResult, StandardForm

if TYPE_CHECKING:
    from highspy import Highs


def solve_simplex(form: StandardForm, deadline: float) -> BackendResult:
    """The form must be linear on every piece."""
    lifted = lift_form(form)
    scale = 1.0 / form.price_scale(np.clip(form.rest, form.low, form.high))
    model = highs_model(lifted, scale, deadline)
    model.run()
    status, count = highs.status(model), len(form.row_lower)
    if status == "infeasible":
        _, found, ray = model.getDualRay()
        return BackendResult(status, "highs", y=form.signed(-np.array(ray[:count])) if found else None)
    if status != "optimal":
        return BackendResult(status, "highs")
    solution = model.getSolution()
    moves = np.clip(form.pieces.moves(np.array(solution.col_value[: len(form.pieces.base)])), form.low, form.high)
    return BackendResult(status, "highs", moves, form.signed(-np.array(solution.row_dual[:count]) / scale))


def highs_model(lifted: Lifted, scale: float, deadline: float, integer: Ints | None = None, **options: float) -> Highs:
    """The linear part of `lifted`, ready to run, with the costs times `scale` and no constant."""
    bounds = np.where(lifted.implied, -np.inf, lifted.lower), np.where(lifted.implied, np.inf, lifted.upper)
    sides = lifted.row_lower, lifted.row_upper
    return highs.load(
        scale * lifted.cost, bounds, lifted.matrix, sides, deadline, integer=integer, **highs.TIGHT, **options
    )

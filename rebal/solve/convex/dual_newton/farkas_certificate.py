"""Checks a proof that no point meets the rows: prices at which even the cheapest point overspends their bounds."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats
from rebal.problem.definition import FEASIBILITY
from rebal.solve.convex.dual_newton.best_response import Costs
from rebal.solve.convex.dual_newton.system import System
from rebal.solve.convex.precision import NEGLIGIBLE

# Rounding leaves a slope on variables with no bound. A proof covers all moves up to this many times the portfolio.
REACH = 1e4
# The fewer rows a proof names the better, so prices below each of these shares of the largest are left out in turn.
_KEPT_SHARES = (1e-2, 1e-5, 0.0)


def is_certificate(system: System, y: Floats) -> bool:
    """Farkas's lemma: no point is feasible if y . (rows(d) - bounds) > 0 for every move d within its ends."""
    sides = np.where(y > 0, system.row_upper, np.where(y < 0, system.row_lower, 0.0))
    if not y.any() or not np.isfinite(sides).all():
        return False
    size = np.abs(y).sum()
    slope, curve, weight = system.priced(y / size)
    low, high = (
        np.maximum(system.low, np.minimum(-REACH, system.high)),
        np.minimum(system.high, np.maximum(REACH, system.low)),
    )
    curve = np.full(len(slope), NEGLIGIBLE) if curve is None else curve + NEGLIGIBLE
    costs = Costs(low, high, slope, curve, weight, system.powers)
    least = costs.rise(np.zeros(len(slope)), costs.best())
    return bool(least + y @ (system.entries.constant - sides) / size > FEASIBILITY / 10)


def sparse_certificate(system: System, y: Floats) -> Floats | None:
    """A proof made of the largest of the prices `y`, if they hold one."""
    share = np.abs(y) * np.sqrt(system.norms)
    tried = -1
    for least in _KEPT_SHARES:
        kept = share > least * share.max(initial=0.0)
        if kept.sum() != tried and is_certificate(system, largest := np.where(kept, y, 0.0)):
            return largest
        tried = kept.sum()
    return None

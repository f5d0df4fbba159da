"""A warm start from the same book on an earlier date.

Its factors have been estimated afresh since, so neither their loadings nor their prices carry over. Only the prices of
the rows do. The point is today's holdings, and each derived variable's price is the objective's slope there.
"""

from __future__ import annotations

import numpy as np

from rebal.arrays import totals
from rebal.problem.definition import Problem
from rebal.problem.solution import WarmStart
from rebal.solve.convex.presolve.stacked import Stacked


def restarted(warm: WarmStart, problem: Problem, stacked: Stacked) -> WarmStart:
    x, objective, own = stacked.extended(problem.start), stacked.objective, warm.y[: len(problem.rows)]
    slopes = totals(objective.var, objective.slopes_at(x[objective.var]), len(x))
    return WarmStart(x, np.concatenate([own, np.zeros(len(problem.rows) - len(own)), slopes[stacked.outputs]]))

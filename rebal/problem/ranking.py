"""Which of two points is the better answer to a problem, when either may miss rows."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, totals
from rebal.problem.definition import FEASIBILITY, Level, Problem

# Two costs or misses are the same within this distance plus this share, which is as well as solvers repeat them.
_SAME, _SAME_SHARE = 1e-9, 1e-7


def lexicographic_cost(problem: Problem, x: Floats) -> Floats:
    """How far the hard ranges are missed, then the targets of each level, then the cost. Less is better."""
    rows = problem.rows
    values = rows.values(x)
    outside = np.maximum(np.maximum(rows.floor - values, values - rows.ceiling), 0.0)
    missed = rows.beyond(values) > FEASIBILITY
    by_level = totals(rows.level, rows.misses(values) * missed, len(Level))[Level.HIGH : Level.PRICED]
    return np.array([outside[outside > FEASIBILITY].sum(), *by_level, problem.cost(x)])


def beats(one: Floats, other: Floats) -> bool:
    differs = np.flatnonzero(np.abs(one - other) > _SAME + _SAME_SHARE * np.abs(other))
    return bool(len(differs) and one[differs[0]] < other[differs[0]])

"""The risk of holding what has lately risen against what has lately fallen, which is what a harvest does.

Securities that have moved together for months go on doing so, through themes too young for any fitted factor. So on
each date the last quarter's residual returns, in units of specific risk, are added up and scaled to a length of 1.
That portfolio's return on the next date would have a variance of 1 if the residuals were independent. Whatever more
it has is the variance of a factor, whose loadings are today's such portfolio.
"""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats
from rebal.tolerances import TINY

MOMENTUM = "Momentum"


def momentum(residuals: Floats, weights: Floats, per_year: float) -> tuple[Floats, float]:
    """The loadings and the factor's variance. `residuals` are held-out ones, of variance 1 and with their means."""
    quarter, sums = max(round(per_year / 4), 1), np.cumsum(residuals, axis=0)
    sums[quarter:] = sums[quarter:] - sums[:-quarter]
    squares = np.maximum(np.einsum("ij,ij->i", sums, sums), TINY)
    following = np.einsum("ij,ij->i", sums[:-1], residuals[1:]) ** 2 / squares[:-1]
    return sums[-1] / np.sqrt(squares[-1]), max(float(np.average(following, weights=weights[1:])) - 1, 0.0)

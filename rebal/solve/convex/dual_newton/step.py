"""The direction in which the kernel moves the rows' prices."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats
from rebal.solve.convex.dual_newton.dense_newton import Newton

_PASSES = 4


def signed_step(newton: Newton, residual: Floats, y: Floats, sign: Floats) -> tuple[Floats, bool]:
    """A Newton step after which no price has the wrong sign. `sign` is 0 for an equality, whose price may have either.

    Prices that would cross zero are set to zero and the rest solved for again. If that gains nothing, the first step
    is shortened until it does, and the second result is false.
    """
    kept = np.ones(len(y), bool)
    step = whole = newton.solve(kept, residual)
    wrong = sign * (y + step) < 0
    if not wrong.any():
        return step, True

    def gain(step: Floats) -> float:
        return float(step @ (residual - newton.times(step) / 2))

    best, most = step, 0.0
    for _ in range(_PASSES):
        kept &= ~wrong
        step = np.where(kept, 0.0, -y)
        step = step + newton.solve(kept, residual - newton.times(step))
        wrong = sign * (y + step) < 0
        allowed = np.where(wrong, -y, step)
        if (gained := gain(allowed)) > most:
            best, most = allowed, gained
        if not wrong.any():
            break
    if most > 0:
        return best, True
    for share in 0.3 ** np.arange(30):
        best = np.where(sign * (y + share * whole) < 0, -y, share * whole)
        if gain(best) > 0:
            break
    return best, False

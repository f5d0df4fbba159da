"""Weight columns, which may add up to 1 or to 100."""

from __future__ import annotations

from math import fsum

import numpy as np

from rebal.arrays import Floats
from rebal.findings import Place
from rebal.tables.finding_log import FindingLog, refusal
from rebal.tables.table import Table
from rebal.tolerances import ROUNDOFF

TOLERANCE = 0.03
_BASIS_POINT = 1e-4  # a smaller miss is no lost line worth telling, however many digits the weights have
_DEVIATIONS = 4  # rounding goes further than this many standard deviations in one file of 16,000


def whole_of(weights: Floats, whose: str, place: Place) -> float:
    """What to divide weights by so that they add up to 1. Any sum far from 1 and from 100 is refused."""
    total = fsum(weights.tolist())
    if not any(abs(total / whole - 1) <= TOLERANCE + ROUNDOFF for whole in (1, 100)):
        raise refusal(
            f"The weights of {whose} add up to {total:.6g}; they must add up to 1 or 100%, within {TOLERANCE:.0%}. "
            "Add what is missing, such as a line CASH.",
            place,
        )
    return total


def checked_whole(weights: Floats, table: Table, whose: str, log: FindingLog) -> float:
    """`whole_of` for weights from a table's column `weight`, with a concern if a line seems lost.

    A refusal is logged, and the weights are scaled all the same, so that no later check finds an empty portfolio.
    """
    place, total = table.at(-1, "weight"), fsum(weights.tolist())
    with log.catching():
        whole_of(weights, whose, place)
        whole = 100 if total > 10 else 1
        miss = abs(total / whole - 1)
        if miss > _BASIS_POINT and miss > rounding_bound(weights, table.last_digit("weight")) / whole + ROUNDOFF:
            log.warn(
                f"The weights of {whose} add up to {total / whole:.2%}, which rounding does not explain. They are "
                f"scaled to 100%. Add any line that is missing, or a line CASH of {1 - total / whole:.2%}.",
                place,
                code="benchmark_sum",
            )
    return total or 1.0


def rounding_bound(rounded: Floats, step: float) -> float:
    """How far the sum of numbers that were rounded to multiples of `step` may be from the true sum.

    Each errs by at most step / 2, uniformly, so with variance step^2 / 12. Equal numbers may share their error, as in
    an equal-weighted index: k of them add k^2 times that variance. The bound is the lesser of the worst case and a few
    standard deviations.
    """
    counts = np.unique(rounded, return_counts=True)[1]
    return step * min(len(rounded) / 2, _DEVIATIONS * float(np.sqrt(counts @ counts / 12)))

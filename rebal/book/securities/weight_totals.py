"""Weight columns, which may add up to 1 or to 100."""

from __future__ import annotations

from math import fsum

from rebal.arrays import Floats
from rebal.findings import Place
from rebal.tables.finding_log import refusal
from rebal.tolerances import ROUNDOFF

TOLERANCE = 0.03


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

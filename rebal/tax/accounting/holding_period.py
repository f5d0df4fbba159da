"""The calendar of capital-gains tax. NumPy wants a unit on whatever is added to a date, so each span has one."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Dates, Mask

WASH_DAYS = 30
WASH_WINDOW = np.timedelta64(WASH_DAYS, "D")  # on each side of a sale
DAY = np.timedelta64(1, "D")
_MONTH = np.timedelta64(1, "M")


def is_long_term(held_since: Dates, sold: Dates | np.datetime64) -> Mask:
    """More than one calendar year. A year before the 29th of February is the 28th."""
    month = sold.astype("datetime64[M]")
    first, after = ((month - months * _MONTH).astype("datetime64[D]") for months in (12, 11))
    return np.asarray(held_since < np.minimum(first + (sold - month.astype("datetime64[D]")), after - DAY))

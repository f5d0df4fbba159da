"""`min_piece`: the least quantity of any trade, and of any position that a trade leaves, other than none."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats
from rebal.portfolio.view import PortfolioView
from rebal.tolerances import SAME_NUMBER


def min_piece(view: PortfolioView) -> Floats:
    """In units; 0 for none. Like lots, it applies to the first period, and where there are quantities."""
    market = view.market
    counted = (market.book.securities.unit_value > 0) & ~np.isnan(view.holder.quantity) & ~market.cash
    return np.where(counted & market.in_lots & (view.period == 1), view.attribute("min_piece"), 0.0)


def too_small(view: PortfolioView) -> list[tuple[Floats, Floats]]:
    """Open intervals of each weight that are ruled out. One that has no width rules out nothing.

    With q held and a piece of m, they are (q - m, q), (q, q + m), (-m, 0) and (0, m). An interval is split where it
    holds a quantity that is allowed all the same: q itself, and 0 under `allow_closeout`.
    """
    least, lot = min_piece(view), view.lot_size
    if not least.any():
        return []
    unit = np.nan_to_num(view.market.book.securities.unit_value) / view.base
    step = np.where(lot > 0, lot, 1.0)
    trade = np.where(lot > 0, np.ceil(least / step - SAME_NUMBER) * step, least) * unit  # trades come in lots
    piece, today, zero = least * unit, view.today, np.zeros(len(lot))
    closeout = zero if view.settings.allow_closeout else today
    intervals = []
    for low, high, allowed in (
        (today - trade, today, closeout),
        (today, today + trade, closeout),
        (-piece, zero, today),
        (zero, piece, today),
    ):
        middle = np.clip(allowed, low, high)
        intervals += [(low, middle), (middle, high)]
    return intervals

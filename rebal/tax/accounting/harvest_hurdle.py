"""`min_harvest`: the first so much of the loss on a position earns nothing in the objective.

With L(u) the loss on the first u units that the position's lot order sells, the objective pays

    rate x min(L(u), min_harvest)

beside the tax, at the full rate of each lot. That is the most that the loss can save, so a smaller loss is never a
reason to sell. A ban on small losses would do harm instead: a position with one losing share could not be trimmed.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats, Ints, totals
from rebal.tax.accounting.lot_inventory import LotInventory
from rebal.tax.accounting.lot_order import ahead, at_rates, named_order
from rebal.tax.accounting.security_rules import number_by_security


@dataclass(frozen=True)
class Hurdle:
    """Stretches of the positions' sales, from `start` to `end` units, in which each unit costs `rate`."""

    position: Ints
    start: Floats
    end: Floats
    rate: Floats

    @staticmethod
    def of(inventory: LotInventory) -> Hurdle:
        lots, positions = inventory.lots, inventory.positions
        least = number_by_security(inventory.book, "min_harvest", positions.account, positions.security)
        if not least.any():
            return Hurdle(np.empty(0, np.intp), *np.empty((3, 0)))
        sequence = named_order(inventory)
        at = sequence.order[(lots.loss & ~inventory.locked)[sequence.order]]
        position, loss = lots.position[at], -lots.gain[at] * lots.size[at]
        units = np.clip(least[position] - ahead(position, loss), 0.0, loss) / -lots.gain[at]
        at, units = at[units > 0], units[units > 0]
        start = sequence.before[at]
        return Hurdle(lots.position[at], start, start + units, -at_rates(inventory, lots)[at])

    def charged(self, closed: Floats) -> Floats:
        """Per position, for a sale of so many units."""
        units = np.clip(closed[self.position], self.start, self.end) - self.start
        return totals(self.position, self.rate * units, len(closed))

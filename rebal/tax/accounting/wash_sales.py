"""Which losses a list of trades washes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.tax.accounting.lot_inventory import DUST, LotInventory
from rebal.tax.accounting.lot_order import ahead, fill


def matching_order(inventory: LotInventory, chosen: Mask) -> Ints:
    """The chosen lots by family, and then as their losses are matched with replacements: the earliest bought first."""
    lots, at = inventory.lots, np.flatnonzero(chosen)
    return at[np.lexsort((lots.held_since[at], lots.acquired[at], lots.family[at]))]


@dataclass(frozen=True)
class Trading:
    """What a list of trades means for the inventory, whichever lots are sold."""

    inventory: LotInventory
    quantity: Mapping[int, Floats]  # signed units by account and security

    def _traded(self, account: Ints, security: Ints) -> Floats:
        traded = np.zeros(len(account))
        for index, quantity in self.quantity.items():
            own = account == index
            traded[own] = quantity[security[own]]
        return np.nan_to_num(traded)

    @cached_property
    def closed(self) -> Floats:
        """The units that come out of each position's lots."""
        positions = self.inventory.positions
        wanted = -positions.side * self._traded(positions.account, positions.security)
        return fill(wanted, np.zeros(len(positions)), positions.size)

    @cached_property
    def opened(self) -> Floats:
        """The replacement units of each of the inventory's buyers."""
        buyers = self.inventory.buyers
        units = buyers.side * self._traded(buyers.account, buyers.security) - buyers.exempt
        return np.where(units > DUST, units, 0.0)

    @cached_property
    def bought(self) -> Floats:
        """Per family."""
        return totals(self.inventory.buyers.family, self.opened, self.inventory.family_count)

    @cached_property
    def undone(self) -> Floats:
        """The units of each past loss that today's purchases wash."""
        past, before = self.inventory.past, np.empty(len(self.inventory.past))
        order = np.argsort(past.family, kind="stable")
        before[order] = ahead(past.family[order], past.size[order])
        return fill(self.bought[past.family], before, past.size)

    def is_like(self, other: Trading) -> bool:
        return np.array_equal(self.closed, other.closed) and np.array_equal(self.opened, other.opened)

    def replacements(self, sold: Floats) -> Floats:
        """Per family, the units that can wash today's losses. Past losses have had their turn."""
        inventory, lots = self.inventory, self.inventory.lots
        spare = self.bought - totals(inventory.past.family, self.undone, inventory.family_count)
        return np.maximum(spare, 0.0) + inventory.standing + inventory.by_family((lots.size - sold) * lots.fresh)

    def remainders(self, sold: Floats) -> Floats:
        """Per lot, the replacement units that are of its own purchase, and so cannot wash it (Rev. Rul. 56-602)."""
        lots, purchase = self.inventory.lots, self.inventory.purchase
        return totals(purchase, (lots.size - sold) * lots.fresh, len(lots))[purchase]

    def deferred(self, sold: Floats) -> Floats:
        """The units of each lot whose loss is washed."""
        inventory, lots = self.inventory, self.inventory.lots
        room, deferred = self.replacements(sold)[lots.family], np.zeros(len(lots))
        washable = lots.loss & (inventory.disallow | inventory.trade_off)[lots.family]
        at = matching_order(inventory, washable & (sold > DUST) & (room > DUST))
        if not len(at):
            return deferred
        order, before = np.argsort(inventory.purchase[at], kind="stable"), np.empty(len(at))
        before[order] = ahead(inventory.purchase[at[order]], sold[at[order]])
        exposed = fill((room - self.remainders(sold))[at], before, sold[at])
        deferred[at] = fill(room[at], ahead(lots.family[at], exposed), exposed)
        return deferred

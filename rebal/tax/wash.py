"""Which losses a list of trades washes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.tax.estate import DUST, Estate
from rebal.tax.sequence import ahead, fill


def matching_order(estate: Estate, chosen: Mask) -> Ints:
    """The chosen lots by family, and then as their losses are matched with replacements: the earliest bought first."""
    lots, at = estate.lots, np.flatnonzero(chosen)
    return at[np.lexsort((lots.acquired[at], lots.family[at]))]


@dataclass(frozen=True)
class Trading:
    """What a list of trades means for the estate, whichever lots are sold."""

    estate: Estate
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
        positions = self.estate.positions
        wanted = -positions.side * self._traded(positions.account, positions.security)
        return fill(wanted, np.zeros(len(positions)), positions.size)

    @cached_property
    def opened(self) -> Floats:
        """The replacement units of each of the estate's buyers. Where wash sales are forbidden, covering counts."""
        estate, buyers = self.estate, self.estate.buyers
        units = buyers.side * self._traded(buyers.account, buyers.security)
        units = units - buyers.owed * estate.trade_off[buyers.family]
        return np.where(units > DUST, units, 0.0)

    @cached_property
    def bought(self) -> Floats:
        """Per family."""
        return totals(self.estate.buyers.family, self.opened, self.estate.family_count)

    @cached_property
    def undone(self) -> Floats:
        """The units of each past loss that today's purchases wash."""
        past, before = self.estate.past, np.empty(len(self.estate.past))
        order = np.argsort(past.family, kind="stable")
        before[order] = ahead(past.family[order], past.size[order])
        return fill(self.bought[past.family], before, past.size)

    def is_like(self, other: Trading) -> bool:
        return np.array_equal(self.closed, other.closed) and np.array_equal(self.opened, other.opened)

    def replacements(self, sold: Floats) -> Floats:
        """Per family, the units that can wash today's losses. Past losses have had their turn."""
        estate, lots = self.estate, self.estate.lots
        spare = self.bought - totals(estate.past.family, self.undone, estate.family_count)
        return np.maximum(spare, 0.0) + estate.by_family((lots.size - sold) * lots.fresh)

    def deferred(self, sold: Floats) -> Floats:
        """The units of each lot whose loss is washed. What remains of a lot does not replace that same lot."""
        estate, lots = self.estate, self.estate.lots
        room = self.replacements(sold)[lots.family]
        exposed = np.minimum(sold, room - (lots.size - sold) * lots.fresh)
        at = matching_order(estate, lots.loss & (exposed > DUST) & (estate.disallow | estate.trade_off)[lots.family])
        deferred = np.zeros(len(lots))
        deferred[at] = fill(room[at], ahead(lots.family[at], exposed[at]), exposed[at])
        return deferred

"""What is added up over the units sold, and over which positions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from rebal.arrays import Floats, Ints, join, totals
from rebal.tax.accounting.lot_inventory import LotInventory, Parcels

# What one unit of each parcel adds to some total.
Rate: TypeAlias = Callable[[LotInventory, Parcels], Floats]


def short_gain(_: LotInventory, parcels: Parcels) -> Floats:
    return parcels.gain * (parcels.taxed & ~parcels.long)


def long_gain(_: LotInventory, parcels: Parcels) -> Floats:
    return parcels.gain * (parcels.taxed & parcels.long)


@dataclass(frozen=True)
class Tally:
    """Totals over positions: total `line[i]` includes position `position[i]`."""

    line: Ints
    position: Ints
    carried: Floats  # per total, the short- and long-term gains brought forward

    @staticmethod
    def of(
        inventory: LotInventory, accounts: Sequence[int], line: Ints, security: Ints, count: int, whole: bool
    ) -> Tally:
        """A total per set of securities. Carryforwards belong only to a `whole` portfolio."""
        own = np.flatnonzero(np.isin(inventory.positions.account, accounts))
        if whole:
            return Tally(np.zeros(len(own), np.intp), own, inventory.carried[list(accounts)].sum(axis=0, keepdims=True))
        own = own[np.argsort(inventory.positions.security[own], kind="stable")]
        member, place = join(security, inventory.positions.security[own])
        return Tally(line[member], own[place], np.zeros((count, 2)))

    def __len__(self) -> int:
        return len(self.carried)

    def total(self, amounts: Floats) -> Floats:
        return totals(self.line, amounts[self.position], len(self))

    def by_pool(self, inventory: LotInventory, carriers: Sequence[int]) -> tuple[Tally, Ints, Ints]:
        """Split into what nets together, with the accounts' carryforwards. Also each part's line and its pool."""
        count, carriers = len(inventory.pools), [account for account in carriers if inventory.carried[account].any()]
        keys = np.concatenate(
            [self.line * count + inventory.positions.pool[self.position], inventory.home_pool[carriers]]
        )
        distinct, part = np.unique(keys, return_inverse=True)
        carried = np.zeros((len(distinct), 2))
        np.add.at(carried, part[len(self.line) :], inventory.carried[carriers])
        return Tally(part[: len(self.line)], self.position, carried), distinct // count, distinct % count

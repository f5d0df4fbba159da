"""Which replacement shares take each washed loss. `Trading` settles how much is washed, and this where it goes."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from rebal.arrays import Floats, Ints, Mask, Texts, totals
from rebal.tax.accounting.holding_period import DAY
from rebal.tax.accounting.ledger import Ledger
from rebal.tax.accounting.lot_inventory import DUST
from rebal.tax.accounting.wash_sales import matching_order

# What is left of an open lot; the part of one that is sold today; a recent sale; a buyer's new lot; or the part of a
# buyer's trade that only closes a position. The index is into the inventory's lots, recent sales or buyers.
Kind = Literal["lot", "sold", "sale", "purchase", "closing"]


@dataclass(frozen=True)
class Washes:
    """A line for each loss and each of its replacements."""

    account: Ints  # whose loss it is
    units: Floats
    loss: Floats  # per unit
    held: NDArray[np.timedelta64]  # the holding period of the units that were sold
    kind: Texts
    index: Ints
    lost: Mask  # no basis takes it: the replacement is in a tax-free account, or is no shares that are held

    def spent(self, kind: Kind, count: int) -> Floats:
        """The units that each replacement of one kind has given."""
        own = self.kind == kind
        return totals(self.index[own], self.units[own], count)


@dataclass
class _Replacement:
    day: np.datetime64
    kind: Kind
    index: int
    units: float  # that have washed nothing yet
    lost: bool


def match_washes(ledger: Ledger) -> Washes:
    """The earliest loss takes the earliest replacement shares (Reg. 1.1091-1(b) to (d))."""
    inventory, lots, past = ledger.inventory, ledger.inventory.lots, ledger.inventory.past
    undone, washed = np.flatnonzero(ledger.trading.undone), matching_order(inventory, ledger.deferred > 0)
    waiting = _replacements(ledger, np.union1d(past.family[undone], lots.family[washed]))
    lines: list[tuple[Any, ...]] = []

    def absorb(queue: list[_Replacement], position: int, units: float, loss: float, held: np.timedelta64) -> None:
        for one in queue:
            if (part := min(units, one.units)) > DUST:
                lines.append((inventory.positions.account[position], part, loss, held, one.kind, one.index, one.lost))
                one.units, units = one.units - part, units - part

    for at in undone.tolist():
        held = 0 * DAY if np.isnat(past.held_since[at]) else past.date[at] - past.held_since[at]
        today = [one for one in waiting[past.family[at]] if one.kind in ("purchase", "closing")]
        absorb(today, past.position[at], ledger.trading.undone[at], -past.gain[at], held)
    # A lot takes what is left of its own purchase last. Where going in turn could force that on it, it chooses first.
    own, purchase = ledger.trading.remainders(ledger.sold), inventory.purchase
    others = ledger.trading.replacements(ledger.sold)[lots.family] - own
    pressed = (own > 0) & (inventory.by_family(ledger.deferred)[lots.family] > others + DUST)
    for at in washed[np.argsort(~pressed[washed], kind="stable")].tolist():
        queue = sorted(
            waiting[lots.family[at]], key=lambda one: one.kind == "lot" and purchase[one.index] == purchase[at]
        )
        absorb(queue, lots.position[at], ledger.deferred[at], -lots.gain[at], inventory.today - lots.held_since[at])
    types: tuple[Any, ...] = (np.intp, float, float, "timedelta64[D]", object, np.intp, bool)
    return Washes(*(np.array([line[column] for line in lines], kind) for column, kind in enumerate(types)))


def _replacements(ledger: Ledger, families: Ints) -> dict[int, list[_Replacement]]:
    """By family, the earliest first. Within a day the order is not known, and those that lose the loss go first."""
    found: dict[int, list[_Replacement]] = defaultdict(list)
    if not len(families):
        return found
    inventory, lots, buyers = ledger.inventory, ledger.inventory.lots, ledger.inventory.buyers
    for at in np.flatnonzero((lots.fresh | lots.standing) & np.isin(lots.family, families)).tolist():
        day, sold, standing = lots.acquired[at], ledger.sold[at], lots.standing[at]
        found[lots.family[at]] += [
            _Replacement(day, "sold", at, sold * standing, True),
            _Replacement(day, "lot", at, lots.size[at] - sold, not lots.taxed[at]),
        ]
    sales = inventory.sale_table
    for at, family in zip(*inventory.standing_sales, strict=True):
        day = sales.acquired[at] if inventory.tax_free[inventory.seller[at]] else sales.date[at]
        found[family].append(_Replacement(np.fmin(day, sales.date[at]), "sale", at, sales.quantity[at], True))
    for at in np.flatnonzero((ledger.trading.opened > 0) & np.isin(buyers.family, families)).tolist():
        opened = ledger.trading.opened[at]
        closing = min(opened, buyers.owed[at] - buyers.exempt[at])
        found[buyers.family[at]] += [
            _Replacement(inventory.today, "purchase", at, opened - closing, inventory.tax_free[buyers.account[at]]),
            _Replacement(inventory.today, "closing", at, closing, True),
        ]
    for queue in found.values():
        queue.sort(key=lambda one: (one.day, not one.lost))
    return found

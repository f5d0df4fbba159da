"""The order in which each position's lots are sold."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Ints, Mask
from rebal.tax.accounting.lot_inventory import DUST, LotInventory, Parcels


def ahead(group: Ints, amounts: Floats) -> Floats:
    """The sum of the earlier amounts of the same group. A group's amounts lie together."""
    before = np.cumsum(amounts) - amounts
    starts = np.flatnonzero(np.diff(group, prepend=-1))
    return before - np.repeat(before[starts], np.diff(starts, append=len(group)))


def fill(wanted: Floats, before: Floats, size: Floats) -> Floats:
    """What each lot gives toward `wanted` once `before` has been given. Rounding leaves no crumbs."""
    given = np.clip(wanted - before, 0.0, size)
    return np.where(size - given < DUST, size, np.where(given < DUST, 0.0, given))


def is_whole(units: Floats) -> Mask:
    return np.abs(units - units.round()) < 100 * DUST


@dataclass(frozen=True)
class LotSequence:
    inventory: LotInventory
    order: Ints  # the lots, by position and then in the order of sale

    @staticmethod
    def by(inventory: LotInventory, *keys: Floats | Mask | Ints) -> LotSequence:
        """Lots to sell whole come first and locked lots last. Between them the keys decide, then the date."""
        lots = inventory.lots
        rank = inventory.locked.astype(np.intp) + lots.kept - lots.forced
        return LotSequence(inventory, np.lexsort((*keys[::-1], rank, lots.position)))

    @cached_property
    def before(self) -> Floats:
        """Per lot, the units of its position that go ahead of it."""
        lots, before = self.inventory.lots, np.empty(len(self.order))
        before[self.order] = ahead(lots.position[self.order], lots.size[self.order])
        return before

    def sold(self, closed: Floats) -> Floats:
        """Each lot's part of its position's sale."""
        lots = self.inventory.lots
        return fill(closed[lots.position], self.before, lots.size)

    def start_of(self, chosen: Mask) -> Floats:
        """Per position, the units sold before any of the chosen lots is; infinite if there is none."""
        start = np.full(len(self.inventory.positions), np.inf)
        np.minimum.at(start, self.inventory.lots.position[chosen], self.before[chosen])
        return start

    def end_of(self, chosen: Mask) -> Floats:
        """Per position, the units sold when all of the chosen lots are gone."""
        lots, end = self.inventory.lots, np.zeros(len(self.inventory.positions))
        np.maximum.at(end, lots.position[chosen], (self.before + lots.size)[chosen])
        return end

    def cleared(self) -> LotSequence:
        """The same order, but with the fresh lots moved up ahead of the first guarded loss."""
        inventory, lots = self.inventory, self.inventory.lots
        first_loss = self.start_of(inventory.guarded)[lots.position]
        moved = inventory.in_the_way & (self.before >= first_loss)
        return LotSequence.by(inventory, np.where(moved, first_loss, self.before), ~moved, lots.loss, self.before)


def at_rates(inventory: LotInventory, parcels: Parcels) -> Floats:
    """The tax on a unit, were nothing netted."""
    return parcels.gain * inventory.rates(parcels)


def named_order(inventory: LotInventory) -> LotSequence:
    """Each account's `lot_order`. For `optimal` it is the least tax at the full rates."""
    lots = inventory.lots
    order, day = inventory.lot_order[lots.position], lots.acquired.astype(np.int64).astype(float)
    keys = {"fifo": day, "lifo": -day, "hifo": lots.gain}
    key = np.select([order == name for name in keys], list(keys.values()), at_rates(inventory, lots))
    # Fresh lots at a loss wash one another unless all go at once, which a small sale must not depend on.
    tangled = inventory.guarded & (inventory.by_family(inventory.guarded & lots.fresh) > 1)[lots.family]
    return LotSequence.by(inventory, tangled, key, np.where(order == "optimal", lots.gain * lots.taxed, 0.0)).cleared()


@dataclass(frozen=True)
class Route:
    """A sequence that makes no wash sale within a position as long as `least` to `most` of its units are sold."""

    sequence: LotSequence
    least: Floats
    most: Floats
    cost: Floats  # per unit of each lot
    # Per lot, units that cost so much more. The fresh lots then go first, and the other units in the order of cost.
    surcharge: tuple[Floats, Floats] | None = None


def routes(inventory: LotInventory, cost: Floats, fresh: Mask) -> list[Route]:
    """The cheapest way to sell any amount follows one of these, if `fresh` lots must go before a loss is taken.

    Either they all go first; or no loss is taken; or the only loss taken is that of the last fresh lot itself.
    """
    lots, size = inventory.lots, inventory.positions.size
    tie, fresh = lots.gain * lots.taxed, fresh & ~inventory.locked
    losses = lots.loss & (inventory.by_family(fresh) > 0)[lots.family]

    def route(first: Mask, barred: Mask, open_to: Mask) -> Route:
        least = inventory.by_position(lots.size * (first | lots.forced)) * (
            inventory.by_position(first & ~lots.forced) > 0
        )
        most = inventory.by_position(lots.size * ~(barred | inventory.locked))
        open_to = open_to & (inventory.by_position(barred & lots.forced) == 0)
        return Route(LotSequence.by(inventory, barred, ~first, cost, tie), least, np.where(open_to, most, -1.0), cost)

    nothing = np.zeros(len(lots), bool)
    everything = route(fresh, nothing, size > 0)
    found = [Route(everything.sequence, everything.least, size, cost)]
    if fresh.any():
        found.append(route(nothing, losses, inventory.by_position(fresh) > 0))
    last = fresh & lots.loss & ~lots.forced & (inventory.by_family(fresh & lots.loss) == 1)[lots.family]
    if last.any():
        found.append(route(fresh & ~last, losses & ~last, inventory.by_position(last) > 0))
    return found


def deferring_routes(inventory: LotInventory, cost: Floats) -> list[Route]:
    """No sale costs less than the cheaper of these, where a position's own fresh lots defer its losses.

    An older loss counts only once every fresh unit is sold or has taken on a loss, which at best costs nothing.
    But a loss that is taken on cannot also count. With G fresh units at a gain and L older units at a loss, of which k
    count, G - L + k of the gains must be realized. So the least of those gains is added to the G least valuable units
    of loss, and to fresh units if the losses run out.
    """
    lots, size = inventory.lots, inventory.positions.size
    cleared = np.where(lots.fresh, np.minimum(cost, 0.0), cost)
    uncounted = np.where(lots.loss & ~lots.fresh, 0.0, cost)
    gaining, least_gain = lots.fresh & (cost > 0), np.full(len(size), np.inf)
    np.minimum.at(least_gain, lots.position[gaining], cost[gaining])
    payers = lots.size * (gaining | (lots.loss & ~lots.fresh))
    order, before = np.lexsort((-cost, gaining, lots.position)), np.empty(len(lots))
    before[order] = ahead(lots.position[order], payers[order])
    units = fill(inventory.by_position(lots.size * gaining)[lots.position], before, payers)
    surcharge = units, np.where(units > 0, least_gain[lots.position], 0.0)
    fresh = inventory.by_position(lots.size * lots.fresh)
    return [
        Route(LotSequence.by(inventory, ~lots.fresh, cleared), fresh, size, cleared, surcharge),
        Route(LotSequence.by(inventory, uncounted), np.zeros(len(size)), size, uncounted),
    ]

"""Lots to keep or to sell, the least holding period and the ban on wash sales, as bounds, holes and rows."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats, Ints, Mask, join, totals
from rebal.problem.sums import Kind, Sums
from rebal.tax.accounting.lot_inventory import DUST
from rebal.tax.formulation.lot_sales import Sales


@dataclass(frozen=True)
class _Events:
    """Things that may happen, each a function that is then 1. Two events of one `owner` never clash."""

    happens: Sums
    family: Ints
    owner: Ints  # an itemized lot, or after the lots a variable

    def __add__(self, other: _Events) -> _Events:
        family, owner = np.concatenate([self.family, other.family]), np.concatenate([self.owner, other.owner])
        return _Events(Sums.stack([self.happens, other.happens]), family, owner)


def bound_sales(sales: Sales) -> None:
    inventory, lots, builder = sales.inventory, sales.inventory.lots, sales.builder
    forced, locked = (inventory.by_position(lots.size * which) for which in (lots.forced, inventory.locked))
    at = np.flatnonzero(forced)
    sales.closing.limit(builder, at, forced[at], at_most=False)
    at = np.flatnonzero(locked)
    sales.closing.limit(builder, at, inventory.by_position(lots.size * ~inventory.locked)[at], at_most=True)
    barred = inventory.disallow & (totals(inventory.past.family, inventory.past.size, inventory.family_count) > 0)
    if barred.any():
        sales.opening.limit(builder, np.flatnonzero(barred[inventory.buyers.family]), 0.0, at_most=True)


def forbid_wash_sales(sales: Sales) -> None:
    """No loss is taken while the family buys, or keeps a fresh lot other than the one sold."""
    if not sales.inventory.guarded.any():
        return
    first_loss, cleared, alone = _thresholds(sales)
    at = np.flatnonzero((cleared > first_loss + DUST) & ~alone & ~sales.itemized)
    edges = sales.closing.weight(at, first_loss[at]), sales.closing.weight(at, cleared[at])
    sales.builder.exclude(sales.closing.var[at], np.minimum(*edges), np.maximum(*edges))

    losses, replacements = _losses(sales, first_loss), _replacements(sales, cleared)
    order = np.argsort(replacements.family, kind="stable")
    loss, place = join(losses.family, replacements.family[order])
    clash = losses.owner[loss] != replacements.owner[order[place]]
    if clash.any():
        both = losses.happens.take(loss[clash]) + replacements.happens.take(order[place[clash]])
        sales.builder.require(both, upper=1.0)


def _thresholds(sales: Sales) -> tuple[Floats, Floats, Mask]:
    """Per position: the largest sale that takes no loss, the least that clears its fresh lots, and whether a sale
    between the two can take its only loss from the last fresh lot.
    """
    inventory, lots, sequence = sales.inventory, sales.inventory.lots, sales.sequence
    guarded, fresh, free = inventory.guarded, inventory.in_the_way, ~inventory.locked
    first_loss, cleared = sequence.start_of(guarded & free), sequence.end_of(fresh)
    ends = sequence.before + lots.size
    only = guarded & fresh & (sequence.before == first_loss[lots.position]) & (ends == cleared[lots.position])

    must_lose = inventory.by_position(guarded & lots.forced) > 0
    gains = inventory.by_position(lots.size * (~guarded & np.where(must_lose[lots.position], lots.forced, free)))
    gains[inventory.by_position(guarded & free) == 0] = np.inf
    needed = inventory.by_position(lots.size * (fresh | lots.forced)) * (inventory.by_position(fresh) > 0)
    needed = np.where(inventory.by_position(fresh & ~free) > 0, inventory.positions.size, needed)
    last = guarded & fresh & (inventory.by_family(guarded & fresh) == 1)[lots.family] & ~must_lose[lots.position]

    alone = inventory.by_position(np.where(sales.loose[lots.position], last, only)) > 0
    return np.where(sales.loose, gains, first_loss), np.where(sales.loose, needed, cleared), alone


def _losses(sales: Sales, first_loss: Floats) -> _Events:
    at = np.flatnonzero(np.isfinite(first_loss) & ~sales.itemized)
    whole = _of_positions(sales, at, sales.closing.past(at, first_loss[at], 1.0, np.arange(len(at)), len(at)))
    return whole + _of_items(sales, sales.inventory.guarded & ~sales.inventory.locked, Kind.ABOVE, 0.0)


def _replacements(sales: Sales, cleared: Floats) -> _Events:
    inventory, buyers = sales.inventory, sales.inventory.buyers
    at = np.flatnonzero((cleared > 0) & ~sales.itemized)
    kept = _of_positions(sales, at, sales.closing.short_of(at, cleared[at], 1.0, np.arange(len(at)), len(at)))
    at = np.flatnonzero(inventory.related[buyers.family])
    buying = sales.opening.past(at, 0.0, 1.0, np.arange(len(at)), len(at))
    bought = _Events(buying, buyers.family[at], len(inventory.lots) + sales.opening.var[at])
    return kept + bought + _of_items(sales, inventory.in_the_way, Kind.BELOW, 1.0)


def _of_positions(sales: Sales, at: Ints, happens: Sums) -> _Events:
    lots = sales.inventory.lots
    return _Events(happens, lots.family[np.searchsorted(lots.position, at)], len(lots) + sales.closing.var[at])


def _of_items(sales: Sales, chosen: Mask, kind: Kind, share: float) -> _Events:
    """That more, or less, than a share of an itemized lot is sold."""
    item = np.flatnonzero(chosen[sales.items])
    lot, lots = sales.items[item], sales.inventory.lots
    edge = share * lots.size[lot] * sales.item_step[item]
    happens = Sums.of(kind, sales.item_var[item], 1.0, edge, row=np.arange(len(lot)), count=len(lot))
    return _Events(happens, lots.family[lot], lot)

"""Gains inside a problem, less the losses that `trade_off` defers. `Trading` does the same sums on numbers."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Ints, Mask, join, totals
from rebal.problem.sums import Kind, Sums
from rebal.tax.accounting.lot_order import ahead
from rebal.tax.accounting.tally import Rate
from rebal.tax.accounting.wash_sales import matching_order
from rebal.tax.formulation.lot_sales import Sales
from rebal.tax.formulation.positive_part import of_one_variable, positive_part

_LEAST_UNIT_VALUE = 1e-6  # in currency; scales a family whose securities are worthless or have no price


class Gains:
    def __init__(self, sales: Sales) -> None:
        self.sales, self.inventory = sales, sales.inventory
        inventory, lots = self.inventory, self.inventory.lots
        self.exposed: Mask = lots.loss & inventory.trade_off[lots.family]  # the lots whose loss may be washed
        if self.exposed.any():
            outside = inventory.related | (inventory.standing > 0)  # replacements that are not the position's own
            self.exposed &= outside[lots.family] | (inventory.by_family(lots.fresh)[lots.family] > lots.fresh)
        # Where lots are loose, it is not known which losses are washed, and each counts only if it helps.
        self._unknown = (inventory.by_family(sales.loose[lots.position]) > 0)[lots.family] & self.exposed
        # More is known of a position that washes only itself, unless a fresh loss can be deferred into a fresh lot
        # ahead of an older loss, as one with a carried-over date can.
        latest = np.full(inventory.family_count, -np.inf)
        np.maximum.at(latest, lots.family, np.where(lots.loss & ~lots.fresh, lots.acquired.astype(np.int64), -np.inf))
        early = lots.acquired.astype(np.int64) <= latest[lots.family]
        tangled = lots.fresh & lots.loss & early & (inventory.by_family(lots.fresh) > 1)[lots.family]
        unclear = tangled | lots.forced | inventory.locked
        if self._unknown.any():
            unclear |= outside[lots.family]
        self._deferring = (
            sales.loose & (inventory.by_position(self._unknown) > 0) & (inventory.by_position(unclear) == 0)
        )
        self._matched = matching_order(inventory, self.exposed & ~self._unknown)

    def define_washing(self) -> None:
        """Makes now the variables that any total may need."""
        if len(self._matched):
            _ = self._counted
        if self.inventory.trade_off[self.inventory.past.family].any():
            _ = self._undone

    def realized(self, rate: Rate) -> Sums:
        """Per position, the sum of `rate` over the units whose gain or loss counts."""
        inventory, count = self.inventory, len(self.inventory.positions)
        cost = rate(inventory, inventory.lots)
        plain = np.where(self._unknown, np.minimum(cost, 0.0), cost * ~self.exposed)
        parts = [self.sales.cost(plain, self._deferring)]
        if cost[self._matched].any():
            parts.append(self._counted.times(cost[self._matched]).gather(inventory.lots.position[self._matched], count))
        undoing = -rate(inventory, inventory.past) * inventory.trade_off[inventory.past.family]
        if undoing.any():
            parts.append(self._undone.times(undoing).gather(inventory.past.position, count))
        return Sums.total(parts)

    @cached_property
    def _undone(self) -> Sums:
        """The units of each past loss that today's purchases wash."""
        past, before = self.inventory.past, np.empty(len(self.inventory.past))
        order = np.argsort(past.family, kind="stable")
        before[order] = ahead(past.family[order], past.size[order])
        return self._bought_beyond(past.family, before) - self._bought_beyond(past.family, before + past.size)

    @cached_property
    def _counted(self) -> Sums:
        """The units of each matched lot whose loss is not deferred."""
        lots, matched = self.inventory.lots, self._matched
        count, family = len(matched), lots.family[matched]
        room = self._replacements(family)
        # A lot does not replace itself: of a fresh lot, the units beyond all the replacements are safe.
        fresh = np.flatnonzero(lots.fresh[matched])
        safe = self._positive(room.take(fresh).times(-1.0).plus(lots.size[matched[fresh]]), family[fresh])
        safe = safe.gather(fresh, count)
        later, earlier = join(family, family)
        upto = earlier <= later
        running = (self.sales.units(matched) - safe).take(earlier[upto]).gather(later[upto], count)
        excess = self._positive(running - room, family)
        follows = np.flatnonzero(family[1:] == family[:-1])
        return safe + excess - excess.take(follows).gather(follows + 1, count)

    def _replacements(self, family: Ints) -> Sums:
        inventory, lots = self.inventory, self.inventory.lots
        fresh = np.flatnonzero(lots.fresh & np.isin(lots.family, family))
        left = (
            self.sales.units(fresh)
            .times(-1.0)
            .plus(lots.size[fresh])
            .gather(lots.family[fresh], inventory.family_count)
            .plus(inventory.standing)
        )
        claimed = totals(inventory.past.family, inventory.past.size, inventory.family_count)
        # A lone buyer is the seller, and cannot do both.
        return left.take(family) + self._bought_beyond(family, claimed[family]).times(
            inventory.related[family].astype(float)
        )

    def _bought_beyond(self, family: Ints, units: Floats) -> Sums:
        """How many more units than `units` each of these families buys."""
        buyers, opening = self.inventory.buyers, self.sales.opening
        order = np.argsort(buyers.family, kind="stable")
        row, place = join(family, buyers.family[order])
        row, at = row[self.inventory.trade_off[family[row]]], order[place][self.inventory.trade_off[family[row]]]
        shared = (np.bincount(row, minlength=len(family)) > 1) & (units > 0)
        bought = opening.beyond(at, buyers.exempt[at] + (units * ~shared)[row], 1.0, row, len(family))
        several = np.flatnonzero(shared)
        beyond = self._positive(bought.take(several).plus(-units[several]), family[several])
        return bought.times(np.where(~shared, 1.0, 0.0)) + beyond.gather(several, len(family))

    def _positive(self, units: Sums, family: Ints) -> Sums:
        """max(units, 0). It takes variables only where a family has several buyers, or lots have variables."""
        plain = of_one_variable(units) & ~self.inventory.related[family]
        written, rest = np.flatnonzero(plain), np.flatnonzero(~plain)
        result = self.sales.within_reach(positive_part(units.take(written))).gather(written, len(units))
        if not len(rest):
            return result
        inventory, worth = self.inventory, np.full(self.inventory.family_count, _LEAST_UNIT_VALUE)
        np.fmax.at(worth, inventory.buyers.family, inventory.book.securities.unit_value[inventory.buyers.security])
        scale = worth[family[rest]] / self.sales.base  # puts the variables on the scale of weights
        var = self.sales.builder.define(units.take(rest).times(scale))
        return result + Sums.of(Kind.RISE, var, 1 / scale, row=rest, count=len(units))

"""Which lots a sale takes, inside a problem."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.problem.builder import Builder
from rebal.problem.sums import Kind, Sums
from rebal.tax.accounting.lot_order import LotSequence, Route, deferring_routes, is_whole, routes
from rebal.tax.accounting.sale_curves import cheapest_curve
from rebal.tax.accounting.wash_sales import Trading
from rebal.tax.formulation.traded_units import TradedUnits, Weights


class Sales:
    """A position's lots go in `sequence`, unless it is one of two other kinds.

    `loose`: each total takes whichever lots make it least. Totals may disagree, so together they are lower estimates.
    `itemized`: each lot has a variable, which is exact but slow to solve.
    """

    def __init__(self, builder: Builder, weights: Weights, sequence: LotSequence, loose: Mask, itemized: Mask) -> None:
        self.builder, self.weights, self.sequence, self.inventory = builder, weights, sequence, sequence.inventory
        self.base = sum(base for _, base in weights.values())
        self.closing = TradedUnits.closing(builder, self.inventory, weights)
        movable = self.closing.step != 0
        self.loose, self.itemized = loose & movable, itemized & movable
        self.in_sequence = movable & ~loose & ~itemized
        self.items: Ints = np.flatnonzero(self.itemized[self.inventory.lots.position])  # the lots with variables
        self.item_step: Floats = np.abs(self.closing.step)[self.inventory.lots.position[self.items]]  # weight per unit
        self.item_var = self._itemize()

    @cached_property
    def opening(self) -> TradedUnits:
        return TradedUnits.opening(self.builder, self.inventory, self.weights)

    def trading(self, x: Floats) -> Trading:
        """The trades of a solution."""
        worth, start = self.inventory.book.securities.unit_value, self.builder.start
        quantity = {}
        for account, (var, base) in self.weights.items():
            units = (x[var] - start[var]) * base / np.where(worth > 0, worth, np.inf)
            quantity[account] = np.where(is_whole(units), units.round(), units)
        return Trading(self.inventory, quantity)

    def cost(self, per_unit: Floats, deferring: Mask) -> Sums:
        """Per position, the sum of a cost per lot over the units sold. `deferring` positions are loose."""
        inventory, count = self.inventory, len(self.inventory.positions)
        position, costly = inventory.lots.position, inventory.by_position(per_unit != 0) > 0
        coef = per_unit[self.items] / self.item_step
        parts = [Sums.of(Kind.LINEAR, self.item_var, coef, row=position[self.items], count=count)]
        if (chosen := self.in_sequence & costly).any():
            parts.append(
                self._curve([Route(self.sequence, np.zeros(count), inventory.positions.size, per_unit)], chosen)
            )
        if (chosen := self.loose & costly & ~deferring).any():
            parts.append(self._curve(routes(inventory, per_unit, inventory.in_the_way), chosen))
        if (chosen := costly & deferring).any():
            parts.append(self._curve(deferring_routes(inventory, per_unit), chosen))
        return Sums.total(parts)

    def units(self, lots: Ints) -> Sums:
        """The units sold of each of these lots, none of them loose."""
        position, count = self.inventory.lots.position[lots], len(lots)
        before, row, ordered = self.sequence.before[lots], np.arange(count), self.in_sequence[position]
        started = self.closing.beyond(position, before, 1.0 * ordered, row, count)
        finished = self.closing.beyond(position, before + self.inventory.lots.size[lots], 1.0 * ordered, row, count)
        own = np.flatnonzero(self.itemized[position])
        item = np.searchsorted(self.items, lots[own])
        itemized = Sums.of(Kind.LINEAR, self.item_var[item], 1 / self.item_step[item], row=own, count=count)
        return self.within_reach(started - finished) + itemized

    def within_reach(self, sums: Sums) -> Sums:
        """Without the kink at zero of a position that cannot cross it, which would only look non-convex."""
        lower, upper = self.builder.lower[sums.var], self.builder.upper[sums.var]
        unreachable = ((sums.kind == Kind.FALL) & (lower >= 0)) | ((sums.kind == Kind.RISE) & (upper <= 0))
        return sums.keep_terms(~(unreachable & (sums.at == 0)))

    def _curve(self, ways: list[Route], chosen: Mask) -> Sums:
        curve, count = cheapest_curve(ways, chosen), len(chosen)
        at, units, closing = curve.position, curve.units, self.closing
        bends = self.within_reach(closing.beyond(at, units, curve.bend, at, count))
        jumps = closing.past(at, units, curve.leave, at, count) - closing.short_of(at, units, curve.arrive, at, count)
        return bends + jumps.plus(totals(at, curve.arrive, count))

    def _itemize(self) -> Ints:
        """A variable per lot for the weight sold of it. Together they make up the sale."""
        lots, items, closing = self.inventory.lots, self.items, self.closing
        whole = lots.size[items] * self.item_step
        var = self.builder.variables(
            np.zeros(len(items)), whole * lots.forced[items], whole * ~self.inventory.locked[items]
        )
        at = np.flatnonzero(self.itemized)
        row, step = np.arange(len(at)), np.abs(closing.step[at])
        sale = closing.beyond(at, 0.0, step, row, len(at)) - closing.beyond(at, closing.size[at], step, row, len(at))
        parts = Sums.of(Kind.LINEAR, var, row=np.searchsorted(at, lots.position[items]), count=len(at))
        if len(at):
            self.builder.require(parts - self.within_reach(sale), 0.0, 0.0)
        return var

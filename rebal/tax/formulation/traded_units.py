"""Units traded, as functions of the weight variables."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from rebal.arrays import Floats, Ints
from rebal.problem.builder import Builder
from rebal.problem.sums import Kind, Sums
from rebal.tax.accounting.lot_inventory import DUST, LotInventory

# Account -> its weight variable per security, and the base value that the weights are shares of.
Weights: TypeAlias = Mapping[int, tuple[Ints, float]]


@dataclass(frozen=True)
class TradedUnits:
    """Weights that each move one way: the first `size` units of the move close a position."""

    var: Ints
    start: Floats
    step: Floats  # the change in weight per unit; 0 for a security that has no value
    size: Floats

    @staticmethod
    def closing(builder: Builder, inventory: LotInventory, weights: Weights) -> TradedUnits:
        """One per position."""
        positions = inventory.positions
        var, _ = _lookup(weights, positions.account, positions.security)
        start = builder.start[var]
        return TradedUnits(var, start, -start / np.where(positions.size > 0, positions.size, np.inf), positions.size)

    @staticmethod
    def opening(builder: Builder, inventory: LotInventory, weights: Weights) -> TradedUnits:
        """One per buyer."""
        buyers = inventory.buyers
        var, base = _lookup(weights, buyers.account, buyers.security)
        worth = np.nan_to_num(inventory.book.securities.unit_value[buyers.security])
        return TradedUnits(var, builder.start[var], buyers.side * worth / base, buyers.owed)

    def weight(self, at: Ints, units: ArrayLike) -> Floats:
        """After so many units. A position that is closed is exactly zero."""
        units, size = np.asarray(units), self.size[at]
        return np.where((size > 0) & (np.abs(units - size) < DUST), 0.0, self.start[at] + self.step[at] * units)

    def beyond(self, at: Ints, units: ArrayLike, coef: ArrayLike, row: ArrayLike, count: int) -> Sums:
        """`coef` x the units moved beyond `units`."""
        scale = np.where(self.step[at] != 0, np.abs(self.step[at]), np.inf)
        return self._terms((Kind.RISE, Kind.FALL), at, units, np.asarray(coef) / scale, row, count)

    def past(self, at: Ints, units: ArrayLike, coef: ArrayLike, row: ArrayLike, count: int) -> Sums:
        """`coef` if the move is more than `units`."""
        return self._terms((Kind.ABOVE, Kind.BELOW), at, units, coef, row, count)

    def short_of(self, at: Ints, units: ArrayLike, coef: ArrayLike, row: ArrayLike, count: int) -> Sums:
        """`coef` if the move is less than `units`."""
        return self._terms((Kind.BELOW, Kind.ABOVE), at, units, coef, row, count)

    def _terms(
        self, kinds: tuple[Kind, Kind], at: Ints, units: ArrayLike, coef: ArrayLike, row: ArrayLike, count: int
    ) -> Sums:
        point, ways = self.weight(at, units), (self.step[at] > 0, self.step[at] < 0)
        rising, falling = (
            Sums.of(kind, self.var[at], np.asarray(coef) * way, point, row=row, count=count)
            for kind, way in zip(kinds, ways, strict=True)
        )
        return rising + falling

    def limit(self, builder: Builder, at: Ints, units: ArrayLike, *, at_most: bool) -> None:
        """Bounds the move."""
        point, toward = self.weight(at, units), self.step[at] * (1 if at_most else -1)
        builder.narrow(self.var[at], np.where(toward < 0, point, -np.inf), np.where(toward > 0, point, np.inf))


def _lookup(weights: Weights, account: Ints, security: Ints) -> tuple[Ints, Floats]:
    var, base = np.zeros(len(account), np.intp), np.ones(len(account))
    for index, (variables, value) in weights.items():
        own = account == index
        var[own], base[own] = variables[security[own]], value
    return var, base

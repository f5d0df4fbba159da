"""The netting of gains, inside a problem. `netting.Pools` does the same on numbers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from rebal.arrays import Floats, Mask, totals
from rebal.problem.sums import Kind, Sums
from rebal.tax.accounting.lot_inventory import LotInventory, Parcels
from rebal.tax.accounting.netting import Pools
from rebal.tax.accounting.tally import Rate, Tally, long_gain, short_gain
from rebal.tax.formulation.lot_sales import Sales

# What a unit of short-term gain and one of long-term gain weigh in each pool.
_Weigh: TypeAlias = Callable[[Pools], tuple[Floats | float, Floats | float]]


class _Totals(Protocol):
    def __call__(self, tally: Tally, rate: Rate, offset: Floats, *, for_floor: bool = False) -> Sums: ...


@dataclass(frozen=True)
class _Ranged:
    """Functions, and the range that each stays in."""

    sums: Sums
    low: Floats
    high: Floats


class NettingFormulation:
    """The tax of each line of a tally, whose line i nets under pool i.

    Tax rises with every total that it is built from, so lower estimates of those give a lower estimate of tax.
    """

    def __init__(self, sales: Sales, tally: Tally, pools: Pools, total: _Totals, for_floor: bool) -> None:
        self.sales, self.tally, self.pools, self.total, self.for_floor = sales, tally, pools, total, for_floor
        self.short, self.long = self._reach(short_gain, 0), self._reach(long_gain, 1)

    def tax(self) -> Sums:
        pools = self.pools
        taxed = (pools.short_rate > 0) | (pools.long_rate > 0)
        parts = [Sums.constants(np.zeros(len(pools)))]
        for chosen, form in ((taxed & pools.cross, self._crossed), (taxed & ~pools.cross, self._apart)):
            if chosen.any():
                parts.append(form(chosen))
        return Sums.total(parts)

    def _crossed(self, chosen: Mask) -> Sums:
        """With T the whole gain, P that of the dearer term, Q that of the cheaper, and f(z) = z+ - benefit x z-:

        tax = low rate x f(T) + (high rate - low rate) x ((P - Q-)+ - benefit x (P + Q+)-)
        """
        pools = self.pools
        low, high = np.minimum(pools.short_rate, pools.long_rate), np.maximum(pools.short_rate, pools.long_rate)
        whole = self._weighted(chosen, lambda _: (1.0, 1.0))
        tax = self._less_credit(_Ranged(whole, *(self.short + self.long)), chosen & (low > 0)).times(low)
        chosen = chosen & (high > low)
        if not chosen.any():
            return tax
        # P and Q are got from T and the gain at full rates, as those two are what the best lots make least.
        rated = self._weighted(chosen, lambda pools: (pools.short_rate, pools.long_rate))
        spread, short_dearer = np.where(chosen, high - low, np.inf), pools.short_rate > pools.long_rate
        dear = (rated - whole.times(low)).times(1 / spread)
        p, q = np.where(short_dearer, self.short, self.long), np.where(short_dearer, self.long, self.short)
        cheap = _Ranged(whole - dear, *q)
        q_gain, q_loss = self._parts(cheap, chosen, exact=True)
        gain, _ = self._parts(_Ranged(dear - q_loss, *(p + np.minimum(q, 0.0))), chosen)
        _, loss = self._parts(_Ranged(dear + q_gain, *(p + np.maximum(q, 0.0))), chosen & (pools.benefit > 0))
        return tax + (gain - loss.times(pools.benefit)).times(high - low)

    def _apart(self, chosen: Mask) -> Sums:
        """Without netting across terms. With S and L the two terms' net gains, s and l their rates and b the benefit:

        tax = s x f(S) + l x f(L), where f(z) = z+ - b x z- = max(z, b x z), since b <= 1.

        A sum of two maxima is the maximum of the four sums, so

        tax = max(sS + lL, sS + blL, bsS + lL, b(sS + lL)).

        It is written so because each of the four is one total over the lots, with the lots that make that total least.
        Taking S and L each at its own least would sell one unit from two lots, and give a much looser bound. The
        maximum is folded in by max(a, c) = c + (a - c)+. Two of the four differ by at most (1 - b)(s|S| + l|L|), and
        twice that, over both ends of the gains' ranges, is a bound that never binds. At b = 1 the four are the same.
        """
        pools, bent = self.pools, chosen & (self.pools.benefit < 1)
        tax = self._weighted(chosen, lambda pools: (pools.short_rate, pools.long_rate))
        if not bent.any():
            return tax
        short = self._weighted(bent, lambda pools: (pools.short_rate, pools.benefit * pools.long_rate))
        long = self._weighted(bent, lambda pools: (pools.benefit * pools.short_rate, pools.long_rate))
        reach = (1 - pools.benefit) * (np.abs(self.short) * pools.short_rate + np.abs(self.long) * pools.long_rate)
        rated, span = tax, 2 * reach.sum(axis=0)
        for other in (short, long, rated.times(pools.benefit)):
            tax = (
                other.times(np.where(bent, 1.0, 0.0))
                + tax.times(np.where(~bent, 1.0, 0.0))
                + self._parts(_Ranged(tax - other, -span, span), bent)[0]
            )
        return tax

    def _less_credit(self, gain: _Ranged, chosen: Mask) -> Sums:
        benefit = self.pools.benefit
        positive, _ = self._parts(gain, chosen & (benefit < 1))
        return gain.sums.times(benefit * chosen) + positive.times(1 - benefit)

    def _parts(self, ranged: _Ranged, chosen: Mask, *, exact: bool = False) -> tuple[Sums, Sums]:
        """max(z, 0) and max(-z, 0) of the chosen functions. Only one that can change sign needs a variable."""
        builder, base, sums = self.sales.builder, self.sales.base, ranged.sums
        positive, negative = chosen & (ranged.low >= 0), chosen & (ranged.low < 0) & (ranged.high <= 0)
        row = np.flatnonzero(chosen & ~positive & ~negative)
        var = row
        if len(row):
            part = sums.take(row)
            var = builder.define(part.times(1 / base), at_least=not (exact or self.for_floor or part.is_linear))
            margin = 0.01 * (ranged.high - ranged.low)[row]  # so that these bounds never bind
            builder.narrow(var, (ranged.low[row] - margin) / base, (ranged.high[row] + margin) / base)
        rise, fall = (Sums.of(kind, var, base, row=row, count=len(sums)) for kind in (Kind.RISE, Kind.FALL))
        return sums.times(np.where(positive, 1.0, 0.0)) + rise, sums.times(np.where(negative, -1.0, 0.0)) + fall

    def _weighted(self, chosen: Mask, weigh: _Weigh) -> Sums:
        """The chosen lines' gains, each term times a number that depends on the pool."""

        def rate(inventory: LotInventory, parcels: Parcels) -> Floats:
            short, long = weigh(inventory.pools.take(inventory.positions.pool[parcels.position]))
            return parcels.gain * parcels.taxed * np.where(parcels.long, long, short)

        tally, lines = self.tally, np.flatnonzero(chosen)
        kept = chosen[tally.line]
        part = Tally(np.searchsorted(lines, tally.line[kept]), tally.position[kept], tally.carried[lines])
        short, long = weigh(self.pools)
        offset = (tally.carried[:, 0] * short + tally.carried[:, 1] * long)[lines]
        return self.total(part, rate, offset, for_floor=self.for_floor).gather(lines, len(tally))

    def _reach(self, rate: Rate, term: int) -> Floats:
        """The least and the most that one term's net gain can be: 2 x lines."""
        inventory, past = self.sales.inventory, self.sales.inventory.past
        gains = rate(inventory, inventory.lots) * inventory.lots.size
        undoing = -rate(inventory, past) * past.size * inventory.trade_off[past.family]
        most = inventory.by_position(np.maximum(gains, 0.0)) + totals(past.position, undoing, len(inventory.positions))
        ends = [self.tally.total(inventory.by_position(np.minimum(gains, 0.0))), self.tally.total(most)]
        return np.array(ends) + self.tally.carried[:, term]

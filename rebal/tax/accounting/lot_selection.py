"""The lots with the least tax, for trades that are already decided."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from rebal.arrays import Floats, Mask, totals
from rebal.tax.accounting.lot_inventory import DUST
from rebal.tax.accounting.lot_order import LotSequence, ahead, at_rates, fill, named_order, routes
from rebal.tax.accounting.wash_sales import Trading

_SAME_TAX = 1e-9  # in currency; lots are not exchanged for a smaller saving
# Steps of bisection. The first only has to separate two orders of the lots; the second finds units to a double's width.
_TILT_STEPS, _SWAP_STEPS = 24, 50


def select_lots(trading: Trading, given: Floats | None = None) -> Floats:
    """The units sold of each lot. `given` is NaN for the lots that are left to `lot_order`."""
    search = _LotSelection(trading, given)
    return search.best() if search.free.any() else search.given


def cheapest_at(trading: Trading, cost: Floats) -> Floats:
    """The same for a fixed cost per unit of each lot, in place of tax."""
    return _LotSelection(trading, None).cheapest(cost)


def net_gains(trading: Trading, sold: Floats) -> Floats:
    """Each pool's short- and long-term gain, with what it brought forward: 2 x pools."""
    inventory = trading.inventory
    count, gains = len(inventory.pools), inventory.brought_forward.copy()
    for parcels, units in ((inventory.lots, sold - trading.deferred(sold)), (inventory.past, -trading.undone)):
        place = parcels.long * count + inventory.positions.pool[parcels.position]
        gains += totals(place, units * parcels.gain * parcels.taxed, 2 * count).reshape(2, count)
    return gains


class _LotSelection:
    """Tax is piecewise linear in a pool's two net gains. So it is least either where the lots are cheapest at one
    piece's marginal rates, or where the gain of one term is exactly zero. Each is tried, for all pools at once.

    The second case is a Lagrangian search: at prices (tilt, 1 - tilt) on the two terms' gains, the cheapest lots follow
    from a sort, and one term's gain is monotone in the tilt. Bisection finds the tilt at which it changes sign, and the
    lots that differ on the two sides of it are exchanged until the gain is zero.
    """

    def __init__(self, trading: Trading, given: Floats | None) -> None:
        inventory, position = trading.inventory, trading.inventory.lots.position
        sold, free = named_order(inventory).sold(trading.closed), inventory.lot_order[position] == "optimal"
        if given is not None:
            sold, free = np.where(np.isnan(given), sold, given), free & np.isnan(given)
        partly = (trading.closed > 0) & (trading.closed < inventory.positions.size)
        self.free: Mask = free & (partly & (inventory.by_position(np.ones(len(sold))) > 1))[position]
        self.trading, self.inventory, self.given, self.pool = (
            trading,
            inventory,
            sold,
            inventory.positions.pool[position],
        )

    def best(self) -> Floats:
        pools = self.inventory.pools
        rated, even = (
            self.cheapest(at_rates(self.inventory, self.inventory.lots)),
            self._tilted(np.full(len(pools), 0.5)),
        )
        floor = pools.least_tax(net_gains(self.trading, rated), net_gains(self.trading, even)) + _SAME_TAX
        best, candidates = rated, self._candidates(even)
        while (self._taxes(best) > floor).any() and (other := next(candidates, None)) is not None:
            best = self._better(best, other)
        return best

    def _candidates(self, even: Floats) -> Iterator[Floats]:
        yield even
        ends = [self._tilted(np.full(len(self.inventory.pools), tilt)) for tilt in (1.0, 0.0)]
        yield from ends
        gains = [net_gains(self.trading, sold) for sold in ends]
        for term in (0, 1):
            if (gains[0][term] * gains[1][term] < 0).any():
                yield from self._at_zero(term)

    def _better(self, best: Floats, other: Floats) -> Floats:
        """Pool by pool. Families may span pools, so the mixture is judged again as a whole."""
        before = self._taxes(best)
        mixed = np.where((self._taxes(other) < before - _SAME_TAX)[self.pool], other, best)
        worse = self._faults(mixed).sum() > self._faults(best).sum() or self._taxes(mixed).sum() > before.sum()
        return best if worse else mixed

    def _taxes(self, sold: Floats) -> Floats:
        return self.inventory.pools.tax(*net_gains(self.trading, sold))

    def _faults(self, sold: Floats, deferred: Floats | None = None) -> Floats:
        """Per family, how many lots break a rule."""
        inventory, washed = self.inventory, self.trading.deferred(sold) if deferred is None else deferred
        return inventory.by_family((inventory.guarded & (washed > 0)) | (inventory.locked & (sold > 0)))

    def _tilted(self, tilt: Floats) -> Floats:
        """The cheapest lots if a pool's short-term gains cost `tilt` and its long-term gains the rest."""
        lots = self.inventory.lots
        return self.cheapest(lots.gain * lots.taxed * np.where(lots.long, 1 - tilt[self.pool], tilt[self.pool]))

    def cheapest(self, cost: Floats) -> Floats:
        """Each family goes by the cheapest way that breaks no rule."""
        inventory, lots = self.inventory, self.inventory.lots
        sales: list[Floats] = []
        costs, faults = [], []

        def weigh(*ways: LotSequence) -> None:
            for way in ways:
                sales.append(sold := np.where(self.free, way.sold(self.trading.closed), self.given))
                deferred = self.trading.deferred(sold)
                costs.append(inventory.by_family(cost * (sold - deferred)).round(9))
                faults.append(self._faults(sold, deferred))

        weigh(*(route.sequence for route in routes(inventory, cost, lots.fresh)))
        if inventory.related.any() or inventory.trade_off.any() or np.min(faults, axis=0).any():
            weigh(LotSequence.by(inventory, lots.loss, cost), LotSequence.by(inventory, cost))
        chosen = np.argmin(np.where(np.array(faults) > np.min(faults, axis=0), np.inf, costs), axis=0)
        cheapest: Floats = np.array(sales)[chosen[lots.family], np.arange(len(lots))]
        return cheapest

    def _at_zero(self, term: int) -> list[Floats]:
        """The cheapest lots that bring one term's net gain to zero, from either side in whole units."""
        inventory, position, count = self.inventory, self.inventory.lots.position, len(self.inventory.pools)

        def past_zero(sold: Floats) -> Mask:
            gain: Floats = net_gains(self.trading, sold)[term]
            return gain >= 0 if term else gain <= 0

        tilts = _bisect(lambda tilt: past_zero(self._tilted(tilt)), np.ones(count), _TILT_STEPS)
        start, end = map(self._tilted, tilts)
        out, into = np.maximum(start - end, 0.0), np.maximum(end - start, 0.0)
        swappable, pool = inventory.by_position(out), inventory.positions.pool
        order, earlier = np.argsort(pool, kind="stable"), np.empty(len(pool))
        earlier[order] = ahead(pool[order], swappable[order])

        def swapped(units: Floats) -> Floats:
            moved = units[position]
            return start - fill(moved, ahead(position, out), out) + fill(moved, ahead(position, into), into)

        most = totals(pool, swappable, count)
        units, _ = _bisect(lambda units: past_zero(swapped(units[pool] - earlier)), most, _SWAP_STEPS)
        exact = np.maximum(units[pool] - earlier, 0.0)
        whole = np.abs(self.trading.closed - self.trading.closed.round()) < DUST
        return [swapped(np.where(whole, rounded(exact.round(6)), exact)) for rounded in (np.floor, np.ceil)]


def _bisect(reached: Callable[[Floats], Mask], high: Floats, steps: int) -> tuple[Floats, Floats]:
    low = np.zeros(len(high))
    for _ in range(steps):
        middle = (low + high) / 2
        past = reached(middle)
        low, high = np.where(past, low, middle), np.where(past, middle, high)
    return low, high

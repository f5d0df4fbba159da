"""What a sale costs as a function of its size: piecewise linear, position by position."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from rebal.arrays import Floats, Ints, Mask
from rebal.tax.accounting.lot_inventory import DUST
from rebal.tax.accounting.lot_order import Route, ahead

_SAME_POINT = 1e-10  # as a share of the position, and so also of what selling all of it costs
_NO_COST = 1e-8  # in currency; the floor of that share, for a position that costs nothing to sell


@dataclass(frozen=True)
class SaleCurve:
    """From 0 at no sale. On reaching `units` it jumps by `arrive`; beyond, by `leave`, and its slope gains `bend`."""

    position: Ints
    units: Floats
    bend: Floats
    arrive: Floats
    leave: Floats


def cheapest_curve(routes: list[Route], chosen: Mask) -> SaleCurve:
    """For each chosen position, the least cost among the routes that are open to a sale of each size.

    The first route ends with the whole position. Sizes that no route is open to are bridged by a straight line.
    """
    inventory = routes[0].sequence.inventory
    size = inventory.positions.size
    paths = [_Path(route, chosen) for route in routes]
    ends = np.flatnonzero(chosen)
    position = np.concatenate([ends, *(path.position for path in paths)])
    position, units = _points(position, np.concatenate([size[ends], *(path.before for path in paths)]), size)
    noise = _SAME_POINT * inventory.by_position(np.abs(routes[0].cost) * inventory.lots.size) + _NO_COST
    if len(paths) > 1:
        position, units = _with_crossings(paths, position, units, size, noise)

    values = np.array([path.values(position, units) for path in paths])
    open_ = np.isfinite(values.min(axis=0)) | (units == 0)
    position, units, values = position[open_], units[open_], values[:, open_]
    at_point = np.where(units == 0, 0.0, values.min(axis=0))

    left = np.flatnonzero(position[:-1] == position[1:])
    width, middle = units[left + 1] - units[left], (units[left] + units[left + 1]) / 2
    best = np.argmin(values[:, left] + values[:, left + 1], axis=0)
    bridged = np.isinf(values[best, left] + values[best, left + 1])
    slopes = np.array([path.slopes(position[left], middle) for path in paths])
    slope, arrive, leave = np.zeros((3, len(units)))
    slope[left] = np.where(bridged, (at_point[left + 1] - at_point[left]) / width, slopes[best, np.arange(len(left))])
    left, best = left[~bridged], best[~bridged]
    leave[left], arrive[left + 1] = values[best, left] - at_point[left], at_point[left + 1] - values[best, left + 1]
    arrive, leave = (np.where(np.abs(jump) > 10 * noise[position], jump, 0.0) for jump in (arrive, leave))
    return SaleCurve(position, units, np.diff(slope, prepend=0.0), arrive, leave)


class _Path:
    """One route's running cost. Positions lie side by side on one axis, so that one search serves them all."""

    def __init__(self, route: Route, chosen: Mask) -> None:
        inventory, order = route.sequence.inventory, route.sequence.order
        lots = inventory.lots
        order = order[(chosen & (route.most >= route.least))[lots.position[order]] & (lots.size[order] > 0)]
        self.route, self.size = route, inventory.positions.size
        self.position, self.before, self.cost = lots.position[order], route.sequence.before[order], route.cost[order]
        size = lots.size[order]
        if route.surcharge is not None:
            units, extra = (each[order] for each in route.surcharge)
            position, size = np.tile(self.position, 2), np.append(size - units, units)
            cost = np.append(self.cost, self.cost + extra)
            parts = np.lexsort((cost, np.tile(~lots.fresh[order], 2), position))
            parts = parts[size[parts] > 0]
            self.position, self.cost, size = position[parts], cost[parts], size[parts]
            self.before = ahead(self.position, size)
        self.spent = ahead(self.position, self.cost * size)
        self.axis = _axis(self.position, self.before, self.size)

    def _lot(self, position: Ints, units: Floats) -> Ints:
        return np.maximum(np.searchsorted(self.axis, _axis(position, units, self.size), side="right") - 1, 0)

    def slopes(self, position: Ints, units: Floats) -> Floats:
        return self.cost[self._lot(position, units)] if len(self.cost) else np.zeros(len(units))

    def values(self, position: Ints, units: Floats) -> Floats:
        """Infinite where the route is closed."""
        values, margin = np.full(len(units), np.inf), DUST + _SAME_POINT * self.size[position]
        open_ = (units >= self.route.least[position] - margin) & (units <= self.route.most[position] + margin)
        lot = self._lot(position[open_], units[open_])
        values[open_] = self.spent[lot] + self.cost[lot] * (units[open_] - self.before[lot])
        return values


def _axis(position: Ints, units: Floats, size: Floats) -> Floats:
    return 2.0 * position + units / size[position]


def _points(position: Ints, units: Floats, size: Floats) -> tuple[Ints, Floats]:
    """Sorted, without repeats, and with each position's last point exactly at its size."""
    units = np.where(units > size[position] * (1 - _SAME_POINT), size[position], units)
    axis = _axis(position, units, size)
    order = np.argsort(axis)
    order = order[(np.diff(axis[order], prepend=-1.0) > _SAME_POINT / 2)]
    return position[order], units[order]


def _with_crossings(
    paths: list[_Path], position: Ints, units: Floats, size: Floats, noise: Floats
) -> tuple[Ints, Floats]:
    values = [path.values(position, units) for path in paths]
    positions, points = [position], [units]
    for one, other in combinations(values, 2):
        both = np.isfinite(one + other)
        lead = np.where(both, one, 0.0) - np.where(both, other, 0.0)
        lead[np.abs(lead) < noise[position]] = 0.0
        at = np.flatnonzero((position[:-1] == position[1:]) & (lead[:-1] * lead[1:] < 0))
        positions.append(position[at])
        points.append(units[at] + (units[at + 1] - units[at]) * lead[at] / (lead[at] - lead[at + 1]))
    return _points(np.concatenate(positions), np.concatenate(points), size)

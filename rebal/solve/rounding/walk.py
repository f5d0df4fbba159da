"""A table of single trades and their effects, kept up to date as trades are made."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints, Mask, ragged, totals
from rebal.solve.rounding.effects import places, row_totals
from rebal.solve.rounding.ledger import Point
from rebal.solve.rounding.limits import Box
from rebal.solve.rounding.task import Task


class Walk:
    """Variable `var[j]` may go to `choice[j, s]`, which is move j x `width` + s. Effects are taken to add up.

    They do where each row is a sum over the holdings. Elsewhere, only the first move is exact.
    Only the quantities that could leave `box` are followed, and numbered by their place in `quantities`.
    """

    def __init__(self, task: Task, point: Point, var: Ints, choice: Floats, box: Box) -> None:
        self.task, self.var, self.width = task, var, choice.shape[1]
        self.x = point.x[var]
        possible = np.isfinite(choice) & (choice != self.x[:, None])
        self.choice = np.where(possible, choice, self.x[:, None])
        found = task.effects(point, var, self.choice)
        self._own, self._coupled = np.where(possible, found.own, np.inf), found.coupled
        self._alone = found.cost - found.own
        self._shift = np.zeros(found.coupled.shape[2])

        changes, size = found.quantities, task.ledger.size
        # What the box leaves out is paid for at its price, or the walk would exploit it.
        price = np.where(np.isinf(box.lower) & np.isinf(box.upper), task.prices, 0.0)
        if price.any():
            self._own += row_totals(changes.slot, changes.amount * price[changes.item, None], len(var))
        trials = np.ascontiguousarray(changes.amount.T)
        rise, fall = trials.max(axis=0, initial=0.0), trials.min(axis=0, initial=0.0)
        highest, lowest = (point.values + totals(changes.item, each, size) for each in (rise, fall))
        self.quantities = np.flatnonzero((highest > lowest) & ((highest > box.upper) | (lowest < box.lower)))
        place = places(self.quantities, size)[changes.item]
        kept = np.flatnonzero((place >= 0) & (rise > fall))
        count = len(self.quantities)
        self.values = np.append(point.values[self.quantities], 0.0)
        self.members = np.bincount(place[kept], minlength=count + 1)
        reach = np.minimum(np.abs(trials[0, kept]), np.abs(trials[min(1, self.width - 1), kept]))
        reach = np.where(reach > 0, reach, np.maximum(rise, -fall)[kept])
        self.scale = np.append(totals(place[kept], reach, count) / self.members[:count], 1.0)

        # Each variable lists its own quantities, padded with one more that nothing bounds.
        degree = np.bincount(changes.slot[kept], minlength=len(var))
        slot, column = ragged(degree)
        self.item = np.full((len(var), max(degree.max(initial=0), 1)), count)
        self.effect = np.zeros((len(var), self.width, self.item.shape[1]))
        self.item[slot, column], self.effect[slot, :, column] = place[kept], changes.amount[kept]

    def local(self, box: Box) -> Box:
        part = box.take(self.quantities)
        padded = zip((part.lower, part.upper, part.below, part.above), (-np.inf, np.inf, 0.0, 0.0), strict=True)
        return Box(*(np.append(values, last) for values, last in padded))

    def costs(self) -> Floats:
        """Variables x choices: the change of the objective."""
        if not self._shift.size:
            return self._own.copy()
        crossed = self._coupled.reshape(-1, len(self._shift)) @ (2 * self._shift)
        return self._own + self._alone + crossed.reshape(self._own.shape)

    def coupling(self, moves: Ints) -> Floats:
        """Moves made together cost their own costs, and twice the product of these lines for each pair."""
        return self._coupled[np.divmod(moves, self.width)]

    def priced(self, prices: Floats) -> Floats:
        """Variables x choices: the effects valued at a price per followed quantity."""
        valued: Floats = np.einsum("jsd,jd->js", self.effect, prices[self.item])
        return valued

    def after(self) -> Floats:
        """Variables x choices x each variable's quantities."""
        after: Floats = self.values[self.item][:, None, :] + self.effect
        return after

    def keeps(self, box: Box) -> Mask:
        """The moves after which their quantities are in the box."""
        return ~np.asarray(box.take(self.item[:, None, :]).outside(self.after()).any(axis=2))

    def dense(self, moves: Ints) -> tuple[Ints, Floats]:
        """The quantities that these moves touch, and moves x their changes."""
        slot, pick = np.divmod(moves, self.width)
        touched = np.flatnonzero(np.bincount(self.item[slot].ravel(), minlength=len(self.values)))
        table = np.zeros((len(moves), len(touched)))
        column = places(touched, len(self.values))[self.item[slot]]
        table[np.arange(len(moves))[:, None], column] = self.effect[slot, pick]
        return touched, table

    def make(self, moves: Ints) -> None:
        """No two of the moves are of one variable. The way back takes the place of each."""
        slot, pick = np.divmod(moves, self.width)
        self.values += totals(self.item[slot].ravel(), self.effect[slot, pick].ravel(), len(self.values))
        self._shift += self._coupled[slot, pick].sum(axis=0)
        for table in (self._own, self._coupled, self.effect):
            made = table[slot, pick]
            table[slot] -= made[:, None]
            table[slot, pick] = -made
        self._alone[slot] = np.square(self._coupled[slot]).sum(axis=2)
        self.x[slot], self.choice[slot, pick] = self.choice[slot, pick], self.x[slot]

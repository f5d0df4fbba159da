"""A lower bound on the objective that splits into a part for each name, a quadratic, and the rows' slack.

With d the lists's distance from the fractional answer, every list in the box has

    objective >= floor + sum of reduced[j](d[j]) + d' H d + sum of abs(price[r]) x slack[r]

whatever the prices. The fractional answer's prices make it tight, and its last three parts are then never negative.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.problem.definition import Definition, Level, NonconvexMap
from rebal.problem.sums import Kind, Sums
from rebal.solve.rounding.effects import Changes, effects, places
from rebal.solve.rounding.ledger import Ledger, Point
from rebal.solve.rounding.limits import TOLERANCE, Box
from rebal.solve.rounding.task import Task


@dataclass(frozen=True)
class Menu:
    """Names x choices, of which the padding has an infinite `reduced`."""

    value: Floats
    distance: Floats  # from the fractional answer
    reduced: Floats
    effect: Floats  # names x choices x quantities
    bent: Floats  # how far the coupling squares' arguments are from linear, as fees make cash


@dataclass(frozen=True)
class Relaxation:
    ledger: Ledger  # its objective has taken in the penalties, and the priced caps on risk
    base: Point
    var: Ints
    quantities: Ints  # those that add up name by name, and have a bound
    lower: Floats  # on their change from `base`
    upper: Floats
    prices: Floats
    curvature: Floats  # per name
    coupling: Floats  # names x squares. H is diag(curvature) + coupling coupling'
    slopes: Floats  # names x quantities

    @staticmethod
    def of(task: Task, var: Ints, base: Point, box: Box) -> Relaxation | None:
        """None if the objective is more than a sum over names and squares of such sums."""
        adds_up, additive = _additive(task.ledger)
        ledger = _lagrangian(task, base, box, additive)
        separable, squares = ledger.objective
        if _tangled(separable, ledger.is_derived, adds_up).any() or not adds_up[squares.var].all():
            return None
        base, nudge = ledger.at(base.x), 1e-6
        trial = effects(
            ledger, base, Changes(np.arange(len(var)), var, np.full((len(var), 2), [nudge, -nudge])), len(var)
        )
        additive[len(task.problem.rows) :] &= ledger.is_derived[ledger.watched]
        quantities = np.flatnonzero(additive & (np.isfinite(box.lower) | np.isfinite(box.upper)))
        changes = trial.quantities.renamed(places(quantities, ledger.size)).dense(len(var), len(quantities))
        lower, upper = (box.lower - base.values)[quantities], (box.upper - base.values)[quantities]
        prices = task.prices[quantities] * ~np.isin(quantities, np.flatnonzero(task.ledger.priced))
        prices = np.where(np.isfinite(np.where(prices > 0, upper, lower)), prices, 0.0)
        curvature = totals(separable.var, separable.coef * (separable.kind == Kind.SQUARE), len(base.x))[var].clip(0)
        coupling, slopes = ((each[:, 0] - each[:, 1]) / (2 * nudge) for each in (trial.coupled, changes))
        return Relaxation(ledger, base, var, quantities, lower, upper, prices, curvature, coupling, slopes)

    @property
    def binding(self) -> Floats:
        """The bound from which each priced quantity's slack is counted."""
        return np.where(self.prices > 0, self.upper, np.where(self.prices < 0, self.lower, 0.0))

    @property
    def floor(self) -> float:
        return self.base.cost - float(self.prices @ self.binding)

    def menu(self, value: Floats) -> Menu:
        """`value` is infinite where a name has no more choices."""
        count, here = len(self.var), self.base.x[self.var, None]
        distance = np.where(np.isfinite(value), value - here, 0.0)
        found = effects(self.ledger, self.base, Changes(np.arange(count), self.var, distance), count)
        effect = found.quantities.renamed(places(self.quantities, self.ledger.size)).dense(count, len(self.quantities))
        reduced = found.own + effect @ self.prices - self.curvature[:, None] * distance**2
        bent = np.linalg.norm(found.coupled - distance[:, :, None] * self.coupling[:, None, :], axis=2)
        return Menu(value, distance, np.where(np.isfinite(value), reduced, np.inf), effect, bent)

    def spread(self, order: Ints, ridge: float) -> Floats:
        """Lower triangular L with L L' the inverse of H, for the names in this order."""
        coupling = self.coupling[order]
        curvature = coupling @ coupling.T + np.diag(self.curvature[order])
        ridge = max(ridge, 1e-13 * float(np.trace(curvature)))
        backwards = np.linalg.cholesky(curvature[::-1, ::-1] + ridge * np.eye(len(order)))
        return np.tril(np.linalg.inv(backwards[::-1, ::-1].T))


def _tangled(sums: Sums, is_derived: Mask, adds_up: Mask) -> Mask:
    """The functions that are not sums over the plain variables."""
    return totals(sums.row, ~adds_up[sums.var] | (is_derived[sums.var] & (sums.kind != Kind.LINEAR)), len(sums)) > 0


def _additive(ledger: Ledger) -> tuple[Mask, Mask]:
    """The variables and the quantities that are sums over the plain variables."""
    adds_up, rows = ~ledger.is_derived, ledger.problem.rows
    for block in ledger.blocks:
        if isinstance(block, Definition):
            adds_up[block.outputs] = ~_tangled(block.sums, ledger.is_derived, adds_up)
        elif not isinstance(block, NonconvexMap):
            adds_up[block.outputs] = adds_up[block.inputs[block.exposures.any(axis=1)]].all()
    plain_rows = ~rows.root & ~_tangled(rows.sums, ledger.is_derived, adds_up)
    return adds_up, np.concatenate([plain_rows, adds_up[ledger.watched]])


def _lagrangian(task: Task, base: Point, box: Box, additive: Mask) -> Ledger:
    """A penalty becomes its tangent, and a cap c on a risk becomes a price x (variance - c^2)."""
    problem, priced = task.problem, task.ledger.priced
    rows, count = problem.rows, len(problem.rows)
    if not priced.any() and not rows.root.any():
        return task.ledger
    values, prices, cap = base.values[:count], task.prices[:count], box.upper[:count] - rows.sums.constant
    under, over = rows.lower - values, values - rows.upper
    down, up = -rows.below - 2 * rows.squared * under.clip(0), rows.above + 2 * rows.squared * over.clip(0)
    least = np.where(over > TOLERANCE, up, np.where(under > -TOLERANCE, down, 0.0))
    most = np.where(under > TOLERANCE, down, np.where(over > -TOLERANCE, up, 0.0))
    slope = prices.clip(least, most) * (priced & additive[:count])
    offset = (rows.misses(values) - slope * values)[priced & additive[:count]].sum()

    mixed = totals(rows.sums.row, rows.sums.kind != Kind.SQUARE, count) > 0
    capped = np.flatnonzero(rows.root & ~priced & ~mixed & (prices > 0) & np.isfinite(cap) & (base.variances > 0))
    slope[capped] = prices[capped] / (2 * np.sqrt(base.variances[capped]))
    offset -= slope[capped] @ (cap[capped] ** 2 + rows.sums.constant[capped])
    objective = (problem.objective + rows.sums.times(slope).summed()).plus(offset)
    unpriced = replace(rows, level=np.where(priced, Level.HARD, rows.level))
    return Ledger(replace(problem, objective=objective, rows=unpriced), task.ledger.watched)

"""Multipliers for a knapsack, by a smoothed Lagrangian dual (the mean-field or maximum-entropy approximation).

At a temperature T and multipliers m, a security takes option o with a probability in proportion to
exp(-(cost_o + m . effect_o) / T). A row's value s lies in its range with a density in proportion to exp(m s / T), and a
square's argument is normal with mean m / 2 and variance T / 2. Newton's method finds the m at which the expected
effects add up to the expected values: it minimizes the sum of the log partition functions, which is convex, and whose
Hessian is the covariance of the effects. As T falls, m tends to the multipliers of the best Lagrangian bound.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats
from rebal.solve.rounding.knapsack import STRIDES, Knapsack
from rebal.tolerances import NO_VARIANCE

# Every row may be missed with this variance, in usual lots, so that multipliers exist where the rows cannot hold.
_GIVE = 1e-4
_UNLIKELY = 1e-7  # an option that is less likely is left out of the Hessian
_NEARLY_UNIFORM = 1e-3  # below this tilt, the closed forms for a row's density lose their digits
# Newton's method stops after so many steps, or at this squared decrement: the miss is then well inside the noise.
_STEPS, _HALVINGS, _BALANCED = 12, 30, 0.05
_COOLING, _COLDEST = 3.0, 14


@dataclass(frozen=True)
class MeanField:
    knapsack: Knapsack
    temperature: float
    tilt: Floats  # multipliers / temperature, per row and square
    energy: Floats  # names x options: the reduced cost / temperature, whose least is 0
    probability: Floats
    value: Floats  # the expected value of each row and square
    variance: Floats
    log_partition: float

    @staticmethod
    def at(knapsack: Knapsack, temperature: float, tilt: Floats) -> MeanField:
        energy = knapsack.cost / temperature + (knapsack.effect.reshape(knapsack.cost.size, -1) @ tilt).reshape(
            knapsack.cost.shape
        )
        least = energy.min(axis=1)
        energy -= least[:, None]
        weight = np.exp(-energy)
        total = weight.sum(axis=1)
        # On a range of half-width h, with z = |h tilt|, the mean is h (coth z - 1 / z) from the middle.
        own, middle, half = (
            tilt[: knapsack.rows],
            (knapsack.upper + knapsack.lower) / 2,
            (knapsack.upper - knapsack.lower) / 2,
        )
        z = np.maximum(np.abs(half * own), _NEARLY_UNIFORM)
        tail = -np.expm1(-2 * z)
        coth = 2 / tail - 1
        value, variance = tilt * temperature / 2, np.full(len(tilt), temperature / 2)
        value[: knapsack.rows] = middle + half * half * own * (coth - 1 / z) / z + _GIVE * own
        variance[: knapsack.rows] = half * half * (1 / (z * z) - 4 * (1 - tail) / (tail * tail)) + _GIVE
        rows = own @ (middle + _GIVE * own / 2) + (z + np.log(tail / z)).sum()
        log_partition = (np.log(total) - least).sum() + rows + tilt[knapsack.rows :] @ value[knapsack.rows :] / 2
        return MeanField(knapsack, temperature, tilt, energy, weight / total[:, None], value, variance, log_partition)

    @property
    def multipliers(self) -> Floats:
        return self.tilt * self.temperature

    @property
    def dual(self) -> float:
        """The knapsack's Lagrangian bound at these multipliers."""
        knapsack, prices = self.knapsack, self.multipliers
        rows, squares = np.split(prices, [knapsack.rows])
        least = (knapsack.cost + knapsack.effect @ prices).min(axis=1).sum()
        return float(least - rows @ np.where(rows > 0, knapsack.upper, knapsack.lower) - squares @ squares / 4)

    def means(self) -> Floats:
        """Names x (rows + squares)."""
        return np.asarray((self.probability[:, None, :] @ self.knapsack.effect)[:, 0])

    def balanced(self) -> MeanField:
        """By damped Newton steps."""
        field, effect = self, self.knapsack.effect
        for _ in range(_STEPS):
            means = field.means()
            name, option = np.nonzero(field.probability > _UNLIKELY)
            spread = (effect[name, option] - means[name]) * np.sqrt(field.probability[name, option])[:, None]
            miss = means.sum(axis=0) - field.value
            step = np.linalg.solve(spread.T @ spread + np.diag(field.variance), miss)
            if (decrement := float(step @ miss)) <= _BALANCED:
                break
            for length in 0.5 ** np.arange(_HALVINGS):
                trial = MeanField.at(self.knapsack, self.temperature, field.tilt + length * step)
                if trial.log_partition <= field.log_partition - 0.1 * length * decrement:
                    break
            else:
                break
            field = trial
        return field


def annealed(knapsack: Knapsack, multipliers: Floats) -> Iterator[MeanField]:
    """Ever colder fields, from the rows' `multipliers` and a temperature of what a usual lot costs at those."""
    multipliers, lot = np.append(multipliers, np.zeros(knapsack.effect.shape[2] - knapsack.rows)), [1, 1 + STRIDES]
    effect = knapsack.effect[:, lot]
    costs = np.abs(knapsack.cost[:, lot] + effect @ multipliers + (effect[:, :, knapsack.rows :] ** 2).sum(axis=2))
    hottest = max(float(np.where(np.isfinite(costs), costs, 0.0).mean()), NO_VARIANCE)
    for temperature in hottest / _COOLING ** np.arange(_COLDEST):
        field = MeanField.at(knapsack, temperature, multipliers / temperature).balanced()
        multipliers = field.multipliers
        yield field

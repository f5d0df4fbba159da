"""Disjuncts cut again at every kink, so that each variable's priced cost is one parabola on each piece."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats, Ints, places_within, totals
from rebal.problem.sums import Sums
from rebal.solve.nonconvex.disjunctive.disjuncts import Disjuncts, LinearPieces, least_in_runs, middle, sorted_points
from rebal.solve.nonconvex.term_curvature import Terms

# Stands in for an endless range where a cost must be a number. No weight comes near it.
_FAR = 1e3
# The least curvature of a parabola. It sends a line's vertex far past either end without overflow.
_FLAT = 1e-100


@dataclass(frozen=True)
class Segments:
    """In order of disjunct, then of place. `lines` holds every kink and step of the disjuncts' variables."""

    disjunct: Ints
    var: Ints
    low: Floats
    high: Floats
    first: Ints  # per disjunct
    lines: LinearPieces

    @staticmethod
    def of(disjuncts: Disjuncts, terms: Terms) -> Segments:
        kinks = terms.easy.keep_terms(terms.easy.is_kink)
        disjunct = places_within(kinks.var, kinks.at, disjuncts.var, disjuncts.low, "left") - 1
        kink = np.flatnonzero(disjunct >= 0)
        kink = kink[
            (disjuncts.var[disjunct[kink]] == kinks.var[kink]) & (kinks.at[kink] < disjuncts.high[disjunct[kink]])
        ]
        every = np.arange(len(disjuncts))
        disjunct, low = sorted_points(np.append(every, disjunct[kink]), np.append(disjuncts.low, kinks.at[kink]))
        high = np.where(
            np.append(disjunct[1:], -1)[: len(disjunct)] == disjunct, np.roll(low, -1), disjuncts.high[disjunct]
        )
        var = disjuncts.var[disjunct]
        lines = LinearPieces.of(Sums.total([kinks, terms.hard]), var, middle(low, high))
        return Segments(disjunct, var, low, high, np.searchsorted(disjunct, every), lines)

    def priced(self, weights: Floats, linear: Floats, square: Floats, lower: Floats, upper: Floats) -> Parabolas:
        """The weighted functions' kinks and steps, plus `linear` x + `square` x ** 2 for each variable."""
        lines, count = self.lines, len(self.disjunct)
        weight = weights[lines.function]
        return Parabolas(
            square[self.var],
            linear[self.var] + totals(lines.interval, weight * lines.slope, count),
            totals(lines.interval, weight * lines.intercept, count),
            np.maximum(self.low, np.maximum(lower, -_FAR)[self.var]),
            np.minimum(self.high, np.minimum(upper, _FAR)[self.var]),
        )

    def cheapest(self, cost: Floats) -> Ints:
        """One segment for each disjunct."""
        return least_in_runs(cost, self.disjunct, self.first)

    def nearest(self, x: Floats) -> Ints:
        own = x[self.var]
        return self.cheapest(np.abs(np.clip(own, self.low, self.high) - own))


@dataclass(frozen=True)
class Parabolas:
    """square x ** 2 + linear x + constant, for x from low to high."""

    square: Floats
    linear: Floats
    constant: Floats
    low: Floats
    high: Floats

    def take(self, which: Ints) -> Parabolas:
        return Parabolas(
            self.square[which], self.linear[which], self.constant[which], self.low[which], self.high[which]
        )

    def at(self, x: Floats) -> Floats:
        return np.asarray((self.square * x + self.linear) * x + self.constant)

    def lowest(self, square: Floats | float = 0.0, linear: Floats | float = 0.0) -> Floats:
        """Where each is least, once `square` x ** 2 + `linear` x is added."""
        vertex = -(self.linear + linear) / np.maximum(2 * (self.square + square), _FLAT)
        return np.asarray(np.minimum(np.maximum(vertex, self.low), self.high))

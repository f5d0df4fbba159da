"""Builds problems shaped like those that books give."""

import numpy as np

from rebal.problem.builder import Builder
from rebal.problem.definition import Budget, Rows
from rebal.problem.sums import Kind, Sums


class Account(Builder):
    """Fully invested holdings `h`, and a cash variable that is 0 unless `cash` gives it room."""

    def __init__(self, start, lower=0.0, upper=np.inf, *, cash=0.0, fee=None):
        super().__init__()
        self.h0 = np.asarray(start, float)
        self.h = self.variables(self.h0, lower, upper, 1.0)
        self.cash = self.variables([1 - self.h0.sum()], 0.0, cash, 1.0)
        spent = Sums.of(Kind.LINEAR, np.append(self.h, self.cash))
        row = self.require(spent if fee is None else spent + fee(self), 1.0, 1.0)
        self.budgets.append(Budget(int(row[0]), int(self.cash[0])))

    def both(self, rising, falling, coef, at, power=1.0):
        return Sums.of(rising, self.h, coef, at, power=power) + Sums.of(falling, self.h, coef, at, power=power)

    def names(self, coef=1.0):
        return self.both(Kind.ABOVE, Kind.BELOW, coef, 0.0)

    def trades(self, coef=1.0):
        return self.both(Kind.ABOVE, Kind.BELOW, coef, self.h0)

    def traded(self, coef=1.0, power=1.0):
        return self.both(Kind.RISE, Kind.FALL, coef, self.h0, power)

    def gross(self):
        return self.both(Kind.RISE, Kind.FALL, 1.0, 0.0)

    def linear(self, coef):
        return Sums.of(Kind.LINEAR, self.h, coef)

    def distance(self, target):
        return Sums.of(Kind.SQUARE, self.h, 1.0, target)

    def least_holding(self, size):
        self.exclude(self.h, 0.0, size)
        self.exclude(self.h, -size, 0.0)

    def least_trade(self, size):
        self.exclude(self.h, self.h0, self.h0 + size)
        self.exclude(self.h, self.h0 - size, self.h0)

    def variance(self, market, versus=None):
        versus = np.zeros(len(self.h)) if versus is None else versus
        factors = self.project(self.h, market.exposures, versus @ market.exposures, market.root)
        return Sums.of(Kind.SQUARE, factors) + Sums.of(Kind.SQUARE, self.h, market.specific, versus)

    def risk_between(self, variance, lower=-np.inf, upper=np.inf):
        return self.add(Rows.hard(variance, lower, upper, root=True))


class Market:
    """A seeded factor model, with a benchmark, alphas and today's weights."""

    def __init__(self, size, factors=3, seed=0):
        random = np.random.default_rng(seed)
        self.exposures = random.normal(size=(size, factors))
        self.exposures[:, 0] = 1 + 0.3 * self.exposures[:, 0]
        self.root = np.diag(np.append(0.16, random.uniform(0.01, 0.05, factors - 1)))
        self.specific = random.uniform(0.15, 0.4, size) ** 2
        self.alpha = random.normal(0.0, 0.02, size)
        self.benchmark, self.start = (w / w.sum() for w in random.lognormal(0.0, 1.0, (2, size)))

    @property
    def covariance(self):
        loadings = self.exposures @ self.root
        return loadings @ loadings.T + np.diag(self.specific)

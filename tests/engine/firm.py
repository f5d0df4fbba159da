"""Several accounts in one seeded market, and the same model written out in cvxpy."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd

from tests.books import Market, market

FRACTIONAL = {"lot_size": 0}
# A buy or a sale pays each rate on the part of it that lies in the tier.
TIERS = ((20_000, 0.001), (60_000, 0.004), (np.inf, 0.012))


@dataclass(frozen=True)
class Firm:
    """Accounts that hold whole shares and about 2% cash. Arrays have a line per account, and leave cash out."""

    world: Market
    names: tuple
    worth: np.ndarray
    weights: np.ndarray

    @property
    def shares(self):
        return self.worth / self.worth.sum()

    def tables(self, *, cash=True, **columns):
        lines = []
        for name, worth, weights in zip(self.names, self.worth, self.weights, strict=True):
            for symbol, weight, price in zip(self.world.symbols, weights, self.world.price, strict=True):
                lines.append((name, symbol, round(weight * worth / price), price))
            if cash:
                lines.append((name, "CASH", round(worth * (1 - weights.sum())), 1.0))
        holdings = pd.DataFrame(lines, columns=["account", "symbol", "quantity", "price"])
        return self.world.tables(**columns) | {"holdings": holdings}

    def held(self, result, column="weight_after"):
        table = result.positions.pivot(index="account", columns="symbol", values=column)
        return table.reindex(index=self.names, columns=self.world.symbols).fillna(0.0).to_numpy()

    def tiers(self):
        lines = [
            (symbol, side, "" if np.isinf(up_to) else up_to, rate)
            for symbol in self.world.symbols
            for side in ("buy", "sell")
            for up_to, rate in TIERS
        ]
        return pd.DataFrame(lines, columns=["symbol", "side", "up_to", "rate"])


def firm(worth=(1e6, 3e6, 5e5), size=9, seed=0):
    world, worth = market(size, seed), np.array(worth)
    drawn = np.random.default_rng(seed + 1).dirichlet(np.full(size, 3.0), len(worth))
    weights = np.floor(0.98 * drawn * worth[:, None] / world.price) * world.price / worth[:, None]
    return Firm(world, tuple("abcdefgh"[: len(worth)]), worth, weights)


def utility(world, weights, aversion=0.75, alpha=None, benchmark=None):
    """Before costs."""
    active = weights - (world.benchmark if benchmark is None else benchmark)
    return (world.alpha if alpha is None else alpha) @ weights - aversion * cp.quad_form(active, world.covariance)


def long_only(weights):
    return [weights >= 0, cp.sum(weights) <= 1]


def turnover(weights, before):
    return (cp.norm1(weights - before) + cp.abs(cp.sum(weights - before))) / 2


def power_cost(impact, power=1.5):
    return lambda amount: impact * cp.power(amount, power)


def tier_cost(worth):
    """Of amounts that are shares of `worth`."""
    starts, rates = np.array([0, *(up_to for up_to, _ in TIERS[:-1])]), [rate for _, rate in TIERS]
    steps = list(zip(starts / worth, np.diff(rates, prepend=0), strict=True))
    return lambda amount: sum(step * cp.pos(amount - start) for start, step in steps)


def best(objective, rules):
    problem = cp.Problem(cp.Maximize(1000 * objective), rules)
    problem.solve("CLARABEL")
    assert problem.status.startswith("optimal")
    return problem.value / 1000


def accounts(result):
    return result.table("accounts").set_index("account")

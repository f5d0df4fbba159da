"""Seeded books of three or four names, with every list of trades judged by plain arithmetic."""

import numpy as np
import pandas as pd

from tests.books import row, run

ROOM = 1e-9


class SmallBook:
    def __init__(self, seed, features=None):
        self.random = random = np.random.default_rng(seed)
        self.size = size = 4 if random.random() < 0.3 else 3
        self.symbols = list("ABCD"[:size])
        self.lot = random.choice([1, 1, 10, 100], size) if random.random() < 0.4 else np.ones(size)
        self.price = (random.uniform(60, 400, size) / self.lot).round(2)
        lots = random.integers(0, 9 if size == 3 else 5, size) + np.eye(size)[0]
        self.shares = (lots + random.choice([0, 0, 0, 0.3, 0.55], size)) * self.lot
        held = self.shares @ self.price
        self.cash = round(random.uniform(0, 0.3) * held, 2) if random.random() < 0.65 else None
        self.flow = round(random.choice([0, 0, 0.25, -0.2]) * held, 2)
        self.fee, self.closeout = random.choice([0, 0, 0.01]), random.random() < 0.7
        self.objective = random.choice(["closest", "utility", "min_tracking_error"], p=[0.5, 0.35, 0.15])
        self.target, self.alpha = random.dirichlet(np.full(size, 2.0)), random.normal(0.02, 0.01, size).round(4)
        loadings = random.normal(0.1, 0.08, (size, 2))
        self.covariance = loadings @ loadings.T + np.diag(random.uniform(0.1, 0.25, size) ** 2)
        self.is_future, self.floor = np.zeros(size, bool), np.zeros(size)
        self.rows, self.tests = [], []
        for feature in features or random.choice(FEATURES, random.integers(0, 4), replace=False):
            getattr(self, feature)()

    @property
    def base(self):
        return (self.shares * self.price)[~self.is_future].sum() + (self.cash or 0) + self.flow

    @property
    def before(self):
        return self.shares * self.price / self.base

    @property
    def has_soft_row(self):
        return any("below" in each or "priority" in each for each in self.rows)

    def can_be_met(self):
        """In a book without cash, by a list that is about fully invested."""
        if self.base <= 0:
            return False
        lists = self.lists()
        return bool(len(lists)) and (self.cash is not None or self.cash_left(lists).max() < self.dearest_lot)

    @property
    def dearest_lot(self):
        return (self.lot * self.price).max() / self.base

    def _limit(self, measured, low, high, *where, **cells):
        percent = {"lower": low, "upper": high}
        self.rows.append(
            row(f"r{len(self.rows)}", *where, **{k: v for k, v in percent.items() if v is not None}, **cells)
        )
        unit = 1 if cells.get("measure") in ("names", "trades") else 100
        low, high = -np.inf if low is None else low / unit, np.inf if high is None else high / unit
        self.tests.append(lambda h: (measured(h) >= low - ROOM) & (measured(h) <= high + ROOM))

    def cap(self):
        self._limit(lambda h: h.max(axis=1), None, int(self.random.integers(36, 60)), "position", "*")

    def band(self):
        low = int(self.random.integers(35, 75))
        high = low + int(self.random.choice([1, 3, 10]))
        self._limit(lambda h: h[:, 0] + h[:, 1], low, high, "position", "A;B", group=True)

    def equality(self):
        """Met by some holding of A and B."""
        shares = (self.shares + self.random.integers(-1, 3, self.size) * self.lot).clip(0)
        self.tests.append(lambda h: np.abs((h[:, 0] + h[:, 1]) * self.base - value) < 1e-6)
        value = round(shares[:2] @ self.price[:2], 6)
        self.rows.append(row("equal", "position", "A;B", group=True, measure="value", lower=value, upper=value))

    def slack(self):
        middle = int(self.random.integers(20, 40))
        self.rows.append(row("slack", "position", "B", group=True, lower=middle, upper=middle, below=5, above=5))
        self.tests.append(lambda h: np.abs(h[:, 1] - middle / 100) <= 0.05 + ROOM)

    def priority(self):
        self.rows.append(row("wish", "position", "A", group=True, lower=45, upper=60, priority="low"))

    def buys(self):
        most = int(self.random.integers(15, 45))
        self._limit(lambda h: (h - self.before).clip(0).sum(axis=1), None, most, measure="buys")

    def names(self):
        self._limit(lambda h: (np.abs(h) > ROOM).sum(axis=1), None, self.size - 1, measure="names")

    def trades(self):
        self._limit(lambda h: (np.abs(h - self.before) > ROOM).sum(axis=1), None, 2, measure="trades")

    def least_holding(self):
        def smallest(h):
            return np.where(np.abs(h) > ROOM, np.abs(h), 9).min(axis=1)

        self._limit(smallest, int(self.random.integers(15, 30)), None, "position", "*", measure="holding")

    def least_trade(self):
        def smallest(h):
            traded = np.abs(h - self.before)
            return np.where((traded > ROOM) & ~(self.closeout & (np.abs(h) < ROOM)), traded, 9).min(axis=1)

        self._limit(smallest, int(self.random.integers(8, 20)), None, "position", "*", measure="trade")

    def risk(self):
        most = round(100 * self.random.uniform(0.88, 1) * np.sqrt(self.target @ self.covariance @ self.target), 2)
        self._limit(lambda h: np.sqrt(((h @ self.covariance) * h).sum(axis=1)), None, most, measure="risk")

    def short(self):
        self.floor[2], self.alpha[2] = -0.3, -0.06
        self.shares[2] = -self.lot[2] * 0.5 * self.random.integers(0, 2)
        self.rows.append(row("short", "position", "C", lower=-30))

    def future(self):
        self.is_future[-1], self.objective = True, "utility"
        self.tests.append(lambda h: h[:, -1] <= 0.7 + ROOM)
        self.rows.append(row("future", "position", self.symbols[-1], group=True, upper=70))

    def run(self, folder):
        kind = np.where(self.is_future, "future", "regular")
        columns = {"price": self.price, "lot_size": self.lot, "alpha": self.alpha, "asset_type": kind}
        holdings = pd.DataFrame({"symbol": self.symbols, "quantity": self.shares, **columns})
        if self.cash is not None:
            cash = pd.DataFrame({"symbol": ["CASH"], "quantity": self.cash, "price": 1.0})
            holdings = pd.concat([holdings, cash])
        settings = {"objective": self.objective, "cash_flow": self.flow, "allow_closeout": self.closeout}
        settings |= {"buy_cost": self.fee, "sell_cost": self.fee, "costs_from_cash": True, "risk_aversion": 2}
        covariance = pd.DataFrame(self.covariance, pd.Index(self.symbols, name="symbol"), self.symbols).reset_index()
        benchmark = pd.DataFrame({"symbol": self.symbols, "weight": self.target})
        return run(folder, self.rows, settings, holdings=holdings, benchmark=benchmark, covariance=covariance)

    def weights(self, result):
        return result.positions.set_index("symbol")["weight_after"].reindex(self.symbols, fill_value=0).to_numpy()[None]

    def cash_left(self, h):
        return 1 - h[:, ~self.is_future].sum(axis=1) - self.fee * np.abs(h - self.before).sum(axis=1)

    def meets(self, h):
        met = (self.cash_left(h) >= -1e-13) & (h >= np.minimum(self.floor, self.before) - ROOM).all(axis=1)
        return np.logical_and.reduce([met, *(test(h) for test in self.tests)])

    def loss(self, h):
        active = h - self.target
        if self.objective == "closest":
            return (active**2).sum(axis=1) + self.cash_left(h) ** 2
        variance = ((active @ self.covariance) * active).sum(axis=1)
        if self.objective == "min_tracking_error":
            return variance
        return 2 * variance - h @ self.alpha + self.fee * np.abs(h - self.before).sum(axis=1)

    def lists(self):
        """The weights of every list that meets the hard ranges and, in a book without cash, leaves no lot to buy."""
        step, points = self.lot * self.price / self.base, []
        for start, lot, floor in zip(self.before, step, self.floor, strict=True):
            grid = start + lot * np.arange(
                np.ceil((floor - start) / lot - ROOM), (1 - self.floor.sum() - start) / lot + ROOM
            )
            points.append(np.append(grid, [0.0] * self.closeout))
        lists = np.stack(np.meshgrid(*points), axis=-1).reshape(-1, self.size)
        lists = lists[self.meets(lists)]
        for name in np.flatnonzero(~self.is_future) if self.cash is None else ():
            lists = lists[~self.meets(lists + step * (np.arange(self.size) == name))]
        return lists


FEATURES = [
    "cap",
    "band",
    "equality",
    "slack",
    "priority",
    "buys",
    "names",
    "trades",
    "least_holding",
    "least_trade",
    "risk",
    "short",
    "future",
]

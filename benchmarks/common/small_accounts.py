"""Seeded accounts small enough for a share to matter, with their rows and objective in plain arithmetic and in SCIP.

Nothing here imports rebal's solver.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rebal.arrays import Floats, Ints

RISK_AVERSION = 5.0
_FACTOR_VOLATILITY = np.array([0.16, 0.05, 0.04, 0.04, 0.03, 0.03, 0.02, 0.02])
# The audit's tolerance.
_ROOM = 1e-7


@dataclass(frozen=True)
class SmallAccount:
    """One account, or the several of a household. Bands, caps and least sizes are weights; 0 is no such row."""

    objective: str
    price: Floats
    lot: int
    shares: Floats  # accounts x names
    cash: Floats  # per account, in currency
    benchmark: Floats
    sector: Ints
    exposures: Floats  # scaled by the factors' volatilities
    specific_risk: Floats
    alpha: Floats
    cost: float
    sector_band: float
    cash_band: tuple[float, float]
    active_band: float
    most_names: int
    least_trade: float

    @staticmethod
    def seeded(seed: int) -> SmallAccount:
        rng = np.random.default_rng([16, seed])

        def between(low: float, high: float, size: int | None = None) -> Any:
            return np.exp(rng.uniform(np.log(low), np.log(high), size))

        accounts = int(rng.integers(2, 4)) if rng.random() < 0.15 else 1
        names, lot = round(between(17, 500 if accounts == 1 else 80)), 100 if rng.random() < 0.2 else 1
        worth = between(5e3, 5e5) if lot == 1 else between(1e5, 5e5)
        price = between(5, 400 if lot == 1 else 60, names)
        price = np.where((rng.random(names) < 0.04) & (lot == 1), between(400, 3000, names), price).round(2)
        benchmark = rng.lognormal(0.0, 0.8, names)
        benchmark = (benchmark / benchmark.sum()).round(6)
        benchmark[np.argmax(benchmark)] += 1 - benchmark.sum()
        held = benchmark * rng.lognormal(0.0, 0.6, (accounts, names)) * (rng.random((accounts, names)) < 0.75)
        values = worth * rng.dirichlet(np.full(accounts, 4.0))
        step = lot if rng.random() < 0.7 else 1
        shares = np.floor(held / held.sum(axis=1)[:, None] * 0.97 * values[:, None] / price / step + 0.3) * step
        cash = np.maximum(values - shares @ price, 0.01 * values).round(2)
        factors = int(rng.choice([3, 3, 8]))
        exposures = (rng.normal(0, 1, (names, factors)) * np.append(0.25, np.ones(factors - 1))).round(3)
        exposures[:, 0] += 1
        extra = rng.random() if accounts == 1 else 1.0
        return SmallAccount(
            str(rng.choice(["closest", "min_tracking_error", "utility"], p=[0.3, 0.45, 0.25])),
            price,
            lot,
            shares,
            cash,
            benchmark,
            rng.permutation(names) % int(np.clip(names // 7, 2, 11)),
            exposures * _FACTOR_VOLATILITY[:factors],
            rng.uniform(0.15, 0.4, names).round(3),
            rng.normal(0.0, 0.005, names).round(5),
            0.001,
            float(rng.choice([0, 0.02, 0.01, 0.005, 0.0025, 0.001])),
            [(0.0, 1.0), (0.0, 0.02), (0.01, 0.02), (0.005, 0.01)][rng.integers(4)],
            max(0.01, round(0.7 * lot * price.max() / worth, 3)) if rng.random() < 0.2 else 0.0,
            names // 2 if extra < 0.06 else 0,
            0.005 if 0.06 <= extra < 0.12 else 0.0,
        )

    @property
    def symbols(self) -> list[str]:
        return [f"S{number:03}" for number in range(len(self.price))]

    @property
    def values(self) -> Floats:
        return self.shares @ self.price + self.cash

    def after(self, trades: pd.DataFrame) -> Floats:
        """The shares once rebal's trades are made."""
        shares = self.shares.copy()
        for trade in trades.to_dict("records"):
            place = int(trade.get("account", "a0")[1:]), int(trade["symbol"][1:])
            shares[place] += trade["quantity"] * (1 if trade["side"] == "buy" else -1)
        return shares

    def holding(self, shares: Floats) -> SmallAccount:
        """The account once it has traded to these shares."""
        return replace(self, shares=shares, cash=(self.values - shares @ self.price).round(2))

    def loss(self, shares: Floats) -> float:
        """The objective of these holdings, as it is made least."""
        weights = shares.sum(axis=0) * self.price / self.values.sum()
        active = weights - self.benchmark
        if self.objective == "closest":
            return float(active @ active + (1 - weights.sum()) ** 2)
        variance = float(np.sum((active @ self.exposures) ** 2) + np.sum((self.specific_risk * active) ** 2))
        if self.objective == "min_tracking_error":
            return variance
        traded = np.abs(shares - self.shares).sum(axis=0) @ self.price / self.values.sum()
        return float(RISK_AVERSION * variance - self.alpha @ weights + self.cost * traded)

    def complies(self, shares: Floats) -> bool:
        worth, trades = self.values.sum(), shares - self.shares
        weights = shares.sum(axis=0) * self.price / worth
        active, open_trades = weights - self.benchmark, trades * (shares != 0)
        sizes = np.abs(open_trades) * self.price / worth
        return bool(
            shares.min() >= 0
            and not (open_trades % self.lot).any()
            and (shares @ self.price <= self.values + 1e-6).all()
            and self.cash_band[0] - _ROOM <= 1 - weights.sum() <= self.cash_band[1] + _ROOM
            and np.abs(np.bincount(self.sector, active)).max() <= (self.sector_band or 1) + _ROOM
            and np.abs(active).max() <= (self.active_band or 1) + _ROOM
            and np.count_nonzero(weights) <= (self.most_names or len(weights))
            and sizes[sizes > 0].min(initial=1) >= self.least_trade - _ROOM
        )

    def write(self, folder: Path) -> Path:
        symbols, (accounts, _), factors = self.symbols, self.shares.shape, self.exposures.shape[1]
        names, volatility = [f"f{number}" for number in range(factors)], _FACTOR_VOLATILITY[:factors]
        holdings = {
            "account": np.repeat([f"a{number}" for number in range(accounts)], len(symbols) + 1),
            "symbol": [*symbols, "CASH"] * accounts,
            "quantity": np.column_stack([self.shares, self.cash]).ravel(),
            "price": np.tile([*self.price, 1.0], accounts),
        }
        settings = {"objective": self.objective, "lot_size": self.lot, "risk_aversion": RISK_AVERSION}
        settings |= {"accounts": "household"} if accounts > 1 else {}
        settings |= {"buy_cost": self.cost, "sell_cost": self.cost} if self.objective == "utility" else {}
        tables: dict[str, Any] = {
            "holdings": holdings,
            "securities": {"symbol": symbols, "sector": [f"s{one}" for one in self.sector], "alpha": self.alpha},
            "benchmark": {"symbol": symbols, "weight": self.benchmark},
            "exposures": {"symbol": symbols, **dict(zip(names, (self.exposures / volatility).T, strict=True))},
            "factor_covariance": {"factor": names, **dict(zip(names, np.diag(volatility**2), strict=True))},
            "specific_risk": {"symbol": symbols, "specific_risk": self.specific_risk},
            "settings": {"setting": list(settings), "value": pd.Series(list(settings.values()), dtype=object)},
            "constraints": self._rows(),
        }
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in tables.items():
            pd.DataFrame(table).to_csv(folder / f"{name}.csv", index=False, float_format="%.15g")
        return folder

    def _rows(self) -> list[dict[str, Any]]:
        def row(over: str, which: str, lower: float | None, upper: float | None, **more: Any) -> dict[str, Any]:
            return {"Aggregation": over, "Type": which, "lower_weight": lower, "upper_weight": upper, **more}

        rows = [row("position", "CASH", 100 * self.cash_band[0], 100 * self.cash_band[1])]
        if band := 100 * self.sector_band:
            rows.append(row("sector", "*", -band, band, Group=True, Versus="benchmark"))
        if band := 100 * self.active_band:
            rows.append(row("position", "*", -band, band, Versus="benchmark"))
        if self.most_names:
            rows.append(row("portfolio", "", None, self.most_names, Measure="names"))
        if self.least_trade:
            rows.append(row("position", "*", 100 * self.least_trade, None, Measure="trade"))
        return rows

    def by_scip(self, seconds: float) -> dict[str, Any]:
        """SCIP's status and its best holdings after so many seconds of CPU. Weights are in basis points."""
        from pyscipopt import Model, quicksum

        model, worth, size = Model(), self.values.sum(), 1e4 * self.price / self.values.sum()
        shares, traded = zip(*(self._holdings(model, account, size) for account in range(len(self.cash))), strict=True)
        pooled = [quicksum(each) for each in zip(*shares, strict=True)]
        active = [one * weight - 1e4 * target for one, weight, target in zip(pooled, size, self.benchmark, strict=True)]

        def dot(numbers: Floats) -> Any:
            return quicksum(numbers[name] * active[name] for name in np.flatnonzero(numbers))

        def square(part: Any, scale: float = 1.0) -> Any:
            value, height = model.addVar(lb=None), model.addVar()
            model.addCons(value == part)
            model.addCons(value * value <= height)
            return scale**2 * height

        def require(part: Any, lower: float, upper: float) -> None:
            model.addCons(part >= 1e4 * lower)
            model.addCons(part <= 1e4 * upper)

        require(-quicksum(active), *self.cash_band)
        for sector in np.unique(self.sector) if self.sector_band else ():
            require(dot(1.0 * (self.sector == sector)), -self.sector_band, self.sector_band)
        for one in active if self.active_band else ():
            require(one, -self.active_band, self.active_band)
        if self.most_names:
            held = [model.addVar(vtype="B") for _ in pooled]
            for one, is_held, price in zip(pooled, held, self.price, strict=True):
                model.addCons(one <= np.floor(worth / price) * is_held)
            model.addCons(quicksum(held) <= self.most_names)
        if self.objective == "closest":
            loss = quicksum(map(square, [*active, quicksum(active)]))
        else:
            loss = quicksum([*map(square, active, self.specific_risk), *(square(dot(f)) for f in self.exposures.T)])
        if self.objective == "utility":
            loss = RISK_AVERSION * loss + 1e4 * (self.cost * quicksum(traded) - dot(self.alpha))
        model.setObjective(loss)
        model.hideOutput()
        model.setParams({"timing/clocktype": 1, "limits/time": seconds, "limits/gap": 1e-4, "nlp/disable": True})
        model.optimize()
        found = [[round(model.getVal(one)) for one in each] for each in shares] if model.getNSols() else None
        return {"status": model.getStatus(), "shares": found, "seconds": model.getSolvingTime()}

    def _holdings(self, model: Any, account: int, size: Floats) -> tuple[list[Any], Any]:
        """One account's shares, and the weight that it trades."""
        from pyscipopt import quicksum

        shares, traded, value = [], [], self.values[account]
        for held, price, weight in zip(self.shares[account], self.price, size, strict=True):
            owned, odd = divmod(held, self.lot)
            most = np.floor(value / price / self.lot)
            lots, closed = model.addVar(vtype="I", lb=-owned, ub=most), model.addVar(vtype="B", ub=1 if held else 0)
            model.addCons(lots <= most - (most + owned) * closed)
            if (least := np.ceil(1e4 * self.least_trade / weight / self.lot - 1e-9)) > 1:
                buys, sells = model.addVar(vtype="B"), model.addVar(vtype="B")
                model.addCons(buys + sells + closed <= 1)
                model.addCons(lots >= least * buys - owned * (sells + closed))
                model.addCons(lots <= most * buys - least * sells)
            shares.append(held + self.lot * lots - odd * closed)
            if self.objective == "utility":
                traded.append(model.addVar())
                model.addCons(traded[-1] >= weight * (shares[-1] - held))
                model.addCons(traded[-1] >= weight * (held - shares[-1]))
        model.addCons(quicksum(one * price for one, price in zip(shares, self.price, strict=True)) <= value)
        return shares, quicksum(traded)

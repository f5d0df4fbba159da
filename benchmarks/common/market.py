"""A seeded equity market with 68 factors, a portfolio in it, and the mandate that most benchmarks share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rebal.arrays import Floats, Ints

STYLES, INDUSTRIES, SECTORS = 12, 55, 11
FACTORS = ("market", *(f"style{i:02}" for i in range(STYLES)), *(f"industry{i:02}" for i in range(INDUSTRIES)))
RISK_AVERSION = 5.0
SECTOR_BAND, STYLE_BAND, TURNOVER = 0.01, 0.05, 0.25
Row = Mapping[str, object]


@dataclass(frozen=True)
class Market:
    exposures: Floats  # securities x FACTORS
    factor_covariance: Floats
    specific_risk: Floats  # volatilities
    alpha: Floats
    cost: Floats  # per unit bought or sold
    sector: Ints
    price: Floats
    benchmark: Floats
    holdings: Floats  # weights
    cap: float  # the most that any name may weigh

    @property
    def size(self) -> int:
        return len(self.alpha)

    @property
    def symbols(self) -> list[str]:
        return [f"S{i:05}" for i in range(self.size)]

    @property
    def styles(self) -> Floats:
        return self.exposures[:, 1 : 1 + STYLES]

    def variance(self, weights: Floats) -> float:
        """Of the difference from the benchmark."""
        active = weights - self.benchmark
        loadings = active @ self.exposures
        return float(loadings @ self.factor_covariance @ loadings + np.sum((self.specific_risk * active) ** 2))

    def net_return(self, weights: Floats) -> float:
        return float(self.alpha @ weights - self.cost @ np.abs(weights - self.holdings))

    def utility(self, weights: Floats) -> float:
        return self.net_return(weights) - RISK_AVERSION * self.variance(weights)

    def breach(self, weights: Floats) -> float:
        """By how much the weights break the mandate at worst."""
        active = weights - self.benchmark
        return max(
            0.0,
            abs(weights.sum() - 1),
            -weights.min(),
            weights.max() - self.cap,
            np.abs(np.bincount(self.sector, active)).max() - SECTOR_BAND,
            np.abs(active @ self.styles).max() - STYLE_BAND,
            np.abs(weights - self.holdings).sum() / 2 - TURNOVER,
        )


def market(size: int, seed: int = 0) -> Market:
    """The portfolio holds every name, at weights that have drifted from the benchmark's."""
    rng = np.random.default_rng([size, seed])
    industry = rng.permutation(size) % INDUSTRIES
    styles = rng.normal(size=(size, STYLES)).round(4)
    exposures = np.column_stack([np.ones(size), styles, np.eye(INDUSTRIES)[industry]])
    volatility = np.concatenate([[0.16], rng.uniform(0.02, 0.06, STYLES), rng.uniform(0.05, 0.12, INDUSTRIES)])
    correlation = np.corrcoef(rng.normal(size=(len(FACTORS), 3 * len(FACTORS))))
    benchmark = rng.lognormal(0.0, 1.0, size)
    holdings = benchmark * rng.lognormal(0.0, 0.5, size)
    benchmark, holdings = benchmark / benchmark.sum(), holdings / holdings.sum()
    return Market(
        exposures,
        (correlation + correlation.T) / 2 * np.outer(volatility, volatility),
        rng.uniform(0.15, 0.45, size).round(4),
        rng.normal(0.0, 0.02, size).round(6),
        rng.uniform(0.0005, 0.003, size).round(6),
        industry % SECTORS,
        rng.lognormal(3.8, 0.7, size).round(2),
        benchmark,
        holdings,
        round(min(0.05, 30 / size), 6),
    )


def mandate(world: Market) -> list[Row]:
    """Constraint rows: a cap per name, sectors and styles near the benchmark's, and a turnover limit."""

    def band(width: float) -> Row:
        return {"Versus": "benchmark", "lower_weight": -100 * width, "upper_weight": 100 * width}

    return [
        {"Aggregation": "position", "Type": "*", "upper_weight": 100 * world.cap},
        {"Aggregation": "sector", "Type": "*", "Group": True, **band(SECTOR_BAND)},
        *({"Projection": "model", "Type": style, **band(STYLE_BAND)} for style in FACTORS[1 : 1 + STYLES]),
        {"Aggregation": "portfolio", "Measure": "turnover", "upper_weight": 100 * TURNOVER},
    ]


def write_book(
    world: Market,
    folder: Path,
    constraints: Sequence[Row],
    settings: Row | None = None,
    *,
    value: float = 1e9,
    attributes: Mapping[str, object] | None = None,
) -> Path:
    """A folder of CSV files. Trades are fractional unless the settings give a `lot_size`.

    Constraint rows are keyed by the sheet's column names, and `attributes` are further columns of `securities`.
    """
    import pandas as pd

    symbols = world.symbols
    named = {"price": world.price, "sector": [f"sector{i:02}" for i in world.sector], "alpha": world.alpha}
    held = pd.DataFrame({"symbol": symbols, "quantity": world.holdings * value / world.price, "price": world.price})
    chosen = {"objective": "utility", "risk_aversion": RISK_AVERSION, "lot_size": 0, **(settings or {})}
    tables = {
        "holdings": held[held["quantity"] != 0],
        "securities": {
            "symbol": symbols,
            **named,
            "buy_cost": world.cost,
            "sell_cost": world.cost,
            **(attributes or {}),
        },
        "benchmark": {"symbol": symbols, "weight": world.benchmark},
        "exposures": {"symbol": symbols, **dict(zip(FACTORS, world.exposures.T, strict=True))},
        "factor_covariance": {"factor": FACTORS, **dict(zip(FACTORS, world.factor_covariance, strict=True))},
        "specific_risk": {"symbol": symbols, "specific_risk": world.specific_risk},
        "settings": {"setting": list(chosen), "value": pd.Series(list(chosen.values()), dtype=object)},
    }
    if constraints:
        tables["constraints"] = [{"Constraint": i + 1, **row} for i, row in enumerate(constraints)]
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        pd.DataFrame(table).to_csv(folder / f"{name}.csv", index=False, float_format="%.15g")
    return folder


def accounts(world: Market, count: int) -> list[Market]:
    """The same market, with other holdings in each."""
    rng = np.random.default_rng(count)
    holdings = world.benchmark * rng.lognormal(0.0, 0.5, (count, world.size))
    return [replace(world, holdings=each / each.sum()) for each in holdings]


def periods(world: Market, count: int) -> list[Market]:
    """The same market, with alphas that drift from each to the next."""
    rng, worlds = np.random.default_rng(count), [world]
    while len(worlds) < count:
        worlds.append(replace(world, alpha=(0.8 * worlds[-1].alpha + rng.normal(0.0, 0.012, world.size)).round(6)))
    return worlds


def scenarios(world: Market, count: int) -> Floats:
    """Daily returns by scenario and security, from the factor model, with Student's t tails."""
    rng = np.random.default_rng([world.size, count])
    factors = rng.normal(size=(count, len(FACTORS))) @ np.linalg.cholesky(world.factor_covariance).T
    returns = factors @ world.exposures.T + rng.normal(size=(count, world.size)) * world.specific_risk
    return (returns * np.sqrt(3 / rng.chisquare(5, (count, 1)) / 252)).round(5)

"""Books for tests of the whole product: typed on the spot, or drawn from a seeded market."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import rebal
from tests.book.helpers import write

SECTORS = ("Energy", "Health", "Tech")
FACTORS = ("Market", "Size", "Value")
_COLUMNS = {"id": "Constraint", "lower": "lower_weight", "upper": "upper_weight", "below": "slack-", "above": "slack+"}


def row(id, over="portfolio", type="", **cells):
    """A row of the sheet, such as row("cap", "sector", "*", group=True, upper=40). `below` and `above` are slacks."""
    return {"id": id, "aggregation": "" if "projection" in cells else over, "type": type, **cells}


def book(folder, rows=(), settings=None, **tables):
    """Writes a book and gives its folder. A table is CSV text or a DataFrame; None leaves it out."""
    if rows:
        tables["constraints"] = pd.DataFrame(list(rows), dtype=object).rename(columns=_COLUMNS)
    if settings:
        tables["settings"] = pd.DataFrame(list(settings.items()), columns=["setting", "value"], dtype=object)
    for stale in folder.glob("*.csv"):
        stale.unlink()
    given = {name: table for name, table in tables.items() if table is not None}
    return write(folder, **{n: t.to_csv(index=False) if isinstance(t, pd.DataFrame) else t for n, t in given.items()})


def run(folder, rows=(), settings=None, **tables):
    return rebal.rebalance(book(folder, rows, settings, **tables))


def after(result):
    """The weights after trading, by symbol."""
    return result.positions.set_index("symbol")["weight_after"]


def line(result, id):
    """The one line of the compliance table that a row has."""
    (found,) = result.compliance[result.compliance["constraint"] == id].to_dict("records")
    return found


@dataclass(frozen=True)
class Market:
    """Securities S000, S001, ... with a factor model, a benchmark, and an account of 1,000,000 that holds 2% cash."""

    symbols: list
    weights: np.ndarray
    benchmark: np.ndarray
    alpha: np.ndarray
    price: np.ndarray
    sector: np.ndarray
    duration: np.ndarray
    exposures: np.ndarray
    factor_covariance: np.ndarray
    specific_risk: np.ndarray

    @property
    def covariance(self):
        return self.exposures @ self.factor_covariance @ self.exposures.T + np.diag(self.specific_risk**2)

    def held(self, result):
        """A result's weights, in the order of the arrays."""
        return after(result).reindex(self.symbols, fill_value=0.0).to_numpy()

    def tables(self, *, cash=True, **columns):
        """The book's tables, with further columns of `securities`. Set lot_size to 0 for fractional trades."""
        value = self.weights * 1e6
        holdings = pd.DataFrame({"symbol": self.symbols, "quantity": value / self.price, "price": self.price})
        if cash:
            holdings.loc[len(holdings)] = ["CASH", 1e6 - value.sum(), 1.0]
        issuer = [f"I{number // 2:03}" for number in range(len(self.symbols))]
        known = {"price": self.price, "alpha": self.alpha, "sector": self.sector, "duration": self.duration}
        covariance = pd.DataFrame(self.factor_covariance, columns=FACTORS)
        return {
            "holdings": holdings[holdings["quantity"] != 0],
            "securities": pd.DataFrame({"symbol": self.symbols, **known, "issuer": issuer, **columns}),
            "benchmark": pd.DataFrame({"symbol": self.symbols, "weight": self.benchmark}),
            "exposures": pd.DataFrame({"symbol": self.symbols, **dict(zip(FACTORS, self.exposures.T, strict=True))}),
            "factor_covariance": covariance.assign(factor=FACTORS)[["factor", *FACTORS]],
            "specific_risk": pd.DataFrame({"symbol": self.symbols, "specific_risk": self.specific_risk}),
        }


def market(size=9, seed=0):
    random = np.random.default_rng(seed)
    price = random.integers(10, 90, size).astype(float)
    shares = np.floor(0.98e6 * random.dirichlet(np.full(size, 4.0)) / price)
    volatility = np.array([0.16, 0.05, 0.04])
    return Market(
        symbols=[f"S{number:03}" for number in range(size)],
        weights=shares * price / 1e6,
        benchmark=random.dirichlet(np.full(size, 6.0)),
        alpha=random.normal(0.03, 0.015, size).round(5),
        price=price,
        sector=np.array(SECTORS)[np.arange(size) % 3],
        duration=random.uniform(1, 9, size).round(2),
        exposures=(random.normal(0, [0.2, 1, 1], (size, 3)) + np.array([1, 0, 0])).round(3),
        factor_covariance=(0.8 * np.eye(3) + 0.2) * np.outer(volatility, volatility),
        specific_risk=random.uniform(0.15, 0.35, size).round(3),
    )

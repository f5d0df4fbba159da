"""Write the sample books' made-up markets: `python sample_books/generate.py [FOLDER]`.

Constraints and settings, and the small books, are typed by hand and are left alone.
"""

from __future__ import annotations

import sys
from pathlib import Path

import numpy as np
import pandas as pd

SECTORS = ("Technology", "Financials", "Health", "Consumer", "Industrials", "Energy", "Materials", "Utilities")
SECTOR_SHARES = (0.22, 0.16, 0.14, 0.16, 0.13, 0.07, 0.06, 0.06)
STYLES = ("Size", "Value", "Momentum", "Quality")
AS_OF = pd.Timestamp("2025-06-30")

# Loadings on equity, rates, credit and commodities, and the annual volatility left over.
FUNDS = {
    "US_LARGE": (1.00, 0.00, 0.00, 0.00, 0.02),
    "US_SMALL": (1.15, -0.10, 0.20, 0.05, 0.08),
    "EUROPE": (0.90, 0.00, 0.15, 0.10, 0.08),
    "EMERGING": (0.85, 0.00, 0.30, 0.25, 0.11),
    "DIVIDEND": (0.80, 0.15, 0.00, 0.00, 0.04),
    "GOV_SHORT": (0.00, 0.25, 0.00, 0.00, 0.005),
    "GOV_LONG": (0.00, 1.80, 0.00, 0.00, 0.02),
    "CORPORATE": (0.05, 0.90, 0.50, 0.00, 0.015),
    "HIGH_YIELD": (0.15, 0.25, 1.00, 0.00, 0.02),
    "GOLD": (0.00, 0.40, 0.00, 0.45, 0.12),
    "PROPERTY": (0.75, 0.45, 0.25, 0.00, 0.10),
    "INFLATION": (0.00, 0.75, 0.05, 0.10, 0.02),
    "EM_BONDS": (0.15, 0.70, 0.80, 0.05, 0.04),
    "RESOURCES": (0.05, 0.00, 0.00, 1.00, 0.03),
}


def save(table: pd.DataFrame, path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    table.to_csv(path, float_format="%.10g", lineterminator="\n")


class Market:
    """Stocks with an index and a factor model. `RandomState` gives the same numbers in every NumPy release."""

    def __init__(self, names: int, seed: int) -> None:
        self.random = random = np.random.RandomState(seed)
        sector = np.sort(random.choice(len(SECTORS), names, p=SECTOR_SHARES))
        symbols = [f"{SECTORS[each][:3].upper()}{number:03}" for number, each in enumerate(sector, start=1)]
        size = random.normal(size=names)
        prices = random.lognormal(4.1, 0.6, names).round(2)
        self.securities = pd.DataFrame({"price": prices, "sector": np.array(SECTORS)[sector]}, symbols)
        self.securities.index.name = "symbol"
        self.index = pd.Series(np.exp(0.8 * size) / np.exp(0.8 * size).sum(), self.securities.index, name="weight")
        styles = np.column_stack([size, random.normal(size=(names, len(STYLES) - 1))])
        styles -= self.index.to_numpy() @ styles
        loadings = np.column_stack([random.normal(1, 0.15, names), styles, np.eye(len(SECTORS))[sector]])
        self.exposures = pd.DataFrame(loadings, self.securities.index, ["Market", *STYLES, *SECTORS])
        self.specific_risk = random.uniform(0.16, 0.34, names) - 0.02 * size

    def save(self, folder: Path) -> None:
        factors = self.exposures.columns
        volatility = np.array([0.15] + [0.035] * len(STYLES) + [0.07] * len(SECTORS))
        correlation = np.corrcoef(self.random.normal(size=(len(factors), 60)))
        covariance = pd.DataFrame(correlation * np.outer(volatility, volatility), factors.rename("factor"), factors)
        save(self.securities, folder / "securities.csv")
        save(self.index.round(7).to_frame(), folder / "benchmark.csv")
        save(self.exposures.round(2) + 0.0, folder / "exposures.csv")
        save(covariance.round(7) + 0.0, folder / "factor_covariance.csv")
        save(
            pd.DataFrame({"specific_risk": self.specific_risk.round(3)}, self.index.index), folder / "specific_risk.csv"
        )

    def drifted(self, spread: float, share_held: float = 1.0) -> pd.Series:
        """The index's weights, after they have wandered and with some names missing."""
        count = len(self.index)
        return self.index * self.random.lognormal(0, spread, count) * (self.random.uniform(size=count) < share_held)

    def save_holdings(self, folder: Path, weights: pd.Series, value: float, cash: float = 0.01) -> pd.DataFrame:
        price = self.securities["price"]
        quantity = (weights / weights.sum() * (1 - cash) * value // price).rename("quantity")
        stocks = pd.concat([quantity, price], axis=1)[quantity > 0]
        holdings = stocks.copy()
        holdings.loc["CASH"] = round(value - (quantity * price).sum(), 2), 1
        save(holdings, folder / "holdings.csv")
        return stocks


def multi_asset(folder: Path) -> None:
    random = np.random.RandomState(1)
    weeks = pd.date_range(end=AS_OF, periods=156, freq="W-FRI", name="date")
    funds = pd.DataFrame(FUNDS).to_numpy()
    factors = random.normal(size=(len(weeks), 4)) * np.array([0.16, 0.06, 0.07, 0.18]) / np.sqrt(52) + 0.0006
    returns = factors @ funds[:4] + random.normal(size=(len(weeks), len(FUNDS))) * funds[4] / np.sqrt(52)
    names = ["EQUITY", "RATES", "CREDIT", "COMMODITIES"]
    save(pd.DataFrame(factors, weeks, names).round(4) + 0.0, folder / "factor_returns.csv")
    save(pd.DataFrame(returns, weeks, list(FUNDS)).round(4) + 0.0, folder / "returns.csv")


def index_tracker(folder: Path) -> None:
    market = Market(500, seed=2)
    market.securities["screen"] = np.where(market.random.uniform(size=500) < 0.02, "excluded", "")
    market.save(folder)
    market.save_holdings(folder, market.drifted(0.25, share_held=0.93), 50e6)


def name_limited(folder: Path) -> None:
    market = Market(200, seed=3)
    market.save(folder)
    market.save_holdings(folder, market.index.where(market.index.rank(ascending=False) <= 55, 0), 10e6)


def long_short(folder: Path) -> None:
    market = Market(120, seed=4)
    tilt = 0.004 * (market.exposures["Value"] + market.exposures["Momentum"])
    market.securities["alpha"] = (tilt + market.random.normal(0, 0.015, 120)).round(4) + 0.0
    market.save(folder)
    market.save_holdings(folder, market.drifted(0.2), 25e6)


def direct_indexing(folder: Path) -> None:
    market = Market(100, seed=5)
    market.save(folder)
    stocks, random = market.save_holdings(folder, market.drifted(0.15), 1.5e6), market.random
    lots = []
    for symbol, (quantity, price) in stocks.iterrows():
        ages = np.sort(random.randint(40, 1500, size=3))[::-1]
        sizes = random.multinomial(int(quantity), [0.5, 0.3, 0.2])
        for number, (days, size) in enumerate(zip(ages, sizes, strict=True), start=1):
            growth = np.exp(random.normal(0.07 * days / 365, 0.2 * np.sqrt(days / 365)))
            lots.append((symbol, f"{symbol}-{number}", size, round(price / growth, 2), AS_OF - pd.Timedelta(days=days)))
    table = pd.DataFrame(lots, columns=["symbol", "lot", "quantity", "cost_basis", "acquired"])
    save(table[table["quantity"] > 0].set_index("symbol"), folder / "lots.csv")
    sales = pd.DataFrame(
        {"date": AS_OF - pd.Timedelta(days=12), "quantity": 20, "loss_per_share": 4.5}, stocks.index[:2]
    )
    save(sales, folder / "recent_sales.csv")


def transition(folder: Path) -> None:
    market = Market(40, seed=6)
    legacy = market.random.uniform(size=40) < 0.3
    old = market.drifted(0.3) * np.where(legacy, 1.5, market.random.uniform(size=40) < 0.8)
    market.securities["aggregation_label"] = np.where(legacy, "legacy", "target")
    market.index = market.index * ~legacy / market.index[~legacy].sum()
    market.save(folder)
    market.save_holdings(folder, old, 200e6, cash=0.005)


def overnight(folder: Path) -> None:
    market = Market(60, seed=9)
    market.save(folder / "common")
    spreads = {"deposit": 0.1, "drifted": 0.4, "in_line": 0.02, "no_energy": 0.1, "withdrawal": 0.1}
    for account, spread in spreads.items():
        market.save_holdings(folder / account, market.drifted(spread), 1e4 * market.random.randint(60, 150))


def global_equity(folder: Path) -> None:
    """Two years of weekly local prices and exchange rates. The tables' own prices are a month old."""
    random, weeks = np.random.RandomState(11), pd.date_range(end=AS_OF, periods=105, freq="W-MON", name="date")
    # Each market's currency, exchange, typical price and number of companies.
    markets = {"US": ("USD", "New York", 120, 16), "EU": ("EUR", "Frankfurt", 60, 9), "JP": ("JPY", "Tokyo", 2500, 8)}
    markets["UK"] = ("GBp", "London", 900, 7)
    lines = [(f"{home}{n:02}", *terms[:3]) for home, terms in markets.items() for n in range(1, terms[3] + 1)]
    stocks = pd.DataFrame(lines, columns=["symbol", "currency", "exchange", "price"]).set_index("symbol")
    stocks["sector"] = random.choice(SECTORS[:5], len(stocks))
    moves = random.normal(0, 0.018, (105, 1)) + random.normal(0, 0.025, (105, len(stocks)))
    levels = stocks["price"].to_numpy() * random.lognormal(0, 0.4, len(stocks)) * np.exp(moves.cumsum(axis=0))
    prices = pd.DataFrame(levels, weeks, stocks.index).round(2)
    drift = np.exp(random.normal(0, 0.011, (105, 3)).cumsum(axis=0))
    fx = pd.DataFrame([1.1, 150, 1.3] * drift / drift[-1], weeks, ["EURUSD", "USDJPY", "GBPUSD"]).round(4)
    stocks["price"] = prices.iloc[-5]
    unit = stocks["price"] * stocks["currency"].map({"USD": 1, "EUR": 1.1, "JPY": 1 / 150, "GBp": 0.013})
    weight = pd.Series(random.lognormal(0, 0.6, len(stocks)), stocks.index)
    weight /= weight.sum()
    held = weight * random.lognormal(0, 0.3, len(stocks)) * (random.uniform(size=len(stocks)) < 0.85)
    holdings = (5e6 * held / held.sum() / unit).round(-2).to_frame("quantity").query("quantity > 0")
    holdings.loc["USD CASH"], holdings.loc["EUR CASH"] = 60_000, 25_000
    save(holdings, folder / "holdings.csv")
    save(stocks, folder / "securities.csv")
    save((1e10 * weight / unit).round().to_frame("quantity"), folder / "benchmark.csv")
    save(prices, folder / "prices.csv")
    save(fx, folder / "fx.csv")


def bond_fund(folder: Path) -> None:
    """Bonds with yearly coupons, priced from a rising yield curve and a spread for each rating."""
    random, count = np.random.RandomState(12), 120
    days, coupon = random.randint(400, 25 * 365, count), random.randint(16, 52, count) / 800
    years, issuer = days / 365.25, random.randint(0, 40, count)
    rating = np.array(["AA", "A", "BBB"])[issuer % 3]
    rate = (0.036 + 0.004 * np.log1p(years) + 0.004 * (issuer % 3) + random.normal(0, 0.001, count)).round(4)
    due = years[:, None] - np.arange(25)
    flows = 100 * np.where(due > 0, (coupon[:, None] + (np.arange(25) == 0)) / (1 + rate[:, None]) ** due, 0)
    accrued = (100 * coupon * (1 - years % 1)).round(3)
    bonds = pd.DataFrame(
        {
            "issuer": [f"Issuer {number + 1:02}" for number in issuer],
            "sector": np.array(SECTORS)[issuer % 5],
            "rating": rating,
            "coupon": coupon,
            "maturity": AS_OF + pd.to_timedelta(days, "D"),
            "price": (flows.sum(axis=1) - accrued).round(3),
            "accrued": accrued,
            "multiplier": 0.01,
            "yield": rate,
            "duration": ((flows * due).sum(axis=1) / flows.sum(axis=1) / (1 + rate)).round(2),
        },
        pd.Index([f"BOND{number:03}" for number in range(1, count + 1)], name="symbol"),
    )
    outstanding = pd.Series(1e6 * random.randint(300, 2500, count), bonds.index, name="quantity")
    holdings = pd.Series(
        1e3 * random.randint(200, 420, 25), bonds.index[np.sort(np.argsort(years)[:75:3])], name="quantity"
    )
    holdings["CASH"] = 40_000
    save(bonds, folder / "securities.csv")
    save(outstanding.to_frame().join(bonds["price"]), folder / "benchmark.csv")
    save(holdings.to_frame(), folder / "holdings.csv")


def three_years(folder: Path) -> None:
    """Four years of weekly prices, the first only for risk. One company lists on the way, and one is taken over."""
    market, weeks = Market(40, 12), pd.date_range(end=AS_OF, periods=209, freq="W-MON", name="date")
    random, symbols, opened = market.random, market.securities.index, weeks[52]
    factors = random.normal(size=(len(weeks), 13)) * ([0.15] + [0.035] * len(STYLES) + [0.07] * len(SECTORS))
    moves = factors @ market.exposures.to_numpy().T + random.normal(size=(len(weeks), 40)) * market.specific_risk
    levels = market.securities["price"].to_numpy() * np.exp((0.001 + moves / np.sqrt(52)).cumsum(axis=0))
    prices = pd.DataFrame(levels, weeks, symbols).round(2)
    index = market.securities[["sector"]].assign(quantity=(1e10 * market.index / prices.loc[opened]).round())
    new, old = symbols[5], symbols[30]
    prices.loc[weeks[:90], new] = prices.loc[weeks[150:], old] = np.nan
    members = {opened: index.drop(new), weeks[110]: index, weeks[149]: index.drop(old)}
    held = (5e5 * market.index / prices.loc[opened]).dropna()[::2].round().rename("quantity")
    bought = weeks[random.randint(0, 45, len(held))]
    basis = [prices.at[day, symbol] for day, symbol in zip(bought, held.index, strict=True)]
    save(prices, folder / "prices.csv")
    save(pd.concat(members, names=["date"]), folder / "benchmark.csv")
    save(held.to_frame().assign(cost_basis=basis, acquired=bought), folder / "lots.csv")
    held["CASH"] = 250_000
    save(held.to_frame().join(index["sector"]), folder / "holdings.csv")


def main(root: Path) -> None:
    for book in (
        multi_asset,
        index_tracker,
        name_limited,
        long_short,
        direct_indexing,
        transition,
        overnight,
        global_equity,
        bond_fund,
        three_years,
    ):
        book(root / book.__name__)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent)

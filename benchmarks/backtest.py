"""Backtests: a year of daily steps beside cvxportfolio, and five years of harvesting beside single runs.

The daily problem is the same for both: 100 names, long only, at most 5% each, given alphas, a risk aversion of 5, and 10
basis points a side, in fractions, with risk estimated afresh each day from all earlier prices (a year at the start).
The harvest tracks 500 made-up names monthly with lots, wash sales and whole shares. A single run is `rebal.rebalance`
of the book as it stands on five dates of that backtest, read from files beforehand; the figure is their mean.
"""

from __future__ import annotations

import logging
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import rebal
from benchmarks.common.measure import duration, print_table, ratio, timed, timed_in_turn
from benchmarks.common.price_files import made_up

YEAR, AVERSION, COST, CAP = 252, 5.0, 0.001, 0.05


def write(folder: Path, prices: pd.DataFrame, settings: dict[str, object], **tables: pd.DataFrame) -> Path:
    folder.mkdir()
    prices.to_csv(folder / "prices.csv")
    (folder / "holdings.csv").write_text("symbol,quantity,price\nCASH,2000000,1\n")
    pd.Series(settings, name="value").rename_axis("setting").to_csv(folder / "settings.csv")
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return folder


def daily_book(folder: Path, prices: pd.DataFrame, alphas: pd.Series) -> Path:
    settings = {"risk_aversion": AVERSION, "buy_cost": COST, "sell_cost": COST, "lot_size": 0}
    rows = pd.DataFrame([{"Constraint": "cap", "Aggregation": "position", "upper_weight": 100 * CAP}])
    return write(
        folder, prices, settings, securities=pd.DataFrame({"symbol": prices.columns, "alpha": alphas}), constraints=rows
    )


def with_cvxportfolio(prices: pd.DataFrame, alphas: pd.Series, folder: Path) -> float:
    """Its returns and risks are daily, so its costs are weighed at 1 / 252 to make the same problem."""
    import cvxportfolio as cvx

    logging.getLogger("cvxportfolio").setLevel(logging.ERROR)
    returns = prices.pct_change().shift(-1).assign(cash=0.0)
    data = cvx.UserProvidedMarketData(
        returns=returns, cash_key="cash", min_history=pd.Timedelta(days=30), base_location=folder
    )
    objective = (
        cvx.ReturnsForecast(alphas / YEAR)
        - AVERSION * cvx.FullCovariance()
        - cvx.TransactionCost(a=COST / YEAR, b=None)
    )
    policy = cvx.SinglePeriodOptimization(
        objective, [cvx.LongOnly(applies_to_cash=True), cvx.MaxWeights(CAP)], include_cash_return=False
    )
    simulator = cvx.MarketSimulator(
        market_data=data, costs=[cvx.TransactionCost(a=COST, b=None)], cash_key="cash", base_location=folder
    )
    return float(simulator.backtest(policy, start_time=prices.index[YEAR], initial_value=2e6).v.iloc[-1])


def daily(folder: Path, prices: pd.DataFrame, repeats: int) -> None:
    alphas = pd.Series(np.random.default_rng(0).normal(0.15, 0.04, prices.shape[1]), prices.columns)
    book, steps = daily_book(folder / "daily", prices, alphas), len(prices) - YEAR
    rivals = {
        "rebal": lambda: rebal.backtest(book, start=prices.index[YEAR], every="day").summary["final_value"],
        "cvxportfolio": lambda: with_cvxportfolio(prices, alphas, Path(tempfile.mkdtemp(dir=folder))),
    }
    results = timed_in_turn(list(rivals.values()), repeats)
    lines = (
        (name, duration(seconds), duration(seconds / steps), ratio(seconds, results[0][0]), f"{value:,.0f}")
        for name, (seconds, value) in zip(rivals, results, strict=True)
    )
    print_table((f"{steps} days, {prices.shape[1]} names", "in all", "a step", "against rebal", "final value"), lines)


def harvest_book(folder: Path, prices: pd.DataFrame) -> Path:
    size = np.random.default_rng(1).lognormal(0, 1, prices.shape[1])
    index = pd.DataFrame({"symbol": prices.columns, "quantity": (1e7 * size / prices.iloc[0]).round().to_numpy()})
    securities = pd.DataFrame({"symbol": prices.columns, "sector": [f"sector {name[-1]}" for name in prices]})
    settings = {"risk_aversion": 50, "long_term_rate": 0.238, "short_term_rate": 0.408, "loss_benefit": 1}
    settings |= {"buy_cost": 0.0005, "sell_cost": 0.0005, "risk_window_days": 730, "min_harvest": 25}
    rows = pd.DataFrame([{"Constraint": "invested", "Aggregation": "position", "Type": "CASH", "upper_weight": 0.5}])
    return write(folder, prices, settings, securities=securities, benchmark=index, constraints=rows)


def harvest(folder: Path, names: int, years: int) -> None:
    prices = made_up(names, 261 * (years + 1))
    book, start = harvest_book(folder / "harvest", prices), prices.index[261]
    began = time.perf_counter()
    result = rebal.backtest(book, start=start)
    seconds, runs = time.perf_counter() - began, sum(result.summary["statuses"].values())
    single = np.mean(
        [timed(lambda book=book: rebal.rebalance(book), 1)[0] for book in _books_on_the_way(book, start, years)]
    )
    header = (f"{years} years, {names} names", "dates", "in all", "a single run", "in single runs", "trades")
    print_table(
        header, [("rebal", runs, duration(seconds), duration(single), f"{seconds / single:.0f}", len(result.trades))]
    )

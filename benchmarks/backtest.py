"""Backtests: a year of daily steps beside cvxportfolio, and five years of harvesting beside single runs.

The daily problem is the same for both: 100 names, long only, at most 5% each, given alphas, a risk aversion of 5 and
10 basis points a side, in fractions. Risk is estimated afresh each day from all earlier prices, a year at the start.
The harvest tracks 500 made-up names monthly, with lots, wash sales and whole shares. It is then done again through
files. A single run is `rebal.rebalance` on one of those dates, once the book is read and its risk is estimated.
"""

from __future__ import annotations

import argparse
import logging
import shutil
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import rebal
from benchmarks.common.measure import duration, print_table, ratio, timed, timed_in_turn
from benchmarks.common.price_files import histories, made_up

YEAR, NAMES, AVERSION, COST, CAP = 252, 100, 5.0, 0.001, 0.05


def write(folder: Path, prices: pd.DataFrame, settings: dict[str, object], **tables: pd.DataFrame) -> Path:
    folder.mkdir(parents=True)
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
    returns = prices.pct_change().shift(-1).assign(cash=0.0).copy()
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
    book, steps = daily_book(folder, prices, alphas), len(prices) - YEAR
    rivals = {
        "rebal": lambda: rebal.backtest(book, start=prices.index[YEAR], every="day").summary["final_value"],
        "cvxportfolio": lambda: with_cvxportfolio(prices, alphas, Path(tempfile.mkdtemp(dir=folder))),
    }
    results = timed_in_turn(list(rivals.values()), repeats)
    lines = (
        (name, duration(seconds), duration(seconds / steps), ratio(seconds, results[0][0]), f"{value:,.0f}")
        for name, (seconds, value) in zip(rivals, results, strict=True)
    )
    print_table(
        (f"{folder.name}: {steps} days, {prices.shape[1]} names", "in all", "a step", "against rebal", "final value"),
        lines,
    )


def harvest_book(folder: Path, prices: pd.DataFrame) -> Path:
    size = np.random.default_rng(1).lognormal(0, 1, prices.shape[1])
    index = pd.DataFrame({"symbol": prices.columns, "quantity": (1e7 * size / prices.iloc[0]).round().to_numpy()})
    securities = pd.DataFrame({"symbol": prices.columns, "sector": [f"sector {name[-1]}" for name in prices]})
    settings = {"risk_aversion": 50, "long_term_rate": 0.238, "short_term_rate": 0.408, "loss_benefit": 1}
    settings |= {"buy_cost": 0.0005, "sell_cost": 0.0005, "risk_window_days": 730, "min_harvest": 25}
    rows = pd.DataFrame([{"Constraint": "invested", "Aggregation": "position", "Type": "CASH", "upper_weight": 0.5}])
    return write(folder, prices, settings, securities=securities, benchmark=index, constraints=rows)


def by_hand(book: Path, dates: list[str]) -> tuple[float, float]:
    """The seconds that `rebal.rebalance` alone takes on these dates, and the value on the last."""
    seconds = 0.0
    for day in dates:
        loaded = rebal.load_book(book, {"as_of": day, "reprice": True, "costs_from_cash": True})
        took, result = timed(partial(rebal.rebalance, loaded), 1)
        result.write(book / "results", xlsx=False)
        rebal.apply(loaded, book / "results" / "trades.csv", book.with_name(day))
        shutil.rmtree(book)
        book, seconds = book.with_name(day), seconds + took
    return seconds, result.summary["value"] - result.summary["cost"]


def harvest(folder: Path, names: int, years: int) -> None:
    prices = made_up(names, 261 * (years + 1))
    book = harvest_book(folder / "by date" / "opening", prices)
    seconds, result = timed(lambda: rebal.backtest(book, start=prices.index[261]), 1)
    dates = [str(day.date()) for day in result.history.query("status != ''")["date"]]
    whole, (solves, value) = timed(lambda: by_hand(book, dates), 1)
    lines = [
        (name, duration(took), f"{took / solves * len(dates):.0f}", f"{final:,.0f}")
        for name, took, final in (
            ("backtest", seconds, result.summary["final_value"]),
            ("the single runs alone", solves, value),
            ("read, run, write and apply", whole, value),
        )
    ]
    print_table((f"{len(dates)} dates, {names} names", "in all", "in single runs", "final value"), lines)


def run(args: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for name, prices in histories(args.histories).items():
            if len(prices) >= (days := YEAR + (20 if args.quick else YEAR)):
                daily(Path(folder) / name, prices.iloc[-days:, :NAMES], 1 if args.quick else 3)
        harvest(Path(folder), *((50, 1) if args.quick else (500, 5)))

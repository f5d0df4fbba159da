"""Small books with a history, and a backtest done by hand: `run` and `apply` through files, date after date."""

import numpy as np
import pandas as pd

import rebal
from tests.books import SECTORS

COSTS = {"buy_cost": 0.001, "sell_cost": 0.002}
TAXED = {"long_term_rate": 0.2, "short_term_rate": 0.4, "loss_benefit": 1, "risk_aversion": 20}
START = "2023-10-02"


def prices_of(size=8, first="2023-06-01", last="2024-02-29", seed=0):
    """Daily prices of S0, S1, ..., by the date as text."""
    random, dates = np.random.default_rng(seed), pd.bdate_range(first, last)
    returns = random.normal(0, 0.01, (len(dates), 1)) + random.normal(0, 0.015, (len(dates), size))
    prices = random.uniform(20, 90, size) * np.cumprod(1 + returns, axis=0)
    return pd.DataFrame(prices.round(2), dates.strftime("%Y-%m-%d").rename("date"), [f"S{n}" for n in range(size)])


def tracker(prices, **columns):
    """The tables of an account that holds the first three names and some cash, and follows an index of them all."""
    names = list(prices.columns)
    sector = [SECTORS[n % 2] for n in range(len(names))]
    return {
        "holdings": "symbol,quantity\nS0,500\nS1,700\nS2,300\nCASH,20000",
        "securities": pd.DataFrame({"symbol": names, "sector": sector, **columns}),
        "benchmark": pd.DataFrame({"symbol": names, "quantity": 1000 + 200 * np.arange(len(names))}),
        "prices": prices.reset_index(),
    }


def run_dates(result):
    return [str(day.date()) for day in result.history.query("status != ''")["date"]]


def listed(trades):
    """{(date, account, symbol): signed quantity}"""
    return {
        (str(line["date"])[:10], line.get("account", ""), line["symbol"]): line["quantity"]
        * (1 if line["side"] == "buy" else -1)
        for line in trades.to_dict("records")
    }


def by_hand(book, dates, flows=None):
    """The trades, and each date's summary. A cash flow waits for the next date that has a list."""
    trades, summaries, waiting = [], {}, dict(flows or {})
    for day in dates:
        settings = {"as_of": day, "reprice": True, "costs_from_cash": True}
        if flow := sum(amount for dated, amount in waiting.items() if dated <= day):
            settings["cash_flow"] = flow
        loaded = rebal.load_book(book, settings)
        result = rebal.rebalance(loaded)
        summaries[day] = result.summary
        if result.exit_code in (0, 4):
            result.write(book / "results", xlsx=False)
            rebal.apply(loaded, book / "results" / "trades.csv", book.with_name(day))
            trades.append(result.trades.assign(date=day))
            book, waiting = book.with_name(day), {dated: one for dated, one in waiting.items() if dated > day}
    return pd.concat(trades), pd.DataFrame(summaries).T

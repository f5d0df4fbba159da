"""Loss harvesting against a benchmark, in whole shares, beside the same book without its lots.

The holdings are near the benchmark and have no alphas. Each name has ten lots, bought over three years on a random
walk. The rows cap each position and keep each sector near the benchmark. Times are the median wall time of a whole
`rebalance` of a loaded book, after one call that is not timed. The gap is between the utility of the final list,
taxed by plain accounting, and the proven bound. The aim is 1 bp in at most 20 times the untaxed time. The second
table is the first book with ten times the lots as well, each in a process of its own.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import rebal
from benchmarks.common.market import Market, mandate, market, write_book
from benchmarks.common.measure import duration, isolated, print_table, rebalanced, timed

VALUE, LOTS_PER_NAME, TODAY = 5e7, 10, np.datetime64("2025-06-30")
SETTINGS = {"as_of": TODAY, "long_term_rate": 0.2, "short_term_rate": 0.37, "lot_size": 1, "risk_aversion": 25}
VARIANTS: Mapping[str, Mapping[str, object]] = {
    "losses worth their rate": {"loss_benefit": 1},
    "the same, hifo": {"loss_benefit": 1, "lot_order": "hifo"},
    "the same, terms not netted": {"loss_benefit": 1, "cross_netting": False},
    "the same, wash sales traded off": {"loss_benefit": 1, "wash_sales": "trade_off"},
    "losses offset a gain brought forward": {"short_loss_carryforward": -0.02 * VALUE},
    "losses offset only today's gains": {},
}


def run(args: argparse.Namespace) -> None:
    size, repeats = (60, 2) if args.quick else (500, 5)
    world = in_whole_shares(market(size))
    print(f"{size} names, {size * LOTS_PER_NAME:,} lots.\n")
    with tempfile.TemporaryDirectory() as scratch:
        folder = write_book(world, Path(scratch), mandate(world)[:2], SETTINGS, value=VALUE)
        plain = rebal.load_book(folder)
        untaxed, _ = timed(lambda: rebalanced(plain), 3 * repeats)
        lots(world).to_csv(folder / "lots.csv", index=False)
        print_table(
            ["book", "status", "tax", "losses harvested", "gap", "time", "untaxed", "ratio"],
            (_line(name, rebal.load_book(folder, settings), untaxed, repeats) for name, settings in VARIANTS.items()),
        )
        print_table(["lots", "time", "peak memory", "against the first"], _with_more_lots(size, folder))


def _with_more_lots(size: int, folder: Path) -> Iterator[list[str]]:
    world, first = in_whole_shares(market(size), 10 * LOTS_PER_NAME), 0.0
    write_book(world, folder, mandate(world)[:2], SETTINGS, value=VALUE)
    for each in (LOTS_PER_NAME, 10 * LOTS_PER_NAME):
        table = lots(world, each)
        table.to_csv(folder / "lots.csv", index=False)
        seconds, memory = isolated(_harvest, folder)
        first = first or memory
        yield [f"{len(table):,}", duration(seconds), f"{memory:,.0f} MB", f"{memory / first:.1f}"]


def _harvest(folder: Path) -> float:
    book = rebal.load_book(folder, {"loss_benefit": 1})
    return timed(lambda: rebalanced(book), 2)[0]


def in_whole_shares(world: Market, least: int = LOTS_PER_NAME) -> Market:
    """Near the benchmark, as an index account is, and with no alphas."""
    weights = world.benchmark * (world.holdings / world.benchmark) ** 0.3
    shares = np.maximum(np.round(weights / weights.sum() * VALUE / world.price), least)
    return replace(world, holdings=shares * world.price / VALUE, alpha=np.zeros(world.size))


def lots(world: Market, each: int = LOTS_PER_NAME) -> pd.DataFrame:
    """Bought on random days of the last three years, at prices that lie on a random walk to today's."""
    rng, shape = np.random.default_rng(world.size), (world.size, each)
    age = np.sort(rng.integers(1, 3 * 365, shape), axis=1)
    years = np.diff(age, axis=1, prepend=0) / 365
    growth = np.cumsum(rng.normal(0.07 * years, 0.3 * np.sqrt(years)), axis=1)
    shares = np.round(world.holdings * VALUE / world.price).astype(int)
    quantity = 1 + rng.multinomial(shares - each, rng.dirichlet(np.full(each, 2.0), world.size))
    return pd.DataFrame(
        {
            "symbol": np.repeat(world.symbols, each),
            "quantity": quantity.ravel(),
            "cost_basis": (world.price[:, None] * np.exp(-growth)).round(2).ravel(),
            "acquired": (TODAY - age).ravel(),
        }
    )


def _line(name: str, book: rebal.Book, untaxed: float, repeats: int) -> list[str]:
    seconds, result = timed(lambda: rebalanced(book), repeats)
    summary, items = result.summary, result.table("tax").set_index("item")["amount"]
    gap = "none" if summary["bound"] is None else f"{1e4 * (summary['bound'] - summary['objective_value']):.3f} bp"
    money = [f"{amount:,.0f}" for amount in (summary["tax"], items["Losses harvested"])]
    return [name, summary["status"], *money, gap, duration(seconds), duration(untaxed), f"{seconds / untaxed:.1f}"]

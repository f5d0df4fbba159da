"""Name limits, minimum sizes and lots, beside SCIP. rebal's time is a whole `rebalance` of a loaded book.

SCIP has one thread, 60 s, and the usual model: a binary per choice, and the risk in factor form. Its time is its own
solving time. The OR-Library part needs `--orlib FOLDER`, with port1.txt, portef1.txt and so on.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import rebal
from benchmarks.common import scip
from benchmarks.common.market import SECTOR_BAND, TURNOVER, Market, mandate, market, write_book
from benchmarks.common.measure import duration, print_table, timed
from rebal.arrays import Floats

LEAST_HOLDING, LEAST_TRADE, LOT, VALUE = 0.002, 0.0005, 100, 1e9
ORLIB_NAMES, ORLIB_HOLDING = 10, 0.01


def run(args: argparse.Namespace) -> None:
    seconds = 2.0 if args.quick else 60.0
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        print(f"Least tracking error, each name held at {LEAST_HOLDING:.1%} or more. Gaps are of the variance.\n")
        sizes = [(200, 40)] if args.quick else [(500, 100), (3000, 150)]
        print_table(
            ["names", "tracking error", "proven gap", "time", "SCIP", "SCIP's gap", "SCIP's time"],
            (_tracking(market(size), names, folder / f"names{size}", seconds) for size, names in sizes),
        )
        print(f"Most utility in lots of {LOT}, trades of {LEAST_TRADE:.2%} or more, sector and turnover rows.\n")
        size, trades = (300, 40) if args.quick else (3000, 200)
        print_table(
            ["trades", "status", "every row holds", "utility", "proven gap", "time", "SCIP", "SCIP's time"],
            [_trading(market(size), trades, folder / "trades", seconds)],
        )
        if args.orlib is not None:
            print(f"OR-Library: least variance with exactly {ORLIB_NAMES} names of {ORLIB_HOLDING:.0%} or more.\n")
            print_table(
                ["set", "returns", "most above SCIP", "most below", "SCIP proved", "mean time", "SCIP's mean time"],
                _orlib(args.orlib, 2 if args.quick else 20, folder / "orlib", seconds),
            )


def _rebalance(book: Path, symbols: list[str]) -> tuple[float, Any, Floats]:
    """The seconds, the result, and the weights after."""
    loaded = rebal.load_book(book)
    seconds, result = timed(lambda: rebal.rebalance(loaded), 1)
    weights = result.positions.set_index("symbol")["weight_after"].reindex(symbols, fill_value=0.0)
    return seconds, result, weights.to_numpy(float)


def _share(value: float | None) -> str:
    return "none" if value is None or not np.isfinite(value) else f"{value:.2%}"


def _tracking(world: Market, names: int, folder: Path, seconds: float) -> list[object]:
    rows = [
        {"Aggregation": "portfolio", "Measure": "names", "upper_weight": names},
        {"Aggregation": "position", "Measure": "holding", "lower_weight": 100 * LEAST_HOLDING},
    ]
    book = write_book(world, folder, rows, {"objective": "min_tracking_error"})
    took, result, weights = _rebalance(book, world.symbols)
    held = weights[weights != 0]
    assert len(held) <= names and held.min() >= LEAST_HOLDING - 1e-9
    variance, peer = world.variance(weights), scip.fewest_names(world, names, LEAST_HOLDING, seconds)
    theirs = None if peer.weights is None else world.variance(peer.weights)
    return [
        f"{names} of {world.size:,}",
        f"{np.sqrt(variance):.4%}",
        _share(result.summary["gap"]),
        duration(took),
        "no answer" if theirs is None else f"{np.sqrt(theirs):.4%}",
        _share(None if theirs is None else 1 - max(peer.bound, 0.0) / theirs),
        duration(peer.seconds),
    ]


def _trading(world: Market, trades: int, folder: Path, seconds: float) -> list[object]:
    rows = [
        *(row for row in mandate(world) if row.get("Aggregation") in ("sector", "portfolio")),
        {"Aggregation": "portfolio", "Measure": "trades", "upper_weight": trades},
        {"Aggregation": "position", "Measure": "trade", "lower_weight": 100 * LEAST_TRADE},
    ]
    book = write_book(world, folder, rows, {"lot_size": LOT, "allow_closeout": False}, value=VALUE)
    took, result, weights = _rebalance(book, world.symbols)
    lot, moves = LOT * world.price / VALUE, weights - world.holdings
    traded = np.abs(moves) > 1e-12
    holds = [
        traded.sum() <= trades,
        np.abs(moves[traded]).min() >= LEAST_TRADE - 1e-9,
        np.abs(moves / lot - np.round(moves / lot)).max() < 1e-4,
        np.abs(moves).sum() / 2 <= TURNOVER + 1e-9,
        np.abs(np.bincount(world.sector, weights - world.benchmark)).max() <= SECTOR_BAND + 1e-9,
        weights.min() >= 0 and weights.sum() <= 1 + 1e-12,
    ]
    peer = scip.fewest_trades(world, trades, LEAST_TRADE, lot, seconds)
    return [
        f"{trades} of {world.size:,}",
        result.summary["status"],
        "yes" if all(holds) else "NO",
        f"{world.utility(weights):.6f}",
        _share(result.summary["gap"]),
        duration(took),
        "no answer" if peer.weights is None else f"{world.utility(peer.weights):.6f}",
        duration(peer.seconds),
    ]


def _orlib(source: Path, points: int, folder: Path, seconds: float) -> Iterator[list[object]]:
    for path in sorted(source.glob("port[0-9].txt")):
        mean, covariance = _read_orlib(path)
        symbols, best = [f"S{i}" for i in range(len(mean))], np.sort(mean)[::-1][:ORLIB_NAMES]
        highest = ORLIB_HOLDING * best.sum() + (1 - ORLIB_NAMES * ORLIB_HOLDING) * best[0]
        lowest = np.loadtxt(path.with_name(path.name.replace("port", "portef")))[:, 0].min()
        excess, proved, ours, theirs = [], 0, [], []
        for target in np.linspace(lowest, highest, points, endpoint=False):
            took, _, weights = _rebalance(_orlib_book(folder, symbols, mean, covariance, target), symbols)
            assert (weights >= ORLIB_HOLDING - 1e-9).sum() == ORLIB_NAMES and mean @ weights >= target - 1e-8
            peer = scip.exact_names(mean, covariance, target, ORLIB_NAMES, ORLIB_HOLDING, seconds)
            if peer.weights is not None:
                excess.append(weights @ covariance @ weights / (peer.weights @ covariance @ peer.weights) - 1)
            proved += peer.proved
            ours.append(took)
            theirs.append(peer.seconds)
        above, below = (f"{max([0.0, *(sign * each for each in excess)]):.3%}" for sign in (1, -1))
        times = (duration(float(np.mean(each))) for each in (ours, theirs))
        yield [f"{path.stem} ({len(mean)} names)", points, above, below, proved, *times]


def _read_orlib(path: Path) -> tuple[Floats, Floats]:
    """The file has a count, each asset's mean and volatility, then pairs of assets with their correlation."""
    numbers = np.array(path.read_text().split(), float)
    size = int(numbers[0])
    mean, volatility = numbers[1 : 1 + 2 * size].reshape(size, 2).T
    one, other, given = numbers[1 + 2 * size :].reshape(-1, 3).T
    one, other, correlation = one.astype(int) - 1, other.astype(int) - 1, np.zeros((size, size))
    correlation[one, other] = correlation[other, one] = given
    return mean, correlation * np.outer(volatility, volatility)


def _orlib_book(folder: Path, symbols: list[str], mean: Floats, covariance: Floats, target: float) -> Path:
    tables = {
        "holdings": {"symbol": symbols, "market_value": 100.0, "alpha": mean},
        "covariance": {"symbol": symbols, **dict(zip(symbols, covariance, strict=True))},
        "settings": {"setting": ["objective"], "value": ["min_risk"]},
        "constraints": {
            "Aggregation": ["portfolio", "portfolio", "position"],
            "Measure": ["return", "names", "holding"],
            "lower_weight": [100 * target, ORLIB_NAMES, 100 * ORLIB_HOLDING],
            "upper_weight": [None, ORLIB_NAMES, None],
        },
    }
    folder.mkdir(exist_ok=True)
    for name, table in tables.items():
        pd.DataFrame(table).to_csv(folder / f"{name}.csv", index=False, float_format="%.15g")
    return folder

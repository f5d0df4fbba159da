"""`rebal batch` on two workers: accounts of 500 names on a common 68-factor model, in whole shares.

rebal's time is the whole command's: starting, reading every book, solving, auditing, and writing every result, the
page and the blotter. A cvxpy loop is timed after its import and with the market in memory. For each account it reads
the holdings, solves, rounds to the nearest share and writes the trades; it does not check the rounded portfolio. It
either builds a model per account, as it must when accounts have different rows, or compiles one with the holdings as
a parameter. Ratios are against rebal's largest run with --no-xlsx. Memory is the coordinator's alone.
"""

from __future__ import annotations

import argparse
import math
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.common.market import (
    RISK_AVERSION,
    SECTOR_BAND,
    STYLE_BAND,
    TURNOVER,
    Market,
    mandate,
    market,
    write_book,
)
from benchmarks.common.measure import isolated, print_table, ratio
from rebal.arrays import Floats

NAMES, WORKERS = 500, 2
# The solver, whether the model is compiled once, and the processes.
LOOPS = (("CLARABEL", False, 1), ("CLARABEL", True, 1), ("PIQP", True, 1), ("PIQP", True, WORKERS))


def write_accounts(world: Market, folder: Path, count: int, *, one_book: bool = False) -> Path:
    """Accounts of $2 to 20 million, each drifted from the benchmark in its own way."""
    common = write_book(world, folder / "common", mandate(world), {"lot_size": 1})
    (common / "holdings.csv").unlink()
    tables = {}
    for index in range(count):
        rng = np.random.default_rng(index)
        weights = world.benchmark * rng.lognormal(0.0, 0.5, world.size)
        shares = np.round(weights / weights.sum() * rng.uniform(2e6, 2e7) / world.price).astype(int)
        tables[f"account{index:05}"] = pd.DataFrame({"quantity": shares}, pd.Index(world.symbols, name="symbol"))
    for name, table in ({"firm": pd.concat(tables, names=["account"])} if one_book else tables).items():
        (folder / name).mkdir()
        table.to_csv(folder / name / "holdings.csv")
    return folder


def _command(*arguments: str) -> None:
    from rebal.cli import main

    sys.argv = ["rebal", "batch", *arguments]
    with tempfile.TemporaryFile("w") as sys.stdout:
        try:
            main()
        except SystemExit as end:
            if end.code not in (0, 4):
                raise RuntimeError(f"the batch ended with exit code {end.code}") from None
        finally:
            sys.stdout = sys.__stdout__


def _batch(books: Path, *options: str) -> tuple[float, float]:
    """Seconds, and the coordinator's peak memory in MB."""
    began = time.perf_counter()
    _, memory = isolated(_command, str(books), "--workers", str(WORKERS), *options)
    return time.perf_counter() - began, memory


def _cvxpy_loop(world: Market, books: Sequence[Path], solver: str, compiled: bool) -> float:
    import cvxpy as cp

    from benchmarks.common.peers import portfolio, variance

    weights, traded, known = cp.Variable(world.size), cp.Variable(world.size), cp.Parameter(world.size)

    def model(held: Any) -> Any:
        rules, factors, _ = portfolio(world, weights)
        rules += [traded >= weights - held, traded >= held - weights, cp.sum(traded) <= 2 * TURNOVER]
        goal = world.alpha @ weights - world.cost @ traded - RISK_AVERSION * variance(world, weights, factors)
        return cp.Problem(cp.Maximize(goal), rules)

    began = time.perf_counter()
    shared, symbols = model(known), pd.Index(world.symbols)
    for book in books:
        shares = pd.read_csv(book / "holdings.csv", index_col="symbol")["quantity"].reindex(symbols).to_numpy()
        value = shares @ world.price
        known.value = shares * world.price / value
        (shared if compiled else model(known.value)).solve(solver)
        trades = pd.Series(np.round(weights.value * value / world.price) - shares, symbols, name="quantity")
        trades[trades != 0].to_csv(book / "_cvxpy.csv", index_label="symbol")
    return time.perf_counter() - began


def _cvxpy(world: Market, books: Sequence[Path], solver: str, compiled: bool, processes: int) -> float:
    shares = [(world, books[first::processes], solver, compiled) for first in range(processes)]
    with multiprocessing.get_context("spawn").Pool(processes) as pool:
        return max(pool.starmap(_cvxpy_loop, shares))


def _breach(account: Market, weights: Floats) -> float:
    """As `Market.breach`, but what whole shares cannot place may stay in cash."""
    active, cash = weights - account.benchmark, 1 - weights.sum()
    sectors, styles = np.abs(np.bincount(account.sector, active)).max(), np.abs(active @ account.styles).max()
    turnover = (np.abs(weights - account.holdings).sum() + abs(cash)) / 2
    limits = (sectors - SECTOR_BAND, styles - STYLE_BAND, turnover - TURNOVER, weights.max() - account.cap)
    return float(max(-cash, -weights.min(), *limits))


def _quality(world: Market, books: Sequence[Path], out: Path) -> Iterator[Sequence[object]]:
    """Both tools' whole-share portfolios, judged by the same plain arithmetic."""
    for tool, files in {
        "rebal": [out / book.name / "trades.csv" for book in books],
        "cvxpy, rounded": [book / "_cvxpy.csv" for book in books],
    }.items():
        utilities, breaches = [], []
        for book, file in zip(books, files, strict=True):
            before = pd.read_csv(book / "holdings.csv")["quantity"].to_numpy() * world.price
            trades = pd.read_csv(file, index_col="symbol")
            signed = trades["quantity"] * (np.where(trades["side"] == "sell", -1, 1) if "side" in trades else 1)
            after = (before + signed.reindex(world.symbols, fill_value=0).to_numpy() * world.price) / before.sum()
            account = replace(world, holdings=before / before.sum())
            utilities.append(account.utility(after))
            breaches.append(_breach(account, after))
        yield tool, f"{np.mean(utilities):.6f}", f"{sum(breach > 1e-8 for breach in breaches)} of {len(books)}"


def _runs(world: Market, root: Path, few: int, some: int, many: int) -> Iterator[Sequence[object]]:
    def row(name: str, count: int, cores: int, seconds: float, memory: float = 0, against: str = "") -> list[object]:
        needed, peak = math.ceil(100_000 / 3600 * seconds * cores / count), f"{memory:.0f}" if memory else ""
        return [name, count, cores, f"{seconds:.1f}", f"{count / seconds:.1f}", needed, peak, against]

    books = write_accounts(world, root / "many", many)
    yield row("rebal, --no-xlsx", few, WORKERS, *_batch(write_accounts(world, root / "few", few), "--no-xlsx"))
    ours, memory = _batch(books, "--no-xlsx")
    yield row("rebal, --no-xlsx", many, WORKERS, ours, memory)
    yield row("rebal, again with nothing changed", many, 1, *_batch(books, "--no-xlsx"))
    firm = write_accounts(world, root / "firm", many, one_book=True)
    yield row("rebal, all in one book, --no-xlsx", many, WORKERS, *_batch(firm, "--no-xlsx"))
    yield row("rebal, with workbooks", some, WORKERS, *_batch(write_accounts(world, root / "some", some)))
    accounts = sorted(books.glob("account*"))[:some]
    for solver, compiled, cores in LOOPS:
        seconds = _cvxpy(world, accounts, solver, compiled, cores)
        name = f"cvxpy + {solver}, {'compiled once' if compiled else 'a model per account'}"
        yield row(name, some, cores, seconds, against=ratio(seconds / some, ours / many))


def run(args: argparse.Namespace) -> None:
    world, (few, some, many) = market(NAMES), (2, 4, 8) if args.quick else (100, 250, 750)
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        header = ("run", "accounts", "cores", "seconds", "accounts/s", "cores for 100,000 an hour", "peak MB")
        print_table((*header, "rebal's accounts/s against it"), _runs(world, root, few, some, many))
        accounts = sorted((root / "many").glob("account*"))[:some]
        quality = _quality(world, accounts, root / "many" / "results")
        print_table(("trades from", "mean utility", "accounts that break a row or overspend"), quality)

"""`rebal batch` on two workers: accounts of 500 names on a common 68-factor model, in whole shares.

rebal's time is the whole command's: starting, reading every book, solving, auditing, and writing every result, the
page and the blotter. The cvxpy loop is timed after its import and with the market in memory. It compiles its model
once, with the holdings as a parameter; for each account it reads the holdings, solves, rounds to the nearest share
and writes the trades. It does not check the rounded portfolio. Memory is the coordinator's alone.
"""

from __future__ import annotations

import argparse
import math
import multiprocessing
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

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
from benchmarks.common.measure import isolated, print_table
from rebal.arrays import Floats

NAMES, WORKERS = 500, 2
SOLVERS = ("CLARABEL", "PIQP")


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


def _cvxpy_loop(world: Market, books: Sequence[Path], solver: str) -> float:
    import cvxpy as cp

    from benchmarks.common.peers import portfolio, variance

    began = time.perf_counter()
    weights, traded, held = cp.Variable(world.size), cp.Variable(world.size), cp.Parameter(world.size)
    rules, factors, _ = portfolio(world, weights)
    rules += [traded >= weights - held, traded >= held - weights, cp.sum(traded) <= 2 * TURNOVER]
    goal = world.alpha @ weights - world.cost @ traded - RISK_AVERSION * variance(world, weights, factors)
    model, symbols = cp.Problem(cp.Maximize(goal), rules), pd.Index(world.symbols)
    for book in books:
        shares = pd.read_csv(book / "holdings.csv", index_col="symbol")["quantity"].reindex(symbols).to_numpy()
        value = shares @ world.price
        held.value = shares * world.price / value
        model.solve(solver)
        trades = pd.Series(np.round(weights.value * value / world.price) - shares, symbols, name="quantity")
        trades[trades != 0].to_csv(book / "_cvxpy.csv", index_label="symbol")
    return time.perf_counter() - began


def _cvxpy(world: Market, books: Sequence[Path], solver: str, processes: int) -> float:
    with multiprocessing.get_context("spawn").Pool(processes) as pool:
        return max(pool.starmap(_cvxpy_loop, [(world, books[i::processes], solver) for i in range(processes)]))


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


def _runs(world: Market, root: Path, few: int, many: int) -> Iterator[Sequence[object]]:
    def row(name: str, count: int, cores: int, seconds: float, memory: float | None = None) -> Sequence[object]:
        needed = math.ceil(100_000 / 3600 * seconds * cores / count)
        return name, count, cores, f"{seconds:.1f}", f"{count / seconds:.1f}", needed, f"{memory:.0f}" if memory else ""

    books = write_accounts(world, root / "many", many)
    yield row("rebal, --no-xlsx", few, WORKERS, *_batch(write_accounts(world, root / "few", few), "--no-xlsx"))
    yield row("rebal, --no-xlsx", many, WORKERS, *_batch(books, "--no-xlsx"))
    yield row("rebal, again with nothing changed", many, 1, *_batch(books, "--no-xlsx"))
    yield row("rebal, with workbooks", many, WORKERS, *_batch(books, "--out", str(root / "workbooks")))
    shutil.rmtree(root / "workbooks")
    firm = write_accounts(world, root / "firm", many, one_book=True)
    yield row("rebal, all in one book, --no-xlsx", many, WORKERS, *_batch(firm, "--no-xlsx"))
    accounts = sorted(books.glob("account*"))
    for solver in SOLVERS:
        for cores in (1, WORKERS):
            yield row(f"cvxpy loop, {solver}", many, cores, _cvxpy(world, accounts, solver, cores))


def run(args: argparse.Namespace) -> None:
    world, (few, many) = market(NAMES), (4, 12) if args.quick else (100, 1000)
    with tempfile.TemporaryDirectory() as folder:
        root = Path(folder)
        header = ("run", "accounts", "cores", "seconds", "accounts/s", "cores for 100,000 an hour", "peak MB")
        print_table(header, _runs(world, root, few, many))
        accounts = sorted((root / "many").glob("account*"))
        quality = _quality(world, accounts, root / "many" / "results")
        print_table(("trades from", "mean utility", "accounts that break a row or overspend"), quality)

"""Whole runs, on the book of CSV files that states the problem of `solve`.

1. `rebal.rebalance` of a loaded book, with its audit and its tables of trades, positions and compliance, beside
   cvxpy + Clarabel's solve from arrays.
2. `rebal run`, from the start of Python to its exit, beside a bare pandas + cvxpy script on the same files.
3. The same book with a cap on each of 4,000 issuers, from the files to the workbook, beside a book a tenth the size.

Times are medians, on one thread. Rivals take turns, after a first round that is not timed.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

import rebal
from benchmarks.common.market import mandate, market, write_book
from benchmarks.common.measure import duration, isolated, print_table, ratio, rebalanced, timed, timed_in_turn


def run(args: argparse.Namespace) -> None:
    repeats = {100: 1, 300: 1} if args.quick else {500: 11, 3000: 11, 30_000: 3}
    *_, middle, largest = repeats
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        print_table(
            ["securities", "rebal.rebalance", "cvxpy + Clarabel", "ratio", "utility less the peer's"],
            (_in_memory(size, count, scratch / str(size)) for size, count in repeats.items()),
        )
        print_table(
            [f"{middle:,} securities", "time", "share of the script's"],
            _commands(scratch / str(middle), scratch, 1 if args.quick else 5),
        )
        print_table(
            ["securities", "issuer rows", "binding", "load", "rebalance", "write", "in all", "growth", "peak memory"],
            _with_issuers((middle, largest), scratch),
        )


def _in_memory(size: int, repeats: int, folder: Path) -> list[str]:
    from benchmarks.common.peers import solve_with_cvxpy

    world = market(size)
    book = rebal.load_book(write_book(world, folder, mandate(world)))
    rivals = [lambda: rebalanced(book), lambda: solve_with_cvxpy(world)[0]]
    (ours, result), (theirs, weights) = timed_in_turn(rivals, repeats)
    ahead = result.summary["objective_value"] - world.utility(weights)
    return [f"{size:,}", duration(ours), duration(theirs), ratio(theirs, ours), f"{ahead:.0e}"]


def _commands(book: Path, scratch: Path, repeats: int) -> Iterator[list[str]]:
    ours = [sys.executable, "-m", "rebal", "run", book, "--out", scratch / "out"]
    commands = {
        "pandas + cvxpy script": [sys.executable, "-m", "benchmarks.common.script", book, scratch / "trades.csv"],
        "rebal run --no-xlsx": [*ours, "--no-xlsx"],
        "rebal run": ours,
    }
    works = [partial(subprocess.run, command, check=True, capture_output=True) for command in commands.values()]
    seconds = [took for took, _ in timed_in_turn(works, repeats)]
    for name, took in zip(commands, seconds, strict=True):
        yield [name, duration(took), f"{took / seconds[0]:.2f}"]


def _with_issuers(sizes: tuple[int, int], scratch: Path) -> Iterator[list[str]]:
    first = 0.0
    for size in sizes:
        world, issuers = market(size), size * 4 // 30
        cap = {"Aggregation": "issuer", "Type": "*", "Group": True, "Versus": "benchmark", "upper_weight": 50 / issuers}
        labels = {"issuer": [f"issuer{i:04}" for i in np.arange(size) % issuers]}
        book = write_book(world, scratch / f"issuers{size}", [*mandate(world), cap], attributes=labels)
        (seconds, binding), memory = isolated(_end_to_end, book, scratch / "out", scratch / str(sizes[0]))
        first = first or sum(seconds)
        times = map(duration, [*seconds, sum(seconds)])
        yield [f"{size:,}", f"{issuers:,}", f"{binding:,}", *times, ratio(sum(seconds), first), f"{memory:,.0f} MB"]


def _end_to_end(folder: Path, out: Path, small: Path) -> tuple[list[float], int]:
    """Imports would flatter the growth, so a small book goes first."""
    import scipy.sparse  # noqa: F401

    rebal.rebalance(small).write(out)
    load, book = timed(lambda: rebal.load_book(folder), 1)
    solve, result = timed(lambda: rebalanced(book), 1)
    write, _ = timed(lambda: result.write(out), 1)
    lines = result.compliance[result.compliance["subject"].str.contains("issuer")]
    return [load, solve, write], int((lines["status"] == "binding").sum())

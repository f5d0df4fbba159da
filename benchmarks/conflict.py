"""Explaining a conflict among 3,000 securities and 30 rows, against a run of the same book with the rows in reach.

The book has the usual mandate, with a row for each sector, and trades in whole shares. In the first conflict, a floor
on one sector needs more buying than a cap on buys allows. In the second, the caps on a sector's names add up to less
than its floor. The explanation includes a tried value for every row in it. Times are medians, taken in turn.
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
from benchmarks.common.market import SECTORS, Market, Row, mandate, market, write_book
from benchmarks.common.measure import duration, print_table, ratio, timed_in_turn


def sheet(world: Market, buys: float, cap: float) -> list[Row]:
    """`buys` and `cap` are shares of what would just let the first sector reach its floor."""
    each_name, sectors, *others = mandate(world)
    first = {"Aggregation": "sector", "Type": "sector00"}
    held, members = 100 * world.holdings[world.sector == 0].sum(), np.count_nonzero(world.sector == 0)
    floor = round(held + 2, 2)
    return [
        each_name,
        *({**sectors, "Type": f"sector{number:02}"} for number in range(1, SECTORS)),
        *others,
        {**first, "Group": True, "lower_weight": floor},
        {**first, "Group": True, "Measure": "buys", "upper_weight": round(buys * 2, 2)},
        {**first, "upper_weight": round(cap * floor / members, 4)},
        {"Aggregation": "portfolio", "Measure": "beta", "lower_weight": 0.95, "upper_weight": 1.05},
        {"Aggregation": "portfolio", "Measure": "sells", "upper_weight": 30},
        {"Aggregation": "portfolio", "Measure": "cost", "upper_weight": 0.2},
    ]


def run(args: argparse.Namespace) -> None:
    world, repeats = market(500 if args.quick else 3000), 1 if args.quick else 5
    sheets = {"feasible": sheet(world, 5, 20), "buys": sheet(world, 0.5, 20), "caps": sheet(world, 5, 0.8)}
    with tempfile.TemporaryDirectory() as scratch:
        folders = [write_book(world, Path(scratch, name), rows, {"lot_size": 1}) for name, rows in sheets.items()]
        header = ("book", "status", "rows in conflict", "`rebal run`", "ratio", "`rebal.rebalance`", "ratio")
        print_table(header, _lines(folders, repeats))


def _lines(folders: list[Path], repeats: int) -> Iterator[tuple[object, ...]]:
    command = partial(subprocess.run, capture_output=True, check=False)
    commands = timed_in_turn([partial(command, [sys.executable, "-m", "rebal", "run", f]) for f in folders], repeats)
    calls = timed_in_turn([partial(rebal.rebalance, rebal.load_book(folder)) for folder in folders], repeats)
    for folder, (whole, done), (inner, result) in zip(folders, commands, calls, strict=True):
        if done.returncode != result.exit_code:
            raise RuntimeError(done.stderr.decode())
        times = (duration(whole), ratio(whole, commands[0][0]), duration(inner), ratio(inner, calls[0][0]))
        yield folder.name, result.status, len(result.summary["conflict"]), *times

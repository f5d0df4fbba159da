"""Accounts that trade together, and trading over several periods. Each account and period has the mandate of `solve`.

`rebal.rebalance` of a loaded book, with its audit and tables, beside the same factor-form model that cvxpy builds from
arrays and Clarabel solves. The joint accounts pay impact, to the power 1.5, on their pooled buys and pooled sells;
rebal's time includes solving each account alone as well, for its report. The periods have alphas that drift. Times are
on one thread: one run of the accounts, and the median of three of the periods.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path

import pandas as pd

import rebal
from benchmarks.common.market import accounts, mandate, market, periods, write_book
from benchmarks.common.measure import duration, print_table, ratio, rebalanced, timed_in_turn
from benchmarks.common.peers import solve_joint_with_cvxpy, solve_periods_with_cvxpy

IMPACT, VALUE = 0.05, 1e8


def run(args: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        cases = [(_periods, 3, 100), (_joint, 3, 100)] if args.quick else [(_periods, 10, 1000), (_joint, 50, 500)]
        print_table(
            ["book", "rebal.rebalance", "solver", "cvxpy + Clarabel", "ratio", "utility", "less the peer's"],
            (case(count, size, Path(scratch) / case.__name__) for case, count, size in cases),
        )


def _joint(count: int, size: int, folder: Path) -> list[str]:
    world = market(size)
    worlds = accounts(world, count)
    write_book(world, folder, mandate(world), {"accounts": "joint", "impact": IMPACT})
    holdings = [
        pd.DataFrame({"account": f"A{i:02}", "symbol": world.symbols, "quantity": one.holdings * VALUE / world.price})
        for i, one in enumerate(worlds)
    ]
    pd.concat(holdings).to_csv(folder / "holdings.csv", index=False)
    return _line(f"{count} joint accounts of {size:,} names", folder, lambda: solve_joint_with_cvxpy(worlds, IMPACT), 1)


def _periods(count: int, size: int, folder: Path) -> list[str]:
    worlds = periods(market(size), count)
    alphas = {f"alpha_{i + 1}": one.alpha for i, one in enumerate(worlds)}
    write_book(worlds[0], folder, mandate(worlds[0]), {"periods": count}, attributes=alphas)
    return _line(f"{count} periods of {size:,} names", folder, lambda: solve_periods_with_cvxpy(worlds), 3)


def _line(name: str, folder: Path, peer: Callable[[], float], repeats: int) -> list[str]:
    book = rebal.load_book(folder)
    (ours, summary), (theirs, best) = timed_in_turn([lambda: rebalanced(book).summary, peer], repeats)
    utility = summary["objective_value"]
    times = duration(ours), summary["solver"], duration(theirs), ratio(theirs, ours)
    return [name, *times, f"{utility:.8f}", f"{utility - best:.0e}"]

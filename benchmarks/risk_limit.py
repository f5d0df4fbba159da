"""Most return net of costs under a limit on tracking error, with the mandate of `solve`.

`rebal.rebalance` of a loaded book, with its audit and tables, beside the factor-form cone model that cvxpy builds from
arrays and Clarabel solves. The limit binds. Times are medians, on one thread, and the two take turns.
"""

from __future__ import annotations

import argparse
import tempfile
from pathlib import Path

import rebal
from benchmarks.common.market import mandate, market, write_book
from benchmarks.common.measure import duration, print_table, ratio, timed_in_turn
from benchmarks.common.peers import solve_with_cvxpy


def run(args: argparse.Namespace) -> None:
    size, limits, repeats = (200, [0.02], 1) if args.quick else (3000, [0.004, 0.01], 5)
    print_table(
        [
            "securities",
            "limit",
            "tracking error",
            "rebal.rebalance",
            "cvxpy + Clarabel",
            "ratio",
            "return less the peer's",
        ],
        (_line(size, limit, repeats) for limit in limits),
    )


def _line(size: int, limit: float, repeats: int) -> list[str]:
    world = market(size)
    row = {"Aggregation": "portfolio", "Measure": "risk", "Versus": "benchmark", "upper_weight": 100 * limit}
    with tempfile.TemporaryDirectory() as scratch:
        book = rebal.load_book(write_book(world, Path(scratch), [*mandate(world), row], {"objective": "max_return"}))
        rivals = [lambda: rebal.rebalance(book).summary, lambda: solve_with_cvxpy(world, risk_limit=limit)[0]]
        (ours, summary), (theirs, weights) = timed_in_turn(rivals, repeats)
    ahead = summary["objective_value"] - world.net_return(weights)
    risks = f"{limit:.2%}", f"{summary['tracking_error']:.4%}"
    return [f"{size:,}", *risks, duration(ours), duration(theirs), ratio(theirs, ours), f"{ahead:.0e}"]

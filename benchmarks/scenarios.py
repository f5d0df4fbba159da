"""Expected shortfall at 95%, beside skfolio's MeanRisk with Clarabel on the same returns.

The scenarios are daily returns from the market's factor model, with fat tails (Student's t, 5 degrees of freedom).
Every book is long only, with the mandate's cap on each name. "Utility" is the most alpha less the variance's price,
under a cap on shortfall that binds. rebal's time is `rebalance` of a loaded book, with its audit and tables, and its
memory that of the whole process, reading included. Each tool has one thread and a process of its own, and first solves
a small book that is not timed. skfolio is stopped once it has taken a minute and 12 times as long as rebal.
"""

from __future__ import annotations

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.common.market import RISK_AVERSION, Market, mandate, market, scenarios, write_book
from benchmarks.common.measure import duration, isolated, print_table, ratio, rebalanced, timed
from rebal.arrays import Floats

_PATIENCE, _AHEAD = 60, 12
_SETTING_UP = 15  # seconds for skfolio's import, its small book and the scenarios
# Names, scenarios, the objective, and whether the trades are in whole shares.
CASES = (
    (100, 1000, "min_shortfall", False),
    (100, 1000, "min_shortfall", True),
    (100, 10_000, "min_shortfall", False),
    (100, 10_000, "min_shortfall", True),
    (100, 10_000, "utility", False),
    (1000, 10_000, "min_shortfall", False),
    (1000, 10_000, "utility", False),
)


def run(args: argparse.Namespace) -> None:
    cases = [(30, 400, objective, whole) for *_, objective, whole in CASES[2:5]] if args.quick else CASES
    header = ["names", "scenarios", "objective", "rebal", "peak memory", "skfolio", "its memory", "ratio"]
    with tempfile.TemporaryDirectory() as scratch:
        print_table([*header, "rebal's objective, better by"], _lines(cases, Path(scratch)))


def shortfall(returns: Floats, weights: Floats) -> float:
    return float(-np.sort(returns @ weights)[: len(returns) // 20].mean())


def _cap(world: Market, returns: Floats) -> float:
    return round(0.95 * shortfall(returns, world.benchmark), 6)


def write(folder: Path, size: int, count: int, objective: str, whole: bool = False) -> Path:
    world = market(size)
    returns, rows = scenarios(world, count), mandate(world)[:1]
    if objective == "utility":
        rows.append({"Aggregation": "portfolio", "Measure": "shortfall", "upper_weight": 100 * _cap(world, returns)})
    free = {"buy_cost": 0.0, "sell_cost": 0.0}
    write_book(world, folder, rows, {"objective": objective, "lot_size": int(whole)}, value=1e7, attributes=free)
    np.savetxt(folder / "scenarios.csv", returns, "%.5f", ",", header=",".join(world.symbols), comments="")
    return folder


def _ours(folder: Path, small: Path, repeats: int) -> tuple[float, Floats]:
    import rebal

    rebal.rebalance(small)
    book = rebal.load_book(folder)
    seconds, result = timed(lambda: rebalanced(book), repeats)
    return seconds, result.positions.query("symbol != 'CASH'")["weight_after"].to_numpy()


def _skfolio(size: int, count: int, objective: str) -> tuple[float, Floats]:
    import cvxpy as cp
    from skfolio import RiskMeasure
    from skfolio.optimization import MeanRisk, ObjectiveFunction

    def solve(world: Market, returns: Floats) -> Floats:
        if objective == "min_shortfall":
            return MeanRisk(risk_measure=RiskMeasure.CVAR, max_weights=world.cap).fit(returns).weights_

        def utility(weights: cp.Expression) -> cp.Expression:
            active, root = weights - world.benchmark, world.exposures @ np.linalg.cholesky(world.factor_covariance)
            variance = cp.sum_squares(root.T @ active) + cp.sum_squares(cp.multiply(world.specific_risk, active))
            return world.alpha @ weights - RISK_AVERSION * variance

        limits = {"max_weights": world.cap, "max_cvar": _cap(world, returns), "overwrite_expected_return": utility}
        return MeanRisk(ObjectiveFunction.MAXIMIZE_RETURN, RiskMeasure.CVAR, **limits).fit(returns).weights_

    solve(market(30), scenarios(market(30), 400))
    world = market(size)
    returns = scenarios(world, count)
    return timed(lambda: solve(world, returns), 1)


def _lines(cases: tuple | list, scratch: Path) -> Iterator[list[str]]:
    peers: dict[tuple[int, int, str], tuple[tuple[float, Floats], float] | None] = {}
    for size, count, objective, whole in cases:
        folder = write(scratch / "book", size, count, objective, whole)
        small = write(scratch / "small", 30, 400, objective, whole)
        (ours, weights), memory = isolated(_ours, folder, small, 3 if size <= 100 else 1)
        patience = max(_PATIENCE, _AHEAD * ours)
        if (size, count, objective) not in peers:
            try:
                peers[size, count, objective] = isolated(_skfolio, size, count, objective, limit=patience + _SETTING_UP)
            except TimeoutError:
                peers[size, count, objective] = None
        line = [f"{size:,}", f"{count:,}", objective + ", whole shares" * whole, duration(ours), f"{memory:,.0f} MB"]
        if (peer := peers[size, count, objective]) is None:
            yield [*line, f"over {patience:.0f} s", "", f"over {ratio(patience, ours)}", ""]
            continue
        (theirs, best), used = peer
        world = market(size)
        returns = scenarios(world, count)
        worth = [
            world.alpha @ one - RISK_AVERSION * world.variance(one)
            if objective == "utility"
            else -shortfall(returns, one)
            for one in (weights, best)
        ]
        yield [*line, duration(theirs), f"{used:,.0f} MB", ratio(theirs, ours), f"{worth[0] - worth[1]:.0e}"]

"""The solve alone, from arrays in memory to weights: each tool builds its model and solves it.

Most utility under 68 factors (a market, 12 styles, 55 industries), with alphas, linear costs, 11 sectors within 1 point
and the styles within 0.05 of the benchmark, a cap per name, and 25% turnover. Each tool runs on one thread, at its
default tolerances, in a process of its own, whose peak memory is given. Times are medians after a first call that is
not timed. Utility and breach are recomputed from the weights. Dust is a trade of less than 1e-7 of the portfolio.
PyPortfolioOpt needs the full covariance matrix, so it runs once, and not at all at the largest size.

The warm re-solve starts from the answer, and forces out ten of its holdings: drawn at random, or the ten largest.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterator

import numpy as np

from benchmarks.common.market import Market, market
from benchmarks.common.measure import duration, isolated, print_table, ratio, timed
from benchmarks.common.problems import rebalance_problem
from rebal.arrays import Floats
from rebal.problem.solution import Options
from rebal.solve.convex import Prepared, minimize

OURS, CLARABEL, PIQP, PYPFOPT = "rebal", "cvxpy + Clarabel", "cvxpy + PIQP", "PyPortfolioOpt"
_PATIENCE, _LARGEST_DENSE = 60, 5000


def run(args: argparse.Namespace) -> None:
    repeats = {200: 2} if args.quick else {500: 21, 3000: 11, 30_000: 3}
    seconds: dict[tuple[int, str], float] = {}
    print_table(
        ["securities", "tool", "time", "in the solver", "against rebal", "peak memory", "utility", "breach", "dust"],
        (line for size, count in repeats.items() for line in _lines(size, count, seconds)),
    )
    print_table(
        ["securities", "forced out", "warm re-solve", "rebal, cold", CLARABEL, "utility less that of a cold solve"],
        (_warm_line(size, which, seconds) for size in repeats for which in ("at random", "the largest")),
    )


def _lines(size: int, repeats: int, seconds: dict[tuple[int, str], float]) -> Iterator[list[str]]:
    world = market(size)
    for tool in (OURS, CLARABEL, PIQP, PYPFOPT)[: 4 if size <= _LARGEST_DENSE else 3]:
        try:
            limit = _PATIENCE if tool == PYPFOPT else None
            (took, (weights, inside)), memory = isolated(_measure, tool, size, repeats, limit=limit)
        except TimeoutError:
            yield [f"{size:,}", tool, f"over {_PATIENCE} s", *[""] * 6]
            continue
        seconds[size, tool], traded = took, np.abs(weights - world.holdings)
        yield [
            *(f"{size:,}", tool, duration(took), duration(inside) if inside else "", ratio(took, seconds[size, OURS])),
            *(f"{memory:,.0f} MB", f"{world.utility(weights):.10f}", f"{world.breach(weights):.0e}"),
            f"{np.count_nonzero((traded > 0) & (traded < 1e-7)):,}",
        ]


def _measure(tool: str, size: int, repeats: int) -> tuple[float, tuple[Floats, float]]:
    world = market(size)
    if tool == OURS:
        return timed(lambda: (_solve(world), 0.0), repeats)
    from benchmarks.common import peers

    if tool == PYPFOPT:
        peers.solve_with_pypfopt(market(100))
        return timed(lambda: (peers.solve_with_pypfopt(world), 0.0), 1)
    return timed(lambda: peers.solve_with_cvxpy(world, "CLARABEL" if tool == CLARABEL else "PIQP"), repeats)


def _solve(world: Market) -> Floats:
    x = minimize(rebalance_problem(world), Options()).x
    assert x is not None
    return x[: world.size]


def _warm_line(size: int, which: str, seconds: dict[tuple[int, str], float]) -> list[str]:
    problem = rebalance_problem(market(size))
    prepared, upper = Prepared(problem, Options()), problem.upper.copy()
    first = prepared.solve(problem.lower, upper)
    assert first.x is not None
    held = first.x[:size]
    drawn = np.random.default_rng(0).choice(np.flatnonzero(held), 10, replace=False)
    upper[drawn if which == "at random" else np.argsort(held)[-10:]] = 0.0
    took, warm = timed(lambda: prepared.solve(problem.lower, upper, first.warm), 21)
    difference = prepared.solve(problem.lower, upper).objective - warm.objective
    return [
        f"{size:,}",
        which,
        duration(took),
        *(ratio(seconds[size, tool], took) for tool in (OURS, CLARABEL)),
        f"{difference:.0e}",
    ]

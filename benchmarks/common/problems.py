"""The market's mandate as a `Problem`, for timing the solver alone."""

from __future__ import annotations

import numpy as np

from benchmarks.common.market import RISK_AVERSION, SECTOR_BAND, SECTORS, STYLE_BAND, TURNOVER, Market
from rebal.arrays import Floats, Ints
from rebal.problem.builder import Builder
from rebal.problem.definition import Problem, Rows
from rebal.problem.sums import Kind, Sums


def add_portfolio(builder: Builder, world: Market) -> tuple[Ints, Sums]:
    """The weights, held to all of the mandate but turnover; and their active variance."""
    weights = builder.variables(world.holdings, 0.0, world.cap, tie=1.0)
    builder.require(Sums.of(Kind.LINEAR, weights), 1.0, 1.0)
    sectors = Sums.of(Kind.LINEAR, weights, row=world.sector, count=SECTORS)
    builder.require(sectors.plus(-np.bincount(world.sector, world.benchmark)), -SECTOR_BAND, SECTOR_BAND)
    for style in world.styles.T:
        builder.require(Sums.of(Kind.LINEAR, weights, style).plus(-world.benchmark @ style), -STYLE_BAND, STYLE_BAND)
    root = np.linalg.cholesky(world.factor_covariance)
    factors = builder.project(weights, world.exposures, world.benchmark @ world.exposures, root)
    specific = Sums.of(Kind.SQUARE, weights, world.specific_risk**2, world.benchmark)
    return weights, specific + Sums.of(Kind.SQUARE, factors)


def rebalance_problem(world: Market, risk_limit: float | None = None) -> Problem:
    """Most utility, or with a limit on tracking error, most return net of costs. The weights come first."""
    builder = Builder()
    weights, variance = add_portfolio(builder, world)
    builder.charge(Sums.of(Kind.LINEAR, weights, -world.alpha))
    builder.charge(_traded(weights, world.cost, world.holdings))
    builder.require(_traded(weights, 0.5, world.holdings), upper=TURNOVER)
    if risk_limit is None:
        builder.charge(variance.times(RISK_AVERSION))
    else:
        builder.add(Rows.hard(variance, upper=risk_limit, root=True))
    return builder.problem()


def _traded(var: Ints, rate: Floats | float, origin: Floats) -> Sums:
    return Sums.of(Kind.RISE, var, rate, origin) + Sums.of(Kind.FALL, var, rate, origin)

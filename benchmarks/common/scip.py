"""The discrete benchmarks' problems in SCIP. Nothing here imports rebal's solver."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscipopt import Model, quicksum

from benchmarks.common.market import RISK_AVERSION, SECTOR_BAND, TURNOVER, Market
from rebal.arrays import Floats

# SCIP's tolerances are absolute, so weights are in percent and variances in percent squared.
PERCENT = 100.0


@dataclass(frozen=True)
class Peer:
    weights: Floats | None
    bound: float
    proved: bool
    seconds: float


def fewest_names(world: Market, names: int, least: float, seconds: float) -> Peer:
    model = Model()
    weights, held = _holdings(model, world.size, least)
    model.addCons(quicksum(held) <= names)
    return _solve(model, _active_variance(model, world, weights), weights, seconds)


def exact_names(mean: Floats, covariance: Floats, target: float, names: int, least: float, seconds: float) -> Peer:
    model = Model()
    weights, held = _holdings(model, len(mean), least)
    model.addCons(quicksum(held) == names)
    model.addCons(_dot(PERCENT * mean, weights) >= PERCENT**2 * target)
    parts = _equal_to(model, [_dot(column, weights) for column in np.linalg.cholesky(covariance).T])
    return _solve(model, _squares(model, parts), weights, seconds)


def fewest_trades(world: Market, trades: int, least: float, lot: Floats, seconds: float) -> Peer:
    """Most utility. Up to one lot's worth may stay in cash."""
    model, weights, amounts, sides = Model(), [], [], []
    for held, size in zip(world.holdings, lot, strict=True):
        lots = []
        for most in (np.floor(TURNOVER / size), np.floor(held / size)):
            count, used = model.addVar(vtype="I", ub=most), model.addVar(vtype="B")
            model.addCons(count <= most * used)
            model.addCons(count >= np.ceil(least / size) * used)
            lots.append(count)
            sides.append(used)
        model.addCons(sides[-2] + sides[-1] <= 1)
        weights.append(PERCENT * (held + size * (lots[0] - lots[1])))
        amounts.append(PERCENT * size * (lots[0] + lots[1]))
    weights = _equal_to(model, weights)
    model.addCons(quicksum(sides) <= trades)
    model.addCons(quicksum(amounts) <= PERCENT * 2 * TURNOVER)
    model.addCons((quicksum(weights) <= PERCENT) >= PERCENT * (1 - lot.max()))
    for sector in np.unique(world.sector):
        inside = 1.0 * (world.sector == sector)
        centre = inside @ world.benchmark
        model.addCons((_dot(inside, weights) <= PERCENT * (centre + SECTOR_BAND)) >= PERCENT * (centre - SECTOR_BAND))
    net_return = _dot(world.alpha, weights) - _dot(world.cost, amounts)
    loss = RISK_AVERSION * _active_variance(model, world, weights) - PERCENT * net_return
    return _solve(model, loss, weights, seconds)


def _holdings(model: Model, size: int, least: float) -> tuple[list[Any], list[Any]]:
    weights, held = [model.addVar(ub=PERCENT) for _ in range(size)], [model.addVar(vtype="B") for _ in range(size)]
    for weight, is_held in zip(weights, held, strict=True):
        model.addCons(weight <= PERCENT * is_held)
        model.addCons(weight >= PERCENT * least * is_held)
    model.addCons(quicksum(weights) == PERCENT)
    return weights, held


def _dot(numbers: Floats, terms: Sequence[Any]) -> Any:
    return quicksum(numbers[i] * terms[i] for i in np.flatnonzero(numbers))


def _equal_to(model: Model, expressions: Sequence[Any]) -> list[Any]:
    variables = [model.addVar(lb=None) for _ in expressions]
    for variable, expression in zip(variables, expressions, strict=True):
        model.addCons(variable == expression)
    return variables


def _squares(model: Model, parts: Sequence[Any]) -> Any:
    """A bound on each square, which SCIP's cuts approximate far better than one on their sum."""
    heights = [model.addVar() for _ in parts]
    for height, part in zip(heights, parts, strict=True):
        model.addCons(part * part <= height)
    return quicksum(heights)


def _active_variance(model: Model, world: Market, weights: Sequence[Any]) -> Any:
    active = [weight - PERCENT * target for weight, target in zip(weights, world.benchmark, strict=True)]
    loadings = _equal_to(model, [_dot(column, active) for column in world.exposures.T])
    factors = _equal_to(model, [_dot(column, loadings) for column in np.linalg.cholesky(world.factor_covariance).T])
    return _squares(model, [*factors, *(risk * own for risk, own in zip(world.specific_risk, active, strict=True))])


def _solve(model: Model, loss: Any, weights: Sequence[Any], seconds: float) -> Peer:
    model.hideOutput()
    model.setObjective(loss)
    model.setParam("limits/time", seconds)
    model.optimize()
    found = np.array([model.getVal(weight) for weight in weights]) / PERCENT if model.getNSols() else None
    return Peer(found, model.getDualbound() / PERCENT**2, model.getStatus() == "optimal", model.getSolvingTime())

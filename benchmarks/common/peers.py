"""The market's mandate in other tools. Nothing here imports rebal's solver."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from benchmarks.common.market import RISK_AVERSION, SECTOR_BAND, STYLE_BAND, STYLES, TURNOVER, Market
from rebal.arrays import Floats


def portfolio(world: Market, weights: Any) -> tuple[list[Any], Any, Any]:
    """The mandate but for turnover, and two vectors whose squares add up to the active variance.

    The exposures are sparse, and appear once: the style limits are on the loadings.
    """
    active, loadings = weights - world.benchmark, cp.Variable(world.exposures.shape[1])
    sectors = sp.csr_array((np.ones(world.size), (world.sector, np.arange(world.size)))) @ active
    styles = loadings[1 : 1 + STYLES]
    rules = [loadings == sp.csr_array(world.exposures.T) @ active, cp.sum(weights) == 1]
    rules += [weights >= 0, weights <= world.cap, sectors >= -SECTOR_BAND, sectors <= SECTOR_BAND]
    rules += [styles >= -STYLE_BAND, styles <= STYLE_BAND]
    return rules, np.linalg.cholesky(world.factor_covariance).T @ loadings, cp.multiply(world.specific_risk, active)


def variance(world: Market, weights: Any, factors: Any) -> Any:
    """With the specific part multiplied out, which spares cvxpy a variable and a row per security."""
    specific = world.specific_risk**2
    centred = specific @ cp.square(weights) - 2 * (specific * world.benchmark) @ weights
    return cp.sum_squares(factors) + centred + specific @ world.benchmark**2


def cvxpy_model(world: Market, risk_limit: float | None = None) -> tuple[Any, Any]:
    """The factor-form model, and its weights."""
    weights, traded = cp.Variable(world.size), cp.Variable(world.size)
    rules, factors, specific = portfolio(world, weights)
    rules += [traded >= weights - world.holdings, traded >= world.holdings - weights, cp.sum(traded) <= 2 * TURNOVER]
    goal = world.alpha @ weights - world.cost @ traded
    if risk_limit is None:
        goal -= RISK_AVERSION * variance(world, weights, factors)
    else:
        rules.append(cp.norm(cp.hstack([factors, specific])) <= risk_limit)
    return cp.Problem(cp.Maximize(goal), rules), weights


def solve_with_cvxpy(world: Market, solver: str = "CLARABEL", risk_limit: float | None = None) -> tuple[Floats, float]:
    """Builds and solves, at the solver's default tolerances. Also gives the seconds that the solver itself reports."""
    model, weights = cvxpy_model(world, risk_limit)
    model.solve(solver)
    return weights.value, model.solver_stats.solve_time


def solve_with_pypfopt(world: Market) -> Floats:
    """PyPortfolioOpt takes only a full covariance matrix. Its utility has half our risk aversion, and no benchmark."""
    from pypfopt import EfficientFrontier

    covariance = world.exposures @ world.factor_covariance @ world.exposures.T + np.diag(world.specific_risk**2)
    returns = world.alpha + 2 * RISK_AVERSION * covariance @ world.benchmark
    frontier = EfficientFrontier(returns, covariance, weight_bounds=(0, world.cap), solver="CLARABEL")
    limited = np.column_stack([np.eye(world.sector.max() + 1)[world.sector], world.styles]).T
    bands = np.where(np.arange(len(limited)) < len(limited) - STYLES, SECTOR_BAND, STYLE_BAND)
    frontier.add_constraint(lambda w: cp.abs(limited @ (w - world.benchmark)) <= bands)
    frontier.add_constraint(lambda w: cp.norm1(w - world.holdings) <= 2 * TURNOVER)
    frontier.add_objective(lambda w: world.cost @ cp.abs(w - world.holdings))
    frontier.max_quadratic_utility(2 * RISK_AVERSION)
    return frontier.weights


def solve_joint_with_cvxpy(worlds: Sequence[Market], impact: float) -> float:
    """The best mean utility, less impact on the pooled trades."""
    goal, rules, buys, sells = 0.0, [], 0.0, 0.0
    for world in worlds:
        weights, bought = cp.Variable(world.size), cp.Variable(world.size, nonneg=True)
        sold = bought - (weights - world.holdings)
        own, factors, _ = portfolio(world, weights)
        rules += [*own, sold >= 0, cp.sum(bought + sold) <= 2 * TURNOVER]
        goal += world.alpha @ weights - world.cost @ (bought + sold) - RISK_AVERSION * variance(world, weights, factors)
        buys, sells = buys + bought / len(worlds), sells + sold / len(worlds)
    pooled = cp.Variable(2 * worlds[0].size)
    rules.append(pooled >= cp.hstack([buys, sells]))
    return cp.Problem(cp.Maximize(goal - len(worlds) * impact * cp.sum(pooled**1.5)), rules).solve("CLARABEL") / len(
        worlds
    )


def solve_periods_with_cvxpy(worlds: Sequence[Market]) -> float:
    """The best sum of the periods' utilities."""
    goal, rules, before = 0.0, [], worlds[0].holdings
    for world in worlds:
        weights, traded = cp.Variable(world.size), cp.Variable(world.size)
        own, factors, _ = portfolio(world, weights)
        rules += [*own, traded >= weights - before, traded >= before - weights, cp.sum(traded) <= 2 * TURNOVER]
        goal += world.alpha @ weights - world.cost @ traded - RISK_AVERSION * variance(world, weights, factors)
        before = weights
    return cp.Problem(cp.Maximize(goal), rules).solve("CLARABEL")

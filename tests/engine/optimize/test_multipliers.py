"""Multipliers that differ by period or account, and ratios of several periods or joint accounts."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import rebal
from tests.books import market, row, run

W, COST = market(6, seed=4), 0.003
SETTINGS = {"lot_size": 0, "buy_cost": COST, "sell_cost": COST}
ROOT = np.linalg.cholesky(W.covariance).T
INVESTED = [row("cash", "position", "CASH", upper=0)]


def best(objective, weights):
    rules = [rule for h in weights for rule in (h >= 0, cp.sum(h) == 1)]
    return cp.Problem(cp.Maximize(objective), rules).solve(cp.CLARABEL)


def utility(h, before, alpha=1.0, cost=1.0):
    return alpha * W.alpha @ h - cost * COST * cp.norm1(h - before) - 0.75 * cp.sum_squares(ROOT @ (h - W.benchmark))


def two_accounts():
    tables = W.tables()
    held = tables["holdings"]
    return tables | {
        "holdings": pd.concat([held.assign(account="a"), held.assign(account="b", quantity=3 * held["quantity"])])
    }


def test_each_period_has_its_own_multipliers(tmp_path):
    settings = SETTINGS | {"periods": 2, "alpha_multiplier_2": 3, "cost_multiplier_2": 0.2}
    first, second = cp.Variable(6), cp.Variable(6)
    value = best(utility(first, W.weights) + utility(second, first, 3, 0.2), [first, second])
    assert run(tmp_path, INVESTED, settings, **W.tables()).summary["objective_value"] == pytest.approx(value, abs=1e-7)


def test_joint_accounts_weigh_their_own_costs_and_share_one_weight_of_impact(tmp_path):
    settings = SETTINGS | {"accounts": "joint", "impact": 0.05, "impact_power": 2}
    tables = two_accounts() | {"accounts": "account,cost_multiplier\na,0.1\nb,2"}
    with pytest.raises(rebal.BookError, match="Set impact_multiplier"):
        run(tmp_path, INVESTED, settings, **tables)
    a, b = cp.Variable(6), cp.Variable(6)
    pooled = [0.25 * side(a - W.weights) + 0.75 * side(b - W.weights) for side in (cp.pos, cp.neg)]
    own = 0.25 * utility(a, W.weights, cost=0.1) + 0.75 * utility(b, W.weights, cost=2)
    value = best(own - 0.5 * 0.05 * sum(cp.sum(cp.square(one)) for one in pooled), [a, b])
    result = run(tmp_path, INVESTED, settings | {"impact_multiplier": 0.5}, **tables)
    assert result.summary["objective_value"] == pytest.approx(value, abs=1e-7)


def test_joint_accounts_weigh_their_own_tax(tmp_path):
    tables = two_accounts() | {"accounts": "account,tax_multiplier\na,0.1\nb,1"}
    held = tables["holdings"].query("symbol != 'CASH'")
    tables["lots"] = held.assign(cost_basis=0.95 * held["price"], acquired="2020-01-02").drop(columns="price")
    settings = {"lot_size": 0, "long_term_rate": 0.2, "as_of": "2024-06-28"}
    apart, joint = (run(tmp_path, (), settings | {"accounts": mode}, **tables) for mode in ("separate", "joint"))
    assert joint.positions["weight_after"].tolist() == pytest.approx(apart.positions["weight_after"].tolist(), abs=1e-5)
    assert joint.summary["objective_value"] == pytest.approx(apart.summary["objective_value"], abs=1e-8)
    turnover = joint.table("accounts")["turnover"]
    assert turnover[0] > 1.2 * turnover[1]


@pytest.mark.parametrize("objective", ["max_sharpe", "max_information_ratio"])
@pytest.mark.parametrize("mode", ["periods", "joint"])
def test_no_portfolio_has_a_better_ratio(tmp_path, objective, mode):
    """At the best ratio, the most that excess return less ratio x risk can be is zero."""
    settings = SETTINGS | {"objective": objective, "risk_free_rate": 0.01}
    origin, rate = (0 * W.alpha, 0.01) if objective == "max_sharpe" else (W.benchmark, 0)
    a, b = cp.Variable(6), cp.Variable(6)
    if mode == "periods":
        result = run(tmp_path, INVESTED, settings | {"periods": 2}, **W.tables())
        excess = (W.alpha @ (a + b) - COST * (cp.norm1(a - W.weights) + cp.norm1(b - a))) / 2
        risk = cp.norm(cp.hstack([ROOT @ (a - origin), ROOT @ (b - origin)])) / 2**0.5
    else:
        result = run(tmp_path, INVESTED, settings | {"accounts": "joint"}, **two_accounts())
        both = 0.25 * a + 0.75 * b
        excess = W.alpha @ both - COST * (0.25 * cp.norm1(a - W.weights) + 0.75 * cp.norm1(b - W.weights))
        risk = cp.norm(ROOT @ (both - origin))
    ratio = result.summary["objective_value"]
    assert ratio > 0
    assert best(excess - W.alpha @ origin - rate - ratio * risk, [a, b]) == pytest.approx(0, abs=1e-6)

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize

from rebal.problem.solution import Options
from rebal.problem.sums import Kind, Sums
from rebal.solve import nonconvex
from tests.solve.nonconvex.problems import Account, Market

BRIEF = Options(patience=0.3)


def shares(covariance, weights):
    return weights * (covariance @ weights) / (weights @ covariance @ weights)


def risk_shares(account, covariance):
    def jacobian(h):
        pull, variance = covariance @ h, h @ covariance @ h
        own = np.diag(pull) + h[:, None] * covariance
        return sp.csr_array(own / variance - 2 * np.outer(h * pull, pull) / variance**2)

    return account.curve(account.h, lambda h: shares(covariance, h), jacobian)


def test_risk_parity_is_found_and_proven():
    market = Market(12)
    account = Account(market.start)
    account.charge(Sums.of(Kind.SQUARE, risk_shares(account, market.covariance), 1.0, 1 / 12))
    found = nonconvex.minimize(account.problem(), BRIEF)
    assert found.status == "optimal"
    assert shares(market.covariance, found.x[account.h]) == pytest.approx(np.full(12, 1 / 12), abs=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_capped_risk_shares_do_as_well_as_a_general_solver(seed):
    market = Market(8, seed=seed)
    covariance, account = market.covariance, Account(market.start)
    account.charge(account.variance(market) + account.linear(-market.alpha))
    account.narrow(risk_shares(account, covariance), upper=0.18)
    found = nonconvex.minimize(account.problem(), BRIEF)
    rules = [
        {"type": "eq", "fun": lambda h: h.sum() - 1},
        {"type": "ineq", "fun": lambda h: 0.18 - shares(covariance, h)},
    ]
    peer = minimize(
        lambda h: h @ covariance @ h - market.alpha @ h,
        np.full(8, 1 / 8),
        bounds=[(0, 1)] * 8,
        constraints=rules,
        options={"ftol": 1e-13},
    )
    assert shares(covariance, found.x[account.h]).max() <= 0.18 + 1e-7
    assert found.bound < found.objective <= peer.fun + 1e-7
    assert found.status == "feasible"


@pytest.mark.parametrize("width", [0.0, 0.01, np.inf])
def test_a_floor_on_tracking_error_is_left_along_the_riskiest_direction(width):
    """At the benchmark the tracking error has no slope to follow."""
    market = Market(6)
    account = Account(market.benchmark, -1.0)
    account.charge(account.distance(market.benchmark))
    account.risk_between(account.variance(market, market.benchmark), 0.03, 0.03 + width)
    found = nonconvex.minimize(account.problem(), BRIEF)
    centred = np.eye(6) - 1 / 6
    assert found.objective == pytest.approx(
        0.03**2 / np.linalg.eigvalsh(centred @ market.covariance @ centred)[-1], rel=1e-4
    )


def test_a_floor_that_does_not_bind_leaves_the_answer_optimal():
    market = Market(6)
    account = Account(market.start)
    account.charge(account.distance(market.start))
    account.risk_between(account.variance(market), 0.01)
    found = nonconvex.minimize(account.problem(), BRIEF)
    assert found.status == "optimal" and np.array_equal(found.x[account.h], market.start)


def test_a_floor_out_of_reach_is_not_called_infeasible_without_proof():
    market = Market(6)
    account = Account(market.start)
    account.risk_between(account.variance(market), 5.0)
    assert nonconvex.probe(account.problem(), BRIEF).status == "not_found"


def test_a_conflict_beside_a_curve_is_proven():
    market = Market(6)
    account = Account(market.start, upper=0.1)
    account.risk_between(account.variance(market), 0.2)
    assert nonconvex.probe(account.problem(), BRIEF).status == "infeasible"


def test_curves_and_counts_hold_together():
    market = Market(10, seed=1)
    account = Account(market.start)
    account.charge(account.variance(market) + account.linear(-3 * market.alpha))
    account.narrow(risk_shares(account, market.covariance), upper=0.25)
    account.require(account.names(), upper=5)
    account.least_holding(0.05)
    weights = nonconvex.minimize(account.problem(), BRIEF).x[account.h]
    assert shares(market.covariance, weights).max() <= 0.25 + 1e-7
    assert np.count_nonzero(weights) <= 5 and weights[weights > 0].min() >= 0.05

"""For each stage of the search over disjuncts, a problem that needs it."""

import logging
import re

import pytest

from rebal.problem.solution import Options
from rebal.solve import nonconvex
from tests.solve.nonconvex.problems import Account, Market


@pytest.fixture
def search(caplog):
    """Gives the solution, and the objective and the bound after each stage. The objective is None before any answer."""
    caplog.set_level(logging.DEBUG, "rebal")

    def searched(account, **options):
        solution = nonconvex.minimize(account.problem(), Options(ties=False, **options))
        found = {
            one.stage[-1]: re.fullmatch(r"(?:objective (\S+)|no answer), bound (\S+)", one.gain)
            for one in caplog.records
        }
        return solution, {name: [each and float(each) for each in one.groups()] for name, one in found.items() if one}

    return searched


def tracker(seed, factors, names):
    market = Market(80, factors, seed)
    account = Account(market.start)
    account.charge(account.variance(market, market.benchmark))
    account.require(account.names(), upper=names)
    return account, market


def factor_neutral(seed):
    account, market = tracker(seed, 6, 7)
    for exposure in market.exposures.T:
        account.require(account.linear(exposure), *(market.benchmark @ exposure + [-0.002, 0.002]))
    account.least_holding(0.1)
    return account


def linear(seed):
    market = Market(60, 3, seed)
    account = Account(market.start, upper=0.1)
    account.charge(account.linear(-market.alpha) + account.trades(2e-4) + account.traded(0.002))
    account.least_trade(0.02)
    for exposure in market.exposures.T[1:]:
        account.require(account.linear(exposure), -0.01, 0.01)
    account.require(account.trades(), upper=14)
    return account


def test_the_dive_comes_near_the_perspective_bound(search):
    _, after = search(tracker(0, 4, 12)[0])
    rounded, bound = after["perspective relaxation"]
    assert after["dive"][0] < 1.01 * bound < 0.9 * rounded


def test_swaps_improve_on_the_dive_and_highs_proves_a_linear_problem(search):
    solution, after = search(linear(1), gap=1e-4)
    assert after["local search"][0] < after["dive"][0] - 1e-4
    assert solution.bound == pytest.approx(solution.objective, rel=1e-4)


def test_branching_raises_the_bound(search):
    _, after = search(factor_neutral(0), patience=0.05)
    assert after["branch and bound"][1] > 1.02 * after["local search"][1]


def test_highs_finds_a_first_answer_where_the_dive_has_none(search):
    _, after = search(factor_neutral(1), patience=0.05)
    assert after["dive"][0] is None
    assert after["find a first answer"][0] is not None

"""Choices between cells, on problems whose answers can be worked out by hand."""

import itertools
import time
from dataclasses import replace

import numpy as np
import pytest

from rebal.problem.definition import Level, Rows
from rebal.problem.elastic import elastic
from rebal.problem.solution import Options
from rebal.problem.sums import Kind, Sums
from rebal.solve import convex, effort, nonconvex
from tests.solve.nonconvex.problems import Account, Market


def nearest(start, **bounds):
    account = Account(start, **bounds)
    account.charge(account.distance(start))
    return account


def solve(account, **options):
    found = nonconvex.minimize(account.problem(), Options(**options))
    return found, None if found.x is None else found.x[account.h]


def tracking(size, names, least=0.005):
    market = Market(size, 8, 1)
    account = Account(market.start)
    account.charge(account.variance(market, market.benchmark))
    account.require(account.names(), upper=names)
    account.least_holding(least)
    return account


def test_a_small_holding_goes_to_the_nearer_edge_of_its_hole():
    account = nearest([0.58, 0.40, 0.02])
    account.least_holding(0.05)
    found, weights = solve(account)
    assert found.status == "optimal"
    assert weights == pytest.approx([0.59, 0.41, 0.0]) and weights[2] == 0.0


def test_a_floor_on_turnover_is_met_by_real_trades_and_has_a_price():
    account = nearest([0.95, 0.05])
    row = account.require(account.traded(0.5), lower=0.1)
    found, weights = solve(account)
    assert weights == pytest.approx([0.85, 0.15])
    assert found.row_duals[row] == pytest.approx(-0.4)  # the cost is 2 x turnover ** 2


def test_too_few_names_for_the_caps_is_proven_infeasible():
    account = nearest([0.5, 0.3, 0.2], upper=0.4)
    account.require(account.names(), upper=2)
    assert solve(account)[0].status == nonconvex.probe(account.problem(), Options()).status == "infeasible"


def test_infeasibility_that_the_hull_cannot_see_is_proven():
    account = nearest(np.full(60, 1 / 60), upper=0.07)
    account.least_holding(0.068)  # 14 names hold at most 98%, and 15 at least 102%
    assert solve(account)[0].status == "infeasible"


def test_a_least_number_of_names_counts_only_real_holdings():
    account = nearest([1.0, 0.0, 0.0])
    account.require(account.names(), lower=3)
    assert (solve(account)[1] > 1e-8).all()


def test_counts_by_group_hold_together():
    market, group = Market(60, 4, 2), np.arange(60) % 6
    account = Account(market.start)
    account.charge(account.variance(market, market.benchmark))
    account.require(Sums.of(Kind.ABOVE, account.h, row=group, count=6), 2, 4)
    account.require(account.names(), 15, 15)
    account.least_holding(0.02)
    counts = np.bincount(group, solve(account)[1] > 0)
    assert counts.sum() == 15 and counts.min() >= 2 and counts.max() <= 4


def test_five_ten_forty_counts_issuers_and_not_securities():
    account = Account(np.full(40, 1 / 40))
    account.charge(account.linear(-np.linspace(0.1, 0.0, 40)))
    issuers = account.define(Sums.of(Kind.LINEAR, account.h, row=np.arange(40) // 2, count=20))
    account.narrow(issuers, upper=0.1)
    account.require(Sums.of(Kind.ABOVE, issuers, 0.05, 0.05) + Sums.of(Kind.RISE, issuers, 1.0, 0.05), upper=0.4)
    found, weights = solve(account)
    assert found.status == "optimal"
    assert weights[::2] == pytest.approx([0.1] * 4 + [0.05] * 12 + [0.0] * 4, abs=1e-9)


@pytest.mark.parametrize("penalty, names", [(0.01, 3), (0.1, 2), (1.0, 1)])
def test_a_priced_count_is_missed_as_far_as_that_pays(penalty, names):
    account = nearest([0.5, 0.3, 0.2])  # two names cost 0.06, and one 0.38
    soft = {"ceiling": np.array([np.inf]), "level": np.array([Level.PRICED]), "above": np.array([penalty])}
    account.add(replace(Rows.hard(account.names(), upper=1), **soft))
    found = nonconvex.minimize(elastic(account.problem(), np.array([False, True])).problem, Options())
    assert np.count_nonzero(found.x[account.h]) == names


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
@pytest.mark.parametrize("curved", [False, True])
def test_of_equally_good_choices_the_nearest_wins(order, curved):
    start = np.array([0.5, 0.4, 0.1])[list(order)]
    account = Account(start)
    account.charge(account.distance(1 / 3) if curved else account.linear(0.03))
    account.require(account.names(), upper=2)
    assert ((solve(account)[1] == 0) == (start == 0.1)).all()


def test_an_unbounded_problem_says_so():
    account = Account([0.5, 0.5, 0.0], -np.inf)
    account.charge(account.linear([-0.1, 0.0, 0.05]))
    account.require(account.names(), upper=2)
    assert solve(account)[0].status == "unbounded"


def test_a_risk_cap_and_a_name_limit_hold_together():
    market = Market(50, 4, 3)
    account = Account(market.start)
    account.charge(account.linear(-market.alpha))
    account.risk_between(account.variance(market, market.benchmark), upper=0.06)
    account.require(account.names(), upper=12)
    found, weights = solve(account)
    active = weights - market.benchmark
    assert np.sqrt(active @ market.covariance @ active) <= 0.06 + 1e-8 and np.count_nonzero(weights) <= 12
    assert found.objective - found.bound <= 0.01 * abs(found.objective)


def test_a_full_covariance_gives_the_answer_of_its_factor_model():
    market, by_factor = Market(24, 8, 1), tracking(24, 7)
    account = Account(market.start)
    root = np.linalg.cholesky(market.covariance)
    account.charge(Sums.of(Kind.SQUARE, account.project(account.h, root, market.benchmark @ root)))
    account.require(account.names(), upper=7)
    account.least_holding(0.005)
    found, expected = solve(account, gap=0.0)[0], solve(by_factor, gap=0.0)[0]
    assert found.status == expected.status == "optimal"
    assert found.objective == pytest.approx(expected.objective, rel=1e-7)


def test_a_concave_kink_on_a_total_is_chosen_as_well_as_those_on_holdings():
    market = Market(12, 3, 4)

    def taxed(lower, upper, kinked):
        account = Account(market.start)
        account.charge(account.variance(market, market.benchmark))
        gains = Sums.of(Kind.FALL, account.h, np.linspace(-0.2, 0.3, 12), market.start)
        total = account.define(gains)
        account.narrow(total, lower, upper)
        account.charge(Sums.of(Kind.LINEAR, total, 0.03 if kinked or upper <= 0 else 0.01))
        account.charge(Sums.of(Kind.RISE, total, -0.02 * kinked))
        return solve(account, gap=0.0)[0].objective

    assert taxed(-1, 1, True) == pytest.approx(min(taxed(-1, 0, False), taxed(0, 1, False)), rel=1e-7)


def test_a_large_problem_is_within_the_gap_and_has_the_same_answer_twice():
    account = tracking(300, 60)
    found, weights = solve(account)
    assert found.bound <= found.objective <= found.bound / 0.99
    assert np.count_nonzero(weights) <= 60 and weights[weights > 0].min() >= 0.005
    assert np.array_equal(weights, solve(account)[1])


def test_prices_are_those_of_the_chosen_names():
    account = tracking(30, 8)
    found, weights = solve(account)
    chosen = tracking(30, 30, 0.0)
    chosen.narrow(chosen.h, 0.005 * (weights > 0), 1.0 * (weights > 0))
    problem = chosen.problem()
    expected = convex.minimize(replace(problem, rows=problem.rows.take(np.array([0]))), Options())
    assert found.row_duals == pytest.approx([expected.row_duals[0], 0.0], abs=1e-9)


def test_no_time_is_not_a_proof():
    assert solve(tracking(30, 8), deadline=time.monotonic() - 1)[0].status == "out_of_time"


def test_an_answer_is_in_hand_when_time_runs_out(monkeypatch):
    """The clock jumps to the deadline as soon as the search has anything to report."""
    monkeypatch.setattr(effort, "_SECONDS_BETWEEN_REPORTS", 0.0)
    lines = []
    monkeypatch.setattr(Options, "seconds_left", property(lambda self: 0.0 if lines else 100.0))
    found, weights = solve(tracking(300, 60), progress=lines.append)
    assert found.status == "feasible" and np.count_nonzero(weights) <= 60
    assert lines[0].startswith("Searching")

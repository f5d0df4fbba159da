"""Books with many scenarios, against models written for cvxpy."""

import logging
import tracemalloc
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import rebal
from rebal.formulate.formulation import formulate
from rebal.problem.solution import Options, Solution
from rebal.resolve.plan import resolve
from rebal.solve import convex
from rebal.solve.nonconvex import screening
from tests.books import FACTORS, book, line, market, row

WORLD, COUNT = market(20), 600
RANDOM = np.random.default_rng(1)
BY_FACTOR = RANDOM.standard_t(4, (COUNT, 3)).round(3) * [0.02, 0.01, 0.01]
BY_SYMBOL = (BY_FACTOR @ WORLD.exposures.T + RANDOM.standard_t(4, (COUNT, 20)) * 0.02).round(5)
INVESTED = row("cash", "position", "CASH", upper=0)
SETTINGS = {"lot_size": 0, "buy_cost": 0.001, "sell_cost": 0.001, "risk_aversion": 2, "solver": "kernel"}


def loaded(folder, rows, settings, by_factor=False):
    scenarios = pd.DataFrame(*((BY_FACTOR, None, FACTORS) if by_factor else (BY_SYMBOL, None, WORLD.symbols)))
    return rebal.load_book(book(folder, rows, SETTINGS | settings, **WORLD.tables(), scenarios=scenarios))


def shortfall(returns):
    return cp.sum_largest(-returns, COUNT // 20) / (COUNT // 20)


def utility(weights, before=WORLD.weights):
    active = weights - WORLD.benchmark
    return WORLD.alpha @ weights - 2 * cp.quad_form(active, WORLD.covariance) - 0.001 * cp.norm1(weights - before)


def best(goal, *rules, weights):
    rules = [*rules, *(rule for one in weights for rule in (one >= 0, cp.sum(one) == 1))]
    return cp.Problem(goal, rules).solve("CLARABEL")


@pytest.mark.parametrize("by_factor", [False, True])
def test_least_shortfall(tmp_path, by_factor):
    returns, weights = BY_FACTOR @ WORLD.exposures.T if by_factor else BY_SYMBOL, cp.Variable(20)
    result = rebal.rebalance(loaded(tmp_path, [INVESTED], {"objective": "min_shortfall"}, by_factor))
    least = best(cp.Minimize(shortfall(returns @ weights)), weights=[weights])
    assert (result.status, result.summary["objective_value"]) == ("optimal", pytest.approx(least, abs=1e-8))


def test_two_rows_on_shortfall_beside_utility_and_a_limit_on_risk(tmp_path):
    weights, tech = cp.Variable(20), WORLD.sector == "Tech"
    rows = [
        INVESTED,
        row("all", measure="shortfall", upper=6.35),
        row("tech", "sector", "Tech", group=True, measure="shortfall", versus="benchmark", upper=0.15),
        row("risk", measure="risk", versus="benchmark", upper=4),
        row("turnover", measure="turnover", upper=30),
    ]
    result, active = rebal.rebalance(loaded(tmp_path, rows, {})), weights - WORLD.benchmark
    rules = [
        shortfall(BY_SYMBOL @ weights) <= 0.0635,
        shortfall(BY_SYMBOL[:, tech] @ active[tech]) <= 0.0015,
        cp.quad_form(active, WORLD.covariance) <= 0.04**2,
        cp.norm1(weights - WORLD.weights) + 1 - WORLD.weights.sum() <= 0.6,
    ]
    most = best(cp.Maximize(utility(weights)), *rules, weights=[weights])
    assert result.summary["objective_value"] == pytest.approx(most, abs=1e-7)
    assert line(result, "all")["status"] == line(result, "tech")["status"] == "binding"
    assert line(result, "all")["shadow_price"] == pytest.approx(rules[0].dual_value / 100, rel=1e-3)


def test_shortfall_in_each_of_two_periods(tmp_path):
    first, second = cp.Variable(20), cp.Variable(20)
    result = rebal.rebalance(loaded(tmp_path, [INVESTED], {"periods": 2, "shortfall_aversion": 1}))
    total = utility(first) + utility(second, first) - shortfall(BY_SYMBOL @ first) - shortfall(BY_SYMBOL @ second)
    most = best(cp.Maximize(total), weights=[first, second])
    assert result.summary["objective_value"] == pytest.approx(most, abs=1e-7)


@pytest.mark.parametrize("objective", ["min_shortfall", "min_mad"])
@pytest.mark.parametrize("rows", [[], [INVESTED]], ids=["all in cash", "invested"])
def test_scenarios_that_share_a_kink(tmp_path, rows, objective):
    """Drawn with replacement, each comes several times. In cash, all have the same loss."""
    drawn, weights = BY_SYMBOL[np.random.default_rng(0).integers(0, 100, COUNT)], cp.Variable(20)
    scenarios, settings = pd.DataFrame(drawn, columns=WORLD.symbols), SETTINGS | {"objective": objective}
    result = rebal.rebalance(book(tmp_path, rows, settings, **WORLD.tables(), scenarios=scenarios))
    risk = (
        shortfall(drawn @ weights)
        if objective == "min_shortfall"
        else cp.mean(cp.abs((drawn - drawn.mean(0)) @ weights))
    )
    least = best(cp.Minimize(risk), weights=[weights]) if rows else 0.0
    assert result.summary["objective_value"] == pytest.approx(least, abs=1e-8)


def test_a_cap_that_cannot_be_met_is_proven_so(tmp_path):
    result = rebal.rebalance(loaded(tmp_path, [INVESTED, row("tail", measure="shortfall", upper=2)], {}))
    assert (result.status, sorted(result.summary["conflict"])) == ("infeasible", ["cash", "tail"])


def test_memory_and_solves_do_not_multiply_with_the_scenarios(tmp_path, caplog):
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.02, (4000, 20)).round(5), columns=WORLD.symbols)
    settings = SETTINGS | {"objective": "min_shortfall"}
    given = rebal.load_book(book(tmp_path, [INVESTED], settings, **WORLD.tables(), scenarios=returns))
    rebal.rebalance(given)  # for the imports
    tracemalloc.start()
    with caplog.at_level(logging.DEBUG, "rebal"):
        assert rebal.rebalance(given).status == "optimal"
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000**2  # an eighth of one scenarios x scenarios matrix
    # The optimum is one vertex, so no second solve looks for ties.
    assert [record.gain for record in caplog.records if record.stage[::3] == ("optimize", "barrier")] == [
        "near the optimum"
    ]


@pytest.mark.parametrize("by_factor", [False, True])
def test_screening_from_a_poor_guess_ends_at_the_optimum(tmp_path, by_factor):
    given = loaded(tmp_path, [INVESTED], {"shortfall_aversion": 1}, by_factor)
    problem, sizes = formulate(resolve(given).plans[0]).problem, []

    def solve(near):
        sizes.append(near.problem.size)
        return convex.minimize(near.problem, Options())

    found = screening.near_scenarios(problem, problem.start, solve, spare=4)
    assert len(sizes) > 1
    assert max(sizes) < COUNT / 2
    assert found.objective == pytest.approx(problem.cost(problem.completed(found.x)), abs=1e-10)
    full = convex.minimize(problem, Options())
    assert found.objective == pytest.approx(full.objective, abs=1e-9)
    np.testing.assert_allclose(found.derived_duals, full.derived_duals, atol=1e-7)


def test_scenarios_under_a_floor_are_not_screened(tmp_path):
    given = loaded(tmp_path, [row("tail", measure="shortfall", upper=6)], {})
    problem = formulate(resolve(given).plans[0]).problem
    floored = replace(problem, rows=problem.rows.between(np.maximum(problem.rows.lower, 0.0), problem.rows.upper))
    given = []
    screening.near_scenarios(floored, floored.start, lambda near: given.append(near.problem) or Solution("not_found"))
    assert given[0] is floored


def test_a_search_sees_only_some_scenarios(tmp_path, monkeypatch):
    rows = [INVESTED, row("least", "position", "*", measure="holding", lower=3)]
    settings = {"objective": "min_shortfall", "solver": "auto"}
    given, folded, screened = loaded(tmp_path, rows, settings), [], screening._screened
    monkeypatch.setattr(screening, "_screened", lambda *one: folded.append(one[1].sum()) or screened(*one))
    result, weights, held = rebal.rebalance(given), cp.Variable(20, nonneg=True), cp.Variable(20, boolean=True)
    rules = [cp.sum(weights) == 1, weights <= held, weights >= 0.03 * held]
    least = cp.Problem(cp.Minimize(shortfall(BY_SYMBOL @ weights)), rules).solve("HIGHS")
    assert folded[0] > COUNT / 2
    assert result.summary["bound"] <= least + 1e-9
    assert result.summary["objective_value"] == pytest.approx(least, rel=1e-3)


def test_whole_shares_keep_a_cap_on_shortfall(tmp_path):
    rows = [row("cash", "position", "CASH", upper=0.1), row("tail", measure="shortfall", upper=5.6)]
    fractional, whole = (rebal.rebalance(loaded(tmp_path, rows, {"lot_size": lot, "solver": "auto"})) for lot in (0, 1))
    assert whole.status == "optimal"
    assert -np.sort(BY_SYMBOL @ WORLD.held(whole))[: COUNT // 20].mean() <= 0.056 + 1e-9
    assert whole.summary["objective_value"] == pytest.approx(fractional.summary["objective_value"], rel=0.01)


def test_the_barrier_converges_where_only_the_threshold_is_free(tmp_path, caplog):
    """That is the problem which is left when rounding has fixed the weights."""
    problem = formulate(resolve(loaded(tmp_path, [], {"objective": "min_shortfall"})).plans[0]).problem
    lower, upper = (np.where(problem.tie > 0, problem.start, bound) for bound in (problem.lower, problem.upper))
    with caplog.at_level(logging.DEBUG, "rebal"):
        found = convex.minimize(replace(problem, lower=lower, upper=upper), Options("kernel", ties=False))
    assert found.objective == pytest.approx(-np.sort(BY_SYMBOL @ WORLD.weights)[: COUNT // 20].mean())
    assert [record.gain for record in caplog.records if record.stage[-1] == "barrier"] == ["near the optimum"]

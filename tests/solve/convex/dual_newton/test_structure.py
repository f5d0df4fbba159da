"""Larger problems, one for each way in which the Newton matrix is held, against models written for cvxpy."""

from dataclasses import replace

import numpy as np
import pytest

import rebal
from benchmarks.common import peers
from benchmarks.common.market import RISK_AVERSION, TURNOVER, accounts, mandate, market, periods, write_book
from benchmarks.common.problems import add_portfolio, rebalance_problem
from rebal.problem.builder import Builder
from rebal.problem.definition import Rows
from rebal.problem.solution import Options
from rebal.problem.sums import Kind, Sums
from rebal.solve.convex import minimize
from rebal.solve.convex.dual_newton import kernel, sparse_newton
from tests.solve.convex.oracle import breach, reference
from tests.solve.convex.problems import trades

KERNEL = Options(solver="kernel")


def joint_problem(worlds, impact):
    """Accounts of equal value in one market, which pay impact on their pooled buys and on their pooled sells."""
    builder, share, each = Builder(), 1 / len(worlds), np.arange(worlds[0].size)
    pooled = {Kind.RISE: [], Kind.FALL: []}
    for world in worlds:
        weights, variance = add_portfolio(builder, world)
        builder.charge((variance.times(RISK_AVERSION) + Sums.of(Kind.LINEAR, weights, -world.alpha)).times(share))
        builder.charge(trades(weights, world.holdings, world.cost * share))
        builder.require(trades(weights, world.holdings, 0.5), upper=TURNOVER)
        for side, parts in pooled.items():
            parts.append(Sums.of(side, weights, share, world.holdings, row=each, count=len(each)))
    for parts in pooled.values():
        builder.charge(Sums.of(Kind.RISE, builder.define(Sums.total(parts), at_least=True), impact, power=1.5))
    return builder.problem()


def periods_problem(worlds):
    """One portfolio through a market per period, of which the first gives the holdings."""
    builder, each, before = Builder(), np.arange(worlds[0].size), None
    for world in worlds:
        weights, variance = add_portfolio(builder, world)
        builder.charge(variance.times(RISK_AVERSION) + Sums.of(Kind.LINEAR, weights, -world.alpha))
        change, origin = weights, world.holdings
        if before is not None:
            now, then = (Sums.of(Kind.LINEAR, held, row=each, count=len(each)) for held in (weights, before))
            change, origin = builder.define(now - then), np.zeros(len(each))
        builder.charge(trades(change, origin, world.cost))
        builder.require(trades(change, origin, 0.5), upper=TURNOVER)
        before = weights
    return builder.problem()


def least(problem):
    answer = minimize(problem, KERNEL)
    assert answer.status == "optimal"
    assert breach(problem, answer.x) <= 1e-8
    return answer


@pytest.mark.parametrize("risk_limit", [None, 0.01])
def test_an_index_mandate_leaves_no_dust(risk_limit):
    world = market(500)
    weights = least(rebalance_problem(world, risk_limit)).x[: world.size]
    theirs, _ = peers.solve_with_cvxpy(world, risk_limit=risk_limit)
    worth = world.utility if risk_limit is None else world.net_return
    assert worth(weights) == pytest.approx(worth(theirs), abs=1e-8)
    untraded = np.abs(theirs - world.holdings) < 1e-7
    assert untraded.sum() > 100
    assert (weights == world.holdings)[untraded].all()


@pytest.mark.parametrize(("size", "groups", "layers"), [(3000, 2000, 1), (600, 300, 2)])
def test_many_sparse_rows(size, groups, layers):
    """With two layers, each security is in two groups."""
    world, rng = market(size), np.random.default_rng(size)
    problem, caps = rebalance_problem(world), []
    for _ in range(layers):
        issuers = Sums.of(Kind.LINEAR, np.arange(size), row=rng.permutation(size) % groups, count=groups)
        caps.append(Rows.hard(issuers, upper=issuers.values(world.benchmark) + 0.4 / groups))
    problem = replace(problem, rows=Rows.stack([problem.rows, *caps]))
    answer = least(problem)
    assert np.count_nonzero(answer.row_duals) > 150
    assert answer.objective == pytest.approx(problem.cost(reference(problem)[1]), abs=1e-9)


def test_accounts_that_pool_their_impact():
    worlds = accounts(market(120), 6)
    best = peers.solve_joint_with_cvxpy(worlds, 0.05)
    assert -least(joint_problem(worlds, 0.05)).objective == pytest.approx(best, abs=2e-8)


def test_several_periods():
    worlds = periods(market(200), 4)
    assert -least(periods_problem(worlds)).objective == pytest.approx(peers.solve_periods_with_cvxpy(worlds), abs=2e-8)


@pytest.mark.parametrize("count", [1, 3])
def test_the_barrier_spares_a_linear_problem_most_of_the_kernels_steps(monkeypatch, count):
    """One period hands over to it, and several begin with it."""
    problem = periods_problem(periods(market(1500 // count**2), count))
    problem = replace(problem, objective=problem.objective.keep_terms(problem.objective.kind != Kind.SQUARE))
    steps, step = [], kernel._Kernel._step
    monkeypatch.setattr(kernel._Kernel, "_step", lambda *given: steps.append(1) or step(*given))
    answer = minimize(problem, replace(KERNEL, ties=False))
    assert answer.objective == pytest.approx(problem.cost(reference(problem)[1]), abs=1e-8)
    assert len(steps) <= (55 if count == 1 else 15)


def test_shortfall_over_many_scenarios():
    rng, builder = np.random.default_rng(0), Builder()
    weights, threshold = builder.variables(np.full(20, 0.05), 0.0, tie=1.0), builder.variables([0.0])
    builder.require(Sums.of(Kind.LINEAR, weights), 1.0, 1.0)
    scenarios = np.vstack([rng.normal(0, 0.05, (20, 400)), -np.ones(400)])
    losses = builder.project(np.append(weights, threshold), scenarios, np.zeros(400))
    problem = builder.problem(Sums.of(Kind.LINEAR, threshold), Sums.of(Kind.RISE, losses, 1 / 20))
    assert least(problem).objective == pytest.approx(problem.cost(reference(problem)[1]), abs=1e-9)


def test_a_variable_in_a_row_of_every_security_fills_no_matrix(monkeypatch):
    """The ten largest weights together are at most 25%, by way of a threshold and each weight's excess over it."""
    world, builder, sizes, inverse = market(400), Builder(), [], sparse_newton._Inverse
    weights, variance = add_portfolio(builder, world)
    builder.charge(variance.times(RISK_AVERSION) + Sums.of(Kind.LINEAR, weights, -world.alpha))
    threshold, each = builder.variables([0.01]), {"row": np.arange(400), "count": 400}
    excess = builder.define(Sums.of(Kind.LINEAR, weights, **each) - Sums.of(Kind.LINEAR, threshold.repeat(400), **each))
    builder.require(Sums.of(Kind.LINEAR, threshold, 10) + Sums.of(Kind.RISE, excess), upper=0.25)
    monkeypatch.setattr(sparse_newton, "_Inverse", lambda gram, *more: sizes.append(gram.nnz) or inverse(gram, *more))
    answer = least(problem := builder.problem())
    assert np.sort(answer.x[weights])[-10:].sum() == pytest.approx(0.25)
    assert answer.objective == pytest.approx(minimize(problem, Options(solver="clarabel")).objective, abs=1e-8)
    assert 0 < max(sizes) <= 400


def test_the_risks_of_many_sectors_stay_out_of_the_dense_block(monkeypatch):
    world, builder, widths, newton = market(330), Builder(), [], kernel.System
    weights, variance = add_portfolio(builder, world)
    builder.charge(variance.times(RISK_AVERSION) + Sums.of(Kind.LINEAR, weights, -world.alpha))
    root = np.linalg.cholesky(world.factor_covariance)[:, :20]
    for own in (world.sector == sector for sector in range(11)):
        loadings = builder.project(
            weights[own], world.exposures[own], world.benchmark[own] @ world.exposures[own], root
        )
        builder.require(Sums.of(Kind.SQUARE, loadings, 1e4), upper=0.01)
    monkeypatch.setattr(kernel, "System", lambda form: widths.append(len(form.matrix.blocks[0].rows)) or newton(form))
    answer = least(problem := builder.problem())
    assert (answer.row_duals[-11:] > 0).any()
    assert answer.objective == pytest.approx(minimize(problem, Options(solver="clarabel")).objective, abs=1e-7)
    assert max(widths) < 120


def test_many_capped_groups_are_settled_without_the_barrier(tmp_path, monkeypatch):
    """They take some 45 steps, which together cost less than the barrier's 25."""
    world = market(3000)
    cap = {"Aggregation": "issuer", "Type": "*", "Group": True, "Versus": "benchmark", "upper_weight": 50 / 1500}
    folder = write_book(world, tmp_path, [*mandate(world), cap], attributes={"issuer": np.arange(3000) % 1500})
    monkeypatch.setattr(kernel, "barrier_start", lambda *_: pytest.fail("the barrier ran"))
    assert rebal.rebalance(folder).status == "optimal"

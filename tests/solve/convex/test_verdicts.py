"""Small problems whose answers can be worked out by hand: statuses, prices, ties, and who solves what."""

import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

from rebal.problem.builder import Builder
from rebal.problem.definition import Rows
from rebal.problem.solution import Options
from rebal.problem.sums import Kind, Sums
from rebal.solve.convex import NotConvex, Prepared, is_convex, minimize, minimize_if_convex, probe, solver_choice
from rebal.solve.convex.presolve.standard_form import BackendResult
from tests.solve.convex.problems import random_problem, trades

either = pytest.mark.parametrize("solver", ["auto", "clarabel"])


def account(start=(0.5, 0.3, 0.2), lower=0.0, upper=np.inf):
    builder = Builder()
    held = builder.variables(start, lower, upper, tie=1.0)
    builder.require(Sums.of(Kind.LINEAR, held), 1.0, 1.0)
    return builder, held


@pytest.fixture
def failing_kernel(monkeypatch):
    monkeypatch.setattr(solver_choice, "solve_kernel", lambda *_: BackendResult("numerical", "kernel"))


@either
def test_prices_of_a_row_and_of_a_bound(solver):
    builder, held = account(upper=[0.4, 1.0, 1.0])
    builder.require(Sums.of(Kind.LINEAR, held[2]), lower=0.35)
    answer = minimize(builder.problem(Sums.of(Kind.SQUARE, held, 1.0, [0.5, 0.3, 0.2])), Options(solver))
    assert answer.x == pytest.approx([0.4, 0.25, 0.35], abs=1e-9)
    assert answer.row_duals == pytest.approx([0.1, -0.4], abs=1e-7)
    assert answer.bound_duals == pytest.approx([0.1, 0.0, 0.0], abs=1e-7)


@either
def test_a_gain_below_the_cost_trades_nothing_at_all(solver):
    builder, held = account()
    problem = builder.problem(Sums.of(Kind.LINEAR, held, [-0.0019, 0.0, 0.0]), trades(held, builder.start, 0.001))
    assert minimize(problem, Options(solver)).x.tolist() == [0.5, 0.3, 0.2]


@either
def test_of_equal_answers_the_nearest_to_today_wins(solver):
    builder, held = account((0.4, 0.3, 0.2, 0.1), upper=[0.1, 1, 1, 1])
    answer = minimize(builder.problem(trades(held, builder.start, 0.5)), Options(solver))
    assert answer.x == pytest.approx([0.1, 0.4, 0.3, 0.2], abs=1e-8)


@either
def test_infeasible_with_the_rows_at_fault(solver):
    builder, held = account()
    builder.require(Sums.of(Kind.LINEAR, held[:2]), upper=0.5)
    builder.require(Sums.of(Kind.LINEAR, held[0]), upper=0.9)
    builder.require(Sums.of(Kind.LINEAR, held[2]), upper=0.4)
    answer = probe(builder.problem(), Options(solver))
    assert (answer.status, answer.x) == ("infeasible", None)
    assert np.sign(answer.row_duals[[0, 1, 3]]).tolist() == [-1, 1, 1]


def test_crossed_bounds_are_their_own_proof():
    answer = minimize(account(lower=[0.0, 0.6, 0.0], upper=0.5)[0].problem(), Options())
    assert (answer.status, answer.bound_duals.tolist()) == ("infeasible", [0, 1, 0])


@either
@pytest.mark.parametrize("curved", [0.0, 1.0])
def test_unbounded(solver, curved):
    builder, held = account(lower=-np.inf)
    problem = builder.problem(Sums.of(Kind.LINEAR, held[0], -0.01), Sums.of(Kind.SQUARE, held[2], curved))
    assert minimize(problem, Options(solver)).status == "unbounded"


@either
def test_a_ray_with_nowhere_to_start_is_infeasible_not_unbounded(solver):
    builder, held = account(lower=[-np.inf, -np.inf, 0.0])
    builder.require(Sums.of(Kind.LINEAR, held[:2]), lower=1.1)
    assert minimize(builder.problem(Sums.of(Kind.LINEAR, held[0], -1.0)), Options(solver)).status == "infeasible"


@either
@pytest.mark.parametrize("far", [50.0, 5000.0])
def test_an_answer_far_away_is_not_called_infeasible(solver, far):
    builder, held = account(lower=-np.inf)
    builder.require(Sums.of(Kind.LINEAR, held[0], 1 / far), lower=1.0)
    answer = minimize(builder.problem(Sums.of(Kind.SQUARE, held)), Options(solver))
    assert answer.status == "optimal"
    assert answer.x[0] == pytest.approx(far)


@either
def test_time_that_runs_out_on_the_way_is_not_a_verdict(solver, monkeypatch):
    problem, clock = random_problem(1, 120), iter([0.0])
    assert minimize(problem, Options(solver)).status == "optimal"
    monkeypatch.setattr(time, "monotonic", lambda: next(clock, 2.0))
    answer = minimize(problem, Options(solver, deadline=1.0))
    assert (answer.status, answer.x) == ("out_of_time", None)


@pytest.mark.usefixtures("failing_kernel")
def test_what_the_kernel_cannot_solve_goes_to_highs_or_clarabel():
    builder, held = account(upper=0.6)
    linear = builder.problem(Sums.of(Kind.LINEAR, held, [1.0, 2.0, 3.0]))
    answer = minimize(linear, Options())
    assert (answer.solver, answer.x) == ("highs", pytest.approx([0.6, 0.4, 0.0], abs=1e-15))
    assert answer.row_duals == pytest.approx([-2.0])
    assert minimize(replace(linear, upper=linear.upper / 2), Options()).status == "infeasible"
    curved = builder.problem(Sums.of(Kind.SQUARE, held))
    assert minimize(curved, Options()).solver == "clarabel"
    assert minimize(curved, Options(solver="kernel")).status == "numerical"


@pytest.mark.parametrize(
    "spoil",
    [
        lambda builder, held: builder.charge(Sums.of(Kind.SQUARE, held, -1.0)),
        lambda builder, held: builder.charge(Sums.of(Kind.ABOVE, held, 1.0, 0.25)),
        lambda builder, held: builder.charge(Sums.of(Kind.RISE, held, 1.0, 0.25, power=0.5)),
        lambda builder, held: builder.require(trades(held, builder.start), lower=0.1),
        lambda builder, held: builder.add(Rows.hard(Sums.of(Kind.SQUARE, held), lower=0.7, root=True)),
    ],
)
def test_what_is_not_convex_is_refused(spoil):
    builder, held = account()
    spoil(builder, held)
    problem = builder.problem()
    assert not is_convex(problem)
    assert minimize_if_convex(problem, Options()) is None
    with pytest.raises(NotConvex):
        minimize(problem, Options())


def test_a_hole_matters_only_within_the_bounds():
    builder, held = account()
    builder.exclude(held[:1], 0.0, 0.1)
    assert minimize_if_convex(builder.problem(), Options()) is None
    builder.narrow(held[:1], lower=0.1)
    assert minimize_if_convex(builder.problem(), Options()).status == "optimal"


def test_narrower_bounds_can_make_a_prepared_problem_convex():
    builder, held = account()
    problem = builder.problem(Sums.of(Kind.ABOVE, held[0], 1.0, 0.25), Sums.of(Kind.SQUARE, held, 1.0, builder.start))
    answer = Prepared(problem, Options()).solve(problem.lower, np.array([0.25, 1.0, 1.0]))
    assert answer.x == pytest.approx([0.25, 0.425, 0.325])


def test_the_usual_problem_imports_no_other_solver():
    script = (
        "import sys; from benchmarks.common import market, problems; from rebal.problem.solution import Options;"
        "from rebal.solve.convex import minimize;"
        "assert minimize(problems.rebalance_problem(market.market(500)), Options()).status == 'optimal';"
        "print({'cvxpy', 'scipy', 'clarabel', 'highspy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"

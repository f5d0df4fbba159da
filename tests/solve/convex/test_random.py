"""Seeded random problems against cvxpy + Clarabel, and against facts that hold for any right answer."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from rebal.problem.solution import Options
from rebal.solve.convex import Prepared, minimize
from tests.solve.convex.oracle import breach, reference
from tests.solve.convex.problems import ROOMS, on_the_edge, random_problem, slope_size

SEEDS = range(200)


@cache
def solved(seed):
    problem = random_problem(seed)
    return problem, minimize(problem, Options())


def feasible(seeds):
    return [(seed, *solved(seed)) for seed in seeds if solved(seed)[1].x is not None]


def assert_sound(problem, answer):
    """It meets the rows, is worth what it says, proves that nothing is better, and holds no dust."""
    hair, held = 1e-7 * slope_size(problem), problem.tie > 0
    assert answer.status == "optimal"
    assert breach(problem, answer.x) <= 1e-8
    assert answer.objective == pytest.approx(problem.cost(answer.x), abs=hair)
    assert answer.objective - hair <= answer.bound <= answer.objective
    traded = np.abs(answer.x - problem.start)[held]
    assert not ((traded > 0) & (traded < 1e-10)).any()


@pytest.mark.parametrize("seed", SEEDS)
def test_agrees_with_cvxpy(seed):
    problem, answer = solved(seed)
    status, x = reference(problem)
    if status.startswith("infeasible"):
        assert answer.status == "infeasible"
        return
    assert status.startswith("optimal")
    assert_sound(problem, answer)
    hair = 1e-7 * max(0.1 * slope_size(problem), abs(answer.objective))
    assert answer.objective <= problem.cost(x) + hair


def test_fewer_than_one_in_a_hundred_fall_back():
    answers = [solved(seed)[1] for seed in SEEDS]
    assert sum(answer.solver != "kernel" for answer in answers) < len(SEEDS) / 100
    assert 10 < sum(answer.status == "infeasible" for answer in answers) < 60


@pytest.mark.parametrize("seed", range(40))
def test_clarabel_when_forced_gives_the_same_answer(seed):
    problem, answer = solved(seed)
    forced = minimize(problem, Options(solver="clarabel"))
    assert (forced.status, forced.solver) == (answer.status, "clarabel")
    if answer.x is not None:
        assert breach(problem, forced.x) <= 1e-8
        assert forced.objective == pytest.approx(answer.objective, abs=1e-7 * slope_size(problem))
        untraded = (answer.x == problem.start) & (problem.tie > 0)
        assert np.count_nonzero(untraded & (forced.x != problem.start)) <= 0.1 * np.count_nonzero(untraded)


@pytest.mark.parametrize("solver", ["kernel", "clarabel"])
def test_prices_bound_what_moving_the_limits_gains(solver):
    """The best objective is convex in the limits, so it never falls by more than the prices say, either way."""
    gains = 0
    for seed, problem, answer in feasible(range(40 if solver == "kernel" else 16)):
        if solver == "clarabel":
            answer = minimize(problem, Options(solver))
        rng, rows = np.random.default_rng(seed), problem.rows
        by_row = rng.normal(0, 1e-5, len(rows)) * (rng.random(len(rows)) < 0.5)
        by_bound = rng.normal(0, 1e-6, problem.size) * (problem.tie > 0)
        for sign in (1, -1):
            sides = (rows.lower, answer.row_duals < 0), (rows.upper, answer.row_duals > 0)
            shifted = rows.between(
                *(side + sign * by_row * (held | (rows.lower == rows.upper)) for side, held in sides)
            )
            moved = replace(problem, rows=shifted, upper=problem.upper + np.abs(by_bound))
            promised = sign * answer.row_duals @ by_row + np.maximum(answer.bound_duals, 0) @ np.abs(by_bound)
            gained = answer.objective - minimize(moved, Options(ties=False), answer.warm).objective
            assert gained <= promised + 1e-3 * abs(promised) + 1e-8 * slope_size(problem), seed
            gains += gained == pytest.approx(promised, rel=0.02)
    assert gains >= 10


def test_a_warm_start_changes_nothing_but_the_way_there():
    stranger = None
    for seed, problem, first in feasible(range(60)):
        upper, prepared = problem.upper.copy(), Prepared(problem, Options())
        out = np.random.default_rng(seed).choice(np.flatnonzero(problem.tie), 2)
        upper[out] = np.maximum(problem.lower[out], 0.0)
        cold = minimize(replace(problem, upper=upper), Options())
        for warm in (first.warm, stranger)[: 1 + seed % 2]:
            answer = prepared.solve(problem.lower, upper, warm)
            assert answer.status == cold.status, seed
            if cold.x is not None:
                assert answer.objective == pytest.approx(cold.objective, abs=1e-8 * slope_size(problem)), seed
                assert answer.x[problem.tie > 0] == pytest.approx(cold.x[problem.tie > 0], abs=1e-5), seed
        stranger = first.warm


def test_a_hair_of_room_decides_between_feasible_and_infeasible():
    for seed, problem, _ in feasible(range(72)):
        room = ROOMS[seed % len(ROOMS)]
        tight = on_the_edge(problem, room)
        answer = minimize(tight, Options())
        if room >= 0:
            assert_sound(tight, answer)
        else:
            assert answer.status == "infeasible", seed


def test_a_proof_of_infeasibility_names_rows_that_conflict_by_themselves():
    proofs = [solved(seed) for seed in SEEDS if solved(seed)[1].status == "infeasible"]
    for problem, answer in proofs[:15]:
        named = problem.rows.take(np.flatnonzero(answer.row_duals))
        assert reference(replace(problem, rows=named))[0].startswith("infeasible")

"""Many discrete rows at once, on books too large to enumerate. Every row is worked out again from the answer."""

import itertools

import numpy as np
import pytest

import rebal
from rebal.solve import effort
from tests.books import book, market, row, run


def mandate(size):
    usual = 100 / size
    return [
        row("names", measure="names", upper=0.8 * size),
        row("trades", measure="trades", upper=0.6 * size),
        row("holding", "position", measure="holding", lower=usual / 3),
        row("trade", "position", measure="trade", lower=usual / 5),
        row("large", "issuer", "*", group=True, measure=f"above:{3 * usual:g}", upper=40),
        row("turnover", measure="turnover", lower=15, upper=35),
        row("sectors", "sector", "*", group=True, versus="benchmark", lower=-3, upper=3),
        row("overlap", measure="overlap", upper=85),
    ]


@pytest.mark.parametrize(("size", "lot_size"), [(50, 0), (50, 1), (500, 0)])
def test_all_the_rows_hold_together_near_the_bound(tmp_path, size, lot_size):
    world, fee = market(size), 500 / size
    result = run(
        tmp_path, mandate(size), {"lot_size": lot_size, "risk_aversion": 3, "fixed_cost": fee}, **world.tables()
    )
    assert result.status in ("optimal", "feasible")
    weights = world.held(result)
    moves, active, issuers = weights - world.weights, weights - world.benchmark, weights.reshape(-1, 2).sum(axis=1)
    held, traded = weights > 1e-12, np.abs(moves) > 1e-12
    assert held.sum() <= 0.8 * size
    assert traded.sum() <= 0.6 * size
    assert weights[held].min() >= 1 / (3 * size) - 1e-7
    assert np.abs(moves[traded & held]).min() >= 1 / (5 * size) - 1e-7
    assert issuers[issuers > 3 / size + 1e-7].sum() <= 0.4 + 1e-7
    assert 0.15 - 1e-7 <= (np.abs(moves).sum() + abs(moves.sum())) / 2 <= 0.35 + 1e-7
    assert np.abs(np.bincount(np.arange(size) % 3, active)).max() <= 0.03 + 1e-7
    assert world.benchmark[held].sum() <= 0.85 + 1e-7
    utility = world.alpha @ weights - 3 * active @ world.covariance @ active - traded.sum() * fee / 1e6
    assert result.summary["objective_value"] == pytest.approx(utility, abs=1e-9)
    assert utility <= result.summary["bound"] + 1e-12
    assert result.summary["gap"] <= 0.01


@pytest.mark.parametrize("seed", range(3))
def test_the_best_sharpe_ratio_of_two_names_is_found(tmp_path, seed):
    world = market(8, seed)
    rows = [row("names", measure="names", upper=2), row("cash", "position", "CASH", upper=0)]
    result = run(tmp_path, rows, {"lot_size": 0, "objective": "max_sharpe"}, **world.tables())
    share, best = np.linspace(0, 1, 2001)[:, None], 0.0
    for one, other in itertools.combinations(np.eye(8), 2):
        weights = share * one + (1 - share) * other
        best = max(best, (weights @ world.alpha / np.sqrt((weights * (weights @ world.covariance)).sum(axis=1))).max())
    assert result.summary["objective_value"] == pytest.approx(best, rel=1e-4)


def test_risk_parity_is_shared_evenly_by_the_names_that_may_be_held(tmp_path):
    world = market(6)
    result = run(
        tmp_path,
        [row("names", measure="names", upper=3)],
        {"lot_size": 0, "objective": "risk_parity"},
        **world.tables(),
    )
    weights = world.held(result)
    parts = weights * (world.covariance @ weights)
    assert np.sort(parts / parts.sum()) == pytest.approx([0, 0, 0, 1 / 3, 1 / 3, 1 / 3], abs=1e-4)


def tracking(folder, **settings):
    rows = [row("names", measure="names", upper=30), row("holding", "position", measure="holding", lower=1)]
    return book(folder, rows, {"objective": "min_tracking_error", **settings}, **market(150).tables())


def test_the_same_book_gives_the_same_list_and_says_how_it_is_going(tmp_path, monkeypatch):
    monkeypatch.setattr(effort, "_SECONDS_BETWEEN_REPORTS", 0.0)
    said = []
    first, second = (rebal.rebalance(tracking(tmp_path), progress=progress) for progress in (None, said.append))
    assert first.summary["gap"] <= 0.01
    assert first.trades.equals(second.trades)
    assert any("of the bound" in message for message in said)


def test_when_time_runs_out_the_list_in_hand_is_given(tmp_path, monkeypatch):
    clock = itertools.count(step=0.5)  # each look at it takes that long
    monkeypatch.setattr("time.monotonic", lambda: next(clock))
    result = rebal.rebalance(tracking(tmp_path, gap=0))
    assert (result.status, result.summary["names"]) == ("feasible", 30)
    assert next(clock) < 90

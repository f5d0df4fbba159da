"""For each stage of rounding, a book that needs it."""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rebal
from benchmarks.common.small_accounts import SmallAccount
from tests.books import after, line, market, row, run

SAMPLES = Path(__file__).parents[3] / "sample_books"
GREEDY, BOUND, BEAM = "greedy repair", "whole-lot bound", "beam search"
IN_DOUBT, ON_ALL = "HiGHS on the names in doubt", "HiGHS on all names"
TRACKING = {"objective": "min_tracking_error"}


@pytest.fixture
def stages(caplog):
    """Gives the stages of rounding that have run, each with how the search stood after it."""
    caplog.set_level(logging.DEBUG, "rebal")
    names = (GREEDY, BOUND, BEAM, IN_DOUBT, ON_ALL)
    return lambda: [(one.stage[-1], one.gain) for one in caplog.records if getattr(one, "stage", [""])[-1] in names]


@pytest.fixture
def stopped_clock(monkeypatch):
    """`time_limit` then only sets the amount of work."""
    monkeypatch.setattr("time.monotonic", lambda: 0.0)


def seeded(folder, seed, **settings):
    account = SmallAccount.seeded(seed)
    result = rebal.rebalance(rebal.load_book(account.write(folder), settings))
    assert account.complies(account.after(result.trades))
    return result


def fund(size, value, **columns):
    world = market(size, 1)
    tables = world.tables(cash=False, **columns)
    tables["securities"]["price"] += np.random.default_rng(7).integers(0, 100, size) / 100
    shares = [*(world.weights * value / tables["securities"]["price"]).round(), 0.02 * value]
    holdings = {"symbol": [*world.symbols, "CASH"], "quantity": shares, "price": [*[np.nan] * size, 1.0]}
    return tables | {"holdings": pd.DataFrame(holdings)}


def bands(over, width):
    return row(over, over, "*", group=True, versus="benchmark", lower=-width, upper=width)


@pytest.mark.parametrize("seed", [37, 44, 48])
def test_greedy_repair_and_the_squares_bound_prove_an_easy_account(tmp_path, stages, seed):
    assert seeded(tmp_path, seed).status == "optimal"
    assert [name for name, _ in stages()] == [GREEDY]


def test_greedy_repair_mends_hundreds_of_small_groups_at_once(tmp_path, stages):
    result = run(tmp_path, [bands("issuer", 0.02)], {"risk_aversion": 5}, **fund(1200, 1e8))
    assert result.status == "optimal"
    assert [name for name, _ in stages()] == [GREEDY]


def test_issuers_stay_on_their_side_of_a_threshold(tmp_path, stopped_clock):
    rows = [row("large", "issuer", "*", group=True, measure="above:4", upper=25)]
    assert run(tmp_path, rows, {"risk_aversion": 5, "time_limit": 5}, **fund(60, 3e5)).status == "optimal"


@pytest.mark.parametrize(("seed", "best_by_scip"), [(6, 5.05074e-7), (13, 2.19597e-5)])
def test_the_beam_finds_the_list_and_the_lagrangian_bound_proves_it(tmp_path, stages, seed, best_by_scip):
    result = seeded(tmp_path, seed)
    assert result.status == "optimal"
    assert result.summary["bound"] <= best_by_scip * 1.0001
    assert result.summary["objective_value"] <= best_by_scip * 1.01
    assert {name for name, _ in stages()} == {GREEDY, BOUND, BEAM}


def test_the_beam_widens_to_hit_equalities(tmp_path, stages):
    result = run(tmp_path, [bands("sector", 0)], TRACKING | {"gap": 1}, **fund(60, 3e5))
    assert result.exit_code == 0
    assert result.summary["tracking_error"] < 3e-4
    assert ON_ALL not in dict(stages())


def test_a_household_is_proven_by_its_pooled_lots(tmp_path, stopped_clock):
    assert seeded(tmp_path, 91, time_limit=10).status == "optimal"


def test_no_account_of_a_household_buys_what_another_sells(tmp_path):
    assert seeded(tmp_path, 8).trades.groupby("symbol")["side"].nunique().max() == 1


def test_a_household_moves_a_security_between_accounts(tmp_path, stopped_clock):
    """Board lots and odd positions in three accounts. No list costs less than 1.39e-5."""
    assert seeded(tmp_path, 62, time_limit=20).summary["objective_value"] < 1.55e-5


def test_highs_improves_a_list_on_the_names_in_doubt(tmp_path, stages):
    assert seeded(tmp_path, 15).status == "optimal"
    objectives = {name: float(gain.split()[1].rstrip(",")) for name, gain in stages()}
    assert objectives[IN_DOUBT] < objectives[BEAM]


def test_highs_finds_and_proves_the_best_list_of_the_model_portfolio():
    result = rebal.rebalance(SAMPLES / "model_portfolio")
    assert result.status == "optimal"
    assert result.summary["gap"] < 1e-5


def test_a_longer_time_limit_buys_more_work(tmp_path, stopped_clock):
    brief = seeded(tmp_path, 30, time_limit=0.01).summary["gap"]
    assert seeded(tmp_path, 30, time_limit=3).summary["gap"] < brief


def test_funds_that_trade_in_any_amount_absorb_the_rounding(tmp_path, stages):
    tech = row("tech", "sector", "Tech", group=True, lower=30, upper=30)
    result = run(tmp_path, [tech], TRACKING, **fund(12, 5e5, lot_size=np.resize([1, 1, 0, 0], 12)))
    assert result.status == "optimal"
    assert line(result, "tech")["after"] == pytest.approx(30, abs=1e-5)
    assert stages()[0][1].startswith("objective")


def test_a_breach_is_the_least_there_is_and_is_proven(tmp_path):
    """Of all the values of 700 a + 1,100 b + 1,700 c, the nearest to 5,070 to 5,080 is 5,100."""
    holdings = "symbol,quantity,price\nA,7,700\nB,0,1100\nC,0,1700\nCASH,5100,1"
    rows = [row("band", "position", "A;B;C", group=True, lower=50.7, upper=50.8)]
    result = run(tmp_path, rows, holdings=holdings, benchmark="symbol,weight\nA,0.5\nCASH,0.5")
    assert (result.status, result.summary["breach_proven"]) == ("breached", True)
    assert "It is proven that no list meets every row." in result.summary["verdict"]
    assert line(result, "band")["after"] == pytest.approx(51)


def test_a_breach_that_is_not_proven_says_so(tmp_path, stopped_clock):
    result = run(tmp_path, [bands("sector", 0)], TRACKING | {"time_limit": 0.01}, **fund(24, 1e4))
    assert (result.status, result.summary["breach_proven"]) == ("breached", False)
    assert "but one may exist" in result.summary["verdict"]
    assert any("Raise time_limit" in note for note in result.summary["notes"])


def test_a_holdings_floor_gives_way_before_cash_is_overdrawn(tmp_path):
    holdings = "symbol,quantity,price\nA,0,300\nB,0,300\nCASH,1000,1"
    result = run(tmp_path, [row("floor", "position", "A;B", lower=45)], holdings=holdings)
    assert (result.status, result.summary["breach_proven"]) == ("breached", True)
    assert after(result)["CASH"] == pytest.approx(0.1)


@pytest.mark.parametrize("seed", [1, 10, 16, 68, 121])
def test_running_again_trades_nothing(tmp_path, seed):
    account = SmallAccount.seeded(seed)
    shares = account.after(seeded(tmp_path, seed).trades)
    assert (shares != account.shares).any()
    assert rebal.rebalance(account.holding(shares).write(tmp_path)).summary["trades"] == 0

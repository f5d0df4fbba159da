"""Every reason is true of the list that it stands in."""

import numpy as np
import pandas as pd
import pytest

from tests.books import market, row, run

ROWS = [
    row("cap", "position", "*", upper=11),
    row("floor", "position", "S003", lower=14),
    row("energy", "sector", "Energy", group=True, upper=22),
    row("tech", "sector", "Tech", group=True, lower=45, upper=45, below=5, above=5),
    row("size", type="Size", projection="model", lower=25),
    row("cash", "position", "CASH", upper=0.5),
    row("names", measure="names", upper=11),
    row("bands", "position", "*", versus="benchmark", lower=-4, upper=4, priority="low"),
    row("turnover", measure="turnover", upper=25, priority="medium"),
]


def signed(result):
    trades = result.trades.set_index("symbol")
    return trades["value"].where(trades["side"] == "buy", -trades["value"])


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6, 7, 8, 9, 10, 11, 13])
def test_without_the_row_that_a_reason_names_the_trade_shrinks(tmp_path, seed):
    random, world = np.random.default_rng(seed), market(14, seed)
    rows = [ROWS[place] for place in random.choice(len(ROWS), 3, replace=False)]
    objective = ("closest", "utility", "min_turnover", "min_tracking_error")[seed % 4]
    settings = {"objective": objective, "cash_flow": random.choice([0, 50_000, -50_000]), "lot_size": seed % 3 // 2}
    result = run(tmp_path, rows, settings, **world.tables())
    trades, reasons = signed(result), result.trades.set_index("symbol")["reason"]
    assert len(trades)
    for one in rows:
        named = reasons.index[reasons == f"row {one['id']}"]
        if len(named):
            without = signed(run(tmp_path, [other for other in rows if other is not one], settings, **world.tables()))
            assert (without.reindex(named, fill_value=0) / trades[named] < 0.95).all()
    drift = pd.Series(world.weights * 1e6 / result.summary["value"] - world.benchmark, world.symbols)
    assert (drift[reasons.index[reasons == "above the target"]] > 0).all()
    assert (drift[reasons.index[reasons == "below the target"]] < 0).all()
    if "lowers tracking error" in set(reasons):
        assert result.summary["tracking_error"] < result.summary["tracking_error_before"]


@pytest.mark.parametrize("objective", ["min_tracking_error", "utility", "closest"])
def test_in_a_large_book_too(tmp_path, objective):
    world = market(150, seed=3)
    rows = [row("energy", "sector", "Energy", upper=0.3), row("long", measure="average:duration", lower=7)]
    settings = {"objective": objective, "lot_size": 0}
    result = run(tmp_path, rows, settings, **world.tables())
    trades, reasons = signed(result), result.trades.set_index("symbol")["reason"]
    for one, other in (rows, rows[::-1]):
        named = reasons.index[reasons == f"row {one['id']}"]
        without = signed(run(tmp_path, [other], settings, **world.tables()))
        assert (without.reindex(named, fill_value=0) / trades[named] < 0.95).all()
    assert "row long" in set(reasons) or objective == "utility"


def test_a_band_is_not_the_reason_for_a_trade_that_the_objective_would_make_anyway(tmp_path):
    tables = {"holdings": "symbol,weight\nA,0.7\nB,0.3", "benchmark": "symbol,weight\nA,0.5\nB,0.5"}
    rows = [row("band", "position", "A", versus="benchmark", upper=5)]
    assert run(tmp_path, rows, **tables).trades["reason"].tolist() == ["above the target", "below the target"]
    assert run(tmp_path, rows, {"objective": "min_turnover"}, **tables).trades["reason"][0] == "row band"


def test_of_two_rows_that_ask_for_the_same_trade_neither_is_named(tmp_path):
    rows = [row("one", "position", "A", upper=40), row("other", "position", "A", group=True, upper=40)]
    assert run(tmp_path, rows, holdings="symbol,weight\nA,0.7\nB,0.3").trades["reason"][0][:3] != "row"


@pytest.mark.parametrize("objective", ["utility", "min_tracking_error", "closest", "max_return"])
def test_an_account_of_cash_has_no_sales_to_reinvest(tmp_path, objective):
    tables = market(80).tables() | {"holdings": "symbol,quantity,price\nCASH,100000,1"}
    rows = [row("names", measure="names", upper=20), row("cash", "position", "CASH", upper=0.5)]
    result = run(tmp_path, rows, {"objective": objective, "lot_size": 0, "gap": 0.5}, **tables)
    assert set(result.trades["reason"]) <= {"below the target", "lowers tracking error", "high alpha", "invests cash"}


def test_buys_that_replace_harvested_names_claim_no_lower_tracking_error(tmp_path):
    world = market(12)
    tables = world.tables(cash=False)
    tables["holdings"] = tables["holdings"].assign(quantity=(1e6 * world.benchmark / world.price).round())
    tables["securities"] = tables["securities"].drop(columns="alpha")
    basis = world.price * np.where(np.arange(12) < 3, 1.5, 0.9)
    lots = tables["holdings"].assign(cost_basis=basis, acquired="2020-01-02").drop(columns="price")
    settings = {"long_term_rate": 0.2, "loss_benefit": 1, "as_of": "2024-06-28", "lot_size": 0}
    result = run(tmp_path, (), settings, lots=lots, **tables)
    assert result.summary["tracking_error"] > 2 * result.summary["tracking_error_before"]
    reasons = result.trades.set_index("symbol")["reason"]
    assert set(reasons[world.symbols[:3]]) == {"harvests a loss"}
    assert "replaces harvested names" in set(reasons) and "lowers tracking error" not in set(reasons)
    assert "harvests a loss" not in set(reasons.drop(world.symbols[:3]))


@pytest.mark.parametrize("objective", ["max_sharpe", "max_return", "min_risk", "max_information_ratio"])
def test_an_objective_that_follows_no_model_cites_no_target(tmp_path, objective):
    rows, settings = [ROWS[0] | {"upper": 20}], {"objective": objective, "lot_size": 0, "cash_reserve": "3%"}
    trades = run(tmp_path, rows, settings, **market().tables()).trades
    assert not trades["reason"].str.contains("the target").any()
    assert trades["value"][trades["reason"] == "fills the cash reserve"].le(10_100).all()


def test_a_switch_for_alpha_says_so_on_both_sides(tmp_path):
    result = run(tmp_path, (), {"objective": "max_return"}, holdings="symbol,weight,alpha\nA,1,0.05\nB,0,0.06")
    assert result.trades["reason"].tolist() == ["low alpha", "high alpha"]

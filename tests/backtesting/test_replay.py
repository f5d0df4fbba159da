"""Backtests that can be worked out by hand."""

import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

import rebal
from rebal.backtesting.timeline import Timeline
from tests.backtesting.replayed import COSTS, START, TAXED, listed, prices_of, run_dates, tracker
from tests.books import book, row
from tests.cli.running import rebal as command

# A doubles, and then halves.
SWING = {
    "holdings": "symbol,quantity\nA,500\nB,500",
    "benchmark": "symbol,weight\nA,0.5\nB,0.5",
    "prices": "date,A,B\n2024-01-31,100,100\n2024-02-15,150,100\n2024-02-29,200,100\n2024-03-28,100,100",
}
CLOSEST = {"objective": "closest", "lot_size": 0}


def swing(folder, rows=(), settings=None, **tables):
    return book(folder, rows, CLOSEST | (settings or {}), **(SWING | tables))


def codes(result):
    return set(result.summary["warning_codes"])


def test_values_returns_and_drawdown(tmp_path):
    result = rebal.backtest(swing(tmp_path))
    assert result.history["value"].tolist() == pytest.approx([100_000, 125_000, 150_000, 112_500])
    assert result.history["benchmark"].tolist() == pytest.approx(result.history["value"].tolist())
    assert result.history["turnover"].tolist() == pytest.approx([0, 0, 1 / 6, 1 / 6])
    expected = {"total_return": 0.125, "benchmark_return": 0.125, "max_drawdown": 0.25, "turnover": 365.25 / 57 / 3}
    assert {key: result.summary[key] for key in expected} == pytest.approx(expected)
    assert listed(result.trades)["2024-02-29", "", "A"] == pytest.approx(-125)


def test_a_benchmark_of_quantities_drifts(tmp_path):
    result = rebal.backtest(swing(tmp_path, benchmark="symbol,quantity\nA,7\nB,7"))
    assert result.trades.empty and result.summary["benchmark_return"] == pytest.approx(0)


def test_a_deposit_is_no_return_and_waits_for_the_next_run(tmp_path):
    flows = "date,amount\n2023-05-01,999\n2024-02-10,25000\n2025-01-01,999"
    result = rebal.backtest(swing(tmp_path, cash_flows=flows))
    assert result.history["value"].tolist() == pytest.approx([100_000, 150_000, 175_000, 131_250])
    assert result.summary["total_return"] == pytest.approx(1.25 * 175 / 150 * 0.75 - 1)
    assert result.summary["cash_flow"] == 25_000


def test_the_books_own_cash_flow_comes_once(tmp_path):
    assert rebal.backtest(swing(tmp_path, settings={"cash_flow": 1e5})).summary["final_value"] == pytest.approx(225_000)


def test_an_account_that_opens_with_a_deposit(tmp_path):
    result = rebal.backtest(
        swing(tmp_path, holdings="symbol,quantity\nCASH,0", cash_flows="date,amount\n2024-01-31,1e5")
    )
    assert result.summary["final_value"] == pytest.approx(112_500) and not codes(result)


def test_a_glide_path_of_classes(tmp_path):
    path = "date,kind,weight\n2024-01-01,share,0.5\n2024-01-01,bond,0.5\n2024-02-20,share,0.2\n2024-02-20,bond,0.8"
    folder = swing(tmp_path, holdings="symbol,quantity,kind\nA,500,share\nB,500,bond", benchmark=path)
    assert rebal.backtest(folder).summary["final_value"] == pytest.approx(150_000 * (0.8 + 0.2 / 2))


def test_costs_come_out_of_the_return(tmp_path):
    result = rebal.backtest(swing(tmp_path, settings={"buy_cost": 0.01}, holdings="symbol,quantity\nCASH,101000"))
    assert result.history.loc[0, ["value", "cost", "total_return"]].tolist() == pytest.approx([1e5, 1000, -1 / 101])
    assert result.trades["cost"].sum() == pytest.approx(result.summary["cost"])


@pytest.mark.parametrize("holdings", ["symbol,weight\nA,0.5\nB,0.5", "symbol,market_value\nA,5e5\nB,5e5"])
def test_holdings_without_quantities(holdings, tmp_path):
    assert rebal.backtest(swing(tmp_path, holdings=holdings)).summary["final_value"] == pytest.approx(1_125_000)


def test_a_future_settles_in_cash(tmp_path):
    holdings = "symbol,quantity,asset_type\nA,100,future\nCASH,50000,"
    rows = [row("still", "position", "*", sell=0, buy=0)]
    result = rebal.backtest(swing(tmp_path, rows, holdings=holdings, benchmark=None))
    assert result.history["value"].tolist() == pytest.approx([50_000, 55_000, 60_000, 50_000])


def test_a_date_without_a_list_trades_nothing_and_names_its_rows(tmp_path):
    rows = [row("cap", "position", "A", upper=55), row("calm", measure="turnover", upper=5)]
    result = rebal.backtest(swing(tmp_path, rows))
    assert result.history["status"].tolist() == ["optimal", "", "infeasible", "optimal"]
    assert result.trades.empty and result.exit_code == 0 and not result.summary["ready"]
    assert result.tables["rows"].set_index("constraint")["blocked"].to_dict() == {"cap": 1, "calm": 1}


def test_how_often_a_row_bound_or_gave_way(tmp_path):
    rows = [row("cap", "position", "A", upper=55, priority="low"), row("calm", measure="turnover", upper=5)]
    counts = rebal.backtest(swing(tmp_path, rows)).tables["rows"].set_index("constraint")
    assert (counts.loc["cap", "relaxed"], counts.loc["calm", "binding"], counts.loc["calm", "dates"]) == (1, 2, 3)


def test_a_row_that_binds_before_rounding_counts(tmp_path):
    folder = swing(tmp_path, [row("calm", measure="turnover", upper=5)], {"lot_size": 7})
    assert rebal.backtest(folder).tables["rows"]["binding"].tolist() == [2]


def test_a_withdrawal_of_more_than_there_is(tmp_path):
    result = rebal.backtest(swing(tmp_path, cash_flows="date,amount\n2024-02-29,-200000"))
    assert result.history["status"].tolist() == ["optimal", "", "invalid", "invalid"]
    assert "Withdraw less" in result.history["note"][2] and "no_list" in codes(result)


def test_tax_and_losses_harvested_by_year(tmp_path):
    prices = "date,A,B\n2023-11-30,100,100\n2023-12-29,200,100\n2024-02-29,200,25"
    lots = "symbol,quantity,cost_basis,acquired\nA,500,100,2020-01-01\nB,500,100,2020-01-01"
    dated = "date,symbol,weight\n2023-11-30,A,0.5\n2023-11-30,B,0.5\n2024-02-01,A,1"
    result = rebal.backtest(swing(tmp_path, settings=TAXED, prices=prices, lots=lots, benchmark=dated))
    years = result.tables["years"].set_index("year")
    assert years["gains"].tolist() == pytest.approx([125 * 100, 0])
    assert years["harvested"].tolist() == pytest.approx([0, 750 * 75])
    assert years["tax"].tolist() == pytest.approx([0.2 * 12_500, -75 * (0.2 * 500 + 0.4 * 250)])


@pytest.mark.parametrize("lots", [None, "symbol,quantity,cost_basis,acquired\nA,500,1,2025-01-01\nB,500,1,2025-01-01"])
def test_lots_that_are_missing_or_later_count_as_bought_at_the_start(lots, tmp_path):
    sales = "symbol,date,quantity,loss_per_share\nB,2024-02-20,5,5"
    result = rebal.backtest(swing(tmp_path, settings=TAXED, lots=lots, recent_sales=sales), stop="2024-02-29")
    assert result.summary["tax"] == pytest.approx(0.4 * 125 * 100) and "opening_lots" in codes(result)


def test_realised_and_predicted_figures(tmp_path):
    prices = prices_of()
    result = rebal.backtest(book(tmp_path, [row("few", "position", "S0;S1", upper=0)], **tracker(prices)), start=START)
    own = result.history["value"].pct_change()
    index = (prices.loc[START:] @ (1000 + 200 * np.arange(8))).pct_change().to_numpy()
    assert result.summary["realised_risk"] == pytest.approx(own.std() * 252**0.5)
    assert result.summary["realised_tracking_error"] == pytest.approx((own - index).std() * 252**0.5)
    assert 0.8 < result.summary["realised_tracking_error"] / result.summary["predicted_tracking_error"] < 1.25


def test_without_a_start_it_waits_for_a_risk_estimate(tmp_path):
    result = rebal.backtest(book(tmp_path, (), {"objective": "min_risk"}, **tracker(prices_of())), every="year")
    assert run_dates(result) == ["2023-10-16", "2023-12-29", "2024-02-29"]
    assert "invalid" not in result.summary["statuses"]


@pytest.mark.parametrize(
    ("every", "days"),
    [("day", 9), ("week", "12-27 12-31 01-02 01-31 03-31 04-01"), ("quarter", "12-27 12-31 03-31 04-01")],
)
def test_the_dates_that_trade(every, days):
    written = "2023-12-27 2023-12-29 2023-12-31 2024-01-01 2024-01-02 2024-01-31 2024-03-28 2024-03-31 2024-04-01"
    dates = np.array(written.split(), "datetime64[D]")
    chosen = [str(day)[5:] for day in dates[Timeline(dates, every).trading]]
    assert len(chosen) == days if every == "day" else chosen == days.split()


@pytest.mark.parametrize(
    ("tables", "options", "words"),
    [
        ({"prices": None}, {}, "needs a table `prices`"),
        ({}, {"start": "2024-03-28"}, "needs prices on two dates"),
        ({}, {"start": "1/2/2024"}, "can be read one way"),
        ({}, {"every": "monthly"}, "Did you mean 'month'"),
        ({"prices": "date,A,B\n2024-01-31,,1\n2024-02-29,1,1"}, {"start": "2024-01-31"}, "no price|no value"),
    ],
)
def test_what_cannot_be_replayed(tables, options, words, tmp_path):
    with pytest.raises(rebal.BookError, match=words):
        rebal.backtest(swing(tmp_path, **tables), **options)


def test_the_command_writes_a_report_and_leaves_the_runs_alone(tmp_path):
    folder = book(tmp_path, [row("cap", "position", "*", upper=15)], COSTS | TAXED, **tracker(prices_of()))
    (folder / "results").mkdir()
    (folder / "results/trades.csv").write_text("today's")
    command("backtest", folder, "--from", START, "--every", "quarter", "--without", "cap", "--workers", 1)
    out = folder / "results/backtest"
    assert (folder / "results/trades.csv").read_text() == "today's" and not (out / "trades.csv").exists()
    history, summary = pd.read_csv(out / "backtest.csv"), json.loads((out / "summary.json").read_text())
    assert list(history)[:7] == ["date", "value", "benchmark", "turnover", "cost", "tax", "status"]
    assert history["date"].tolist() == list(prices_of().loc[START:].index)
    assert summary["final_value"] == pytest.approx(history["value"].iloc[-1])
    assert summary["trades"] == len(pd.read_csv(out / "backtest_trades.csv"))
    assert "adjusted" in str(summary["notes"]) and "flatter" in str(summary["notes"])
    assert len(openpyxl.load_workbook(out / "backtest.xlsx")["Summary"]._charts) == 6

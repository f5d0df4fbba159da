"""Names that list, halt and delist, and benchmarks whose members change."""

import numpy as np
import pandas as pd
import pytest

import rebal
from tests.backtesting.replayed import START, listed, prices_of, tracker
from tests.books import book

TRACKING = {"objective": "min_tracking_error"}
EQUAL = pd.DataFrame({"symbol": [f"S{n}" for n in range(4)], "weight": 0.25})


def replayed(folder, prices, settings=TRACKING, every="month", **tables):
    return rebal.backtest(book(folder, (), settings, **(tracker(prices) | tables)), start=START, every=every)


def lines_of(result, symbol):
    trades = result.trades[result.trades["symbol"] == symbol]
    return trades.assign(date=trades["date"].astype(str)).set_index("date")


@pytest.mark.parametrize("tables", [{}, {"benchmark": EQUAL}], ids=["quantities", "weights"])
def test_a_name_is_bought_once_it_has_listed(tables, tmp_path):
    prices = prices_of(4)
    prices.loc[:"2023-11-24", "S3"] = np.nan
    result = replayed(tmp_path, prices, **tables)
    assert lines_of(result, "S3").index[0] == "2023-11-30"
    assert set(result.summary["statuses"]) <= {"optimal", "feasible"}
    assert result.summary["realised_tracking_error"] < 0.002
    assert "missing_risk" in result.summary["warning_codes"]


@pytest.mark.parametrize("tables", [{}, {"benchmark": EQUAL}], ids=["quantities", "weights"])
def test_a_name_that_delists_becomes_cash_at_its_last_price(tables, tmp_path):
    prices = prices_of(4)
    prices.loc["2023-11-16":, "S1"] = np.nan
    result = replayed(tmp_path, prices, **tables)
    lines = lines_of(result, "S1")
    assert "2023-11-30" not in lines.index  # it is only halted so far
    assert (lines.index[-1], *lines[["note", "price"]].iloc[-1]) == (
        "2023-12-29",
        "delisted",
        prices["S1"]["2023-11-15"],
    )
    assert 700 + sum(units for (*_, symbol), units in listed(result.trades).items() if symbol == "S1") == 0
    assert result.summary["realised_tracking_error"] < 0.005 and "delisted" in result.summary["warning_codes"]


def test_a_fall_across_a_halt_is_suffered(tmp_path):
    prices = pd.DataFrame(100.0 + 0 * prices_of(4)).add(np.arange(196) % 2 / 100, axis=0)
    prices.loc["2023-11-16":"2023-12-05", "S1"] = np.nan
    prices.loc["2023-12-06":, "S1"] *= 0.6
    result = replayed(tmp_path, prices, {"objective": "closest"}, benchmark=EQUAL)
    assert result.summary["total_return"] == pytest.approx(-0.1, abs=0.002)


def test_a_monthly_fund_is_not_taken_for_delisted(tmp_path):
    prices = prices_of(4)
    prices["S1"] = prices["S1"].where(~prices.index.str[:7].duplicated())
    result = replayed(tmp_path, prices, {"objective": "closest"}, benchmark=EQUAL)
    assert len(lines_of(result, "S1")) == 6 and "delisted" not in result.summary["warning_codes"]


def test_a_benchmark_changes_on_its_own_date_and_the_portfolio_at_the_next_run(tmp_path):
    prices = prices_of(4)
    dated = "date,symbol,weight\n13/06/2023,S0,1\n01/11/2023,S3,1"
    result = replayed(tmp_path, prices, benchmark=dated, securities=None)
    first, second = prices["S0"]["2023-11-01"] / prices["S0"][START], prices["S3"].iloc[-1] / prices["S3"]["2023-11-01"]
    assert result.summary["benchmark_return"] == pytest.approx(first * second - 1)
    assert lines_of(result, "S3").index[0] == "2023-11-30"


def test_a_fault_in_a_dated_benchmark_has_its_own_address(tmp_path):
    dated = "date,symbol,weight\n2023-06-01,S0,1\n2023-11-01,S0,0.5\n2023-11-01,S3,half"
    with pytest.raises(rebal.BookError, match="cell C4"):
        replayed(tmp_path, prices_of(4), benchmark=dated)


def test_a_split_that_was_not_adjusted_for_is_a_concern(tmp_path):
    prices = prices_of(4)
    prices.loc["2024-02-20":, "S1"] /= 4
    assert "S1 -7" in str(replayed(tmp_path, prices, every="year").summary["concerns"])

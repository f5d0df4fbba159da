"""A backtest is `run` and `apply`, step by step, and no step knows what comes after it."""

import numpy as np
import pandas as pd
import pytest

import rebal
from tests.backtesting.replayed import COSTS, START, TAXED, by_hand, listed, prices_of, run_dates, tracker
from tests.books import book, row

PRICES = prices_of()
INVESTED = row("invested", "position", "CASH", upper=1)
LOTS = """
symbol,quantity,cost_basis,acquired
S0,200,20,2021-03-01
S0,300,150,2023-09-20
S1,700,30,2022-11-15
S2,300,95,2023-02-01
"""
FLOWS = {"2023-10-14": 15000, "2023-11-30": -30000, "2024-01-10": 4000}


def harvesting():
    flows = pd.DataFrame({"date": list(FLOWS), "amount": list(FLOWS.values())})
    return [INVESTED], COSTS | TAXED, tracker(PRICES) | {"lots": LOTS, "cash_flows": flows}


def harvesting_from_cash():
    return [INVESTED], COSTS | TAXED, tracker(PRICES) | {"holdings": "symbol,quantity\nCASH,200000"}


def carrying_losses():
    return [INVESTED], COSTS | TAXED | {"loss_benefit": 0, "lot_order": "fifo"}, tracker(PRICES) | {"lots": LOTS}


def currencies():
    rates = prices_of(2, seed=1).set_axis(["EUR", "GBP"], axis=1)
    fx = (
        (rates / rates.iloc[0] * [1.1, 1.3]).round(4).reset_index().melt("date", var_name="currency", value_name="rate")
    )
    tables = tracker(PRICES, currency=["USD", "EUR", "GBp", "EUR"] * 2) | {"fx": fx}
    tables["holdings"] = (
        "symbol,quantity,currency,asset_type\nS0,500,,\nS1,700,,\nS2,30000,,\nCASH,9000,,\nEUR,8000,EUR,cash"
    )
    return [row("cash", "asset_type", "cash", group=True, upper=8)], COSTS | {"base_currency": "USD"}, tables


def household():
    tables = tracker(PRICES) | {"accounts": "account,tax_free\nira,true\njoint,false"}
    tables["holdings"] = "account,symbol,quantity\njoint,S0,500\njoint,S1,700\njoint,S2,300\nira,CASH,60000"
    tables["lots"] = "account," + LOTS.strip().replace("\n", "\njoint,")
    return [INVESTED], COSTS | TAXED | {"accounts": "household", "tax_group": "family", "lot_size": 0}, tables


def dated_tables():
    alphas = (prices_of(seed=2).iloc[::20] / 1000).round(4).reset_index()
    members = {"2023-06-01": "S0 S1 S2 S3", "2023-11-10": "S1 S2 S4 S5", "2024-01-31": "S0 S4 S5 S6"}
    lines = [(day, name, 0.25) for day, names in members.items() for name in names.split()]
    tables = tracker(PRICES) | {"alphas": alphas, "securities": None}
    tables["benchmark"] = pd.DataFrame(lines, columns=["date", "symbol", "weight"])
    return [INVESTED], COSTS | TAXED | {"risk_half_life_days": 90}, tables | {"lots": LOTS}


def blocked_at_times():
    rows = [row("cap", "position", "*", upper=22), row("still", measure="sells", upper=0)]
    tables = tracker(PRICES) | {"holdings": "symbol,quantity\nS0,100\nCASH,90000"}
    flows = pd.DataFrame({"date": list(FLOWS), "amount": list(FLOWS.values())})
    return rows, {"objective": "closest", "lot_size": 10}, tables | {"cash_flows": flows}


BOOKS = (harvesting, harvesting_from_cash, carrying_losses, currencies, household, dated_tables, blocked_at_times)


@pytest.mark.parametrize("make", BOOKS)
def test_a_backtest_equals_run_and_apply(make, tmp_path):
    rows, settings, tables = make()
    folder = book(tmp_path / "book", rows, settings, **tables)
    result = rebal.backtest(folder, start=START)
    dates = run_dates(result)
    assert dates == [START, "2023-10-31", "2023-11-30", "2023-12-29", "2024-01-31", "2024-02-29"]
    trades, runs = by_hand(folder, dates, FLOWS if "cash_flows" in tables else None)
    assert len({day for day, *_ in listed(trades)}) > 1
    assert listed(result.trades) == pytest.approx(listed(trades), abs=1e-3)
    steps = result.history.set_index("date").loc[dates]
    assert steps["status"].tolist() == runs["status"].tolist()
    assert ("infeasible" in steps["status"].tolist()) == (make is blocked_at_times)
    figures = runs[["value", "cost", "turnover", "tax_caused"]].astype(float).fillna(0)
    assert steps["value"].tolist() == pytest.approx((figures["value"] - figures["cost"]).tolist(), abs=0.02)
    assert steps["cost"].tolist() == pytest.approx(figures["cost"].tolist(), abs=0.02)
    assert steps["tax"].tolist() == pytest.approx(figures["tax_caused"].tolist(), abs=0.02)
    assert steps["turnover"].tolist() == pytest.approx(figures["turnover"].tolist(), abs=1e-6)
    traded = steps["status"].to_numpy() != "infeasible"
    assert steps["predicted_tracking_error"][traded].tolist() == pytest.approx(runs["tracking_error"][traded].tolist())


@pytest.mark.parametrize("make", [harvesting, currencies, dated_tables])
def test_nothing_later_changes_an_earlier_trade(make, tmp_path):
    """After the cut, prices, rates and alphas are scrambled, one name delists and another lists."""
    rows, settings, tables = make()
    tables["prices"] = tables["prices"].assign(S7=np.nan)
    before = rebal.backtest(book(tmp_path / "before", rows, settings, **tables), start=START)
    cut, random = "2023-11-30", np.random.default_rng(0)
    for name in tables.keys() & {"prices", "fx", "alphas"}:
        table = tables[name] = tables[name].copy()
        later, numbers = table["date"] > cut, table.select_dtypes("number").columns
        table.loc[later, numbers] *= random.uniform(0.7, 1.3, (later.sum(), len(numbers)))
    tables["prices"].loc[tables["prices"]["date"] > cut, ["S1", "S7"]] = [np.nan, 50.0]
    after = rebal.backtest(book(tmp_path / "after", rows, settings, **tables), start=START)
    for name in ("trades", "history"):
        one, other = (table[table["date"] <= cut] for table in (before.tables[name], after.tables[name]))
        pd.testing.assert_frame_equal(one, other, check_exact=True)
    assert listed(before.trades) != listed(after.trades)

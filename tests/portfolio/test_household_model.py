"""A model, its reserve and its legacy stocks across the accounts of a household."""

import numpy as np
import pytest

from tests.books import run
from tests.portfolio.models import BY_CLASS, SIXTY_FORTY, notes, traded

HOUSEHOLD = {"accounts": "household"}


def cash(result):
    lines = result.positions[result.positions["symbol"].isin(["CASH", "SPAXX**"])]
    return lines.groupby("account")["value_after"].sum().round().to_dict()


@pytest.mark.parametrize("reserve", [4000, "4%"])
def test_the_book_s_reserve_is_kept_once_and_where_the_cash_is(tmp_path, reserve):
    holdings = "account,symbol,quantity,price\na,IDX,576,100\na,CASH,4000,1\nb,BND,384,100"
    result = run(tmp_path, (), HOUSEHOLD | {"cash_reserve": reserve}, holdings=holdings, benchmark=SIXTY_FORTY)
    assert not traded(result)
    assert ("4,000 in a" in notes(result)) == (reserve == 4000)


def test_an_account_of_legacy_stock_alone_keeps_none_of_the_reserve(tmp_path):
    holdings = "account,symbol,quantity,price\na,LEG,500,100\nb,IDX,300,100\nb,BND,200,100"
    settings = HOUSEHOLD | {"cash_reserve": "2%", "unmanaged": "LEG"}
    assert traded(run(tmp_path, (), settings, holdings=holdings, benchmark=SIXTY_FORTY)) == {"b/IDX": -12, "b/BND": -8}


def test_an_account_s_own_reserve_stays_there(tmp_path):
    holdings = "account,symbol,quantity,price\na,IDX,600,100\na,CASH,5000,1\nb,BND,400,100"
    tables = {"holdings": holdings, "benchmark": SIXTY_FORTY, "accounts": "account,cash_reserve\nb,5000"}
    assert cash(run(tmp_path, (), HOUSEHOLD, **tables)) == {"a": 0, "b": 5000}


def test_one_account_s_legacy_stock_is_not_bought_in_another(tmp_path):
    holdings = """account,symbol,quantity,price,asset_class,unmanaged
a,LEG,200,100,equity,TRUE
b,EQ,100,100,equity,
b,BD,900,100,bond,"""
    assert traded(run(tmp_path, (), HOUSEHOLD, holdings=holdings, benchmark=BY_CLASS)) == {"b/EQ": 500, "b/BD": -500}


def test_the_drift_table_has_one_line_of_cash_and_adds_up(tmp_path):
    holdings = "account,symbol,quantity,price\na,IDX,500,100\na,SPAXX**,1000,1\nb,BND,400,100\nb,CASH,4000,1"
    tables = {"holdings": holdings, "benchmark": SIXTY_FORTY, "accounts": "account,cash_flow\nb,5000"}
    drift = run(tmp_path, (), HOUSEHOLD | {"cash_reserve": "2%"}, **tables).table("drift").set_index("name")
    assert sorted(drift.index) == ["(cash_flow)", "BND", "CASH", "IDX"]
    assert drift.loc["CASH", ["target", "before"]].tolist() == pytest.approx([0.02, 0.05])
    assert drift[["target", "before", "after"]].sum().tolist() == pytest.approx([1, 1, 1])


def test_an_account_adds_to_its_own_fund_before_it_takes_up_another_s(tmp_path):
    holdings = """account,symbol,quantity,price,asset_class
plan,PLAN_EQ,100,100,equity
plan,CASH,5000,1,
own,EQ,350,100,equity
own,BD,500,100,bond"""
    tables = {"holdings": holdings, "benchmark": BY_CLASS, "accounts": "account,menu\nplan,PLAN_EQ"}
    assert traded(run(tmp_path, (), HOUSEHOLD, **tables)) == {"plan/PLAN_EQ": 50, "own/EQ": 100, "own/BD": -100}


@pytest.mark.parametrize("seed", [7, 24])
def test_whole_shares_are_not_swapped_between_accounts_to_use_up_cash(tmp_path, seed):
    random, prices = np.random.default_rng(seed), {"IDX": "320,", "BND": "46,", "OLD": "289,IDX", "CASH": "1,"}
    lines = [f"{own},{one},{random.integers(20, 200)},{price}" for own in "abc" for one, price in prices.items()]
    holdings = "\n".join(["account,symbol,quantity,price,counts_as", *lines])
    trades = run(tmp_path, (), HOUSEHOLD, holdings=holdings, benchmark=SIXTY_FORTY).trades
    assert trades.groupby("symbol")["side"].nunique().max() == 1

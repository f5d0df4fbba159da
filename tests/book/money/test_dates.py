"""Prices of the right day: `reprice`, and the checks of each price against the rest of the book."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

import rebal
from rebal.book.load.read import read_book
from rebal.book.money.reprice import repriced
from tests.book.helpers import buyable, by_symbol, errors, read, values, warnings
from tests.books import book as written

TODAY = "setting,value\nas_of,2024-06-28"
REPRICE = f"{TODAY}\nreprice,true"
PRICES = "date,A,B\n2024-06-26,55,10\n2024-06-27,60,\n2024-07-01,900,99"


def concerns(book):
    return [one.acknowledgement for one in book.warnings]


@pytest.mark.parametrize(
    "holdings",
    [
        "symbol,quantity,price\nA,10,50\nB,30,9",
        "symbol,quantity\nA,10\nB,30",
        "symbol,quantity,market_value\nA,10,500\nB,30,270",
        "As of 2023-01-31\nsymbol,quantity,price,market_value\nA,10,50,500\nB,30,9,270",
        "symbol,market_value,price\nA,500,50\nB,270,9",
        "symbol,market_value\nA,600\nB,300",
    ],
)
def test_each_security_takes_its_last_price_up_to_as_of(tmp_path, holdings):
    book = read(tmp_path, holdings=holdings, prices=PRICES, settings=REPRICE)
    assert (values(book), warnings(book)) == ({"A": 600, "B": 300}, "")
    assert by_symbol(book, book.accounts[0].quantity) == {"A": 10, "B": 30}


@pytest.mark.parametrize(
    ("benchmark", "weight"),
    [
        ("symbol,quantity,price,market_value\nA,10,50,500\nB,40,10,400", 0.6),
        ("symbol,quantity\nA,10\nB,40", 0.6),
        ("symbol,quantity,price,weight\nA,10,50,0.5\nB,20,10,0.2\nCASH,200,1,0.3", 0.6),
        ("symbol,weight,price\nA,0.5,50\nB,0.5,10", 0.5),
        ("symbol,market_value,price\nA,500,50\nB,500,10", 0.5),
    ],
)
def test_only_a_benchmark_with_quantities_is_valued_again(tmp_path, benchmark, weight):
    book = read(tmp_path, prices=PRICES, settings=REPRICE, benchmark=benchmark)
    assert by_symbol(book, book.benchmarks[""])["A"] == pytest.approx(weight)


def test_a_model_of_models_follows_its_parts(tmp_path):
    index = "symbol,quantity,price\nA,10,50\nB,40,10"
    book = read(
        tmp_path, prices=PRICES, settings=REPRICE, benchmark="symbol,weight\nindex,0.5\nB,0.5", benchmark_index=index
    )
    assert by_symbol(book, book.benchmarks[""]) == pytest.approx({"A": 0.3, "B": 0.7})


WORLD = {
    "holdings": "symbol,quantity,price,currency,market_value\nJP,100,1000,JPY,900\n"
    "BOND,10000,99,USD,10100\nCASH,5000,1,JPY,45",
    "securities": "symbol,price,currency\nNEW,7,USD",
    "benchmark": "symbol,quantity\nJP,100\nNEW,100",
    "prices": "date,JP,BOND,NEW\n2024-06-26,1100,97,\n2024-06-27,1200,98,\n2024-07-01,1300,96,13",
    "fx": "date,JPY\n2024-06-26,0.011\n2024-06-27,0.01\n2024-07-01,0.012",
    "settings": f"{REPRICE}\nbase_currency,USD",
}


def test_foreign_prices_bonds_and_foreign_cash_are_valued_again(tmp_path):
    book = read(tmp_path, **WORLD)
    assert values(book) == pytest.approx({"JP": 1200, "BOND": 10000, "CASH (JPY)": 50})
    assert "NEW" not in buyable(book) and concerns(book) == ["unpriced"]


def test_repricing_in_memory_is_reading_on_that_day(tmp_path):
    moved, fresh = repriced(read(tmp_path, **WORLD), date(2024, 7, 1)), read_book(tmp_path, {"as_of": "2024-07-01"})
    assert values(moved) == pytest.approx(values(fresh)) == {"JP": 1560, "BOND": 9800, "CASH (JPY)": 60}
    assert "NEW" in buyable(moved) and buyable(moved) == buyable(fresh)
    np.testing.assert_array_equal(moved.benchmarks[""], fresh.benchmarks[""])


@pytest.mark.parametrize(("choice", "last"), [("quoted", 12), ("market", 1200), ("base", 12)])
def test_a_history_may_be_in_another_currency_than_the_price(tmp_path, choice, last):
    holdings = "Ticker,Shares,Price,Currency,FX Rate,Market Currency\nJP,100,10,USD,100,JPY"
    settings = f"{REPRICE}\nhistory_currency,{choice}"
    book = read(tmp_path, holdings=holdings, prices=f"date,JP\n2024-06-28,{last}", settings=settings)
    assert (values(book), warnings(book)) == (pytest.approx({"JP": 1200}), "")


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"prices": "date,A,B\n2024-06-27,52,10.3\n2024-07-01,900,99"}, []),
        ({"prices": "date,A,B\n2024-06-27,100,10"}, ["price:A"]),  # a split
        ({"prices": "date,A,B\n2023-06-27,100,10"}, []),  # a year can do that
        ({"prices": "date,A,B\n2004-06-27,0.5,10"}, ["price:A"]),
        ({"securities": "symbol,price\nA,50.5\nB,11"}, ["price:B"]),
        ({"benchmark": "symbol,weight,price\nA,0.5,53\nB,0.5,1000"}, ["price:B"]),
        ({"benchmark": "As of 2023-04-06\nsymbol,weight,price\nA,0.5,40\nB,0.5,9"}, []),  # its prices are not used
        ({"benchmark": "As of 2023-04-06\nsymbol,weight,price\nA,0.5,40\nC,0.5,9"}, ["stale:C"]),
        ({"holdings": "As of 2024-06-21\nsymbol,quantity,price\nA,1,50\nB,1,10"}, []),
        ({"holdings": "As of 2024-06-20\nsymbol,quantity,price\nA,1,50\nB,1,10"}, ["stale"]),
        ({"holdings": "As of 2024-07-01\nsymbol,quantity,price\nA,1,50\nB,1,10"}, ["stale"]),
        ({"holdings": "symbol,quantity,price,Price Date\nA,1,50,2024-06-28\nB,1,10,2024-03-01"}, ["stale:B"]),
        ({"holdings": "symbol,quantity,price,Date\nA,1,50,2020-06-28\nB,1,10,2021-03-01"}, []),  # when they were bought
        ({"prices": "date,A,B\n2024-06-03,50,10\n2024-06-27,50,", "settings": REPRICE}, ["stale:B"]),
        ({"prices": "date,A\n2024-06-27,50", "settings": REPRICE}, ["stale"]),
        ({"prices": "date,A,B\n2024-06-27,5000,30", "settings": REPRICE}, ["price:A"]),
        (
            {"prices": "date,A,B\n2024-06-26,50,10\n2024-06-27,25,11", "settings": REPRICE},
            ["price:A", "jump"],
        ),  # a split
        (
            {"prices": "date,A,B\n2024-06-26,5,10\n2024-06-27,5,11", "settings": REPRICE},
            ["price:A"],
        ),  # adjusted for one
        ({"prices": "date,A,B\n2024-06-27,1,10\n2034-06-27,50,11", "settings": REPRICE}, []),  # the start of a backtest
        (
            {"holdings": "As of 2024-01-31\nsymbol,market_value\nA,500", "prices": PRICES, "settings": REPRICE},
            ["stale:A"],
        ),
        ({"holdings": "symbol,quantity,market_value\nA,10,60000\nB,1,10", "prices": PRICES}, ["price:A"]),
        ({"holdings": "symbol,quantity,price,Price Date\nA,1,50,2024-06-28\nB,1,10,2024-09-02"}, ["stale"]),
        ({"benchmark": "symbol,quantity,price,market_value\nA,10,50,500\nC,10,30,100"}, ["price:C"]),
    ],
)
def test_prices_are_held_against_the_rest_of_the_book(tmp_path, tables, expected):
    assert concerns(read(tmp_path, **{"settings": TODAY, **tables})) == expected


def test_refusals(tmp_path):
    assert "the book has none" in errors(tmp_path, settings=REPRICE)
    late = "date,A\n2024-07-01,50"
    assert "A is held but has no price" in errors(tmp_path, holdings="symbol,quantity\nA,1", prices=late)
    old = {"prices": "date,A,B\n2024-06-20,50,10", "settings": f"{REPRICE}\nmax_price_age_days,3"}
    assert "max_price_age_days is 3" in errors(tmp_path, **old)


def test_a_local_history_is_converted_by_dated_rates_or_the_report_says_so(tmp_path):
    random, days = np.random.default_rng(0), pd.bdate_range(end="2024-06-28", periods=260)
    local, rate = np.exp(random.normal(0, [[0.005], [0.01]], (2, 260)).cumsum(axis=1))
    local, rate = 1000 * local / local[-1], 0.01 * rate / rate[-1]
    settings = {"base_currency": "USD", "as_of": "2024-06-28"}

    def checked(currency, prices, **more):
        holdings = f"symbol,quantity,price,currency\nJP,100,{prices[-1]},{currency}"
        history = pd.DataFrame({"date": days, "JP": prices})
        return rebal.check(written(tmp_path, (), settings, holdings=holdings, prices=history, **more)).summary

    in_dollars, converted = (
        checked("USD", local * rate),
        checked("JPY", local, fx=pd.DataFrame({"date": days, "JPY": rate})),
    )
    assert converted["risk"] == pytest.approx(in_dollars["risk"]) and "left out" not in str(converted["notes"])
    unconverted = checked("JPY", local, fx="date,currency,rate\n2024-06-28,JPY,0.01")
    assert unconverted["risk"] < 0.6 * converted["risk"]
    assert "Currency risk is left out for JPY" in str(unconverted["notes"])
    assert (unconverted["base_currency"], unconverted["ready"]) == ("USD", True)


def test_scenarios_of_later_days_are_left_out(tmp_path):
    scenarios = "date,A,B\n2024-06-27,0.01,0.02\n2024-06-28,-0.02,0.01\n2024-07-01,-0.3,-0.4"
    assert len(read(tmp_path, scenarios=scenarios, settings=TODAY).scenarios.returns) == 2
    numbered = "scenario,A,B\n45000,0.01,0.02\n46000,-0.3,-0.4"
    assert len(read(tmp_path, scenarios=numbered, settings=TODAY).scenarios.returns) == 2


FUND = "Ticker,Shares,Price,Market Value,Currency,FX Rate,Market Currency\n"
LAST_MONTH = "symbol,quantity,price,accrued,multiplier,currency,market_currency,fx_rate_to_base\n"


def test_without_a_history_the_holdings_take_the_prices_of_a_new_download(tmp_path):
    holdings = f"{LAST_MONTH}JP,100,10,,,USD,JPY,0.01\nBOND,1000,99,2,0.01,USD,USD,1\nCASH,16000,1,,,JPY,JPY,0.01"
    download = f"As of 2024-06-27\n{FUND}JP,1000,12.00,12000,USD,160,JPY\nBOND,100000,97,97500,USD,1,USD"
    book = read(tmp_path, holdings=holdings, benchmark=download, settings=REPRICE)
    assert (values(book), warnings(book)) == (pytest.approx({"JP": 1200, "BOND": 975, "CASH (JPY)": 100}), "")
    quotes = book.securities.quotes
    assert by_symbol(book, quotes.market_rate)["JP"] == 1 / 160
    assert by_symbol(book, quotes.accrued) == pytest.approx({"BOND": 0.5})


@pytest.mark.parametrize(
    ("tables", "worth", "expected"),
    [
        ({"securities": "symbol,price\nA,60\nB,11"}, 600, []),
        ({"securities": "symbol,price\nA,25\nB,11"}, 250, ["price:A"]),
        ({"securities": "symbol,price\nA,60"}, 600, ["stale"]),
        (
            {"securities": "symbol,price\nA,90", "holdings": "symbol,quantity,price,market_value\nA,1000,99,990"},
            900,
            [],
        ),
        ({"benchmark": "symbol,weight,price\nA,1,60", "holdings": "symbol,quantity\nA,10"}, 600, []),
        ({"benchmark": "As of 2024-07-01\nsymbol,weight,price\nA,0.5,51\nB,0.5,10"}, 500, ["stale", "stale"]),
    ],
)
def test_or_of_any_other_list_up_to_as_of(tmp_path, tables, worth, expected):
    book = read(tmp_path, settings=REPRICE, **tables)
    assert (values(book)["A"], concerns(book)) == (pytest.approx(worth), expected)

"""Benchmarks and the smaller tables."""

import numpy as np
import pytest

from tests.book.helpers import buyable, by_symbol, errors, read


def test_market_value_is_preferred_to_weight(tmp_path):
    book = read(tmp_path, benchmark="symbol,weight,market_value\nA,33,1\nB,67,3")
    assert by_symbol(book, book.benchmarks[""]) == {"A": 0.25, "B": 0.75}


def test_a_model_made_of_models(tmp_path):
    book = read(
        tmp_path,
        benchmark="symbol,Target\nStocks,60%\nB,40%",
        benchmark_stocks="symbol,weight,price\nA,0.5,\nC,0.5,5",
        benchmark_b="symbol,weight,price\nD,1,5",
    )
    assert by_symbol(book, book.benchmarks[""]) == {"A": 0.3, "B": 0.4, "C": 0.3}
    assert buyable(book) == {"A", "B", "C", "CASH"}


def test_a_benchmarks_cash_is_the_books_own(tmp_path):
    holdings = "symbol,market_value,aggregation_label\nA,1,\nSweep,1,cash"
    book = read(tmp_path, holdings=holdings, benchmark="symbol,weight\nA,0.75\nCASH,0.125\nCASH_USD,0.125")
    assert by_symbol(book, book.benchmarks[""]) == {"A": 0.75, "Sweep": 0.25}
    assert buyable(book) == {"A", "Sweep"}


def test_scenarios_of_securities_or_of_factors(tmp_path):
    scenarios = read(tmp_path, scenarios="B,Z\n0.1,0.2\n-5%,0.3").scenarios
    assert sorted(scenarios.returns[:, 1]) == [-0.05, 0.1] and scenarios.covered.tolist() == [False, True, True]
    scenarios = read(tmp_path, scenarios="scenario,Market\ncrash,-0.3", exposures="symbol,market\nA,1").scenarios
    assert scenarios.by_factor and scenarios.returns.tolist() == [[-0.3]]


def test_cost_tiers(tmp_path):
    tiers = read(tmp_path, cost_tiers="symbol,side,up_to,rate (bps)\nA,buy,,20\nA,Buy,1000,10\n*,,,5").cost_tiers
    lines = list(zip(tiers.security, tiers.buy, tiers.up_to, tiers.rate, strict=True))
    assert lines == [
        (0, True, 1000, 0.001),
        (0, True, np.inf, 0.002),
        (1, False, np.inf, 5e-4),
        (1, True, np.inf, 5e-4),
    ]


def test_the_users_own_functions(tmp_path):
    book = read(
        tmp_path,
        constraints="Aggregation,Measure,upper_weight\nportfolio,piecewise:My Fees,1\nportfolio,quadratic:q,1",
        my_fees="symbol,weight,value\nB,10%,1\nB,0,0",
        quadratic_q="symbol,B,A,linear\nA,1,2,5\nB,3,1,",
    )
    assert book.piecewise["my_fees"].weight.tolist() == [0, 0.1]
    assert (book.quadratic["q"].matrix.tolist(), book.quadratic["q"].linear.tolist()) == ([[2, 1], [1, 3]], [5, 0])


def test_risk_terms_and_factor_budgets(tmp_path):
    book = read(
        tmp_path,
        risk_terms="model,versus,risk_aversion,specific_risk_aversion\nshort,world,2,3",
        factor_budgets="factor,risk_budget\nMarket,3\nsize,1",
    )
    (term,) = book.risk_terms
    assert (term.model, term.versus, term.factor_aversion, term.specific_aversion) == ("short", "world", 2, 3)
    assert book.factor_budgets == {"market": 3, "size": 1}


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"benchmark": "symbol,weight\nA,30\nB,30"}, "benchmark add up to 60"),
        ({"benchmark": "symbol,weight\nA,1\nB,"}, "B has no weight or value"),
        ({"benchmark_x": "symbol,weight\ny,1", "benchmark_y": "symbol,weight\nx,1"}, "contain each other"),
        ({"composites": "composite,symbol,weight\nA,B,1\nB,A,1"}, "holds itself"),
        ({"composites": "composite,symbol,weight\nA,B,0.5"}, "weights of A add up to 0.5"),
        ({"scenarios": "scenario,A\n1,0.1\n2,"}, "no return for A"),
        ({"scenarios": "scenario,X\n1,0.1"}, "No column names a security"),
        ({"cost_tiers": "symbol,side,up_to,rate\nA,long,1,0.1"}, "The side is buy, sell"),
        ({"cost_tiers": "symbol,side,up_to,rate\nA,,1,0.1\nA,buy,1,0.2"}, "the same up_to"),
        ({"piecewise_f": "symbol,weight,value\nA,0,1"}, "has one point"),
        ({"quadratic_q": "symbol,A,B\nA,1,5\nB,5,1"}, "no possible convex quadratic"),
        ({"risk_terms": "model,risk_aversion,vs\n,1,x"}, "no column 'vs'"),
    ],
)
def test_faulty_tables(tmp_path, tables, expected):
    assert expected in errors(tmp_path, **tables)

"""Whole shares and round lots, through real books."""

import numpy as np
import pandas as pd
import pytest

from tests.books import after, line, market, row, run
from tests.solve.rounding.small_books import FEATURES, SmallBook

SECTOR_BANDS = row("sectors", "sector", "*", group=True, versus="benchmark", lower=-1, upper=1)
TECH_CAP = row("tech", "sector", "Tech", group=True, upper=20)
CLOSEST = {"objective": "closest"}


def signed(result):
    """Shares bought, by symbol."""
    trades = result.trades
    return dict(zip(trades["symbol"], trades["quantity"] * np.where(trades["side"] == "sell", -1, 1), strict=True))


def fund(size, value, *, cash=True, seed=1, **columns):
    """The tables of an account in whole shares, whose prices have cents."""
    world = market(size, seed)
    tables = world.tables(cash=False, **columns)
    tables["securities"]["price"] += np.random.default_rng(seed).integers(0, 100, size) / 100
    shares = (world.weights * value / tables["securities"]["price"]).round()
    tables["holdings"] = pd.DataFrame({"symbol": world.symbols, "quantity": shares, "price": np.nan})
    if cash:
        tables["holdings"].loc[size] = ["CASH", 0.02 * value, 1.0]
    return tables


def applied(tables, result):
    held = result.positions
    price = np.where(held["symbol"] == "CASH", 1.0, np.nan)
    return tables | {
        "holdings": pd.DataFrame({"symbol": held["symbol"], "quantity": held["quantity_after"], "price": price})
    }


def assert_whole(result, lot=1):
    held = result.positions[result.positions["symbol"] != "CASH"]
    lots = ((held["quantity_after"] - held["quantity_before"]) / lot)[held["quantity_after"] != 0]
    assert result.summary["status"] in ("optimal", "feasible")
    assert np.abs(lots - lots.round()).max() < 1e-6
    assert (result.positions["weight_after"][result.positions["symbol"] == "CASH"] >= 0).all()


def assert_best(small, folder):
    result, lists = small.run(folder), small.lists()
    assert len(lists), "the seed should give a book that some list meets"
    weights = small.weights(result)
    assert result.summary["status"] in ("optimal", "feasible", "relaxed")
    assert small.meets(weights)[0]
    if not small.has_soft_row:
        invested = lists if small.cash is not None else lists[small.cash_left(lists) < small.dearest_lot]
        assert small.loss(weights)[0] <= small.loss(invested).min(initial=np.inf) + 1e-9


@pytest.mark.parametrize("seed", [1, 2, 3])
@pytest.mark.parametrize("feature", FEATURES)
def test_a_small_account_gets_the_best_list_there_is(tmp_path, feature, seed):
    books = (SmallBook(100 * seed + step, [feature]) for step in range(50))
    assert_best(next(small for small in books if small.can_be_met()), tmp_path)


@pytest.mark.parametrize("seed", [36, 121, 164, 189, 233, 367])
def test_the_only_lists_are_found_far_from_the_fractional_answer(tmp_path, seed):
    assert_best(SmallBook(seed), tmp_path)


def test_where_no_list_meets_a_range_the_nearest_is_given(tmp_path):
    band = row("band", "position", "A", group=True, lower=41, upper=44)
    holdings = "symbol,quantity,price\nA,0,100\nCASH,1000,1"
    result = run(tmp_path, [band], holdings=holdings)
    assert (result.summary["status"], line(result, "band")["status"]) == ("breached", "breached")
    assert signed(result) == {"A": 4}


@pytest.mark.parametrize("value", [1e6, 3e9, 4e11])
@pytest.mark.parametrize("cash", [True, False])
def test_a_cap_holds_exactly_in_a_fund_of_any_size(tmp_path, value, cash):
    tables = fund(60, value, cash=cash)
    result = run(tmp_path, [TECH_CAP, row("name", "position", "*", upper=3)], CLOSEST, **tables)
    assert_whole(result)
    assert 19.95 < line(result, "tech")["after"] <= 20 + 1e-8
    assert after(result).drop("CASH", errors="ignore").max() <= 0.03 + 1e-10


def test_a_penny_stock_in_a_giant_fund(tmp_path):
    holdings = "symbol,quantity,price\nBIG,3000000000,171.13\nTINY,1000000,0.03"
    result = run(tmp_path, holdings=holdings, benchmark="symbol,weight\nBIG,0.9999\nTINY,0.0001")
    assert_whole(result)
    trades = signed(result)
    assert 0 <= -trades["BIG"] * 171.13 - trades["TINY"] * 0.03 < 171.13


@pytest.mark.parametrize("flow", [0, 123_456.78, -345_678.9])
@pytest.mark.parametrize("from_cash", [False, True])
def test_a_book_without_cash_pays_its_way_and_leaves_under_a_lot(tmp_path, flow, from_cash):
    tables = fund(80, 5e6, cash=False)
    settings = CLOSEST | {"cash_flow": flow, "buy_cost": 0.002, "sell_cost": 0.002, "costs_from_cash": from_cash}
    result = run(tmp_path, [TECH_CAP], settings, **tables)
    assert_whole(result)
    price = tables["securities"].set_index("symbol")["price"]
    values = pd.Series(signed(result)) * price
    left = flow - values.sum() - 0.002 * from_cash * values.abs().sum()
    assert -1e-6 <= left < 1.002 * price[tables["securities"]["sector"].to_numpy() != "Tech"].min()


def test_round_lots_by_security_with_fractional_funds(tmp_path):
    lot = np.resize([100, 100, 10, 1, 0], 50)
    result = run(tmp_path, [SECTOR_BANDS], **fund(50, 2e7, lot_size=lot))
    held = result.positions.set_index("symbol").loc[market(50).symbols]
    lots = ((held["quantity_after"] - held["quantity_before"]) / np.where(lot, lot, np.nan))[
        held["quantity_after"] != 0
    ]
    assert result.summary["status"] == "optimal"
    assert np.nanmax(np.abs(lots - lots.round())) < 1e-6


@pytest.mark.parametrize(("closeout", "sold"), [(True, -130.5), (False, -100)])
def test_an_odd_position_is_sold_whole_only_where_allowed(tmp_path, closeout, sold):
    holdings = "symbol,quantity,price\nOLD,130.5,10\nNEW,0,1\nCASH,0,1"
    settings = {"lot_size": 100, "allow_closeout": closeout}
    result = run(tmp_path, (), settings, holdings=holdings, benchmark="symbol,weight\nNEW,1")
    assert signed(result) == {"OLD": sold, "NEW": -10 * sold // 100 * 100}


def test_no_trade_is_added_and_no_closed_position_keeps_a_stub(tmp_path):
    tables = fund(200, 1e7, cash=False)
    rows, costs = [SECTOR_BANDS, row("turnover", measure="turnover", upper=15)], {"buy_cost": 0.002, "sell_cost": 0.002}
    whole, fractional = (run(tmp_path, rows, costs | {"lot_size": lot}, **tables) for lot in (1, 0))
    assert_whole(whole)
    assert set(signed(whole)) <= set(signed(fractional))
    closed = after(fractional).index[after(fractional) == 0].drop("CASH", errors="ignore")
    assert len(closed) > 5
    assert (after(whole)[closed] == 0).all()


@pytest.mark.parametrize(("size", "value"), [(25, 2e5), (300, 1e7)])
def test_an_equality_row_is_hit(tmp_path, size, value):
    result = run(
        tmp_path, [row("tech", "sector", "Tech", group=True, lower=30, upper=30)], CLOSEST, **fund(size, value)
    )
    assert_whole(result)
    assert line(result, "tech")["after"] == pytest.approx(30, abs=1e-5)


def test_a_slack_target_is_missed_by_less_than_a_share(tmp_path):
    target = row("tech", "sector", "Tech", group=True, lower=30, upper=30, below=3, above=3)
    result = run(tmp_path, [target], CLOSEST, **fund(30, 1e5))
    assert_whole(result)
    assert line(result, "tech")["after"] == pytest.approx(30, abs=100 * 90 / 1e5)


def test_a_relaxed_row_gives_way_by_little_more_than_in_fractions(tmp_path):
    rows = [
        row("tech", "sector", "Tech", group=True, lower=60, priority="low"),
        row("few", measure="turnover", upper=10),
    ]
    whole, fractional = (run(tmp_path, rows, CLOSEST | {"lot_size": lot}, **fund(40, 1e6)) for lot in (1, 0))
    assert whole.summary["status"] == "relaxed"
    assert line(whole, "few")["after"] <= 10 + 1e-8
    assert line(whole, "tech")["after"] == pytest.approx(line(fractional, "tech")["after"], abs=100 * 90 / 1e6)


MANDATES = {
    "risk limit": ([row("risk", measure="risk", versus="benchmark", upper=1.5)], {"objective": "max_return"}),
    "long and short": (
        [row("each", "position", "*", lower=-3, upper=15), row("gross", measure="gross", upper=160)],
        {},
    ),
    "5/10/40": (
        [
            row("ten", "issuer", "*", group=True, upper=10),
            row("forty", "issuer", "*", group=True, measure="above:6", upper=40),
        ],
        {"risk_aversion": 5},
    ),
    "least sizes": (
        [row("names", measure="names", upper=20), row("least", "position", "*", measure="holding", lower=2)],
        {"risk_aversion": 5},
    ),
}


@pytest.mark.parametrize("name", MANDATES)
def test_rounding_costs_next_to_nothing(tmp_path, name):
    rows, settings = MANDATES[name]
    whole, fractional = (run(tmp_path, rows, settings | {"lot_size": lot}, **fund(40, 2e6)) for lot in (1, 0))
    assert_whole(whole)
    assert whole.summary["objective_value"] == pytest.approx(fractional.summary["objective_value"], rel=2e-3)


@pytest.mark.parametrize("cash", ["", "\nCASH,0,1"])
def test_an_account_at_its_target_trades_nothing(tmp_path, cash):
    holdings = "symbol,quantity,price\nA,30,33.33\nB,7.25,101.07" + cash
    result = run(tmp_path, holdings=holdings, benchmark="symbol,market_value\nA,999.9\nB,732.7575")
    assert (result.summary["status"], signed(result)) == ("optimal", {})


@pytest.mark.parametrize(("size", "value", "lot"), [(7, 5e4, 1), (40, 3e5, 1), (200, 2e7, 100), (12, 1e9, 1)])
@pytest.mark.parametrize("objective", ["closest", "utility"])
def test_running_again_trades_nothing(tmp_path, size, value, lot, objective):
    tables, settings = fund(size, value), {"objective": objective, "lot_size": lot, "risk_aversion": 5}
    first = run(tmp_path, [TECH_CAP], settings, **tables)
    assert len(first.trades) > size / 2
    assert signed(run(tmp_path, [TECH_CAP], settings, **applied(tables, first))) == {}


@pytest.mark.parametrize(("size", "value"), [(8, 3e4), (120, 4e6)])
def test_the_order_of_securities_does_not_matter(tmp_path, size, value):
    tables = fund(size, value, cash=False)
    shuffled = {name: table.sample(frac=1, random_state=3) for name, table in tables.items()}
    first, second = (signed(run(tmp_path, [SECTOR_BANDS], {"risk_aversion": 5}, **each)) for each in (tables, shuffled))
    assert first
    assert first == second


@pytest.mark.parametrize("mode", ["separate", "joint", "household"])
def test_each_account_pays_for_its_own_shares(tmp_path, mode):
    tables = fund(30, 4e5, cash=False)
    parts = {"her": tables["holdings"], "his": fund(30, 9e4, cash=False, seed=2)["holdings"]}
    tables["holdings"] = pd.concat(parts, names=["account", "line"]).reset_index(level="account")
    result = run(tmp_path, [TECH_CAP], {"accounts": mode, "risk_aversion": 5}, **tables)
    assert_whole(result)
    trades = result.trades
    spent = (
        (trades["quantity"] * trades["price"] * np.where(trades["side"] == "sell", -1, 1))
        .groupby(trades["account"])
        .sum()
    )
    assert set(spent.index) == set(parts)
    assert spent.between(-90, 1e-6).all()


def test_a_limit_on_tax_holds_in_whole_shares(tmp_path):
    tables = fund(25, 3e5)
    held = tables["holdings"].iloc[:-1]
    basis = (tables["securities"]["price"] * np.linspace(0.4, 0.95, 25)).round(2)
    lots = held[["symbol", "quantity"]].assign(cost_basis=basis, acquired="2020-01-15")
    settings = CLOSEST | {"as_of": "2024-06-03", "long_term_rate": 0.2, "short_term_rate": 0.4}
    result = run(tmp_path, [row("tax", measure="tax", upper=1000)], settings, lots=lots, **tables)
    assert_whole(result)
    assert 970 < result.summary["tax"] <= 1000 + 1e-4

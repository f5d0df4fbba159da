"""What comes with a list from its run, and which lists are refused."""

import shutil

import pytest

import rebal
from tests.book.fills.desk import HOLDINGS, Desk
from tests.book.helpers import write
from tests.books import row
from tests.tax.books import read_table

FILLS = "Symbol,Side,Quantity,Price\nAAA,SLD,60,101"
LOTS = """
    symbol,lot,quantity,cost_basis,acquired
    AAA,cheap,550,10,2020-01-02
    AAA,dear,50,150,2021-01-04
    BBB,only,400,90,2020-01-02
"""


@pytest.mark.parametrize("source", ["the run's list", "a copy of it", "fills of the run", "fills alone"])
def test_nothing_is_booked_twice(source, tmp_path):
    desk = Desk(tmp_path).run()
    trades = {"the run's list": desk.results / "trades.csv", "a copy of it": tmp_path / "copy.csv"}.get(source, FILLS)
    shutil.copy(desk.results / "trades.csv", tmp_path / "copy.csv")
    results = desk.results if source == "fills of the run" else None
    once = desk.apply(trades, results=results)
    with pytest.raises(rebal.BookError, match="booked already"):
        desk.apply(trades, desk.tomorrow, results=results)
    assert desk.apply(trades, desk.tomorrow, results=results, force=True)["AAA"] == 2 * once["AAA"] - 600


def test_fills_are_known_again_after_other_days_and_in_another_order(tmp_path):
    desk = Desk(tmp_path)
    desk.apply("Symbol,Side,Quantity\nAAA,sell,10\nBBB,buy,5")
    desk.apply("Symbol,Side,Quantity\nAAA,sell,1", desk.tomorrow)
    with pytest.raises(rebal.BookError, match="booked already"):
        desk.apply("Ticker,Action,Shares\nBBB,BOT,5\nAAA,SLD,10", desk.tomorrow)


def test_a_list_is_for_its_quantities_whatever_the_prices(tmp_path):
    desk = Desk(tmp_path).run()
    write(desk.book, holdings=HOLDINGS.replace("600,100", "600,103"))
    assert desk.apply(desk.results)["AAA"] == 505
    write(desk.book, holdings=HOLDINGS + "\nCCC,5,10")
    with pytest.raises(rebal.BookError, match="CCC was 0 and is 5"):
        desk.apply(desk.results)


@pytest.mark.parametrize("source", ["folder", "copy", "report"])
def test_the_runs_withdrawal_comes_with_its_list(source, tmp_path):
    desk = Desk(tmp_path)
    rebal.rebalance(rebal.load_book(desk.book, {"cash_flow": -21000})).write(desk.results, xlsx=source == "report")
    name = "rebalance.xlsx" if source == "report" else "trades.csv"
    trades = desk.results if source == "folder" else shutil.copyfile(desk.results / name, tmp_path / name)
    assert desk.apply(trades) == {"AAA": 400, "BBB": 400, "CASH": 0}
    assert not rebal.load_book(desk.tomorrow).settings.cash_flow


def test_a_withdrawal_that_needs_no_trade_is_booked_once(tmp_path):
    holdings, model = "symbol,quantity,price\nAAA,10,100\nCASH,500,1", "symbol,weight\nAAA,1"
    desk = Desk(tmp_path, holdings=holdings, benchmark=model).run(cash_flow=-500)
    assert desk.apply(desk.results) == {"AAA": 10, "CASH": 0}
    with pytest.raises(rebal.BookError, match="as if its cash flow were in it"):
        desk.apply(desk.results, desk.tomorrow)


def test_a_cash_flow_that_the_run_did_not_have_stays_for_the_next(tmp_path):
    desk = Desk(tmp_path, settings={"cash_flow": 5000}).run(cash_flow=0)
    assert desk.apply(desk.results)["CASH"] == 0
    assert rebal.load_book(desk.tomorrow).settings.cash_flow == 5000


@pytest.mark.parametrize(("fills", "cash"), [("AAA,sell,200", 0), ("AAA,sell,300", 31000), ("BBB,sell,10", 2000)])
def test_fills_find_the_books_last_run_if_they_are_part_of_its_list(fills, cash, tmp_path):
    desk = Desk(tmp_path)
    desk.results = desk.book / "results"
    assert desk.run(cash_flow=-21000).apply(f"Symbol,Side,Quantity\n{fills}")["CASH"] == cash
    assert ("part of the list" in desk.said) == (not cash)


def test_the_list_says_what_was_left_undone_and_what_went_beyond_it(tmp_path):
    desk = Desk(tmp_path).run()
    desk.apply("Symbol,Side,Quantity\nAAA,sell,96", results=desk.results)
    assert "buy 105 of 105 BBB" in desk.said and "More was done than was ordered of AAA" in desk.said


def test_a_fund_that_was_bought_for_its_amount_is_done(tmp_path):
    desk = Desk(tmp_path).run()
    desk.apply("Symbol,Side,Quantity,Price\nAAA,sell,95,100\nBBB,buy,103.96,101", results=desk.results)
    assert "undone" not in desk.said and "Warning" not in desk.said


def test_trades_from_before_the_list_are_refused(tmp_path):
    desk = Desk(tmp_path, settings={"as_of": "2024-06-28"}).run()
    with pytest.raises(rebal.BookError, match="older than the list"):
        desk.apply("Symbol,Side,Quantity,Date\nAAA,sell,5,2024-06-20", results=desk.results)


@pytest.mark.parametrize(
    ("order", "fills", "left"),
    [
        ("optimal", FILLS, {"cheap": 540}),
        ("fifo", FILLS, {"cheap": 490, "dear": 50}),
        ("optimal", "Symbol,Side,Quantity,Lot\nAAA,sell,60,cheap", {"cheap": 490, "dear": 50}),
    ],
)
def test_the_lots_of_a_partial_sale(order, fills, left, tmp_path):
    desk = Desk(tmp_path, settings={"long_term_rate": 0.2, "short_term_rate": 0.4}, lots=LOTS).run(lot_order=order)
    desk.apply(fills, results=desk.results)
    assert {lot["lot"]: float(lot["quantity"]) for lot in read_table(desk.tomorrow, "lots")} == left | {"only": 400}


def test_a_short_sale_pays_for_the_same_days_purchases(tmp_path):
    rows = [row("short", "position", "AAA", lower=-20, upper=-20)]
    desk = Desk(tmp_path, rows, holdings=HOLDINGS.replace("1000,1", "0,1")).run()
    assert desk.orders("action") == [("sell",), ("sell_short",), ("buy",)]
    assert desk.apply(tmp_path / "orders.csv", results=desk.results) == desk.apply(desk.results)


@pytest.mark.parametrize(
    ("tables", "stays"),
    [
        ({"benchmark": "symbol,weight\nBBB,1"}, False),
        ({"securities": "symbol,price\nAAA,100"}, False),
        ({}, True),
        ({"benchmark": None}, True),
        ({"securities": "symbol,price\nAAA,99"}, True),
        ({"benchmark": "symbol,weight\nBBB,1", "rows": [row("cap", "position", "AAA", upper=80)]}, True),
        (
            {"holdings": "symbol,quantity,sector\nAAA,600,Oil\nBBB,400,", "securities": "symbol,price\nAAA,9\nBBB,9"},
            True,
        ),
    ],
)
def test_a_line_that_is_sold_out_goes_unless_the_book_needs_what_it_says(tables, stays, tmp_path):
    assert ("AAA" in Desk(tmp_path, **tables).apply("Symbol,Side,Quantity\nAAA,sell,600")) == stays


def test_todays_orders_do_not_go_into_tomorrows_book(tmp_path):
    desk = Desk(tmp_path, settings={"broker_account": "U1"}, contacts="name,phone\nAda,1\nBob,2").run()
    for layout in ("generic", "ibkr", "wealthscape"):
        rebal.orders(desk.results, desk.book / f"{layout}.csv", format=layout)
    desk.apply(desk.results)
    assert {path.stem for path in desk.tomorrow.iterdir()} == {"holdings", "benchmark", "settings", "contacts"}


@pytest.mark.parametrize("name", ["trades.csv", "rebalance.xlsx"])
def test_a_list_that_is_checked_without_its_withdrawal_is_not_ready(name, tmp_path):
    desk = Desk(tmp_path)
    withdrawing = rebal.load_book(desk.book, {"cash_flow": -21000})
    rebal.rebalance(withdrawing).write(desk.results, xlsx=name != "trades.csv")
    assert [one["code"] for one in rebal.check(desk.book, desk.results / name).summary["concerns"]] == ["cash_flow"]
    assert rebal.check(withdrawing, desk.results / name).summary["ready"]

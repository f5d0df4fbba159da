"""Order files."""

import os
from pathlib import Path

import pytest

import rebal
from rebal.report.orders.order_format import read_format, shipped_formats
from tests.book.fills.desk import ABROAD, HOLDINGS, Desk
from tests.book.helpers import write
from tests.books import row

SHORT = [row("short", "position", "AAA", lower=-20, upper=-20)]
EVEN = HOLDINGS.replace("1000,1", "0,1")


def with_columns(header, first, second):
    return f"symbol,quantity,price,{header}\nAAA,600,100,{first}\nBBB,400,100,{second}"


def text(desk, **options):
    desk.orders(**options)
    return (desk.folder / "orders.csv").read_text().splitlines()


def own_format(desk, lines):
    return write(desk.folder, layout=f"column,value,when\n{lines}") / "layout.csv"


@pytest.mark.parametrize(
    ("layout", "expected"),
    [
        (
            "ibkr",
            [
                "Action,Quantity,Symbol,SecType,Exchange,Currency,TimeInForce,OrderType,LmtPrice,"
                "LastTradingDayOrContractMonth,Account",
                "SELL,600,AAA,STK,SMART,USD,DAY,LMT,99.5,,U1",
                "SELL,200,AAA,STK,SMART,USD,DAY,LMT,99.5,,U1",
                "BUY,450,BBB,STK,SMART,USD,DAY,LMT,100.5,,U1",
            ],
        ),
        ("wealthscape", ["U1,,S,600,AAA,L,D,99.5", "U1,3,SS,200,AAA,L,D,99.5", "U1,,B,450,BBB,L,D,100.5"]),
    ],
)
def test_a_brokers_layout(layout, expected, tmp_path):
    desk = Desk(tmp_path, SHORT, {"broker_account": "U1", "base_currency": "USD"}, holdings=EVEN).run()
    assert text(desk, format=layout, limit=0.5) == expected and "not tried against" in desk.said


def test_allocations_for_interactive_brokers(tmp_path):
    desk = Desk(tmp_path, settings={"broker_account": "U1"}, holdings=EVEN).run()
    fields = {"trading_account": "F1", "executing_broker": "IB"}
    desk.orders(format="ibkr", allocations=tmp_path / "parts.csv", allocation_format="ibkr_allocations", fields=fields)
    assert (tmp_path / "parts.csv").read_text().splitlines() == ["F1,U1,AAA,S,IB,100", "F1,U1,BBB,B,IB,100"]


def test_a_future_has_its_exchange_month_and_tick(tmp_path):
    holdings = """
        symbol,quantity,price,multiplier,asset_type,exchange,expiry,tick_size,broker_symbol
        ES,0,5000.25,50,future,CME,202612,0.25,ESZ6
        CASH,1000100,1,,,,,,
    """
    rows = [row("hedge", "position", "ES", lower=-60, upper=-40)]
    desk = Desk(tmp_path, rows, {"broker_account": "7"}, holdings=holdings, benchmark=None).run()
    assert text(desk, format="tt", limit=0.1)[1] == "S,2,CME,ESZ6,4995.25,Day,Limit,7"
    assert desk.orders("SecType", "Exchange", "LastTradingDayOrContractMonth", format="ibkr") == [
        ("FUT", "CME", "202612")
    ]
    # Nothing is paid for a future, but it was sold a point under the book's price.
    assert desk.apply("Symbol,Side,Quantity,Price\nESZ6,S,2,4999.25", results=desk.results)["CASH"] == 1000000


def test_a_cover_comes_before_the_purchase_beyond_it(tmp_path):
    desk = Desk(tmp_path, holdings="symbol,quantity,price\nAAA,-100,100\nBBB,1100,100").run()
    expected = [("sell", "BBB", "600"), ("buy_to_cover", "AAA", "100"), ("buy", "AAA", "500")]
    assert desk.orders("action", "symbol", "quantity") == expected


def test_limits_and_amounts_are_in_each_markets_units(tmp_path):
    desk = Desk(tmp_path, settings={"base_currency": "USD"}, benchmark="symbol,weight\nCASH,1", **ABROAD).run()
    layout = own_format(desk, "s,{symbol},\nq,{quantity},\nl,{limit},\nc,{currency},\na,{amount},\nk,{traded_as},")
    assert desk.orders(*"sqlcak", format=layout, limit=0.55) == [
        ("BOND", "25000", "97.47", "USD", "25000", "bond"),
        ("LON", "1000", "397.8", "GBp", "4000", "stock"),
        ("PAR", "1000", "49.73", "EUR", "50000", "stock"),
        ("TOK", "1000", "2984", "JPY", "3000000", "stock"),
    ]
    with pytest.raises(rebal.BookError, match="no SecType for BOND, whose traded_as is bond"):
        desk.orders(format="ibkr")
    assert desk.orders("Currency", format="ibkr", only="traded_as=stock") == [("GBP",), ("EUR",), ("JPY",)]
    assert "leaves out 1 order, for BOND" in desk.said
    with pytest.raises(rebal.BookError, match="no Symbol for PAR, whose settlement_currency is EUR"):
        desk.orders(format="wealthscape")


@pytest.mark.parametrize(("base", "written"), [("EUR", "EUR"), (None, "USD")])
def test_a_book_without_currencies_orders_in_its_base_or_is_told_of_dollars(base, written, tmp_path):
    desk = Desk(tmp_path, settings={"base_currency": base}).run()
    assert set(desk.orders("Currency", format="ibkr")) == {(written,)}
    assert ("'USD' is written" in desk.said) == (base is None)


def test_a_limit_in_pounds_is_doubted(tmp_path):
    desk = Desk(tmp_path, settings={"base_currency": "GBP"}, holdings=with_columns("currency", "GBP", "GBP")).run()
    desk.orders(limit=1)
    assert "quote hundredths" in desk.said


@pytest.mark.parametrize(
    "columns",
    [("traded_as", "fund", "fund"), ("asset_class", "Mutual Funds", "Open End"), ("broker_symbol", "VFIAX", "FXNAX")],
)
def test_a_fund_is_sold_by_the_share_and_bought_for_an_amount(columns, tmp_path):
    desk = Desk(tmp_path, holdings=with_columns(*columns)).run()
    assert desk.orders("quantity", "amount", "limit", limit=1) == [("100", "", ""), ("", "10000", "")]
    assert desk.apply(tmp_path / "orders.csv", results=desk.results) == {"AAA": 500, "BBB": 500}
    assert "Warning" not in desk.said
    assert desk.orders("SecType", "Exchange", format="ibkr") == [("FUND", "FUNDSERV")] * 2


def test_an_order_has_the_brokers_symbol_and_not_the_reports(tmp_path):
    holdings = "symbol,name,quantity,price\nSAN,SANOFI,100,90\nSAN,BANCO SANTANDER,1000,3"
    desk = Desk(tmp_path, settings={"cash_flow": -6000}, holdings=holdings, benchmark=None).run()
    assert desk.orders("symbol") == [("SAN",), ("SAN",)] and "several securities called SAN" in desk.said
    assert desk.apply(tmp_path / "orders.csv", results=desk.results) == desk.apply(desk.results)


def test_lot_instructions(tmp_path):
    lots = """
        symbol,lot,quantity,cost_basis,acquired
        AAA,a,570,10,2020-01-02
        AAA,b,30,150,2021-01-04
        BBB,c,400,9,2020-01-02
    """
    desk = Desk(tmp_path, settings={"long_term_rate": 0.2, "short_term_rate": 0.4}, holdings=EVEN, lots=lots).run()
    assert text(desk, format="lots")[1:] == [",sell,AAA,30,b,2021-01-04,150", ",sell,AAA,70,a,2020-01-02,10"]


def test_a_users_own_format(tmp_path):
    desk = Desk(tmp_path, settings={"as_of": "2024-06-28"}, holdings=with_columns("Desk Code", "X1", "")).run()
    lines = """#header,no,
#delimiter,semicolon,
ID,{desk_code|symbol:lower},
Way,V,side=sell
Way,A,
Qty,{signed_quantity},
Px,{price:.2f},
Ref,{date:%Y%m%d}-{number}-{trader},"""
    written = text(desk, format=own_format(desk, lines), fields={"Trader": "T7"})
    assert written == ["x1;V;-100;100.00;20240628-1-T7", "bbb;A;100;100.00;20240628-2-T7"]
    assert "The list is of 2024-06-28" in desk.said


@pytest.mark.parametrize(
    ("lines", "options", "words"),
    [
        ("Qty,{quantiy},", {}, "Did you mean 'quantity'"),
        ("Qty,{quantity,", {}, "brace"),
        ("Qty,{quantity:big},", {}, "no style"),
        ("#heder,no,\nQty,{quantity},", {}, "Did you mean 'header'"),
        ("Way,B,side=buy", {}, "no Way for AAA"),
        ("Qty,{quantity},", {"limit": 1}, "no field {limit}"),
        ("Px,{limit},", {"limit": 50}, "in percent"),
        ("Qty,{quantity},", {"only": "account=x", "allocations": "parts.csv"}, "out of a block"),
        ("Qty,{quantity},", {"only": "sid=buy"}, "Did you mean 'side'"),
    ],
)
def test_a_faulty_request_writes_nothing(lines, options, words, tmp_path):
    desk = Desk(tmp_path).run()
    with pytest.raises(rebal.BookError, match=words):
        desk.orders(format=own_format(desk, lines), **options)
    assert not (tmp_path / "orders.csv").exists()


def test_a_list_that_is_not_ready_takes_force_and_yesterdays_orders_go(tmp_path):
    desk = Desk(tmp_path).run()
    desk.orders()
    rows = "Aggregation,Type,lower_weight,Priority\nposition,AAA,70,\nposition,BBB,70,low"
    write(desk.book, constraints=rows)
    with pytest.raises(rebal.BookError, match="not ready"):
        desk.run().orders()
    assert not (tmp_path / "orders.csv").exists()
    assert desk.orders("symbol", force=True) and "all the same" in desk.said


def test_an_edited_list_is_ordered_once_it_is_checked(tmp_path):
    desk = Desk(tmp_path, holdings=EVEN).run()
    trades = desk.results / "trades.csv"
    trades.write_text(trades.read_text().replace("buy,100,", "buy,70,"))
    with pytest.raises(rebal.BookError, match="changed after it was audited"):
        desk.orders()
    desk.results = rebal.check(desk.book, trades).write(tmp_path / "check", xlsx=False).folder
    assert desk.orders("action", "quantity") == [("sell", "100"), ("buy", "70")]


def test_holdings_of_weights_alone_make_no_orders(tmp_path):
    with pytest.raises(rebal.BookError, match="only weights"):
        Desk(tmp_path, holdings="symbol,weight\nAAA,0.6\nBBB,0.4").run().orders()


@pytest.mark.parametrize("name", ["book/holdings.csv", "run/trades.csv", "orders.csv"])
def test_no_other_file_is_replaced_nor_an_order_file_that_was_edited(name, tmp_path):
    desk = Desk(tmp_path).run()
    desk.orders()
    (tmp_path / "orders.csv").write_text("edited")
    before = (tmp_path / name).read_bytes()
    with pytest.raises(rebal.BookError, match="exists already"):
        rebal.orders(desk.results, tmp_path / name)
    assert (tmp_path / name).read_bytes() == before


def test_orders_and_allocations_cannot_share_a_file(tmp_path):
    desk = Desk(tmp_path).run()
    with pytest.raises(rebal.BookError, match="a file each"):
        desk.orders(allocations=tmp_path / "run" / ".." / "ORDERS.csv")


def test_the_next_run_takes_away_the_orders_in_its_folder(tmp_path):
    desk = Desk(tmp_path).run()
    rebal.orders(desk.results, desk.results / "basket.csv")
    assert not (desk.run().results / "basket.csv").exists()


@pytest.mark.skipif(os.name == "nt", reason="Windows has no such modes")
def test_what_is_written_is_as_open_to_others_as_any_new_file(tmp_path):
    desk = Desk(tmp_path).run()
    desk.orders()
    desk.apply(desk.results)
    assert {path.stat().st_mode for path in (desk.results, desk.tomorrow)} == {desk.book.stat().st_mode}
    assert (tmp_path / "orders.csv").stat().st_mode == (desk.book / "holdings.csv").stat().st_mode


@pytest.mark.parametrize("name", shipped_formats())
def test_each_format_that_ships_is_in_the_manual(name):
    assert read_format(name).columns
    assert f"`{name}`" in (Path(__file__).parents[3] / "docs" / "orders.md").read_text(encoding="utf-8")

"""Brokers' reports, as they come."""

import pytest

import rebal
from tests.book.fills.desk import ABROAD, HOLDINGS, Desk, held
from tests.book.helpers import write
from tests.tax.books import read_table

DAY = {"as_of": "2024-06-28"}


@pytest.mark.parametrize(
    ("side", "units"),
    [
        *((word, 10) for word in ("B", "BOT", "Bought", "YOU BOUGHT AAA CORP (AAA)", "Buy to Cover", "Kauf", "1")),
        *((word, -10) for word in ("S", "SLD", "Sold", "YOU SOLD AAA", "SSHORT", "Sell to Close", "Verkauf", "2")),
    ],
)
def test_brokers_words_for_sides(side, units, tmp_path):
    assert Desk(tmp_path).apply(f"Symbol,Action,Qty\nAAA,{side},10")["AAA"] == 600 + units


@pytest.mark.parametrize(
    ("fills", "left", "cash", "undone"),
    [
        ("Symbol,Side,Quantity,Filled,Status\nAAA,sell,100,40,Partial", 560, 4000, "sell 60 of 100 AAA"),
        ("Symbol,Side,Quantity,Price,Status\nAAA,sell,100,99,Cancelled", 600, 0, "sell 100 of 100 AAA"),
        ("Symbol,Side,Qty,Filled,Limit Price,Status\nAAA,sell,10,4,95,Cancelled", 596, 400, "sell 6 of 10 AAA"),
        ("Symbol,Side,Quantity,Remaining\nAAA,sell,10,3", 593, 700, "sell 3 of 10 AAA"),
        ("Symbol,Side,Quantity,Remaining,Status\nAAA,sell,10,0,Rejected", 600, 0, "sell 10 of 10 AAA"),
        ("Symbol,Side,Quantity,Filled,Price\nAAA,sell,100,40,99\nAAA,sell,100,60,101", 500, 10020, ""),
        ("Symbol,Side,OrderQty,LastQty,LastPx,AvgPx\nAAA,2,90,40,100,100\nAAA,2,90,30,107,103", 530, 7210, "20 of 90"),
        ("Symbol,Quantity,Price,Exec ID\nAAA,-10,99,x\nAAA,-10,99,x\nAAA,-10,99,y", 580, 1980, ""),
        ("Symbol,Side,Quantity,Price\nAAA,sell,0,0\nGONE,buy,0,", 600, 0, ""),
        ("Symbol,Side,Quantity,Price,Brokerage,Charges,Stamp Duty\nAAA,sell,10,100,3,2,1", 590, 994, ""),
        ("Symbol,Side,Quantity,Price,Commission,Fees,Total Fees\nAAA,sell,10,100,3,2,5", 590, 995, ""),
        ("Symbol,Buy/Sell,Quantity,TradePrice,IBCommission,NetCash\nAAA,SELL,-10,101,-1.5,1008.5", 590, 1008.5, ""),
        ('Instrument,Trans Code,Quantity,Price,Amount\nAAA,Sell,10,$101.00,"$1,009.97"', 590, 1009.97, ""),
        ("Symbol,Side,Quantity,Price,Amount,Commission\nAAA,sell,10,101,1010,2", 590, 1008, ""),
        ("Symbol,Side,Quantity,Net Amount,Commission\nAAA,sell,10,1008,2", 590, 1008, ""),
        ("Symbol;Side;Quantity;Price;Fee\nAAA;Verkauf;10;101,5;1,25", 590, 1013.75, ""),
    ],
)
def test_what_was_done_of_a_sale(fills, left, cash, undone, tmp_path):
    desk = Desk(tmp_path)
    assert desk.apply(fills) == {"AAA": left, "BBB": 400, "CASH": 1000 + cash}
    assert undone in desk.said and ("Left undone" in desk.said) == bool(undone)


@pytest.mark.parametrize(
    ("fills", "words"),
    [
        ("Symbol,Side,Quantity,Status\nAAA,sell,100,Partially Filled", "how much was done"),
        ("Symbol,Side,Quantity,Status\nAAA,sell,100,Held for review", "how much was done"),
        ("Symbol,Side,Quantity,Filled\nAAA,sell,100,", "The cell is blank"),
        ("Symbol,Side,Quantity,Filled\nAAA,sell,100,50%", "not its share"),
        ("Symbol,Side,Quantity,CumQty\nAAA,sell,100,40", "not understood"),
        ("Order ID,Symbol,Side,Quantity,Filled\n7,AAA,sell,100,40\n7,AAA,sell,100,100", "running totals"),
        ("Order ID,Symbol,Side,Qty,Filled,Status\n7,AAA,S,90,40,Partial\n7,AAA,S,90,40,Cancelled", "running totals"),
        ("Symbol,Side,Quantity\nAAA,Sell - Cancelled,10", "buy or sell"),
        ("Symbol,Side,Quantity\nAAA,Transfer,10", "buy or sell"),
        ("Symbol,Side,Quantity\nAAA,buy,-10", "negative"),
        ("Symbol,Side,Quantity,Price\nAAA,sell,10,10000", "as its market quotes it"),
        ("Symbol,Side,Quantity\nAAB,sell,10", "not in the book"),
        ("Symbol,Side,Quantity,Date\nAAA,sell,10,2099-01-01", "has not come yet"),
    ],
)
def test_a_file_that_leaves_a_doubt_books_nothing(fills, words, tmp_path):
    with pytest.raises(rebal.BookError, match=words):
        Desk(tmp_path).apply(fills)
    assert not (tmp_path / "day1").exists()


@pytest.mark.parametrize(
    ("fills", "words"),
    [
        ("Symbol,Side,Quantity,Filled\nAAA,sell,100,40\nAAA,sell,100,100", "running totals"),
        ("Symbol,Side,Quantity,Price,Net Amount\nAAA,sell,10,100,2000", "come to 1,000.00"),
        ("Symbol,Side,Amount,Price\nAAA,sell,10,100", "read as money"),
        ("Symbol,Side,Quantity,Filled\nAAA,buy,50,50", "The cash is now -4,000.00"),
    ],
)
def test_what_is_booked_with_a_warning(fills, words, tmp_path):
    desk = Desk(tmp_path)
    desk.apply(fills)
    assert words in desk.said


def test_an_accounts_history_is_booked_day_by_day_without_its_dividends(tmp_path):
    lots = "symbol,quantity,cost_basis,acquired\nAAA,600,50,2020-01-02\nBBB,400,50,2020-01-02"
    desk = Desk(tmp_path, settings=DAY, lots=lots)
    history = """
        "Transactions for account XXXX-1234"
        Date,Action,Symbol,Quantity,Price,Fees & Comm,Amount
        07/03/2024 as of 07/02/2024,Buy,BBB,5,$100.50,$1.00,-$503.50
        07/01/2024,Buy,BBB,2,$99.00,,-$198.00
        07/01/2024,Cash Dividend,AAA,,,,$12.00
        Transactions Total,,,,,,-$689.50
    """
    assert desk.apply(history)["CASH"] == 1000 - 503.5 - 198 and "Cash Dividend" in desk.said
    bought = {(lot["acquired"], float(lot["cost_basis"])) for lot in read_table(desk.tomorrow, "lots")}
    assert bought == {("2020-01-02", 50), ("2024-07-01", 99), ("2024-07-02", 100.7)}
    assert str(rebal.load_book(desk.tomorrow).settings.as_of) == "2024-07-02"


def test_fees_enter_the_cost_of_holdings_without_lots(tmp_path):
    desk = Desk(tmp_path, holdings="symbol,quantity,price,total_cost\nAAA,600,100,30000\nBBB,400,100,8000\nCASH,900,1,")
    desk.apply("Symbol,Side,Quantity,Price,Commission\nAAA,sell,300,99,2\nBBB,buy,10,101,1.5")
    assert held(desk.tomorrow, "total_cost") == {"AAA": 15000, "BBB": 9011.5, "CASH": 0}


def test_the_files_fees_take_the_place_of_the_books_costs(tmp_path):
    desk = Desk(tmp_path, settings={"sell_cost": 0.01, "costs_from_cash": True}, holdings=HOLDINGS)
    assert desk.apply("Symbol,Side,Quantity\nAAA,sell,10")["CASH"] == 1990
    assert desk.apply("Symbol,Side,Quantity,Commission\nAAA,sell,10,3")["CASH"] == 1997


@pytest.mark.parametrize(
    ("fills", "proceeds"),
    [
        ("Symbol,Side,Quantity,Price\nLON,sell,100,404", 505),
        ("Symbol,Side,Quantity,Price\nLON,sell,100,4.04", 505),
        ("Symbol,Side,Quantity,Price,Currency\nLON,sell,100,404,GBP", 505),
        ("Symbol,Side,Quantity,Price,Commission\nLON,sell,100,404,4", 500),
        ("Symbol,Side,Quantity,Price,Commission (USD)\nLON,sell,100,404,4", 501),
        ("Symbol,Side,Quantity,Price,Commission\nTOK,sell,100,3030,300", 2018),
        ("Symbol,Side,Quantity,Price,FX Rate\nPAR,sell,100,50,1.12", 5600),
        ("Symbol,Side,Quantity,Price,Exchange Rate\nTOK,sell,100,3020,151", 2000),
        ("Symbol,Side,Quantity,Price\nBOND,sell,10000,99", 10100),
        ("Symbol,Side,Quantity,Price,Accrued Interest\nBOND,sell,10000,99,210", 10110),
    ],
)
def test_prices_are_as_the_market_quotes_them(fills, proceeds, tmp_path):
    desk = Desk(tmp_path, settings={"base_currency": "USD"}, benchmark=None, **ABROAD)
    assert desk.apply(fills)["CASH"] == 5000 + proceeds


def test_cash_in_the_trades_currency_pays_its_price_and_fees_to_the_cent(tmp_path):
    holdings = "symbol,quantity,price,currency,asset_type\nPAR,100,50,EUR,\nEUR,2000,1,EUR,cash\nCASH,500,1,USD,cash"
    desk = Desk(tmp_path, settings={"base_currency": "USD"}, holdings=holdings, fx=ABROAD["fx"], benchmark=None)
    after = desk.apply("Symbol,Side,Quantity,Price,Commission,FX Rate\nPAR,buy,10,51,3,1.12")
    assert after == {"PAR": 110, "EUR": 1487, "CASH": 500}


@pytest.mark.parametrize(
    ("column", "cell"), [("ISIN", "ES0113900J37"), ("Description", "Banco Santander"), ("Price", "3.02")]
)
def test_a_shared_ticker_is_told_apart(column, cell, tmp_path):
    holdings = """
        symbol,name,isin,quantity,price
        SAN,SANOFI,FR0000120578,100,90
        SAN,BANCO SANTANDER,ES0113900J37,1000,3
    """
    desk = Desk(tmp_path, holdings=holdings, benchmark=None)
    after = desk.apply(f"Symbol,Side,Quantity,{column}\nSAN,sell,10,{cell}")
    assert (after["SAN"], after["SAN (BANCO SANTANDER)"]) == (100, 990)
    with pytest.raises(rebal.BookError, match="may be any of"):
        desk.apply("Symbol,Side,Quantity\nSAN,sell,10")


def test_a_written_basis_reads_the_same_however_far_the_price_then_moves(tmp_path):
    holdings = "symbol,quantity,price,currency,multiplier\nCALL,2,{},USD,100\nTOK,100,{},JPY,\nCASH,9000,1,USD,"
    lots = "symbol,quantity,cost_basis,acquired\nCALL,2,50,2024-01-02\nTOK,100,20,2024-01-02"
    tables = {"holdings": holdings.format(0.5, 3000), "lots": lots, "fx": ABROAD["fx"], "benchmark": None}
    desk = Desk(tmp_path, settings={"base_currency": "USD", "short_term_rate": 0.4}, **tables)
    desk.apply("Symbol,Side,Quantity,Price,Commission\nCALL,sell,1,0.5,0\nTOK,buy,100,3030,300")
    write(desk.tomorrow, holdings=holdings.format(9, 30).replace("CALL,2", "CALL,1").replace("TOK,100", "TOK,200"))
    (account,) = rebal.load_book(desk.tomorrow, strict=True).accounts
    assert account.lots.cost_basis == pytest.approx([50, 20, 20.22])


def test_a_concern_is_not_lost_with_the_file_that_showed_it(tmp_path):
    desk = Desk(tmp_path, holdings="symbol,quantity,market_value\nAAA,600,60000\nBBB,400,40000\nTotal,,130000")
    desk.apply("Symbol,Side,Quantity\nAAA,sell,10")
    assert "130,000" in desk.said

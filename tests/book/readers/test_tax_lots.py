from datetime import date

import pytest

from tests.book.helpers import errors, read, warnings

TAXED = {"holdings": "symbol,quantity,price\nA,30,100\nCASH,5,1", "settings": "setting,value\nas_of,2024-06-28"}
HEADER = "symbol,quantity,cost_basis,acquired"


def lots_of(book, account=0):
    lots = book.accounts[account].lots
    return list(zip(lots.quantity.tolist(), lots.cost_basis.tolist(), lots.acquired.tolist(), strict=True))


@pytest.mark.parametrize(
    "lots",
    [
        f"{HEADER}\nA,20,120,2023-03-21\nA,10,50,2020-01-10",
        'Ticker,Shares,Cost Basis Total,Date Acquired\nA,10,$500.00,01/10/2020\nA,20,"$2,400.00",03/21/2023',
        "Symbol,Qty,Cost/Share,Cost Basis,Open Date\nA,10,50,500,10-Jan-2020\n"
        "A,20,120,2400,21-Mar-2023\nTotal,30,,2900,",
        "Symbol,Quantity,Cost Basis,Gain/Loss,Acquired\nA,10,500,500,2020-01-10\nA,20,2400,-400,2023-03-21",
        f"{HEADER}\nA,30,96.67,Various\n,10,50,2020-01-10\n,20,120,2023-03-21\nCASH,5,,",
        "Symbol,Acquired,Quantity,Average Cost,Cost Basis\nA,Jan-10-2020,10,96.67,500\nA,Mar-21-2023,20,96.67,2400",
        "Symbol,Acquired,Quantity,Unit Cost,Adjusted Cost\nA,2020-01-10,10,45,500\nA,2023-03-21,20,120,2400",
        "Symbol,Trade Date,Shares,Purchase Price\nA,20200110,10,50\nA,20230321,20,120",
        "Symbol,Quantity,Price Paid $\nA,30,96.67\n  01/10/2020,10,50\n  03/21/2023,20,120",
        f"{HEADER}\nA,30,,\nA,10,50,2020-01-10\nA,20,120,2023-03-21",
    ],
)
def test_lots_as_brokers_export_them(tmp_path, lots):
    book = read(tmp_path, **TAXED, lots=lots)
    assert lots_of(book) == [(10, 50, date(2020, 1, 10)), (20, 120, date(2023, 3, 21))]
    assert warnings(book) == ""


def test_a_basis_that_looks_like_a_total_is_told(tmp_path):
    book = read(tmp_path, **TAXED, lots="symbol,quantity,Cost Basis,acquired\nA,30,2700,2020-01-10")
    assert lots_of(book)[0][1] == 90 and "read as each lot's total" in warnings(book)
    book = read(tmp_path, **TAXED, lots=f"{HEADER}\nA,30,2700,2020-01-10")
    assert lots_of(book)[0][1] == 2700 and "look like each lot's total" in warnings(book)


@pytest.mark.parametrize("basis", [98, 0.98])
def test_a_bonds_basis_is_on_the_scale_of_its_unit(tmp_path, basis):
    holdings = "symbol,quantity,price,market_value\nBILL,5000,99,4950"
    book = read(tmp_path, holdings=holdings, lots=f"{HEADER}\nBILL,5000,{basis},2020-01-10")
    assert lots_of(book)[0][1] == pytest.approx(0.98)


def test_holdings_that_list_their_lots_serve_as_both(tmp_path):
    holdings = "symbol,quantity,price,unit cost,acquired\nA,30,100,,\n,10,,50,2020-01-10\n,20,,120,2023-03-21"
    book = read(tmp_path, holdings=holdings, settings="setting,value\nlong_term_rate,20%")
    assert book.accounts[0].quantity[0] == 30 and len(lots_of(book)) == 2


def test_ids_rules_and_holding_periods(tmp_path):
    lots = (
        f"{HEADER},lot,rule,tax_free,held_since\nA,5,1,2020-01-10\nA,5,2,2020-01-10\n"
        "A,20,3,2021-01-04,x,Sell All,yes,2020-06-01"
    )
    lots = read(tmp_path, **TAXED, lots=lots).accounts[0].lots
    assert lots.id.tolist() == ["2020-01-10", "2020-01-10 #2", "x"]
    assert (lots.rule[2], lots.tax_free.tolist()) == ("sell_all", [False, False, True])
    assert lots.held_since.tolist() == [date(2020, 1, 10), date(2020, 1, 10), date(2020, 6, 1)]


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("A,10,50,2020-01-10", "cell B2 (quantity): The lots of A add up to 10, but 30 are held"),
        ("", "The lots of A add up to 0"),
        ("A,30,50,", "cell D2 (acquired): A: The date is blank"),
        ("A,30,,2020-01-10", "cell C2 (cost_basis): A: The cell is blank"),
        ("A,30,50,Various", "'Various' is not a date"),
        ("A,30,50,2024-07-01", "cell D2 (acquired): 2024-07-01 is after the trade date"),
        ("A,30,50,01/02/2020", "date_order"),
        ("A,30,50,2020-01-10\nZ,1,1,2020-01-10", "'Z' has lots but is not held"),
        ("A,15,50,2020-01-10,x\nA,15,50,2020-01-10,x", "has the id 'x'"),
        ("A,40,50,2020-01-10\nA,-10,50,2020-01-10", "both long and short"),
    ],
)
def test_faulty_lots(tmp_path, lines, expected):
    assert expected in errors(tmp_path, **TAXED, lots=f"{HEADER},lot\n{lines}")


def test_lots_and_sales_go_to_their_accounts(tmp_path):
    tables = {
        "holdings": "account,symbol,quantity,price\nira,A,5,100\nown,A,30,100",
        "accounts": "account,tax_free\nira,yes",
        "recent_sales": "account,symbol,date,quantity,loss_per_share\nown,GONE,2024-06-18,5,2",
    }
    book = read(tmp_path, **tables, lots=f"account,{HEADER}\nOwn,A,30,50,2020-01-10")
    assert (len(lots_of(book, 0)), len(lots_of(book, 1))) == (0, 1)
    assert book.securities.symbols[book.accounts[1].recent_sales.security].tolist() == ["GONE"]
    assert "several accounts" in errors(tmp_path, **tables, lots=f"{HEADER}\nA,30,50,2020-01-10")


def test_lots_need_dates_and_a_doubtful_basis_is_told(tmp_path):
    assert "need a column `acquired`" in errors(tmp_path, **TAXED, lots="symbol,quantity,cost_basis\nA,30,50")
    book = read(tmp_path, **TAXED, lots="Symbol,Quantity,Cost Basis,Open Date,rules\nA,30,300,2020-01-10,keep")
    assert "its size leaves that open" in warnings(book) and "Did you mean 'rule'?" in warnings(book)


def test_a_brokers_realized_gain_is_a_loss_per_share(tmp_path):
    book = read(tmp_path, **TAXED, recent_sales="Symbol,Date Sold,Quantity,Gain/Loss\nA,06/20/2024,5,($100.00)")
    assert book.accounts[0].recent_sales.loss_per_share.tolist() == [20]
    book = read(tmp_path, **TAXED, recent_sales="symbol,date,quantity,loss_per_share\nA,2024-06-20,5,-20")
    assert "A negative loss is a gain" in warnings(book)

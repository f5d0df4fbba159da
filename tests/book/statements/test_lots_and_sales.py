"""Brokers' lists of lots and of sales."""

from dataclasses import astuple

import pytest

from tests.book.helpers import read, warnings
from tests.book.statements.reading import concerns

HOLDINGS = "symbol,name,cusip,quantity,price\nACME,Acme Corp,000123AB4,30,100\nCASH,,,5,1"
SETTINGS = "setting,value\nas_of,2024-06-28"
LOTS = {
    "the symbol in the title": "ACME Lot Details\nOpen Date,Quantity,Cost/Share\n01/15/2020,10,50\n03/21/2023,20,80",
    "the quote's date too": (
        "Symbol,Date,Trade Date,Purchase Price,Quantity\nACME,2024/06/28,20200115,50,10\nACME,2024/06/28,20230321,80,20"
    ),
    "under their position": "Symbol,Qty,Price Paid $\nACME,30,70\n01/15/2020,10,50\n03/21/2023,20,80",
    "unknown headers": (
        "Symbol,Qty,Quoted,Got,Total paid\nACME,10,2024-06-28,2020-01-15,500\nACME,20,2024-06-28,2023-03-21,1600"
    ),
    "by CUSIP": "CUSIP,Quantity,Acquired,Total Cost\n000123AB4,10,2020-01-15,500\n000123AB4,20,2023-03-21,1600",
}
SALES = {
    "under their symbol": "Symbol,Quantity,Date,Date,Gain $\nACME,12,,,-240.00\nSell,12,01/05/2023,06/20/2024,-240.00",
    "the order from another column": "Symbol,Qty,Date Acquired,Date Sold,Gain/Loss\nACME,12,01/05/2023,06/20/2024,-240",
    "a gain in other words": (
        "Security,Qty,Open date,Adj cost,Close date,Adj proceeds,Adj gain per share,Adj gain($)\n"
        "Acme Corp (ACME),12,2023-01-05,1440.00,2024-06-20,1200.00,-20.00,-240.00"
    ),
    "prices alone": "Symbol,Quantity,Buy Date,Buy Price,Sell Date,Sell Price\nACME,12,2023-01-05,120,2024-06-20,100",
    "by name": (
        "Description,Quantity,Opened,Date Sold,Proceeds,Cost Basis\nACME CORP,12,2023-01-05,2024-06-20,1200,1440"
    ),
    "by CUSIP": "CUSIP,Quantity,Opened,Date Sold,Gain/Loss\n000123AB4,12,2023-01-05,2024-06-20,-240",
    "a CUSIP in brackets": "Symbol,Qty,Opened,Date Sold,Gain/Loss\nnone(000123AB4),12,2023-01-05,2024-06-20,-240",
    "a tax form": "Description,Opened,Sold,Proceeds,Cost or other basis\n12 sh ACME,2023-01-05,2024-06-20,1200,1440",
    "a CUSIP after the ticker": (
        "Symbol(CUSIP),Quantity,Opened,Date Sold,Gain/Loss\nACME(000123AB4),12,2023-01-05,2024-06-20,-240"
    ),
}


def sales_of(book):
    security, *rest = astuple(book.accounts[0].recent_sales)[:5]
    return [
        (book.securities.symbols[one], str(sold), count, loss, str(bought))
        for one, sold, count, loss, bought in zip(security, *rest, strict=True)
    ]


@pytest.mark.parametrize("layout", LOTS)
def test_lots(tmp_path, layout):
    book = read(tmp_path, holdings=HOLDINGS, settings=SETTINGS, lots=LOTS[layout])
    lots = book.accounts[0].lots
    found = list(zip(lots.acquired.astype(str), lots.quantity, lots.cost_basis, strict=True))
    assert (found, concerns(book)) == ([("2020-01-15", 10, 50), ("2023-03-21", 20, 80)], [])


@pytest.mark.parametrize("layout", SALES)
def test_sales(tmp_path, layout):
    book = read(tmp_path, holdings=HOLDINGS, settings=SETTINGS, recent_sales=SALES[layout])
    assert (sales_of(book), concerns(book)) == ([("ACME", "2024-06-20", 12, 20, "2023-01-05")], [])


def test_a_sale_of_various_lots_has_no_day_of_purchase(tmp_path):
    sales = "Symbol,Quantity,Date Acquired,Date Sold,Gain/Loss\nACME,12,VARIOUS,2024-06-20,-240"
    assert sales_of(read(tmp_path, holdings=HOLDINGS, recent_sales=sales)) == [("ACME", "2024-06-20", 12, 20, "NaT")]


@pytest.mark.parametrize(
    ("sold", "words"),
    [
        ("Acme Corporation Class A", "match no code or name"),
        ("ACME US", "ACME US here and ACME elsewhere"),
        ("GONE", ""),
    ],
)
def test_a_sale_that_may_hide_a_wash_sale_is_a_concern(tmp_path, sold, words):
    book = read(
        tmp_path, holdings=HOLDINGS, recent_sales=f"Security,Quantity,Date Sold,Gain/Loss\n{sold},12,2024-06-20,-240"
    )
    assert concerns(book) == ["unread"] * bool(words)
    assert words in warnings(book)

"""Lists of securities in the layouts that brokers, banks and fund houses export."""

import io
import zipfile

import openpyxl
import pytest

from rebal.book.load.read import read_book
from tests.book.helpers import by_symbol, errors, read, values, warnings, write

PLAIN = {"A": 500, "B": 300}
WIDE = (
    "Stück/Nom.;Bezeichnung;WKN;Typ;Akt. Kurs;Wert in EUR;Zeit;Börse;Notiz\n"
    "10;Aa;A;x;50,00;500,00\n30;Bb;B;x;10,00;300,00"
)


@pytest.mark.parametrize(
    "holdings",
    [
        "Ticker dell'emittente;Nominale;Prezzo;Valore di mercato\nA;10;50,00;500,00\nB;30;10,00;300,00",
        "Product,Symbool/ISIN,Aantal,Slotkoers,Waarde in EUR\nAa,A,10,60,500\nBb,B,30,10,300",
        "Ticker,Shares,Market Value (US$),% of Net Assets\nA,10,$500.00,60%\nB,30,$300.00,40%",
        "Symbol,Quantity,Price,Value (USD)\nA,100,750,500\nB,100,450,300",
        "Symbol/ISIN,Amount,Closing,Value in CHF\nA,10,50,500\nB,30,10,300",
        "symbol,Market Value,Market Value USD\nA,75000,500\nB,300,300",
        "symbol,market_value\nA,500\nB,300\n\nNet Assets,800",
        f'{WIDE}\n\nDepotwert;EUR;800,00\nW;"This quantity was adjusted."',
        "Symbol,Quantity,Price Paid $,Value $\nA,10,9,500\n  01/15/2020,4,9,200\n  03/21/2023,6,9,300\nB,30,9,300",
        "symbol,quantity,price,acquired\nA,10,50,2020-01-15\n,4,50,2020-01-15\n,6,50,2021-01-04\nB,30,10,2020-01-15",
        "symbol,quantity,price,acquired\nA,,,\n,4,50,2020-01-15\n,6,50,2021-01-04\nB,30,10,2020-01-15",
        "LevelOfDetail,Symbol,Quantity,MarkPrice\nSUMMARY,A,10,50\nLOT,A,10,50\nSUMMARY,B,30,10",
        "symbol,quantity,price,multiplier,Security Type\nA,1,5,100,Option\nB,30,10,,Equity",
        "Date,symbol,market_value\n2024-01-02,A,200\n2024-02-05,A,300\n2024-03-07,B,300",
        "symbol,quantity,price\nA,10,50\n,4,50\n,6,50\nB,30,10",
        "```\nsymbol,market_value\nA,500\nB,300\n```",
    ],
)
def test_exports_give_the_clean_answer(tmp_path, holdings):
    book = read(tmp_path, holdings=holdings)
    assert (values(book), warnings(book)) == (PLAIN, "")


@pytest.mark.parametrize(
    ("holdings", "expected"),
    [
        ("Name,Ticker,Market Value\nAll,,800\nTech,,800\nAa,A,500\nBb,B,300", "no positions: All, Tech"),
        ("name,quantity,market_value\nFund,,800\nTech,,500\nA,1,500\nOil,,300\nB,1,300", "Fund, Tech, Oil"),
        ("symbol,quantity,price,acquired\nA,10,50,\n,4,50,2020-01-15\nB,30,10,", "Only that line counts"),
        ("symbol,quantity,price,value\nA,10,50,9000\nB,30,10,7000", "not taken for the market value"),
        ("symbol,quantity,price,market_value\nA,10,70,500\nB,30,10,300", "not quantity x price for A"),
        ("symbol,quantity,price,market_value,ccy\nA,10,50,500,USD\nB,30,10,300,JPY", "has JPY, USD"),
        ("portfolio,symbol,market_value\nx,A,200\ny,A,300\ny,B,300", "call the column `account`"),
        ("symbol,market_value\nA,250\nB,150\nA,250\nB,150", "line 4: From here on, every line is a copy"),
        ("symbol,side,market_value\nA,long,500\nB,short,300", "marked short but have positive amounts: B"),
        ("symbol,quantity,price,Security Type\nA,10,50,Option\nB,30,10,Equity", "valued at quantity x price: A."),
        ("symbol,market_value,buy cots\nA,500,0\nB,300,0", "Did you mean 'buy_cost'?"),
        ("symbol,market_value,alpha\nA,500,5%\nB,300,0.5", "look like percent"),
        ("symbol,market_value,Target\nA,500,1\nB,300,0", "put it in a table `benchmark`"),
        ("C,100\nsymbol,market_value\nA,500\nB,300", "line 1: This looks like a line of the table"),
        ("symbol,market_value,sector\nA,200,x\nA,300,x\nB,297,x\nB,3", "line 5: The last line is shorter"),
    ],
)
def test_what_may_be_misread_is_told(tmp_path, holdings, expected):
    book = read(tmp_path, holdings=holdings)
    assert values(book) == PLAIN
    assert expected in warnings(book)


@pytest.mark.parametrize(
    ("holdings", "expected"),
    [
        ("symbol,Long/Short,market_value\nA,Short,5", "cell B2 (Long/Short): These are marked short"),
        ("Date,symbol,weight\n2024-01-02,A,1\n2024-01-02,B,1\n2024-01-03,A,1\n2024-01-03,B,1", "several dates"),
        ("cusip,Par Value,price\n912828AB1,1000,98.5", "The quantity is a face value"),
        ("symbol,quantity,price\nA,1,$50\nB,1,¥5000", "several currencies"),
        ("symbol,quantity,price\nA,1,50\nA,1,500", "different prices: A"),
        ("symbol,quantity,price,\nA,1,500,50\nB,10,5,", "line 2: The line has more cells"),
        ("symbol,market_value\n3.78E+07,5", "lost its digits"),
    ],
)
def test_what_cannot_be_right_is_refused(tmp_path, holdings, expected):
    assert expected in errors(tmp_path, holdings=holdings)


def test_what_only_looks_like_a_total_is_kept(tmp_path):
    book = read(tmp_path, holdings="symbol,quantity,price,market_value\nPrivate equity,,,800\nA,10,50,\nB,30,10,")
    assert values(book) == PLAIN | {"Private equity": 800} and "is read as a position" in warnings(book)
    book = read(tmp_path, holdings="symbol,quantity,price\nA,10,50\nB,30,10\nTotal,2,60")
    assert values(book) == PLAIN | {"Total": 120} and "is read as a position" in warnings(book)


def test_the_securities_have_no_total_and_yield_to_the_holdings_price(tmp_path):
    book = read(tmp_path, securities="symbol,price\nA,60\nC,5\nTotal,65")
    assert by_symbol(book, book.securities.price) == {"A": 50, "B": 10, "C": 5, "CASH": 1}
    assert "another price for A" in warnings(book)


def test_cash_by_its_names(tmp_path):
    cash = ["$$CASH", "CUR:USD", "Kasse", "Liquidités", "Other/Cash", "US DOLLAR", "Cash and equivalents"]
    lines = [*cash, "Cash America Intl", "Pacer US Cash Cows ETF"]
    book = read(tmp_path, holdings="name,market_value\n" + "\n".join(f"{name},1" for name in lines))
    assert set(by_symbol(book, book.securities.asset_type == "cash")) == {*cash, "CASH"}


def test_bonds_of_one_name_stay_apart(tmp_path):
    book = read(tmp_path, holdings="name,maturity,market_value\nUST,2030-01-01,500\nUST,2040-01-01,300")
    assert values(book) == {"UST": 500, "UST (2040-01-01)": 300}


def test_a_ticker_here_and_its_isin_there_are_pointed_out(tmp_path):
    book = read(tmp_path, holdings="ticker,isin,market_value\nA,US01,1", benchmark="isin,weight\nUS01,1")
    assert "US01 here and A in the holdings" in warnings(book)


def test_a_models_targets_win_over_the_values_beside_them(tmp_path):
    book = read(tmp_path, benchmark="symbol,market value,current weight,target\nA,20,20,75\nB,80,80,25")
    assert by_symbol(book, book.benchmarks[""]) == {"A": 0.75, "B": 0.25}
    assert "do not match the market values" in warnings(read(tmp_path, benchmark="symbol,mv,weight\nA,1,9\nB,1,91"))


def test_hidden_rows_count_and_a_padded_code_keeps_its_zeros(tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["symbol", "market_value"], [5, 500], ["B", 300]):
        workbook.active.append(row)
    workbook.active["A2"].number_format, workbook.active.row_dimensions[3].hidden = "0000", True
    workbook.save(tmp_path / "holdings.xlsx")
    book = read_book(tmp_path)
    assert values(book) == {"0005": 500, "B": 300} and "line 3: Hidden rows are read" in warnings(book)


def test_a_zipped_download(tmp_path):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr("positions.CSV", "symbol,market_value\nA,500\nB,300")
    assert values(read_book(write(tmp_path, **{"down.zip": data.getvalue()}), {"holdings": "down.zip"})) == PLAIN

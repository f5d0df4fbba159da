import numpy as np
import pytest
import xlsxwriter

from rebal.book.load.read import read_book
from rebal.findings import BookError
from tests.book.helpers import buyable, by_symbol, errors, read, values, warnings, write

PLAIN = {"A": 500, "B": 300}


@pytest.mark.parametrize(
    "holdings",
    [
        "symbol,market_value\nA,500\nB,300",
        "Ticker,Shares,Last Price\nA,10,$50.00\nB,30,$10.00",
        "Emittententicker;Nominale;Kurs;Marktwert (EUR)\nA;10;50,00;500,00\nB;30;10,00;300,00",
        "ISIN,Qty (Quantity),Mkt Val (Market Value)\nA,10,500\nB,30,300",
        'Growth fund\nInception,"Mar 10, 2022"\n\n,symbol,market value,,\n,A,500,,\n,,,,\n,B,300,,',
        "symbol,value\nA,500\nB,300\nTotal,800",
        '"symbol"\t"market value"\n"A"\t"500"\n"B"\t"300"',
        "symbol,market_value\nA,500\nB,300\n,800",
        "symbol,quantity,price\nA,10,50\nB,30,10\nGrand Total,40,60",
        "symbol,market_value\nA,500\nTotal tech,500\nB,300\nSubtotal,300\nTOTAL,800",
        "symbol,market_value\nA,200\nB,300\na ,300",
        "symbol,market_value\nA,500\n# banks\nB,300\n\nPast performance is no guide, and values may fall.\nREF123",
        "symbol,shares,price\nA,10,50\nB,30,10\n\nTrade Date,Transaction Type,Symbol,Shares\n2024-01-02,Buy,A,5",
        "symbol,quantity,price,value\nA,10,50,0.3\nB,30,10,-1.2",
        "symbol,quantity,price,acquired\nA,10,50,\n,4,50,2020-01-02\n,6,50,2021-01-04\nB,30,10,\nB,30,10,2020-01-02",
    ],
)
def test_ordinary_files_give_the_clean_answer(tmp_path, holdings):
    book = read(tmp_path, holdings=holdings)
    assert values(book) == PLAIN
    assert warnings(book) == ""


@pytest.mark.parametrize(
    ("holdings", "expected"),
    [
        ("symbol,quantity,price\nA,10,\nB,1,2", "cell C2 (price): A is held but has no price"),
        ("symbol,quantity,price\nA,10,0", "A is held but has no price"),
        ("symbol,quantity,price\nA,10,#N/A", "cell C2 (price): A: The cell holds the error #N/A"),
        ("symbol,market_value\nA,500\nB", "cell B3 (market_value): B has no quantity, value or weight"),
        ("symbol,market_value\nA,1,500.00", "line 2: The line has more cells than the header"),
        ("symbol;market_value\nA;1.500", "'1.500' is ambiguous"),
        ("symbol,quantity,market_value\nA,-10,500", "opposite signs"),
        ("symbol,weight\nA,30\nB,30", "add up to 60"),
        ("symbol,colour\nA,red", "needs a column for market_value or quantity or weight"),
        ("symbol,Market Value (USD),Market Value (EUR)\nA,1,2", "could both be market_value"),
        ("symbol,market_value\nA,1\n\nsymbol,market_value\nA,1", "headers on lines 1 and 4"),
        ("symbol,market_value,asset_type\nA,1,futur", "Did you mean 'future'?"),
        ("account,symbol,market_value\nx,A,1\nx,B,1\n,C,1", "cell A4 (account): The account is blank"),
        ("symbol,market_value,alpha\nA,1,4.5\nB,1,2", "look like percent"),
        ("symbol,market_value,buy_cost\nA,1,15", "it must be from 0 to 1"),
        ("", "is empty"),
    ],
)
def test_faults_are_located(tmp_path, holdings, expected):
    assert expected in errors(tmp_path, holdings=holdings)


@pytest.mark.parametrize(
    ("holdings", "expected"),
    [
        ("symbol,market_value\nA,500\nB,300\nAccount Total,900", "It says 900.00, but the lines add up to 800.00"),
        ("symbol,market_value\nA,500\nBank stocks\nB,300", "line 3: 'Bank stocks' is taken for a note"),
        ("symbol,quantity,weight,market_value\nA,1,1,500\nDUMMY,-,-,-\nB,1,1,300", "left out: DUMMY"),
        ("symbol,quantity,price,currency\nA,10,50,USD\nB,30,10,JPY", "JPY, USD"),
    ],
)
def test_doubts_are_told(tmp_path, holdings, expected):
    book = read(tmp_path, holdings=holdings)
    assert values(book) == PLAIN
    assert expected in warnings(book)


def test_symbols_stay_text_and_tickers_are_no_totals(tmp_path):
    book = read(tmp_path, holdings="symbol,market_value\nNA,1\n0005,2\n5,3\nTRUE,4\n1E5,5\nTotal Bond,6\nSUM,7")
    assert values(book) == {"NA": 1, "0005": 2, "5": 3, "TRUE": 4, "1E5": 5, "Total Bond": 6, "SUM": 7}


def test_the_other_columns_or_a_setting_settle_a_decimal_mark(tmp_path):
    assert values(read(tmp_path / "a", holdings="symbol;quantity;price\nA;1.500;2,5")) == {"A": 3750}
    book = read(tmp_path / "b", holdings="symbol;market_value\nA;1.500", settings="setting,value\ndecimal_mark,comma")
    assert values(book) == {"A": 1500}


def test_market_value_gives_the_value_of_a_unit(tmp_path):
    book = read(tmp_path, holdings="symbol,quantity,price,market_value\nBILL,5000,99.5,4975\nA,,50,500")
    assert by_symbol(book, book.securities.unit_value) == {"A": 50, "BILL": 0.995, "CASH": 1}
    assert by_symbol(book, book.accounts[0].quantity) == {"A": 10, "BILL": 5000}


def test_brokers_cash_lines_and_what_only_looks_like_them(tmp_path):
    book = read(
        tmp_path,
        holdings="""
        Symbol,Description,Quantity,Price,Current Value,Type,Asset Class
        SPAXX**,HELD IN MONEY MARKET,,,100,Cash,
        VMFXX,Federal Fund,50,1,50,Cash,
        Pending activity,,,,5,,
        GBP,GBP CASH,10,130,13,,Cash
        AAPL,APPLE INC,1,200,200,Cash,
        USD,ULTRA SEMICONDUCTORS,1,40,40,Cash,
        CASH,PATHWARD FINANCIAL,1,80,80,Cash,Equity
        """,
    )
    cash = by_symbol(book, (book.securities.asset_type == "cash") * book.accounts[0].value)
    assert cash == {"SPAXX**": 100, "VMFXX": 50, "Pending activity": 5, "GBP": 13}
    assert values(book)["CASH (PATHWARD FINANCIAL)"] == 80


def test_stars_do_not_make_cash_of_a_share(tmp_path):
    holdings = "symbol,quantity,price\n**BOLD**,10,\nNOTED**,10,30\nSWEEP**,50,1"
    book = read(tmp_path, holdings=holdings, securities="symbol,price\n**BOLD**,20")
    assert by_symbol(book, (book.securities.asset_type == "cash") * book.accounts[0].value) == {"SWEEP**": 50}


def test_a_future_counts_at_its_notional(tmp_path):
    header = "Ticker,Asset Class,Market Value,Notional Value,Shares,Price"
    book = read(tmp_path, holdings=f"{header}\nA,Equity,500,500,10,50\nES,Futures,0,400000,2,4000")
    assert values(book)["ES"] == 400_000
    assert by_symbol(book, book.securities.unit_value)["ES"] == 200_000


def test_one_ticker_on_two_companies_stays_two_in_every_table(tmp_path):
    book = read(
        tmp_path,
        holdings="ticker,name,shares,price\nMRK,MERCK & CO,10,80\nMRK,MERCK KGAA,1,190\n"
        "MRK,Merck & Co Inc,5,80\n-,Bill,1,9",
        benchmark="ticker,name,price,weight\nMRK,MERCK KGAA,190,70\nMRK,MERCK & CO,80,30",
    )
    assert values(book) == {"MRK": 1200, "MRK (MERCK KGAA)": 190, "Bill": 9}
    assert by_symbol(book, book.benchmarks[""]) == {"MRK": 0.3, "MRK (MERCK KGAA)": 0.7}


def test_near_misses_between_tables(tmp_path):
    book = read(tmp_path, holdings="symbol,market_value\nBRK.B,1", benchmark="symbol,weight\nBRK-B,1")
    assert "BRK-B here and BRK.B in the holdings" in warnings(book)


@pytest.mark.parametrize(
    "holdings",
    [
        "account,symbol,market_value\nIRA 1,A,500\nJoint 2,B,300",
        "account,symbol,market_value\nIRA 1,A,200\n,A,300\nJoint 2,B,300",
        "account,symbol,market_value\nIRA 1,A,500\n\naccount,symbol,market_value\nJoint 2,B,300",
        "IRA 1\nsymbol,market_value\nA,500\nAccount Total,500\n\nJoint 2\nsymbol,market_value\n"
        "B,300\nAccount Total,300",
        "symbol,market_value\nAccount: IRA 1\nA,500\nAccount: Joint 2\nB,300",
    ],
)
def test_accounts_by_column_or_by_block(tmp_path, holdings):
    book = read(tmp_path, holdings=holdings)
    assert [one.name for one in book.accounts] == ["IRA 1", "Joint 2"]
    assert (values(book, 0), values(book, 1), warnings(book)) == ({"A": 500}, {"B": 300}, "")


def test_weights_are_scaled_and_a_base_value_makes_them_currency(tmp_path):
    book = read(tmp_path, holdings="symbol,Weight (%),shares\nA,49.5,7\nB,49.5,9")
    assert values(book) == {"A": 0.5, "B": 0.5} and not book.in_currency
    assert values(read_book(tmp_path, {"base_value": "1000"})) == {"A": 500, "B": 500}
    with pytest.raises(BookError, match="only weights"):
        read_book(tmp_path, {"cash_flow": "100"})


def test_what_may_be_bought(tmp_path):
    benchmark = "symbol,weight,price\nA,0.5,\nC,0.25,20\nD,0.25,"
    book = read(tmp_path, benchmark=benchmark)
    assert buyable(book) == {"A", "B", "C", "CASH"}
    assert "no price, so they cannot be bought: D" in warnings(book)
    book = read(tmp_path, securities="symbol,price\nE,5")
    assert buyable(book) == {"A", "B", "E", "CASH"}
    assert "neither holdings nor securities: C, D" in warnings(book)


def test_accounts_share_names_but_not_cash_when_they_trade_together(tmp_path):
    book = read(tmp_path, holdings="account,symbol,market_value\none,A,1\none,CASH,1\ntwo,B,1")
    assert (buyable(book, 0), buyable(book, 1)) == ({"A", "CASH"}, {"B"})
    book = read_book(tmp_path, {"accounts": "household"})
    assert (buyable(book, 0), buyable(book, 1)) == ({"A", "B", "CASH"}, {"A", "B"})


def test_a_portfolio_is_built_from_a_cash_flow_alone(tmp_path):
    book = read(
        tmp_path,
        holdings="symbol,quantity,price",
        benchmark="symbol,weight,price\nA,1,20",
        settings='setting,value\ncash flow,"$10,000"',
    )
    assert (values(book), buyable(book), book.settings.cash_flow, book.in_currency) == ({}, {"A"}, 10_000, True)


def test_attributes_come_from_holdings_then_securities_then_the_benchmark(tmp_path):
    book = read(
        tmp_path,
        holdings="symbol,market_value,Label,alpha (%)\nA,1,Non-Tradable; core,2\nB,1,,",
        securities="symbol,label,alpha\nA,other,0.5\nB,non_tradable,30 bps",
        benchmark="symbol,weight,Sektor,alpha\nA,0.5,IT,0.9\nC,0.5,Energy,0.01",
    )
    attributes = book.securities.attributes
    labels = attributes.labels("LABEL")
    assert labels.names == ("core", "Non-Tradable")
    assert list(zip(labels.security, labels.label, strict=True)) == [(0, 0), (0, 1), (1, 1)]
    np.testing.assert_array_equal(attributes.numbers("alpha"), [0.02, 0.003, 0.01, np.nan])
    assert attributes.texts("sector").tolist() == attributes.texts("Sektor").tolist() == ["IT", "", "Energy", ""]
    with pytest.raises(BookError, match="cell C2"):
        attributes.numbers("label")


def test_the_report_can_say_which_column_was_what_and_a_setting_overrules_it(tmp_path):
    book = read(tmp_path, holdings="Ticker,ISIN,Current Value,Local\nA,US01,500,7")
    assert book.sources[0].columns == {"Ticker": "symbol", "ISIN": "isin", "Current Value": "market_value"}
    assert values(read_book(tmp_path, {"holdings.symbol": "isin", "holdings.market_value": "Local"})) == {"US01": 7}
    with pytest.raises(BookError, match="Did you mean 'Local'"):
        read_book(tmp_path, {"holdings.market_value": "Locl"})


def test_a_merged_label_serves_its_rows_but_a_merged_amount_is_refused(tmp_path):
    for column in "CB":
        with xlsxwriter.Workbook(write(tmp_path / column) / "holdings.xlsx") as workbook:
            page = workbook.add_worksheet()
            for row, cells in enumerate([["symbol", "market_value", "sector"], ["A", 500], ["B", 300]]):
                page.write_row(row, 0, cells)
            page.merge_range(f"{column}2:{column}3", "tech" if column == "C" else 800)
    assert read_book(tmp_path / "C").securities.attributes.texts("sector").tolist() == ["tech", "tech", ""]
    with pytest.raises(BookError, match=r"cell B3 .*merged"):
        read_book(tmp_path / "B")

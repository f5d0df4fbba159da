"""Prices and values in several currencies, with figures that can be worked out by hand."""

import pytest

from rebal.book.load.read import read_book
from tests.book.helpers import buyable, by_symbol, errors, read, values, warnings

DOLLARS = "setting,value\nbase_currency,USD\nas_of,2024-06-28"
LOCAL = "symbol,quantity,price,currency\nUS,100,50,USD\nJP,200,1500,JPY\nUK,400,250,GBp\nCASH,750,1,USD"
WORTH = {"US": 5000, "JP": 3000, "UK": 1250, "CASH": 750}
WEIGHTS = "symbol,weight,price,currency\nA,0.6,50,USD\nB,0.4,1500,JPY"
RATES = "currency,rate\nJPY,0.01\nGBP,1.25"


def codes(book):
    return [one.code for one in book.warnings]


@pytest.mark.parametrize(
    "fx",
    [
        RATES,
        "ccy,rate\njpy,0.01\nGBX,0.0125\nUSD,1",
        "pair,rate\nUSDJPY,100\nGBP/USD,1.25",
        "from,to,rate\nUSD,JPY,100\nGBP,USD,1.25",
        "date,pair,rate\n2024-01-02,JPYUSD,0.007\n2024-06-27,USDJPY,100\n2024-06-27,GBPUSD,1.25",
        "date,USDJPY,GBPUSD,Remarks\n2024-06-27,100,1.25,checked",
        "pair,rate\nEURUSD=X,1.1\nEUR/JPY,110\nEURGBP Curncy,0.88",
        "date,currency,rate\n2024-06-26,JPY,0.02\n2024-06-27,JPY,0.01\n2024-07-01,JPY,0.03\n2024-06-28,GBP,1.25",
        "date,USDJPY,GBP\n2024-06-27,100,1.2\n2024-06-28,,1.25\n2024-07-01,90,1.3",
    ],
)
def test_direct_inverse_cross_and_dated_rates(tmp_path, fx):
    book = read(tmp_path, holdings=LOCAL, fx=fx, settings=DOLLARS)
    assert (values(book), warnings(book)) == (pytest.approx(WORTH), "")


@pytest.mark.parametrize("fx", [RATES, "pair,rate\nUSDJPY,100\nGBPUSD,1.25", f"{RATES}\nUSD,1\nEUR,1.1"])
def test_the_rates_can_show_the_base_currency(tmp_path, fx):
    book = read(tmp_path, holdings=LOCAL, fx=fx)
    assert (values(book), book.securities.quotes.base_currency) == (pytest.approx(WORTH), "USD")


@pytest.mark.parametrize(
    "tables",
    [
        {"holdings": "symbol,quantity,price,ccy,market_value\nUS,100,50,USD,5000\nJP,200,1500,JPY,3000"},
        {"holdings": "symbol,quantity,price,ccy,Value (USD)\nUS,100,50,USD,5000\nJP,200,1500,JPY,3000"},
        {"holdings": "symbol,quantity,price,ccy,fx_rate\nUS,100,50,USD,1\nJP,200,1500,JPY,0.01"},
        {"holdings": "symbol,quantity,price,ccy,FX Rate\nUS,100,50,USD,1\nJP,200,1500,JPY,100"},
        {
            "holdings": "Symbol,Quantity,MarkPrice,PositionValue,CurrencyPrimary,FXRateToBase\n"
            "US,100,50,5000,USD,1\nJP,200,1500,300000,JPY,0.01"
        },
        {
            "holdings": "Ticker,Shares,Price,Market Value,Currency,FX Rate,Market Currency\n"
            "US,100,50,5000,USD,1,USD\nJP,200,15,3000,USD,100,JPY"
        },
        {"holdings": "symbol,market_value,value_currency\nUS,5000,USD\nJP,300000,JPY", "fx": RATES},
        {"holdings": "symbol,quantity,price,currency\nUS,100,50,\nJP,200,1500,JPY", "fx": RATES},
    ],
)
def test_a_new_name_is_priced_by_whatever_rate_the_book_shows(tmp_path, tables):
    book = read(tmp_path, securities="symbol,price,currency\nNEW,750,JPY", **tables)
    assert (values(book), warnings(book)) == (pytest.approx({"US": 5000, "JP": 3000}), "")
    assert by_symbol(book, book.securities.unit_value)["NEW"] == pytest.approx(7.5)


@pytest.mark.parametrize(
    ("holdings", "securities"),
    [
        ("symbol,quantity,price\nJP,200,1500", "symbol,currency\nJP,JPY"),
        ("symbol,quantity\nJP,200", "symbol,price,currency\nJP,1500,JPY"),
        ("symbol,quantity,currency\nJP,200,JPY", "symbol,price\nJP,1500"),
        ("symbol,quantity,Price (JPY)\nJP,200,1500", "symbol\nJP"),
    ],
)
def test_price_and_currency_may_stand_in_different_tables(tmp_path, holdings, securities):
    book = read(tmp_path, holdings=holdings, securities=securities, fx=RATES, settings=DOLLARS)
    assert (values(book), warnings(book)) == (pytest.approx({"JP": 3000}), "")


def test_values_that_are_quantity_x_a_foreign_price_are_converted(tmp_path):
    holdings = "symbol,quantity,price,currency,market_value\nUS,100,50,USD,5000\nJP,200,1500,JPY,300000\n"
    book = read(tmp_path, holdings=f"{holdings}UK,400,250,GBp,1000\nCASH,,,JPY,75000", fx=RATES, settings=DOLLARS)
    assert values(book) == pytest.approx({"US": 5000, "JP": 3000, "UK": 1250, "CASH (JPY)": 750})
    assert codes(book) == ["local_values"]


def test_weights_show_that_prices_were_converted_already(tmp_path):
    holdings = "symbol,quantity,price,currency,market_value,weight\nUS,100,50,USD,5000,62.5\nJP,200,15,JPY,3000,37.5"
    book = read(tmp_path, holdings=holdings, fx=RATES, settings=DOLLARS)
    assert (values(book), warnings(book)) == ({"US": 5000, "JP": 3000}, "")
    assert by_symbol(book, book.securities.quotes.market_currency)["JP"] == "JPY"


@pytest.mark.parametrize(
    "cash",
    [
        "CASH,1000,1,EUR",
        "EUR CASH,1000,1,",
        "EUR CASH,1000,,",
        "EUR CASH,1000,1.1,",
        "CASH,1000,1.1,EUR",
        "EUR,1000,,EUR",
    ],
)
def test_foreign_cash(tmp_path, cash):
    holdings = f"symbol,quantity,price,currency\nCASH,500,1,USD\n{cash}"
    book = read(tmp_path, holdings=holdings, fx="currency,rate\nEUR,1.1", settings=DOLLARS)
    assert (sorted(values(book).values()), warnings(book)) == (pytest.approx([500, 1100]), "")


def test_a_dollar_download_serves_a_euro_book_with_its_own_rates(tmp_path):
    benchmark = (
        "Ticker,Name,Asset Class,Market Value,Shares,Price,Currency,FX Rate,Market Currency\n"
        "US,U,Equity,6000,100,60,USD,1.00,USD\nJP,J,Equity,3000,200,15,USD,100.00,JPY\n"
        "EUR,EUR CASH,Cash,110000,100000,110,USD,0.91,EUR\nES,E,Futures,0,2,4000,USD,1.00,USD"
    )
    settings = "setting,value\nbase_currency,EUR"
    book = read(tmp_path, holdings="symbol,quantity,price\nCASH,1000,1", benchmark=benchmark, settings=settings)
    unit = by_symbol(book, book.securities.unit_value)
    assert (unit["US"], unit["JP"]) == pytest.approx((60 / 1.1, 15 / 1.1))  # the cash shows that 0.91 is 1 / 1.1
    assert buyable(book) == {"US", "JP", "CASH"}


def test_a_benchmark_of_quantities_is_weighed_in_one_currency(tmp_path):
    benchmark = "symbol,quantity,price,currency\nUS,20,50,USD\nJP,200,1500,JPY"
    book = read(tmp_path, holdings=LOCAL, benchmark=benchmark, fx=RATES, settings=DOLLARS)
    assert by_symbol(book, book.benchmarks[""]) == pytest.approx({"US": 0.25, "JP": 0.75})


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"fx": "currency,rate\nGBP,1.25"}, "cell D3 (currency): JP is held in JPY, which has no rate"),
        ({"fx": "date,currency,rate\n2024-07-01,JPY,0.01\n2024-06-28,GBP,1.25"}, "no later than 2024-06-28"),
        ({"fx": f"{RATES}\nJPY,0.02"}, "Another line gives JPY a different rate"),
        ({"fx": f"{RATES}\nUSD,0.9"}, "USD is the base currency"),
        ({"fx": "currency,rate,base\nJPY,160,EUR\nGBP,0.85,EUR"}, "which way these rates go"),
        ({"fx": f"{RATES}\nCHF,0"}, "must be above zero"),
        ({"fx": f"{RATES}\nBitcoin,9"}, "'Bitcoin' is no currency"),
        ({"fx": RATES, "settings": "setting,value\nbase_currency,dollars"}, "three letters"),
        (
            {
                "holdings": "symbol,quantity,price,currency,market_value\nUK,400,2.5,GBP,1250",
                "fx": "currency,rate\nGBP,0.8",
            },
            "The rate of GBP looks inverted",
        ),
        (
            {
                "holdings": "symbol,quantity,price,currency,market_value\nEU,100,10,EUR,1040",
                "fx": "currency,rate\nEUR,0.9615",
            },
            "The rate of EUR looks inverted",
        ),
    ],
)
def test_refusals(tmp_path, tables, expected):
    assert expected in errors(tmp_path, **{"holdings": LOCAL, "settings": DOLLARS, **tables})


@pytest.mark.parametrize(
    ("tables", "code"),
    [
        ({"holdings": LOCAL}, "unread"),
        ({"holdings": "symbol,market_value,currency\nA,1,USD\nB,150,JPY"}, "unread"),
        ({"holdings": "symbol,quantity,price,currency\nA,1,50,\nB,1,1500,JPY"}, "unread"),
        ({"securities": "symbol,price,currency\nNEW,750,JPY"}, "unread"),
        ({"holdings": "symbol,quantity,price\nVOD.L,1,70\n7203.T,1,3000"}, "currency"),
        ({"holdings": "symbol,quantity,price\nAAPL,1,70\nSAP GY,1,170"}, "currency"),
        ({"holdings": "symbol,quantity,price\nSAP.DE,1,170", "settings": DOLLARS}, "currency"),
        ({"holdings": "symbol,quantity,price\nUSD CASH,5,1\nJPY CASH,900,1"}, "currency"),
        ({"benchmark": "symbol,weight,price\nA,0.5,50\n7203.T,0.5,3000"}, "currency"),
        ({"holdings": LOCAL, "fx": "currency,rate\nJPY,100\nGBP,1.25", "settings": DOLLARS}, "currency"),
        ({"holdings": LOCAL, "fx": "date,JPY,GBP\n2024-05-31,0.01,1.25", "settings": DOLLARS}, "stale"),
        ({"holdings": LOCAL, "fx": "currency,rate\nJPY,0.01\nGBP,0.8", "settings": DOLLARS}, "currency"),  # inverted
        ({"holdings": LOCAL, "fx": "currency,rate\nJPY,0.67\nGBP,1.25", "settings": DOLLARS}, "currency"),  # per 100
        ({"holdings": LOCAL, "fx": "pair,rate\nUSDJPY,100\nGBPUSD,1.25\nGBPJPY,150", "settings": DOLLARS}, "currency"),
        ({"fx": RATES, "settings": DOLLARS}, "unread"),
        ({"holdings": "symbol,market_value,currency\nA,1,USD\nB,150,JPY", "fx": RATES, "settings": DOLLARS}, "unread"),
        ({"benchmark": "symbol,market_value,currency\nA,1,USD\nB,15,JPY", "fx": RATES, "settings": DOLLARS}, "unread"),
        ({"holdings": WEIGHTS, "settings": "setting,value\nbase_value,10000"}, "unread"),
        ({"holdings": "symbol,quantity,price,market_value\nAAPL,1,50,50\n7203.T,1,3000,3000"}, "currency"),
        ({"holdings": "symbol,market_value\nAAPL,50\n7203.T,3000"}, "currency"),
        ({"holdings": "symbol,quantity,price\nVOD.L,100,70\nCASH,50,1"}, "currency"),
        ({"holdings": LOCAL, "securities": "symbol,currency\nUS,JPY", "fx": RATES, "settings": DOLLARS}, "currency"),
        ({"holdings": "symbol,quantity,price,currency\nAZN.L,1,10400,GBP"}, "price"),
    ],
)
def test_concerns(tmp_path, tables, code):
    assert codes(read(tmp_path, **tables)) == [code]


@pytest.mark.parametrize(
    "tables",
    [
        {"holdings": "symbol,quantity,price\nSAP.DE,1,170\nAIR.PA,1,130\nCASH,5,1"},
        {"holdings": "symbol,quantity,price\nBRK.B,1,400\nAAPL,1,200\nMSFT.US,1,400"},
        {"holdings": "symbol,quantity,price,currency\nA,1,170,EUR\nCASH,5,1,"},
        {"holdings": "symbol,quantity,price,currency\nA,1,170,GBp\nCASH,5,1,GBP"},
        {"securities": "symbol,price,currency\nNEW,75,USD"},
        {"holdings": WEIGHTS},
        {"holdings": "symbol,Value (USD)\nAAPL,50\n7203.T,20"},
    ],
)
def test_a_book_in_one_currency_needs_to_declare_nothing(tmp_path, tables):
    assert warnings(read(tmp_path, **tables)) == ""


def test_an_unheld_name_without_a_rate_is_not_bought(tmp_path):
    book = read(tmp_path, securities="symbol,price,currency\nJP,750,JPY\nUS,5,USD", settings=DOLLARS)
    assert (buyable(book), codes(book)) == ({"A", "B", "US", "CASH"}, ["fx_rate"])
    assert "no rate for JPY, so these are not bought: JP" in warnings(book)


@pytest.mark.parametrize(
    ("held", "new", "worth", "expected"),
    [
        ("AAPL,1,50,USD,\n7203,1,3000,JPY,", "6758,1500,", 15, ["units"]),
        ("AAPL,1,50,USD,\n7203,1,3000,JPY,", "MSFT,400,", 400, []),
        ("AAPL,1,50,USD,\nVOD.L,1,70,GBp,", "BP.L,400,", 5, ["units"]),
        ("AAPL,1,50,USD,US\nTOYOTA,1,3000,JPY,Japan", "SONY,1500,Japan", 15, ["units"]),
        ("TOYOTA,1,3000,JPY,", "SONY,1500,", 15, ["currency"]),
        ("AAPL,1,50,USD,\nTOYOTA,1,3000,JPY,", "SONY,1500,", None, ["units"]),
    ],
)
def test_a_table_without_currencies_follows_the_similar_holdings(tmp_path, held, new, worth, expected):
    tables = {
        "holdings": f"symbol,quantity,price,currency,country\n{held}",
        "securities": f"symbol,price,country\n{new}",
    }
    book, symbol = read(tmp_path, fx=RATES, settings=DOLLARS, **tables), new.split(",")[0]
    unit = by_symbol(book, book.securities.unit_value)[symbol] if symbol in buyable(book) else None
    assert (unit, codes(book)) == (pytest.approx(worth), expected)


def test_values_show_pence_that_are_called_pounds(tmp_path):
    holdings = "symbol,quantity,price,currency,market_value\nUS,100,50,USD,5000\nUK,400,250,GBP,1250"
    book = read(tmp_path, holdings=holdings, securities="symbol,price,currency\nNEW,500,GBP")
    assert by_symbol(book, book.securities.quotes.rate)["UK"] == pytest.approx(1.25)
    assert by_symbol(book, book.securities.unit_value)["NEW"] == pytest.approx(6.25)


def test_a_column_of_currencies_can_be_declared_a_mere_label(tmp_path):
    read(tmp_path, holdings="symbol,quantity,price,ccy\nA,10,50,USD\nB,30,10,JPY")
    book = read_book(tmp_path, {"holdings.currency": "none"})
    assert (values(book), warnings(book)) == ({"A": 500, "B": 300}, "")


@pytest.mark.parametrize("price", [1, 1.25])
def test_a_currency_held_as_an_investment_is_converted_once(tmp_path, price):
    holdings = f"symbol,quantity,price,currency,asset_type\nPOUND,100,{price},GBP,currency"
    assert values(read(tmp_path, holdings=holdings, fx=RATES, settings=DOLLARS)) == {"POUND": 125}

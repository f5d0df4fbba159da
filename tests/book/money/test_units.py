"""Bonds, options and whatever else is not worth its price."""

import pytest

from tests.book.helpers import buyable, by_symbol, errors, read, values, warnings

BOND, OTHER = "912828AB1", "912828CD2"
MIXED = f"symbol,quantity,price,market_value\n{BOND},10000,99,9900\nAAPL,10,200,2000"


def unit(book, symbol):
    return by_symbol(book, book.securities.unit_value)[symbol]


@pytest.mark.parametrize(
    "tables",
    [
        {"holdings": "symbol,quantity,price,accrued,multiplier\nB,10000,99,2,0.01"},
        {"holdings": "symbol,quantity,price\nB,10000,99", "securities": "symbol,accrued,multiplier\nB,2,0.01"},
        {"holdings": "symbol,Par Value\nB,10000", "securities": "symbol,price,accrued,multiplier\nB,99,2,0.01"},
        {"holdings": "symbol,quantity,price,market_value\nB,10000,99,10100"},
        {"holdings": "symbol,quantity,price,market_value,accrued\nB,10000,99,10100,2"},
        {"holdings": "symbol,quantity,price,market_value,accrued\nB,10000,99,9900,2"},
        {"holdings": "symbol,quantity,price,market_value,Accrued\nB,10000,99,10100,200"},
        {"holdings": "symbol,quantity,price,market_value,Accrued Interest\nB,10000,99,9900,200"},
        {
            "holdings": "symbol,Par Value,price\nB,10000,99",
            "benchmark": "symbol,Par Value,price,market_value\nB,1000000,99,1010000",
        },
    ],
)
def test_a_bond_is_worth_its_price_and_its_interest(tmp_path, tables):
    book = read(tmp_path, **tables)
    assert (values(book), warnings(book)) == (pytest.approx({"B": 10100}), "")
    assert by_symbol(book, book.securities.quotes.accrued) == pytest.approx({"B": 2})


def test_a_foreign_bond(tmp_path):
    holdings = "symbol,quantity,price,accrued,multiplier,currency\nB,10000,99,2,0.01,EUR"
    book = read(tmp_path, holdings=holdings, fx="currency,rate\nEUR,1.1", settings="setting,value\nbase_currency,USD")
    assert values(book) == pytest.approx({"B": 11110})


@pytest.mark.parametrize(
    ("holdings", "securities", "expected"),
    [
        (MIXED, f"symbol,price\n{OTHER},101", 1.01),
        (MIXED, "symbol,price\nAGG,101", 101),
        (MIXED, "symbol,price,coupon,maturity\nNEW,101,4%,2030-01-15", 1.01),
        (f"symbol,quantity,price,market_value\n{BOND},10000,99,9900", "symbol,price\nAGG,101", 101),
        (
            "symbol,quantity,price,market_value,asset_class\nX,10000,99,9900,Bond\nY,10,100,1000,Equity",
            "symbol,price,asset_class\nNEW,101,bond",
            1.01,
        ),
        (
            "symbol,quantity,price,market_value,asset_class\nA C150,1,5,500,Option\nA,10,100,1000,Equity",
            "symbol,price,asset_class\nB C70,3,Option",
            300,
        ),
        (
            "symbol,quantity,price,market_value\nX,10000,99,9900\nY,1,9,9",
            "symbol,price,multiplier\nNEW,101,\nZ,99,0.01",
            101,
        ),
        ("symbol,quantity\nX,10000", "symbol,price,multiplier,asset_class\nNEW,101,,bond\nX,99,0.01,bond", 1.01),
        (
            "symbol,quantity,price,market_value,aggregation_label\nX,10000,99,9900,bonds\nY,10,100,1000,stocks",
            "symbol,price,aggregation_label\nNEW,101,bonds",
            1.01,
        ),
        ("symbol,quantity,price,market_value\nA,1,9,9\nA 250117C100,2,5,1000", "symbol,price\nA 250117C110,2", 200),
    ],
)
def test_an_unheld_security_has_the_units_of_the_held_ones_like_it(tmp_path, holdings, securities, expected):
    book = read(tmp_path, holdings=holdings, securities=securities)
    assert (unit(book, securities.split("\n")[1].split(",")[0]), warnings(book)) == (pytest.approx(expected), "")


def test_values_show_the_units_of_a_market_that_no_column_names(tmp_path):
    holdings = "symbol,quantity,price,Value (USD)\n7203.T,100,3000,2000\nAAPL,10,200,2000"
    book = read(tmp_path, holdings=holdings, securities="symbol,price\n6758.T,1500\nMSFT,400")
    assert (unit(book, "6758.T"), unit(book, "MSFT"), warnings(book)) == (pytest.approx(10), 400, "")


@pytest.mark.parametrize(
    ("holdings", "securities"),
    [
        ("symbol,quantity,price,market_value\nX,10000,99,9900\nY,10,100,1000", "symbol,price\nNEW,101"),
        (
            "symbol,quantity,price,multiplier,asset_type\nES,1,5000,50,future\nCASH,9,1,,",
            "symbol,price,asset_type\nNEW,101,future",
        ),
    ],
)
def test_where_its_units_are_open_it_is_not_bought(tmp_path, holdings, securities):
    book = read(tmp_path, holdings=holdings, securities=securities)
    assert "NEW" not in buyable(book)
    assert [one.code for one in book.warnings] == ["units"]


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        (
            {"holdings": "symbol,quantity,price,market_value\nX,10000,99,9900", "securities": "symbol,price\nNEW,101"},
            1.01,
        ),
        ({"securities": "symbol,price,coupon,maturity\nNEW,101,4%,2030-01-15"}, 101),
        ({"securities": "symbol,price,accrued\nNEW,101,2"}, 103),
        ({"holdings": "symbol,quantity\nX,10000", "securities": "symbol,price,multiplier\nX,99,0.01\nNEW,101,"}, 101),
    ],
)
def test_a_guess_at_its_units_is_a_concern(tmp_path, tables, expected):
    book = read(tmp_path, **tables)
    assert (unit(book, "NEW"), [one.code for one in book.warnings]) == (pytest.approx(expected), ["price"])


def test_prices_that_were_typed_over_are_no_convention(tmp_path):
    holdings = "symbol,quantity,price,market_value\nX,10,70,500\nY,10,90,500\nZ,10,50,500\nW,10,50,5000"
    book = read(tmp_path, holdings=holdings, securities="symbol,price\nNEW,101")
    assert (unit(book, "NEW"), [one.acknowledgement for one in book.warnings]) == (
        101,
        ["price:X", "price:Y", "price:W"],
    )


def test_a_currency_in_common_does_not_make_a_share_a_bond(tmp_path):
    holdings = "symbol,quantity,price,currency,value_currency,market_value\nBUND,10000,99,EUR,EUR,9900"
    tables = {"securities": "symbol,price,currency\nSAP,120,EUR", "settings": "setting,value\nbase_currency,USD"}
    book = read(tmp_path, holdings=holdings, fx="currency,rate\nEUR,1.1", **tables)
    assert [one.code for one in book.warnings] == ["price"]


@pytest.mark.parametrize(
    ("header", "line"), [("market_value", "FUND,500000,24000,1200000"), ("Value [円]", "AAPL,10,200,300000")]
)
def test_japanese_statements_draw_no_concern(tmp_path, header, line):
    assert warnings(read(tmp_path, holdings=f"symbol,quantity,price,{header}\n{line}")) == ""


def test_what_a_fund_prices_at_nothing_is_not_bought(tmp_path):
    benchmark = "symbol,quantity,price,market_value\nC,100,50,5000\nFROZEN,300000,0.00,30.34"
    assert buyable(read(tmp_path, benchmark=benchmark)) == {"A", "B", "C", "CASH"}


def test_a_piece_cannot_be_kept_to_without_prices(tmp_path):
    book = read(tmp_path, holdings="symbol,market_value,min_piece\nX,150000,100000\nY,50,")
    assert "min_piece is a quantity, so it is not applied to X." in warnings(book)


def test_refusals(tmp_path):
    assert "too much for accrued" in errors(tmp_path, holdings="symbol,quantity,price,accrued\nB,10000,99,200")
    assert "must be above zero" in errors(tmp_path, holdings="symbol,quantity,price,multiplier\nB,1,99,-1")


def test_defaults_give_whole_markets_their_lots(tmp_path):
    securities = "symbol,price,country,lot_size\nJ1,5,Japan,\nJ2,5,Japan,10\nT,5,Taiwan,\nU,5,US,"
    book = read(tmp_path, securities=securities, defaults="aggregation,type,lot_size\ncountry,japan;Taiwan,100")
    lots = by_symbol(book, book.securities.attributes.numbers("lot_size"))
    assert ({symbol: lot for symbol, lot in lots.items() if lot > 0}, warnings(book)) == (
        {"J1": 100, "J2": 10, "T": 100},
        "",
    )
    assert "Did you mean 'Japan'" in warnings(read(tmp_path, defaults="aggregation,type,lot_size\ncountry,Japn,100"))
    assert "no column 'land'" in errors(tmp_path, defaults="aggregation,type,lot_size\nland,Japan,100")
    assert "cannot be set by default" in errors(tmp_path, defaults="aggregation,type,currency\ncountry,Japan,JPY")

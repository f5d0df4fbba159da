"""Each refusal and concern names a fix. Here the fix is made, and the book is then read right."""

import pytest

from rebal.findings import BookError
from tests.book.helpers import read, warnings
from tests.book.statements.reading import concerns, held
from tests.book.statements.test_layouts import ACME, BOLT, CASH, HEADER, LINES, WORTH

WHOLE = f"{LINES}\n{CASH}"
VALUES = "ACME,5012.50\nBOLT,3069.00\nCASH,918.37"
LOTS = "ACME,125,30,2020-01-15\nBOLT,30,90,2021-02-16"


def told(folder, **tables):
    try:
        book = read(folder, **tables)
    except BookError as error:
        return str(error)
    assert concerns(book) or held(book) != WORTH
    return warnings(book)


def assert_mended(folder, **tables):
    book = read(folder, **tables)
    assert (held(book), concerns(book)) == (WORTH, [])


@pytest.mark.parametrize(
    ("table", "text", "setting", "value"),
    [
        ("holdings", f"Ticker,Heap\n{VALUES}", "holdings.market_value", "Heap"),
        ("holdings", f"Paper,market_value\n{VALUES}", "holdings.symbol", "Paper"),
        ("holdings", "Ticker,Value,Value\nACME,1,5012.50\nBOLT,2,3069.00\nCASH,3,918.37", "holdings.value", "column C"),
        ("holdings", f"Kitty:,918.37\n\n{LINES}", "holdings.cash", "Kitty"),
        ("holdings", f"{LINES}\nKitty,,,,900.00\nJar,,,,18.37", "holdings.cash", "Kitty;Jar"),
        ("holdings", f"{HEADER},Weight\n{ACME},27.85%\n{BOLT},17.05%\n{CASH},5.10%", "holdings.weight", "none"),
        (
            "holdings",
            "Ticker,Heap,Cost,Value\nACME,125,9,5012.50\nBOLT,30,8,3069.00\nCASH,918.37,,918.37",
            "holdings.quantity",
            "Heap",
        ),
        ("lots", f"symbol,quantity,Outlay each,acquired\n{LOTS}", "lots.unit_cost", "Outlay each"),
        (
            "lots",
            "symbol,quantity,unit_cost,acquired\nACME,125,30,01/02/2020\nBOLT,30,90,03/04/2021",
            "date_order",
            "day_first",
        ),
        ("recent_sales", "Symbol,Quantity,Date Sold,Outcome\nACME,5,2020-01-15,-50", "recent_sales.gain", "Outcome"),
        (
            "recent_sales",
            "Symbol,Quantity,Date Sold,Proceeds,Net\nACME,5,2020-01-15,200,-50",
            "recent_sales.gain",
            "Net",
        ),
    ],
)
def test_the_setting_that_is_named_mends_it(tmp_path, table, text, setting, value):
    tables = {"holdings": WHOLE, table: text}
    assert f"`{setting}`" in told(tmp_path, **tables)
    assert_mended(tmp_path, **tables, settings=f"setting,value\n{setting},{value}")


def test_a_decimal_mark_that_nothing_shows(tmp_path):
    holdings = "symbol;market_value\nACME;5.012"
    assert "`decimal_mark`" in told(tmp_path, holdings=holdings)
    assert held(read(tmp_path, holdings=holdings, settings="setting,value\ndecimal_mark,comma")) == {"ACME": 5012}


def test_a_code_page_that_no_header_gives_away(tmp_path):
    holdings = f"Αξιόγραφο,Αποτίμηση\n{VALUES}".encode("cp1253")
    assert "`encoding`" in told(tmp_path, holdings=holdings)
    settings = "setting,value\nencoding,cp1253\nholdings.symbol,Αξιόγραφο\nholdings.market_value,Αποτίμηση"
    assert_mended(tmp_path, holdings=holdings, settings=settings)


@pytest.mark.parametrize(
    ("table", "text", "advice", "mended"),
    [
        (
            "holdings",
            "A line of the disclaimer, which goes on\n" * 201 + WHOLE,
            "Remove some",
            "A line, short\n" * 200 + WHOLE,
        ),
        ("holdings", f"{WHOLE}\n\n{LINES}", "Keep one of them", WHOLE),
        ("holdings", "Transaction Type,Symbol,Quantity,Price\nSell,ACME,5,40", "Export the positions", WHOLE),
        ("holdings", WHOLE.replace("5012.50", "5,012.50"), "quotation marks", WHOLE.replace("5012.50", '"5,012.50"')),
        ("holdings", WHOLE.replace("Acme", '"Acme'), "Close it", WHOLE.replace("Acme Corp", '"Acme Corp"')),
        ("holdings", f"{WHOLE}\nKITS,Kits,7,,", "Give its price", f"{WHOLE}\nKITS,Kits,0,5,0.00"),
        ("holdings", f"{LINES}\n\nOther funds\n918.37", "give it a line CASH", WHOLE),
        (
            "lots",
            "Quantity,Cost/Share,Opened\n125,30,2020-01-15",
            "add it",
            f"Symbol,Quantity,Cost/Share,Opened\n{LOTS}",
        ),
        (
            "benchmark",
            "symbol,weight\nACME,0.600\nBOLT,0.375",
            "a line CASH of 2.50%",
            "symbol,weight\nACME,0.600\nBOLT,0.375\nCASH,2.50%",
        ),
    ],
    ids=lambda text: text[:20],
)
def test_the_change_that_is_named_mends_it(tmp_path, table, text, advice, mended):
    assert advice in told(tmp_path, **{"holdings": WHOLE, table: text})
    assert_mended(tmp_path, **{"holdings": WHOLE, table: mended})


@pytest.mark.parametrize(
    ("setting", "words"),
    [("holdings.cash,Kity", "no line has that label"), ("holdings.price,Lats Price", "Did you mean 'Last Price'")],
)
def test_a_slip_in_such_a_setting_is_refused(tmp_path, setting, words):
    assert words in told(tmp_path, holdings=WHOLE, settings=f"setting,value\n{setting}")

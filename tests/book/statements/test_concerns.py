"""What a statement leaves in doubt is a concern, and what it contradicts stops the list."""

import pytest

from tests.book.helpers import errors, read, warnings
from tests.book.statements.reading import concerns
from tests.book.statements.test_layouts import ACME, BOLT, CASH, HEADER, LINES
from tests.cli.running import rebal, summary

WHOLE = f"{LINES}\n{CASH}"
WON = "종목코드,보유수량,현재가,평가금액\nHANA,12,71500,858000"
DOUBTS = {
    "a total below": (f"{WHOLE}\nTotal,,,,9999.87", "total", "It says 9,999.87, but the lines add up to 8,999.87"),
    "a total above": (f"Account value:,9999.87\n\n{WHOLE}", "total", "It says 9,999.87"),
    "a total with interest": (f"Account value (incl. accrued interest):,9999.87\n\n{WHOLE}", "total", "says 9,999.87"),
    "two days in one table": (
        f"Day held,{HEADER}\n2024-06-27,{ACME}\n2024-06-27,{BOLT}\n"
        "2024-06-28,ACME,Acme Corp,125,40.50,5062.50\n2024-06-28,BOLT,Bolt Inc,30,103.10,3093.00",
        "total",
        "several dates",
    ),
    "a subtotal": (f"{HEADER}\n{ACME}\nTotal Stocks,,,,6012.50\n{BOLT}", "total", "It says 6,012.50"),
    "lots short of their position": (f"{HEADER}\n{ACME}\n03/14/2021,,100,40.10,4010.00", "total", "lots of ACME"),
    "a sum with a price": (f"{WHOLE}\nKITS,Kits,155,52.14,8081.50".replace(f"{CASH}\n", ""), "total", "count twice"),
    "shares of the account": (f"{HEADER},% of Account\n{ACME},50.1%\n{BOLT},30.7%", "total", "add up to 80.8%"),
    "an amount outside": (f"Kitty:,918.37\n\n{LINES}", "unread", "Kitty 918.37"),
    "a debt without its sign": (f"Margin balance:,918.37\n\n{LINES}", "unread", "Margin balance 918.37"),
    "a line with only an amount": (f"{LINES}\nKitty,,,,918.37", "unread", "no quantity"),
    "a unit worth 1": (f"{HEADER},Cost\n{ACME},4000\nKTY,Kitty,918.37,1.00,918.37,918.37", "unread", "worth 1 a unit"),
    "cash in other currencies": (f"Currency,Cash\nCAD,100.25\nUSD,50.00\n\n{LINES}", "unread", "USD 50.00"),
    "a second table": (f"{WHOLE}\n\nTicker,Units,NAV,Value\nCOG,7,11.10,77.70", "unread", "no total confirms it"),
    "no quantity": ("Ticker,Heap,Cost,Market Value\nACME,125,4000,5012.50", "unread", "looks like the quantity"),
    "a face amount apart": (f"{HEADER},Face\n{ACME},0\nGILT,Gilt,0,99.10,9910.00,10000", "unread", "worked back"),
    "currencies unnamed": ("symbol,quantity,price,denom\nA,1,50,USD\nB,1,3000,JPY", "unread", "has JPY, USD"),
    "cents among won": (f"{WON}\nACME,3,40.11,120.33", "currency", "have cents"),
    "a value that is no product": ("Ticker,Shares,Price,Value\nA,10,50,9000\nB,30,10,7000", "unread", "not taken"),
    "pledged shares": ("Symbol,Quantity Free,Quantity Pledged,Price\nACME,100,25,40.10", "unread", "are not counted"),
    "only a header": (HEADER, "truncated", "a header and no lines"),
    "cut in a number": (f"{HEADER}\n{ACME}\n{BOLT}\nCOG,Cog,7,11.10,77.70\nDYE,Dye,9,12.30,11", "truncated", "cut off"),
}


@pytest.mark.parametrize("doubt", DOUBTS)
def test_a_doubt_is_a_concern(tmp_path, doubt):
    holdings, code, words = DOUBTS[doubt]
    book = read(tmp_path, holdings=holdings)
    assert any(one.code == code and words in one.message for one in book.warnings), warnings(book)


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"benchmark": "symbol,weight\nA,0.600\nB,0.375"}, ["benchmark_sum"]),
        ({"benchmark": "symbol,weight\nA,33.3%\nB,33.3%\nCASH,33.3%"}, []),
        ({"constraints": "Constraint,Aggregation,Type,upper_weight"}, ["truncated"]),
        ({"settings": "setting,value\ncash_flow,100000"}, ["cash_flow"]),
        ({"settings": "setting,value\ncash_flow,5000"}, []),
    ],
)
def test_the_other_tables_are_doubted_too(tmp_path, tables, expected):
    assert concerns(read(tmp_path, **tables)) == expected


def test_a_last_number_without_its_final_zero_is_not_cut_off(tmp_path):
    lines = "".join(f"S{n},100,0.2{n}5\n" for n in range(9))
    assert concerns(read(tmp_path, holdings=f"symbol,market_value,beta\n{lines}LAST,100,0.18")) == []


@pytest.mark.parametrize(
    "holdings",
    [
        f"{WON}\nFUND,3,1040.11,3120",
        f"{WON}\nACME,3,40.11,162445.57",
        f"{WON}\nACME,3,40.11,120.33".replace("12,71500,858000", "2,715.01,1430.02"),
        f"{LINES}\nHANA,Hana,12,71500,858000\nCOG,Cog,3,40.11,120.33",
    ],
)
def test_cents_alone_are_no_sign_of_two_currencies(tmp_path, holdings):
    assert not any("have cents" in one.message for one in read(tmp_path, holdings=holdings).warnings)


def test_a_bad_sum_of_weights_is_one_error(tmp_path):
    (message,) = errors(tmp_path, holdings="symbol,weight\nA,0.5\nB,0.2").split("\n")
    assert "add up to 0.7" in message


def test_a_long_chain_of_funds_is_no_loop(tmp_path):
    chain = "\n".join(f"F{n},F{n + 1},1" for n in range(150))
    book = read(tmp_path, holdings="symbol,market_value\nF0,100", composites=f"composite,symbol,weight\n{chain}")
    assert book.composites is not None
    assert "F150" in book.securities.symbols


@pytest.mark.parametrize(
    ("total", "settings", "code", "ready"),
    [
        ("8999.87", "", 0, True),
        ("9019.87", "", 0, False),
        ("9999.87", "", 2, False),
        ("9999.87", "acknowledge,stale", 2, False),
        ("9999.87", "acknowledge,stale;total", 0, True),
    ],
)
def test_the_verdict_follows_the_total(tmp_path, total, settings, code, ready):
    read(tmp_path, holdings=f"{WHOLE}\nTotal,,,,{total}", settings=f"setting,value\ncash_flow,0\n{settings}")
    printed = rebal("run", tmp_path, "--out", tmp_path / "out", code=code)
    assert (tmp_path / "out" / "trades.csv").exists() == (code == 0)
    if code == 0:
        result = summary(tmp_path / "out")
        assert (result["ready"], [one["code"] for one in result["concerns"]]) == (ready, [] if ready else ["total"])
        assert ("Check before trading" in printed) != ready
    rebal("check", tmp_path)

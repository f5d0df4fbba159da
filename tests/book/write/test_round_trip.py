from dataclasses import replace

import numpy as np
import pytest

from rebal.book.fills.trade_list import read_trades
from rebal.book.load.read import read_book, read_common
from rebal.book.write import embed
from rebal.book.write.export import book_sheets, convert, write_book
from rebal.book.write.post_trade_holdings import holdings_after
from rebal.findings import BookError
from rebal.tables.write import Sheet, workbook_bytes
from tests.book.helpers import HOLDINGS, assert_same, by_symbol, read, values, warnings, write

BOOK = {
    "holdings": "Fund\nKonto;Ticker;Stück;Kurs;bucket;memo\none;0005;1000;50,5;1.10;=1+2\n"
    "two;B;30;10;1.1;\ntwo;CASH;9;1;;",
    "constraints": "Aggregation,Type,upper_weight,Account,Note\nbucket,1.10,32.5%,one,mine\n\nposition,,60,two,theirs",
    "settings": "My settings\nsetting,value,why\nas_of,2024-06-28,month end\n# costs\nbuy_cost,10 bps,",
    "accounts": "account,cash_flow\none,100\ntwo,200",
    "exposures": "symbol,market\n0005,1.234\nB,1",
    "lots": "account,symbol,lot,quantity,cost_basis,acquired\none,0005,01,1000,40,13/01/2020\ntwo,B,02,30,9,02/01/2020",
    "diary": "when,what\nJune,met the client",
}


def report(book, folder):
    own = [Sheet(name, [["kind", "name"], ["x", "y"]]) for name in ("Summary", "Exposures", "Accounts")]
    return write(folder, **{"rebalance.xlsx": workbook_bytes([*own, *book_sheets(book, folder)])}) / "rebalance.xlsx"


def test_convert_loses_nothing(tmp_path):
    book = read(tmp_path / "book", **BOOK)
    convert(tmp_path / "book", tmp_path / "book.xlsx")
    convert(tmp_path / "book.xlsx", tmp_path / "back")
    assert_same(book, read_book(tmp_path / "book.xlsx"))
    assert_same(book, read_book(tmp_path / "back"))
    text = "".join(path.read_text("utf-8") for path in (tmp_path / "back").iterdir())
    assert all(kept in text for kept in ("met the client", "month end", "My settings", "# costs", "'=1+2", "1.10"))


def test_a_named_decimal_comma_survives(tmp_path):
    book = read(tmp_path / "a", holdings="symbol;market_value\nA;1,234", settings="setting,value\ndecimal_mark,comma")
    write_book(book, tmp_path / "b")
    assert values(read_book(tmp_path / "b")) == {"A": 1.234}


def test_nothing_is_overwritten(tmp_path):
    with pytest.raises(BookError, match="exists already"):
        write_book(read(tmp_path), tmp_path)


def test_a_report_is_a_book_with_its_overrides(tmp_path):
    book = read_book(write(tmp_path / "book", **BOOK), {"gap": "0.5"})
    again = read_book(report(book, tmp_path / "out"))
    assert_same(book, again)
    assert_same(book, read_book(report(again, tmp_path / "again")))


def test_large_tables_go_by_path_and_a_change_is_told(tmp_path, monkeypatch):
    monkeypatch.setattr(embed, "COPIED_CELLS", 0)
    book = read(tmp_path / "book", benchmark="symbol,weight\nA,1")
    path = report(book, tmp_path / "out")
    assert_same(book, read_book(path))
    assert warnings(read_book(path)) == ""
    write(tmp_path / "book", benchmark="symbol,weight\nB,1")
    assert "benchmark.csv has changed" in warnings(read_book(path))


def test_common_rows_keep_their_ids(tmp_path):
    common = read_common(write(tmp_path / "common", constraints="Aggregation,upper_weight\nposition,60"))
    book = read_book(write(tmp_path / "book", holdings=HOLDINGS), common=common)
    assert [rule.id for rule in read_book(report(book, tmp_path / "out")).rules] == ["common:2"]


def test_one_accounts_report_holds_nothing_of_the_others(tmp_path):
    book = read(tmp_path / "book", **BOOK)
    again = read_book(report(replace(book, accounts=book.accounts[1:]), tmp_path / "out"))
    assert [(one.name, one.settings.cash_flow) for one in again.accounts] == [("two", 200)]
    assert (values(again), [rule.id for rule in again.rules]) == ({"B": 300, "CASH": 9}, ["4"])


def test_one_accounts_report_has_no_total_over_all(tmp_path):
    book = read(tmp_path / "book", holdings="account,symbol,market_value\nx,A,700\nx,Total,700\ny,A,5\n,Total,705")
    sheets = book_sheets(replace(book, accounts=book.accounts[1:]), tmp_path)
    assert next(sheet.rows for sheet in sheets if sheet.name == "holdings")[1:] == [["y", "A", 5]]


def test_tomorrows_book(tmp_path):
    write(tmp_path, model="symbol,market\nA,1")
    book = read(
        tmp_path / "book",
        holdings="Ticker,Shares,Price,Market Value,sector\nA,10,50,500,tech\nBILL,1000,99,990,\nSPAXX**,,,10,",
        benchmark="symbol,weight,price,sector,alpha (%)\nA,0.5,,,\nNEW,0.5,20,banks,2",
        settings="setting,value\ncash_flow,5\nexposures,../model.csv\nholdings.quantity,Shares",
    )
    quantity = np.array([12.0, 0, 0, 40, 105])
    traded = replace(book.accounts[0], quantity=quantity, value=quantity * book.securities.unit_value)
    rows = holdings_after(replace(book, accounts=(traded,)))
    write_book(book, tmp_path / "next" / "day", {"holdings": rows}, {"cash_flow": None, "as_of": "2024-07-01"})
    after = read_book(tmp_path / "next" / "day")
    assert values(after) == {"A": 600, "NEW": 800, "SPAXX**": 105}
    assert_same(book.securities, after.securities)
    assert by_symbol(after, after.securities.attributes.texts("sector")) == {"A": "tech", "NEW": "banks"}
    assert after.securities.attributes.numbers("alpha")[3] == 0.02
    assert (after.settings.cash_flow, after.settings.as_of.month, list(after.risk_models)) == (0, 7, [""])


def test_settings_by_account_can_be_written(tmp_path):
    book = read(tmp_path / "book", **BOOK)
    write_book(book, tmp_path / "next", None, {"cash_flow": None}, {"two": {"long_loss_carryforward": "150"}})
    settings = [one.settings for one in read_book(tmp_path / "next").accounts]
    assert [(one.cash_flow, one.long_loss_carryforward) for one in settings] == [(0, 0), (0, 150)]


def test_an_edited_trade_list(tmp_path):
    rows = [["Symbol", "Side", "Quantity", "Value"], ["a", "SELL", 4, 999], ["B", "buy", None, 50], ["Total", "", 9, 1]]
    write(tmp_path, **{"report.xlsx": workbook_bytes([Sheet("Summary", [["x"]]), Sheet("Trades", rows)])})
    trades = read_trades(tmp_path / "report.xlsx", read(tmp_path / "book"))
    assert (trades.quantity.tolist(), trades.value.tolist()) == ([-4, 5], [-200, 50])
    assert "quantity is blank" in trades.warnings[0].message


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("Z,buy,1", r"cell A2 \(symbol\): 'Z' is not in the book"),
        ("A,hold,1", r"cell B2 \(side\)"),
        ("A,buy,-1", "negative"),
        ("A,buy,", "0 for no trade"),
        ("A,buy,ten", "'ten' is not a number"),
    ],
)
def test_faulty_trades(tmp_path, line, expected):
    with pytest.raises(BookError, match=expected):
        read_trades(write(tmp_path, trades=f"symbol,side,quantity\n{line}") / "trades.csv", read(tmp_path / "book"))


def test_lot_sales_count_while_they_fit_the_trades(tmp_path):
    book = read(tmp_path / "book", **BOOK)
    write(
        tmp_path,
        trades="account,symbol,side,quantity\ntwo,B,sell,5",
        lot_sales="account,symbol,lot,quantity\ntwo,B,02,5",
    )
    assert read_trades(tmp_path, book).lots == {(1, 1, "02"): 5}
    trades = read_trades(write(tmp_path, trades="account,symbol,side,quantity\ntwo,B,sell,6"), book)
    assert trades.lots == {} and "no longer fit" in trades.warnings[0].message


def test_one_accounts_report_keeps_the_prices_and_labels_that_others_lines_gave(tmp_path):
    book = read(
        tmp_path / "book",
        holdings="account,symbol,quantity,price,sector,paid\nx,A,7,50,oil,41\nx,B,7,10,tech,42\n"
        "x,C,7,1,oil,43\ny,A,2,,,44",
        benchmark="symbol,weight\nA,0.5\nB,0.5",
        constraints="Aggregation,Type,upper_weight\nsector,tech,10",
    )
    again = read_book(report(replace(book, accounts=book.accounts[1:]), tmp_path / "out"))
    assert (values(again), by_symbol(again, again.securities.price)) == ({"A": 100}, {"A": 50, "B": 10, "CASH": 1})
    assert again.securities.attributes.texts("sector").tolist() == ["oil", "tech", ""]
    assert by_symbol(again, again.securities.attributes.texts("paid")) == {"A": "44"}

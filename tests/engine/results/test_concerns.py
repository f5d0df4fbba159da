"""What a warning does to the verdict, by its code and by the setting `acknowledge`."""

from dataclasses import replace

import pytest

import rebal
from rebal.findings import Finding
from tests.books import book, row, run

HOLDINGS = "account,symbol,quantity,price\nA,X,10,100\nA,Y,10,100\nB,X,10,100\nB,Y,10,100\n"
PRICE = Finding("The price of X is odd.", code="price", symbol="X")
TOTAL = Finding("The lines do not add up.", code="total", refuses_list=True)
PLAIN = Finding("Nothing follows this benchmark.", code="unused_table")


def warned(folder, warnings, acknowledge="", rows=None, **tables):
    rows = [row("cap", "position", "X", upper=40)] if rows is None else rows
    loaded = rebal.load_book(book(folder, rows, holdings=HOLDINGS, **tables), {"acknowledge": acknowledge})
    return replace(loaded, warnings=tuple(warnings))


def test_a_plain_warning_leaves_the_list_ready(tmp_path):
    summary = rebal.rebalance(warned(tmp_path, [PLAIN])).summary
    assert (summary["ready"], summary["concerns"], summary["warning_codes"]) == (True, [], ["unused_table"])
    assert summary["verdict"].startswith("Ready to trade")


def test_a_concern_changes_every_verdict_but_not_the_exit_code(tmp_path):
    result = rebal.rebalance(warned(tmp_path, [PLAIN, PRICE]))
    assert (result.exit_code, result.summary["ready"], len(result.summary["warnings"])) == (0, False, 2)
    assert result.summary["concerns"] == [{"code": "price", "message": PRICE.message, "acknowledge": "price:X"}]
    for verdict in (result.summary["verdict"], *result.tables["accounts"]["verdict"]):
        assert verdict.startswith("Check before trading: 1 concern about the book (price).")
        assert "Ready" not in verdict


def test_a_breach_is_never_ready(tmp_path):
    summary = rebal.check(warned(tmp_path, [])).summary
    assert not summary["ready"]
    assert summary["verdict"].startswith("Check before trading: not compliant.")


@pytest.mark.parametrize(
    ("text", "ready"), [("price", True), ("total; Price:x", True), ("price:Y", False), ("stale", False), (";", False)]
)
def test_an_acknowledgement_names_a_code_and_perhaps_a_symbol(tmp_path, text, ready):
    summary = rebal.rebalance(warned(tmp_path, [PRICE], text)).summary
    assert summary["ready"] == ready == (summary["warnings"] == [])
    assert (f"Acknowledged (price:X): {PRICE.message}" in summary["notes"]) == ready


def test_one_account_cannot_acknowledge_for_another(tmp_path):
    loaded = warned(tmp_path, [PRICE], accounts="account,acknowledge\nA,price\nB,\n")
    assert not rebal.rebalance(loaded).summary["ready"]


def test_strict_passes_over_what_is_acknowledged(tmp_path):
    assert rebal.rebalance(warned(tmp_path, [PRICE, PLAIN], "price;unused_table"), strict=True).summary["ready"]
    with pytest.raises(rebal.BookError, match="Nothing follows"):
        rebal.rebalance(warned(tmp_path, [PRICE, PLAIN], "price"), strict=True)


def test_a_misread_file_gives_no_list_but_can_be_checked(tmp_path):
    with pytest.raises(rebal.BookError, match="set `acknowledge` to total"):
        rebal.rebalance(warned(tmp_path, [TOTAL]))
    assert not rebal.check(warned(tmp_path, [TOTAL], rows=[])).summary["ready"]
    assert rebal.rebalance(warned(tmp_path, [TOTAL], "total")).summary["ready"]


@pytest.mark.parametrize(
    ("line", "is_doubted"),
    [
        ("FROZEN,5000,0.0001,0.5,Equity", True),
        ("USDINR,40000,0.27,6.5,FX", True),
        ("PENNY,4000000,0.005,20000,Equity", False),
        ("SMALL,1,5,5,Equity", False),
    ],
)
def test_multiplying_a_holding_at_a_token_price_is_a_concern(tmp_path, line, is_doubted):
    holdings = f"symbol,quantity,price,market_value,asset_class\nA,600,100,60000,Equity\nB,200,100,20000,Equity\n{line}"
    result = run(tmp_path, [row("cap", "position", "*", upper=45)], holdings=holdings)
    assert line.split(",")[0] in result.trades["symbol"].tolist()
    assert [one["code"] for one in result.summary["concerns"]] == ["token_price"] * is_doubted

"""The page and the blotter."""

import codecs
import re

import openpyxl
import pytest

from rebal.batch import dispatch
from tests.batch.night import IMPOSSIBLE, RELAXED, ROWS, table


def test_accounts_that_need_attention_come_first_with_a_reason_and_a_link(night):
    night.book("a_good")
    night.book("b_warned", constraints=ROWS + "typo,position,Z,,5,,\n")
    night.book("c_relaxed", constraints=RELAXED)
    night.book("d_stuck", constraints=IMPOSSIBLE)
    night.book("e_bad", shares="many")

    assert night.run().exit_code == 2

    lines = night.lines()
    assert [(name, line["status"], line["attention"]) for name, line in lines.items()][:3] == [
        ("e_bad", "invalid", "yes"),
        ("d_stuck", "infeasible", "yes"),
        ("c_relaxed", "relaxed", "yes"),
    ]
    assert [(name, line["attention"]) for name, line in lines.items()][3:] == [
        ("b_warned", "warning"),
        ("a_good", "no"),
    ]
    assert "many" in lines["e_bad"]["reason"]
    assert re.search(r"Row b\b.*30%.*at least 70%", lines["c_relaxed"]["reason"])
    assert re.search(r"[Rr]ows? a\b", lines["d_stuck"]["reason"])
    assert "'Z'" in lines["b_warned"]["reason"]
    assert [lines["a_good"][key] for key in ("value", "trades", "turnover")] == ["1000", "2", "0.5"]
    assert night.traded() == {"a_good", "b_warned", "c_relaxed"}

    sheet = openpyxl.load_workbook(night.out / "batch.xlsx")["Accounts"]
    assert [row[0].value for row in sheet.iter_rows(min_row=2)] == list(lines)
    links = [cell.hyperlink.target.replace("\\", "/") for row in sheet.iter_rows() for cell in row if cell.hyperlink]
    assert links == [line["report"] for line in lines.values()]
    assert all((night.out / link).is_file() for link in links)


@pytest.mark.parametrize(("sheets", "code"), [((), 0), ((RELAXED,), 4), ((RELAXED, IMPOSSIBLE), 3)])
def test_the_exit_code_is_the_most_serious(night, sheets, code):
    night.book("good")
    for index, sheet in enumerate(sheets):
        night.book(f"other{index}", constraints=sheet)
    assert night.run("--no-xlsx").exit_code == code


def test_blocks_total_each_security_and_side(night):
    night.book("one", 100)
    night.book("two", 200, constraints=RELAXED)
    night.write("three", holdings="symbol,quantity\nb,10\n")
    night.run("--no-xlsx")

    assert sorted(night.blotter("trade", "book", "side", "quantity")) == [
        *(("one", "buy", "25"), ("one", "sell", "50"), ("three", "buy", "10")),
        *(("three", "sell", "5"), ("two", "buy", "30"), ("two", "sell", "60")),
    ]
    assert night.blotter("block", "symbol", "side", "quantity", "price", "value", "accounts") == [
        ("A", "buy", "10", "10", "100", "1"),
        ("A", "sell", "110", "10", "1100", "2"),
        ("B", "buy", "55", "20", "1100", "2"),
        ("b", "sell", "5", "20", "100", "1"),
    ]
    assert [status == "relaxed" for (status,) in night.blotter("block", "status")] == [False, True, True, False]


def test_blocks_add_only_like_to_like(night):
    (night.books / "common" / "securities.csv").unlink()
    night.write("shares", holdings="symbol,quantity,price\nA,100,10\nB,0,20\n")
    night.write("values", holdings="symbol,market_value\nA,600\nB,0\n")
    night.write("weights", holdings="symbol,weight\nA,1\nB,0\n")
    night.run("--no-xlsx")

    blocks = night.blotter("block", "symbol", "quantity", "value")
    assert blocks == [("A", "50", "500"), ("A", "", "300"), ("B", "25", "500"), ("B", "", "300")]
    trades = night.blotter("trade", "book", "symbol", "value", "weight_change")
    assert sorted(trade[1:] for trade in trades if trade[0] == "weights") == [("A", "", "-0.5"), ("B", "", "0.5")]


def test_names_are_safe_in_a_spreadsheet_and_keep_their_letters(night):
    night.write("=Zoë", holdings='symbol,quantity,price\n"@X,1",100,10\n')
    night.run("--no-xlsx")
    assert list(night.lines()) == ["'=Zoë"]
    assert (night.out / "blotter.csv").read_bytes().startswith(codecs.BOM_UTF8)
    assert ("'=Zoë", "'@X,1") in night.blotter("trade", "book", "symbol")
    assert ("'@X,1",) in night.blotter("block", "symbol")


def test_an_account_that_fails_tonight_loses_last_nights_trades(night):
    night.book("one")
    night.book("two")
    night.run("--no-xlsx")
    night.book("two", shares="many")
    night.run("--no-xlsx")
    assert night.traded() == {"one"}
    assert not (night.out / "two" / "trades.csv").exists()


def test_a_trade_list_changed_during_the_batch_stays_out_of_the_blotter(night, monkeypatch):
    night.book("one")
    night.book("two")
    run = dispatch.Dispatch.run

    def run_and_meddle(self, books):
        entries = run(self, books)
        (night.out / "two" / "trades.csv").write_text("symbol,side,quantity\nA,buy,1\n")
        return entries

    monkeypatch.setattr(dispatch.Dispatch, "run", run_and_meddle)
    assert night.run("--no-xlsx").exit_code == 1
    assert night.traded() == {"one"}
    assert "changed" in night.lines()["two"]["reason"]


def test_off_a_terminal_every_line_has_a_time(night):
    night.book("one")
    night.book("two", shares="many")
    lines = night.run("--no-xlsx").output.splitlines()
    assert all(re.match(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[+-]\d\d:\d\d \S", line) for line in lines)
    assert sum(bool(re.search(r"\[[12]/2\] (one|two) ", line)) for line in lines) == 2
    assert any("2 accounts: 1 invalid" in line for line in lines)


def test_no_xlsx_keeps_the_page_and_links_to_the_summary(night):
    night.book("one")
    night.run("--no-xlsx")
    assert [path.name for path in night.out.rglob("*.xlsx")] == ["batch.xlsx"]
    assert table(night.out / "batch.csv")[0]["report"] == "one/summary.json"


def test_an_account_with_a_concern_is_not_ready_and_nor_are_its_blocks(night):
    night.book("a_good")
    night.write("b_old", holdings="Positions as of 2020-01-31\nsymbol,quantity,price\nA,100,10\nB,0,20\n")
    result = night.run()

    assert (result.exit_code, "b_old" in result.output.partition("2 accounts")[2]) == (0, True)
    shown = [(name, line["attention"], line["ready"], line["concerns"]) for name, line in night.lines().items()]
    assert shown == [("b_old", "yes", "no", "stale"), ("a_good", "no", "yes", "")]
    assert "2020-01-31" in night.lines()["b_old"]["reason"]
    assert set(night.blotter("trade", "book", "ready", "concerns")) == {("a_good", "yes", ""), ("b_old", "no", "stale")}
    assert night.blotter("block", "ready") == [("no",), ("no",)]
    sheet = openpyxl.load_workbook(night.out / "batch.xlsx")["Accounts"]
    assert [row[1].value for row in sheet.iter_rows(min_row=2)] == ["concern", "optimal"]


def test_blocks_never_add_currencies(night):
    (night.books / "common" / "securities.csv").unlink()
    holdings = "symbol,quantity,price,currency\nA,100,1500,JPY\nB,0,1500,JPY\n"
    for name, base in (("boston", "USD"), ("dallas", "USD"), ("paris", "EUR")):
        settings = f"setting,value\nbase_currency,{base}\n"
        night.write(name, holdings=holdings, settings=settings, fx="pair,rate\nUSDJPY,150\nEURJPY,200\n")
    night.run("--no-xlsx")

    blocks = night.blotter("block", "symbol", "base_currency", "quantity", "value", "currency", "local_price")
    assert blocks[:2] == [("A", "EUR", "50", "375", "JPY", "1500"), ("A", "USD", "100", "1000", "JPY", "1500")]
    assert [line["base_currency"] for line in night.lines().values()] == ["USD", "USD", "EUR"]


def test_verbose_shows_each_accounts_stages(night):
    night.book("jones")
    assert "optimize" not in night.run("--no-xlsx").output
    with night.start("--no-xlsx", "--redo", "--workers", 1, "-v") as command:
        lines = command.stdout.read().splitlines()
    assert sum(line.startswith("jones:") and "ms  optimize: optimal by the audit" in line for line in lines) == 1
    assert any(line.endswith("write the page and the blotter") for line in lines)
    assert not any("kernel" in line for line in lines)


def test_a_report_has_formulas_if_it_needs_attention_or_they_are_asked_for(night):
    night.book("ready")
    night.book("relaxed", constraints=RELAXED)
    night.book("asked", settings="setting,value\nwhat_if,true\n")
    night.run()
    reports = {name: openpyxl.load_workbook(night.out / name / "rebalance.xlsx") for name in night.lines()}
    follows = {name: any(cell.data_type == "f" for cell in one["Positions"][2]) for name, one in reports.items()}
    assert follows == {"ready": False, "relaxed": True, "asked": True}
    assert reports["ready"]["Summary"]["A1"].data_type == "f"  # so that an edit still withdraws the verdict

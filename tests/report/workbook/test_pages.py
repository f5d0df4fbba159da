"""The workbook of real runs, as a portfolio manager reads it."""

import re
import shutil
import zipfile

import openpyxl
import pytest

import rebal
from rebal.book.write import embed
from tests.books import book, market, row
from tests.cli.running import SAMPLES
from tests.report.outcomes import content


def records(result, name):
    header, *rows = openpyxl.load_workbook(content(result), data_only=True)[name].values
    return [dict(zip(header, row, strict=True)) for row in rows if any(row)]


def front(result):
    """Each label of the Summary, with the cells to its right."""
    rows = openpyxl.load_workbook(content(result), data_only=True)["Summary"].values
    return {cell: row[place + 1 :] for row in rows for place, cell in enumerate(row) if isinstance(cell, str)}


def chart_words(result):
    with zipfile.ZipFile(content(result)) as archive:
        return re.findall(r"<(?:a:t|c:v)>([^<]*)<", archive.read("xl/charts/chart1.xml").decode())


def test_the_summarys_money_adds_up():
    cells = front(rebal.rebalance(SAMPLES / "model_portfolio"))
    flow, bought, sold, cost = (cells[label][1] for label in ("Cash flow", "Bought", "Sold", "Trading cost"))
    assert cells["Cash"][1] == pytest.approx(cells["Cash"][0] + flow + sold - bought - cost)
    assert cells["Portfolio value"][1] == pytest.approx(cells["Portfolio value"][0] + flow - cost)
    assert cells["exit: OLD_FUND"][0:4:3] == ("at most 0%", "binding")


def test_a_row_against_the_benchmark_says_so():
    result = rebal.rebalance(SAMPLES / "model_portfolio")
    assert {line["Measure"] for line in records(result, "Compliance") if line["Row"] == "drift"} == {
        "weight vs benchmark"
    }
    assert all(
        line["Active"] == pytest.approx(line["Weight after"] - line["Target"]) for line in records(result, "Positions")
    )


def test_without_a_benchmark_the_targets_are_the_rows():
    result = rebal.rebalance(SAMPLES / "multi_asset")
    assert {"Totals and their targets", "Lower", "Upper", "EQUITY"} <= set(chart_words(result))
    assert "Target" not in records(result, "Positions")[0]


@pytest.mark.parametrize("command", [rebal.check, rebal.rebalance])
def test_without_a_trade_list_there_is_only_today(command):
    worst = records(command(SAMPLES / "conflict"), "Compliance")[0]
    assert (worst["Row"], worst["Today"]) == ("technology", pytest.approx(369_850 / 1_001_115))
    assert not {"Before", "After"} & worst.keys()


def test_a_frontier_over_a_row_is_drawn_against_what_the_row_bounds():
    result = rebal.frontier(SAMPLES / "long_short", vary="tracking", start=2, stop=4, points=2)
    assert {"Tracking error", "Return", "Today"} <= set(chart_words(result))
    assert [line["Limit"] for line in records(result, "Frontier")] == [0.02, 0.04]


def test_names_are_shown_and_the_trades_still_read_back(tmp_path):
    (tmp_path / "holdings.csv").write_text("symbol,name,quantity,price\nA,Acme,70,10\nB,Bolt,30,10\n")
    (tmp_path / "constraints.csv").write_text("Aggregation,Type,upper_weight\nposition,*,60\n")
    result = rebal.rebalance(tmp_path)
    assert [(line["Symbol"], line["Name"]) for line in records(result, "Trades")] == [("A", "Acme"), ("B", "Bolt")]
    report = result.write(tmp_path / "results").paths["rebalance.xlsx"]
    assert list(rebal.check(tmp_path, report).trades["quantity"]) == [10, 10]


def test_the_summary_gives_each_rows_worst_line_and_says_when_it_is_of_a_later_period(tmp_path):
    (tmp_path / "holdings.csv").write_text("symbol,weight\nA,0.35\nB,0.45\nC,0.2\n")
    (tmp_path / "constraints.csv").write_text("Constraint,Aggregation,Type,upper_weight\ncap,position,*,30\n")
    assert [label for label in front(rebal.check(tmp_path)) if label.startswith("cap")] == ["cap: B"]
    assert any(label.startswith("done (period 4)") for label in front(rebal.rebalance(SAMPLES / "transition")))


def test_the_printed_pack_has_every_trade_and_a_page_of_the_largest_positions(tmp_path):
    result = rebal.rebalance(book(tmp_path, settings={"objective": "closest"}, **market(100).tables()))
    workbook = openpyxl.load_workbook(content(result), data_only=True)
    shown = [sheet.title for sheet in workbook if sheet.sheet_state == "visible"]
    assert shown == ["Summary", "Trades", "Compliance", "Positions", "Exposures", "Risk", "settings"]
    last = {name: int(workbook[name].print_area.rpartition("$")[2]) for name in ("Trades", "Positions")}
    assert last["Trades"] > len(result.trades) > last["Positions"] == 61
    assert "The first 60 of 101 lines" in workbook["Positions"].oddHeader.right.text
    sizes = [max(line["Weight before"], line["Weight after"]) for line in records(result, "Positions")]
    assert sizes == sorted(sizes, reverse=True)


def test_cash_does_not_flatten_the_chart_of_weights(tmp_path):
    result = rebal.rebalance(book(tmp_path, holdings="symbol,quantity,price\nA,1,10\nB,2,10\nCASH,9000,1\n"))
    assert {"A", "B"} <= set(chart_words(result)) and "CASH" not in chart_words(result)


def test_a_security_known_by_a_code_is_named_on_the_summary(tmp_path):
    holdings = "symbol,name,isin,quantity,price\n912828XX1,Treasury 2030,US912828XX10,70,10\nB,Bolt,,30,10\n"
    result = rebal.rebalance(book(tmp_path, [row("cap", "position", "*", upper=60)], holdings=holdings))
    assert {"Sell 912828XX1 Treasury 2030", "Buy B"} <= front(result).keys()
    assert records(result, "Trades")[0]["Identifier"] == "US912828XX10"


def test_a_mailed_report_names_the_files_that_it_needs_or_holds_them_all(tmp_path, monkeypatch):
    monkeypatch.setattr(embed, "COPIED_CELLS", 80)
    folder = book(tmp_path / "book", **market().tables())
    assert any(
        "these files must still be" in text and "securities.csv" in text for text in front(rebal.rebalance(folder))
    )
    whole = rebal.rebalance(rebal.load_book(folder, {"embed_tables": True}))
    (tmp_path / "mailed.xlsx").write_bytes(content(whole).getvalue())
    shutil.rmtree(folder)
    assert rebal.rebalance(tmp_path / "mailed.xlsx").trades["quantity"].tolist() == whole.trades["quantity"].tolist()


def test_no_account_is_green_beside_a_concern(tmp_path):
    holdings = "account,symbol,quantity,price\nx,A,70,10\ny,A,30,10\n"
    result = rebal.rebalance(book(tmp_path, holdings=holdings, securities="symbol,price\nA,17\n"))
    assert [line["Status"] for line in records(result, "Accounts")] == ["concern", "concern"]


def test_even_a_tiny_shadow_price_is_written_out(tmp_path):
    rows, settings = [row("sold", measure="sell_value", upper=5e7)], {"objective": "max_return"}
    result = rebal.rebalance(
        book(tmp_path, rows, settings, holdings="symbol,market_value,alpha\nA,1e9,0.01\nB,1e9,0.02\n")
    )
    assert "0.00000005 bp" in records(result, "Compliance")[0]["What it costs"]

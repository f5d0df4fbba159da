import io
import zipfile
from datetime import date, datetime

import openpyxl
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from rebal.outcome import COLUMNS
from rebal.report.workbook import sheets
from rebal.report.workbook.book_pages import add_book_page
from rebal.report.workbook.layouts import LAYOUTS
from rebal.report.workbook.sheets import Column, Sheets
from rebal.tables.grid import Percent
from rebal.tables.write import Sheet
from tests.report.outcomes import CONFLICTS, FRONTIER, content, outcome, with_symbol


def opened(result):
    return openpyxl.load_workbook(content(result))


def column(sheet, header):
    return next(cells[1:] for cells in sheet.iter_cols() if cells[0].value == header)


def charts(result):
    with zipfile.ZipFile(content(result)) as archive:
        return [archive.read(name).decode() for name in archive.namelist() if name.startswith("xl/charts/")]


def test_it_opens_on_the_verdict():
    workbook = opened(outcome())
    assert workbook.sheetnames[:5] == ["Summary", "Trades", "Compliance", "Positions", "Exposures"]
    assert workbook.active["A1"].value == "Two trades."


def test_conflicts_come_first_and_there_is_no_trade_list():
    workbook = opened(outcome("infeasible", conflicts=CONFLICTS))
    assert workbook.sheetnames[:2] == ["Conflicts", "Summary"]
    assert "Trades" not in workbook.sheetnames
    sheet = workbook.active
    assert [sheet[cell].value for cell in ("A1", "F3", "F4")] == ["Two trades.", "Value to type", 33.34]


def test_trades_are_numbers_under_a_frozen_filtered_header():
    sheet = opened(outcome())["Trades"]
    assert [cell.value for cell in sheet[2]] == ["AAA", "sell", 100, 50.25, 5025, 2.5, 0.6, 0.55, "row cap"]
    assert [cell.number_format for cell in column(sheet, "Quantity")] == ["#,##0", "#,##0.00##"]
    assert (sheet.freeze_panes, sheet.auto_filter.ref) == ("B2", "A1:I3")


def test_violations_are_first_coloured_and_in_their_own_units():
    sheet = opened(outcome())["Compliance"]
    assert [cell.value for cell in column(sheet, "Status")] == ["breached", "relaxed", "binding", "ok"]
    assert [cell.fill.fgColor.rgb for cell in column(sheet, "Row")] == ["FFFFC7CE", "FFFFEB9C", "00000000", "00000000"]
    upper = column(sheet, "Upper")
    assert [(cell.value, cell.number_format) for cell in (upper[0], upper[3])] == [(0.3, "0.00%"), (5, "#,##0")]


@pytest.mark.parametrize("text", ["=1+2", "@A1", "0005", "<b>&amp;", " padded ", "a\x07b\nc", "_x0041_", "{0}", "株"])
def test_text_reads_back_unchanged_and_is_no_formula(text):
    result = with_symbol(text)
    assert CalamineWorkbook.from_filelike(content(result)).get_sheet_by_name("Trades").to_python()[1][0] == text
    assert not any(cell.data_type == "f" for sheet in opened(result) for row in sheet.iter_rows() for cell in row)


def test_messages_that_do_not_fit_the_summary_get_a_sheet():
    warnings = [f"warning {number}" for number in range(9)]
    workbook = opened(outcome(summary={"warnings": warnings}))
    assert [cell.value for cell in column(workbook["Messages"], "Message")][2:] == warnings
    assert "6 more messages" in [cell.value for cell in workbook["Summary"]["A"]]


def test_charts_show_before_after_and_target():
    drawn = charts(outcome())
    assert len(drawn) == 4
    assert all(f"<c:v>{name}</c:v>" in chart for chart in drawn for name in ("Before", "After", "Target"))


def test_a_long_sentence_gets_a_tall_line():
    sheet = one_table(pd.DataFrame({"why": ["short", "word " * 40]}), Column("why", "prose"))
    assert [sheet.row_dimensions[row].height for row in (2, 3)] == [None, 45]


def test_a_page_of_the_book_keeps_each_cell_and_its_place():
    rows = [["A title"], [], ["symbol", "cap", "on", "day"], ["0005", Percent(0.07), True, date(2024, 2, 29)]]
    workbook = Sheets()
    add_book_page(workbook, Sheet("own", [*rows, ["=1+2", 0.1 + 0.2, None, ""]], header_row=2))
    sheet = openpyxl.load_workbook(io.BytesIO(workbook.save()))["own"]
    assert [cell.value for cell in sheet["A"]] == ["A title", None, "symbol", "0005", "=1+2"]
    assert [cell.value for cell in sheet[4]] == ["0005", 0.07, True, datetime(2024, 2, 29)]
    assert (sheet["B4"].number_format, sheet["B5"].value, sheet["A5"].data_type) == ("0.00##%", 0.1 + 0.2, "s")
    assert sheet.freeze_panes == "A4"


def test_the_frontier_chart_marks_today():
    result = outcome("optimal", "frontier", {"risk_before": 0.137, "return_before": 0.041}, frontier=FRONTIER)
    assert any("<c:v>Today</c:v>" in chart and "<c:v>0.137</c:v>" in chart for chart in charts(result))


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_sheet_shows_every_column_of_its_table(name):
    assert LAYOUTS[name].columns.keys() >= set(COLUMNS[name]) - {"unit"}


def one_table(frame, *columns):
    workbook = Sheets()
    workbook.table("Table", frame, columns)
    return openpyxl.load_workbook(io.BytesIO(workbook.save()))["Table"]


def test_dates_and_links():
    frame = pd.DataFrame({"day": pd.to_datetime(["2024-02-29", None]), "report": ["Zoë #2 50%/rebalance.xlsx", ""]})
    sheet = one_table(frame, Column("day", "date"), Column("report", "link"))
    assert [sheet["A2"].value, sheet["A3"].value] == [datetime(2024, 2, 29), None]
    assert sheet["B2"].hyperlink.target.replace("\\", "/") == "Zoë%20%232%2050%25/rebalance.xlsx"


def test_a_table_too_long_for_a_sheet_says_so(monkeypatch):
    monkeypatch.setattr(sheets, "MOST_ROWS", 2)
    sheet = one_table(pd.DataFrame({"n": [1, 2, 3, 4, 5]}), Column("n", "count"))
    assert [cell.value for cell in sheet["A"]] == ["N", 1, 2, "3 more lines do not fit in a sheet"]

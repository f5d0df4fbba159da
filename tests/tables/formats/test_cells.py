"""Cells whose format, type or formula decides what they mean."""

import io
import re
import zipfile
from datetime import date, time, timedelta

import openpyxl
import pytest
import xlsxwriter

import rebal
from rebal.findings import BookError
from rebal.tables.disk import Disk
from rebal.tables.formats import xlsx
from rebal.tables.formats.by_content import File
from rebal.tables.grid import UNCALCULATED, Broken, Percent


def written(path, fill, rewrite=None, **options):
    """The grid of a sheet that `fill` writes. `rewrite` changes the sheet's XML."""
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, options) as book:
        fill(book, book.add_worksheet("data"))
    with zipfile.ZipFile(data) as source, zipfile.ZipFile(path, "w") as target:
        for name in source.namelist():
            content = source.read(name)
            target.writestr(name, rewrite(content.decode()) if rewrite and "sheet1.xml" in name else content)
    return File(Disk(), path, path.name).grid("data")


def formatted(path, number, code, **options):
    def fill(book, sheet):
        sheet.write_number("A1", number, book.add_format({"num_format": code}))

    return written(path / "t.xlsx", fill, **options).cells[0, 0]


@pytest.mark.parametrize("code", [9, 10, 67, 68, "0.0%;[Red]-0.0%", "[$-407]0,00\\ %", "t0%"])
def test_percent_formats_of_every_locale(tmp_path, code):
    cell = formatted(tmp_path, 0.4, code)
    assert (type(cell), cell.shown) == (Percent, 40)


@pytest.mark.parametrize(
    ("number", "code", "shown"),
    [
        (0.6875, "hh:mm", "16:30:00"),
        (0, "yyyy-mm-dd", "00:00:00"),
        (1.25, "[h]:mm", "30:00:00"),
        (-0.25, "[h]:mm", "-06:00:00"),
        (0.5, 32, "12:00:00"),
        (45293, 31, date(2024, 1, 2)),
        (45293, 71, date(2024, 1, 2)),
    ],
)
def test_times_are_text_and_dates_of_other_locales_are_dates(tmp_path, number, code, shown):
    assert formatted(tmp_path, number, code) == shown


def test_a_workbook_that_counts_from_1904(tmp_path):
    assert formatted(tmp_path, 43831, 31, date_1904=True) == date(2024, 1, 2)


@pytest.mark.parametrize("number", [-5, 1e8])
@pytest.mark.parametrize("code", ["yyyy-mm-dd", "[h]:mm", 71])
def test_a_date_off_the_calendar_is_still_a_cell(tmp_path, number, code):
    assert isinstance(formatted(tmp_path, number, code), float | str | date)


def test_rich_text_is_text(tmp_path):
    def fill(book, sheet):
        sheet.write_rich_string("A1", "ACME ", book.add_format({"bold": True}), "Corp")

    assert written(tmp_path / "t.xlsx", fill, constant_memory=True).cells[0, 0] == "ACME Corp"


def marked(book, sheet):
    sheet.write_number("A1", 0.4, book.add_format({"num_format": "0%"}))
    sheet.write_formula("B1", "=1/0", None, "#DIV/0!")
    sheet.write_formula("C1", "=1+2")
    sheet.merge_range("D1:D2", "tech")
    sheet.write_number("A2", 1)
    sheet.set_row(1, options={"hidden": True})


@pytest.mark.parametrize("bulk", [0, 1_000_000])
@pytest.mark.parametrize(
    "rewrite",
    [
        None,
        lambda xml: xml.replace('"', "'"),
        lambda xml: re.sub(r"<(/?)(?=\w)", r"<\1x:", xml).replace("xmlns=", "xmlns:x="),
        lambda xml: re.sub(r' r="[ABC]1"', "", xml),
    ],
)
def test_the_marks_do_not_depend_on_the_size_or_on_how_the_xml_is_spelt(tmp_path, monkeypatch, bulk, rewrite):
    monkeypatch.setattr(xlsx, "_BULK_BYTES", bulk)
    grid = written(tmp_path / "t.xlsx", marked, rewrite)
    assert list(map(type, grid.cells[0])) == [Percent, Broken, Broken, str]
    assert (grid.cells[0, 2], grid.cells[1, 3], grid.hidden) == (UNCALCULATED, "tech", {1})


def test_plain_bulk_is_read_by_calamine_alone_and_a_stray_cell_is_still_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(xlsx, "_BULK_BYTES", 0)
    monkeypatch.setattr(xlsx, "read_marks", None)
    grid = written(tmp_path / "t.xlsx", lambda _, sheet: sheet.write_row("A1", ["a", 0.5]))
    assert grid.cells.tolist() == [["a", 0.5]]
    with pytest.raises(BookError, match="Too large"):
        written(tmp_path / "far.xlsx", lambda _, sheet: sheet.write("XFD9000", 1))


@pytest.fixture
def office_book(tmp_path):
    book = openpyxl.Workbook()
    holdings = book.active
    holdings.title = "holdings"
    for line in (["symbol", "quantity", "price", "quoted"], ["A", 70, 10, time(16)], ["B", 30, 10, timedelta(2)]):
        holdings.append(line)
    for name, state in (("notes", "visible"), ("scratch", "hidden"), ("add-in", "veryHidden")):
        book.create_sheet(name).append(["Cut-off", time(15, 30)])
        book[name].sheet_state = state
    book.save(tmp_path / "book.xlsx")
    return tmp_path / "book.xlsx"


def states(path):
    return {sheet.title: sheet.sheet_state for sheet in openpyxl.load_workbook(path)}


def test_a_report_keeps_hidden_sheets_hidden_and_leaves_very_hidden_ones_out(office_book, tmp_path):
    report = rebal.rebalance(office_book).write(tmp_path / "out").paths["rebalance.xlsx"]
    assert [states(report).get(name) for name in ("notes", "scratch", "add-in")] == ["visible", "hidden", None]
    assert openpyxl.load_workbook(report)["notes"]["B1"].value == "15:30:00"


def test_a_copy_of_the_book_keeps_every_sheet_as_it_was(office_book, tmp_path):
    rebal.convert(office_book, tmp_path / "copy.xlsx")
    assert states(tmp_path / "copy.xlsx").items() >= states(office_book).items()

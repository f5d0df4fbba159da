import shutil
import subprocess
import zipfile
from datetime import date, datetime

import openpyxl
import pytest
import xlsxwriter

from rebal.findings import BookError, Place
from rebal.tables import size_limits
from rebal.tables.csv_text import book_csv
from rebal.tables.disk import Disk
from rebal.tables.formats.by_content import File
from rebal.tables.formats.delimited import text_grid
from rebal.tables.grid import UNCALCULATED, Broken, Percent
from rebal.tables.write import Sheet, workbook_bytes

ROWS = [["symbol", "sector"], ["NA", "Énergie"], ["0005", "a;b"]]


def cells(data, encoding=""):
    return text_grid(data, Place("t.csv"), encoding).cells.tolist()


def sheet(path):
    file = File(Disk(), path, path.name)
    return file.grid(file.sheets[0])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize(("delimiter", "newline"), [(",", "\n"), ("\t", "\r\n"), ("|", "\r")])
def test_encodings_delimiters_and_line_ends(encoding, delimiter, newline):
    assert cells(newline.join(map(delimiter.join, ROWS)).encode(encoding)) == ROWS


def test_commas_in_titles_and_decimals_do_not_hide_semicolons():
    assert cells(b"Fund, daily\nsymbol;value\nA;1,5\nB;2,5\nSource: us, them")[2] == ["A", "1,5"]


def test_excels_own_hints():
    assert cells(b'sep=;\na,b;c\n="0005";2')[1:] == [["a,b", "c"], ["0005", "2"]]


def test_another_code_page_is_told_and_can_be_named():
    data = "symbol,sector\nA,Энергия".encode("cp1251")
    assert "encoding" in text_grid(data, Place("t.csv")).warnings[0].message
    assert cells(data, "cp1251")[1][1] == "Энергия"


def test_an_open_quote_does_not_swallow_lines():
    with pytest.raises(BookError, match="line 2: A quotation mark"):
        cells(b'symbol,name,value\nA,"Acme,1\nB,Best,2\n')
    assert cells(b'symbol,name\n"A" ,5" disks')[1] == ["A", '5" disks']


@pytest.mark.parametrize(
    "data", [b"PK\x03\x04junk", b"\xd0\xcf\x11\xe0junk", b"<html><table>", b"\x01\x00\x00\x02" * 9]
)
def test_what_is_no_table_is_refused(tmp_path, data):
    (tmp_path / "t.csv").write_bytes(data)
    with pytest.raises(BookError, match=r"t\.csv: .*[Ss]ave it"):
        File(Disk(), tmp_path / "t.csv", "t.csv").grid()


@pytest.fixture(scope="module")
def workbook(tmp_path_factory):
    path = tmp_path_factory.mktemp("workbook") / "book.xlsx"
    with xlsxwriter.Workbook(path) as book:
        page = book.add_worksheet("data")
        page.write_number("B2", 0.325, book.add_format({"num_format": "0.0%"}))
        page.write_number("C2", 7, book.add_format({"num_format": '0"%"'}))
        page.write_formula("D2", "=1+2", None, 3)
        page.write_formula("E2", "=1/0", None, "#DIV/0!")
        page.write_datetime("F2", date(2024, 1, 2), book.add_format({"num_format": "dd/mm/yyyy"}))
        page.write_string("G2", " 0005  x ")
        page.merge_range("A2:A3", "tech")
        page.write_number("B3", 5, book.add_format({"num_format": "0000"}))
        page.set_row(2, options={"hidden": True})
    return path


def check_marks(grid):
    label, percent, literal, formula, error, day, text = grid.cells[1, :7]
    assert (type(percent), percent.shown, type(literal) is Percent, literal) == (Percent, 32.5, False, 7)
    assert (formula, type(error), error, text) == (3, Broken, "#DIV/0!", "0005  x")
    assert day in (date(2024, 1, 2), datetime(2024, 1, 2))
    assert label == grid.cells[2, 0] == "tech"
    assert (grid.cells[2, 1], grid.hidden) == ("0005", {2})


def test_formats_formulas_and_merged_cells_whatever_the_name(workbook, tmp_path):
    check_marks(sheet(shutil.copy(workbook, tmp_path / "misnamed.csv")))


@pytest.mark.skipif(not shutil.which("soffice"), reason="LibreOffice is not installed")
@pytest.mark.parametrize("kind", ["xls", "ods"])
def test_other_kinds_of_workbook(workbook, tmp_path, kind):
    profile = f"-env:UserInstallation={(workbook.parent / 'profile').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", kind, "--outdir", tmp_path, workbook]
    subprocess.run(command, check=True, capture_output=True, timeout=120)
    check_marks(sheet(tmp_path / f"book.{kind}"))


def test_formulas_that_were_never_calculated(tmp_path):
    book = openpyxl.Workbook()
    book.active["C2"] = "=1+2"
    book.save(tmp_path / "none.xlsx")
    with xlsxwriter.Workbook(tmp_path / "zero.xlsx") as other:
        other.add_worksheet().write_formula("C2", "=1+2")
    assert sheet(tmp_path / "none.xlsx").cells[1, 2] == sheet(tmp_path / "zero.xlsx").cells[1, 2] == UNCALCULATED


def test_empty_rows_cost_nothing_and_a_stray_cell_is_refused(tmp_path):
    for name, value in (("blank", None), ("stray", "x")):
        with xlsxwriter.Workbook(tmp_path / f"{name}.xlsx") as book:
            page = book.add_worksheet()
            page.write("A1", "symbol")
            page.write("XFD9000", value, book.add_format({"bold": True}))
    assert sheet(tmp_path / "blank.xlsx").cells.shape == (1, 1)
    with pytest.raises(BookError, match="Too large: 147,456,000 cells"):
        sheet(tmp_path / "stray.xlsx")


@pytest.mark.parametrize(("limit", "what"), [("FILE_BYTES", "bytes"), ("ROWS", "rows"), ("COLUMNS", "columns")])
def test_limits(tmp_path, monkeypatch, limit, what):
    monkeypatch.setattr(size_limits, limit, 2)
    (tmp_path / "t.csv").write_text("a,b,c\n" * 4)
    with pytest.raises(BookError, match=f"{what}, where the limit is 2"):
        File(Disk(), tmp_path / "t.csv", "t.csv").grid()


def test_the_unpacked_size_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(size_limits, "UNPACKED_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * 2000)
    with pytest.raises(BookError, match="when unpacked"):
        sheet(tmp_path / "t.xlsx")


def test_text_reads_back_unchanged(tmp_path):
    rows = [["h", "i"], *([text, "x"] for text in ("=1+2", "'=1", "@a", "-b", "[red]", "a\x07b", "_x0041_", 'a"\nb'))]
    (tmp_path / "t.xlsx").write_bytes(workbook_bytes([Sheet("data", rows)]))
    assert cells(book_csv(rows)) == rows == sheet(tmp_path / "t.xlsx").cells.tolist()
    assert b"\n=" not in book_csv(rows)


def test_a_stray_byte_of_a_code_page_spoils_no_other_letter():
    assert cells("a,b\nÉnergie,Güter".encode() + ",Café".encode("cp1252"))[1] == ["Énergie", "Güter", "Café"]

import openpyxl

from rebal.report.workbook.template import TABLES
from tests.cli.running import ROOT, orders, rebal


def cells(path):
    workbook = openpyxl.load_workbook(path)
    return {
        sheet.title: [(cell.value, cell.comment and cell.comment.text) for row in sheet for cell in row]
        for sheet in workbook
    }


def test_both_starters_run_without_a_warning_and_agree(tmp_path):
    rebal("init", tmp_path / "csv")
    rebal("init", tmp_path / "excel", "--xlsx")
    rebal("run", tmp_path / "csv", "--strict")
    rebal("run", tmp_path / "excel/book.xlsx", "--strict")
    assert orders(tmp_path / "csv/results") == orders(tmp_path / "excel/results") != []


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "settings.csv").write_text("mine")
    assert "settings.csv" in rebal("init", tmp_path, code=2)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_workbook_has_notes_and_drop_downs(tmp_path):
    rebal("init", tmp_path / "new.xlsx")
    workbook = openpyxl.load_workbook(tmp_path / "new.xlsx")
    assert all(cell.comment for table in TABLES for cell in workbook[table][1])
    lists = [rule.formula1 for table in TABLES for rule in workbook[table].data_validations.dataValidation]
    assert '"low,medium,high"' in lists
    assert any("max_sharpe" in choices for choices in lists)


def test_the_committed_workbook_is_current(tmp_path):
    rebal("init", tmp_path / "new.xlsx")
    assert cells(ROOT / "templates/starter.xlsx") == cells(tmp_path / "new.xlsx"), "run: make generated"

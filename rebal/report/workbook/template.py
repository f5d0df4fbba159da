"""The starter book: the CSV templates, or a workbook made from them."""

from __future__ import annotations

import csv
import re
from dataclasses import fields
from pathlib import Path
from typing import Any

from rebal.book.settings import Settings
from rebal.findings import BookError, Finding
from rebal.report.workbook.book_pages import add_book_page
from rebal.report.workbook.sheets import Sheets, Worksheet, add_note
from rebal.report.workbook.styles import INK
from rebal.report.workbook.template_notes import GUIDE, HEADER_NOTES
from rebal.tables.grid import Percent
from rebal.tables.write import Sheet

TABLES = ("holdings", "securities", "benchmark", "constraints", "settings")
_NUMBER = re.compile(r"-?\d+(\.\d+)?%?")
_FLAGS = ("TRUE", "FALSE")
_ROWS_WITH_LISTS = 500
_GUIDE = "Read me"


def template_folder() -> Path:
    """Inside the package once installed, and beside it in a checkout."""
    package = Path(__file__).parents[2]
    return package / "starter" if (package / "starter").is_dir() else package.parent / "templates"


def write_starter(target: Path, *, xlsx: bool) -> Path:
    """Write the starter book, overwriting nothing, and give the path to run."""
    if xlsx or target.suffix.casefold() == ".xlsx":
        book = target if target.suffix.casefold() == ".xlsx" else target / "book.xlsx"
        files = {book: starter_workbook()}
    else:
        book = target
        files = {target / f"{table}.csv": (template_folder() / f"{table}.csv").read_bytes() for table in TABLES}
    if taken := [path for path in files if path.exists()]:
        raise BookError(
            Finding(f"{path} exists already, and is never overwritten. Choose a new place.") for path in taken
        )
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    return book


def starter_workbook() -> bytes:
    sheets = Sheets()
    guide = _add_guide(sheets)
    tables = {table: _rows(table) for table in TABLES}
    tables["settings"] = _every_setting(tables["settings"])
    pages = {table: add_book_page(sheets, Sheet(table, rows)) for table, rows in tables.items()}
    for table, sheet in pages.items():
        for column, header in enumerate(tables[table][0]):
            add_note(sheet, 0, column, HEADER_NOTES[header])
    _add_constraint_lists(sheets, guide, pages["constraints"], tables["constraints"][0], tables["holdings"][0][3:])
    _add_setting_lists(pages["settings"], [row[0] for row in tables["settings"]])
    return sheets.save()


def _rows(table: str) -> list[list[Any]]:
    with (template_folder() / f"{table}.csv").open(encoding="utf-8", newline="") as file:
        return [[_typed(cell) for cell in row] for row in csv.reader(file)]


def _typed(cell: str) -> str | float | bool | None:
    if _NUMBER.fullmatch(cell):
        return Percent(float(cell[:-1]) / 100) if cell.endswith("%") else float(cell)
    return cell == "TRUE" if cell in _FLAGS else cell or None


def _every_setting(rows: list[list[Any]]) -> list[list[Any]]:
    """The template's settings, then all the others left blank, each with its meaning."""
    given = dict(rows[1:])
    notes = {}
    for setting in fields(Settings):
        if setting.metadata:
            default = "" if setting.default is None else f" Blank: {str(setting.default).lower().removesuffix('.0')}."
            notes[setting.name] = setting.metadata["about"].replace("`", "") + default
    return [["setting", "value", "note"], *([name, given.get(name), notes[name]] for name in given | notes)]


def _add_guide(sheets: Sheets) -> Worksheet:
    sheet = sheets.page(_GUIDE)
    sheet.hide_gridlines(2)
    sheet.set_column(0, 0, 16, sheets.style(bold=True, font_color=INK))
    sheet.set_column(1, 1, 100)
    sheet.write_string(0, 0, "A starter book for rebal", sheets.style(bold=True, font_size=14, font_color=INK))
    for row, line in enumerate(GUIDE, start=2):
        sheet.write_row(row, 0, line)
    return sheet


def _add_constraint_lists(
    sheets: Sheets, guide: Worksheet, sheet: Worksheet, header: list[str], attributes: list[str]
) -> None:
    from rebal.measures.catalog import measure_names

    # The user's own columns and benchmarks may be typed over the first three lists.
    open_lists = {
        "Aggregation": ["position", "portfolio", *attributes],
        "Measure": list(measure_names()),
        "Versus": ["benchmark", "current"],
    }
    closed_lists = {"Group": list(_FLAGS), "enabled": list(_FLAGS), "Priority": ["low", "medium", "high"]}
    guide.set_column("D:F", 22)
    for letter, (name, choices) in zip("DEF", open_lists.items(), strict=True):
        guide.write_string(f"{letter}1", f"Choices of {name}", sheets.style(bold=True, font_color=INK))
        guide.write_column(f"{letter}3", choices)
        source = f"='{_GUIDE}'!${letter}$3:${letter}${len(choices) + 2}"
        rule = {"validate": "list", "source": source, "show_error": False}
        sheet.data_validation(1, header.index(name), _ROWS_WITH_LISTS, header.index(name), rule)
    for name, choices in closed_lists.items():
        rule = {"validate": "list", "source": choices}
        sheet.data_validation(1, header.index(name), _ROWS_WITH_LISTS, header.index(name), rule)


def _add_setting_lists(sheet: Worksheet, names: list[str]) -> None:
    for setting in fields(Settings):
        choices = _FLAGS if setting.metadata.get("kind") == "flag" else setting.metadata.get("choices")
        if choices:
            row = names.index(setting.name)
            sheet.data_validation(row, 1, row, 1, {"validate": "list", "source": list(choices)})

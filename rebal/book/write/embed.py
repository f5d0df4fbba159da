"""The book's own tables as sheets of a report, which makes the report a book too."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from rebal.book.load.build import Tables, tables_of
from rebal.book.locate.copied_tables import copies_sheet
from rebal.book.locate.path_patterns import absolute, path_from
from rebal.book.model import Book
from rebal.book.schema.setting_parser import GivenSetting, is_path
from rebal.book.schema.table_schemas import CONTENTS_SHEET, EMBEDDED, REPORT_KEYS
from rebal.book.write.account_subset import BY_ACCOUNT, excerpt
from rebal.book.write.typed_cells import grid_sheet, label_columns, settings_sheet, table_sheet
from rebal.findings import name_key
from rebal.tables.grid import Cell
from rebal.tables.write import SHEET_COLUMNS, SHEET_ROWS, Sheet, is_sheet_name

COPIED_CELLS = 40_000  # in all; the smallest tables go first
COMMON_CELLS = 2_000  # of one table that many books share
_ALWAYS = ("settings", "constraints", "common_constraints", "accounts")


def book_sheets(book: Book, target_dir: Path) -> list[Sheet]:
    """Sheets for a workbook in `target_dir`. Large tables are not copied but named, with their checksums.

    Only the tables that a PM changes between tries, the rows and the settings, have a tab.
    """
    tables, labels, left_out = tables_of(book), label_columns(book), tables_left_out(book)
    some = len(book.accounts) < tables.account_count
    options = {name: given for name, given in tables.options.items() if not is_path(name, given)}
    sources = {name: source for name, source in tables.entries.items() if name != "settings"}
    sheets, where = {}, {}
    for name, source in sources.items():
        if name in left_out:
            inside = f"#{source.place.sheet}" if source.place.sheet else ""
            where[name] = path_from(absolute(target_dir), source.path) + inside
            options[name] = GivenSetting(where[name], source.place, source.checksum)
        else:
            sheet = table_sheet(source, _title(name), labels)
            sheet = excerpt(sheet, source, book) if some else sheet
            sheets[name] = sheet if name.endswith("constraints") else replace(sheet, visibility="hidden")
            where[name] = f"sheet {sheet.name}"
    contents: list[list[Cell]] = [["table", "where it is", "read from", "checksum of that file"]]
    contents += [[name, where[name], str(source.place), source.checksum] for name, source in sorted(sources.items())]
    contents += [[], ["This workbook is a book: change a limit or a setting, save it, and run it again."]]
    contents += [["Keep this sheet. It tells the report's sheets from the book's."]]
    first = [sheets.pop("constraints")] if "constraints" in sheets else []
    own = [*first, settings_sheet(options, tables.entries.get("settings")), *(sheets[name] for name in sorted(sheets))]
    named = {sheet.name: sheet for sheet in own}
    copied = [(source, named[_title(name)]) for name, source in tables.entries.items() if _title(name) in named]
    own.append(copies_sheet(copied, target_dir))
    return [Sheet(CONTENTS_SHEET, contents, visibility="hidden"), *own, *([] if some else _notes(tables))]


def tables_left_out(book: Book) -> dict[str, Path]:
    """The tables that a report only names, and their files, which a run of that report needs."""
    tables, left_out, room = tables_of(book), {}, COPIED_CELLS
    some = len(book.accounts) < tables.account_count
    for name, source in sorted(
        tables.entries.items(), key=lambda item: (item[0] != "holdings", item[1].grid.cells.size)
    ):
        given, (rows, columns) = tables.options.get(name), source.grid.cells.shape
        needed = (
            name in _ALWAYS or (given and given.value and not is_path(name, given)) or (some and name in BY_ACCOUNT)
        )
        small = rows * columns <= min(room, COMMON_CELLS if source.shared else COPIED_CELLS // 2)
        fits = is_sheet_name(_title(name)) and rows <= SHEET_ROWS and columns <= SHEET_COLUMNS
        if needed or (fits and (small or book.settings.embed_tables)):
            room -= rows * columns
        else:
            left_out[name] = source.path
    return left_out


def _title(name: str) -> str:
    return EMBEDDED.replace("_", " ") + name if name in REPORT_KEYS else name


def _notes(tables: Tables) -> list[Sheet]:
    sheets = []
    for grid in tables.notes:
        name = grid.place.sheet
        name = f"{name} (own)" if name_key(name) in REPORT_KEYS else name
        # A very hidden sheet is an add-in's, or one that its owner does not mean to pass on.
        if grid.cells.size <= COPIED_CELLS and is_sheet_name(name) and grid.visibility != "veryHidden":
            sheets.append(grid_sheet(grid, name))
    return sheets

"""The book's own tables as sheets of a report, which makes the report a book too."""

from __future__ import annotations

from pathlib import Path

from rebal.book.load.build import Tables, tables_of
from rebal.book.locate.path_patterns import absolute, path_from
from rebal.book.model import Book
from rebal.book.schema.setting_parser import GivenSetting, is_path
from rebal.book.schema.table_schemas import CONTENTS_SHEET, EMBEDDED, REPORT_KEYS
from rebal.book.write.account_subset import BY_ACCOUNT, excerpt
from rebal.book.write.typed_cells import grid_sheet, label_columns, settings_sheet, table_sheet
from rebal.findings import name_key
from rebal.tables.grid import Cell
from rebal.tables.write import Sheet, is_sheet_name

COPIED_CELLS = 40_000  # in all; the smallest tables go first
COMMON_CELLS = 2_000  # of one table that many books share
_ALWAYS = ("constraints", "common_constraints", "accounts")


def book_sheets(book: Book, target_dir: Path) -> list[Sheet]:
    """Sheets for a workbook in `target_dir`. Large tables are not copied but named, with their checksums."""
    tables, labels = tables_of(book), label_columns(book)
    some = len(book.accounts) < tables.account_count
    options = {name: given for name, given in tables.options.items() if not is_path(name, given)}
    sources = {name: source for name, source in tables.entries.items() if name != "settings"}
    sheets, where, room = {}, {}, COPIED_CELLS
    for name, source in sorted(sources.items(), key=lambda item: (item[0] != "holdings", item[1].grid.cells.size)):
        title, size = EMBEDDED * (name in REPORT_KEYS) + name, source.grid.cells.size
        needed = name in _ALWAYS or (name in options and options[name].value) or (some and name in BY_ACCOUNT)
        if needed or (is_sheet_name(title) and size <= min(room, COMMON_CELLS if source.shared else COPIED_CELLS // 2)):
            sheet = table_sheet(source, title.replace(EMBEDDED, "book ", name in REPORT_KEYS), labels)
            sheets[name] = excerpt(sheet, source, book) if some else sheet
            where[name], room = f"sheet {sheet.name}", room - size
        else:
            where[name] = path_from(absolute(target_dir), source.path) + f"#{source.place.sheet}" * bool(
                source.place.sheet
            )
            options[name] = GivenSetting(where[name], source.place, source.checksum)
    contents: list[list[Cell]] = [["table", "where it is", "read from", "checksum of that file"]]
    contents += [[name, where[name], str(source.place), source.checksum] for name, source in sorted(sources.items())]
    contents += [[], ["This workbook is a book: change a limit or a setting, save it, and run it again."]]
    contents += [["Keep this sheet. It tells the report's sheets from the book's."]]
    first = [sheets.pop("constraints")] if "constraints" in sheets else []
    own = [*first, settings_sheet(options, tables.entries.get("settings")), *(sheets[name] for name in sorted(sheets))]
    return [Sheet(CONTENTS_SHEET, contents), *own, *([] if some else _notes(tables))]


def _notes(tables: Tables) -> list[Sheet]:
    sheets = []
    for grid in tables.notes:
        name = grid.place.sheet
        name = f"{name} (own)" if name_key(name) in REPORT_KEYS else name
        if grid.cells.size <= COPIED_CELLS and is_sheet_name(name):
            sheets.append(grid_sheet(grid, name))
    return sheets

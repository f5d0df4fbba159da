"""Writes a book out again, as a folder of CSV files or as one workbook."""

from __future__ import annotations

import os
import re
import secrets
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import date, datetime, time
from itertools import filterfalse
from pathlib import Path

from rebal.book.load.build import Tables, tables_of
from rebal.book.load.read import PathLike, other_tables, read_book
from rebal.book.locate.copied_tables import copies_sheet
from rebal.book.locate.path_patterns import absolute, is_pattern, path_from
from rebal.book.model import Book
from rebal.book.schema.setting_parser import GivenSetting, GivenSettings, is_path, read_overrides, reading_of
from rebal.book.write.embed import book_sheets
from rebal.book.write.typed_cells import grid_sheet, label_columns, settings_sheet, table_sheet
from rebal.findings import Place, name_key
from rebal.portability import rename_patiently
from rebal.tables.csv_text import book_csv
from rebal.tables.finding_log import FindingLog, refusal
from rebal.tables.formats.by_content import TABLE_SUFFIXES
from rebal.tables.grid import Cell, Grid, Rows, as_text
from rebal.tables.numbers import is_either_way
from rebal.tables.write import SHEET_COLUMNS, SHEET_ROWS, Sheet, is_sheet_name, workbook_bytes

__all__ = ["Rows", "Sheet", "book_sheets", "convert", "write_book"]


def convert(source: PathLike, target: PathLike) -> None:
    """From a folder to a workbook or back, with the user's other files and sheets."""
    write_book(read_book(source), target)


def write_book(
    book: Book,
    target: PathLike,
    replace: Mapping[str, Rows | None] | None = None,
    settings: Mapping[str, str | None] | None = None,
    account_settings: Mapping[str, Mapping[str, str]] | None = None,
    inherited: GivenSettings | None = None,
    stays_behind: Callable[[Grid], bool] = lambda _: False,
) -> None:
    """Write a new folder, or a workbook if the name ends in .xlsx; whole or not at all.

    `replace` gives tables new rows, and `settings` new values; None removes either. A setting given here also loses
    its column of the accounts table, whose cells `account_settings` sets, by account. A batch's common tables, and
    the settings that are `inherited` from there, are not written, nor the user's other files of which `stays_behind`
    holds.
    """
    path, tables, replaced = absolute(target), tables_of(book), dict(replace or {})
    is_workbook = path.suffix.casefold() == ".xlsx"
    if not is_workbook and path.suffix.casefold() in TABLE_SUFFIXES:
        raise refusal("A book is written as a folder or as .xlsx. Choose such a name.", Place(str(path)))
    if accounts := _accounts(book, settings or {}, account_settings or {}):
        replaced.setdefault("accounts", accounts)
    options = _options(tables, path.parent if is_workbook else path, replaced, settings or {})
    options = {name: given for name, given in options.items() if given is not (inherited or {}).get(name)}
    labels = label_columns(book)
    sheets = [
        table_sheet(source, name, labels)
        for name, source in tables.entries.items()
        if name not in (*replaced, "settings") and not (name in options and is_path(name, options[name]))
        if not source.shared
    ]
    sheets += [Sheet(name, rows) for name, rows in replaced.items() if rows is not None]
    if options or "settings" in tables.entries:
        sheets.append(settings_sheet(options, tables.entries.get("settings")))
    sheets.sort(key=lambda sheet: (sheet.name != "holdings", sheet.name != "constraints", sheet.name))
    sheets += _own_sheets([*tables.notes, *filterfalse(stays_behind, other_tables(tables.path))], sheets)
    # A table with new rows is as old as its prices, which are those that it had.
    copied = [(tables.entries[sheet.name], sheet) for sheet in sheets if sheet.name in tables.entries]
    if is_workbook:
        _refuse_misfits(sheets, path)
    with new_place(path) as draft:
        if is_workbook:
            draft.write_bytes(workbook_bytes([*sheets, copies_sheet(copied)]))
        else:
            dates = {sheet.name: min(source.modified, max(source.dates() or [date.max])) for source, sheet in copied}
            _write_tables(draft, sheets, reading_of(options, "").decimal_mark or ".", dates)


def _options(
    tables: Tables, folder: Path, replaced: Mapping[str, object], changes: Mapping[str, str | None]
) -> GivenSettings:
    """Tables from outside the book, and those that a pattern picks anew each day, stay where they are."""
    options = {}
    for name, given in tables.options.items():
        if is_path(name, given):
            source, written = tables.entries.get(name), str(given.value).replace("\\", "/")
            if (
                source
                and name not in replaced
                and (is_pattern(written) or not source.path.is_relative_to(tables.folder))
            ):
                place = absolute(tables.folder / os.path.expanduser(written))
                options[name] = GivenSetting(
                    written if os.path.isabs(written) else path_from(folder, place), given.place, given.checksum
                )
        elif "." not in name or name.partition(".")[0] not in replaced or name.startswith("accounts."):
            options[name] = given
    log = FindingLog()
    options |= read_overrides({name: value for name, value in changes.items() if value is not None}, log, {})
    log.raise_errors()
    return {name: given for name, given in options.items() if changes.get(name, "") is not None}


def _accounts(book: Book, dropped: Mapping[str, object], cells: Mapping[str, Mapping[str, str]]) -> Rows | None:
    """The accounts table with its changes, if there are any."""
    tables, names = tables_of(book), {name_key(account.name) for account in book.accounts}
    table = tables.entries["accounts"].table if "accounts" in tables.entries else None
    if not cells and (table is None or not any(name in table for name in dropped)):
        return None
    headers, lines = {"account": "account"}, dict[str, dict[str, Cell]]()
    if table is not None:
        rows = table_sheet(tables.entries["accounts"], "", ()).rows
        headers = {name: table.header(name) for name in table.columns if name not in dropped}
        for row in table.rows:
            line = {name: rows[row][table.columns[name]] for name in headers}
            if (key := name_key(as_text(line["account"]))) in names or not tables.entries["accounts"].shared:
                lines[key] = line
    for account, values in cells.items():
        log = FindingLog()
        typed = {name: given.value for name, given in read_overrides(values, log, {}).items()}
        log.raise_errors()
        lines.setdefault(name_key(account), {"account": account}).update(typed)
        headers |= {name: name for name in typed}
    return [list(headers.values()), *([line.get(name) for name in headers] for line in lines.values())]


def _own_sheets(grids: list[Grid], sheets: list[Sheet]) -> Iterator[Sheet]:
    taken = {sheet.name for sheet in sheets}
    for grid in grids:
        name = re.sub(r'[\\/:*?"<>|\[\]]', "_", grid.place.sheet or Path(grid.place.file).stem)[:31].strip("'. ")
        if name and name_key(name) not in taken and grid.cells.size:
            taken.add(name_key(name))
            yield grid_sheet(grid, name)


def _refuse_misfits(sheets: list[Sheet], path: Path) -> None:
    for sheet in sheets:
        if not is_sheet_name(sheet.name):
            raise refusal(
                f"Excel allows no sheet called '{sheet.name}'. Give the table a shorter name.", Place(path.name)
            )
        if len(sheet.rows) > SHEET_ROWS or max(map(len, sheet.rows), default=0) > SHEET_COLUMNS:
            message = (
                f"The {sheet.name} table does not fit on a sheet. Keep it outside the book, and name it in a setting."
            )
            raise refusal(message, Place(path.name))


def _write_tables(folder: Path, sheets: list[Sheet], mark: str, dates: Mapping[str, date]) -> None:
    """A table in `dates` is marked as saved on that day, as its data was."""
    folder.mkdir()
    for sheet in sheets:
        has_amounts = sheet.name in ("settings", "accounts") and mark == "."
        rows = [list(map(_unmistakable, row)) for row in sheet.rows] if has_amounts else sheet.rows
        (path := folder / f"{sheet.name}.csv").write_bytes(book_csv(rows, mark))
        if sheet.name in dates and dates[sheet.name] < date.today():
            with suppress(OSError, OverflowError):  # a date that the system cannot hold
                os.utime(path, (datetime.combine(dates[sheet.name], time(12)).timestamp(),) * 2)


def _unmistakable(cell: Cell) -> Cell:
    """An amount of 12.627 would be refused, as its point could be a mark of thousands."""
    return f"{cell:.4f}" if isinstance(cell, float) and is_either_way(as_text(cell)) else cell


@contextmanager
def new_place(path: Path) -> Iterator[Path]:
    """A name beside `path` for a draft, which takes its place once it is whole. Only an empty folder may be there.

    It is not from `tempfile`, as on Windows what is made in those folders stays private to its creator.
    """
    draft = path.with_name(f".rebal-{secrets.token_hex(8)}")
    try:
        if path.exists() and (not path.is_dir() or path.suffix.casefold() == ".xlsx" or any(path.iterdir())):
            raise refusal("This exists already, and a book is never overwritten. Choose a new name.", Place(str(path)))
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        if path.is_dir():
            path.rmdir()
        rename_patiently(draft, path)
    except OSError as error:
        raise refusal(f"The book cannot be written: {error.strerror}.", Place(str(path))) from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        with suppress(OSError):
            draft.unlink()

"""Opens a file by what it holds, whatever its name says."""

from __future__ import annotations

import hashlib
import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol
from zipfile import ZipFile

from rebal.findings import BookError, Place
from rebal.tables import size_limits
from rebal.tables.disk import Disk
from rebal.tables.finding_log import refusal
from rebal.tables.formats.delimited import is_unicode, text_grid
from rebal.tables.formats.markup import Markup, is_markup
from rebal.tables.grid import Grid

WORKBOOK_SUFFIXES = (".xlsx", ".xlsm", ".xls", ".ods")
UNREAD_SUFFIXES = (".xlsb", ".numbers")  # spreadsheets too, which must not be passed over in silence
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
TABLE_SUFFIXES = (*_TEXT_SUFFIXES, *WORKBOOK_SUFFIXES)


class Workbook(Protocol):
    names: list[str]

    def grid(self, name: str) -> Grid: ...


class File:
    """A file, read once: its checksum and its cells are of the same bytes."""

    def __init__(self, disk: Disk, path: Path, shown: str) -> None:
        self.path, self.place = path, Place(shown)
        self._data = disk.read(path, self.place)
        self.modified = disk.modified[path]
        self.checksum = hashlib.sha256(self._data).hexdigest()
        with self._parsing():
            self._workbook = self._open_workbook()
        self.sheets = self._workbook.names if self._workbook else []

    def grid(self, sheet: str = "", encoding: str = "") -> Grid:
        if self._workbook is None:
            return text_grid(self._data, self.place, encoding)
        with self._parsing():
            return self._workbook.grid(sheet)

    def legacy_text(self) -> bytes:
        """The bytes of a text file that is in some code page; none for Unicode."""
        return b"" if self._workbook or is_unicode(self._data) else self._data

    def _open_workbook(self) -> Workbook | None:
        if self._data.startswith(b"\xd0\xcf\x11\xe0"):
            from rebal.tables.formats.xls import Xls

            return Xls(self._data, self.place)
        if is_markup(self._data):
            return Markup(self._data, self.place)
        if not self._data.startswith(b"PK\x03\x04"):
            return None
        archive = ZipFile(io.BytesIO(self._data))
        unpacked = sum(part.file_size for part in archive.infolist())
        size_limits.check_size(unpacked, size_limits.UNPACKED_BYTES, "bytes when unpacked", self.place)
        if len(names := archive.namelist()) == 1 and names[0].casefold().endswith(_TEXT_SUFFIXES):
            self._data = archive.read(names[0])  # as Kenneth French's files are downloaded
            return None
        if "content.xml" in archive.namelist():
            from rebal.tables.formats.ods import Ods

            return Ods(archive, self.place)
        from rebal.tables.formats.xlsx import Xlsx

        return Xlsx(archive, self._data, self.place)

    @contextmanager
    def _parsing(self) -> Iterator[None]:
        try:
            yield
        except (BookError, ImportError, KeyboardInterrupt, SystemExit):
            raise
        # A damaged workbook can fail in any way inside its parser, and a panic of calamine's is no `Exception`.
        except BaseException as error:
            raise refusal(
                "The workbook cannot be opened: it is damaged, has a password, or is of a kind other than "
                f"{', '.join(WORKBOOK_SUFFIXES)}. Open it and save it as .xlsx without a password.",
                self.place,
            ) from error

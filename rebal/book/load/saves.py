"""Notices when a book has been saved, and waits until the save is complete.

It asks the disk at intervals, since network and cloud drives send no reliable events. Most times it only looks at sizes
and dates; it reads the files when those have moved.
"""

from __future__ import annotations

import hashlib
import io
import os
import zipfile
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

from rebal.book.load.read import snapshot
from rebal.book.locate.path_patterns import absolute
from rebal.tables.formats.by_content import TABLE_SUFFIXES

SECONDS_PER_LOOK = 0.5
# A file that stays missing, locked or damaged for so many looks is no save in progress. A run says what is wrong.
_PATIENCE = 10
# A table that a setting names may appear in a folder that is not yet watched.
_LOOKS_PER_SEARCH = 20
_ZIPPED = (".xlsx", ".xlsm", ".ods")

_Stamps = dict[str, tuple[int, int]]  # by path, a file's time and size


class SaveWatcher:
    """`is_own` tells the files that runs write, which may lie among the book's. `pause` waits for some seconds."""

    def __init__(
        self, book: Path, overrides: Mapping[str, str], is_own: Callable[[str], bool], pause: Callable[[float], None]
    ) -> None:
        self._book, self._overrides, self._is_own, self._pause = absolute(book), overrides, is_own, pause
        self._folders = {self._book if self._book.is_dir() else self._book.parent}
        self._content, _ = self._read()
        self._stamps = self._look()

    def wait(self, *, searching: bool = False) -> None:
        """Returns once the book differs from what it was last time. `searching` is for a book that lacks a file."""
        looks, doubts = 0, 0
        while True:
            self._pause(SECONDS_PER_LOOK)
            looks, stamps = looks + 1, self._look()
            if stamps == self._stamps and not doubts and not (searching and looks % _LOOKS_PER_SEARCH == 0):
                continue
            while stamps != self._stamps:  # until nothing has moved between two looks
                self._pause(SECONDS_PER_LOOK)
                self._stamps, stamps, doubts = stamps, self._look(), 0
            content, whole = self._read()
            if content == self._content:
                doubts = 0
            elif (whole and all(map(_can_be_read, self._content))) or doubts >= _PATIENCE:
                self._content = content
                return
            else:
                doubts += 1

    def _look(self) -> _Stamps:
        stamps = {}
        for folder in self._folders:
            with suppress(OSError), os.scandir(folder) as entries:
                for entry in (entry for entry in entries if self._is_table(entry.name)):
                    with suppress(OSError):
                        facts = os.stat(entry.path)  # on Windows, a listing's own figures may lag
                        stamps[entry.path] = (facts.st_mtime_ns, facts.st_size)
        return stamps

    def _is_table(self, name: str) -> bool:
        """Spreadsheets keep locks and drafts beside the file, under names that begin with ~ or a dot."""
        return name == self._book.name or not (name.startswith(("~", ".")) or self._is_own(name))

    def _read(self) -> tuple[dict[Path, bytes], bool]:
        """A checksum of each file that the book reads, and whether all of them look whole."""
        files = snapshot(self._book, self._overrides).files
        self._folders |= {path.parent for path in files}
        content = {path: hashlib.sha256(data).digest() for path, data in files.items()}
        # A misnamed table is not read, but it is reported.
        beside = (path for path in map(Path, self._look()) if path.parent == self._book and path not in files)
        content |= {path: b"" for path in beside if path.suffix.casefold() in TABLE_SUFFIXES}
        return content, all(_looks_whole(path, data) for path, data in files.items())


def _can_be_read(path: Path) -> bool:
    """On Windows, Excel and OneDrive lock a file while they write it."""
    with suppress(OSError), path.open("rb"):
        return True
    return False


def _looks_whole(path: Path, data: bytes) -> bool:
    """A zip archive has its table of contents at its very end."""
    return bool(data) and (path.suffix.casefold() not in _ZIPPED or zipfile.is_zipfile(io.BytesIO(data)))

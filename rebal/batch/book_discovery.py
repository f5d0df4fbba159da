"""Which entries of a folder are books, and what their result folders are called."""

from __future__ import annotations

import hashlib
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from rebal.batch.store import LOCK, OWN_FILES
from rebal.findings import BookError, Finding, name_key
from rebal.tables.formats.by_content import TABLE_SUFFIXES, UNREAD_SUFFIXES, WORKBOOK_SUFFIXES

# Other spreadsheets are taken for books too, so that they are refused by name and not passed over.
_WORKBOOKS = (*WORKBOOK_SUFFIXES, *UNREAD_SUFFIXES)
# Hidden files, Excel's locks, and the folders that macOS adds to an archive and Windows to a drive.
_NO_BOOKS = (".", "~$", "__MACOSX", "$RECYCLE.BIN", "System Volume Information")
_COMMON = "common"
_RESULTS = "results"  # where every command writes unless told otherwise
_UNSAFE = re.compile(r"[^\w -]|^ | $")
_DEVICES = re.compile(r"con|prn|aux|nul|com\d|lpt\d", re.IGNORECASE)  # no folder has these names on Windows
_LONGEST_NAME = 60


class FoundBook(NamedTuple):
    name: str
    path: Path
    faults: tuple[str, ...] = ()  # why it cannot be run


class BookDiscovery(NamedTuple):
    books: list[FoundBook]
    common: FoundBook | None
    passed_over: list[str]


def check_places(folder: Path, out: Path) -> None:
    """Refuse an output folder whose results would land among the inputs."""
    if not folder.is_dir():
        raise BookError([Finding(f"{folder} is not a folder. Give the folder that holds the books.")])
    top, real = folder.resolve(), out.resolve()
    if real == top:
        raise BookError([Finding(f"--out {out} is the folder of books. Give the results a folder of their own.")])
    if real.is_relative_to(top):
        holder = top / real.relative_to(top).parts[0]
        if holder.is_dir() and not _holds_results(holder) and any(map(_is_table, holder.iterdir())):
            raise BookError([Finding(f"--out {out} is in {holder.name}, which holds tables. Choose another place.")])


def find_books(folder: Path, out: Path) -> BookDiscovery:
    """The books, sorted by name. An entry that may be meant as a book is never left out without a word."""
    by_name: dict[str, list[Path]] = {}
    passed_over = []
    real_out = out.resolve()
    for path in sorted(folder.iterdir()):
        if path.name.startswith(_NO_BOOKS) or real_out.is_relative_to(os.path.realpath(path)):
            continue
        is_file = path.is_file()
        if (path.suffix.lower() not in _WORKBOOKS) if is_file else _holds_results(path):
            passed_over.append(path.name)
        else:
            by_name.setdefault(_folded(path.stem if is_file else path.name), []).append(path)
    items = {key: _item(paths) for key, paths in sorted(by_name.items())}
    common = items.pop(_COMMON, None)
    if not items:
        raise BookError([Finding(f"{folder} holds no book. A book is a subfolder or a workbook; for one, use `run`.")])
    return BookDiscovery(list(items.values()), common, passed_over)


def book_folder(name: str) -> str:
    return _marked(name.replace(".", "_"), name) if _folded(name) in OWN_FILES else name


def group_folders(groups: Sequence[tuple[str, ...]]) -> list[str]:
    """A name for the folder of each group of accounts that is valid, and no other group's, on any system."""
    titles = [f"{first} and {len(rest)} more" if rest else first for first, *rest in groups]
    plain = [_UNSAFE.sub("_", title[:_LONGEST_NAME]) for title in titles]
    uses = Counter(map(_folded, plain))
    return [
        name
        if name and name == title and uses[_folded(name)] == 1 and not _DEVICES.fullmatch(name)
        else _marked(name, group[0])
        for name, title, group in zip(plain, titles, groups, strict=True)
    ]


def _marked(plain: str, name: str) -> str:
    return f"{plain}-{hashlib.sha256(ascii(name).encode()).hexdigest()[:8]}"


def _folded(name: str) -> str:
    """The form in which Windows and macOS compare names."""
    return unicodedata.normalize("NFC", name).casefold()


def _item(paths: list[Path]) -> FoundBook:
    first = paths[0]
    name = first.stem if first.is_file() else first.name
    if len(paths) == 1:
        return FoundBook(name, first)
    # Most often one is a copy of the other, and running both would trade the account twice.
    both = " and ".join(path.name for path in paths)
    return FoundBook(name, first, (f"{both} have the same name. Remove or rename one.",))


def _is_table(path: Path) -> bool:
    return path.suffix.lower() in TABLE_SUFFIXES


def _holds_results(folder: Path) -> bool:
    return name_key(folder.name) == _RESULTS or os.path.exists(folder / LOCK)

"""Turns a table's path, as a setting gives it, into one file: with today's date filled in, and the latest of a glob."""

from __future__ import annotations

import glob
import os
import re
from datetime import date
from fnmatch import fnmatch
from pathlib import Path

from rebal.book.schema.setting_parser import GivenSetting
from rebal.portability import formatted_date
from rebal.tables.dates import dates_within
from rebal.tables.disk import Disk
from rebal.tables.finding_log import refusal

_DATE_FIELD = re.compile(r"\{(?:(?:date|as_of|today)(?::([^}]+))?|((?:yyyy|yy|mm|dd|[-_.])+))}", re.IGNORECASE)
_CODES = {"yyyy": "%Y", "yy": "%y", "mm": "%m", "dd": "%d"}
_WITH_SHEET = re.compile(r"(.*\.(?:xls[xm]?|ods|csv))#(.+)", re.IGNORECASE)


def absolute(path: str | os.PathLike[str]) -> Path:
    return Path(os.path.abspath(os.path.expanduser(path)))


def path_from(folder: Path, path: Path) -> str:
    """A path for a book in `folder`: relative if the two are near enough to be moved together."""
    if any(path.is_relative_to(parent) and parent != parent.parent for parent in (folder, *folder.parents[:3])):
        relative = os.path.relpath(path, folder).replace(os.sep, "/")
        return relative if relative.startswith("../") else f"./{relative}"
    return path.as_posix()


def is_pattern(text: str) -> bool:
    return "*" in text or "?" in text or _DATE_FIELD.search(text) is not None


def fits(path: Path, given: GivenSetting, folder: Path) -> bool:
    """Whether a setting names this file, or would on another day."""
    text = _DATE_FIELD.sub("*", str(given.value).replace("\\", "/"))
    return fnmatch(str(path), os.path.normpath(os.path.join(glob.escape(str(folder)), text)))


def matching_file(
    given: GivenSetting, folder: Path, disk: Disk, as_of: date | None, date_order: str
) -> tuple[Path, str]:
    """The file, and the sheet where one is named after `#`."""
    text, sheet = str(given.value).replace("\\", "/"), ""
    if found := _WITH_SHEET.fullmatch(text):
        text, sheet = found.groups()
    text = os.path.expanduser(_DATE_FIELD.sub(lambda field: _dated(field, as_of or disk.today), text))
    if not is_pattern(text):
        return absolute(folder / text), sheet
    pattern = os.path.join(glob.escape(str(folder)), text)
    changed = {path: time for path, time in disk.matches(pattern).items() if not path.name.startswith("~$")}
    if not changed:
        raise refusal(f"No file matches '{text}' in {folder}.", given.place)
    dates = {path: dates_within(_below(path, folder), date_order) for path in changed}
    if not all(len(options) == 1 for options in dates.values()):
        return absolute(max(changed, key=lambda path: (changed[path], path))), sheet
    in_time = [path for path in changed if as_of is None or min(dates[path]) <= as_of]
    if not in_time:
        raise refusal(f"Every file that matches '{text}' is dated after as_of, {as_of}.", given.place)
    return absolute(max(in_time, key=lambda path: (min(dates[path]), changed[path], path))), sheet


def _below(path: Path, folder: Path) -> str:
    """The part of a path that it does not share with the book's folder, whose own name may hold a date."""
    try:
        return os.path.relpath(path, folder)
    except ValueError:  # on Windows, another drive or share
        return os.path.splitdrive(path)[1]


def _dated(field: re.Match[str], day: date) -> str:
    style = re.sub("|".join(_CODES), lambda code: _CODES[code[0]], field[2].lower()) if field[2] else field[1]
    return formatted_date(day, style or "%Y-%m-%d")

"""Dates as people write them. Whether the day or the month comes first is decided for a whole column."""

from __future__ import annotations

import re
from calendar import monthrange
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, datetime, timedelta

import numpy as np

from rebal.arrays import Dates, Mask, Texts
from rebal.tables.grid import as_text
from rebal.tables.numbers import is_nothing

DAY_FIRST, MONTH_FIRST = "day_first", "month_first"
_MONTH_NAMES = (
    "january januar jänner janvier enero",
    "february februar février fevrier febrero",
    "march märz maerz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre decembre diciembre",
)
_ISO = re.compile(r"(19|20)\d\d(-\d\d-\d\d|\d{4})")
_ISO_COLUMN = re.compile(r"(?:(?:19|20)[0-9]{2}-?[0-9]{2}-?[0-9]{2}(?:\n|$))++")
_TIME = re.compile(r"(?:[T,\s]+|\s+at\s+)\d{1,2}:\d\d.*$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]?\s+", re.IGNORECASE)
_ORDINAL = re.compile(r"(?<=\d)(?:st|nd|rd|th)\b")
_PART = re.compile(r"[0-9]{1,9}|[^\W\d_]+")
_WITHIN_TEXT = re.compile(
    r"(?<!\d)(?:\d{4}[-_/]?\d\d[-_/]?\d\d|\d{1,2}[-./]\d{1,2}[-./]\d{4}"
    r"|\d{1,2}[-./ ]{1,2}[^\W\d_]{3,10}[-./, ]{1,2}\d{4}|[^\W\d_]{3,10}[-./ ]{1,2}\d{1,2}[-,/ ]{1,2}\d{4})(?!\d)"
)
_EXCEL_DAY_ZERO = date(1899, 12, 30)


def readings(cell: object) -> dict[str, date]:
    """The dates that a cell can be: under '' if it has one meaning, else under each order that makes it a date."""
    if isinstance(cell, date):
        return {"": cell.date() if isinstance(cell, datetime) else cell}
    if isinstance(cell, str) and _ISO.fullmatch(cell):
        with suppress(ValueError):
            return {"": date.fromisoformat(cell)}
    text = _ORDINAL.sub("", _WEEKDAY.sub("", _TIME.sub("", as_text(cell))))
    if re.fullmatch(r"[1-7][0-9]{4}(\.[0-9]+)?", text):
        return {"": _EXCEL_DAY_ZERO + timedelta(int(text[:5]))}
    if re.fullmatch(r"[0-9]{6}|[0-9]{8}", text):
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    found = {}
    for order, (year, month, day) in _arrangements(_PART.findall(text), dotted=text.count(".") == 2).items():
        try:
            full_year = datetime.strptime(year, "%y").year if len(year) == 2 else int(year)
            if 1800 < full_year < 2300:
                found[order] = date(full_year, int(month), int(day or monthrange(full_year, int(month))[1]))
        except ValueError:
            continue
    return found


def _arrangements(parts: list[str], dotted: bool) -> dict[str, tuple[str, str, str]]:
    """Year, month and day, by order. A month without a day stands for its last."""
    words = [part for part in parts if not part.isdigit()]
    numbers = [part for part in parts if part.isdigit()]
    if len(words) == 1 and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return {"": (year, _month(words[0]), day)}
    if len(words) == 1 and len(numbers) == 1 and len(numbers[0]) == 4:
        return {"": (numbers[0], _month(words[0]), "")}
    if words or len(numbers) not in (2, 3):
        return {}
    first, second, third = (*numbers, "")[:3]
    if len(first) == 4:
        return {"": (first, second, third)}
    # No country writes the month first with dots.
    if dotted:
        return {"": (third, second, first)}
    return {DAY_FIRST: (third, second, first), MONTH_FIRST: (third, first, second)}


def _month(word: str) -> str:
    word = word.casefold()
    months = [n for n, names in enumerate(_MONTH_NAMES, 1) if any(name.startswith(word) for name in names.split())]
    return str(months[0]) if len(months) == 1 and len(word) >= 3 else ""


def evident_order(cells: Iterable[object]) -> str:
    """The order of most of those cells that can be read only one way; '' if there are none."""
    votes = [order for found in map(readings, set(cells)) if len(found) == 1 for order in found if order]
    return max((DAY_FIRST, MONTH_FIRST), key=votes.count) if votes else ""


def read_dates(cells: Texts, order: str = "") -> tuple[Dates, Mask, Mask]:
    """A column's dates (NaT where there is none), its cells that are no date, and those that could be two."""
    with suppress(TypeError, ValueError):
        if _ISO_COLUMN.fullmatch("\n".join(listed := cells.tolist())):
            none = np.zeros(len(cells), dtype=bool)
            return _iso_dates(listed), none, none
    by_cell = {cell: readings(cell) for cell in set(cells.tolist())}
    order = evident_order(cell for cell, found in by_cell.items() if "" not in found) or order
    dates, faulty, ambiguous = {}, set(), set()
    for cell, found in by_cell.items():
        options = {day for way, day in found.items() if not order or way in ("", order)}
        if len(options) == 1:
            dates[cell] = options.pop().isoformat()
        elif options:
            ambiguous.add(cell)
        elif not is_nothing(as_text(cell)):
            faulty.add(cell)
    return (
        np.array(list(map(dates.get, cells)), dtype="datetime64[D]"),
        np.fromiter(map(faulty.__contains__, cells), dtype=bool),
        np.fromiter(map(ambiguous.__contains__, cells), dtype=bool),
    )


def _iso_dates(texts: list[str]) -> Dates:
    days = np.fromiter(map(date.toordinal, map(date.fromisoformat, texts)), dtype=np.int64)
    return (days - date(1970, 1, 1).toordinal()).astype("datetime64[D]")


def dates_within(text: str, order: str = "") -> set[date]:
    """What the first date in a title or a file's name can mean."""
    for written in _WITHIN_TEXT.findall(text):
        if found := readings(written):
            return {found[order]} if order in found else set(found.values())
    return set()

"""Numbers as people write them. Whether `,` or `.` is the decimal mark is decided for a whole column."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import repeat
from typing import NamedTuple

import numpy as np

from rebal.arrays import Floats, Mask, Texts
from rebal.tables.grid import Percent, texts_of

CURRENCIES = (
    "USD|EUR|GBP|CHF|JPY|CAD|AUD|NZD|SEK|NOK|DKK|HKD|SGD|CNY|CNH|INR|KRW|TWD|BRL|MXN|ZAR|PLN|CZK|HUF|ILS|TRY|THB"
)
CURRENCY_CODES = frozenset(CURRENCIES.split("|"))
LARGEST = 1e60  # products of a few such numbers cannot overflow
_NOTHING = frozenset(
    ("", "-", "--", "---", "\u2013", "\u2014", "n/a", "n.a.", "na", "nan", "null", "none", "k.a.", "$-", "$ -")
)
SIGNS = r"(?:US|CA|C|AU|A|HK|NZ|NT|S|R)?\$|[€£¥￥₹₩₽₪₺円元원]|Fr\.|Rs\.?|kr\.?|zł|Kč|\u0440\u0443\u0431\.?"
COUNTERS = r"[株口股주]|Stk\.|St\.|Stück|szt\.|шт\.?"  # what may follow a quantity
_UNIT_WORDS = r"(?<=\s)(?i:stk?|anteile|shares?|shs|units?|pcs)"  # the same, but `3ST` may be a ticker
_CURRENCY = rf"(?:{SIGNS}|{CURRENCIES})"
_SAME_CURRENCY = {"USD": "$", "US$": "$", "EUR": "€", "GBP": "£", "JPY": "¥", "円": "¥", "Fr.": "CHF"}
_NUMBER = re.compile(
    rf"(?P<before>(?:[-+(\s]|{_CURRENCY}){{0,6}})"
    r"(?P<digits>[.,]?[0-9](?:[0-9.,' ]{0,400}[0-9])?[.,]?)(?P<power>[eE][-+]?[0-9]+)?"
    rf"(?P<after>(?:[-)\s%]|(?i:bps?)|{_CURRENCY}|{COUNTERS}|{_UNIT_WORDS}){{0,6}})(?P<pence>(?<=[0-9])p)?"
)
_PLAIN_FORMS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
    | {chr(ord(sign) + 0xFEE0): sign for sign in "0123456789.,+-%"}  # as East Asian keyboards write them
)
# Thousands come in threes, or in India in twos before the last three.
_WITH_MARK = {
    mark: re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}})(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_AMOUNTS = {
    mark: (
        re.compile(
            rf"(?m)^(?:[-+]?\$?(?:[1-9][0-9]{{0,2}}(?:[{other}][0-9]{{3}})+|[0-9]+)(?:[{mark}][0-9]+)?|-{{0,2}})$"
        ),
        re.compile(rf"(?m)[{mark}](?:[0-9]{{1,2}}|[0-9]{{4,}})$"),
    )
    for mark, other in (".,", ",.")
}
_DECIMALS = re.compile(r"[.,]([0-9]+)[^0-9]*$")
_SPLIT = re.compile(rf"[-+(]?{_CURRENCY}?[1-9]\d{{0,2}},\d{{3}}(\.\d+)?\)?")
_DIGIT, _OF_A_NUMBER = (np.isin(np.arange(256), list(signs)) for signs in (b"0123456789", b"0123456789.,-+$e\n"))


class Spelling(NamedTuple):
    """What a text is worth under each decimal mark that it can have."""

    values: dict[str, float]
    unit: float


@dataclass(frozen=True)
class Numbers:
    shown: Floats  # 7 for 7%; NaN where blank or faulty
    unit: Floats  # 100 where the cell says percent, 10,000 for basis points, else 0
    faulty: Mask
    ambiguous: Mask  # such as 1.234, where nothing tells which the decimal mark is

    @staticmethod
    def plain(values: Floats) -> Numbers:
        return Numbers(values, np.zeros(len(values)), *np.zeros((2, len(values)), dtype=bool))


def spelling(text: str) -> Spelling | None:
    found = _NUMBER.fullmatch(text if text.isascii() else text.translate(_PLAIN_FORMS))
    if not found:
        return None
    around = found["before"] + found["after"]
    signs = around.count("-") + around.count("(")
    if signs + around.count("+") > 1 or around.count("(") != around.count(")") or around.count("%") > 1:
        return None
    values = {}
    for mark, grammar in _WITH_MARK.items():
        if grammar.fullmatch(found["digits"]) and found["digits"].count(mark) < 2:
            digits = re.sub(rf"[^0-9{mark}]", "", found["digits"]).replace(mark, ".")
            values[mark] = float(("-" if signs else "") + digits + (found["power"] or "e-2" * bool(found["pence"])))
    if not values or max(map(abs, values.values())) > LARGEST:
        return None
    return Spelling(values, 100.0 if "%" in around else 10_000.0 if "bp" in found["after"].lower() else 0.0)


def is_nothing(text: str) -> bool:
    return text.casefold() in _NOTHING


def is_number(cell: object) -> bool:
    if isinstance(cell, str):
        return _NUMBER.fullmatch(cell if cell.isascii() else cell.translate(_PLAIN_FORMS)) is not None
    return isinstance(cell, float | int) and not isinstance(cell, bool)


def is_split_number(left: str, right: str) -> bool:
    """Whether two fields may be one number, cut at its thousands mark."""
    return _SPLIT.fullmatch(f"{left},{right}") is not None


def is_either_way(text: str) -> bool:
    """Whether a number's only mark may be for decimals or for thousands."""
    found = spelling(text)
    return found is not None and len(set(found.values.values())) > 1


def settled(cell: object, mark: str) -> object:
    """A cell that can do without its file's decimal mark: the number for a text such as 1.234, else as it is."""
    found = spelling(cell) if mark and isinstance(cell, str) and is_either_way(cell) else None
    return found.values[mark] if found and not found.unit else cell


def currency_signs(cells: Texts) -> set[str]:
    """The currencies that a column of numbers is written in."""
    text = " ".join(filter(str.__instancecheck__, cells.tolist()))
    plain = text.isascii() and not text.encode().translate(None, b"0123456789.,-+e ")
    return set() if plain else {_SAME_CURRENCY.get(sign, sign) for sign in re.findall(_CURRENCY, text)}


def decimal_places(cell: object, value: float) -> int:
    """How many decimals a cell shows, trailing zeros included. `value` tells a decimal mark from a thousands mark."""
    fewest = len(np.format_float_positional(value, precision=12, trim="-").partition(".")[2])
    written = _DECIMALS.search(cell) if isinstance(cell, str) else None
    is_thousands = written and len(written[1]) == 3 and not fewest and abs(value) >= 1000
    return max(fewest, len(written[1]) if written and not is_thousands else 0)


def evident_marks(cells: Iterable[object]) -> set[str]:
    """The decimal marks of those cells that can be read only one way."""
    spellings = (spelling(cell) for cell in set(cells) if isinstance(cell, str))
    return {mark for one in spellings if one and len(one.values) == 1 for mark in one.values}


def read_numbers(cells: Texts, mark: str = "") -> Numbers:
    """Read a column. `mark` is taken for the decimal mark unless the column itself shows which it is."""
    if (bare := bare_numbers(cells, mark)) is not None:
        return Numbers.plain(bare)
    if (amounts := _amounts(cells)) is not None:
        return Numbers.plain(amounts)
    spellings = {cell: spelling(cell) for cell in set(cells.tolist()) if isinstance(cell, str)}
    votes = [next(iter(one.values)) for cell in cells if (one := spellings.get(cell)) and len(one.values) == 1]
    mark = max(".,", key=votes.count) if votes else mark

    def read(cell: object) -> tuple[float, float, bool, bool]:
        if isinstance(cell, Percent):
            return cell.shown, 100, False, False
        if isinstance(cell, float | int) and not isinstance(cell, bool) and abs(cell) <= LARGEST:
            return cell, 0, False, False
        if not isinstance(cell, str) or not (one := spellings[cell]):
            return np.nan, 0, not (isinstance(cell, str) and is_nothing(cell)), False
        if not mark and one.values["."] != one.values[","]:
            return np.nan, 0, False, True
        return one.values.get(mark or ".", np.nan), one.unit, (mark or ".") not in one.values, False

    shown, unit, faulty, ambiguous = np.array(list(map(read, cells)), dtype=float).reshape(-1, 4).T
    return Numbers(shown, unit, faulty > 0, ambiguous > 0)


def bare_numbers(cells: Texts, mark: str) -> Floats | None:
    """The usual cells, bare numbers and blanks, without a step of Python for each. None if there are others."""
    listed = cells.tolist()
    try:
        joined = "\n".join(listed)
    except TypeError:
        given = cells != ""
        if not set(map(type, cells[given].tolist())) <= {float, int}:
            return None
    else:
        used = "," if "," in joined else "."
        if not joined.isascii() or joined.encode().translate(None, b"-+0123456789eE\n" + used.encode()):
            return None
        if used in joined and mark != used and all(_EITHER_WAY.fullmatch(cell) for cell in listed if used in cell):
            return None
        if used == ",":
            cells = texts_of(list(map(str.replace, listed, repeat(","), repeat("."))))
        given = cells != "" if "\n\n" in f"\n{joined}\n" else slice(None)
    values = np.full(len(cells), np.nan)
    try:
        values[given] = cells[given]
    except ValueError:
        return None
    return None if (np.abs(values) > LARGEST).any() else values


def _amounts(cells: Texts) -> Floats | None:
    """A download's column such as `$1,234.50` or `1.234,50` in one go, if some cell shows the decimal mark."""
    try:
        joined = "\n".join(cells.tolist())
    except TypeError:
        return None
    for mark, (amount, telling) in _AMOUNTS.items():
        if telling.search(joined) and amount.subn("", joined) == ("\n" * (len(cells) - 1), len(cells)):
            plain = joined.translate(str.maketrans(mark, ".", "$" + ".,".replace(mark, "")))
            return bare_numbers(texts_of(re.sub(r"(?m)^-+$", "", plain).split("\n")), ".")
    return None


def are_numbers(cells: Texts) -> Mask:
    """`is_number` of many cells. Those made only of digits and marks, and ending in a digit, need no closer look."""
    listed = cells.tolist()
    try:
        data = np.frombuffer(("\n".join(listed) + "\n").encode(errors="replace"), dtype=np.uint8)
    except TypeError:
        typed = np.fromiter(map(isinstance, listed, repeat(float)), dtype=bool)
        typed[~typed] = list(map(is_number, cells[~typed]))
        return typed
    ends = np.flatnonzero(data == ord("\n"))
    if len(ends) != len(listed):
        return np.fromiter(map(is_number, listed), dtype=bool)
    numeric: Mask = _DIGIT[data[ends - 1]]
    numeric[np.searchsorted(ends, np.flatnonzero(~_OF_A_NUMBER[data]))] = False
    doubtful = np.flatnonzero(~numeric & (np.diff(ends, prepend=-1) > 1))
    numeric[doubtful] = list(map(is_number, cells[doubtful]))
    return numeric

"""Symbols in bulk: their keys, looking them up, and spellings that nearly match."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import repeat
from string import ascii_lowercase, digits

import numpy as np

from rebal.arrays import Ints, Mask, Texts
from rebal.tables.grid import texts_of

Index = Mapping[str, int]
_DATE = re.compile(r"^(\d{1,2}[-./]\d{1,2}[-./]\d{2}(\d\d)?|\d{4}-\d\d-\d\d|[A-Za-z]{3}[- ]\d{1,2}[-, ]+\d{4})$")
_VENUE = re.compile(r"( [a-z]{2})? equity$|[. ]us$|^[a-z]{3,6}:")


def keys_of(symbols: Iterable[str]) -> Texts:
    """`symbol_key` of each of many symbols that are stripped already."""
    return texts_of(list(map(str.casefold, symbols)))


def index_of(keys: Iterable[str]) -> dict[str, int]:
    ordered = list(keys)
    return dict(zip(ordered, range(len(ordered)), strict=True))


def look_up(keys: Iterable[str], index: Index) -> Ints:
    """-1 where a key is not in the index."""
    return np.fromiter(map(index.get, keys, repeat(-1)), dtype=np.intp)


def distinct(keys: Texts) -> tuple[list[str], Ints]:
    """The sorted distinct keys, and the place of each key among them."""
    listed = keys.tolist()
    ordered = sorted(dict.fromkeys(listed))
    return ordered, look_up(listed, index_of(ordered))


def repeats(codes: Ints) -> Mask:
    """The elements that an earlier one equals."""
    again = np.ones(len(codes), dtype=bool)
    again[np.unique(codes, return_index=True)[1]] = False
    return again


def matching(pattern: re.Pattern[str], texts: Texts, *, by_words: bool = False) -> Mask:
    """Where a pattern is found. With `by_words` it begins at the start of a word, with letters that it spells out.
    Most tickers can then be passed on their first two letters."""
    cells = texts.tolist()
    if not any(cells):  # as a column that the table lacks is
        return np.full(len(cells), pattern.search("") is not None)
    spellings = set(cells)
    if by_words:
        starts = _starts(pattern)
        spellings = {one for one in spellings if one[:2] in starts or not (one.isalnum() and one.isascii())}
    hits = set(filter(pattern.search, spellings))
    return np.fromiter(map(hits.__contains__, cells), dtype=bool) if hits else np.zeros(len(cells), dtype=bool)


@cache
def _starts(pattern: re.Pattern[str]) -> frozenset[str]:
    """The first two letters of each run of letters in a pattern, in any case. A lone letter allows any second."""
    runs = re.findall(r"[^\W\d_]+", re.sub(r"\\.", " ", pattern.pattern.casefold()))
    pairs = {run[0] + second for run in runs for second in run[1:2] or [*ascii_lowercase, *digits, ""]}
    return frozenset(case for pair in pairs for case in (pair, pair.upper(), pair.title(), pair.title().swapcase()))


def dates_for_symbols(symbols: Texts) -> Mask:
    """Where a date stands in place of the symbol, as on the line of a lot."""
    joined = "".join(symbols.tolist())
    return matching(_DATE, symbols) if any(mark in joined for mark in "-./ ") else np.zeros(len(symbols), dtype=bool)


def near_misses(symbols: Iterable[str], others: Iterable[str]) -> dict[str, str]:
    """Those of `symbols` that differ from one of `others` only in punctuation, leading zeros or a venue."""
    wanted = {_loose(symbol): symbol for symbol in symbols}
    pairs = ((wanted.get(_loose(other)), other) for other in (others if wanted else ()))
    return {symbol: other for symbol, other in pairs if symbol and symbol.casefold() != other.casefold()}


def _loose(symbol: str) -> str:
    return re.sub(r"[\W_]", "", _VENUE.sub("", symbol.casefold())).lstrip("0")

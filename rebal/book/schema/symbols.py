"""Symbols in bulk: their keys, looking them up, and spellings that nearly match."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from itertools import repeat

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
    """Where a pattern is found. With `by_words` it cannot begin inside a word, which makes tickers quick to pass."""
    cells = texts.tolist()
    spellings = set(cells)
    words = set(filter(str.isalnum, spellings)) if by_words else set()
    hits = {*filter(pattern.match, words), *filter(pattern.search, spellings - words)}
    return np.fromiter(map(hits.__contains__, cells), dtype=bool) if hits else np.zeros(len(cells), dtype=bool)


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

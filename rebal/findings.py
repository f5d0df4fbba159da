"""What is wrong with a book, and where."""

from __future__ import annotations

import difflib
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

# The codes of the warnings that could make the trades wrong.
CONCERNS = (
    *("total", "price", "stale", "truncated", "benchmark_sum", "unread", "currency", "cash_flow", "no_list"),
    *("unmanaged", "unclassified", "unbuyable", "bound_units", "forced_trades", "token_price"),
)


@dataclass(frozen=True)
class Place:
    """A file, sheet or cell. Rows and columns count from 1; 0 means none in particular."""

    file: str
    sheet: str = ""
    row: int = 0
    column: int = 0
    header: str = ""

    @property
    def cell(self) -> str:
        letters, rest = "", self.column
        while rest:
            rest, last = divmod(rest - 1, 26)
            letters = chr(ord("A") + last) + letters
        return f"{letters}{self.row}"

    def __str__(self) -> str:
        parts = [self.file]
        if self.sheet:
            parts.append(f"sheet {self.sheet}")
        if self.row:
            parts.append(f"cell {self.cell}" if self.column else f"line {self.row}")
        return ", ".join(parts) + (f" ({self.header})" if self.header else "")


@dataclass(frozen=True)
class Finding:
    """An error or a warning. The message says what is wrong and what to do about it."""

    message: str
    place: Place | None = None
    code: str = ""  # of a warning: its kind, in a word that stays the same from release to release
    symbol: str = ""  # the one security that it is about, if there is one
    refuses_list: bool = False  # no trade list is made until it is mended or acknowledged

    @property
    def acknowledgement(self) -> str:
        """What to write in the setting `acknowledge` for this warning alone."""
        return f"{self.code}:{self.symbol}" if self.symbol else self.code

    def __str__(self) -> str:
        return f"{self.place}: {self.message}" if self.place else self.message


class BookError(Exception):
    """Bad input. `findings` holds every problem found."""

    def __init__(self, findings: Iterable[Finding], partial: Any = None) -> None:
        self.findings = tuple(dict.fromkeys(findings))
        # The book without its faulty rows, where one could be made, so that later checks can add their findings.
        self.partial = partial
        super().__init__(self.findings)

    def __str__(self) -> str:
        return "\n".join(map(str, self.findings))


_SEPARATORS = re.compile(r"[\s_-]+")


@lru_cache(maxsize=4096)
def name_key(name: str) -> str:
    """The form in which names of files, sheets, columns and labels are compared. macOS splits accents off letters."""
    return _SEPARATORS.sub("_", unicodedata.normalize("NFC", name).strip().casefold())


def symbol_key(symbol: str) -> str:
    """The form in which symbols are compared."""
    return symbol.strip().casefold()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, with a leading space; empty when nothing is near."""
    by_key = {name_key(other): other for other in known}
    close = difflib.get_close_matches(name_key(name), by_key, n=1, cutoff=0.6)
    if close:
        return f" Did you mean '{by_key[close[0]]}'?"
    return f" The choices are: {', '.join(sorted(by_key.values()))}." if 0 < len(by_key) <= 12 else ""

"""Which header means what."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

from rebal.findings import Place, name_key
from rebal.tables.numbers import COUNTERS, CURRENCIES, SIGNS

_BASIS_POINTS = re.compile(r"(?<![a-z])(?:in[\s_])?(?:bps?|basis[\s_]points)(?![a-z])", re.IGNORECASE)
_PERCENT = re.compile(r"(?:\bin\s*)?%|(?<![a-z])(?:in[\s_])?(?:pct|percent(?:age)?|prozent)(?![a-z])", re.IGNORECASE)
_CURRENCY = re.compile(
    rf"[\s_(\[,]+(?:(?:[ie][nm]|i|w)\s+)?(?:{CURRENCIES}|{SIGNS}|euros?|{COUNTERS})[)\]]?\*?$", re.IGNORECASE
)
LABELS = ("cash", "total")  # named like columns, but they are the labels of lines
DECLARED = re.compile(r"#\s*(?:columns|fields)\s*:\s*", re.IGNORECASE)  # how some flat files mark their header


@dataclass(frozen=True)
class Reading:
    """What the user has said about how files are to be read."""

    decimal_mark: str = ""
    date_order: str = ""
    columns: tuple[tuple[str, str], ...] = ()  # what a column is read as, and its header; 'none' for no column
    aliases: tuple[tuple[str, str], ...] = ()  # the same, for headers that a file may or may not have

    def names_of(self, role: str) -> list[str]:
        """The labels that the user has given for cash or the total."""
        listed = (text for own, text in (*self.columns, *self.aliases) if own == role)
        return [label.strip() for text in listed for label in text.split(";") if label.strip()]


@dataclass(frozen=True, eq=False)
class Schema:
    """What one kind of table looks like."""

    # Each role's other headers, the likeliest first, as comma-separated words.
    roles: Mapping[str, str]
    # A header has at least one role of each of these groups. The first group says what a line is about.
    needs: tuple[tuple[str, ...], ...]
    amounts: tuple[str, ...] = ()  # a line of data has a number in one of these
    whole_units: tuple[str, ...] = ()  # never read from a header that says % or bps
    # True for a matrix: a column of row names, under one of `needs[0]` or else first, and any names for the others.
    wide: bool = False
    # Headers that mark another kind of table in the same file.
    foreign: frozenset[str] = field(default_factory=frozenset)
    repeatable: bool = True  # whether lines under a repeated header simply carry on

    @cached_property
    def aliases(self) -> dict[str, tuple[str, int]]:
        """Squashed header -> its role and its rank."""
        return {
            _letters(alias): (role, rank)
            for role, others in self.roles.items()
            for rank, alias in reversed(list(enumerate([role, *filter(None, others.split(","))])))
        }

    def candidates(self, headers: Sequence[str], reading: Reading) -> dict[str, list[int]]:
        """For each role, the columns with the best claim to it."""
        chosen = dict(reading.columns)
        places = {role: column_of(text, headers) for role, text in chosen.items() if role not in LABELS}
        found = {role: [column] for role, column in places.items() if column is not None}
        own = {squash(header): (role, -1) for role, header in reading.aliases if role in self.roles}
        taken = {columns[0] for columns in found.values()}
        ranks: dict[str, int] = {}
        for column, header in enumerate(headers):
            if header[:1] in "-.0123456789":  # blank, or a number on a line that is no header
                continue
            role, rank = own.get(squash(header)) or self.aliases.get(squash(header), ("", 0))
            if not role or role in chosen or column in taken or (role in self.whole_units and unit_of(header)):
                continue
            if rank < ranks.get(role, rank + 1):
                ranks[role], found[role] = rank, []
            if rank == ranks[role]:
                found[role].append(column)
        return found

    def missing(self, roles: Mapping[str, object]) -> list[tuple[str, ...]]:
        return [group for group in self.needs if not any(role in roles for role in group)]


def column_name(column: int) -> str:
    """How a setting names a column whose header is blank or repeated: `column C`."""
    return f"column {Place('', column=column + 1).cell.removesuffix('0')}"


def column_of(name: str, headers: Sequence[str]) -> int | None:
    """The column that a setting names, by its header or its letter."""
    keys = [*map(name_key, headers), *(name_key(column_name(column)) for column in range(len(headers)))]
    return keys.index(name_key(name)) % len(headers) if name_key(name) in keys else None


@lru_cache(maxsize=4096)
def unit_of(header: str) -> float:
    """What a header says its numbers are to be divided by; 0 if it says nothing."""
    return 100.0 if _PERCENT.search(header) else 10_000.0 if _BASIS_POINTS.search(header) else 0.0


def names_currency(header: str) -> bool:
    return _CURRENCY.search(header) is not None


@lru_cache(maxsize=4096)
def without_unit(header: str) -> str:
    if not unit_of(header):
        return header
    bare = _BASIS_POINTS.sub("", _PERCENT.sub("", header))
    return re.sub(r"[(\[]\s*[)\]]", "", bare).strip(" _-,") or header


@lru_cache(maxsize=4096)
def squash(header: str) -> str:
    """A header's letters and digits, less its unit or currency: `Market Value (USD)` is `marketvalue`."""
    return _letters(_CURRENCY.sub("", without_unit(DECLARED.sub("", unicodedata.normalize("NFKC", header).strip()))))


def _letters(text: str) -> str:
    text = unicodedata.normalize("NFKD", text.casefold()).replace("+", "plus")
    return "".join(filter(str.isalnum, text)) + "minus" * text.endswith(("-", "_", "\u2212", "\u2013"))

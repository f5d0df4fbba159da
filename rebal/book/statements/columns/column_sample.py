"""The columns under a header, sorted by what their cells hold, whatever the header calls them."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import cached_property
from itertools import filterfalse, islice
from typing import NamedTuple

import numpy as np

from rebal.arrays import Dates, Floats, Ints
from rebal.book.schema.label_words import Wording, phrases, wording
from rebal.tables.dates import DAY_FIRST, MONTH_FIRST, read_dates
from rebal.tables.grid import Grid
from rebal.tables.headers import Reading, Schema, unit_of
from rebal.tables.numbers import is_nothing
from rebal.tables.table import Table
from rebal.tolerances import ROUNDOFF

_LINES = 80  # enough to tell what a column is
_COLUMNS = 80  # an export has fewer; any beyond are attributes
_MOST = 0.6  # of a column's filled cells, since totals and cash stand among them
_DATE = re.compile(r"(19|20)\d{6}|.*\d{1,4}[-./ ]\w{1,9}[-./, ]+\d{2,4}\b.*|[^\W\d]{3,9}[-. ]+\d{1,2}[-, ]+\d{2,4}.*")
# Headers that say too little to keep a column of numbers. `Valor` is a code in Switzerland, and a value in Spain.
LOOSE = ("value", "amount", "position", "name", "identifier")


class Inferred(NamedTuple):
    column: int
    reason: str


class ColumnSample:
    def __init__(self, grid: Grid, header_row: int, rows: Ints, schema: Schema, reading: Reading) -> None:
        self.headers = grid.line(header_row)
        self.claims = schema.candidates(self.headers, reading)
        self._aliases = schema.aliases
        self.chosen = {role for role, _ in reading.columns}
        columns = {str(column): column for column in range(min(len(self.headers), _COLUMNS))}
        self._table = Table(grid, header_row, self.headers, columns, rows[:_LINES], reading)

    @property
    def is_typed(self) -> bool:
        """Whether the amounts have rebal's own names. Such a table was typed or written for it, and is taken as is."""
        roles = [role for role in ("quantity", "price", "market_value", "weight") if role in self.claims]
        return bool(roles) and all(self.headers[self.claims[role][0]] == role for role in roles)

    def wording(self, column: int) -> Wording:
        return wording(self.headers[column])

    def mentions(self, column: int, role: str) -> bool:
        """Whether a known header of a role is among the words of a column's header."""
        return any(self._aliases.get(phrase, ("",))[0] == role for phrase in phrases(self.headers[column]))

    def amounts_meaning(self, meaning: str) -> list[int]:
        return [column for column in self.amounts if meaning in self.wording(column).meanings]

    def mentioning(self, role: str) -> list[int]:
        """The free columns of numbers, not all zero, that mention a role."""
        free = (c for c, numbers in self.amounts.items() if self.is_free(c) and np.nan_to_num(numbers).any())
        return [column for column in free if self.mentions(column, role)]

    @property
    def has_costs(self) -> bool:
        """Whether it says what was paid, as a broker's file does and a model or a list of securities does not."""
        return any("cost" in self.wording(c).meanings and c in self.amounts for c in range(len(self.headers)))

    def is_free(self, column: int, *but: str) -> bool:
        """Whether no header or setting gives the column a role, other than one of these."""
        others = (columns for role, columns in self.claims.items() if role not in but or role in self.chosen)
        return not any(column in columns for columns in others)

    @cached_property
    def texts(self) -> dict[int, list[str]]:
        """Each column that is not empty, with '' for a dash."""
        every = {int(name): self._table.texts(name).tolist() for name in self._table.columns}
        cleaned = {column: ["" if is_nothing(text) else text for text in texts] for column, texts in every.items()}
        return {column: texts for column, texts in cleaned.items() if any(texts)}

    def mostly(self, test: Callable[[str], object]) -> list[int]:
        def passes(texts: list[str]) -> bool:
            failures = islice(filterfalse(test, texts), int((1 - _MOST) * len(texts) + ROUNDOFF), None)
            return next(failures, None) is None

        return [column for column, texts in self.texts.items() if passes(list(filter(None, texts)))]

    def named_numbers(self, role: str) -> Floats:
        """The column of a role, if just one claims it. Otherwise NaN."""
        columns = self.claims.get(role, [])
        return self._table.written_numbers(str(columns[0]) if len(columns) == 1 else "").shown

    @cached_property
    def amounts(self) -> dict[int, Floats]:
        """The columns of numbers, other than percentages."""
        found = {}
        for column, texts in self.texts.items():
            numbers = self._table.written_numbers(str(column))
            known = ~np.isnan(numbers.shown) & (numbers.unit == 0)
            if known.sum() >= _MOST * sum(map(bool, texts)) and not unit_of(self.headers[column]):
                found[column] = numbers.shown
        return found

    @cached_property
    def dates(self) -> dict[int, Dates]:
        """The columns of dates. Where nothing shows whether the day comes first, either order serves to compare."""
        found = {}
        for column in self.mostly(_DATE.fullmatch):
            cells, order = self._table.cells(str(column)), self._table.reading.date_order
            dates = read_dates(cells, order or (MONTH_FIRST if self._table.grid.delimiter == "," else DAY_FIRST))[0]
            if not np.isnat(dates).all():
                found[column] = dates
        return found

"""Cuts a file into blocks, each a header and its lines, and finds those that list the securities."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rebal.arrays import Ints, Mask
from rebal.book.schema.header_aliases import COSTS, IDENTITY
from rebal.book.schema.label_words import wording
from rebal.book.statements.columns.column_roles import infer_roles
from rebal.book.statements.columns.column_sample import ColumnSample, Inferred
from rebal.tables.body import lines_without_numbers
from rebal.tables.grid import Grid
from rebal.tables.headers import Reading, Schema, column_name, squash
from rebal.tables.layout import LINES_ABOVE, find_header
from rebal.tables.numbers import is_nothing, is_number

_VALUES = ("market_value", "value", "amount")
_COST_HEADERS = Schema(COSTS, ())
_SALE = re.compile(
    r"(you )?(sell|sold|sale|verkauf|vente|vendita|vent?a|venda|verkoop|sälj|dividend)\b|売却|卖出|매도", re.I
)


@dataclass(frozen=True, eq=False)
class FileBlock:
    grid: Grid
    schema: Schema
    given: Reading
    header_row: int
    stop: int  # the next header, or the end of the file
    rows: Ints  # the lines with a number
    title: str  # the line of one cell above the header, or the name that a statement's section has on each line

    @cached_property
    def sample(self) -> ColumnSample:
        return ColumnSample(self.grid, self.header_row, self.rows, self.schema, self.given)

    @cached_property
    def inferred(self) -> dict[str, Inferred]:
        return infer_roles(self.sample, self.schema)

    @cached_property
    def reading(self) -> Reading:
        """The user's choices, and ours in the same form."""
        ours = ((role, column_name(one.column)) for role, one in self.inferred.items())
        return replace(self.given, columns=(*self.given.columns, *ours))

    @cached_property
    def roles(self) -> dict[str, int]:
        return {role: found[0] for role, found in self.schema.candidates(self.sample.headers, self.reading).items()}

    @property
    def own_rows(self) -> Ints:
        """Its lines up to the first blank one. What follows may be about the whole file."""
        filled = (self.grid.cells[self.header_row + 1 : self.stop] != "").any(axis=1)
        first = int(filled.argmax())
        return self.header_row + 1 + first + np.flatnonzero(np.logical_and.accumulate(filled[first:]))

    @property
    def is_section(self) -> bool:
        return _opens_section(self.sample.headers)

    @cached_property
    def has_sales(self) -> bool:
        """Whether dated lines say that something was sold or paid out, as a list of transactions does."""
        columns = self.sample.mostly(lambda text: "trade" in wording(text).meanings) if self.sample.dates else []
        return any(_SALE.match(text) for column in columns for text in self.sample.texts[column])

    @cached_property
    def is_transactions(self) -> bool:
        """A header such as `Transaction Type` marks them, unless the lines are only purchases, with their cost."""
        if not self.schema.foreign & set(map(squash, self.sample.headers)):
            return False
        return self.has_sales or not _COST_HEADERS.candidates(self.sample.headers, Reading())

    @property
    def fits(self) -> bool:
        return not self.schema.missing(self.roles) and not self.is_transactions

    @property
    def detail(self) -> int:
        """How many of quantity, price and value it has."""
        return ("quantity" in self.roles) + ("price" in self.roles) + any(role in self.roles for role in _VALUES)

    @cached_property
    def securities(self) -> set[str]:
        """What its lines are about, less totals and cash."""
        columns = [self.roles[role] for role in IDENTITY if role in self.roles]
        lines = (self.grid.line(row) for row in self.rows.tolist())
        names = {next((line[c] for c in columns if not is_nothing(line[c])), "") for line in lines}
        return {name.casefold() for name in names if name and not wording(name).plain}


def find_blocks(grid: Grid, schema: Schema, reading: Reading) -> list[FileBlock]:
    named = find_header(grid, schema, reading)
    claims = {} if named is None else schema.candidates(grid.line(named), reading)
    amounts = [claims[role][0] for role in schema.amounts if role in claims]
    others = lines_without_numbers(grid, np.arange(len(grid.cells)), amounts).tolist()
    wordy = [row for row in others if not any(map(is_number, grid.line(row)))]
    found = {row for row in wordy if _is_header(grid, row, schema, reading)}
    headers = sorted(found if named is None else found | {named})
    numeric = np.ones(len(grid.cells), dtype=bool)
    numeric[wordy] = False
    blocks = []
    for row, stop in zip(headers, [*headers[1:], len(grid.cells)], strict=False):
        rows = row + 1 + np.flatnonzero(numeric[row + 1 : stop])
        blocks.append(FileBlock(grid, schema, reading, row, stop, rows, _title(grid, row)))
    return blocks


def _opens_section(line: list[str]) -> bool:
    """In a statement of many sections, each line begins with its section's name and says what kind of line it is."""
    return line[1:2] == ["Header"]


def _is_header(grid: Grid, row: int, schema: Schema, reading: Reading) -> bool:
    line = grid.line(row)
    filled = [text for text in line if not is_nothing(text)]
    if len(filled) < 2 or filled[0].endswith(":") or filled[0].startswith("# "):
        return False
    known = len(schema.candidates(line, reading)) > 1 or schema.foreign & set(map(squash, filled))
    if known or _opens_section(line):
        return True
    below = (grid.line(other) for other in range(row + 1, min(row + 4, len(grid.cells))))
    first = next((other for other in below if sum(map(bool, other)) > 1), [])
    covered = [not is_nothing(text) for text, cell in zip(line, first, strict=False) if is_number(cell)]
    after_break = row == 0 or sum(map(bool, grid.line(row - 1))) < 2
    return 2 * sum(covered) > len(covered) and (after_break or sum(covered) > 2)


def _title(grid: Grid, header_row: int) -> str:
    if _opens_section(line := grid.line(header_row)):
        return line[0]
    above = (list(filter(None, grid.line(row))) for row in range(header_row - 1, max(header_row - 4, -1), -1))
    nearest = next(filter(None, above), [])
    return nearest[0] if len(nearest) == 1 else ""


def main_block(blocks: list[FileBlock]) -> FileBlock | None:
    """The first of those that say most about each security. A summary above it says less."""
    fitting = [block for block in blocks if block.fits]
    if not fitting or _lines_above(fitting[0]) > LINES_ABOVE:
        return None
    return max(fitting, key=lambda one: (one.rows.size > 0, one.detail)) if len(fitting) > 1 else fitting[0]


def _lines_above(block: FileBlock) -> int:
    filled: Mask = (block.grid.cells[: block.header_row] != "").any(axis=1)
    return int(filled.sum())

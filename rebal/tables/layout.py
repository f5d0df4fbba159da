"""Finds the table in a grid: below titles, above footers, in blocks, and beside other tables."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from rebal.arrays import Ints, Mask, Texts
from rebal.findings import Finding, Place, name_key, suggestion
from rebal.tables.dates import readings
from rebal.tables.grid import Broken, Grid, texts_of
from rebal.tables.headers import Reading, Schema, squash, without_unit
from rebal.tables.log import Log, listing, refusal
from rebal.tables.numbers import are_numbers, is_number
from rebal.tables.table import Table

HEADER_WITHIN = 200  # lines that are not blank
_CODE = re.compile(r"[^\sa-z]{0,24}[A-Z0-9][^\sa-z:]{0,24}")
_COMMENT = re.compile(r"!|#(\s|#|$)|//|\[end of file]$|[-=_*]{4,}$", re.IGNORECASE)
_ACCOUNT_TITLE = re.compile(
    r"\b(account|acct|konto|depot|ira|roth|401\(?k|brokerage|individual|joint)\b|(x{3,}|\.{3}|\*{3,}|…)-?\w{3}",
    re.IGNORECASE,
)
_TITLE_TRIMMINGS = re.compile(
    r"^(positions for )?(account|konto|depot)\s*(:|\s(?=\S+\s))\s*|,?\s+as of\b.*", re.IGNORECASE
)


def find_header(grid: Grid, schema: Schema, reading: Reading) -> int | None:
    rows = _first_lines(grid)
    if schema.wide:
        return _matrix_header(grid, list(rows))
    found = None
    for row in rows:
        line = grid.line(row)
        roles = schema.candidates(line, reading)
        fits = not schema.missing(roles) and not schema.foreign & set(map(squash, line))
        if fits and (found is None or len(roles) >= max(found[1], 2)) and not _is_title(line, schema):
            found = row, len(roles)  # the lower tier of a header in two tiers may still follow
        elif found:
            break
    return found[0] if found else None


def find_table(grid: Grid, schema: Schema, reading: Reading, log: Log, what: str) -> Table:
    """The table called `what`. Raises `BookError` if the grid has none."""
    log.warnings += grid.warnings
    header_row = find_header(grid, schema, reading)
    if header_row is None:
        raise refusal(*_no_header(grid, schema, reading, what))
    headers = grid.line(header_row)
    columns = _name_columns(grid, header_row, schema, reading, log)
    body = _Body(grid, schema, reading, header_row, columns, what, log)
    rows, titles = body.lines()
    _refuse_overhang(grid, header_row, rows, log)
    return Table(grid, header_row, headers, columns, rows, reading, titles)


def _first_lines(grid: Grid) -> Iterator[int]:
    return islice((row for row in range(len(grid.cells)) if any(grid.line(row))), HEADER_WITHIN)


def _is_title(line: list[str], schema: Schema) -> bool:
    """`Name:` or `Ticker Symbol:` above a table labels a value, not a column."""
    return len(schema.needs) == 1 and any(text.endswith(":") for text in line)


def _matrix_header(grid: Grid, rows: list[int]) -> int | None:
    """The first line that names every column of the line of numbers below it."""
    filled = grid.cells[rows] != ""
    if not filled.any():
        return None
    left = int(filled.any(axis=0).argmax())
    wide = [(row, int(count)) for row, count in zip(rows, filled[:, left + 1 :].sum(axis=1), strict=True) if count]
    for index, (row, count) in enumerate(wide[:-1]):
        below = wide[index + 1 : index + 6]
        first = grid.cells[below[0][0]]
        numbers = sum(map(is_number, first))
        if numbers and 2 * count > max(n for _, n in below) and count >= numbers - 1:
            return row
    return wide[0][0] if wide else None


def _no_header(grid: Grid, schema: Schema, reading: Reading, what: str) -> tuple[str, Place]:
    rows = list(_first_lines(grid))
    if not rows:
        return f"The {what} table is empty. It needs a header line.", grid.place
    if schema.wide:
        return f"The {what} table needs a header line, a column of names and columns of numbers.", grid.place
    row = max(rows, key=lambda row: (len(schema.candidates(grid.line(row), reading)), -row))
    line = list(filter(None, grid.line(row)))
    missing = schema.missing(schema.candidates(line, reading))
    if not missing:
        return f"This is not a {what} table: it has columns of another kind of list.", grid.at(row)
    log = Log()
    _check_chosen(grid, row, reading, log)
    log.raise_errors()
    wanted = "; and ".join(" or ".join(group[:3]) for group in missing)
    return (
        f"No header of a {what} table was found: it needs a column for {wanted}. The nearest line has "
        f"{listing(text[:40] for text in line)}. Rename a column, or name it in the setting `{what}.{missing[0][0]}`.",
        grid.at(row),
    )


def _check_chosen(grid: Grid, row: int, reading: Reading, log: Log) -> None:
    headers = list(filter(None, grid.line(row)))
    for role, header in reading.columns:
        if name_key(header) not in ("none", *map(name_key, headers)):
            near = suggestion(header, headers)
            log.error(f"A setting reads '{role}' from the column '{header}', but there is none.{near}", grid.at(row))


def _name_columns(grid: Grid, row: int, schema: Schema, reading: Reading, log: Log) -> dict[str, int]:
    headers = grid.line(row)
    for column, header in enumerate(headers):
        if isinstance(header, Broken):
            log.error(f"The header holds the error {header}. Type the column's name.", grid.at(row, column))
    _check_chosen(grid, row, reading, log)
    claims = schema.candidates(headers, reading)
    if schema.wide:
        first = int((grid.cells[row : row + 50] != "").any(axis=0).argmax())
        named = [claims[role][0] for role in schema.needs[0] if role in claims]
        # The corner of a matrix may be blank. Its other names are the user's, so they are kept clear of any role.
        key = named[0] if named else first
        return {schema.needs[0][0]: key} | {f"#{n}": n for n, text in enumerate(headers) if text and n != key}
    columns = {}
    for role, (column, *rivals) in claims.items():
        columns[role] = column
        for rival in rivals:
            if (
                role in schema.amounts
                or role in schema.needs[0]
                or name_key(headers[rival]) == name_key(headers[column])
            ):
                message = f"'{headers[column]}' and '{headers[rival]}' could both be {role}. Rename or remove one."
                log.error(message, grid.at(row, rival))
    taken = set(columns.values())
    for column, header in enumerate(headers):
        if header and column not in taken:
            options = (name_key(without_unit(header)), name_key(header))
            free = [key for key in options if key not in columns and key not in schema.roles]
            if not free and options[1] in columns and name_key(headers[columns[options[1]]]) == options[1]:
                log.warn(f"There are two columns '{header}'. Only the first is read.", grid.at(row, column))
            columns[free[0] if free else f"#{column}"] = column
    return columns


def _refuse_overhang(grid: Grid, header_row: int, rows: Ints, log: Log) -> None:
    """More fields than headers means that a delimiter inside a cell has pushed the others to the right."""
    if grid.widths is not None and (width := grid.widths[header_row]) < grid.cells.shape[1]:
        message = (
            f"The line has more cells than the header. A '{grid.delimiter}' inside a number or a name splits it: "
            "put that cell in quotation marks, or give the extra column a header."
        )
        log.each((grid.cells[rows, width:] != "").any(axis=1), lambda line: Finding(message, grid.at(rows[line])))


@dataclass
class _Body:
    """Tells the lines of data from whatever else stands below a header. Only lines without numbers need a look."""

    grid: Grid
    schema: Schema
    reading: Reading
    header_row: int
    columns: dict[str, int]
    what: str
    log: Log
    notes: dict[int, str] = field(default_factory=dict)
    headers: list[int] = field(default_factory=list)

    def lines(self) -> tuple[Ints, Texts | None]:
        data = np.arange(len(self.grid.cells)) > self.header_row
        blank = np.zeros(len(data), dtype=bool)
        odd = self._without_numbers(np.flatnonzero(data))
        blank[odd] = (self.grid.cells[odd] == "").all(axis=1)
        data &= ~blank
        self.headers = [self.header_row]
        foreign_from, in_footer = None, False
        for row in odd[~blank[odd]].tolist():
            line = self.grid.line(row)
            in_footer &= not data[row - 1]
            if kind := self._header_kind(line, after_gap=not data[row - 1]):
                if foreign_from is not None:
                    data[foreign_from:row] = False
                data[row], foreign_from = False, row if kind == "foreign" else None
                self.headers += [row] if kind == "own" else []
            elif foreign_from is None and self._is_note(line, in_footer, after_gap=not data[row - 1]):
                data[row], text = False, " ".join(filter(None, line))
                in_footer |= len(text.split()) > 5
                self.notes[row] = "" if _COMMENT.match(text) else text.strip("- ")
        if foreign_from is not None:
            data[foreign_from:] = False
        rows = np.flatnonzero(data)
        titles = self._block_titles(rows)
        self._check_blocks(rows, titles)
        self._tell_notes(rows, blank, titled=titles is not None)
        return rows, titles

    def _without_numbers(self, rows: Ints) -> Ints:
        if self.schema.wide:
            amounts = list(self.columns.values())[1:]
        else:
            amounts = [self.columns[role] for role in self.schema.amounts if role in self.columns]
        for column in amounts:
            rows = rows[~are_numbers(self.grid.cells[rows, column])]
            if not rows.size:
                break
        return rows

    def _header_kind(self, line: list[str], after_gap: bool) -> str:
        """'own' for a header of this kind of table, 'foreign' for that of another, else ''."""
        filled = list(filter(None, line))
        if line == self.grid.line(self.header_row):
            return "own"
        if len(filled) < 2 or any(map(is_number, filled)) or self.schema.wide:
            return ""
        words = set(map(squash, filled))
        if self.schema.foreign & words:
            return "foreign"
        if len(words & self.schema.aliases.keys()) < 2:
            return ""
        if not self.schema.missing(self.schema.candidates(line, self.reading)):
            return "own" if self.schema.amounts else ""
        return "foreign" if after_gap and self.schema.foreign else ""

    def _is_note(self, line: list[str], in_footer: bool, after_gap: bool) -> bool:
        filled = [text for text in line if text]
        first, words = filled[0], len(filled[0].split())
        if _COMMENT.match(first) or not any(text.strip("-") for text in filled):
            return True
        names = [line[self.columns[role]] for role in self.schema.needs[0] if role in self.columns]
        key = next(filter(None, names), "")
        if isinstance(first, Broken) or (_CODE.fullmatch(key) and not (in_footer and len(filled) == 1)):
            return False
        if len(filled) == 1 and self.schema.wide:
            return not readings(first)
        if len(filled) == 1:
            return in_footer or words > 4 or first != key or any(role in self.columns for role in self.schema.amounts)
        amounts = [line[self.columns[role]] for role in self.schema.amounts if role in self.columns]
        if any(text and " " not in text and text[-1] != "." and not readings(text) for text in amounts):
            return False  # an amount that is no number, or x1.5: for the table's reader to judge
        sentence = words > 2 and len(" ".join(filled).split()) > 5 and line[: len(filled)] == filled
        labelled = len(filled) == 2 and (first.endswith(":") or (after_gap and words > 1 and len(self.columns) > 3))
        return labelled or (sentence and (bool(self.schema.amounts) or after_gap or self.schema.wide))

    def _block_titles(self, rows: Ints) -> Texts | None:
        """Each line's account, where titles between the lines name more than one."""
        if not self.notes or "account" not in self.schema.roles or "account" in self.columns:
            return None
        above = {row: " ".join(filter(None, self.grid.line(row))) for row in range(self.header_row)}
        titles = {row: text for row, text in (above | self.notes).items() if _ACCOUNT_TITLE.search(text)}
        block = np.searchsorted(list(titles), rows) - 1
        if not rows.size or block[0] < 0:
            return None
        names = texts_of([_TITLE_TRIMMINGS.sub("", text) or text for text in titles.values()])[block]
        return names if len(set(names)) > 1 else None

    def _check_blocks(self, rows: Ints, titles: Texts | None) -> None:
        if len(self.headers) == 1:
            return
        accounts = self.grid.cells[rows, self.columns["account"]] if "account" in self.columns else titles
        block = np.searchsorted(self.headers, rows) - 1
        first_header = list(map(squash, self.grid.line(self.header_row)))
        seen = set() if accounts is None else set(accounts[block == 0])
        for number, row in enumerate(self.headers[1:], 1):
            own = set() if accounts is None else set(accounts[block == number])
            apart = self.schema.repeatable or not (block == number).any() or (own and not own & seen)
            if not apart or list(map(squash, self.grid.line(row))) != first_header:
                raise refusal(
                    f"There are two {self.what} tables in one file, with headers on lines {self.header_row + 1} and "
                    f"{row + 1}. Keep one of them, or make them one table (with an `account` column, for accounts).",
                    self.grid.at(row),
                )
            seen |= own

    def _tell_notes(self, rows: Ints, blank: Mask, titled: bool) -> None:
        """Footers pass in silence, but a stray text among the lines may have been meant as one of them."""
        last = int(rows.max(initial=self.header_row))
        for row, text in self.notes.items():
            legal = bool(self.schema.foreign) and (len(text.split()) > 5 or ":" in text)  # as downloads have
            footer = row > last + 1 or (row > last and legal)
            title = (titled and _ACCOUNT_TITLE.search(text)) or (row + 1 in self.headers and blank[row - 1])
            if text and not footer and not title:
                message = f"'{text[:60]}' is taken for a note and not read. Start it with '# ' to mark it as one."
                self.log.warn(message, self.grid.at(row))

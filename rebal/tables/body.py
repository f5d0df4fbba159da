"""Tells a table's lines from the notes, footers, block titles and other tables below its header."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np

from rebal.arrays import Ints, Mask, Texts
from rebal.tables.dates import readings
from rebal.tables.finding_log import FindingLog, refusal
from rebal.tables.grid import Broken, Grid, texts_of
from rebal.tables.headers import Reading, Schema, squash
from rebal.tables.numbers import are_numbers, is_number

_CODE = re.compile(r"[^\sa-z]{0,24}[A-Z0-9][^\sa-z:]{0,24}")
_COMMENT = re.compile(r"!|#(\s|#|$|\w+:)|//|\[end of file]$|[-=_*]{4,}$|```", re.IGNORECASE)
_ACCOUNT_NUMBER = re.compile(r"^[A-Z]{0,2}-?\d[\d-]{6,}$")
_ACCOUNT_TITLE = re.compile(
    rf"{_ACCOUNT_NUMBER.pattern}|"
    r"\b(account|acct|konto|depot|ira|roth|40[13] ?\(?[abk]|brokerage|individual|joint|retirement plan"
    r"|sipp|tfsa|rrsp)\b|(x{3,}|\.{3}|\*{3,}|…)-?\w{3}",
    re.IGNORECASE,
)
_TITLE_TRIMMINGS = re.compile(
    r"^(positions for )?(account|konto|depot)\s*(:|\s(?=\S+\s))\s*|,?\s+as of\b.*", re.IGNORECASE
)


def lines_without_numbers(grid: Grid, rows: Ints, columns: list[int]) -> Ints:
    for column in columns:
        rows = rows[~are_numbers(grid.cells[rows, column])]
        if not rows.size:
            break
    return rows


@dataclass
class Body:
    """Only lines without numbers need a look."""

    grid: Grid
    schema: Schema
    reading: Reading
    header_row: int
    columns: dict[str, int]
    what: str
    log: FindingLog
    within: Mask | None = None  # for a download, the rows that may be its lines; other tables are known already
    notes: dict[int, str] = field(default_factory=dict)
    _titles: set[int] = field(default_factory=set)

    def lines(self) -> tuple[Ints, Texts | None]:
        data = np.arange(len(self.grid.cells)) > self.header_row
        blank = np.zeros(len(data), dtype=bool) if self.within is None else data & ~self.within
        odd = lines_without_numbers(self.grid, np.flatnonzero(data & ~blank), self._amount_columns())
        blank[odd] = (self.grid.cells[odd] == "").all(axis=1)
        data &= ~blank
        numeric, in_footer = data.copy(), False
        numeric[odd] = False
        last = np.flatnonzero(numeric)[-1] if numeric.any() else len(data)
        summary_from = last + np.flatnonzero(blank[last:]).min(initial=len(data))
        for row in odd[~blank[odd]].tolist():
            line = self.grid.line(row)
            in_footer &= not data[row - 1]
            if self._repeats_header(line, row):
                data[row] = False
                self._mark_titles(row, blank)
            elif (row > summary_from and self._is_summary(line)) or self._is_note(line, in_footer, not data[row - 1]):
                data[row], text = False, " ".join(filter(None, line))
                in_footer |= len(text.split()) > 5
                self.notes[row] = "" if _COMMENT.match(text) else text.strip("- ")
        rows = np.flatnonzero(data)
        titles = self._block_titles(rows)
        self._tell_notes(rows, blank, titled=titles is not None)
        return rows, titles

    def _amount_columns(self) -> list[int]:
        if self.schema.wide:
            return list(self.columns.values())[1:]
        return [self.columns[role] for role in self.schema.amounts if role in self.columns]

    def _repeats_header(self, line: list[str], row: int) -> bool:
        """Another header of this kind of table is refused."""
        header = self.grid.line(self.header_row)
        if line == header:
            return True
        if self.schema.wide or not self.schema.amounts or any(map(is_number, line)):
            return False
        roles = self.schema.candidates(line, self.reading)
        if len(roles) < 2 or self.schema.missing(roles) or self.within is not None:
            return False
        if list(map(squash, line)) != list(map(squash, header)):
            raise refusal(
                f"There are two {self.what} tables in one file, with headers on lines {self.header_row + 1} and "
                f"{row + 1}. Keep one of them, or make them one table.",
                self.grid.at(row),
            )
        return True

    def _mark_titles(self, header: int, blank: Mask) -> None:
        """The notes between a gap and a header are its titles."""
        top = header
        while top - 1 in self.notes:
            top -= 1
        self._titles |= set(range(top, header)) if blank[top - 1] else set()

    def _is_summary(self, line: list[str]) -> bool:
        """Below the last gap of a wide download, short lines give a label and its value, or explain a footnote."""
        filled = list(filter(None, line))
        short = 3 * len(filled) <= len(self.columns) and not any(line[len(filled) + 1 :])
        return self.within is not None and short and not (filled[0] == self._key(line) and _CODE.fullmatch(filled[0]))

    def _key(self, line: list[str]) -> str:
        return next(
            filter(None, (line[self.columns[role]] for role in self.schema.needs[0] if role in self.columns)), ""
        )

    def _is_note(self, line: list[str], in_footer: bool, after_gap: bool) -> bool:
        filled = [text for text in line if text]
        first, words = filled[0], len(filled[0].split())
        if _COMMENT.match(first) or not any(text.strip("-") for text in filled):
            return True
        key = self._key(line)
        # In a wide download, a cell on its own is an account's number, an amount, or a heading where lines begin.
        alone = len(filled) == 1 and self.within is not None and len(self.columns) > 4
        if alone and (_ACCOUNT_NUMBER.match(first) or (is_number(first) and not first.isdigit()) or after_gap):
            return True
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

    def _tell_notes(self, rows: Ints, blank: Mask, titled: bool) -> None:
        """Footers pass in silence, but a stray text among the lines may have been meant as one of them."""
        last = int(rows.max(initial=self.header_row))
        titles, download = self._titles, self.within is not None
        if self.schema.wide:
            titles.add(self.header_row + 1)  # the name of the first column, on a line of its own
        for row, text in self.notes.items():
            legal = download and (len(text.split()) > 5 or ":" in text)  # as downloads have
            # In a table that was typed, a line with a cell beyond the first column is a line of it, however far down.
            typed = not (download or self.schema.wide) and any(self.grid.line(row)[1:])
            footer = (row > last + 1 and not typed) or (row > last and legal)
            title = ((titled or download) and _ACCOUNT_TITLE.search(text)) or row in titles
            # The amounts of a download are accounted for one by one.
            stated = download and is_number(text.rpartition(":")[2].strip())
            if text and not footer and not title and not stated:
                message = f"'{text[:60]}' is taken for a note and not read. Start it with '# ' to mark it as one."
                self.log.warn(message, self.grid.at(row), code="note")

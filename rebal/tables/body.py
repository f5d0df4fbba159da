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
_ACCOUNT_TITLE = re.compile(
    r"\b(account|acct|konto|depot|ira|roth|401\(?k|brokerage|individual|joint)\b|(x{3,}|\.{3}|\*{3,}|…)-?\w{3}",
    re.IGNORECASE,
)
_TITLE_TRIMMINGS = re.compile(
    r"^(positions for )?(account|konto|depot)\s*(:|\s(?=\S+\s))\s*|,?\s+as of\b.*", re.IGNORECASE
)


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
        numeric = data.copy()
        numeric[odd] = False
        last = np.flatnonzero(numeric)[-1] if numeric.any() else len(data)
        summary_from = last + np.flatnonzero(blank[last:]).min(initial=len(data))
        for row in odd[~blank[odd]].tolist():
            line = self.grid.line(row)
            in_footer &= not data[row - 1]
            if kind := self._header_kind(line, after_gap=not data[row - 1]):
                if foreign_from is not None:
                    data[foreign_from:row] = False
                data[row], foreign_from = False, row if kind == "foreign" else None
                self.headers += [row] if kind == "own" else []
            elif foreign_from is None and (
                (row > summary_from and self._is_summary(line)) or self._is_note(line, in_footer, not data[row - 1])
            ):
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

    def _is_summary(self, line: list[str]) -> bool:
        """Below the last gap of a wide download, short lines give a label and its value, or explain a footnote."""
        filled = list(filter(None, line))
        short = line[: len(filled)] == filled and 3 * len(filled) <= len(self.columns)
        return bool(self.schema.foreign) and short and not (filled[0] == self._key(line) and _CODE.fullmatch(filled[0]))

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
        titles = set()
        for header in self.headers[1:]:
            top = header
            while top - 1 in self.notes:
                top -= 1
            titles |= set(range(top, header)) if blank[top - 1] else set()
        if self.schema.wide:
            titles.add(self.header_row + 1)  # the name of the first column, on a line of its own
        for row, text in self.notes.items():
            legal = bool(self.schema.foreign) and (len(text.split()) > 5 or ":" in text)  # as downloads have
            # In a table that was typed, a line with a cell beyond the first column is a line of it, however far down.
            typed = not (self.schema.foreign or self.schema.wide) and any(self.grid.line(row)[1:])
            footer = (row > last + 1 and not typed) or (row > last and legal)
            title = (titled and _ACCOUNT_TITLE.search(text)) or row in titles
            if text and not footer and not title:
                message = f"'{text[:60]}' is taken for a note and not read. Start it with '# ' to mark it as one."
                self.log.warn(message, self.grid.at(row), code="note")

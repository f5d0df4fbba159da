"""A header and its lines, read column by column into typed arrays."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from rebal.arrays import Dates, Floats, Ints, Mask, Texts
from rebal.findings import Finding, Place
from rebal.tables.dates import dates_within, evident_order, read_dates
from rebal.tables.finding_log import FindingLog
from rebal.tables.grid import UNCALCULATED, Broken, Grid, Percent, as_text, texts_of
from rebal.tables.headers import Reading, unit_of
from rebal.tables.numbers import LARGEST, Numbers, bare_numbers, decimal_places, evident_marks, is_nothing, read_numbers

_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "x", "1", "1.0", "on", "wahr", "ja", "j", "vrai", "oui", "✓"), True),
    **dict.fromkeys(("verdadero", "si", "sí", "vero", "waar"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "0.0", "off", "falsch", "nein", "faux", "non"), False),
    **dict.fromkeys(("falso", "onwaar", "nee"), False),
}
_EXCEL_ERROR = re.compile(r"#(?:N/A\b.*|NV|[A-Z/0]+[!?]|UNCALCULATED)")
_DAY_AND_MONTH = re.compile(r"(?<![\w/-])\d\d?[-/]\d\d?[-/]\d\d(?:\d\d)?(?![\w/-])")
_USUAL_MARK = 0.8  # of the columns that show one; a bank may write a rate of exchange the other way
_NAMES_OF_THINGS = ("symbol", "constraint", "account", "lot", "note", "type", "name", "identifier")
_ENOUGH_LINES = 200  # to see how a column is written


@dataclass(frozen=True, eq=False)
class Table:
    """Columns are asked for by name: a role, or else the `name_key` of the header less its unit."""

    grid: Grid
    header_row: int
    headers: list[str]  # as written
    columns: dict[str, int]
    rows: Ints  # of the grid
    reading: Reading
    block_titles: Texts | None = None  # for each line, the title over its block, where there are several

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        return name in self.columns

    @property
    def place(self) -> Place:
        return self.grid.place

    def select(self, lines: Mask | Ints) -> Table:
        if lines.dtype == bool and lines.all():
            return self
        titles = None if self.block_titles is None else self.block_titles[lines]
        return replace(self, rows=self.rows[lines], block_titles=titles)

    def rows_outside(self) -> list[int]:
        """The rows of the file that are not blank, not the header and none of the lines."""
        outside = np.ones(len(self.grid.cells), dtype=bool)
        outside[self.rows], outside[self.header_row] = False, False
        outside[outside] = (self.grid.cells[outside] != "").any(axis=1)
        return np.flatnonzero(outside).tolist()

    def header(self, name: str) -> str:
        return self.headers[self.columns[name]] if name in self else name

    def at(self, line: int | np.integer, name: str = "") -> Place:
        """A cell of a line; the whole line if there is no such column. Line -1 is the header."""
        row = self.rows[line] if line >= 0 else self.header_row
        return self.grid.at(row, self.columns[name], self.header(name)) if name in self else self.grid.at(row)

    def refuse(self, log: FindingLog, faulty: Mask, name: str, message: Callable[[int], str]) -> None:
        if faulty.any():
            log.each(faulty, lambda line: Finding(message(line), self.at(line, name)))

    def cells(self, name: str) -> Texts:
        if name not in self:
            return np.full(len(self), "", dtype=object)
        cells: Texts = self.grid.cells[self.rows, self.columns[name]]
        return cells

    def texts(self, name: str, log: FindingLog | None = None) -> Texts:
        """With a log, a cell that holds one of Excel's errors is an error."""
        cells = self.cells(name)
        if name not in self:
            return cells
        all_text = self.grid.delimiter or set(map(type, cells.tolist())) == {str}
        texts = cells if all_text else texts_of(list(map(as_text, cells)))
        if log is not None and "#" in "".join(texts.tolist()):
            broken = np.fromiter(map(bool, map(_EXCEL_ERROR.fullmatch, texts)), dtype=bool)
            self.refuse(log, broken, name, lambda line: self._fault(line, name, ""))
        return texts

    def bare_block(self, names: list[str]) -> Floats | None:
        """Lines x columns in one go, which is much quicker, if every cell is a bare number or blank."""
        grid, columns = self.grid, [self.columns[name] for name in names]
        if grid.text and len(self) and grid.delimiter in ",|" and self.reading.decimal_mark != ",":
            lines = texts_of(grid.text.split("\n"))[self.rows].tolist()
            with suppress(ValueError):
                block = np.loadtxt(lines, delimiter=grid.delimiter, usecols=columns, comments=None, ndmin=2)
                if -LARGEST <= block.min() <= block.max() <= LARGEST:
                    return block
        cells = grid.cells[self.rows[:, None], columns]
        values = bare_numbers(cells.ravel(), self.reading.decimal_mark)
        return None if values is None else values.reshape(cells.shape)

    def written_numbers(self, name: str) -> Numbers:
        if name not in self:
            return Numbers.plain(np.full(len(self), np.nan))
        if name not in self._numbers:
            cells = self.cells(name)
            numbers = read_numbers(cells, self.reading.decimal_mark)
            if numbers.ambiguous.any() and self.decimal_mark:
                numbers = read_numbers(cells, self.decimal_mark)
            self._numbers[name] = numbers
        return self._numbers[name]

    def checked_numbers(self, name: str, log: FindingLog) -> Numbers:
        """The numbers as they are shown, with an error at every cell that holds something else."""
        numbers = self.written_numbers(name)
        self.refuse(log, numbers.faulty, name, lambda line: self._fault(line, name, "a number, written like the rest"))
        advice = "Set `decimal_mark` to point or comma, or write the number without a thousands mark."
        self.refuse(
            log,
            numbers.ambiguous,
            name,
            lambda line: (
                f"'{self.cells(name)[line]}' is ambiguous: its mark may be for decimals or thousands. {advice}"
            ),
        )
        return numbers

    def decimals(self, name: str, numbers: Numbers) -> Floats:
        return numbers.shown / np.where(numbers.unit > 0, numbers.unit, unit_of(self.header(name)) or 1.0)

    def numbers(self, name: str, log: FindingLog, *, required: bool = False) -> Floats:
        """Decimals, with % and bps in cells and header honoured; NaN where blank."""
        if name not in self:
            return np.full(len(self), np.nan)
        numbers = self.checked_numbers(name, log)
        if required:
            blank = np.isnan(numbers.shown) & ~numbers.faulty & ~numbers.ambiguous
            self.refuse(log, blank, name, lambda line: f"{self._subject(line)}The cell is blank. Give a number.")
        return self.decimals(name, numbers)

    def account_labels(self) -> Texts:
        """What tells each line's account: the title over its block, or else its cell in the column `account`."""
        return self.texts("account") if self.block_titles is None else self.block_titles

    def last_digit(self, name: str) -> float:
        """The step to which a column's numbers are rounded, as `numbers` gives them: 0.001 for 12.5%."""
        written, cells = self.written_numbers(name), self.cells(name)
        scale = self.decimals(name, replace(written, shown=np.ones(len(self))))
        lines = np.flatnonzero(~np.isnan(written.shown))[:_ENOUGH_LINES].tolist()
        return min((float(scale[n]) / 10 ** decimal_places(cells[n], written.shown[n]) for n in lines), default=0.0)

    def states_unit(self, name: str) -> bool:
        """Whether a column says % or bps, in its header or its cells."""
        return bool(unit_of(self.header(name)) or self.written_numbers(name).unit.any())

    def dates(self, name: str, log: FindingLog, *, required: bool = False) -> Dates:
        cells = self.cells(name)
        dates, faulty, ambiguous = read_dates(cells, self.reading.date_order)
        if ambiguous.any() and (order := self._date_order()):
            dates, faulty, ambiguous = read_dates(cells, order)
        self.refuse(log, faulty, name, lambda line: self._fault(line, name, "a date, such as 2024-06-28"))
        if ambiguous.any():
            line = int(ambiguous.argmax())
            log.error(
                f"The date '{cells[line]}' is ambiguous: nothing shows whether the day or the month comes first. "
                "Set `date_order` to day_first or month_first, or write dates as 2024-06-28.",
                self.at(line, name),
            )
        if required:
            blank = np.isnat(dates) & ~faulty & ~ambiguous
            self.refuse(log, blank, name, lambda line: f"{self._subject(line)}The date is blank. Give one.")
        return dates

    def flags(self, name: str, log: FindingLog, *, blank: bool = False) -> Mask:
        if name not in self:
            return np.full(len(self), blank)
        texts = self.texts(name)
        meaning = {text: blank if is_nothing(text) else _FLAGS.get(text.casefold()) for text in set(texts)}
        flags = texts_of(list(map(meaning.get, texts)))
        self.refuse(log, np.equal(flags, np.array(None)), name, lambda line: self._fault(line, name, "TRUE or FALSE"))
        return flags.astype(bool)

    def stated_dates(self) -> set[date]:
        """What the date that the table gives for itself can mean: in a column, a title or a footer."""
        if "date" in self and len(self):
            dates, _, ambiguous = read_dates(cells := texts_of(list(set(self.cells("date")))), self.reading.date_order)
            if not np.isnat(dates).all():
                return {dates[~np.isnat(dates)].max().item()}
            if ambiguous.any():
                return dates_within(max(cells[ambiguous]))
        end = int(self.rows.max(initial=self.header_row)) + 1
        titles = [" ".join(self.grid.line(row)) for row in range(self.header_row)]
        footers = [" ".join(self.grid.line(row)) for row in range(end, min(end + 20, len(self.grid.cells)))]
        dated = [text for text in titles + footers if re.search(r"(?i)\b(as of|as at|per|stand|downloaded)\b", text)]
        texts = [text for text in dated + titles if len(text) < 200 and "inception" not in text.casefold()]
        return next(filter(None, (dates_within(text, self.reading.date_order) for text in texts)), set())

    @cached_property
    def _numbers(self) -> dict[str, Numbers]:
        return {}

    @cached_property
    def decimal_mark(self) -> str:
        """For a column that leaves it open: the mark of most other columns, else the usual one with the delimiter."""
        if self.reading.decimal_mark:
            return self.reading.decimal_mark
        others = [column for name, column in self.columns.items() if name not in _NAMES_OF_THINGS]
        marks = [mark for column in others[:50] for mark in evident_marks(self.grid.cells[self.rows[:2000], column])]
        usual = max(".,", key=marks.count)
        if marks and marks.count(usual) >= _USUAL_MARK * len(marks):
            return usual
        return "." if self.grid.delimiter in (",", "|") and not marks else ""

    def _date_order(self) -> str:
        """For a column that leaves it open: the order of the file's other dates, if they all have the same."""
        cells = self.grid.cells[: self.header_row + 2000, :50].ravel().tolist()
        written = set(_DAY_AND_MONTH.findall(" ".join(filter(str.__instancecheck__, cells))))
        orders = {evident_order([text]) for text in written} - {""}
        return orders.pop() if len(orders) == 1 else ""

    def _subject(self, line: int) -> str:
        name = next((name for name in ("symbol", "constraint", "setting") if name in self), "")
        subject = as_text(self.grid.cells[self.rows[line], self.columns[name]]) if name else ""
        return f"{'Row ' * (name == 'constraint')}{subject}: " if subject else ""

    def _fault(self, line: int, name: str, wanted: str) -> str:
        cell = self.cells(name)[line]
        text = as_text(cell)
        if text == UNCALCULATED:
            fault = "The formula has no stored result. Open the workbook in Excel, let it calculate, and save it."
        elif isinstance(cell, Broken) or _EXCEL_ERROR.fullmatch(text):
            fault = f"The cell holds the error {text}. Mend its formula, or type the value."
        elif isinstance(cell, date | Percent):
            fault = f"The cell is formatted so that it shows {text}, but it must be {wanted}."
        else:
            fault = f"'{text[:60]}' is not {wanted}."
        return self._subject(line) + fault

"""Tables that change over time: a benchmark with several dates, `alphas` and `cash_flows`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from rebal.arrays import Dates, Floats, Ints, Texts
from rebal.book.locate.source_table import SourceTable
from rebal.book.model import Attributes, Book, Labels
from rebal.book.readers.class_targets import class_header, headed_by
from rebal.book.readers.risk.history import History, read_dated
from rebal.book.schema.symbols import distinct, look_up
from rebal.book.schema.table_schemas import SCHEMAS
from rebal.findings import Place, name_key, suggestion
from rebal.tables.dates import read_dates
from rebal.tables.finding_log import FindingLog, refusal
from rebal.tables.grid import Grid, as_text, texts_of
from rebal.tables.layout import find_header
from rebal.tables.table import Table

_ONLY_PERCENT = 0.4  # no typical security is expected to return this much


@dataclass(frozen=True, eq=False)
class _Excerpt(Grid):
    """Some rows of a file, which still give the addresses that they have in it."""

    file_rows: tuple[int, ...] = ()

    def at(self, row: int, column: int = -1, header: str = "") -> Place:
        return super().at(self.file_rows[row], column, header)


def editions(source: SourceTable, log: FindingLog) -> dict[date, SourceTable]:
    """A benchmark's lines by date, the earliest first. Empty if it is one list, even with a date for each price."""
    (schema, *_) = SCHEMAS[source.kind]
    headed = headed_by(source, classes) if (classes := class_header(source)) else source
    header = find_header(source.grid, schema, headed.reading)
    if header is None or "date" not in schema.candidates(source.grid.line(header), source.reading):
        return {}
    table = headed.open(FindingLog())
    written, day = distinct(table.texts("date"))
    dated = table.texts("date") != ""
    subject = next((role for role in schema.needs[0] if role in table), "symbol")
    if len(written) - ("" in written) < 2 or not _are_lists(table.select(dated), subject, day[dated]):
        return {}
    if (dates := read_dates(table.cells("date"), table.reading.date_order))[0].tolist().count(None) or dates[2].any():
        table.dates("date", log, required=True)
        log.raise_errors()
    table = source.table = headed.open(log)
    return {day.item(): _edition(source, table.select(dates[0] == day), str(day)) for day in np.unique(dates[0])}


def _edition(source: SourceTable, lines: Table, day: str) -> SourceTable:
    """A table of these lines alone. Their date is spelt out, as one date may not show whether it is 1/2 or 2/1."""
    rows = [lines.header_row, *lines.rows.tolist()]
    cells = lines.grid.cells[rows]
    cells[1:, lines.columns["date"]] = day
    grid = _Excerpt(lines.grid.place, cells, lines.grid.delimiter, file_rows=tuple(rows))
    return replace(source, grid=grid, table=None, _made={})


def _are_lists(table: Table, subject: str, day: Ints) -> bool:
    """Whether the same security comes on several dates, or else the weights of every date make a whole."""
    names, name = distinct(table.texts(subject))
    if len(np.unique(day * len(names) + name)) > len(names):
        return True
    sums = np.bincount(day, np.nan_to_num(table.written_numbers("weight").shown))[np.unique(day)]
    return bool(np.allclose(sums, 1, rtol=0.03) or np.allclose(sums, 100, rtol=0.03))


def in_force(source: SourceTable, day: date, log: FindingLog) -> SourceTable | None:
    """The benchmark as it stands on this day: the lines of its latest date up to then."""
    known = source.once(editions, log)
    if not known:
        return None if known is None else source
    if day < min(known):
        log.error(
            f"The benchmark begins on {min(known)}, after the trade date, {day}. Add its earlier weights.", source.place
        )
        return None
    return known[max(one for one in known if one <= day)]


def read_alphas(source: SourceTable, log: FindingLog) -> History | None:
    table = source.open(FindingLog())
    if "symbol" not in table and [name_key(table.header(name)) for name in table.columns][1:] == ["alpha"]:
        message = "This has no dates, so it is not read. Add a column `date`, or put `alpha` into the securities."
        log.warn(message, source.place, code="unused_table")
        return None
    alphas, stated = read_dated(source, log)
    given = np.abs(alphas.values[np.nan_to_num(alphas.values) != 0])
    if not stated and given.size and np.median(given) > _ONLY_PERCENT:
        message = f"An alpha of {np.median(given):.3g} is a return of {np.median(given):.0%}: these look like percent."
        advice = "Write decimals, or put (%) in the headers. For scores, set `alpha_multiplier`."
        log.warn(f"{message} {advice}", source.place, code="alpha_unit")
    return alphas


@dataclass(frozen=True, eq=False)
class _WithAlphas:
    """The attributes, with dated forecasts laid over the column `alpha`."""

    below: Attributes
    alphas: Floats  # NaN where there is no forecast

    @property
    def names(self) -> tuple[str, ...]:
        return self.below.names + ("alpha",) * ("alpha" not in self.below)

    def __contains__(self, column: str) -> bool:
        return name_key(column) == "alpha" or column in self.below

    def labels(self, column: str) -> Labels:
        return self.below.labels(column)

    def dates(self, column: str) -> Dates:
        return self.below.dates(column)

    def numbers(self, column: str) -> Floats:
        numbers = self.below.numbers(column)
        return np.where(np.isnan(self.alphas), numbers, self.alphas) if name_key(column) == "alpha" else numbers

    def texts(self, column: str) -> Texts:
        if name_key(column) != "alpha":
            return self.below.texts(column)
        return texts_of(["" if np.isnan(alpha) else as_text(alpha) for alpha in self.numbers(column).tolist()])


def with_alphas(book: Book, source: SourceTable | None, day: date, log: FindingLog) -> Book:
    """Each security takes its last forecast up to this day. One that has none keeps its own `alpha`."""
    if source is None or (alphas := source.once(read_alphas, log)) is None:
        return book
    column = look_up(map(str.casefold, book.securities.symbols.tolist()), alphas.names.index)
    if (column < 0).all():
        log.warn(
            "None of these symbols is in the book. Spell them as the holdings do.", source.place, code="unused_table"
        )
    below = book.securities.attributes
    below = below.below if isinstance(below, _WithAlphas) else below
    attributes = _WithAlphas(below, np.append(alphas.latest(day)[0], np.nan)[column])
    return replace(book, securities=replace(book.securities, attributes=attributes))


@dataclass(frozen=True)
class CashFlows:
    dates: Dates
    account: Ints
    amount: Floats  # a deposit is positive


def read_cash_flows(source: SourceTable | None, book: Book, log: FindingLog) -> CashFlows:
    if source is None:
        return CashFlows(np.empty(0, "datetime64[D]"), np.empty(0, np.intp), np.empty(0))
    table, names = source.open(log), [account.name for account in book.accounts]
    if "account" not in table and len(names) > 1:
        raise refusal("The book has several accounts, so the cash flows need a column `account`.", table.at(-1))
    written = table.texts("account", log)
    account = look_up(map(name_key, written), {name_key(name): place for place, name in enumerate(names)})
    if len(names) == 1:
        account[(written == "") | (not names[0])] = 0
    table.refuse(
        log, account < 0, "account", lambda n: f"There is no account '{written[n]}'.{suggestion(written[n], names)}"
    )
    return CashFlows(table.dates("date", log, required=True), account, table.numbers("amount", log, required=True))

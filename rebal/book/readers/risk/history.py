"""Reads a history of prices or returns by date."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from rebal.arrays import Dates, Floats
from rebal.book.locate.source_table import SourceTable
from rebal.book.readers.matrices import Axis, Key, axis_of, fill_long, names_in, wide_values
from rebal.book.schema.symbols import repeats
from rebal.findings import Place, name_key
from rebal.tables.dates import read_dates
from rebal.tables.finding_log import FindingLog, listing, refusal
from rebal.tables.grid import Grid, texts_of
from rebal.tables.headers import squash
from rebal.tables.table import Table

_MISSING = (-99.99, -999.0)  # how Kenneth French's files mark a gap
_NO_DATA = (".", "#N/A N/A")  # how FRED and Bloomberg do
_RISK_FREE = ("rf", "r_f")
_CLOSES = ("adjclose", "close")
_SYMBOL_HEADERS = ("symbol", "ticker", "factor")
_SAMPLE = 20  # lines that show whether the first column holds dates
# The most days between dates, and how many such periods make a year.
_FREQUENCIES = ((4, 252), (10, 52), (20, 26), (45, 12), (135, 4), (270, 2))


@dataclass(frozen=True, eq=False)
class History:
    place: Place
    dates: Dates  # rising
    names: Axis
    values: Floats  # dates x names: prices as quoted, or simple returns; NaN in a gap
    is_prices: bool = False

    def until(self, day: date | None) -> History:
        """Without what is dated after `day`."""
        count = len(self.dates) if day is None else int(np.searchsorted(self.dates, np.datetime64(day), "right"))
        return replace(self, dates=self.dates[:count], values=self.values[:count])

    def latest(self, day: date | None) -> tuple[Floats, Dates]:
        """Each name's last value up to `day`, and its date. NaN and NaT where there is none."""
        known = self.until(day)
        if not len(known.dates):
            return np.full(len(self.names), np.nan), np.full(len(self.names), "NaT", "datetime64[D]")
        row = len(known.dates) - 1 - np.isnan(known.values[::-1]).argmin(axis=0)
        values = known.values[row, np.arange(len(row))]
        return values, np.where(np.isnan(values), np.datetime64("NaT", "D"), known.dates[row])


@dataclass(frozen=True, eq=False)
class _TransposedGrid(Grid):
    """Cells turned about, which still give the addresses that they have in the file."""

    file_rows: tuple[int, ...] = ()
    file_columns: tuple[int, ...] = ()

    def at(self, row: int, column: int = -1, header: str = "") -> Place:
        return super().at(self.file_rows[max(column, 0)], self.file_columns[row], header)


def periods_per_year(dates: Dates) -> int:
    """Going by the usual spacing of these dates. Daily dates make 252, or 365 if they include weekends."""
    if len(dates) < 2:
        return 1
    gaps = np.diff(dates).astype(int)
    if len(gaps) > 14 and (gaps == 1).mean() > 0.95:
        return 365
    median = np.median(gaps)
    return next((count for days, count in _FREQUENCIES if median <= days), 1)


def read_dated(source: SourceTable, log: FindingLog, key: Key = str.casefold) -> tuple[History, bool]:
    """Numbers by date and name, whether long, wide or with the dates across; and whether they state their unit."""
    opened = source.open(log)
    if table := _turned(opened):
        source.table = replace(opened, columns={"symbol": opened.columns["date"]})
    else:
        table = source.table = _closing_prices(_first_block(opened))
    dates = table.dates("date", log, required=True)
    days, row = np.unique(dates, return_inverse=True)
    if "symbol" in table:
        names, column = axis_of(names_in(table, "symbol", log), key)
        values = fill_long(table, "value", (len(days), len(names)), (row, column), log)
        stated = table.states_unit("value")
    else:
        again = repeats(row) & ~np.isnat(dates)
        table.refuse(log, again, "date", lambda n: f"An earlier line has the date {dates[n]} too. Keep one.")
        names, lines, stated = _wide_history(table, key, log)
        values = lines[np.argsort(dates)]
    log.raise_errors()
    values = np.where(np.isin(values, _MISSING), np.nan, values)
    filled = ~np.isnan(values).all(axis=1)
    return History(table.place, days[filled], names, values[filled]), stated


def read_history(source: SourceTable, log: FindingLog) -> History:
    """All of a table of prices, returns or factor returns, whatever `as_of` is."""
    history, stated = read_dated(source, log, name_key if source.kind == "factor_returns" else str.casefold)
    if source.kind == "prices":
        return _checked_prices(history, log)
    names, place, per_year = history.names, history.place, periods_per_year(history.dates)
    if source.kind == "factor_returns" and len(names) > 1:
        kept = [n for n, key in enumerate(names.keys) if key not in _RISK_FREE]
        factors = Axis([names.names[n] for n in kept], [names.keys[n] for n in kept])
        history = replace(history, names=factors, values=history.values[:, kept])
    # As decimals, these would be a volatility of some 200% a year.
    returns = as_decimals(history.values, stated, min(0.5, 2.0 / np.sqrt(per_year)), place, log)
    filled = np.count_nonzero(~np.isnan(returns), axis=0) > 2
    if not stated and filled.any() and (risk := np.median(np.nanvar(returns[:, filled], axis=0)) * per_year) > 1:
        message = f"These returns have a typical volatility of {np.sqrt(risk):.0%} a year."
        log.warn(f"{message} If they are percent, put (%) in the headers.", place, code="risk_units")
    return replace(history, values=returns)


def _turned(table: Table) -> Table | None:
    """A table with the dates across and the symbols down, turned about. None for any other."""
    if "symbol" in table or not len(table):
        return None
    down = table.cells("date")
    if 2 * read_dates(down[:_SAMPLE])[1].sum() <= len(down[:_SAMPLE]):
        return None
    dates, _, ambiguous = read_dates(texts_of(table.headers), table.reading.date_order)
    dated = np.flatnonzero(~np.isnat(dates) | ambiguous).tolist()
    if 2 * len(dated) < len(table.columns) - 1 or not dated:
        return None
    named = (n for n, header in enumerate(table.headers) if squash(header) in _SYMBOL_HEADERS)
    rows, columns = (table.header_row, *table.rows.tolist()), (next(named, table.columns["date"]), *dated)
    cells = table.grid.cells[np.ix_(rows, columns)].T
    grid = _TransposedGrid(table.place, cells, table.grid.delimiter, file_rows=rows, file_columns=columns)
    headers = ["date", *grid.line(0)[1:]]
    symbols = {f"#{n}": n for n, header in enumerate(headers) if header and n}
    return Table(grid, 0, headers, {"date": 0} | symbols, np.arange(1, len(columns)), table.reading)


def _wide_history(table: Table, key: Key, log: FindingLog) -> tuple[Axis, Floats, bool]:
    cells = table.grid.cells
    gaps = (cells == _NO_DATA[0]) | (cells == _NO_DATA[1])
    if gaps.any():
        table = replace(table, grid=replace(table.grid, cells=np.where(gaps, "", cells)))
    return wide_values(table, key, log)


def _closing_prices(table: Table) -> Table:
    """Of a download with a tier of fields over the tickers, the columns under the adjusted close, else the close."""
    if "symbol" in table or not table.header_row:
        return table
    tier = list(map(squash, table.grid.line(table.header_row - 1)))
    field = next((field for field in _CLOSES if field in tier), None)
    columns = {name: column for name, column in table.columns.items() if name == "date" or tier[column] == field}
    return replace(table, columns=columns) if field and all(tier[1:]) else table


def _first_block(table: Table) -> Table:
    """Kenneth French's files append further tables, such as annual returns, each under the same header."""
    if "symbol" in table or not len(table):
        return table
    for line in np.flatnonzero(np.diff(table.rows) > 1).tolist():
        between = [table.grid.line(row) for row in range(table.rows[line] + 1, table.rows[line + 1])]
        later = table.texts("date")[line + 1 :]
        annual = re.fullmatch(r"\d{4}", later[0])
        if annual or (table.headers in between and later[0] in table.texts("date")[: line + 1]):
            return table.select(np.arange(line + 1))
    return table


def _checked_prices(prices: History, log: FindingLog) -> History:
    values, names = prices.values, prices.names.names
    if (values < 0).any():
        row, column = np.argwhere(values < 0)[0]
        message = (
            f"The price of {names[column]} on {prices.dates[row]} is negative. For returns, name the table `returns`."
        )
        raise refusal(message, prices.place)
    if (zero := values == 0).any():
        which = listing(names[n] for n in np.flatnonzero(zero.any(axis=0)))
        log.warn(f"Prices of zero are taken for gaps: {which}.", prices.place, code="zero_price")
    return replace(prices, values=np.where(zero, np.nan, values), is_prices=True)


def as_decimals(returns: Floats, stated: bool, typical: float, place: Place, log: FindingLog) -> Floats:
    """Returns that can only be percent are divided by 100, and that is said. `typical` is too large for a decimal."""
    known = returns[~blank] if (blank := np.isnan(returns)).any() else returns
    if not known.size:
        return returns
    if not stated and known.size > 5 and known.min() > 0 and np.median(known) > 0.9:
        raise refusal("These are all positive and large, like prices. Give returns: 0.01 for 1%.", place)
    if not stated and (np.mean(known < -1) > 0.001 or np.mean((known > typical) | (known < -typical)) > 0.25):
        message = f"Returns from {known.min():g} to {known.max():g} can only be percent, and are read so."
        log.warn(
            f"{message} To be rid of this warning, write decimals or put (%) in the headers.", place, code="risk_units"
        )
        return returns / 100
    if known.min() < -1:
        log.warn(
            f"There is a return of {known.min():.0%}, a loss of more than everything. Check it.",
            place,
            code="total_loss",
        )
    return returns

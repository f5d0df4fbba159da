"""Reads a history of prices or returns as simple returns by date."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Dates, Floats, Ints
from rebal.book.locate.source_table import SourceTable
from rebal.book.readers.matrices import Axis, Key, axis_of, fill_long, names_in, wide_values
from rebal.book.readers.risk.estimators import variances
from rebal.book.schema.symbols import repeats
from rebal.findings import Place, name_key
from rebal.tables.finding_log import FindingLog, listing, refusal
from rebal.tables.headers import squash
from rebal.tables.table import Table

_MISSING = (-99.99, -999.0)  # how Kenneth French's files mark a gap
_NO_DATA = (".", "#N/A N/A")  # how FRED and Bloomberg do
_RISK_FREE = ("rf", "r_f")
_CLOSES = ("adjclose", "close")
# The most days between dates, and how many such periods make a year.
_FREQUENCIES = ((4, 252), (10, 52), (20, 26), (45, 12), (135, 4), (270, 2))


@dataclass(frozen=True, eq=False)
class History:
    place: Place
    dates: Dates  # rising
    names: Axis
    returns: Floats  # dates x names; NaN in a gap

    @property
    def per_year(self) -> int:
        if len(self.dates) < 2:
            return 1
        gaps = np.diff(self.dates).astype(int)
        if len(gaps) > 14 and (gaps == 1).mean() > 0.95:
            return 365
        return next((count for days, count in _FREQUENCIES if np.median(gaps) <= days), 1)


def read_history(source: SourceTable, log: FindingLog) -> History:
    table = source.table = _closing_prices(_first_block(source.open(log)))
    dates = table.dates("date", log, required=True)
    key = name_key if source.kind == "factor_returns" else str.casefold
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
    traded = ~np.isnan(values).all(axis=1)
    history = History(table.place, days[traded], names, values[traded])
    if source.kind == "prices":
        return _from_prices(history, log)
    if source.kind == "factor_returns" and len(names) > 1:
        kept = [n for n, key in enumerate(names.keys) if key not in _RISK_FREE]
        factors = Axis([names.names[n] for n in kept], [names.keys[n] for n in kept])
        history = replace(history, names=factors, returns=history.returns[:, kept])
    # As decimals, these would be a volatility of some 200% a year.
    typical = min(0.5, 2.0 / np.sqrt(history.per_year))
    returns = as_decimals(history.returns, stated, typical, table.place, log)
    if not stated and len(returns) > 2 and (risk := np.median(variances(returns)) * history.per_year) > 1:
        message = f"These returns have a typical volatility of {np.sqrt(risk):.0%} a year."
        log.warn(f"{message} If they are percent, put (%) in the headers.", table.place)
    return replace(history, returns=returns)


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


def _from_prices(prices: History, log: FindingLog) -> History:
    values, names = prices.returns, prices.names.names
    if (values < 0).any():
        row, column = np.argwhere(values < 0)[0]
        message = (
            f"The price of {names[column]} on {prices.dates[row]} is negative. For returns, name the table `returns`."
        )
        raise refusal(message, prices.place)
    if (zero := values == 0).any():
        which = listing(names[n] for n in np.flatnonzero(zero.any(axis=0)))
        log.warn(f"Prices of zero are taken for gaps: {which}.", prices.place)
        values = np.where(zero, np.nan, values)
    ratios = values[1:] / values[:-1]
    if prices.per_year >= 52 and (jumps := np.argwhere((ratios < 0.53) | (ratios > 1.9))).size:
        which = listing(f"{names[n]} {ratios[row, n] - 1:+.0%} on {prices.dates[row + 1]}" for row, n in jumps)
        log.warn(f"These jumps count as risk: {which}. If they are splits, use adjusted prices.", prices.place)
    return replace(prices, dates=prices.dates[1:], returns=ratios - 1)


def as_decimals(returns: Floats, stated: bool, typical: float, place: Place, log: FindingLog) -> Floats:
    """Returns that can only be percent are divided by 100, and that is said. `typical` is too large for a decimal."""
    known = returns[~np.isnan(returns)]
    if not known.size:
        return returns
    if not stated and known.size > 5 and known.min() > 0 and np.median(known) > 0.9:
        raise refusal("These are all positive and large, like prices. Give returns: 0.01 for 1%.", place)
    if not stated and (np.mean(known < -1) > 0.001 or np.quantile(np.abs(known), 0.75) > typical):
        message = f"Returns from {known.min():g} to {known.max():g} can only be percent, and are read so."
        log.warn(f"{message} To be rid of this warning, write decimals or put (%) in the headers.", place)
        return returns / 100
    if known.min() < -1:
        log.warn(f"There is a return of {known.min():.0%}, a loss of more than everything. Check it.", place)
    return returns


def on_shared_dates(one: History, other: History) -> tuple[Floats, Floats, int]:
    """Both histories' returns over the periods that they share, and how many such periods make a year."""
    per_year = min(one.per_year, other.per_year)
    if per_year >= 252:
        _, first, second = np.intersect1d(one.dates, other.dates, return_indices=True)
        return one.returns[first], other.returns[second], per_year
    (ours, first_returns), (theirs, second_returns) = (_compounded(history, per_year) for history in (one, other))
    _, first, second = np.intersect1d(ours, theirs, return_indices=True)
    return first_returns[first], second_returns[second], per_year


def _compounded(history: History, per_year: int) -> tuple[Ints, Floats]:
    """By calendar week, month or longer, so that the last trading day of a month meets the month's last day."""
    if per_year > 12:
        period = (history.dates.astype(int) + 3) // (7 * 52 // per_year)  # weeks begin on Monday
    else:
        period = history.dates.astype("datetime64[M]").astype(int) // (12 // per_year)
    periods, starts = np.unique(period, return_index=True)
    if not periods.size:
        return periods, history.returns
    returns = np.multiply.reduceat(1 + history.returns, starts) - 1
    whole = slice(1, -1) if history.per_year > per_year else slice(None)  # the first and last may be cut short
    return periods[whole], returns[whole]

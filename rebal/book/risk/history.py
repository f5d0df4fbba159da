"""Reads a history of prices or returns as simple returns by date."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Dates, Floats, Ints
from rebal.book.entry import Entry
from rebal.book.matrices import Axis, axis_of, fill_long, names_in, wide_values
from rebal.book.symbols import repeats
from rebal.findings import Place, name_key
from rebal.tables.log import Log, listing, refusal
from rebal.tables.table import Table

_MISSING = (-99.99, -999.0)  # how Kenneth French's files mark a gap
_RISK_FREE = "rf"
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


def read_history(entry: Entry, log: Log) -> History:
    table = _first_block(entry.open(log))
    dates = table.dates("date", log, required=True)
    key = name_key if entry.kind == "factor_returns" else str.casefold
    days, row = np.unique(dates, return_inverse=True)
    if "symbol" in table:
        names, column = axis_of(names_in(table, "symbol", log), key)
        values = fill_long(table, "value", (len(days), len(names)), (row, column), log)
        stated = table.states_unit("value")
    else:
        again = repeats(row) & ~np.isnat(dates)
        table.refuse(log, again, "date", lambda n: f"An earlier line has the date {dates[n]} too. Keep one.")
        names, lines, stated = wide_values(table, key, log)
        values = lines[np.argsort(dates)]
    log.raise_errors()
    values = np.where(np.isin(values, _MISSING), np.nan, values)
    traded = ~np.isnan(values).all(axis=1)
    history = History(table.place, days[traded], names, values[traded])
    if entry.kind == "prices":
        return _from_prices(history, log)
    if entry.kind == "factor_returns" and _RISK_FREE in names.index and len(names) > 1:
        kept = [n for n, key in enumerate(names.keys) if key != _RISK_FREE]
        factors = Axis([names.names[n] for n in kept], [names.keys[n] for n in kept])
        history = replace(history, names=factors, returns=history.returns[:, kept])
    # As decimals, these would be a volatility of some 200% a year.
    typical = min(0.5, 2.0 / np.sqrt(history.per_year))
    return replace(history, returns=as_decimals(history.returns, stated, typical, table.place, log))


def _first_block(table: Table) -> Table:
    """Kenneth French's files append further tables, such as annual returns, each under the same header."""
    if "symbol" in table or not len(table):
        return table
    for line in np.flatnonzero(np.diff(table.rows) > 1).tolist():
        between = [table.grid.line(row) for row in range(table.rows[line] + 1, table.rows[line + 1])]
        later = table.texts("date")[line + 1 :]
        if table.headers in between and (
            re.fullmatch(r"\d{4}", later[0]) or later[0] in table.texts("date")[: line + 1]
        ):
            return table.select(np.arange(line + 1))
    return table


def _from_prices(prices: History, log: Log) -> History:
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
    return replace(prices, dates=prices.dates[1:], returns=values[1:] / values[:-1] - 1)


def as_decimals(returns: Floats, stated: bool, typical: float, place: Place, log: Log) -> Floats:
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

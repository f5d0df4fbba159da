"""Each security's returns on its own calendar, from one of its prices to the next, and the volatility they give."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rebal.arrays import Dates, Floats, Ints, Mask
from rebal.book.readers.risk.history import History, periods_per_year
from rebal.tolerances import ROUNDOFF

DAYS_A_YEAR = 365.25
TRADING_DAYS = 252
# A price that stays the same this many times running was copied, not traded. Shorter runs happen by chance.
_COPIED = 5
# No market has more than about 15 holidays in 252 days. More frequent holes are missing prices.
_HOLIDAYS = 0.06


@dataclass(frozen=True, eq=False)
class Calendar:
    """The dates on which some securities, and no others, have a price."""

    rows: Ints
    members: Ints
    per_year: float
    spans: Floats  # how many periods each return covers: 1, or more across a gap


@dataclass(frozen=True, eq=False)
class ReturnSeries:
    dates: Dates
    levels: Floats  # dates x securities: prices, or what 1 would have grown to; NaN where there is none
    from_prices: bool
    half_life: float | None  # days

    @cached_property
    def calendars(self) -> list[Calendar]:
        """Of the securities that have a return at all."""
        found = []
        for rows, members in same_dates(~np.isnan(self.levels)):
            if len(rows) > 1:
                per_year, spans = _spacing(self.dates[rows])
                # Where a table of returns has a blank, the move is lost. It is not part of the next return.
                found.append(Calendar(rows, members, per_year, spans if self.from_prices else np.ones(len(spans))))
        return found

    @cached_property
    def counts(self) -> Ints:
        """How many returns each security has."""
        counts = np.zeros(self.levels.shape[1], np.intp)
        for calendar in self.calendars:
            counts[calendar.members] = len(calendar.spans)
        return counts

    def returns(self, rows: Ints, members: Ints) -> Floats:
        """Simple returns from each of these rows to the next."""
        levels = self.levels if len(rows) == len(self.levels) else self.levels[rows]
        levels = levels if len(members) == levels.shape[1] else levels[:, members]
        returns: Floats = levels[1:] / levels[:-1] - 1
        return returns

    def volatilities(self) -> Floats:
        """Annual. A return r over s periods has s times the variance of one period, so it counts as r / sqrt(s)."""
        variance = np.zeros(self.levels.shape[1])
        for one in self.calendars:
            returns, weights = self.returns(one.rows, one.members), decay(self.dates[one.rows[1:]], self.half_life)
            returns -= np.outer(one.spans, weights @ returns / (weights @ one.spans))
            squares = (weights / one.spans) @ np.square(returns, out=returns)
            variance[one.members] = squares / degrees_of_freedom(weights, 1) * one.per_year
        return np.sqrt(variance)


def decay(dates: Dates, half_life: float | None) -> Floats:
    """The weights of returns that end on these dates: 2^(-age / half-life), scaled to a mean of 1."""
    if not half_life or not len(dates):
        return np.ones(len(dates))
    weights: Floats = np.maximum(0.5 ** ((dates[-1] - dates).astype(float) / half_life), ROUNDOFF)
    return weights / float(weights.mean())


def degrees_of_freedom(weights: Floats, fitted: int) -> float:
    """What divides a weighted sum of squares: n - fitted for equal weights, and never less than one date's weight."""
    one_date = float(weights @ weights / weights.sum())
    return max(float(weights.sum()) - fitted * one_date, one_date)


def same_dates(present: Mask) -> Iterator[tuple[Ints, Ints]]:
    """The rows and the columns of each set of columns that are present on the same rows."""
    whole = present.all(axis=0)
    if whole.any():
        yield np.arange(len(present)), np.flatnonzero(whole)
    groups: dict[bytes, list[int]] = {}
    for column in np.flatnonzero(~whole).tolist():
        groups.setdefault(present[:, column].tobytes(), []).append(column)
    for members in groups.values():
        yield np.flatnonzero(present[:, members[0]]), np.array(members)


def levels_of(history: History, columns: Ints) -> tuple[Dates, Floats]:
    """Prices; or returns compounded from 1, which stands on the date before each series' first."""
    values = history.values.take(columns, axis=1)
    if history.is_prices or not len(values):
        return history.dates, values
    step = np.timedelta64(round(DAYS_A_YEAR / periods_per_year(history.dates)), "D")
    dates = np.r_[history.dates[0] - step, history.dates]
    blank = np.vstack([np.ones(len(columns), bool), np.isnan(values)])
    levels = np.cumprod(np.vstack([np.ones(len(columns)), 1 + np.nan_to_num(values)]), axis=0)
    blank[blank.argmin(axis=0) - 1, np.arange(len(columns))] = blank.all(axis=0)
    return dates, np.where(blank | (levels == 0), np.nan, levels)


def without_copies(levels: Floats) -> tuple[Floats, Ints, Ints]:
    """Blanks the prices that were filled forward or back. Also gives each security's longest run and its last row.

    Of a run of equal prices the first is the real one, unless the run opens the series: then it was filled back from
    its last. In a series that repeats most of its prices, such as a weekly one on daily lines, every repeat goes.
    """
    longest, last = np.zeros((2, levels.shape[1]), np.intp)
    may_repeat = running = ~((levels[1:] < levels[:-1]) | (levels[1:] > levels[:-1]))
    for _ in range(_COPIED - 2):
        running = running[1:] & running[:-1]
    suspects = np.flatnonzero(running.any(axis=0) | (3 * may_repeat.sum(axis=0) >= len(may_repeat)))
    levels = levels.copy() if len(suspects) else levels
    for column in suspects.tolist():
        rows = np.flatnonzero(~np.isnan(levels[:, column]))
        prices = levels[rows, column]
        starts = np.flatnonzero(np.r_[True, prices[1:] != prices[:-1]])
        lengths = np.diff(np.r_[starts, len(rows)])
        if lengths.max() < 2:
            continue
        longest[column], last[column] = lengths.max(), rows[(starts + lengths - 1)[lengths.argmax()]]
        mostly = np.count_nonzero(lengths > 1) > max(len(starts) / 2, _COPIED)
        copied = np.repeat(lengths >= (2 if mostly else _COPIED), lengths)
        starts[0] += 0 if mostly else lengths[0] - 1
        copied[starts] = False
        levels[rows[copied], column] = np.nan
    return levels, longest, last


def _spacing(dates: Dates) -> tuple[float, Floats]:
    """How many periods make a year, and how many lie between each date and the next."""
    per_year = periods_per_year(dates)
    if per_year < TRADING_DAYS:
        return per_year, np.maximum(np.round(np.diff(dates).astype(float) * per_year / DAYS_A_YEAR), 1)
    by_weekday = np.bincount((dates.astype(int) + 3) % 7, minlength=7)  # day 0 was a Thursday
    week = by_weekday > by_weekday.max() / 4
    spans = np.maximum(np.busday_count(dates[:-1], dates[1:], weekmask=week.tolist()), 1).astype(float)
    if week.all():
        return 365, spans
    if np.count_nonzero(spans > 1) <= _HOLIDAYS * len(spans) + 2:
        spans[spans <= 3] = 1
    return TRADING_DAYS * int(week.sum()) / 5, spans

"""Time-series regression of securities' returns on given factor returns, each over the periods that both have."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rebal.arrays import Dates, Floats, Ints
from rebal.book.readers.risk.estimation.return_series import (
    TRADING_DAYS,
    ReturnSeries,
    decay,
    degrees_of_freedom,
    same_dates,
)
from rebal.book.readers.risk.history import History, periods_per_year


@dataclass(frozen=True, eq=False)
class Regression:
    slopes: Floats  # securities x factors
    specific: Floats  # annual variances
    counts: Ints  # how many returns each security shares with the factors
    dates: Dates  # the factors' dates that are used
    factors: Floats  # their returns on those dates
    per_year: int


def regress(series: ReturnSeries, factor_returns: History, given: Floats | None) -> Regression:
    """Least squares with an intercept; with `given` slopes, only the residuals' variance.

    The finer history is compounded to the coarser. A return across a gap meets the factors' return across that gap,
    and is weighted by 1 / its length in periods.
    """
    per_year = min(periods_per_year(series.dates), periods_per_year(factor_returns.dates))
    periods, dates, factors = _factors_by_period(factor_returns, per_year)
    own_periods, levels = _levels_by_period(series, per_year, periods_per_year(factor_returns.dates))
    known = ~np.isnan(factors).any(axis=1)
    growth = np.vstack([np.ones(factors.shape[1]), np.cumprod(1 + np.nan_to_num(factors), axis=0)])
    unknown = np.r_[0, np.cumsum(~known)]
    size = levels.shape[1]
    slopes = np.zeros((size, factors.shape[1])) if given is None else given
    specific, counts, used = np.zeros(size), np.zeros(size, np.intp), np.zeros(len(periods) + 1, np.intp)
    for rows, members in same_dates(~np.isnan(levels)):
        place = np.searchsorted(periods, own_periods[rows], "right")
        start, stop = place[:-1], place[1:]
        shared = np.isin(own_periods[rows[1:]], periods) & (unknown[start] == unknown[stop])
        shared &= (start > 0) | (np.diff(rows) == 1)  # a gap that opens before the factors begin
        if not shared.any():
            continue
        start, stop, held = start[shared], stop[shared], levels[np.ix_(rows, members)]
        returns, moves = (held[1:] / held[:-1] - 1)[shared], growth[stop] / growth[start] - 1
        weights, spans = decay(dates[stop - 1], series.half_life), (stop - start).astype(float)
        root = np.sqrt(weights / spans)[:, None]
        design = np.column_stack([spans, moves] if given is None else [spans]) * root
        target = (returns if given is None else returns - moves @ given[members].T) * root
        fit = np.linalg.lstsq(design, target, rcond=None)[0]
        if given is None:
            slopes[members] = fit[1:].T
        squares = ((target - design @ fit) ** 2).sum(axis=0)
        specific[members], counts[members] = squares / degrees_of_freedom(weights, len(fit)) * per_year, len(spans)
        np.add.at(used, np.r_[start, stop], np.repeat([1, -1], len(start)))
    spanned = np.cumsum(used)[:-1] > 0
    return Regression(slopes, specific, counts, dates[spanned], factors[spanned], per_year)


def _period(dates: Dates, per_year: int) -> Ints:
    """By calendar week, month or longer, so that the last trading day of a month meets the month's last day."""
    if per_year >= TRADING_DAYS:
        return dates.astype(np.intp)
    if per_year > 12:
        return (dates.astype(np.intp) + 3) // (7 * 52 // per_year)  # weeks begin on Monday
    return dates.astype("datetime64[M]").astype(np.intp) // (12 // per_year)


def _factors_by_period(history: History, per_year: int) -> tuple[Ints, Dates, Floats]:
    periods, starts = np.unique(_period(history.dates, per_year), return_index=True)
    if not periods.size:
        return periods, history.dates, history.values
    returns = np.multiply.reduceat(1 + history.values, starts) - 1
    if periods_per_year(history.dates) > per_year < TRADING_DAYS:
        returns[[0, -1]] = np.nan  # they may be cut short
    return periods, history.dates[starts], returns


def _levels_by_period(series: ReturnSeries, per_year: int, factors_per_year: int) -> tuple[Ints, Floats]:
    """Each security's last level in each period."""
    if per_year >= TRADING_DAYS:
        # Weekends are compounded into Monday, unless the factors have them too.
        kept = np.is_busday(series.dates) | (factors_per_year > TRADING_DAYS)
        return series.dates[kept].astype(np.intp), series.levels[kept]
    periods, starts = np.unique(_period(series.dates, per_year), return_index=True)
    if not periods.size:
        return periods, series.levels
    rows = np.where(np.isnan(series.levels), -1, np.arange(len(series.levels))[:, None])
    last = np.maximum.reduceat(rows, starts)
    levels = np.where(last >= 0, np.take_along_axis(series.levels, last, axis=0), np.nan)
    whole = slice(-1) if periods_per_year(series.dates) > per_year else slice(None)  # the last may be cut short
    return periods[whole], levels[whole]

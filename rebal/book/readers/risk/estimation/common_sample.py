"""Brings series with different calendars, gaps and lengths onto common dates, so that they can be correlated.

A series that lacks some of the dates is completed as in Stambaugh's method for histories of different lengths. It is
regressed on the long series, here on their leading principal components, over the periods that it does have:

    r(a, b) = slopes' x (sum of the components from a to b) + residual

On every date it then takes the fitted value. Each residual stays on the date on which its period ends, scaled up to
make good the dates without one. So its variance, its covariance with the long series, and its covariance with others
that have the same gaps are all kept. Filling the gaps with zeros would make it look independent of everything.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats, Ints, Mask
from rebal.book.readers.risk.estimation.estimators import leading_vectors
from rebal.book.readers.risk.estimation.return_series import DAYS_A_YEAR, TRADING_DAYS, Calendar, ReturnSeries, decay
from rebal.tolerances import TINY

# A date is common if this share of the series have it, and a series is long if it has this share of the dates.
_MOST = 0.9
_COMPONENTS = 20
_WEEKEND = 3  # days, with a holiday
_RETURNS_PER_SLOPE = 10  # the usual least for a regression that does not overfit


@dataclass(frozen=True, eq=False)
class CommonSample:
    returns: Floats  # dates x securities, times the root of the date's weight; each column has a mean square of 1
    means: Floats  # what was taken off each security's returns, in the same units
    weights: Floats  # their mean is 1
    counts: Ints  # how many of each security's returns are its own
    per_year: float

    @property
    def effective_dates(self) -> float:
        """Kish's effective sample size: how many equally weighted dates would be as informative."""
        return float(self.weights.sum() ** 2 / (self.weights @ self.weights))

    @property
    def long(self) -> Mask:
        return _long(self.counts)


def common_sample(series: ReturnSeries) -> CommonSample:
    common, per_year = _common_rows(series)
    weights = decay(series.dates[common[1:]], series.half_life)
    size, steps = series.levels.shape[1], len(common) - 1
    if len(series.calendars) == 1 and len(series.calendars[0].rows) == len(common):
        returns = series.returns(common, np.arange(size))
        return CommonSample(*_standardised(returns, weights), weights, np.full(size, steps), per_year)
    sample, counts, groups = np.zeros((steps, size)), np.zeros(size, np.intp), []
    single = np.zeros(sample.shape, bool)  # which returns cover just one step
    for calendar in series.calendars:
        # Two daily series meet on the same day or not at all. Others may be dated a weekend, or half a step, apart.
        daily = min(calendar.per_year, per_year) >= TRADING_DAYS
        rows, places = _nearest(series, calendar, common, 0 if daily else max(_WEEKEND, DAYS_A_YEAR / per_year / 2))
        if len(rows) > 2:
            returns, spans = series.returns(rows, calendar.members), np.diff(places)
            returns -= np.outer(spans, mean := returns.sum(axis=0) / spans.sum())
            sample[np.ix_(places[1:] - 1, calendar.members)], counts[calendar.members] = returns, len(spans)
            single[np.ix_(places[:-1][spans == 1], calendar.members)] = True
            groups.append((calendar.members, places, mean))
    long = _long(counts)
    components = _components(sample[:, long], single[:, long])
    for members, places, mean in groups:
        if len(places) < len(common):
            # With as many components as series, a long one would only be fitted by itself.
            most = int(long.sum()) // 4 if long[members[0]] else _COMPONENTS
            count = max(1, min(most, len(places) // _RETURNS_PER_SLOPE))
            sample[:, members] = _completed(sample[:, members], places, components[:, :count])
        sample[places[0] : places[-1], members] += mean
    return CommonSample(*_standardised(sample, weights), weights, counts, per_year)


def _long(counts: Ints) -> Mask:
    long: Mask = counts >= _MOST * counts.max()
    return long


def _standardised(returns: Floats, weights: Floats) -> tuple[Floats, Floats]:
    means = weights @ returns / len(weights)
    centred = returns - means
    centred *= np.sqrt(weights)[:, None]
    deviations = np.sqrt(np.maximum(np.einsum("ij,ij->j", centred, centred) / len(weights), TINY))
    centred /= deviations
    return centred, means / deviations


def _common_rows(series: ReturnSeries) -> tuple[Ints, float]:
    """The calendar of the most frequent spacing: daily dates that nearly all have, else the longest series' dates."""
    votes: Counter[float] = Counter()
    for calendar in series.calendars:
        votes[calendar.per_year] += len(calendar.members)
    per_year = min(votes, key=lambda one: (-votes[one], one))
    alike = [calendar for calendar in series.calendars if calendar.per_year == per_year]
    if per_year < TRADING_DAYS or len(alike) == 1:
        return max((calendar.rows for calendar in alike), key=len), per_year
    priced, listed = np.zeros((2, len(series.dates)))
    for calendar in alike:
        priced[calendar.rows] += len(calendar.members)
        listed[calendar.rows[0] : calendar.rows[-1] + 1] += len(calendar.members)
    rows = np.flatnonzero(priced)
    share = priced[rows] / listed[rows]
    return rows[share >= min(_MOST, np.median(share))], per_year


def _nearest(series: ReturnSeries, calendar: Calendar, common: Ints, tolerance: float) -> tuple[Ints, Ints]:
    """A calendar's rows that stand for a common date, each being the nearest to it, and those dates' places."""
    days, own = series.dates[common].astype(int), series.dates[calendar.rows].astype(int)
    place = np.searchsorted((days[1:] + days[:-1]) / 2, own)
    distance = np.abs(own - days[place])
    order = np.lexsort((distance, place))
    nearest = order[np.r_[True, np.diff(place[order]) > 0]]
    nearest = nearest[distance[nearest] <= tolerance]
    return calendar.rows[nearest], place[nearest]


def _components(returns: Floats, known: Mask) -> Floats:
    """The returns of the leading principal components, each date's from the series that are `known` on it."""
    basis = _standardised(returns * known, np.ones(len(returns)))[0] * known
    vectors = leading_vectors(basis, _COMPONENTS)[0]
    components: Floats = basis @ vectors / np.maximum(known @ vectors**2, 1 - _MOST)
    return components


def _completed(returns: Floats, places: Ints, components: Floats) -> Floats:
    ends, scale = places[1:] - 1, np.sqrt(np.diff(places))[:, None]
    over_periods = np.add.reduceat(components[: places[-1]], places[:-1]) / scale
    observed = returns[ends] / scale
    slopes = np.linalg.lstsq(over_periods, observed, rcond=None)[0]
    completed: Floats = components @ slopes
    completed[ends] += (observed - over_periods @ slopes) * np.sqrt(len(returns) / max(len(ends) - len(slopes), 1))
    return completed

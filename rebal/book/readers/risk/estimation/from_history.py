"""Fills in what a model's tables leave to its histories, for one book on one date."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from rebal.arrays import Dates, Floats, Ints, Mask
from rebal.book.readers.matrices import Axis, NamedMatrix
from rebal.book.readers.risk.estimation.common_sample import common_sample
from rebal.book.readers.risk.estimation.cross_validation import cross_validated
from rebal.book.readers.risk.estimation.estimators import FEWEST_RETURNS, principal_components, shrunk_correlation
from rebal.book.readers.risk.estimation.factor_regression import regress
from rebal.book.readers.risk.estimation.momentum import MOMENTUM
from rebal.book.readers.risk.estimation.return_series import (
    ReturnSeries,
    decay,
    degrees_of_freedom,
    levels_of,
    without_copies,
)
from rebal.book.readers.risk.history import History, periods_per_year
from rebal.book.readers.risk.model_parts import ModelParts, by_factors, checked
from rebal.book.schema.symbols import look_up
from rebal.findings import Place, counted, name_key
from rebal.tables.finding_log import FindingLog, listing, refusal

_VARIANCE = Axis(["specific_variance"], ["specific_variance"])
_SPACINGS = {365: "daily", 252: "daily", 52: "weekly", 26: "fortnightly", 12: "monthly", 4: "quarterly", 1: "yearly"}
_DENSE_BESIDE_EXPOSURES = 3000  # securities
_SHORT_HISTORY = 60  # returns
# A price is frozen after this many repeats at the end of its series, or twice as many anywhere else.
_FROZEN = 10
# A split of 2 for 1 or 1 for 2, give or take a day's move.
_SPLIT_DOWN, _SPLIT_UP = -0.47, 0.9


@dataclass(frozen=True)
class EstimateRequest:
    """All that an estimate depends on, but for exchange rates. Books that ask alike share one."""

    columns: tuple[int, ...]  # of the history
    sector: tuple[int, ...]  # each one's place in `sectors`, or -1
    sectors: tuple[str, ...]
    as_of: date | None
    estimator: str
    window_days: int | None
    half_life_days: float | None


def estimate(
    parts: ModelParts, request: EstimateRequest, rates: Callable[[Dates], Floats | None], log: FindingLog
) -> ModelParts:
    """`rates` gives, by date and column, the base value of one unit of the currency that it is quoted in."""
    factor_returns = parts.factor_returns and _window(parts.factor_returns, request)
    if parts.history is None:
        assert factor_returns is not None
        known = ~np.isnan(factor_returns.values).any(axis=1)
        weights, per_year = (
            decay(factor_returns.dates[known], request.half_life_days),
            periods_per_year(factor_returns.dates),
        )
        factors = parts.factor_covariance or _covariance(
            factor_returns, factor_returns.values[known], weights, per_year
        )
        return checked(replace(parts, factor_covariance=factors), log)
    history, columns = _window(parts.history, request), np.array(request.columns, np.intp)
    names = _among(history.names, columns)
    dates, levels = levels_of(history, columns)
    levels, frozen = _thawed(dates, levels, names, history, log)
    if (rate := rates(dates)) is not None:
        levels = levels * np.where(np.isnan(rate).all(axis=0), 1, rate)
    series = ReturnSeries(dates, levels, history.is_prices, request.half_life_days)
    _tell_jumps(series, names, history.place, log)
    if factor_returns:
        parts, counts, fewest = _regressed(parts, series, names, factor_returns, log)
    else:
        counts, fewest = series.counts, FEWEST_RETURNS
        parts = _statistical(parts, series, names, request)
    where = history.place.sheet or history.place.file
    gaps = {
        names.keys[n]: f"its history in {where} is too short: {counted(counts[n], 'return')}, and {fewest} are needed"
        for n in np.flatnonzero(counts < fewest).tolist()
    }
    if (thin := (counts >= fewest) & (counts < min(_SHORT_HISTORY, counts.max(initial=0) / 2))).any():
        which = listing(f"{names.names[n]} ({counts[n]} returns)" for n in np.flatnonzero(thin))
        log.warn(f"The history is short, so the risk is rough, for {which}.", history.place, code="short_history")
    stuck = frozenset(names.keys[n] for n in np.flatnonzero(frozen & (counts < fewest)))
    return replace(parts, gaps=gaps, frozen=stuck)


def _among(names: Axis, places: Ints) -> Axis:
    if len(places) == len(names):
        return names
    return Axis([names.names[n] for n in places.tolist()], [names.keys[n] for n in places.tolist()])


def _window(history: History, request: EstimateRequest) -> History:
    history = history.until(request.as_of)
    if not request.window_days or not len(history.dates):
        return history
    first = np.searchsorted(history.dates, history.dates[-1] - np.timedelta64(request.window_days, "D"))
    return replace(history, dates=history.dates[first:], values=history.values[first:])


def _thawed(dates: Dates, levels: Floats, names: Axis, history: History, log: FindingLog) -> tuple[Floats, Mask]:
    """Without repeated prices, and who had too many of them. A money fund that stays at 1 is left as it is."""
    thawed, run, end = without_copies(levels)
    frozen = np.zeros(len(names), bool)
    for n in np.flatnonzero(run >= _FROZEN).tolist():
        prices = levels[~np.isnan(levels[:, n]), n]
        if history.is_prices and (prices == 1).all():
            thawed[:, n] = levels[:, n]
        elif run[n] >= 2 * _FROZEN or np.isnan(levels[end[n] + 1 :, n]).all():
            frozen[n], symbol = True, names.names[n]
            message = (
                f"{symbol} is frozen: its price is the same on {run[n]:,} dates up to {dates[end[n]]}. Those dates are "
                "left out of its risk. Check that it can be traded; if it is a money fund, give it asset_type cash."
            )
            log.warn(message, history.place, code="price", symbol=symbol)
    return thawed, frozen


def _tell_jumps(series: ReturnSeries, names: Axis, place: Place, log: FindingLog) -> None:
    jumps = []
    for one in series.calendars if series.from_prices else ():
        returns = series.returns(one.rows, one.members)
        if one.per_year >= 52 and (returns.min() < _SPLIT_DOWN or returns.max() > _SPLIT_UP):
            found = np.argwhere(((returns < _SPLIT_DOWN) | (returns > _SPLIT_UP)) & (one.spans < _FROZEN)[:, None])
            jumps += [
                (series.dates[one.rows[row + 1]], names.names[one.members[n]], returns[row, n]) for row, n in found
            ]
    if jumps:
        which = listing(f"{name} {move:+.0%} on {day}" for day, name, move in sorted(jumps))
        log.warn(f"These jumps count as risk: {which}. If they are splits, use adjusted prices.", place, code="jump")


def _span(count: int, per_year: float, dates: Dates, half_life: float | None) -> str:
    spacing = _SPACINGS.get(round(per_year), "daily" if per_year > 52 else "half-yearly")
    weighted = f", with a half-life of {half_life:g} days" if half_life else ""
    return f"{count:,} {spacing} returns up to {dates[-1]}{weighted}"


def _statistical(parts: ModelParts, series: ReturnSeries, names: Axis, request: EstimateRequest) -> ModelParts:
    assert parts.history is not None
    place, enough = parts.history.place, np.flatnonzero(series.counts >= FEWEST_RETURNS)
    if not len(enough):
        nobody = Axis([], [])
        return replace(parts, covariance=NamedMatrix(place, nobody, nobody, np.empty((0, 0)), True))
    if len(enough) < len(names):
        names, series = _among(names, enough), replace(series, levels=series.levels[:, enough])
    volatility, sample = series.volatilities(), common_sample(series)
    if series.half_life and sample.effective_dates < min(FEWEST_RETURNS, len(sample.weights)) / 2:
        message = f"A half-life of {series.half_life:g} days leaves too few returns. Raise risk_half_life_days."
        raise refusal(message, place)
    span = _span(len(sample.weights), sample.per_year, series.dates, series.half_life)
    if request.estimator == "shrinkage":
        covariance = shrunk_correlation(sample.returns, sample.effective_dates) * np.outer(volatility, volatility)
        origin = f"{parts.origin}: correlations shrunk towards their mean, from {span}"
        return replace(parts, origin=origin, covariance=NamedMatrix(place, names, names, covariance, True))
    if request.estimator == "principal_components":
        model = principal_components(sample.returns)
        method = counted(len(model.factors), "principal component")
    else:
        model = cross_validated(sample, volatility, np.array(request.sector, np.intp)[enough], request.sectors)
        method = _described(model.factors)
    parts = replace(parts, origin=f"{parts.origin}: {method}, from {span}")
    loadings, specific = model.loadings * volatility[:, None], model.specific * volatility**2
    if parts.exposures:
        # The given exposures stay the model's factors, for projection rows, so its risk must do without any.
        if len(names) > _DENSE_BESIDE_EXPOSURES:
            message = (
                "With this many securities, exposures need factor_covariance and specific_risk, or factor_returns."
            )
            raise refusal(message, parts.exposures.place)
        covariance = loadings @ model.covariance @ loadings.T + np.diag(specific)
        return replace(parts, covariance=NamedMatrix(place, names, names, (covariance + covariance.T) / 2, True))
    factors = Axis(model.factors, list(map(name_key, model.factors)))
    return replace(
        parts,
        exposures=NamedMatrix(place, names, factors, loadings, True),
        factor_covariance=NamedMatrix(place, factors, factors, model.covariance, True),
        specific=NamedMatrix(place, names, _VARIANCE, specific[:, None], True),
        statistical=True,
    )


def _described(factors: Sequence[str]) -> str:
    statistical = sum(name.startswith("statistical_") for name in factors)
    trending = factors[-1] == MOMENTUM
    sectors = len(factors) - statistical - 1 - trending
    others = [
        counted(count, noun) for count, noun in ((sectors, "sector"), (statistical, "statistical factor")) if count
    ] + ["momentum"] * trending
    return f"a cross-validated model of {' and '.join(['the market', *others]).replace(' and ', ', ', len(others) - 1)}"


def _regressed(
    parts: ModelParts, series: ReturnSeries, names: Axis, factor_returns: History, log: FindingLog
) -> tuple[ModelParts, Ints, int]:
    assert parts.history is not None
    place, factors, given = parts.history.place, factor_returns.names, None
    if parts.exposures:
        blank = NamedMatrix(factor_returns.place, factors, factors, np.empty((0, 0)), True)
        laid_out = by_factors(parts.exposures, blank, FindingLog())
        row = look_up(names.keys, laid_out.rows.index)
        given = np.nan_to_num(laid_out.values[row]) * (row >= 0)[:, None]
    fit = regress(series, factor_returns, given)
    fewest = max(FEWEST_RETURNS, 0 if parts.exposures else len(factors) + 3)
    short = np.where(fit.counts < fewest, np.nan, 1)[:, None]
    covariance = _covariance(factor_returns, fit.factors, decay(fit.dates, series.half_life), fit.per_year)
    parts = replace(
        parts,
        origin=f"{parts.origin}: regression on {_span(len(fit.dates), fit.per_year, fit.dates, series.half_life)}",
        exposures=parts.exposures or NamedMatrix(place, names, factors, fit.slopes * short, True),
        factor_covariance=parts.factor_covariance or covariance,
        specific=parts.specific or NamedMatrix(place, names, _VARIANCE, fit.specific[:, None] * short, True),
    )
    return checked(parts, log), fit.counts, fewest


def _covariance(history: History, returns: Floats, weights: Floats, per_year: int) -> NamedMatrix:
    """The sample covariance of factor returns."""
    if len(returns) < FEWEST_RETURNS:
        message = f"The history is too short: {len(returns)} dates can be used, and {FEWEST_RETURNS} are needed."
        raise refusal(f"{message} Dates count where the securities and every factor have a return.", history.place)
    centred = (returns - weights @ returns / len(weights)) * np.sqrt(weights)[:, None]
    covariance = centred.T @ centred / degrees_of_freedom(weights, 1) * per_year
    return NamedMatrix(history.place, history.names, history.names, covariance, True)

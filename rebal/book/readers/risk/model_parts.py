"""Puts the tables of one risk model together, from what is given and what a history can supply."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats
from rebal.book.locate.source_table import SourceTable
from rebal.book.readers.matrices import Axis, NamedMatrix
from rebal.book.readers.risk import estimators
from rebal.book.readers.risk.history import History, on_shared_dates, periods_per_year, read_history
from rebal.book.readers.risk.vendor_files import Links, read_covariance, read_exposures, read_links, read_specific
from rebal.book.schema.symbols import look_up
from rebal.findings import Place, suggestion
from rebal.tables.finding_log import FindingLog, listing, refusal

_READERS = {
    "exposures": read_exposures,
    "factor_covariance": read_covariance,
    "specific_risk": read_specific,
    "covariance": read_covariance,
}
_VARIANCE = Axis(["specific_variance"], ["specific_variance"])


@dataclass(frozen=True, eq=False)
class ModelParts:
    """A model over the securities of its own tables. Rows of NaN are securities that it cannot cover."""

    origin: str
    place: Place
    exposures: NamedMatrix | None = None
    factor_covariance: Floats | None = None
    specific: NamedMatrix | None = None
    links: Links | None = None
    covariance: NamedMatrix | None = None
    history: History | None = None  # where risk is still to be estimated, over the book's own securities
    counts: NamedMatrix | None = None  # how many returns each security has, where a history was used
    fewest: int = estimators.FEWEST_RETURNS
    statistical: bool = False


def read_given(sources: Iterable[SourceTable], log: FindingLog) -> dict[str, NamedMatrix | None]:
    return {source.kind: source.once(_READERS[source.kind], log) for source in sources if source.kind in _READERS}


def assemble_model(first: SourceTable, log: FindingLog, *others: SourceTable) -> ModelParts:
    sources = {source.kind: source for source in (first, *others)}
    _refuse_rivals(sources)
    given = read_given(sources.values(), log)
    links = sources["specific_covariance"].once(read_links, log) if "specific_covariance" in sources else None
    exposures, factors, specific, dense = map(given.get, _READERS)
    complete = "exposures" in sources and (
        "covariance" in sources or {"factor_covariance", "specific_risk"} <= sources.keys()
    )
    past = sources.get("prices") or sources.get("returns")
    needs_history = not complete and ("covariance" not in sources or "factor_returns" in sources)
    history = past.once(read_history, log) if past and needs_history else None
    factor_returns = (
        sources["factor_returns"].once(read_history, log) if "factor_returns" in sources and not complete else None
    )
    log.raise_errors()
    if history and history.is_prices:
        history = History(history.place, history.dates[1:], history.names, history.values[1:] / history.values[:-1] - 1)
        if (
            periods_per_year(history.dates) >= 52
            and (jumps := np.argwhere((history.values < -0.47) | (history.values > 0.9))).size
        ):
            which = listing(
                f"{history.names.names[n]} {history.values[row, n]:+.0%} on {history.dates[row]}" for row, n in jumps
            )
            log.warn(f"These jumps count as risk: {which}. If they are splits, use adjusted prices.", history.place)
    files = listing(dict.fromkeys(e.place.sheet or e.place.file for e in sources.values() if e.table is not None))
    parts = ModelParts(f"Given in {files}", first.place, exposures, specific=specific, links=links, covariance=dense)
    if factor_returns and history and (exposures is None or specific is None):
        parts = _regressed(replace(parts, origin=f"Estimated by regression, from {files}"), history, factor_returns)
    elif factor_returns and exposures and factors is None:
        rows = factor_returns.values[~np.isnan(factor_returns.values).any(axis=1)]
        parts = _with_factors(
            parts, _factor_covariance(factor_returns, rows, periods_per_year(factor_returns.dates)), log
        )
    elif factor_returns and exposures is None:
        raise refusal(
            "Factor returns need a prices or returns table to find exposures from. Add one.", factor_returns.place
        )
    if factors:
        parts = _with_factors(parts, factors, log)
    if dense:
        return replace(parts, factor_covariance=None, specific=None)
    if parts.factor_covariance is not None and parts.specific is None:
        raise refusal(
            "A factor model needs a specific_risk table too. Add it.", (factors or factor_returns or first).place
        )
    if parts.factor_covariance is None and (lone := specific or links):
        raise refusal("Specific risk needs the tables exposures and factor_covariance too. Add them.", lone.place)
    if parts.factor_covariance is None and history:
        return replace(
            parts, origin=f"Estimated from {files}", history=history, counts=_counts(history, history.values)
        )
    return parts


def _refuse_rivals(sources: Mapping[str, SourceTable]) -> None:
    for one, other in (("prices", "returns"), ("covariance", "factor_covariance"), ("covariance", "specific_risk")):
        if one in sources and other in sources:
            message = f"One risk model has both {one} and {other}. Keep one, or make a second model: {one}_NAME."
            raise refusal(message, sources[one].place)


def _counts(history: History, returns: Floats) -> NamedMatrix:
    return NamedMatrix(history.place, history.names, _VARIANCE, estimators.counts(returns)[:, None].astype(float), True)


def _factor_covariance(factor_returns: History, rows: Floats, per_year: int) -> NamedMatrix:
    if len(rows) < estimators.FEWEST_RETURNS:
        message = (
            f"The history is too short: {len(rows)} dates can be used, and {estimators.FEWEST_RETURNS} are needed."
        )
        raise refusal(
            f"{message} Dates count where the securities and every factor have a return.", factor_returns.place
        )
    return NamedMatrix(
        factor_returns.place,
        factor_returns.names,
        factor_returns.names,
        estimators.sample_covariance(rows) * per_year,
        True,
    )


def _regressed(parts: ModelParts, history: History, factor_returns: History) -> ModelParts:
    returns, factors, per_year = on_shared_dates(history, factor_returns)
    whole = ~np.isnan(factors).any(axis=1)
    returns, factors = returns[whole], factors[whole]
    covariance = _factor_covariance(factor_returns, factors, per_year)
    fitted = 1 if parts.exposures else len(factor_returns.names) + 1
    fewest = max(estimators.FEWEST_RETURNS, fitted + 2)
    short = np.where(estimators.counts(returns) < fewest, np.nan, 1)[:, None]
    if parts.exposures is None:
        slopes = NamedMatrix(
            history.place,
            history.names,
            factor_returns.names,
            estimators.regression_slopes(returns, factors) * short,
            True,
        )
        parts = replace(parts, exposures=slopes)
    parts = _with_factors(parts, covariance, FindingLog())
    assert parts.exposures is not None
    row = look_up(history.names.keys, parts.exposures.rows.index)
    loadings = np.nan_to_num(parts.exposures.values[row]) * (row >= 0)[:, None]
    variance = estimators.variances(returns - factors @ loadings.T, fitted)[:, None] * per_year * short
    specific = parts.specific or NamedMatrix(history.place, history.names, _VARIANCE, variance, True)
    return replace(parts, specific=specific, counts=_counts(history, returns), fewest=fewest)


def _with_factors(parts: ModelParts, covariance: NamedMatrix, log: FindingLog) -> ModelParts:
    """Lay the exposures out by the covariance's factors."""
    exposures, factors = parts.exposures, covariance.rows
    if exposures is None:
        raise refusal("A factor covariance needs an exposures table too. Add it.", covariance.place)
    column = look_up(exposures.columns.keys, factors.index)
    if unknown := [exposures.columns.names[n] for n in np.flatnonzero(column < 0)]:
        where = covariance.place.sheet or covariance.place.file
        message = f"These factors are not in {where}: {listing(unknown)}.{suggestion(unknown[0], factors.names)}"
        raise refusal(message, exposures.place)
    if len(column) < len(factors):
        unused = listing(
            name for name, key in zip(factors.names, factors.keys, strict=True) if key not in exposures.columns.index
        )
        log.warn(f"No security has an exposure to these factors of the covariance: {unused}.", exposures.place)
    values = np.full((len(exposures.rows), len(factors)), np.nan)
    values[:, column] = exposures.values
    return replace(
        parts, exposures=replace(exposures, columns=factors, values=values), factor_covariance=covariance.values
    )

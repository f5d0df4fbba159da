"""Puts the tables of one risk model together, and says what a history must supply."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from rebal.book.locate.source_table import SourceTable
from rebal.book.readers.matrices import NamedMatrix
from rebal.book.readers.risk.history import History, read_history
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


@dataclass(frozen=True, eq=False)
class ModelParts:
    """A model over the securities of its own tables. Rows of NaN are securities that it cannot cover."""

    origin: str
    place: Place
    exposures: NamedMatrix | None = None
    factor_covariance: NamedMatrix | None = None
    specific: NamedMatrix | None = None
    links: Links | None = None
    covariance: NamedMatrix | None = None
    # From these the rest is estimated, for each book's own securities and date.
    history: History | None = None
    factor_returns: History | None = None
    statistical: bool = False
    gaps: Mapping[str, str] = field(default_factory=dict)  # by key, why a security of the history has no estimate
    frozen: frozenset[str] = frozenset()  # the keys of those that have none because their price never moves
    # The books of a batch often ask for the same estimate, one after the other.
    last_estimate: dict[Hashable, tuple[ModelParts, FindingLog]] = field(default_factory=dict)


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
    regressed = None if complete else sources.get("factor_returns")
    needs_history = (exposures is None or specific is None) if regressed else not complete and dense is None
    history = past.once(read_history, log) if past and needs_history else None
    factor_returns = regressed.once(read_history, log) if regressed else None
    log.raise_errors()
    read = [*(sources[kind] for kind in given), past if history else None, regressed]
    files = listing(dict.fromkeys(source.place.sheet or source.place.file for source in read if source))
    origin = f"{'Estimated from' if history or factor_returns else 'Given in'} {files}"
    parts = ModelParts(origin, first.place, exposures, factors, specific, links, dense, history, factor_returns)
    if factor_returns and not (history or exposures):
        message = "Factor returns need a prices or returns table to find exposures from. Add one."
        raise refusal(message, factor_returns.place)
    return parts if factor_returns else checked(parts, log)


def checked(parts: ModelParts, log: FindingLog) -> ModelParts:
    """With the exposures laid out by the covariance's factors. Refuses a factor model that lacks a table."""
    if parts.factor_covariance:
        parts = replace(parts, exposures=by_factors(parts.exposures, parts.factor_covariance, log))
    if parts.covariance:
        return replace(parts, factor_covariance=None, specific=None)
    if parts.factor_covariance and parts.specific is None:
        raise refusal("A factor model needs a specific_risk table too. Add it.", parts.factor_covariance.place)
    if parts.factor_covariance is None and (lone := parts.specific or parts.links):
        raise refusal("Specific risk needs the tables exposures and factor_covariance too. Add them.", lone.place)
    return parts


def _refuse_rivals(sources: Mapping[str, SourceTable]) -> None:
    for one, other in (("prices", "returns"), ("covariance", "factor_covariance"), ("covariance", "specific_risk")):
        if one in sources and other in sources:
            message = f"One risk model has both {one} and {other}. Keep one, or make a second model: {one}_NAME."
            raise refusal(message, sources[one].place)


def by_factors(exposures: NamedMatrix | None, covariance: NamedMatrix, log: FindingLog) -> NamedMatrix:
    """The exposures, laid out by the covariance's factors."""
    factors = covariance.rows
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
        message = f"No security has an exposure to these factors of the covariance: {unused}."
        log.warn(message, exposures.place, code="unused_factor")
    values = np.full((len(exposures.rows), len(factors)), np.nan)
    values[:, column] = exposures.values
    return replace(exposures, columns=factors, values=values)

"""Lays a risk model out over the book's securities."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.book.locate.source_table import SourceTable
from rebal.book.model import Composites, RiskModel
from rebal.book.readers.matrices import Axis, NamedMatrix
from rebal.book.readers.risk import estimators
from rebal.book.readers.risk.history import History, periods_per_year
from rebal.book.readers.risk.model_parts import ModelParts, assemble_model
from rebal.book.readers.risk.vendor_files import Links
from rebal.book.schema.symbols import look_up, near_misses
from rebal.book.schema.table_schemas import RISK_KINDS
from rebal.book.securities.universe import Universe
from rebal.tables.finding_log import FindingLog, listing, refusal
from rebal.tolerances import ROUNDOFF

DENSE_UP_TO = 400  # securities; a larger universe gets a statistical factor model
_DENSE_BESIDE_EXPOSURES = 3000
_SHORT_HISTORY = 60


def model_parts(sources: Mapping[str, SourceTable], log: FindingLog) -> dict[str, ModelParts]:
    """By suffix."""
    groups: dict[str, list[SourceTable]] = {}
    for source in sorted((s for s in sources.values() if s.kind in RISK_KINDS), key=lambda s: RISK_KINDS.index(s.kind)):
        groups.setdefault(source.suffix, []).append(source)
    models = {}
    for suffix, (first, *others) in sorted(groups.items()):
        if not all(source.shared for source in (first, *others)):
            own = FindingLog()
            with own.catching():
                models[suffix] = assemble_model(first, own, *others)
            log.add(own)
        elif parts := first.once(assemble_model, log, *others):
            models[suffix] = parts
    return models


def align(parts: ModelParts, universe: Universe, composites: Composites | None, log: FindingLog) -> RiskModel:
    if parts.history:
        parts = _estimated(parts, parts.history, universe)
    exposures, has_exposures = _rows(parts.exposures, universe)
    factors = tuple(parts.exposures.columns.names) if parts.exposures else ()
    model = RiskModel(parts.origin, parts.place, factors, exposures, has_exposures, universe.cash.copy())
    if parts.covariance:
        row = np.where(universe.cash, -1, look_up(universe.keys, parts.covariance.rows.index))
        known = np.flatnonzero(row >= 0)
        covariance = np.zeros((universe.size, universe.size))
        covariance[np.ix_(known, known)] = parts.covariance.values[np.ix_(row[known], row[known])]
        model = replace(model, covariance=covariance, has_risk=universe.cash | (row >= 0))
    elif parts.factor_covariance is not None:
        specific, has_specific = _rows(parts.specific, universe)
        model = replace(
            model,
            has_risk=has_exposures & has_specific,
            factor_covariance=parts.factor_covariance,
            specific_variance=specific[:, 0],
            specific_links=_links(parts.links, specific[:, 0], universe) if parts.links else None,
            statistical=parts.statistical,
        )
    if composites is not None:
        model = _looked_through(model, composites)
    return replace(model, gaps=_gaps(parts, model, universe, log))


def _rows(matrix: NamedMatrix | None, universe: Universe) -> tuple[Floats, Mask]:
    """A table's rows in the universe's order, with zeros for cash and for blanks, and who has a row."""
    if matrix is None or not len(matrix.rows):
        return np.zeros((universe.size, len(matrix.columns) if matrix else 0)), universe.cash.copy()
    row = look_up(universe.keys, matrix.rows.index)
    values = matrix.values[row]
    values[(row < 0) | universe.cash] = np.nan
    blank = np.isnan(values)
    values[blank] = 0
    return values, universe.cash | ~blank.all(axis=1)


def _links(links: Links, variance: Floats, universe: Universe) -> tuple[Ints, Ints, Floats]:
    security = look_up(links.symbols.keys, universe.index)
    first, second = security[links.first], security[links.second]
    kept = (first >= 0) & (second >= 0) & (variance[first] > 0) & (variance[second] > 0) & (links.covariance != 0)
    first, second, covariance = first[kept], second[kept], links.covariance[kept]
    scale = np.sqrt(variance[first] * variance[second])
    correlation = covariance / scale
    # Only where a security's links add up to more than 1 can they contradict each other.
    crowded = totals(np.r_[first, second], np.abs(np.r_[correlation, correlation]), universe.size) > 1 + ROUNDOFF
    if crowded.any():
        from scipy.sparse import coo_array, csgraph

        graph = coo_array((np.ones(len(first)), (first, second)), shape=(universe.size,) * 2)
        _, family = csgraph.connected_components(graph, directed=False)
        for one in np.unique(family[crowded]):
            members, inside = np.flatnonzero(family == one), family[first] == one
            block = np.eye(len(members))
            block[np.searchsorted(members, second[inside]), np.searchsorted(members, first[inside])] = correlation[
                inside
            ]
            least = np.linalg.eigvalsh(block)[0]
            if least < -0.02:
                names = listing(universe.securities.symbols[members])
                raise refusal(
                    f"The covariances of {names} are too large for their specific risks. Check them.", links.place
                )
            covariance[inside] /= 1 - min(least, 0)
    return first, second, covariance


def _estimated(parts: ModelParts, history: History, universe: Universe) -> ModelParts:
    column = look_up(universe.keys, history.names.index)
    column = column[(column >= 0) & ~universe.cash]
    column = column[estimators.counts(history.values[:, column]) >= parts.fewest]
    returns = history.values[:, column]
    returns = returns[~np.isnan(returns).all(axis=1)]
    names = Axis([history.names.names[n] for n in column], [history.names.keys[n] for n in column])
    span = f"{len(returns):,} returns, {periods_per_year(history.dates)} a year"
    if len(names) <= (_DENSE_BESIDE_EXPOSURES if parts.exposures else DENSE_UP_TO):
        covariance = NamedMatrix(
            history.place, names, names, estimators.shrunk_covariance(returns) * periods_per_year(history.dates), True
        )
        return replace(parts, origin=f"{parts.origin}: a shrunk covariance of {span}", covariance=covariance)
    if parts.exposures:
        message = "With this many securities, exposures need factor_covariance and specific_risk, or factor_returns."
        raise refusal(message, parts.exposures.place)
    factors = estimators.principal_factors(returns)
    slopes, count = estimators.regression_slopes(returns, factors), factors.shape[1]
    fewest = max(parts.fewest, 2 * count)
    short = np.where(estimators.counts(returns) < fewest, np.nan, 1)[:, None]
    variance = estimators.variances(returns - factors @ slopes.T, count + 1)[:, None] * periods_per_year(history.dates)
    labels = [f"statistical_{n:02}" for n in range(1, count + 1)]
    return replace(
        parts,
        origin=f"{parts.origin}: {count} statistical factors of {span}",
        exposures=NamedMatrix(history.place, names, Axis(labels, labels), slopes * short, True),
        factor_covariance=estimators.sample_covariance(factors) * periods_per_year(history.dates),
        specific=NamedMatrix(history.place, names, Axis([""], [""]), variance * short, True),
        fewest=fewest,
        statistical=True,
    )


def _looked_through(model: RiskModel, composites: Composites) -> RiskModel:
    """A fund that the model does not cover takes the exposures, or the covariances, of what it holds."""
    exposures, has_exposures, has_risk = model.exposures.copy(), model.has_exposures.copy(), model.has_risk.copy()
    covariance = model.covariance
    for fund in np.unique(composites.composite):
        inside = composites.composite == fund
        held, weight = composites.security[inside], composites.weight[inside]
        if not has_exposures[fund] and model.has_exposures[held].all():
            exposures[fund], has_exposures[fund] = weight @ model.exposures[held], True
        if not has_risk[fund] and model.has_risk[held].all():
            has_risk[fund] = True
            if covariance is not None:
                covariance[fund] = covariance[:, fund] = weight @ covariance[held]
                covariance[fund, fund] = weight @ covariance[held, fund]
    return replace(model, exposures=exposures, has_exposures=has_exposures, has_risk=has_risk)


def _gaps(parts: ModelParts, model: RiskModel, universe: Universe, log: FindingLog) -> dict[int, str]:
    symbols, gaps = universe.securities.symbols, dict[int, str]()
    has_risk = parts.covariance is not None or parts.factor_covariance is not None
    missing = ~(model.has_risk if has_risk else model.has_exposures)
    for table in (parts.specific, parts.covariance, parts.exposures, parts.counts):
        if table is None or not missing.any():
            continue
        absent = [n for n in np.flatnonzero(missing).tolist() if universe.keys[n] not in table.rows.index]
        spare = (name for name, key in zip(table.rows.names, table.rows.keys, strict=True) if key not in universe.index)
        near = near_misses(symbols[absent], spare)
        where = table.place.sheet or table.place.file
        gaps |= {
            n: f"it is not in {where}" + f", which has '{near.get(symbols[n])}'" * (symbols[n] in near) for n in absent
        }
        if near:
            pairs = listing(f"{theirs} here and {ours} in the book" for ours, theirs in sorted(near.items()))
            log.warn(f"These count as different securities: {pairs}. If they are the same, spell them so.", table.place)
    if parts.counts:
        count, listed = _rows(parts.counts, universe)
        where, risky = parts.counts.place.sheet or parts.counts.place.file, listed & ~universe.cash
        for n in np.flatnonzero(missing & risky & (count[:, 0] < parts.fewest)).tolist():
            gaps[n] = f"its history in {where} is too short: {count[n, 0]:.0f} returns, and {parts.fewest} are needed"
        if (thin := ~missing & risky & (count[:, 0] < min(_SHORT_HISTORY, count.max() / 2))).any():
            names = listing(f"{symbols[n]} ({count[n, 0]:.0f} returns)" for n in np.flatnonzero(thin))
            log.warn(f"The history is short, so the risk is rough, for {names}.", parts.counts.place)
    return gaps

"""Lays the risk models out over the book's securities."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Ints, Mask, totals
from rebal.book.dated_rates import HistoryConversion
from rebal.book.locate.source_table import SourceTable
from rebal.book.model import Book, Composites, RiskModel
from rebal.book.readers.matrices import Axis, NamedMatrix
from rebal.book.readers.risk.estimation.from_history import EstimateRequest, estimate
from rebal.book.readers.risk.missing_risk import in_use, sectors_of, with_proxies, without_uncovered
from rebal.book.readers.risk.model_parts import ModelParts, assemble_model
from rebal.book.readers.risk.vendor_files import Links
from rebal.book.schema.symbols import look_up, near_misses
from rebal.book.schema.table_schemas import RISK_KINDS
from rebal.stages import stage
from rebal.tables.finding_log import FindingLog, listing, refusal
from rebal.tolerances import ROUNDOFF

_ROUNDED_LINKS = 0.02  # how negative an eigenvalue of specific correlations can be from rounding alone
_WITHOUT_RISK = (None, "closest", "min_turnover", "max_return")  # objectives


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


def with_risk_models(
    book: Book, parts: Mapping[str, ModelParts], log: FindingLog, *, proxy_new_listings: bool = False
) -> Book:
    """The book with its risk models as of its own date, and with `missing_risk` applied.

    With `proxy_new_listings`, a history that is still too short is no error. A backtest meets many.
    """
    symbols = book.securities.symbols.tolist()
    names, models = Axis(symbols, list(map(str.casefold, symbols))), {}
    for suffix, given in parts.items():
        with log.catching():
            model = _aligned(given, book, names, proxy_new_listings, log)
            # Prices may be there only to value the book. Too few for any risk, they do not make utility the default.
            only_prices = book.settings.reprice and book.settings.objective in _WITHOUT_RISK and not model.factors
            if not only_prices or model.has_risk[book.securities.asset_type != "cash"].any():
                models[suffix] = model
    book = replace(book, risk_models=models)
    return without_uncovered(book, log) if book.settings.missing_risk == "drop" else book


def _aligned(parts: ModelParts, book: Book, names: Axis, proxy_new_listings: bool, log: FindingLog) -> RiskModel:
    cash = book.securities.asset_type == "cash"
    if parts.history or parts.factor_returns:
        parts = _estimated(parts, book, names, cash, log)
    exposures, has_exposures = _rows(parts.exposures, names, cash)
    factors = tuple(parts.exposures.columns.names) if parts.exposures else ()
    model = RiskModel(parts.origin, parts.place, factors, exposures, has_exposures, cash.copy())
    if parts.covariance:
        row = np.where(cash, -1, look_up(names.keys, parts.covariance.rows.index))
        known = np.flatnonzero(row >= 0)
        covariance = np.zeros((len(names), len(names)))
        covariance[np.ix_(known, known)] = parts.covariance.values[np.ix_(row[known], row[known])]
        model = replace(model, covariance=covariance, has_risk=cash | (row >= 0))
    elif parts.factor_covariance:
        specific, has_specific = _rows(parts.specific, names, cash)
        model = replace(
            model,
            has_risk=has_exposures & has_specific,
            factor_covariance=parts.factor_covariance.values,
            specific_variance=specific[:, 0],
            specific_links=_links(parts.links, specific[:, 0], names) if parts.links else None,
            statistical=parts.statistical,
        )
    if book.composites is not None:
        model = _looked_through(model, book.composites)
    missing = ~(model.has_risk if parts.covariance or parts.factor_covariance else model.has_exposures)
    if not missing.any():
        return model
    model = replace(model, gaps=_gaps(parts, missing, names, log))
    if book.settings.missing_risk != "proxy":
        excused = parts.gaps if proxy_new_listings and book.settings.missing_risk == "error" else parts.frozen
        missing &= np.fromiter(map(excused.__contains__, names.keys), bool)
    return with_proxies(model, missing, book, log)


def _estimated(parts: ModelParts, book: Book, names: Axis, cash: Mask, log: FindingLog) -> ModelParts:
    """Only securities that can matter take part, so a line that is sold out and dropped changes nothing."""
    column = look_up(names.keys, parts.history.names.index if parts.history else {})
    used = np.flatnonzero((column >= 0) & ~cash & in_use(book))
    sector, sectors = sectors_of(book)
    settings = book.settings
    request = EstimateRequest(
        tuple(column[used].tolist()),
        tuple(sector[used].tolist()),
        sectors,
        settings.as_of,
        settings.risk_estimator,
        settings.risk_window_days,
        settings.risk_half_life_days,
    )

    conversion = HistoryConversion(book, used)
    # Books that share a history need not share their exchange rates.
    if conversion.applies or (known := parts.last_estimate.get(request)) is None:
        own = FindingLog()
        with stage("estimate risk") as running:
            estimated = estimate(parts, request, conversion.rates, own)
            known = replace(estimated, origin=estimated.origin + conversion.remark), own
            running.gain = known[0].origin
        parts.last_estimate.clear()
        parts.last_estimate.update({} if conversion.applies else {request: known})
    log.add(known[1])
    return known[0]


def _rows(matrix: NamedMatrix | None, names: Axis, cash: Mask) -> tuple[Floats, Mask]:
    """A table's rows in the book's order, with zeros for cash and for blanks, and who has a row."""
    if matrix is None or not len(matrix.rows):
        return np.zeros((len(names), len(matrix.columns) if matrix else 0)), cash.copy()
    row = look_up(names.keys, matrix.rows.index)
    values = matrix.values[row]
    values[(row < 0) | cash] = np.nan
    blank = np.isnan(values)
    values[blank] = 0
    return values, cash | ~blank.all(axis=1)


def _links(links: Links, variance: Floats, names: Axis) -> tuple[Ints, Ints, Floats]:
    security = look_up(links.symbols.keys, names.index)
    first, second = security[links.first], security[links.second]
    kept = (first >= 0) & (second >= 0) & (variance[first] > 0) & (variance[second] > 0) & (links.covariance != 0)
    first, second, covariance = first[kept], second[kept], links.covariance[kept]
    scale = np.sqrt(variance[first] * variance[second])
    correlation = covariance / scale
    # Only where a security's links add up to more than 1 can they contradict each other.
    crowded = totals(np.r_[first, second], np.abs(np.r_[correlation, correlation]), len(names)) > 1 + ROUNDOFF
    if crowded.any():
        from scipy.sparse import coo_array, csgraph

        graph = coo_array((np.ones(len(first)), (first, second)), shape=(len(names),) * 2)
        _, family = csgraph.connected_components(graph, directed=False)
        for one in np.unique(family[crowded]):
            members, inside = np.flatnonzero(family == one), family[first] == one
            block = np.eye(len(members))
            block[np.searchsorted(members, second[inside]), np.searchsorted(members, first[inside])] = correlation[
                inside
            ]
            least = np.linalg.eigvalsh(block)[0]
            if least < -_ROUNDED_LINKS:
                which = listing(names.names[n] for n in members)
                raise refusal(
                    f"The covariances of {which} are too large for their specific risks. Check them.", links.place
                )
            covariance[inside] /= 1 - min(least, 0)
    return first, second, covariance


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


def _gaps(parts: ModelParts, missing: Mask, names: Axis, log: FindingLog) -> dict[int, str]:
    lacking = np.flatnonzero(missing).tolist()
    given = (parts.specific, parts.covariance, parts.exposures)
    tables = [(table.place, table.rows) for table in given if table]
    if parts.history:
        tables = [(place, rows) for place, rows in tables if place != parts.history.place]
        tables.append((parts.history.place, parts.history.names))
    gaps = {}
    for place, rows in tables:
        absent = [n for n in lacking if names.keys[n] not in rows.index]
        spare = (name for name, key in zip(rows.names, rows.keys, strict=True) if key not in names.index)
        near = near_misses((names.names[n] for n in absent), spare)
        for n in absent:
            hint = f", which has '{near[names.names[n]]}'" if names.names[n] in near else ""
            gaps[n] = f"it is not in {place.sheet or place.file}{hint}"
        if near:
            pairs = listing(f"{theirs} here and {ours} in the book" for ours, theirs in sorted(near.items()))
            message = f"These count as different securities: {pairs}. If they are the same, spell them so."
            log.warn(message, place, code="spelling")
    return gaps | {n: parts.gaps[names.keys[n]] for n in lacking if names.keys[n] in parts.gaps}

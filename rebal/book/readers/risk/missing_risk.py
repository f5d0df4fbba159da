"""What becomes of held and benchmark names that a risk model does not cover: the setting `missing_risk`."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Ints, Mask
from rebal.book.model import Book, RiskModel
from rebal.findings import counted
from rebal.tables.finding_log import FindingLog, refusal

_LEAST_PEERS = 3  # a sector with fewer says too little of what is typical
# A proxy has at least this share of the typical variance to itself, so that nothing passes for a perfect substitute.
_LEAST_OWN = 0.1


def in_use(book: Book) -> Mask:
    """The securities that are held, may be bought, or are part of a benchmark or a fund."""
    used: Mask = held_in(book) | _in_benchmarks(book) | np.any([account.buyable for account in book.accounts], axis=0)
    if book.composites is not None:
        used[book.composites.security] = True
    return used


def sectors_of(book: Book) -> tuple[Ints, tuple[str, ...]]:
    """Each security's place among the sectors, or -1; and their names. Of several, it takes the first."""
    sector = np.full(len(book.securities.symbols), -1)
    if "sector" not in book.securities.attributes:
        return sector, ()
    labels = book.securities.attributes.labels("sector")
    order = np.argsort(-labels.label, kind="stable")
    sector[labels.security[order]] = labels.label[order]
    return sector, labels.names


def with_proxies(model: RiskModel, wanted: Mask, book: Book, log: FindingLog) -> RiskModel:
    """Those of `wanted` that are held or in a benchmark get the typical risk of their sector, else of the market.

    A proxy moves with the equally weighted portfolio of its peers, and has specific risk enough to bring its variance
    to their median. Exposures that the model does give are kept.
    """
    wanted = wanted & (held_in(book) | _in_benchmarks(book))
    peers = _covered(model) & (book.securities.asset_type != "cash")
    peers &= in_use(book) if wanted.any() else False
    if not peers.any():
        return model
    sector, sectors = sectors_of(book)
    crowded = np.flatnonzero(np.bincount(sector[peers & (sector >= 0)], minlength=len(sectors)) >= _LEAST_PEERS)
    group = np.where(np.isin(sector, crowded), sector, -1)
    proxied = np.flatnonzero(wanted)
    members = peers & ((sector == group[proxied, None]) | (group[proxied, None] < 0))
    portfolios = members / members.sum(axis=1, keepdims=True)
    exposures = model.exposures.copy()
    exposures[proxied] = np.where(model.has_exposures[proxied, None], exposures[proxied], portfolios @ exposures)
    model = replace(model, exposures=exposures, has_exposures=model.has_exposures | wanted)
    if model.covariance is not None:
        covariance = model.covariance.copy()
        covariance[proxied] = portfolios @ covariance
        covariance[:, proxied] = covariance @ portfolios.T
        covariance[proxied, proxied] += _own(np.diag(covariance), members, proxied)
        model = replace(model, covariance=covariance, has_risk=model.has_risk | wanted)
    elif model.factor_covariance is not None and model.specific_variance is not None:
        specific = np.where(wanted, 0, model.specific_variance)
        specific[proxied] = _own(
            (exposures @ model.factor_covariance * exposures).sum(axis=1) + specific, members, proxied
        )
        given = wanted & (model.specific_variance > 0)
        specific = np.where(given, model.specific_variance, specific)
        model = replace(model, specific_variance=specific, has_risk=model.has_risk | wanted)
    like = [f", like {sectors[one] if one >= 0 else 'the market'}" for one in group[proxied]]
    log.warn(_told(book, proxied, "a typical risk is assumed", like), model.place, code="missing_risk")
    return model


def without_uncovered(book: Book, log: FindingLog) -> Book:
    """Unheld names that a model lacks leave every benchmark, whose other securities take up their weight."""
    cash, benchmarks = book.securities.asset_type == "cash", dict(book.benchmarks)
    for model in book.risk_models.values():
        dropped = ~_covered(model) & ~held_in(book) & _in_benchmarks(book)
        if not dropped.any():
            continue
        told = _told(book, np.flatnonzero(dropped), "the benchmark goes without them", [""] * int(dropped.sum()))
        log.warn(told, model.place, code="missing_risk")
        for name, weights in benchmarks.items():
            if not (left := weights[~cash & ~dropped].sum()) and weights[dropped].any():
                raise refusal("No security of the benchmark has risk data, so none can be dropped.", model.place)
            scale = weights[~cash].sum() / left if left else 1.0
            benchmarks[name] = np.where(cash, weights, np.where(dropped, 0.0, weights * scale))
    return replace(book, benchmarks=benchmarks)


def _covered(model: RiskModel) -> Mask:
    return model.has_exposures if model.covariance is None and model.factor_covariance is None else model.has_risk


def _own(variances: Floats, members: Mask, proxied: Ints) -> Floats:
    """The specific variances of proxies whose `variances` are so far only those of their peers' portfolio."""
    typical = np.array([np.median(variances[peers]) for peers in members])
    own: Floats = np.maximum(typical - variances[proxied], _LEAST_OWN * typical)
    return own


def held_in(book: Book) -> Mask:
    """What any account holds."""
    held: Mask = np.any([account.value != 0 for account in book.accounts], axis=0)
    return held


def _in_benchmarks(book: Book) -> Mask:
    listed: Mask = np.any([np.zeros(len(book.securities.symbols)), *book.benchmarks.values()], axis=0)
    return listed


def _told(book: Book, which: Ints, consequence: str, remarks: list[str]) -> str:
    """Names every one with its weights, the largest first."""
    value = np.sum([account.value for account in book.accounts], axis=0)
    weights = {"the holdings": value[which] / (value.sum() or np.inf)}
    for name, benchmark in book.benchmarks.items():
        weights[f"benchmark {name}" if name else "the benchmark"] = benchmark[which]

    def shares(chosen: slice) -> str:
        return " and ".join(
            f"{part[chosen].sum():.2%} of {name}" for name, part in weights.items() if part[chosen].any()
        )

    order = np.argsort(-np.abs(list(weights.values())).max(axis=0), kind="stable").tolist()
    names = "; ".join(f"{book.securities.symbols[which[n]]} ({shares(slice(n, n + 1))}{remarks[n]})" for n in order)
    together = f", together {shares(slice(None))}" if len(which) > 1 else ""
    return f"There is no risk data for {counted(len(which), 'name')}{together}, so {consequence}: {names}."

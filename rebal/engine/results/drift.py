"""The drift table: each line of the model with its target, its band, and its weight before and after."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats
from rebal.audit.plan_audit import Audit
from rebal.engine.diagnose.phrases import listed
from rebal.engine.results.table_builder import TableBuilder
from rebal.portfolio.view import PortfolioView
from rebal.resolve.drift_bands import Bands, bands_of
from rebal.resolve.implied_rows import CASH_RESERVE, UNMANAGED

# A benchmark with more symbols than this is an index, whose lines the table of positions already has.
_MOST_LINES = 200


def add_drift(frames: TableBuilder, audit: Audit, view: PortfolioView) -> None:
    target = view.target
    if target is None or (np.count_nonzero(target.named) > _MOST_LINES and not len(target.lines)):
        return
    bands, weights = bands_of(audit.plan, view), audit.weights[view]
    before, after = bands.held(weights.before), bands.held(weights.after)
    was_out, is_out = bands.outside(weights.before), bands.outside(weights.after)
    has_band = np.isfinite(bands.band.lower) | np.isfinite(bands.band.upper)
    status = np.select([is_out, was_out, has_band], ["outside", "brought back", "inside"], "").astype(object)
    shown = np.flatnonzero((bands.aim != 0) | (before != 0) | (after != 0))
    shown = shown[np.argsort(-bands.aim[shown], kind="stable")]
    lower, upper = (np.where(np.isfinite(side), side, np.nan) for side in bands.band)
    columns = {"name": bands.names, "target": bands.aim, "lower": lower, "upper": upper, "status": status}
    columns |= {"before": before, "after": after, "drift_before": before - bands.aim, "drift_after": after - bands.aim}
    columns["note"] = _members(bands, view, np.abs(weights.before) + np.abs(weights.after))
    frames.add("drift", view, len(shown), **{name: values[shown] for name, values in columns.items()})
    for name, aside in ((UNMANAGED, view.investable.unmanaged), (CASH_RESERVE, view.investable.reserve)):
        if aside.any():
            amount, note = aside.sum(), listed(view.market.symbols[aside != 0]) if name == UNMANAGED else ""
            frames.add("drift", view, name=name, target=amount, before=amount, after=amount, note=note)


def _members(bands: Bands, view: PortfolioView, held: Floats) -> np.ndarray:
    """What the weight of each shared line is made of."""
    lines, notes = bands.target.lines, np.full(len(bands.aim), "", object)
    words: list[list[str]] = [[] for _ in range(len(lines))]
    for entry in np.flatnonzero(held[lines.security]):
        symbol, share = view.market.symbols[lines.security[entry]], lines.share[entry]
        words[lines.line[entry]].append(symbol if round(share, 4) == 1 else f"{100 * share:.3g}% of {symbol}")
    notes[: len(lines)] = list(map(listed, words))
    notes[len(lines) :][view.investable.reserve[bands.own] > 0] = "Beyond the reserve"
    return notes

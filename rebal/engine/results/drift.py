"""The drift table: each line of the model with its target, its band, and its weight before and after."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Texts
from rebal.audit.plan_audit import Audit
from rebal.book.model import CASH
from rebal.engine.diagnose.phrases import listed
from rebal.engine.results.table_builder import TableBuilder
from rebal.portfolio.view import PortfolioView
from rebal.resolve.drift_bands import Bands, bands_of
from rebal.resolve.implied_rows import UNMANAGED

# A benchmark with more symbols than this is an index, whose lines the table of positions already has.
_MOST_LINES = 200
_ADDED_UP = ("target", "before", "after")


def add_drift(frames: TableBuilder, audit: Audit, view: PortfolioView) -> None:
    """The reserve is part of the line that has the cash. Targets add up to 1, and so do the weights."""
    target = view.target
    if target is None or (np.count_nonzero(target.named) > _MOST_LINES and not len(target.lines)):
        return
    bands, weights, investable = bands_of(audit.plan, view), audit.weights[view], view.investable
    was_out, is_out = bands.outside(weights.before), bands.outside(weights.after)
    has_band = np.isfinite(bands.band.lower) | np.isfinite(bands.band.upper)
    lower, upper = (np.where(np.isfinite(side), side, np.nan) for side in bands.band)
    managed = {"target": bands.aim, "lower": lower, "upper": upper}
    managed |= {"before": bands.held(weights.before), "after": bands.held(weights.after)}
    reserve = bands.held(investable.aside + investable.reserve)
    lines = {name: values + reserve for name, values in managed.items()}
    lines["status"] = np.select([is_out, was_out, has_band], ["outside", "brought back", "inside"], "").astype(object)
    lines["name"], lines["note"] = bands.names.copy(), _members(bands, view, abs(weights.before) + abs(weights.after))

    # The accounts of a household may each have their own name for cash.
    cash = len(target.lines) + np.flatnonzero(view.market.balances.main[bands.own] & ~has_band[len(target.lines) :])
    if len(cash) > 1:
        for values in (reserve, *(lines[name] for name in _ADDED_UP)):
            values[cash[0]], values[cash[1:]] = values[cash].sum(), 0.0
        lines["name"][cash[0]] = CASH
    for line in np.flatnonzero(reserve):
        lines["note"][line] = ". ".join(
            filter(None, (lines["note"][line], f"Includes a reserve of {reserve[line]:.1%}"))
        )
    lines |= {f"drift_{when}": lines[when] - lines["target"] for when in ("before", "after")}
    shown = np.flatnonzero(np.any([lines[name] for name in _ADDED_UP], axis=0))
    shown = shown[np.argsort(-bands.aim[shown], kind="stable")]
    frames.add("drift", view, len(shown), **{name: values[shown] for name, values in lines.items()})
    if investable.unmanaged.any():
        note = listed(view.market.symbols[investable.unmanaged != 0])
        frames.add("drift", view, name=UNMANAGED, note=note, **dict.fromkeys(_ADDED_UP, investable.unmanaged.sum()))
    if view.flow:
        note = "The deposit" if view.flow > 0 else "The withdrawal"
        frames.add("drift", view, name="(cash_flow)", target=0.0, before=view.flow, after=0.0, note=note)


def _members(bands: Bands, view: PortfolioView, held: Floats) -> Texts:
    """What the weight of each shared line is made of."""
    lines, notes = bands.target.lines, np.full(len(bands.aim), "", object)
    words: list[list[str]] = [[] for _ in range(len(lines))]
    for entry in np.flatnonzero(held[lines.security]):
        symbol, share = view.market.symbols[lines.security[entry]], lines.share[entry]
        words[lines.line[entry]].append(symbol if round(share, 4) == 1 else f"{100 * share:.3g}% of {symbol}")
    notes[: len(lines)] = list(map(listed, words))
    return notes

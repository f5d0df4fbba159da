"""From the audits of a trade list to its `LiveModel`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import pandas as pd

from rebal.audit.plan_audit import Audit
from rebal.engine.results.what_if.figure_cells import FigureCells
from rebal.engine.results.what_if.formula_builder import NoFormula
from rebal.engine.results.what_if.limit_cells import live_limits
from rebal.engine.results.what_if.portfolio_cells import PortfolioCells, listed_securities
from rebal.live_model import MOST_POSITIONS, LiveModel
from rebal.stages import stage


def live_model_of(audits: Sequence[Audit], tables: Mapping[str, pd.DataFrame]) -> LiveModel | None:
    """None if the book is too large for formulas, or does not want them."""
    count = sum(len(listed_securities(audit, view)) for audit in audits for view in audit.plan.unit.first)
    if count > MOST_POSITIONS or not audits[0].plan.unit.market.book.settings.what_if:
        return None
    with stage("formulas") as writing:
        try:
            cells = PortfolioCells(audits)
            found = [live_limits(cells, audit) for audit in audits]
            figures = FigureCells(cells, tables)
            summary, links = figures.summary(), figures.links()
        except NoFormula:
            return None
        builder = cells.builder
        writing.gain = f"{len(builder.formulas):,} cells"
    limits = [limit for limits, _ in found for limit in limits]
    unfollowed = list(dict.fromkeys(name for _, names in found for name in names))
    return LiveModel(
        *(cells.positions(), builder.formulas, builder.start, builder.constants, builder.matrices),
        *(limits, unfollowed, summary, links),
    )

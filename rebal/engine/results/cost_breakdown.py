"""Each trade's cost, in its parts."""

from __future__ import annotations

import numpy as np

from rebal.audit.plan_audit import Audit
from rebal.engine.results.table_builder import TableBuilder
from rebal.measures.costs import costs_of, own_costs_of, side_costs
from rebal.measures.sides import size
from rebal.portfolio.view import PortfolioView


def add_costs(frames: TableBuilder, audit: Audit, view: PortfolioView) -> None:
    """In currency. Impact is what the account's own rates and fees leave of its cost, since it may be shared."""
    weights = audit.weights[view]
    cost, traded = costs_of(weights), weights.after - weights.before
    security = np.flatnonzero(cost)
    if not len(security):
        return
    linear = np.sum([side.rate * size(traded, (side.side,)) for side in side_costs(view)], axis=0)
    own = own_costs_of(weights)
    parts = {"value": np.abs(traded), "linear": linear, "fixed": own - linear, "impact": cost - own, "cost": cost}
    columns = {name: (view.base * part[security]).round(10) for name, part in parts.items()}
    frames.add("costs", view, len(security), symbol=view.market.symbols[security], **columns)

"""`trade_only_drifted`: what is inside its band is traded only as far as cash or a row needs.

Take the drifted lines to their targets, and pay the cash flow. If cash then lies between today's and its own target, it
needs nothing. The rest is what the other securities may buy, or sell, in all. That allowance is a soft row, weaker than
any of the sheet's, so it gives way to those by no more than they need. The objective decides how it is spent.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Mask
from rebal.formulate.variables import Portfolios
from rebal.measures.sides import BOTH
from rebal.portfolio.view import PortfolioView
from rebal.problem.definition import Level, Rows
from rebal.problem.sums import Sums
from rebal.resolve.drift_bands import bands_of
from rebal.resolve.plan import Plan
from rebal.tolerances import NO_WEIGHT

# The miss of a row with a slack weighs 1 / slack, which is 1 or more. This is small enough to come after all of those.
_WEIGHT = 1e-3
# Sales in whole lots may have to overshoot by this much of one lot.
_NEARLY_A_LOT = 0.999


def spare_undrifted(portfolios: Portfolios) -> None:
    plan = portfolios.plan
    for view in (periods[0] for periods in plan.unit.judged if periods[0].settings.trade_only_drifted):
        undrifted, allowed = allowance(plan, view)
        security = np.flatnonzero(undrifted)
        sides = [
            Sums.total(
                [
                    Sums.of(side, portfolios[one].hold[security], view.share(one), one.today[security])
                    for one in view.members or (view,)
                ]
            )
            for side in BOTH
        ]
        rows = Rows.hard(Sums.stack(sides), upper=allowed)
        soft = {"ceiling": np.full(2, np.inf), "level": np.full(2, Level.SLACK), "above": np.full(2, _WEIGHT)}
        portfolios.builder.add(replace(rows, **soft))  # type: ignore[arg-type]


def allowance(plan: Plan, view: PortfolioView) -> tuple[Mask, tuple[float, float]]:
    """The securities that have not drifted, and the weight of them that may be bought and sold."""
    market, bands, settled = view.market, bands_of(plan, view), plan.weight_bounds(view)
    drifted = bands.securities(bands.outside(view.today))
    destination = bands.target.weights
    if settled is not None:
        drifted |= (view.today < settled.bound.lower - NO_WEIGHT) | (view.today > settled.bound.upper + NO_WEIGHT)
        destination = destination.clip(*settled.bound)
    destination = np.where(view.buyable, destination, np.minimum(destination, view.today))
    funded, undrifted = ~market.cash & ~market.future, view.live & ~market.cash & ~drifted

    today, wanted = float(view.today[market.cash].sum()), float(bands.target.weights[market.cash].sum())
    left = today + view.flow - float((destination - view.today)[drifted & funded].sum())
    buys, sales = max(left - max(today, wanted), 0.0), max(min(today, wanted) - left, 0.0)
    # Cash does not move between a household's accounts, so a deposit in one does not pay for a withdrawal from another.
    flows = np.array([one.flow * view.share(one) for one in view.members or (view,)])
    crossed = float(min(flows.clip(0).sum(), (-flows).clip(0).sum()))
    buys, sales = (amount + crossed if amount + crossed > NO_WEIGHT else 0.0 for amount in (buys, sales))
    return undrifted, (buys, sales + min(sales, _NEARLY_A_LOT * float(view.lot[undrifted].max(initial=0.0))))

"""Trades from which no account could gain by changing its own, each paying pro rata for the pooled market impact.

With a share s of the pooled trade Q, whose cost is C(Q), an account pays (1 - s) C(Q) / Q + s C'(Q) for one more unit.
For given shares, a convex problem has exactly those marginal costs. It is solved, and the shares are taken from its
answer, until they stay put.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, totals
from rebal.engine.solved import Solved, solve_fractional, solve_whole
from rebal.formulate.formulation import Formulation
from rebal.measures.base import Unknowns
from rebal.measures.costs import SideCosts, pooled_trades, side_costs
from rebal.measures.sides import size
from rebal.problem.solution import Options
from rebal.problem.sums import Kind, Sums

ROUNDS = 60
SETTLED = 1e-6  # the largest change of any weight in the last round
_STEP = 0.7  # whole steps can swing back and forth when impact outweighs risk


def equilibrium(formulation: Formulation, options: Options) -> Solved:
    plan = formulation.plan
    solution = solve_fractional(formulation, options)
    if solution.x is None:
        return Solved(formulation, solution)
    weights = formulation.problem.tie > 0
    assumed, change, rounds, trial = solution.x, np.inf, 0, formulation
    while change > SETTLED and rounds < ROUNDS:
        costs = [
            _marginal_costs(formulation.portfolios[view], index, side, assumed)
            for view in plan.unit.pooled
            for index, side in enumerate(side_costs(view))
            if side.moves_market.any()
        ]
        attempt = formulation.with_parts({"impact": Sums.total(costs).times(plan.objective.impact_weight)})
        found = solve_fractional(attempt, options, solution.warm, solution.x)
        if found.x is None:
            break
        change, rounds = float(np.abs(found.x - assumed)[weights].max()), rounds + 1
        trial, solution, assumed = attempt, found, assumed + _STEP * (found.x - assumed)
    if trial.problem.lot is not None:
        solution = solve_whole(trial, options, solution.warm, solution.x)
    converged = change <= SETTLED
    note = f"The Nash equilibrium converged in {rounds} rounds."
    if not converged:
        note = f"The Nash equilibrium did not converge in {rounds} rounds: an account might gain by trading otherwise."
        solution = solution if solution.x is None else replace(solution, status="feasible")
    return Solved(trial, solution, (note,), figures={"nash_converged": converged})


def _marginal_costs(pooled: Unknowns, index: int, side: SideCosts, x: Floats) -> Sums:
    view, origin = pooled.view, np.zeros(len(side.rate))
    amounts = [view.share(one.view) * size(x[one.trade] - one.origin, (side.side,)) for one in pooled.members]
    together = np.sum(amounts, axis=0)
    some = np.where(together > 0, together, 1.0)
    security, start, change = side.tiers
    tier_rate = totals(security, change * np.maximum(together[security] - start, 0.0), len(some)) / some
    # The integral of the average rate of impact x Q ** power; each account's own term supplies the rest.
    parts = [side.impact_sums(pooled_trades(pooled, side), origin, Kind.RISE).times(1 / side.power).summed()]
    for one, amount in zip(pooled.members, amounts, strict=True):
        own, share = side_costs(one.view)[index], np.where(together > 0, np.maximum(amount / some, 1e-6), 1.0)
        where = (one.trade, one.origin, side.side)
        impact = own.impact_sums(*where).times((1 - 1 / side.power) * share ** (2 - side.power))
        tiers = own.tier_sums(*where, stretch=share).times(share)
        others = Sums.of(side.side, one.trade, (1 - share) * tier_rate, one.origin)
        parts.append(Sums.total([impact.summed(), tiers.summed(), others]).times(view.share(one.view)))
    return Sums.total(parts)

"""Trades from which no account could gain by changing its own, each paying pro rata for the pooled market impact.

With a share s of the pooled trade Q, whose cost is C(Q), an account pays (1 - s) C(Q) / Q + s C'(Q) for one more unit.
For given shares, a convex problem has exactly those marginal costs. It is solved, and the shares are taken from its
answer, until they stay put.
"""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, totals
from rebal.engine.optimize.plan_solution import PlanSolution, solve_fractional, solve_whole
from rebal.findings import counted
from rebal.formulate.formulation import Formulation
from rebal.measures.base import Variables
from rebal.measures.costs import SideCosts, pooled_trades, side_costs
from rebal.measures.sides import size
from rebal.problem.solution import Options
from rebal.problem.sums import Kind, Sums

ROUNDS = 100
SETTLED = 1e-6  # the largest change of any weight in the last round
_LEAST_TRADE = 1e-7  # of the combined value: the average rate can be infinitely steep at zero
_LEAST_SHARE = 1e-6  # of the pooled trade: an account that does not trade yet must still meet the tiers
_TIME_FOR_ROUNDS = 0.7  # of the time limit; the rest is for whole lots


def equilibrium(formulation: Formulation, options: Options) -> PlanSolution:
    started = time.monotonic()
    solution = solve_fractional(formulation, options)
    if solution.x is None:
        return PlanSolution(formulation, solution)
    last_start = started + _TIME_FOR_ROUNDS * (options.deadline - started)
    weights = formulation.problem.tie > 0
    assumed, change, rounds, trial = solution.x, np.inf, 0, formulation
    move, step = np.zeros(weights.sum()), 1.0
    while change > SETTLED and rounds < ROUNDS and time.monotonic() < last_start:
        attempt = _given_shares(formulation, assumed)
        found = solve_fractional(attempt, options, solution.warm, solution.x)
        if found.x is None:
            break
        earlier, move = move, (found.x - assumed)[weights]
        swings = move @ earlier < -0.5 * (earlier @ earlier)
        step = step / 2 if swings else min(1.0, 1.2 * step)
        change, rounds = float(np.abs(move).max()), rounds + 1
        trial, solution, assumed = attempt, found, assumed + step * (found.x - assumed)
    if trial.problem.lot is not None:
        solution = solve_whole(trial, options, solution.warm, solution.x)
    converged, taken = change <= SETTLED, counted(rounds, "round")
    note = f"The Nash equilibrium converged in {taken}."
    if not converged:
        note = f"The Nash equilibrium did not converge in {taken}: an account might gain by trading otherwise."
        solution = solution if solution.x is None else replace(solution, status="feasible")
    return PlanSolution(trial, solution, (note,), figures={"nash_converged": converged})


def _given_shares(formulation: Formulation, x: Floats) -> Formulation:
    plan = formulation.plan
    costs = [
        _marginal_costs(formulation.portfolios[view], index, side, x).times(weight)
        for view, weight in zip(plan.unit.pooled, plan.objective.impact_weights, strict=True)
        for index, side in enumerate(side_costs(view))
        if side.moves_market.any()
    ]
    return formulation.with_parts({"impact": Sums.total(costs)})


def _marginal_costs(pooled: Variables, index: int, side: SideCosts, x: Floats) -> Sums:
    """A function whose slope at `x`, along each account's buys or sales, is what that account pays for one more.

    An account trades q = s Q of the pooled trade Q and pays q C(Q) / Q, whose slope in q is (1 - s) C(Q) / Q + s C'(Q).

    For impact, C(Q) = k Q^p, that slope is k Q^(p-1) + (p - 1) s k Q^(p-1). The first part is the slope of k Q^p / p,
    which all accounts share. With Q = q / s, the second is the slope of the account's own (1 - 1/p) s^(2-p) k q^p.

    For tiers, s C'(Q) is the slope of s^2 C(q / s): the tiers with their breaks and their rates multiplied by s. The
    rest, (1 - s) C(Q) / Q, is taken as a constant rate.
    """
    view, total = pooled.view, pooled_trades(pooled, side)
    amounts = [size(x[one.trade] - one.origin, (side.side,)) for one in pooled.members]
    pooled_amounts = [view.share(one.view) * amount for one, amount in zip(pooled.members, amounts, strict=True)]
    together = np.sum(pooled_amounts, axis=0)
    some = np.where(together > 0, together, 1.0)
    shares = [np.where(together > 0, np.maximum(amount / some, _LEAST_SHARE), 1.0) for amount in pooled_amounts]
    tier_rate, tier_slope = _average_tier_rate(side, together)
    impact_slope = side.impact * (side.power - 1) * np.maximum(together, _LEAST_TRADE) ** (side.power - 2)

    # Holding the shares fixed hides part of how fast an account's rate rises with its trade, and the rounds would
    # overshoot. Squares about `x`, which have no slope there, put that part back.
    hidden = np.maximum(2 - side.power, 0.0) * impact_slope + tier_slope
    dispersed = np.maximum(1 - np.sum(np.square(shares), axis=0), 0.0)
    parts = [Sums.of(Kind.RISE, total, dispersed * tier_slope / 2, together, power=2.0)]
    # The integral of the average rate of impact x Q ** power; each account's own term supplies the rest.
    parts.append(side.impact_sums(total, np.zeros(len(total)), Kind.RISE).times(1 / side.power).summed())
    for one, amount, share in zip(pooled.members, amounts, shares, strict=True):
        own, where, part = side_costs(one.view)[index], (one.trade, one.origin, side.side), view.share(one.view)
        stiffness = (1 - share) * hidden * part / 2
        costs = [
            own.impact_sums(*where).times((1 - 1 / side.power) * share ** (2 - side.power)).summed(),
            own.tier_sums(*where, stretch=share).times(share).summed(),
            Sums.of(side.side, one.trade, (1 - share) * tier_rate, one.origin),
            Sums.of(Kind.SQUARE, one.trade, stiffness * (amount > 0), x[one.trade]),
            Sums.of(side.side, one.trade, stiffness * (amount == 0), one.origin, power=2.0),
        ]
        parts.append(Sums.total(costs).times(part))
    return Sums.total(parts)


def _average_tier_rate(side: SideCosts, amounts: Floats) -> tuple[Floats, Floats]:
    """Per security: C(Q) / Q of its tiers, and how fast that rises with Q."""
    security, start, change = side.tiers
    some = np.where(amounts > 0, amounts, 1.0)
    rate = totals(security, change * np.maximum(amounts[security] - start, 0.0), len(some)) / some
    slope = totals(security, change * start * (amounts[security] > start), len(some)) / some**2
    return rate, np.maximum(slope, 0.0)

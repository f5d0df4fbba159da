"""Seeded tiny problems, against trying every combination of intervals with another solver."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog, minimize

from rebal.problem.solution import Options
from rebal.problem.sums import Kind, Sums
from rebal.solve import nonconvex
from tests.solve.nonconvex.problems import Account, Market

SIZE = 4


def random_problem(seed):
    random, market = np.random.default_rng(seed), Market(SIZE, 2, seed)

    def sometimes(chance=0.3):
        return random.random() < chance

    shorts = sometimes(0.2)
    account = Account(market.start, -0.3 if shorts else 0.0, random.choice([0.45, 0.7, np.inf]))
    covariance = market.covariance * 3 * sometimes(0.7)
    if covariance.any():
        account.charge(account.variance(market, market.benchmark).times(3.0))
    account.charge(account.linear(-market.alpha) + account.traded(0.002))
    if sometimes():
        account.charge(account.trades(random.uniform(0, 0.002)))
    if sometimes():
        account.charge(Sums.of(Kind.FALL, account.h, random.normal(-0.005, 0.01, SIZE), account.h0))
    if sometimes():
        account.least_trade(random.uniform(0.02, 0.15))
    if sometimes(0.4):
        account.least_holding(random.uniform(0.05, 0.3))
        if sometimes(0.5):
            account.require(account.names(), lower=random.integers(2, SIZE + 1))
    if sometimes():
        account.require(account.names(), upper=random.integers(1, SIZE))
    if sometimes():
        account.require(account.trades(), upper=random.integers(2, SIZE))
    if sometimes():
        floor = random.uniform(0.1, 0.9)
        account.require(account.traded(), floor, floor + random.choice([0.0, 0.2, np.inf]))
    if shorts and sometimes(0.5):
        account.require(account.gross(), lower=random.uniform(1.05, 1.6))
    if sometimes(0.2):
        over = Sums.of(Kind.ABOVE, account.h, 0.25, 0.25) + Sums.of(Kind.RISE, account.h, 1.0, 0.25)
        account.require(over, upper=random.uniform(0.3, 0.7))
    return account.problem(), covariance, market.benchmark


def intervals(problem, var):
    """Every marked point of a variable and every stretch between two, but for those in holes."""
    holes, sums = problem.holes, Sums.stack([problem.objective, problem.rows.sums])
    own = holes.var == var
    low, high = problem.lower[var], min(problem.upper[var], 2.0)
    bent = (sums.var == var) & (sums.kind != Kind.LINEAR) & (sums.kind != Kind.SQUARE)
    marks = sorted({m for m in (low, high, *holes.low[own], *holes.high[own], *sums.at[bent]) if low <= m <= high})
    steps = set(sums.at[bent & (sums.kind >= Kind.ABOVE)]) | (set(holes.low[own]) & set(holes.high[own])) | {low, high}
    parts = [(m, m) for m in marks if m in steps] + list(itertools.pairwise(marks))
    return [(a, b) for a, b in parts if not ((holes.low[own] < (a + b) / 2) & ((a + b) / 2 < holes.high[own])).any()]


def brute_force(problem, covariance, benchmark):
    rows = problem.rows
    sums = Sums.stack([problem.objective.keep_terms(problem.objective.kind != Kind.SQUARE), rows.sums])

    def values(h):
        return sums.values(np.append(h, np.zeros(problem.size - SIZE)))

    def risk(h):
        return (h - benchmark) @ covariance @ (h - benchmark)

    best = np.inf
    for box in itertools.product(*(intervals(problem, var) for var in range(SIZE))):
        low, high = np.array(box).T
        if low.sum() > 1 + 1e-12 or high.sum() < 1 - 1e-12:
            continue
        # Everything but the risk is straight within the box.
        centre, step = (low + high) / 2, (high - low) / 4
        slope = np.array([(values(centre + d) - values(centre)) / (d.sum() or 1) for d in np.diag(step)]).T
        level = values(centre) - slope @ centre
        a, b = np.vstack([slope[1:], -slope[1:]]), np.append(rows.upper - level[1:], level[1:] - rows.lower)
        a, b = a[np.isfinite(b)], b[np.isfinite(b)] + 1e-10
        least = np.minimum(a * low, a * high).sum(axis=1)
        if (least > b).any() or level[0] + np.minimum(slope[0] * low, slope[0] * high).sum() > best:
            continue
        found = linprog(slope[0], a, b, bounds=box)
        if found.status == 0 and covariance.any():
            found = minimize(
                lambda h, c=slope[0]: c @ h + risk(h),
                found.x,
                jac=lambda h, c=slope[0]: c + 2 * covariance @ (h - benchmark),
                bounds=box,
                constraints={"type": "ineq", "fun": lambda h, a=a, b=b: b - a @ h, "jac": lambda h, a=a: -a},
                method="SLSQP",
                options={"ftol": 1e-14},
            )
        if found.x is not None and (a @ found.x <= b + 1e-8).all():
            best = min(best, found.fun + level[0])
    return best


@pytest.mark.parametrize("seed", range(40))
def test_the_optimum_is_found_and_no_bound_cuts_it_off(seed):
    problem, covariance, benchmark = random_problem(seed)
    best = brute_force(problem, covariance, benchmark)
    found = nonconvex.minimize(problem, Options())
    if best == np.inf:
        assert found.status == nonconvex.probe(problem, Options()).status == "infeasible"
        return
    assert found.status == "optimal"
    assert found.objective == pytest.approx(best, abs=2e-7)
    assert found.objective == pytest.approx(problem.cost(found.x), abs=1e-12)
    assert found.bound <= best + 2e-8
    assert nonconvex.probe(problem, Options()).x is not None
    # With no patience the search stops early, and what it then claims must still be true.
    hasty = nonconvex.minimize(problem, Options(gap=0.5, patience=1e-4))
    assert hasty.status != "infeasible"
    assert hasty.bound is None or hasty.bound <= best + 2e-8

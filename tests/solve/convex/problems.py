"""Seeded random rebalances that use every convex form."""

from dataclasses import replace

import numpy as np

from rebal.problem.builder import Builder
from rebal.problem.definition import Rows
from rebal.problem.solution import Options
from rebal.problem.sums import Kind, Sums
from rebal.solve.convex import minimize

OBJECTIVES = ("utility", "utility", "utility", "closest", "return", "turnover", "factor")
ROOMS = (1e-3, 1e-5, 1e-7, 0.0, -1e-7, -1e-5)


def slope_size(problem):
    """The objective's typical coefficient, against which a difference in it is small or large."""
    return float(np.median(np.abs(problem.objective.coef)))


def trades(var, at, coef=1.0, **rest):
    return Sums.of(Kind.RISE, var, coef, at, **rest) + Sums.of(Kind.FALL, var, coef, at, **rest)


def random_problem(seed, size=None):
    """Some are ill-scaled, degenerate or nearly infeasible, and about one in six is infeasible."""
    rng = np.random.default_rng(seed)
    n = size or int(rng.choice([4, 12, 40, 120]))

    def chance(p):
        return rng.random() < p

    bench = rng.dirichlet(np.full(n, 2.0))
    start = bench * rng.lognormal(0, 0.5, n) * (rng.random(n) < 0.8)
    start[0] += bench[0]
    start /= start.sum()
    lower = np.full(n, -2.0 / n if chance(0.25) else 0.0)
    upper = bench + rng.uniform(1, 5) / n if chance(0.7) else np.full(n, np.inf)
    fixed = rng.random(n) < (0.2 if chance(0.4) else 0.0)
    b = Builder()
    h = b.variables(start, np.where(fixed, start, lower), np.where(fixed, start, upper), 1.0)
    cash = b.variables([0.0], 0.0, rng.choice([0.0, 0.05, np.inf]))
    b.require(Sums.of(Kind.LINEAR, np.append(h, cash)), 1.0, 1.0)

    k = int(rng.integers(1, 9))
    exposures = np.column_stack([np.ones(n), rng.normal(size=(n, k)) * (rng.random((n, k)) < 0.7)])
    root = rng.normal(size=(k + 1, k + 1)) * 0.04
    if chance(0.3):
        root[:, -1] = 0.0 if chance(0.5) else root[:, 0]
    factors = b.project(h, exposures, bench @ exposures, root)
    specific = rng.uniform(0.1, 0.5, n) ** 2 * (rng.random(n) > (0.2 if chance(0.3) else 0.0))
    risk = Sums.of(Kind.SQUARE, h, specific, bench) + Sums.of(Kind.SQUARE, factors)

    scale = 10.0 ** rng.uniform(-4, 2) if chance(0.3) else 1.0
    b.charge(_objective(rng, b, h, bench, factors, risk).times(scale))
    _linear_rows(rng, b, h, bench, exposures)
    _bent_rows(rng, b, h, risk, scale)
    return b.problem()


def on_the_edge(problem, room):
    """Adds a cap on turnover, or on the first half's weight, that is `room` above the least possible. Else None."""
    held = np.flatnonzero(problem.tie)
    capped = trades(held, problem.start[held]) if problem.size % 2 else Sums.of(Kind.LINEAR, held[: len(held) // 2])
    least = minimize(replace(problem, objective=capped), Options(ties=False))
    if least.x is None:
        return None
    return replace(problem, rows=Rows.stack([problem.rows, Rows.hard(capped, upper=least.objective + room)]))


def _objective(rng, b, h, bench, factors, risk):
    n, start = len(h), b.start[h]
    alpha = Sums.of(Kind.LINEAR, h, -np.round(rng.normal(0, 0.02, n), rng.choice([2, 8])))
    parts = {
        "utility": [alpha, risk.times(10.0 ** rng.uniform(-1, 2))],
        "closest": [Sums.of(Kind.SQUARE, h, 1.0, bench)],
        "return": [alpha],
        "turnover": [trades(h, start, 0.5)],
        "factor": [Sums.of(Kind.SQUARE, factors, 5.0)],
    }[rng.choice(OBJECTIVES)]
    if rng.random() < 0.6:
        parts.append(trades(h, start, rng.uniform(0, 0.004, n)))
    if rng.random() < 0.25:
        parts.append(trades(h, start, rng.uniform(0, 0.05, n), power=rng.choice([1.5, 1.5, 1.6, 2.0, 2.5])))
    if rng.random() < 0.05:
        parts.append(Sums.of(Kind.RISE, h, 0.02, bench, power=1.3))
    if rng.random() < 0.2:
        parts += [Sums.of(Kind.FALL, h, rng.uniform(0, 0.005, n), start * rng.random(n)) for _ in range(5)]
    if rng.random() < 0.2:
        parts += [Sums.of(Kind.FALL, h, 0.01), Sums.of(Kind.RISE, h, 0.3, start + 0.2 / n, power=2.0)]
    if rng.random() < 0.1:
        bought = b.define(Sums.of(Kind.RISE, h, 1.0, start, row=np.arange(n) // 2, count=n // 2), at_least=True)
        parts.append(Sums.of(Kind.RISE, bought, 0.05, power=1.5))
    if rng.random() < 0.1:
        scenarios, threshold = rng.normal(0, 0.05, (n, 30)), b.variables([0.0])
        losses = b.project(np.append(h, threshold), np.vstack([scenarios, -np.ones(30)]), np.zeros(30))
        parts += [Sums.of(Kind.LINEAR, threshold, 0.2), Sums.of(Kind.RISE, losses, 0.2 / 3)]
    return Sums.total(parts)


def _linear_rows(rng, b, h, bench, exposures):
    n = len(h)
    for column in exposures.T[1 : 1 + rng.integers(0, 4)]:
        unit, band = 10.0 ** rng.choice([0, 0, 0, -2, 2]), rng.choice([0.0, 0.02, 0.1])
        b.require(Sums.of(Kind.LINEAR, h, unit * column), *(unit * (bench @ column + np.array([-band, band]))))
    for count in (3, n // 2):
        if rng.random() < 0.5:
            groups = Sums.of(Kind.LINEAR, h, row=rng.integers(0, count, n), count=count)
            centre, band = groups.values(bench), rng.choice([0.0, 0.1, 1.0]) / count
            for _ in range(1 + (rng.random() < 0.2)):
                b.require(groups, centre - band if rng.random() < 0.6 else -np.inf, centre + band)


def _bent_rows(rng, b, h, risk, scale):
    n, start = len(h), b.start[h]
    if rng.random() < 0.5:
        b.require(trades(h, start, 0.5), rng.choice([0.0, -np.inf]), rng.uniform(0.05, 0.6))
    if rng.random() < 0.2:
        b.require(trades(h, 0.0).times(-1.0), lower=-1.3)
    if rng.random() < 0.05:
        b.require(trades(h, start, 0.05, power=1.5), upper=0.003)
    if rng.random() < 0.1:
        b.require(Sums.of(Kind.SQUARE, h), upper=2.0 / n)
    if rng.random() < 0.25:
        cap = np.sqrt(risk.values(b.start)[0]) * rng.uniform(0.4, 1.5)
        if rng.random() < 0.3:
            miss = b.variables([0.0], 0.0)
            risk += Sums.of(Kind.LINEAR, miss, -1.0)
            b.charge(Sums.of(Kind.LINEAR, miss, scale * rng.uniform(0.05, 2)))
        b.add(Rows.hard(risk, upper=cap, root=True))
    if rng.random() < 0.1:
        level, each = b.variables([0.0]), np.arange(n)
        over = b.define(
            Sums.of(Kind.LINEAR, h, row=each, count=n) + Sums.of(Kind.LINEAR, level.repeat(n), -1.0, row=each, count=n)
        )
        b.require(Sums.of(Kind.LINEAR, level, 3.0) + Sums.of(Kind.RISE, over), upper=min(1.0, 9.0 / n))

"""Accounts stated in shares and prices, seeded random ones, and a brute-force search to check against."""

from dataclasses import replace

import numpy as np

from rebal.problem.builder import Builder
from rebal.problem.definition import Budget, Level, Projection, Rows
from rebal.problem.elastic import elastic
from rebal.problem.solution import Options
from rebal.problem.sums import Kind, Sums, term_values
from rebal.solve import nonconvex
from rebal.solve.rounding import round_to_lots


class Account:
    """Long only. `cash` None is a book without a cash line, to which `deposit` is added."""

    def __init__(self, prices, shares, cash=0.0, *, lot=1.0, deposit=0.0, fee=0.0, closeout=True):
        self.prices, shares = np.array(prices, float), np.array(shares, float)
        money = (cash or 0.0) + deposit
        self.value = self.prices @ shares + money
        self.start = self.prices * shares / self.value
        b = self.builder = Builder()
        self.held = b.variables(self.start, lower=np.minimum(self.start, 0.0), tie=1.0)
        (self.cash,) = b.variables([money / self.value], 0.0, 0.0 if cash is None else np.inf)
        b.lot[self.held] = lot * self.prices / self.value
        b.closeout[self.held] = closeout
        (row,) = b.require(Sums.of(Kind.LINEAR, [*self.held, self.cash]) + self.traded(fee), 1.0, 1.0)
        b.budgets.append(Budget(row, self.cash, leftover=cash is None))

    def traded(self, rate=1.0):
        return Sums.of(Kind.RISE, self.held, rate, self.start) + Sums.of(Kind.FALL, self.held, rate, self.start)

    def trades(self):
        return Sums.of(Kind.ABOVE, self.held, 1.0, self.start) + Sums.of(Kind.BELOW, self.held, 1.0, self.start)

    def total(self, names, coef=1.0):
        return Sums.of(Kind.LINEAR, self.held[names], coef)

    def closest(self, target):
        self.builder.charge(Sums.of(Kind.SQUARE, [*self.held, self.cash], 1.0, np.append(target, 1 - np.sum(target))))
        return self

    def variance(self, rng, benchmark, factors=3):
        exposures = rng.normal(size=(len(self.held), factors)) * 0.05
        exposures[:, 0] += 0.15
        outputs = self.builder.project(self.held, exposures, benchmark @ exposures)
        specific = rng.uniform(0.05, 0.3, len(self.held)) ** 2
        return Sums.of(Kind.SQUARE, outputs) + Sums.of(Kind.SQUARE, self.held, specific, benchmark)

    def soft(self, sums, lower, upper, level, room=np.inf, weight=1.0):
        fields = (False, lower, upper, lower - room, upper + room, int(level), weight, weight, 0.0)
        self.builder.add(Rows(sums, *(np.array([each]) for each in fields)))

    def fractional(self):
        """None if the targets cannot all be met."""
        self.problem = self.builder.problem()
        hard = elastic(self.problem, self.problem.rows.level == Level.PRICED).problem
        solution = nonconvex.minimize(hard, Options())
        return None if solution.x is None else replace(solution, x=solution.x[: self.problem.size])

    def rounded(self):
        fractional = self.fractional()
        return None if fractional is None else round_to_lots(self.problem, fractional, Options())

    def shares(self, solution):
        return (solution.x[self.held] * self.value / self.prices).round(6).tolist()

    def money(self, solution):
        return round(solution.x[self.cash] * self.value, 6)


def breach(problem, x, tolerance=1e-7):
    """By how much the hard limits are broken, in all. A leftover breaks nothing."""
    upper = problem.upper.copy()
    upper[[budget.cash for budget in problem.budgets if budget.leftover]] = np.inf
    values, holes = problem.rows.values(x), problem.holes
    inside = np.minimum(x[holes.var] - holes.low, holes.high - x[holes.var])
    beyond = np.concatenate([problem.lower - x, x - upper, problem.rows.floor - values, values - problem.rows.ceiling])
    beyond = np.append(beyond, inside)
    return beyond[beyond > tolerance].sum()


def assert_sound(problem, solution):
    """What holds of every answer, even one that breaks a limit."""
    x, lotted = solution.x, problem.lot > 0
    lots = (x - problem.start)[lotted] / problem.lot[lotted]
    assert ((np.abs(lots - lots.round()) < 1e-6) | (problem.closeout & (x == 0))[lotted]).all()
    assert (x[lotted] >= np.minimum(np.minimum(problem.lower, problem.start), 0)[lotted]).all()
    locked = (problem.lower == problem.start) & (problem.upper == problem.start) & lotted
    assert (x[locked] == problem.start[locked]).all()
    np.testing.assert_allclose(problem.completed(x), x, atol=1e-10)
    for budget in problem.budgets:
        assert abs(problem.rows.values(x)[budget.row] - problem.rows.lower[budget.row]) < 2e-8
        assert x[budget.cash] >= problem.lower[budget.cash]
    assert abs(solution.objective - problem.cost(x)) < 1e-9
    assert solution.bound is None or solution.bound <= solution.objective


def _batch(sums, lists):
    terms = term_values(
        np.tile(sums.kind, len(lists)),
        lists[:, sums.var].ravel(),
        *(np.tile(a, len(lists)) for a in (sums.at, sums.power)),
    )
    return terms.reshape(len(lists), -1) * sums.coef


def _judge(account, holdings):
    """Lists x holdings -> the completed lists, and whether each meets every hard limit."""
    problem, rows = account.problem, account.problem.rows
    lists = np.zeros((len(holdings), problem.size))
    lists[:, account.held] = holdings
    for block in problem.derived:
        if isinstance(block, Projection):
            lists[:, block.outputs] = lists[:, block.inputs] @ block.exposures - block.offset
        else:
            lists[:, block.outputs] = _batch(block.sums, lists) @ np.eye(len(block.sums))[block.sums.row]
    under, into = rows.root[rows.sums.row] & (rows.sums.kind == Kind.SQUARE), np.eye(len(rows))[rows.sums.row]
    terms = _batch(rows.sums, lists)
    values = rows.sums.constant + (terms * ~under) @ into + np.sqrt((terms * under) @ into)
    lists[:, account.cash], values[:, 0] = 1 - values[:, 0], 1.0
    upper = problem.upper.copy()
    upper[account.cash] = np.inf if problem.budgets[0].leftover else upper[account.cash]
    holes, slack = problem.holes, 1e-10
    meets = ((lists >= problem.lower - slack) & (lists <= upper + slack)).all(axis=1)
    meets &= ((values >= rows.floor - slack) & (values <= rows.ceiling + slack)).all(axis=1)
    meets &= ~((lists[:, holes.var] > holes.low + slack) & (lists[:, holes.var] < holes.high - slack)).any(axis=1)
    return lists, meets


def brute_force(account):
    """The least objective of all lists that meet the hard limits and leave no lot to buy, or None."""
    problem, points = account.problem, []
    for var in account.held:
        start, lot = problem.start[var], problem.lot[var]
        grid = start + lot * np.arange(np.ceil(-start / lot - 1e-9), (1 - start) / lot + 1e-9)
        points.append(np.union1d(grid.round(14), [0.0] if problem.closeout[var] else []))
    holdings = np.stack(np.meshgrid(*points), axis=-1).reshape(-1, len(points))
    lists, meets = _judge(account, holdings[holdings.sum(axis=1) <= 1 + 1e-9])
    lists = lists[meets]
    for var in account.held if problem.budgets[0].leftover else ():
        more = lists[:, account.held] + problem.lot[var] * (account.held == var)
        lists = lists[~_judge(account, more)[1]] if len(lists) else lists
    return _batch(problem.objective, lists).sum(axis=1).min() + problem.objective.constant[0] if len(lists) else None


def random_account(seed, names, lots_in_all):
    """An account worth about so many average lots, with a mix of objectives, costs and tight rows."""
    rng = np.random.default_rng(seed)
    prices = np.exp(rng.uniform(np.log(40), np.log(400), names)).round(2)
    weights = rng.dirichlet(np.ones(names)) * (rng.random(names) < 0.8)
    shares = np.floor(weights * lots_in_all * prices.mean() / prices) + 0.4 * (rng.random(names) < 0.15)
    money = round(rng.uniform(0.05, 0.4) * lots_in_all * prices.mean(), 2)
    cash, deposit = (None, money) if rng.random() < 0.35 else (money, 0.0)
    account = Account(prices, shares, cash, deposit=deposit, fee=0.004 * (rng.random() < 0.25))
    b, held, target = account.builder, account.held, rng.dirichlet(np.full(names, 2.0))
    kind = rng.choice(["closest", "utility", "min_risk", "max_return"], p=[0.4, 0.35, 0.1, 0.15])
    alpha = Sums.of(Kind.LINEAR, held, -rng.normal(0.004, 0.006, names))
    if kind == "closest":
        account.closest(target)
    elif kind == "max_return":
        b.narrow(held, upper=2.2 / names)
        b.charge(alpha + account.traded(0.001))
    else:
        b.charge(account.variance(rng, target * (kind == "utility")))
        b.charge((alpha + account.traded(0.001)).times(float(kind == "utility")))
    if cash is not None and (kind == "min_risk" or rng.random() < 0.4):
        b.narrow([account.cash], 0.01, 0.01 + rng.uniform(0.5, 3) / lots_in_all)
    for _ in range(rng.integers(0, 3)):
        members = np.flatnonzero(rng.random(names) < 0.4)
        low = target[members].sum() * rng.uniform(0.7, 1.2)
        b.require(account.total(members), low, low + rng.uniform(0.3, 4) / lots_in_all)
    if rng.random() < 0.3:
        b.narrow(held, upper=max(1.6 / names, 0.9 * target.max()))
    if rng.random() < 0.25:
        b.require(account.traded(), upper=rng.uniform(0.6, 0.95) * np.abs(target - account.start).sum())
    return account

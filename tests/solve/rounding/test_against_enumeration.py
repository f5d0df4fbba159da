import itertools

import numpy as np
import pytest

from rebal.problem.solution import Options
from rebal.solve.pipeline import solve
from tests.solve.nonconvex.problems import Account, Market


def in_lots(seed):
    random, market = np.random.default_rng(seed), Market(3, 2, seed)
    fee = (lambda account: account.traded(0.01)) if seed % 4 == 3 else None
    account = Account(0.9 * market.start, cash=0.12, fee=fee)
    account.lot[account.h], account.closeout[account.h] = random.uniform(0.04, 0.12, 3), seed % 2 == 0
    account.charge(account.variance(market, market.benchmark) + account.linear(-market.alpha) + account.traded(0.002))
    if seed % 3 == 1:
        account.require(account.names(), upper=2)
    if seed % 3 == 2:
        account.least_trade(0.1)
    if seed % 5 == 4:
        account.risk_between(account.variance(market, market.benchmark), lower=0.1)
    return account


def every_cost(account):
    problem, places = account.problem(), []
    for var in account.h:
        whole = problem.start[var] + problem.lot[var] * np.arange(-30, 31)
        places.append([*whole[(whole >= 0) & (whole <= 1)], *[0.0] * int(problem.closeout[var])])
    for weights in itertools.product(*places):
        if not 0.8 < sum(weights) <= 1:
            continue
        x = np.zeros(problem.size)
        x[account.h] = weights
        x[account.cash] = 1 - problem.rows.values(x)[0]
        x, rows, holes = problem.completed(x), problem.rows, problem.holes
        meets = (rows.values(x) >= rows.lower - 1e-9) & (rows.values(x) <= rows.upper + 1e-9)
        if (
            meets.all()
            and 0 <= x[account.cash] <= 0.12
            and not ((x[holes.var] > holes.low) & (x[holes.var] < holes.high)).any()
        ):
            yield problem.cost(x)


@pytest.mark.parametrize("seed", range(15))
def test_the_best_whole_lots_are_found(seed):
    account = in_lots(seed)
    best, found = min(every_cost(account), default=np.inf), solve(account.problem(), Options())
    if best == np.inf:
        assert found.bound is None
    else:
        assert found.objective == pytest.approx(best, abs=1e-9)
        # A floor on risk has no part in the bound.
        assert found.status == "optimal" or account.problem().rows.root.any()

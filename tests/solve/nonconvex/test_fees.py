import numpy as np
import pytest

from rebal.problem.solution import Options
from rebal.solve import nonconvex
from tests.solve.nonconvex.problems import Account, Market

FEES = {
    "rate": lambda account: account.traded(0.01),
    "impact": lambda account: account.traded(0.002) + account.traded(0.02, 1.5),
    "ticket": lambda account: account.traded(0.002) + account.trades(1e-4),
}


def spent(account, fee, x):
    return x[account.h].sum() + x[account.cash].sum() + fee(account).values(x)[0]


def test_a_purchase_is_smaller_by_both_fees():
    account = Account([1.0, 0.0], fee=FEES["rate"])
    account.charge(account.linear([0.0, -0.1]))
    found = nonconvex.minimize(account.problem(), Options())
    assert found.status == "optimal"
    assert found.x[account.h] == pytest.approx([0.0, 0.99 / 1.01])


@pytest.mark.parametrize("fee", FEES.values(), ids=FEES)
def test_least_risk_does_not_burn_money(fee):
    """Holding less would lower the risk. The mix must be the one that it would be with no fees."""
    market = Market(8)
    account, free = Account(market.start, fee=fee), Account(market.start)
    for each in (account, free):
        each.charge(each.variance(market))
    found, expected = (nonconvex.minimize(each.problem(), Options()) for each in (account, free))
    weights = found.x[account.h]
    assert found.status == "optimal"
    assert spent(account, fee, found.x) == pytest.approx(1.0, abs=1e-8)
    assert weights / weights.sum() == pytest.approx(expected.x[free.h], abs=1e-7)


def test_new_money_is_not_steered_to_the_dearest_name():
    def fee(account):
        return account.traded([0.001, 0.05])

    account = Account([0.0, 0.0], fee=fee)
    account.charge(account.distance(0.0))
    first, second = nonconvex.minimize(account.problem(), Options()).x[account.h]
    assert first == pytest.approx(second) and first * 1.001 + second * 1.05 == pytest.approx(1.0)


@pytest.mark.parametrize("fee", FEES.values(), ids=FEES)
def test_fees_and_a_name_limit_hold_together(fee):
    market = Market(10)
    account = Account(market.start, fee=fee)
    account.charge(account.variance(market))
    account.require(account.names(), upper=3)
    found = nonconvex.minimize(account.problem(), Options())
    assert np.count_nonzero(found.x[account.h]) == 3
    assert spent(account, fee, found.x) == pytest.approx(1.0, abs=1e-8)


def test_caps_that_cannot_hold_the_money_are_infeasible():
    account = Account([0.5, 0.5], upper=0.45, fee=FEES["rate"])
    assert nonconvex.probe(account.problem(), Options()).status == "infeasible"


def test_no_answer_is_better_than_churning_to_use_money_up():
    account = Account(np.full(4, 0.25), fee=FEES["rate"])
    account.charge(account.distance(0.25))
    account.require(account.linear(1.0), upper=0.995)
    assert nonconvex.minimize(account.problem(), Options()).x is None

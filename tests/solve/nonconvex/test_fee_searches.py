import pytest

from rebal.problem.solution import Options
from rebal.solve import nonconvex
from rebal.solve.nonconvex import fee_fixed_point
from rebal.solve.nonconvex.disjunctive.search import Aim
from tests.solve.nonconvex.problems import Account, Market


def test_closing_the_books_takes_no_second_search(monkeypatch):
    market = Market(50)
    account = Account(market.start, fee=lambda account: account.traded(0.0002))
    account.charge(account.variance(market))
    account.require(account.names(), upper=12)
    aims, search = [], fee_fixed_point.search_with_curves
    monkeypatch.setattr(fee_fixed_point, "search_with_curves", lambda *given: aims.append(given[4]) or search(*given))
    once = nonconvex.minimize(account.problem(), Options(gap=0.05))
    assert aims.count(Aim.BEST) == 1 and once.bound <= once.objective
    monkeypatch.setattr(fee_fixed_point.Fees, "_with_same_choices", lambda *_: None)
    twice = nonconvex.minimize(account.problem(), Options(gap=0.05))
    assert aims.count(Aim.BEST) > 2 and once.objective == pytest.approx(twice.objective, rel=0.01)

"""Where nothing minds the cash, one solve gives what the fixed point on the fees gives in several."""

import numpy as np
import pytest

import rebal
from rebal.solve.convex import prepared
from rebal.solve.nonconvex.cash_as_slack import CashAsSlack
from tests.books import after, book, market, row

SETTINGS = {"costs_from_cash": True, "buy_cost": 0.002, "sell_cost": 0.002, "lot_size": 0, "risk_aversion": 3}


@pytest.mark.parametrize(
    ("rows", "settings", "quicker"),
    [
        ([], {}, True),
        ([], {"objective": "closest"}, False),
        ([row("invested", "position", "CASH", upper=10)], {}, False),
    ],
)
def test_the_same_weights_in_fewer_solves(rows, settings, quicker, tmp_path, monkeypatch):
    """Without a benchmark, this much aversion leaves money in cash."""
    folder = book(tmp_path, rows, SETTINGS | settings, **market().tables() | {"benchmark": None})
    solves, solve = [], prepared.solve_form
    monkeypatch.setattr(prepared, "solve_form", lambda *given: solves.append(1) or solve(*given))
    found, count = rebal.rebalance(folder), len(solves)
    monkeypatch.setattr(CashAsSlack, "of", lambda problem: None)
    expected = rebal.rebalance(folder)
    np.testing.assert_allclose(after(found), after(expected), atol=1e-7)
    assert (count < len(solves) - count) == quicker

import pytest

import rebal
from rebal.solve.convex import prepared
from rebal.solve.convex.dual_newton import kernel
from tests.backtesting.replayed import COSTS, prices_of, tracker
from tests.books import book


def test_yesterdays_prices_save_steps_and_change_no_trade(tmp_path, monkeypatch):
    tables = tracker(prices_of(40), alpha=[0.2 + n / 400 for n in range(40)]) | {"benchmark": None}
    folder = book(tmp_path, (), COSTS | {"lot_size": 0, "risk_aversion": 5}, **tables)
    steps, step = [], kernel._Kernel._step
    monkeypatch.setattr(kernel._Kernel, "_step", lambda *given: steps.append(1) or step(*given))
    warm, count = rebal.backtest(folder, start="2024-02-01", every="day"), len(steps)
    monkeypatch.setattr(prepared, "restarted", lambda *_: None)
    cold = rebal.backtest(folder, start="2024-02-01", every="day")
    assert warm.history["value"].tolist() == pytest.approx(cold.history["value"].tolist())
    assert count < 0.7 * (len(steps) - count)

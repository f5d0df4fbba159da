"""Books of many lots: the quick search against the full one, and tax beside limits on names and risk."""

import numpy as np
import pandas as pd
import pytest

import rebal
from rebal.engine.optimize import plan_solution
from rebal.engine.optimize.tax import decomposition
from tests.books import book, line, market, row
from tests.tax.books import RATES, ago

SETTINGS = RATES | {"risk_aversion": 30, "alpha_multiplier": 0, "time_limit": 30}
VARIANTS = [
    {"loss_benefit": 1},
    {"loss_benefit": 0.5, "short_loss_carryforward": -20_000, "buy_cost": 0.001, "sell_cost": 0.001},
    {"long_loss_carryforward": -30_000, "lot_order": "hifo"},
    {"loss_benefit": 1, "wash_sales": "trade_off", "lot_order": "fifo", "cross_netting": False},
    {"loss_benefit": 1, "buy_cost": 0.002, "sell_cost": 0.002, "costs_from_cash": True},
]


def harvest_book(folder, seed, settings, rows=(), size=25):
    """Four lots a name, a quarter of the names with a recent one."""
    world, random = market(size, seed), np.random.default_rng(seed)
    tables, shares = world.tables(), np.round(world.weights * 1e6 / world.price).astype(int)
    age = np.where(
        random.random((size, 4)) < 0.07, random.integers(1, 30, (size, 4)), random.integers(31, 900, (size, 4))
    )
    lots = {
        "symbol": np.repeat(world.symbols, 4),
        "quantity": (1 + random.multinomial(shares - 4, np.full(4, 0.25))).ravel(),
        "cost_basis": (world.price[:, None] * np.exp(random.normal(-0.1, 0.3, (size, 4)))).round(2).ravel(),
        "acquired": [ago(int(days)) for days in age.ravel()],
    }
    return book(folder, rows, SETTINGS | settings, lots=pd.DataFrame(lots), **tables)


def without_the_full_search(monkeypatch):
    monkeypatch.setattr(plan_solution, "solve", lambda *_: pytest.fail("the full search ran"))


@pytest.mark.parametrize("seed", range(len(VARIANTS)))
def test_the_quick_search_and_the_full_one_respect_each_others_bounds(seed, tmp_path, monkeypatch):
    folder = harvest_book(tmp_path, seed, VARIANTS[seed] | {"lot_size": 0})
    with monkeypatch.context() as patch:
        without_the_full_search(patch)
        quick = rebal.rebalance(rebal.load_book(folder, {"gap": 0.1})).summary
    monkeypatch.setattr(decomposition, "FEWEST_LOTS", np.inf)
    full = rebal.rebalance(folder).summary
    assert max(quick["objective_value"], full["objective_value"]) <= min(quick["bound"], full["bound"]) + 1e-8
    assert quick["objective_value"] >= full["objective_value"] - 1e-4


@pytest.mark.parametrize("settings", [VARIANTS[0], VARIANTS[-1]])
def test_whole_shares_of_many_names_come_within_a_basis_point(tmp_path, monkeypatch, settings):
    without_the_full_search(monkeypatch)
    result = rebal.rebalance(harvest_book(tmp_path, 0, settings, size=150))
    assert result.status in ("optimal", "feasible") and result.summary["tax"] < 0
    assert 0 <= result.summary["bound"] - result.summary["objective_value"] < 1e-4
    assert (result.table("lot_sales")["quantity"] % 1 == 0).all()


@pytest.mark.parametrize(
    ("measure", "upper", "more"), [("names", 18, {}), ("risk", 1.5, {"versus": "benchmark"}), ("gross_loss", 9000, {})]
)
def test_harvesting_beside_another_limit(measure, upper, more, tmp_path):
    settings = {"loss_benefit": 1, "risk_aversion": 5, "time_limit": 15}
    result = rebal.rebalance(harvest_book(tmp_path, 1, settings, [row("cap", measure=measure, upper=upper, **more)]))
    assert result.status in ("optimal", "feasible") and result.summary["tax"] < 0
    assert 0.95 * upper <= line(result, "cap")["after"] <= upper + 1e-6
    assert (result.table("lot_sales")["quantity"] % 1 == 0).all()

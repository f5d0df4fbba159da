"""What trading and holding cost one account."""

import cvxpy as cp
import numpy as np
import pytest

import rebal
from tests.books import after, book, line, market, row, run
from tests.engine.firm import FRACTIONAL, best, firm, long_only, power_cost, tier_cost, utility

WORLD = market()
RATES = np.linspace(0.0005, 0.006, 9)
# Settings, columns of `securities`, the table of tiers, and the cost of a change in weights.
COSTS = {
    "by side": (
        {"sell_cost": 0.001},
        {"buy_cost": RATES},
        None,
        lambda t: RATES @ cp.pos(t) + 0.001 * cp.sum(cp.neg(t)),
    ),
    "impact": ({}, {"impact": 10 * RATES}, None, lambda t: 10 * RATES @ power_cost(1)(cp.abs(t))),
    "squared": ({"impact": 0.2, "impact_power": 2}, {}, None, lambda t: 0.2 * cp.sum_squares(t)),
    "tiers replace the rate": ({"buy_cost": 0.05}, {}, firm().tiers(), lambda t: cp.sum(tier_cost(1e6)(cp.abs(t)))),
}


@pytest.mark.parametrize("kind", COSTS)
@pytest.mark.parametrize("use", ["objective", "doubled", "row", "paid"])
def test_costs_against_cvxpy(tmp_path, kind, use):
    settings, columns, tiers, cost_of = COSTS[kind]
    weights = cp.Variable(9)
    cost, times = cost_of(weights - WORLD.weights), {"doubled": 2, "row": 0}.get(use, 1)
    rules = {"row": [cost <= 0.0002], "paid": [cp.sum(weights) + cost <= 1]}.get(use, [])
    value = best(utility(WORLD, weights) - times * cost, long_only(weights) + rules)

    rows = [row("c", measure="cost", upper=0.02)] * (use == "row")
    settings = FRACTIONAL | settings | {"cost_multiplier": times, "costs_from_cash": use == "paid"}
    result = run(tmp_path, rows, settings, cost_tiers=tiers, **WORLD.tables(**columns))
    assert result.summary["objective_value"] == pytest.approx(value, abs=1e-8)
    assert WORLD.held(result) == pytest.approx(weights.value, abs=2e-5)
    assert result.summary["cost"] == pytest.approx(cost.value * 1e6, rel=1e-3)
    assert after(result).sum() == pytest.approx(1 - (use == "paid") * result.summary["cost"] / 1e6, abs=1e-9)


def test_each_kind_of_cost_on_a_list_of_trades(tmp_path):
    held = "symbol,quantity,price,impact\nA,500,100,0.1\nB,500,100,\nCASH,0,1,"
    tiers = "symbol,side,up_to,rate\nB,buy,1000,0.001\nB,buy,3000,0.002"
    settings = {"buy_cost": 0.05, "sell_cost": 0.003, "fixed_cost": 7, "fixed_sell_cost": 11}
    rows = [row("b", "position", "B", measure="cost", upper=1)]
    (tmp_path / "list.csv").write_text("symbol,side,quantity\nA,sell,40\nB,buy,40")
    result = rebal.check(
        book(tmp_path / "book", rows, settings, holdings=held, cost_tiers=tiers), tmp_path / "list.csv"
    )
    sale, buy = 4000 * 0.003 + 11 + 0.1 * 0.04**1.5 * 100_000, 1000 * 0.001 + 3000 * 0.002 + 7
    assert result.trades["cost"].tolist() == pytest.approx([sale, buy])
    assert line(result, "b")["after"] == pytest.approx(buy / 1000)


@pytest.mark.parametrize("mode", ["separate", "joint", "nash", "household"])
@pytest.mark.parametrize(("alpha", "bought"), [(0.004, 0), (0.008, 1000)])
def test_rates_that_fall_with_size_make_it_all_or_nothing(tmp_path, mode, alpha, bought):
    # Buying with all of 1,000 costs 0.6%; with less, more.
    held = "account,symbol,market_value\none,CASH,1000" + "\ntwo,B,1000" * (mode != "separate")
    tables = {"securities": f"symbol,alpha\nA,{alpha}\nB,0.5", "cost_tiers": "symbol,up_to,rate\nA,500,0.01\nA,,0.002"}
    rows = [row("no-b", "position", "B", upper=0, account="one")]
    result = run(tmp_path, rows, {"objective": "max_return", "accounts": mode, "gap": 0}, holdings=held, **tables)
    assert result.trades["value"].sum() == pytest.approx(bought)


@pytest.mark.parametrize("short_cost", [0.004, -0.004])
def test_shorts_cost_or_earn_by_their_size(tmp_path, short_cost):
    world = market(3)
    alpha = np.array([0.2, 0.0, 0.06])
    settings = FRACTIONAL | {"short_cost": short_cost, "gap": 0}
    result = run(tmp_path, [row("s", "position", lower=-50)], settings, **world.tables(alpha=alpha))
    values = []
    for signs in np.ndindex(2, 2, 2):
        weights, short = cp.Variable(3), np.array(signs)
        rules = [weights >= -0.5 * short, weights <= 9 * (1 - short), cp.sum(weights) <= 1]
        values.append(best(utility(world, weights, alpha=alpha) + short_cost * short @ weights, rules))
    assert result.summary["objective_value"] == pytest.approx(max(values), abs=1e-7)
    assert world.held(result).min() < -0.05


@pytest.mark.parametrize("lot_size", [0, 1])
def test_costs_from_cash_never_overdraw_an_account(tmp_path, lot_size):
    group = firm()
    settings = {"costs_from_cash": True, "fixed_cost": 20, "buy_cost": 0.002, "lot_size": lot_size}
    result = run(tmp_path, (), settings | {"accounts": "joint"}, **group.tables())
    left = result.positions.groupby("account")["value_after"].sum() + result.trades.groupby("account")["cost"].sum()
    assert left.tolist() == pytest.approx(group.worth.tolist(), abs=0.05)
    assert (result.exit_code, result.positions["value_after"].min()) == (0, 0)


def test_each_trade_s_cost_is_broken_down(tmp_path):
    settings = {"buy_cost": 0.001, "sell_cost": 0.002, "fixed_cost": 5, "impact": 0.01, "impact_power": 2}
    holdings, model = "symbol,quantity,price\nA,700,100\nB,300,100", "symbol,weight\nA,0.5\nB,0.5"
    costs = run(tmp_path, (), settings, holdings=holdings, benchmark=model).table("costs").set_index("symbol")
    assert costs.loc["A"].to_dict() == pytest.approx(
        {"value": 20000, "linear": 40, "fixed": 5, "impact": 40, "cost": 85}
    )
    assert costs.loc["B", "linear"] == pytest.approx(20)

"""Trading over several periods."""

from itertools import combinations, product

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import rebal
from tests.books import book, line, market, row, run
from tests.engine.firm import FRACTIONAL, best, firm, long_only, power_cost, utility

WORLD, PERIODS = market(), (1, 2, 3)
ALPHAS = np.array([np.roll(WORLD.alpha, period) for period in PERIODS])
TABLES = WORLD.tables(**{f"alpha_{period}": alpha for period, alpha in zip(PERIODS, ALPHAS, strict=True)})
THREE = FRACTIONAL | {"periods": 3, "buy_cost": 0.002, "sell_cost": 0.002}


def path(result, world=WORLD):
    table = result.positions.astype({"period": int}).pivot(index="period", columns="symbol", values="weight_after")
    return table.reindex(columns=world.symbols).fillna(0.0).to_numpy()


class Plan:
    """The model in cvxpy. Each period's weights are shares of the value with the cash flows so far."""

    def __init__(self, flows=(0, 0, 0), rates=(0.002,) * 3, impacts=(0,) * 3, benchmarks=(None,) * 3, paid=False):
        self.weights, self.rules, self.objective = cp.Variable(ALPHAS.shape), [], 0
        self.trades, self.turnovers, self.costs = [], [], []
        values, cash, worth = WORLD.weights * 1e6, 1e6 * (1 - WORLD.weights.sum()), 1e6
        for t, weights in enumerate(self.weights):
            worth += flows[t]
            trade = weights - values / worth
            cost = rates[t] * cp.norm1(trade) + cp.sum(power_cost(impacts[t])(cp.abs(trade)))
            cash_after = 1 - cp.sum(weights)
            self.trades.append(trade)
            self.costs.append(cost)
            self.turnovers.append((cp.norm1(trade) + cp.abs(cash_after - cash / worth) - abs(flows[t]) / worth) / 2)
            self.objective += utility(WORLD, weights, alpha=ALPHAS[t], benchmark=benchmarks[t]) - cost
            owed = sum(cost * (1e6 + sum(flows[: s + 1])) / worth for s, cost in enumerate(self.costs)) if paid else 0
            self.rules += [weights >= 0, cash_after >= owed]
            values, cash = weights * worth, cash_after * worth

    def assert_matches(self, result, *rules):
        assert result.status == "optimal"
        assert result.summary["objective_value"] == pytest.approx(best(self.objective, [*self.rules, *rules]), abs=1e-8)
        assert path(result) == pytest.approx(self.weights.value, abs=2e-5)


def test_alphas_costs_and_benchmarks_are_per_period(tmp_path):
    later = np.roll(WORLD.benchmark, 4)
    tables = TABLES | {"benchmark_3": pd.DataFrame({"symbol": WORLD.symbols, "weight": later})}
    tables["securities"] = tables["securities"].assign(buy_cost_2=0.0005, sell_cost_2=0.0005)
    result = run(tmp_path, (), THREE | {"impact": 0.01, "impact_3": 0.08}, **tables)
    Plan(rates=(0.002, 0.0005, 0.002), impacts=(0.01, 0.01, 0.08), benchmarks=(None, None, later)).assert_matches(
        result
    )


@pytest.mark.parametrize("paid", [False, True])
def test_cash_flows_are_per_period_and_are_no_turnover(tmp_path, paid):
    flows = {"cash_flow": 1e5, "cash_flow_2": -3e5, "cash_flow_3": 5e4, "costs_from_cash": paid}
    rows = [] if paid else [row("t", measure="turnover", upper=4)]
    result, plan = run(tmp_path, rows, THREE | flows, **TABLES), Plan(flows=(1e5, -3e5, 5e4), paid=paid)
    plan.assert_matches(result, *([] if paid else [turnover <= 0.04 for turnover in plan.turnovers]))


ROWS = {
    "each period": (row("r", measure="turnover", upper=5), lambda plan: [one <= 0.05 for one in plan.turnovers]),
    "one period": (row("r", "position", upper=12, period=2), lambda plan: [plan.weights[1] <= 0.12]),
    "all turnover": (row("r", measure="turnover", upper=25, period="all"), lambda plan: [sum(plan.turnovers) <= 0.25]),
    "all cost": (row("r", measure="cost", upper=0.08, period="all"), lambda plan: [sum(plan.costs) <= 0.0008]),
    "all buys": (
        row("r", "position", measure="buy_value", upper=50_000, period="all"),
        lambda plan: [sum(map(cp.pos, plan.trades)) <= 0.05],
    ),
    "trade size": (
        row("r", "position", measure="trade_value", upper=15_000),
        lambda plan: [cp.abs(trade) <= 0.015 for trade in plan.trades],
    ),
    "against today": (
        row("r", "position", Sell=20, Buy=20),
        lambda plan: [cp.abs(one - WORLD.weights) <= 0.2 * WORLD.weights for one in plan.weights],
    ),
}


@pytest.mark.parametrize("kind", ROWS)
def test_rows(tmp_path, kind):
    typed, rules = ROWS[kind]
    result, plan = run(tmp_path, [typed], THREE, **TABLES), Plan()
    plan.assert_matches(result, *rules(plan))
    assert "binding" in set(result.compliance["status"])


def test_with_impact_alone_a_forced_sale_is_spread_evenly(tmp_path):
    tables = {"holdings": "symbol,market_value,alpha\nOLD,900,0\nCASH,100,0"}
    rows = [row("done", "position", "OLD", upper=0, period=3)]
    result = run(tmp_path, rows, {"periods": 3, "impact": 0.01, "objective": "max_return"}, **tables)
    schedule = result.table("schedule")
    assert (schedule["period"].astype(int).tolist(), set(schedule["side"])) == ([1, 2, 3], {"sell"})
    assert schedule["value"].tolist() == pytest.approx([300] * 3, abs=1e-3)
    assert result.trades["value"].tolist() == pytest.approx([300], abs=1e-3)


def test_a_limit_on_names_holds_in_each_period_at_the_least_loss(tmp_path):
    world = market(4)
    alphas = [world.alpha, world.alpha[::-1]]
    settings = THREE | {"periods": 2, "gap": 0}
    result = run(tmp_path, [row("n", measure="names", upper=2)], settings, **world.tables(alpha_2=alphas[1]))

    weights, allowed = cp.Variable((2, 4)), cp.Parameter((2, 4))
    traded = cp.norm1(weights[0] - world.weights) + cp.norm1(weights[1] - weights[0])
    objective = sum(utility(world, weights[t], alpha=alphas[t]) for t in (0, 1)) - 0.002 * traded
    problem = cp.Problem(cp.Maximize(objective), [weights <= allowed, *long_only(weights[0]), *long_only(weights[1])])
    values = []
    for pairs in product(combinations(range(4), 2), repeat=2):
        allowed.value = np.array([np.isin(range(4), pair) for pair in pairs], float)
        values.append(problem.solve("CLARABEL"))
    assert result.summary["objective_value"] == pytest.approx(max(values), abs=1e-6)


@pytest.mark.parametrize("cash", [True, False])
def test_whole_shares_and_sizes_and_counts_of_trades_in_every_period(tmp_path, cash):
    rows = [row("n", measure="trades", upper=3), row("size", "position", measure="trade", lower=2)]
    tables = TABLES | {"holdings": WORLD.tables(cash=cash)["holdings"]}
    result = run(tmp_path, rows, THREE | {"lot_size": 1}, **tables)
    schedule = result.table("schedule")
    assert result.exit_code == 0
    assert schedule.groupby("period").size().tolist() == [3, 3, 3]
    assert schedule["value"].min() >= 0.02 * result.summary["value"] - 1e-3
    first = schedule[schedule["period"].astype(int) == 1]
    assert first[["symbol", "side", "quantity"]].equals(result.trades[["symbol", "side", "quantity"]])
    assert np.allclose(result.trades["quantity"], result.trades["quantity"].round(), atol=1e-9)


@pytest.mark.parametrize("mode", ["joint", "household"])
def test_accounts_and_periods_combine(tmp_path, mode):
    group = firm((1e6, 2e6), 6)
    world, later = group.world, group.world.alpha[::-1]
    rows = [row("b", measure="buys", upper=15, account="all", period="all")]
    settings = FRACTIONAL | {"accounts": mode, "periods": 2, "impact": 0.02}
    result = run(tmp_path, rows, settings, **group.tables(alpha_2=later))
    objective, rules, before, bought = 0, [], group.weights, 0
    for alpha in (world.alpha, later):
        weights = cp.Variable(before.shape)
        buys, sales = group.shares @ cp.pos(weights - before), group.shares @ cp.neg(weights - before)
        each = group.shares @ cp.hstack([utility(world, one, alpha=alpha) for one in weights])
        objective += each if mode == "joint" else utility(world, group.shares @ weights, alpha=alpha)
        objective -= cp.sum(power_cost(0.02)(buys) + power_cost(0.02)(sales))
        rules += [rule for one in weights for rule in long_only(one)]
        before, bought = weights, bought + cp.sum(buys)
    assert result.summary["objective_value"] == pytest.approx(best(objective, [*rules, bought <= 0.15]), abs=1e-8)
    assert (line(result, "b")["account"], line(result, "b")["period"]) == ("all", "all")


def test_a_conflict_names_the_period(tmp_path):
    rows = [row("in", "position", "S001", lower=30, period=2), row("cap", "sector", "Health", group=True, upper=25)]
    result = run(tmp_path, rows, THREE, **TABLES)
    assert sorted(result.summary["conflict"]) == ["cap", "in"]
    assert [f"period {period}" in result.summary["verdict"] for period in PERIODS] == [False, True, False]


def test_check_judges_the_first_period_only_and_says_so(tmp_path):
    rows = [row("done", "position", "S001", upper=0, period=3), row("t", measure="turnover", upper=30, period="all")]
    folder = book(tmp_path / "book", rows, THREE, **TABLES)
    rebal.rebalance(folder).write(tmp_path / "out", xlsx=False)
    checked = rebal.check(folder, tmp_path / "out" / "trades.csv")
    assert checked.status == "compliant" and checked.compliance.empty
    assert "later periods can still meet are not checked" in checked.summary["notes"][0]

    spent = book(tmp_path / "book", [rows[1] | {"upper": 0.1}], THREE, **TABLES)
    assert rebal.check(spent, tmp_path / "out" / "trades.csv").status == "breached"


@pytest.mark.parametrize(
    ("left_out", "words"), [("alpha", "in period 3: 0 is used"), ("benchmark", "Period 3 has no benchmark")]
)
def test_a_period_that_was_left_out_draws_a_warning(tmp_path, left_out, words):
    if left_out == "alpha":
        changed = {"securities": TABLES["securities"].drop(columns=["alpha", "alpha_3"])}
    else:
        changed = {"benchmark": None, "benchmark_1": TABLES["benchmark"], "benchmark_2": TABLES["benchmark"]}
    (warning,) = run(tmp_path, (), THREE, **TABLES | changed).summary["warnings"]
    assert words in warning


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        (row("r", measure="turnover", upper=5, period=4), "no period 4"),
        (row("r", measure="risk", upper=20, period="all"), "does not add up over periods"),
    ],
)
def test_rows_that_have_no_meaning_are_refused(tmp_path, typed, words):
    with pytest.raises(rebal.BookError, match=words):
        run(tmp_path, [typed], THREE, **TABLES)

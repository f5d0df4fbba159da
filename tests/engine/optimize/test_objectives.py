"""Each objective and kind of asset, against a closed form or a model written apart in cvxpy."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from tests.books import FACTORS, after, line, market, row, run
from tests.measures.definitions import SCENARIOS, WORLD

W, COST, FRACTIONAL = WORLD, 0.002, {"lot_size": 0}
CAP = row("cap", "position", upper=25)
INVESTED = row("cash", "position", "CASH", upper=0)
OTHER = np.full(9, 1 / 9)


def tables(**columns):
    more = {"scenarios": pd.DataFrame(SCENARIOS, columns=W.symbols)}
    return W.tables(**columns) | more | {"benchmark_even": pd.DataFrame({"symbol": W.symbols, "weight": OTHER})}


def variance(h, factor=1.0, specific=1.0):
    common = cp.quad_form(W.exposures.T @ h, W.factor_covariance)
    return factor * common + specific * cp.sum_squares(cp.multiply(W.specific_risk, h))


def net(h):
    return W.alpha @ h - COST * cp.norm1(h - W.weights)


def utility(h):
    return net(h) - 0.75 * variance(h - W.benchmark)


def shortfall(h):
    return cp.sum_largest(-SCENARIOS @ h, 3) / 3


_RESIDUAL = W.alpha - W.exposures @ np.linalg.lstsq(W.exposures, W.alpha, rcond=None)[0]
MODELS = [
    ({"objective": "closest"}, lambda h: cp.Minimize(cp.sum_squares(h - W.benchmark))),
    ({"objective": "min_risk"}, lambda h: cp.Minimize(variance(h))),
    ({"objective": "min_tracking_error", "benchmark": "even"}, lambda h: cp.Minimize(variance(h - OTHER))),
    ({"objective": "min_shortfall"}, lambda h: cp.Minimize(shortfall(h))),
    ({"objective": "min_mad"}, lambda h: cp.Minimize(cp.norm1((SCENARIOS - SCENARIOS.mean(axis=0)) @ h) / 60)),
    ({"objective": "min_turnover"}, lambda h: cp.Minimize((cp.norm1(h - W.weights) + 1 - W.weights.sum()) / 2)),
    ({"objective": "max_return"}, lambda h: cp.Maximize(net(h))),
    ({}, lambda h: cp.Maximize(utility(h))),
    (
        {"factor_risk_aversion": 4, "specific_risk_aversion": 0.2},
        lambda h: cp.Maximize(net(h) - variance(h - W.benchmark, 4, 0.2)),
    ),
    ({"alpha_multiplier": 0.5}, lambda h: cp.Maximize(utility(h) - 0.5 * W.alpha @ h)),
    ({"cost_multiplier": 3}, lambda h: cp.Maximize(utility(h) - 2 * COST * cp.norm1(h - W.weights))),
    ({"shortfall_aversion": 0.1}, lambda h: cp.Maximize(utility(h) - 0.1 * shortfall(h))),
    ({"impact": 0.02}, lambda h: cp.Maximize(utility(h) - 0.02 * cp.sum(cp.abs(h - W.weights) ** 1.5))),
    (
        {"impact": 0.02, "impact_multiplier": 4},
        lambda h: cp.Maximize(utility(h) - 0.08 * cp.sum(cp.abs(h - W.weights) ** 1.5)),
    ),
    (
        {"residual_alpha_aversion": 0.05},
        lambda h: cp.Maximize(utility(h) - 0.05 * cp.square(_RESIDUAL / _RESIDUAL.std(ddof=1) @ (h - W.benchmark))),
    ),
]
ROWS = [CAP, INVESTED, row("energy", "sector", "Energy", group=True, upper=20)]
COSTS = FRACTIONAL | {"buy_cost": COST, "sell_cost": COST}


def best(model):
    h = cp.Variable(9)
    rows = [cp.sum(h) == 1, h >= 0, h <= 0.25, cp.sum(h[W.sector == "Energy"]) <= 0.2]
    return cp.Problem(model(h), rows).solve(cp.CLARABEL), h.value


@pytest.mark.parametrize(("settings", "model"), MODELS)
def test_an_objective_has_the_optimum_of_its_model(tmp_path, settings, model):
    result = run(tmp_path, ROWS, COSTS | settings, **tables())
    assert result.status == "optimal"
    assert result.summary["objective_value"] == pytest.approx(best(model)[0], abs=1e-7)


def test_a_further_risk_term_takes_a_second_model_and_benchmark(tmp_path):
    second = {"covariance_flat": pd.DataFrame(0.04 * np.eye(9), W.symbols, W.symbols).reset_index(names="symbol")}
    result = run(tmp_path, ROWS, COSTS, **tables(), **second, risk_terms="model,versus,risk_aversion\nflat,even,5")
    expected = best(lambda h: cp.Maximize(utility(h) - 5 * 0.04 * cp.sum_squares(h - OTHER)))[0]
    assert result.summary["objective_value"] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("objective", "origin"), [("max_sharpe", 0 * OTHER), ("max_information_ratio", W.benchmark)])
def test_no_portfolio_beats_the_best_ratio(tmp_path, objective, origin):
    result = run(tmp_path, ROWS, COSTS | {"objective": objective, "risk_free_rate": 0.01}, **tables())
    hurdle, ratio = W.alpha @ origin + 0.01 * (objective == "max_sharpe"), result.summary["objective_value"]
    root = np.linalg.cholesky(W.covariance).T
    # The ratio is the best if no portfolio's excess return is more than the ratio times its risk.
    surplus, held = best(lambda h: cp.Maximize(net(h) - hurdle - ratio * cp.norm(root @ (h - origin))))
    assert ratio > 0 and surplus == pytest.approx(0, abs=1e-7)
    assert W.held(result) == pytest.approx(held, abs=2e-3)


def test_no_positive_excess_return_is_said_plainly(tmp_path):
    result = run(tmp_path, (), {"objective": "max_sharpe", "risk_free_rate": 0.5}, **tables())
    assert result.exit_code == 1 and "positive excess return" in result.summary["verdict"]


def test_parity_gives_each_security_its_budget(tmp_path):
    budgets = np.arange(1.0, 10)
    held = W.held(run(tmp_path, (), FRACTIONAL | {"objective": "risk_parity"}, **tables(risk_budget=budgets)))
    parts = held * (W.covariance @ held)
    assert parts / parts.sum() == pytest.approx(budgets / budgets.sum(), abs=1e-6) and held.sum() == pytest.approx(1)


def test_parity_by_factor(tmp_path):
    settings = FRACTIONAL | {"objective": "risk_parity", "parity": "factor"}
    budgets = "factor,risk_budget\nMarket,0.8\nSize,0.1\nValue,0.1"
    result = run(tmp_path, [row("free", "position", lower=-100)], settings, **tables(), factor_budgets=budgets)
    loadings = W.held(result) @ W.exposures
    parts = loadings * (W.factor_covariance @ loadings)
    assert parts / parts.sum() == pytest.approx([0.8, 0.1, 0.1], abs=1e-5)


def test_when_a_row_prevents_parity_the_report_says_how_far(tmp_path):
    rows = [row("cap", "position", "S000", upper=2)]
    result = run(tmp_path, rows, FRACTIONAL | {"objective": "risk_parity"}, **tables())
    parts = W.held(result) * (W.covariance @ W.held(result))
    assert result.status == "feasible" and "S000 is furthest" in result.summary["notes"][0]
    assert result.summary["parity_miss"] == pytest.approx(1 / 9 - parts[0] / parts.sum())


def test_a_holding_with_a_blank_risk_budget_is_kept_and_the_others_are_in_parity(tmp_path):
    budgets = [None, 1, 1, 2, 1, 1, 1, None, 1]
    result = run(tmp_path, (), FRACTIONAL | {"objective": "risk_parity"}, **tables(risk_budget=budgets))
    held, given = W.held(result), np.array(budgets, float)
    parts = (held * (W.covariance @ held) / given)[given > 0]
    assert held[[0, 7]] == pytest.approx(W.weights[[0, 7]]) and held.sum() == pytest.approx(1)
    assert parts == pytest.approx(parts[0], rel=1e-5) and result.status == "optimal"


@pytest.mark.parametrize("parity", ["asset", "factor"])
def test_parity_of_active_risk_keeps_the_sides_and_takes_its_size_from_a_row(tmp_path, parity):
    rows = [row("size", measure="risk", versus="benchmark", upper=2), row("borrow", "position", "CASH", lower=-10)]
    settings = FRACTIONAL | {"objective": "risk_parity", "parity_versus": "benchmark", "parity": parity}
    result = run(tmp_path, rows, settings, **tables())
    active, before = W.held(result) - W.benchmark, W.weights - W.benchmark
    covariance = W.covariance
    if parity == "factor":
        active, before, covariance = active @ W.exposures, before @ W.exposures, W.factor_covariance
    else:
        assert result.summary["tracking_error"] == pytest.approx(0.02, rel=1e-5)
    parts = active * (covariance @ active)
    assert parts == pytest.approx(parts[0], rel=1e-4) and parts[0] > 1e-6
    assert (np.sign(active) == np.sign(before)).all()


TAXED = {
    "holdings": "symbol,quantity,price,alpha\nOLD,1000,100,0.05\nLOSS,100,100,0.05\nNEW,0,100,0.06",
    "lots": "symbol,quantity,cost_basis,acquired\nOLD,1000,20,2015-01-05\nLOSS,100,180,2015-01-05",
    "covariance": "symbol,OLD,LOSS,NEW\nOLD,.04,.04,.04\nLOSS,.04,.04,.04\nNEW,.04,.04,.04",
}


@pytest.mark.parametrize("objective", ["max_return", "max_sharpe"])
def test_after_tax_only_gains_that_losses_offset_are_taken(tmp_path, objective):
    settings = {"objective": objective, "long_term_rate": 0.2, "short_term_rate": 0.4, "as_of": "2024-06-28"}
    blind = run(tmp_path, (), settings, **TAXED)
    assert blind.summary["tax"] == pytest.approx(14400) and blind.summary["warning_codes"] == ["tax_ignored"]
    aware = run(tmp_path, (), settings | {"after_tax": True}, **TAXED)
    assert aware.trades.set_index("symbol")["quantity"].to_dict() == {"LOSS": 100, "OLD": 100, "NEW": 200}
    assert not aware.summary["warnings"]


def test_futures_can_be_left_out_of_turnover_counts_and_gross(tmp_path):
    holdings = "symbol,quantity,price,asset_type\nA,90,10,\nES,1,100,future\nCASH,100,1,"
    rows = [row("hedge", "position", "ES", lower=-50, upper=-50)]
    rows += [row(name, measure=name, upper=500) for name in ("turnover", "names", "trades", "gross")]
    for counted, values in ((True, [30, 2, 1, 140]), (False, [0, 1, 0, 90])):
        result = run(tmp_path, rows, {"count_futures": counted}, holdings=holdings)
        assert result.compliance["after"].tolist()[1:] == pytest.approx(values)
        assert result.summary["turnover"] == pytest.approx(values[0] / 100)


def test_a_future_uses_no_money(tmp_path):
    holdings = "symbol,quantity,price,asset_type\nA,90,10,\nES,1,100,future\nCASH,100,1,"
    result = run(tmp_path, [row("hedge", "position", "ES", lower=-50, upper=-50)], holdings=holdings)
    assert after(result).to_dict() == pytest.approx({"A": 0.9, "CASH": 0.1, "ES": -0.5})
    assert result.trades[["symbol", "side", "quantity"]].values.tolist() == [["ES", "sell", 6]]


def test_a_fund_has_the_risk_of_what_it_holds_and_shares_their_specific_risk(tmp_path):
    given = W.tables() | {"holdings": "symbol,market_value\nFUND,60\nS000,40", "securities": None, "benchmark": None}
    result = run(tmp_path, **given, composites="composite,symbol,weight\nFUND,S000,0.5\nFUND,S001,0.5")
    opened = np.array([0.7, 0.3])
    assert result.summary["risk"] == pytest.approx((opened @ W.covariance[:2, :2] @ opened) ** 0.5)


def test_share_classes_share_specific_risk(tmp_path):
    linked = W.covariance.copy()
    linked[0, 1] = linked[1, 0] = linked[0, 1] + 0.02
    links = "symbol1,symbol2,covariance\nS000,S001,0.02"
    given = W.tables(cash=False) | {"specific_covariance": links}
    result = run(tmp_path, [row("free", "position", lower=-100)], FRACTIONAL | {"objective": "min_risk"}, **given)
    safest = np.linalg.solve(linked, np.ones(9))
    assert W.held(result) == pytest.approx(safest / safest.sum(), abs=1e-6)


def test_benchmark_names_that_cannot_be_bought_count_in_tracking_error(tmp_path):
    given = W.tables()
    given |= {name: given[name].query("symbol != 'S008'") for name in ("holdings", "securities")}
    result = run(tmp_path, (), FRACTIONAL | {"objective": "min_tracking_error"}, **given)
    active = W.held(result) - W.benchmark
    assert W.held(result)[8] == 0 and "S008" in "".join(result.summary["warnings"])
    assert result.summary["tracking_error"] == pytest.approx((active @ W.covariance @ active) ** 0.5)


def test_a_market_neutral_book_is_weighed_by_its_base_value(tmp_path):
    holdings = "symbol,market_value\nA,500\nB,-500"
    result = run(tmp_path, [row("gross", measure="gross", upper=60)], {"base_value": 1000}, holdings=holdings)
    assert after(result)[["A", "B"]].tolist() == pytest.approx([0.3, -0.3])


def test_the_risk_of_some_factors(tmp_path):
    limit = row("styles", type="Size;Value", projection="model", measure="factor_risk", versus="benchmark", upper=0.1)
    result = run(tmp_path, [limit], FRACTIONAL, **tables())
    loadings = ((W.held(result) - W.benchmark) @ W.exposures)[1:]
    assert (loadings @ W.factor_covariance[1:, 1:] @ loadings) ** 0.5 == pytest.approx(0.001, rel=1e-4)
    assert line(result, "styles")["status"] == "binding"


def test_the_risk_sheet_adds_up_by_factor_group_and_security(tmp_path):
    world = market(12)
    result = run(tmp_path, **world.tables())
    table, held = result.table("risk"), world.held(result)
    whole = table.query("section == 'Portfolio'").set_index("name")["after"]
    assert whole["Total risk"] == pytest.approx((held @ world.covariance @ held) ** 0.5)
    assert whole["Factor risk"] ** 2 + whole["Specific risk"] ** 2 == pytest.approx(whole["Total risk"] ** 2)
    covariances = world.covariance @ world.benchmark
    beta = held @ covariances / (world.benchmark @ covariances)
    assert [whole["Beta"], result.summary["beta"]] == pytest.approx([beta, beta])
    sums = table.query("section != 'Portfolio'").groupby("section")[["after", "active_after"]].sum()
    assert sums.to_numpy() == pytest.approx(np.tile(whole[["Total risk", "Tracking error"]], (3, 1)))
    each = table.query("section == 'Security'").set_index("name").loc[world.symbols]
    assert each["beta"].tolist() == pytest.approx(covariances / (world.benchmark @ covariances))
    assert each["marginal"].tolist() == pytest.approx(world.covariance @ held / whole["Total risk"])
    active = held - world.benchmark
    assert each["active_marginal"].tolist() == pytest.approx(world.covariance @ active / whole["Tracking error"])
    assert table.query("section == 'Factor'")["name"].tolist() == [*FACTORS, "Specific"]

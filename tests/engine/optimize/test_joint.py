"""Accounts that trade together: `joint` and `nash`."""

import cvxpy as cp
import numpy as np
import pytest

import rebal
from rebal.engine.optimize import nash
from tests.books import book, line, row, run
from tests.engine.firm import (
    FRACTIONAL,
    TIERS,
    accounts,
    best,
    firm,
    long_only,
    power_cost,
    tier_cost,
    turnover,
    utility,
)

FIRM = firm()
JOINT, NASH = FRACTIONAL | {"accounts": "joint"}, FRACTIONAL | {"accounts": "nash"}
# Settings, the table of tiers, and the cost of amounts that are shares of the combined value.
IMPACTS = {
    "power 1.2": ({"impact": 0.03, "impact_power": 1.2}, None, power_cost(0.03, 1.2)),
    "power 1.5": ({"impact": 0.05}, None, power_cost(0.05)),
    "power 3": ({"impact": 5, "impact_power": 3}, None, power_cost(5, 3)),
    "tiers": ({}, FIRM.tiers(), tier_cost(FIRM.worth.sum())),
}


def welfare(cost, rules=lambda weights, buys, sales: [], aversions=(0.75,) * 3, rates=(0.0,) * 3):
    weights = cp.Variable(FIRM.weights.shape)
    change = weights - FIRM.weights
    buys, sales = FIRM.shares @ cp.pos(change), FIRM.shares @ cp.neg(change)
    own = [utility(FIRM.world, weights[a], aversions[a]) - rates[a] * cp.norm1(change[a]) for a in range(3)]
    budgets = [rule for one in weights for rule in long_only(one)]
    value = best(FIRM.shares @ cp.hstack(own) - cp.sum(cost(buys) + cost(sales)), budgets + rules(weights, buys, sales))
    return value, weights.value


def average_rates(cost, weights):
    """Per security: of the pooled buys, and of the pooled sales."""
    pooled = [FIRM.shares @ np.maximum(sign * (weights - FIRM.weights), 0) for sign in (1, -1)]
    return [cost(amount).value / np.maximum(amount, 1e-300) for amount in pooled]


def pro_rata(cost, weights):
    """What each account pays, as a share of its own value."""
    buying, selling = average_rates(cost, weights)
    return np.maximum(weights - FIRM.weights, 0) @ buying + np.maximum(FIRM.weights - weights, 0) @ selling


def utilities(cost, weights):
    return np.array([utility(FIRM.world, one).value for one in weights]) - pro_rata(cost, weights)


@pytest.mark.parametrize("impact", IMPACTS)
def test_joint_has_the_most_welfare_and_shares_the_impact_pro_rata(tmp_path, impact):
    settings, tiers, cost = IMPACTS[impact]
    result = run(tmp_path, (), JOINT | settings, cost_tiers=tiers, **FIRM.tables())
    value, weights = welfare(cost)
    assert result.status == "optimal"
    assert result.summary["objective_value"] == pytest.approx(value, abs=1e-8)
    assert FIRM.held(result) == pytest.approx(weights, abs=2e-5)
    assert accounts(result)["cost"].to_numpy() == pytest.approx(pro_rata(cost, FIRM.held(result)) * FIRM.worth)
    assert result.trades["cost"].sum() == pytest.approx(result.summary["cost"])


def test_each_account_keeps_its_own_rows_and_settings(tmp_path):
    own = "account,risk_aversion,buy_cost,sell_cost\na,4,,\nb,,0.002,0.002\nc,,,"
    rows = [row("t", measure="turnover", upper=5, account="c"), row("cap", "position", upper=20)]
    result = run(tmp_path, rows, JOINT | {"impact": 0.05}, accounts=own, **FIRM.tables())
    _, weights = welfare(
        power_cost(0.05),
        lambda weights, *_: [turnover(weights[2], FIRM.weights[2]) <= 0.05, weights <= 0.2],
        aversions=(4, 0.75, 0.75),
        rates=(0, 0.002, 0),
    )
    assert FIRM.held(result) == pytest.approx(weights, abs=2e-5)
    assert (line(result, "t")["account"], line(result, "t")["status"]) == ("c", "binding")


def pooled_turnover(weights, *_):
    return [FIRM.shares @ cp.hstack([turnover(weights[a], FIRM.weights[a]) for a in range(3)]) <= 0.04]


ACROSS = {
    "position": (row("r", "position", upper=14), lambda weights, *_: [FIRM.shares @ weights <= 0.14]),
    "value": (
        row("r", "sector", "Energy", group=True, measure="value", upper=900_000),
        lambda weights, *_: [cp.sum((FIRM.worth @ weights)[::3]) / 1e6 <= 0.9],
    ),
    "buys": (row("r", "position", measure="buy_value", upper=45_000), lambda _, buys, __: [buys <= 0.01]),
    "sells": (row("r", measure="sells", upper=3), lambda _, __, sales: [cp.sum(sales) <= 0.03]),
    "turnover": (row("r", measure="turnover", upper=4), pooled_turnover),
    "cost": (
        row("r", measure="cost", upper=0.05),
        lambda _, buys, sales: [cp.sum(power_cost(0.05)(buys) + power_cost(0.05)(sales)) <= 0.0005],
    ),
}


@pytest.mark.parametrize("measure", ACROSS)
def test_a_row_on_all_accounts_bounds_their_sum(tmp_path, measure):
    typed, rules = ACROSS[measure]
    result = run(tmp_path, [typed | {"account": "all"}], JOINT | {"impact": 0.05}, **FIRM.tables())
    assert FIRM.held(result) == pytest.approx(welfare(power_cost(0.05), rules)[1], abs=2e-5)
    assert set(zip(result.compliance["account"], result.compliance["status"], strict=True)) >= {("all", "binding")}


def test_what_each_account_gains_or_gives_up(tmp_path):
    cost = power_cost(0.05)
    result = run(tmp_path, (), JOINT | {"impact": 0.05}, **FIRM.tables())
    alone, chosen = [], []
    for share, before in zip(FIRM.shares, FIRM.weights, strict=True):
        weights = cp.Variable(len(before))
        paid = cp.sum(cost(share * cp.abs(weights - before))) / share
        alone.append(best(utility(FIRM.world, weights) - paid, long_only(weights)))
        chosen.append(weights.value)
    table, together, apart = accounts(result), utilities(cost, FIRM.held(result)), utilities(cost, np.array(chosen))
    assert table["objective_value"].to_numpy() == pytest.approx(together, abs=1e-9)
    assert table["alone"].to_numpy() == pytest.approx(alone, abs=1e-7)
    assert table["apart"].to_numpy() == pytest.approx(apart, abs=1e-6)
    assert table["gain"].to_numpy() == pytest.approx(together - apart, abs=1e-6)
    assert FIRM.shares @ table["gain"] > 1e-4


def best_reply(cost, weights, account):
    """The most utility for one account, given the others' trades, with its costs drawn through many points."""
    share, before, others = FIRM.shares[account], FIRM.weights[account], np.arange(3) != account
    own, paid, rules = cp.Variable(len(before)), cp.Variable((2, len(before))), []
    for side, sign in enumerate((1, -1)):
        theirs = FIRM.shares[others] @ np.maximum(sign * (weights - FIRM.weights), 0)[others]
        near = np.maximum(sign * (weights[account] - before), 0)
        steps = np.geomspace(1e-5, 0.5, 40)
        kinks = [(up_to / FIRM.worth.sum() - theirs) / share for up_to, _ in TIERS[:-1]]
        points = np.sort(np.maximum([0 * near, near, *kinks, *(near + steps[:, None]), *(near - steps[:, None])], 0), 0)
        pooled = theirs + share * points
        costs = points * cost(pooled).value / np.maximum(pooled, 1e-300)
        width = np.diff(points, axis=0)
        slopes = np.diff(costs, axis=0) / np.maximum(width, 1e-9)
        piece, security = np.nonzero(width > 1e-9)
        past = sign * (own - before)[security] - points[piece, security]
        rules.append(paid[side][security] >= costs[piece, security] + cp.multiply(slopes[piece, security], past))
    return best(utility(FIRM.world, own) - cp.sum(paid), [*long_only(own), paid >= 0, *rules])


@pytest.mark.parametrize("impact", IMPACTS)
def test_under_nash_no_account_could_do_better_by_itself(tmp_path, impact):
    settings, tiers, cost = IMPACTS[impact]
    result = run(tmp_path, (), NASH | settings, cost_tiers=tiers, **FIRM.tables())
    assert (result.status, result.summary["nash_converged"]) == ("optimal", True)
    weights = FIRM.held(result)
    assert [best_reply(cost, weights, a) for a in range(3)] == pytest.approx(utilities(cost, weights), abs=5e-8)


def test_under_joint_one_could():
    cost = power_cost(0.05)
    weights = welfare(cost)[1]
    assert best_reply(cost, weights, 2) > utilities(cost, weights)[2] + 1e-5


@pytest.mark.parametrize(("mode", "bought", "value"), [("joint", 0.4, 0.008), ("nash", 8 / 15, 0.32 / 45)])
def test_the_manuals_example(tmp_path, mode, bought, value):
    settings = {"accounts": mode, "objective": "max_return", "impact": 0.05, "impact_power": 2}
    held = "account,symbol,market_value\none,CASH,1000000\ntwo,CASH,1000000"
    result = run(tmp_path, (), settings, holdings=held, securities="symbol,alpha\nA,0.04")
    assert result.trades["weight_after"].tolist() == pytest.approx([bought] * 2, abs=1e-5)
    figures = accounts(result).loc["one", ["objective_value", "alone", "apart", "gain"]].tolist()
    assert figures == pytest.approx([value, 0.016, 0, value], abs=1e-6)


def test_nash_says_when_it_has_not_converged(tmp_path, monkeypatch):
    monkeypatch.setattr(nash, "ROUNDS", 1)
    result = run(tmp_path, (), NASH | {"impact": 0.05}, **FIRM.tables())
    assert (result.status, result.summary["nash_converged"]) == ("feasible", False)
    assert "did not converge in 1 round:" in result.summary["notes"][0]


@pytest.mark.parametrize("mode", ["joint", "nash"])
@pytest.mark.parametrize("cash", [True, False])
def test_whole_shares_keep_the_rows_across_accounts_and_pass_the_check(tmp_path, mode, cash):
    rows = [row("t", measure="turnover", upper=6, account="all"), row("cap", "position", upper=16, account="all")]
    settings, flows = {"accounts": mode, "impact": 0.05}, "account,cash_flow\na,50000\nb,-70000"
    folder = book(tmp_path / "book", rows, settings, accounts=flows, **FIRM.tables(cash=cash))
    result = rebal.rebalance(folder)
    assert result.exit_code == 0
    assert (result.trades["quantity"] % 1 == 0).all()
    values = result.positions.groupby("account")[["value_before", "value_after"]].sum()
    assert (values["value_after"] - values["value_before"]).tolist() == pytest.approx([50000, -70000, 0], abs=1e-4)
    assert (result.positions["value_after"] >= 0).all()

    result.write(tmp_path / "out", xlsx=False)
    checked = rebal.check(folder, tmp_path / "out" / "trades.csv")
    assert checked.status == "compliant"
    assert accounts(checked)["cost"].tolist() == pytest.approx(accounts(result)["cost"].tolist())


def test_impact_that_every_account_sets_alike_is_the_markets(tmp_path):
    alike = run(tmp_path, (), JOINT, accounts="account,impact\na,0.05\nb,0.05\nc,0.05", **FIRM.tables())
    assert FIRM.held(alike) == pytest.approx(welfare(power_cost(0.05))[1], abs=2e-5)
    with pytest.raises(rebal.BookError, match=r"accounts\.csv: .* cannot differ in impact"):
        run(tmp_path, (), JOINT, accounts="account,impact\na,0.05", **FIRM.tables())


@pytest.mark.parametrize(
    ("rows", "settings", "words"),
    [
        ([row("c", measure="cost", upper=1)], {}, "share of pooled market impact"),
        ([], {"objective": "risk_parity"}, "does not add up"),
        ([], {"objective": "max_sharpe", "accounts": "nash"}, "Set accounts to joint"),
    ],
)
def test_what_cannot_be_combined_is_refused_by_name(tmp_path, rows, settings, words):
    with pytest.raises(rebal.BookError, match=words):
        run(tmp_path, rows, JOINT | {"impact": 0.05} | settings, **FIRM.tables())

"""Each discrete or non-convex row and setting, on books small enough to work out by hand."""

import numpy as np
import pytest

from tests.books import after, line, market, row, run

HOLDINGS = "symbol,market_value,sector\nA,400,x\nB,300,x\nC,270,y\nD,30,y"


def closest(folder, target, rows, holdings=HOLDINGS, **settings):
    benchmark = "symbol,weight\n" + "\n".join(
        f"{symbol},{weight}" for symbol, weight in zip("ABCD", target, strict=True)
    )
    return run(folder, rows, settings, holdings=holdings, benchmark=benchmark)


def holds(result, *weights, status="optimal"):
    assert result.status == status
    assert after(result).reindex(list("ABCD"), fill_value=0.0).to_numpy() == pytest.approx(weights, abs=1e-7)


def each(measure, **cells):
    return row(measure, "position", measure=measure, **cells)


def total(measure, **cells):
    return row(measure, measure=measure, **cells)


SHORTS = row("shorts", "position", lower=-50)


def test_a_name_limit_drops_the_smallest(tmp_path):
    result = closest(tmp_path, [0.4, 0.3, 0.2, 0.1], [total("names", upper=2)])
    holds(result, 0.55, 0.45, 0, 0)
    assert (line(result, "names")["before"], line(result, "names")["after"]) == (4, 2)
    assert result.summary["bound"] == pytest.approx(result.summary["objective_value"], rel=1e-6)


def test_names_are_counted_by_group(tmp_path):
    rows = [row("one each", "sector", "*", group=True, measure="names", upper=1)]
    holds(closest(tmp_path, [0.4, 0.3, 0.2, 0.1], rows), 0.6, 0, 0.4, 0)


def test_a_floor_on_names_takes_its_sizes_from_the_least_holding(tmp_path):
    rows = [total("names", lower=4), each("holding", lower=6)]
    holds(closest(tmp_path, [0.5, 0.3, 0.2, 0], rows), 0.48, 0.28, 0.18, 0.06)


def test_an_odd_lot_that_is_left_counts_as_a_name(tmp_path):
    holdings = "symbol,quantity,price\nA,400,1\nB,300,1\nC,170,1\nD,130,1"
    rows = [total("names", lower=4), row("cap", "position", "D", upper=5)]
    holds(closest(tmp_path, [0.5, 0.3, 0.17, 0.03], rows, holdings, lot_size=100), 0.5, 0.3, 0.17, 0.03)


@pytest.mark.parametrize(
    ("measure", "weights"),
    [("buy_trades", (0.25, 0.2, 0.27, 0.28)), ("sell_trades", (0.19, 0.3, 0.28, 0.23))],
)
def test_trades_are_counted_by_side(tmp_path, measure, weights):
    target = [0.24, 0.19, 0.3, 0.27] if measure == "buy_trades" else [0.21, 0.24, 0.3, 0.25]
    holds(closest(tmp_path, target, [total(measure, upper=1)]), *weights)


def test_names_are_counted_by_side(tmp_path):
    rows = [SHORTS, total("short_names", lower=1), each("short_holding", lower=9), total("long_names", upper=3)]
    holds(closest(tmp_path, [0.5, 0.3, 0.2, 0], rows), 0.53, 0.33, 0.23, -0.09)


@pytest.mark.parametrize(("grandfather", "weights"), [(False, (0.41, 0.31, 0.28, 0)), (True, (0.4, 0.3, 0.27, 0.03))])
def test_a_small_holding_stays_only_if_it_is_grandfathered(tmp_path, grandfather, weights):
    holds(closest(tmp_path, [0.4, 0.3, 0.27, 0.03], [each("holding", lower=10)], grandfather=grandfather), *weights)


def test_a_grandfathered_holding_may_grow_but_not_shrink(tmp_path):
    rows = [each("holding", lower=10)]
    holds(closest(tmp_path, [0.4, 0.3, 0.25, 0.05], rows, grandfather=True), 0.4, 0.3, 0.25, 0.05)
    holds(closest(tmp_path, [0.403, 0.303, 0.273, 0.021], rows, grandfather=True), 0.4, 0.3, 0.27, 0.03)


@pytest.mark.parametrize(("closeout", "weights"), [(True, (0.5, 0.23, 0.27, 0)), (False, (0.485, 0.215, 0.27, 0.03))])
def test_a_closeout_may_be_under_the_least_trade(tmp_path, closeout, weights):
    holds(closest(tmp_path, [0.5, 0.23, 0.27, 0], [each("trade", lower=5)], allow_closeout=closeout), *weights)


def test_a_priced_least_size_is_missed_by_the_distance_to_what_is_allowed(tmp_path):
    rows = [each("holding", lower=10, penalty=1e-3), row("fixed", "position", "D", lower=2.5, upper=2.5)]
    result = closest(tmp_path, [0.405, 0.3, 0.27, 0.025], rows, grandfather=True)
    assert result.summary["objective_value"] == pytest.approx(1e-3 * (0.03 - 0.025))


def test_each_security_has_its_own_lot(tmp_path):
    holdings = "symbol,quantity,price,lot_size\nA,400,1,100\nB,300,1,10\nC,270,1,1\nD,30,1,50"
    result = closest(tmp_path, [0.49, 0.22, 0.21, 0.08], [total("trades", upper=4)], holdings)
    holds(result, 0.5, 0.22, 0.2, 0.08)


@pytest.mark.parametrize(("crossing", "weights"), [(True, (0.53, 0.33, 0.23, -0.09)), (False, None)])
def test_a_long_position_cannot_go_short_without_crossing(tmp_path, crossing, weights):
    result = closest(tmp_path, [0.5, 0.3, 0.2, 0], [SHORTS, total("short", lower=9)], allow_crossing=crossing)
    if crossing:
        holds(result, *weights)
    else:
        assert (result.status, result.summary["conflict"]) == ("infeasible", ["short"])


@pytest.mark.parametrize(
    "rule",
    [
        total("gross", lower=130),
        total("short", lower=15),
        total("short_long", lower=100 * 15 / 115),
        total("net_gross", upper=100 / 1.3),
    ],
    ids=lambda rule: rule["id"],
)
def test_leverage_is_made_of_real_positions(tmp_path, rule):
    holds(closest(tmp_path, [0.5, 0.3, 0.2, 0], [SHORTS, rule]), 0.55, 0.35, 0.25, -0.15)


def test_a_floor_on_turnover_is_met_by_real_trades(tmp_path):
    result = closest(tmp_path, [0.41, 0.31, 0.26, 0.02], [total("turnover", lower=4)])
    holds(result, 0.42, 0.32, 0.25, 0.01)
    assert result.trades["value"].abs().sum() == pytest.approx(80)


def test_the_large_positions_together_are_capped(tmp_path):
    rows = [row("large", "position", "*", group=True, measure="above:25", upper=40)]
    holds(closest(tmp_path, [0.4, 0.3, 0.2, 0.1], rows), 0.4, 0.25, 0.225, 0.125)


def test_overlap_is_the_benchmark_weight_of_the_names_held(tmp_path):
    result = closest(tmp_path, [0.4, 0.3, 0.2, 0.1], [total("overlap", upper=80)])
    holds(result, 0.4 + 0.2 / 3, 0.3 + 0.2 / 3, 0, 0.1 + 0.2 / 3)
    assert line(result, "overlap")["after"] == pytest.approx(80)


PAIR = "symbol,market_value,alpha\nA,500,0.05\nB,500,0.04"  # moving all of B into A earns 5


@pytest.mark.parametrize(
    ("settings", "weight"),
    [({"fixed_cost": 2.4}, 1.0), ({"fixed_cost": 2.6}, 0.5), ({"fixed_cost": 2.6, "holding_cost": 0.3}, 1.0)],
)
def test_a_trade_is_made_only_if_it_earns_its_fees(tmp_path, settings, weight):
    result = run(tmp_path, [], {"objective": "max_return", **settings}, holdings=PAIR)
    assert (result.status, after(result)["A"]) == ("optimal", pytest.approx(weight))


@pytest.mark.parametrize(("cap", "weight"), [(100, 1.0), (70, 0.5)])
def test_a_discount_for_size_pays_only_if_the_trade_may_be_large(tmp_path, cap, weight):
    tiers = "symbol,side,up_to,rate\nA,buy,100,0.03\nA,buy,,0.001"
    result = run(
        tmp_path, [row("cap", "position", upper=cap)], {"objective": "max_return"}, holdings=PAIR, cost_tiers=tiers
    )
    assert (result.status, after(result)["A"]) == ("optimal", pytest.approx(weight))


@pytest.mark.parametrize(
    ("cells", "names", "status"),
    [({"above": 2}, 3, "slack"), ({"priority": "low"}, 3, "relaxed"), ({"penalty": 1e-3}, 4, "slack")],
)
def test_a_name_limit_gives_way_as_it_is_told(tmp_path, cells, names, status):
    rows = [total("names", upper=2, **cells), row("cap", "position", upper=45)]
    result = closest(tmp_path, [0.4, 0.3, 0.2, 0.1], rows)
    assert (result.summary["names"], line(result, "names")["status"]) == (names, status)


def test_infeasible_names_only_the_rows_at_fault(tmp_path):
    rows = [total("names", upper=2), total("trades", upper=2), each("holding", lower=1)]
    result = closest(tmp_path, [0.4, 0.3, 0.2, 0.1], rows)
    assert (result.status, sorted(result.summary["conflict"])) == ("infeasible", ["names", "trades"])


def test_a_floor_on_the_risk_that_utility_charges_is_proven_best(tmp_path):
    world, settings = market(12), {"lot_size": 0, "risk_aversion": 30}
    found = [
        run(tmp_path, [total("risk", versus="benchmark", lower=floor)], settings, **world.tables())
        for floor in (4, 4.01)
    ]
    assert [result.status for result in found] == ["optimal"] * 2
    assert found[0].summary["tracking_error"] == pytest.approx(0.04)
    lost = found[0].summary["objective_value"] - found[1].summary["objective_value"]
    assert line(found[0], "risk")["shadow_price"] == pytest.approx(lost / 0.01, rel=0.01)


def test_shares_of_risk_that_cannot_add_up_are_proven_infeasible(tmp_path):
    rows = [
        row("share", "sector", "*", group=True, measure="risk_share", upper=30),
        row("cash", "position", "CASH", upper=5),
    ]
    result = run(tmp_path, rows, {"lot_size": 0, "time_limit": 2}, **market(6).tables())
    assert (result.status, sorted(result.summary["conflict"])) == ("infeasible", ["cash", "share"])


def test_a_risk_floor_out_of_reach_is_not_called_infeasible(tmp_path):
    result = run(tmp_path, [total("risk", lower=90)], {"lot_size": 0, "time_limit": 6}, **market(4).tables())
    assert result.status == "failed"
    assert result.summary["bound"] is None


@pytest.mark.parametrize(("measure", "power", "most"), [("risk_share", 1.0, 5.0), ("risk_contribution", 0.5, 0.8)])
def test_no_name_carries_more_than_its_part_of_the_risk(tmp_path, measure, power, most):
    world = market(40)
    result = run(tmp_path, [each(measure, upper=most)], {"lot_size": 0, "gap": 0.5}, **world.tables())
    held = world.held(result)
    parts = held * (world.covariance @ held)
    assert 100 * np.max(parts / parts.sum() ** power) == pytest.approx(most, abs=1e-5)
    assert result.summary["bound"] > result.summary["objective_value"]

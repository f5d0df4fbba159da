import numpy as np
import pytest

import rebal
from tests.books import book, market, row, run

WORLD = market(6)
GIVEN = WORLD.tables(cash=False)


def test_the_frontier_without_bounds_is_the_textbook_one(tmp_path):
    folder = book(tmp_path, [row("free", "position", lower=-1000)], **GIVEN)
    points = rebal.frontier(folder, points=4, start=3, stop=6).table("frontier")
    rows = np.array([np.ones(6), WORLD.alpha])
    inverse = np.linalg.inv(rows @ np.linalg.solve(WORLD.covariance, rows.T))
    wanted = np.column_stack([np.ones(4), points["return"]])
    assert points["return"].iloc[-1] == pytest.approx(0.06)
    assert points["risk"].tolist() == pytest.approx(np.sqrt(((wanted @ inverse) * wanted).sum(axis=1)))


@pytest.mark.parametrize("vary", ["return", "risk"])
def test_it_runs_from_the_safest_portfolio_to_the_richest(tmp_path, vary):
    result = rebal.frontier(book(tmp_path, **GIVEN), points=5, vary=vary)
    points, weights = result.table("frontier"), result.table("frontier_weights")
    safest = run(tmp_path, (), {"objective": "min_risk", "lot_size": 0}, **GIVEN)
    assert points["risk"][0] == pytest.approx(safest.summary["risk"])
    assert points["return"][4] == pytest.approx(WORLD.alpha.max(), abs=1e-6)
    assert points["risk"].is_monotonic_increasing and points["return"].is_monotonic_increasing
    assert weights.groupby("point")["weight"].sum().tolist() == pytest.approx([1] * 5)
    assert result.summary["vary_before"] == pytest.approx(100 * result.summary[f"{vary}_before"])


@pytest.mark.parametrize("charge", ["cost", "tax"])
def test_both_axes_trace_one_frontier_net_of_costs_and_tax(tmp_path, charge):
    settings, given = {"buy_cost": 0.004, "sell_cost": 0.004}, GIVEN
    if charge == "tax":
        settings = {"after_tax": True, "long_term_rate": 0.2, "as_of": "2024-06-28"}
        lots = GIVEN["holdings"].assign(cost_basis=0.96 * WORLD.price, acquired="2020-01-02").drop(columns="price")
        given = GIVEN | {"lots": lots}
    folder = book(tmp_path, (), settings, **given)
    points = rebal.frontier(folder, points=4).table("frontier")
    assert (points["return"] - points["net_return"]).tolist() == pytest.approx(0.008 * points["turnover"], abs=1e-8)
    risk, net, aversion = points.loc[2, ["risk", "net_return", "implied_risk_aversion"]]
    by_risk = rebal.frontier(folder, points=2, vary="risk", start=100 * risk, stop=100).table("frontier")
    assert by_risk["net_return"].tolist() == pytest.approx([net, points["net_return"][3]], abs=1e-6)
    assert by_risk["implied_risk_aversion"][0] == pytest.approx(aversion, rel=1e-3)


def test_each_point_over_a_row_is_the_run_with_that_bound(tmp_path):
    rows = [row("turnover", measure="turnover", upper=5), row("floor", "position", "S000", lower=30)]
    points = rebal.frontier(book(tmp_path, rows, **GIVEN), points=3, vary="turnover").table("frontier")
    today = WORLD.weights[0] / WORLD.weights.sum()
    assert points["limit"][0] == pytest.approx(30 - 100 * today, abs=1e-4)
    for limit, value in zip(
        [*points["limit"], 100], [*points["objective_value"], points["objective_value"][2]], strict=True
    ):
        alone = run(tmp_path, [rows[0] | {"upper": limit}, rows[1]], {"lot_size": 0}, **GIVEN)
        assert alone.summary["objective_value"] == pytest.approx(value, abs=1e-8)


def test_points_out_of_reach_are_marked(tmp_path):
    result = rebal.frontier(book(tmp_path, **GIVEN), points=2, start=3, stop=50)
    assert result.table("frontier")["status"].tolist() == ["optimal", "infeasible"]
    assert "No portfolio was found at the other 1" in result.summary["verdict"]


def test_the_range_of_each_row_and_weight_under_the_others(tmp_path):
    rows = [
        row("cap", "position", upper=30),
        row("energy", "sector", "Energy", group=True, upper=10),
        row("duration", "sector", "Tech", group=True, measure="average:duration", upper=100),
        row("risk", measure="risk", upper=100),
    ]
    ranges = rebal.frontier(book(tmp_path, rows, **GIVEN), points=2, ranges=True).table("ranges")
    found = {(one.constraint, one.subject): [one.least, one.most] for one in ranges.itertuples()}
    safest = run(tmp_path, rows, {"objective": "min_risk", "lot_size": 0}, **GIVEN).summary["risk"]
    assert found["energy", "Energy"] == pytest.approx([0, 60])
    assert found["duration", "Tech"] == pytest.approx(sorted(WORLD.duration[WORLD.sector == "Tech"]))
    assert found["risk", "portfolio"][0] == pytest.approx(100 * safest)
    assert found["(weight)", "S000"] == pytest.approx([0, 10]) and found["(weight)", "S001"] == pytest.approx([0, 30])


def test_an_unknown_row_is_refused_with_the_nearest(tmp_path):
    with pytest.raises(rebal.BookError, match="turnover"):
        rebal.frontier(book(tmp_path, [row("turnover", measure="turnover", upper=5)], **GIVEN), vary="turnovr")


def test_a_band_is_not_closed_past_its_other_side(tmp_path):
    band = row("band", "position", "*", versus="benchmark", lower="x0.8", upper="x1.2")
    tables = {"holdings": "symbol,weight\nA,0.7\nB,0.3", "benchmark": "symbol,weight\nA,0.5\nB,0.5"}
    found = rebal.frontier(book(tmp_path, [band], {"objective": "min_turnover"}, **tables), points=2, vary="band")
    assert found.table("frontier")["limit"].tolist() == pytest.approx([1.0, 1.4], abs=1e-5)

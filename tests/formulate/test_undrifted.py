"""`trade_only_drifted`: what is inside its band is traded only as far as cash or a row needs."""

import pytest

from tests.books import market, row, run
from tests.portfolio.test_target import BY_CLASS, CLASSES, traded

MODEL = "symbol,weight\nA,0.25\nB,0.25\nC,0.25\nD,0.25"
BAND = row("band", "position", "*", versus="benchmark", lower=-5, upper=5)


@pytest.mark.parametrize(
    ("held", "flow", "rows", "trades"),
    [
        ((320, 180, 265, 235, 0), 0, [], {"A": -70, "B": 70}),
        ((270, 230, 265, 215, 2000), 0, [], {}),  # idle cash is no need
        ((310, 270, 230, 190, 0), 0, [], {"A": -60, "D": 60}),
        ((190, 290, 280, 240, 0), 0, [], {"A": 60, "B": -35, "C": -25}),  # sold to pay for A; none is bought
        ((310, 260, 220, 210, 0), 0, [], {"A": -60, "C": 25, "D": 35}),  # bought with A's proceeds; none is sold
        ((280, 220, 260, 240, 0), -2000, [], {"A": -20}),
        ((280, 220, 260, 240, 0), 2000, [], {"B": 20}),
        ((270, 230, 265, 215, 2000), -1500, [], {}),  # idle cash pays first
        ((280, 220, 260, 240, 0), 0, [row("pair", "position", "A;C", group=True, upper=53)], {"A": -10}),
    ],
)
def test_only_what_has_drifted_is_traded(tmp_path, held, flow, rows, trades):
    lines = [
        f"{symbol},{amount},{1 if symbol == 'CASH' else 100}"
        for symbol, amount in zip([*"ABCD", "CASH"], held, strict=True)
    ]
    settings = {"trade_only_drifted": True, "cash_flow": flow}
    result = run(
        tmp_path, [BAND, *rows], settings, holdings="\n".join(["symbol,quantity,price", *lines]), benchmark=MODEL
    )
    assert (result.exit_code, traded(result)) == (0, trades)


@pytest.mark.parametrize(("band", "trades"), [(12, {}), (5, {"EQ2": -100, "BD1": 100})])
def test_a_class_has_drifted_when_its_total_has(tmp_path, band, trades):
    rows = [row("band", "asset_class", "*", group=True, versus="benchmark", lower=-band, upper=band)]
    assert traded(run(tmp_path, rows, {"trade_only_drifted": True}, holdings=CLASSES, benchmark=BY_CLASS)) == trades


@pytest.mark.parametrize("objective", ["utility", "min_tracking_error", "max_return"])
def test_no_objective_buys_and_sells_inside_the_bands(tmp_path, objective):
    world = market(30, seed=2)
    rows = [row("band", "position", "*", versus="benchmark", lower=-3, upper=3)]
    result = run(tmp_path, rows, {"trade_only_drifted": True, "objective": objective}, **world.tables())
    drift, trades = world.weights - world.benchmark, world.held(result) - world.weights
    inside = abs(drift) <= 0.03
    assert result.exit_code == 0 and not inside.all()
    assert min(trades[inside].clip(0).sum(), -trades[inside].clip(None, 0).sum()) == pytest.approx(0, abs=1e-12)
    assert abs(trades[inside].sum()) <= abs(drift[~inside].sum()) + 1e-4


def test_a_band_on_each_position_is_one_with_group_set_too(tmp_path):
    band = row("band", "position", "*", group=True, versus="benchmark", lower=-5, upper=5)
    tables = {
        "holdings": "symbol,weight\nA,0.32\nB,0.18\nC,0.265\nD,0.235",
        "benchmark": "symbol,weight\nA,0.25\nB,0.25\nC,0.25\nD,0.25",
    }
    result = run(tmp_path, [band], {"trade_only_drifted": True}, **tables)
    assert result.positions["weight_after"].tolist() == pytest.approx([0.25, 0.25, 0.265, 0.235], abs=1e-6)

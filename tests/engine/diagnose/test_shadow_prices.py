"""Shadow prices against re-solves, and why each security is held as it is."""

import pytest

import rebal
from tests.books import after, book, line, market, row, run
from tests.measures.definitions import SETTINGS, WORLD, tables

ENERGY = {"over": "sector", "type": "Energy", "group": True}
BASE = [row("cap", "position", upper=45), row("cash", "position", "CASH", upper=3), row("some", **ENERGY, lower=5)]
BINDING = [
    (row("r", measure="turnover", upper=4), 0.001),
    (row("r", "position", "S004", lower=35), 0.001),
    (row("r", **ENERGY, lower=70), 0.001),
    (row("r", **ENERGY, lower=70, below=5), 0.001),
    (row("r", **ENERGY, lower=90, penalty=0.002), 0.001),
    (row("r", type="Size", projection="m", lower=70), 0.001),
    (row("r", **ENERGY, measure="average:duration", upper=float(WORLD.duration[::3].min()) + 0.05), 1e-4),
    (row("r", **ENERGY, measure="ratio:sector=Tech", lower=400), 0.01),
    (row("r", measure="risk", versus="current", upper=0.5), 1e-4),
    (row("r", measure="shortfall", versus="current", upper=0.5), 1e-4),
    (row("r", measure="top:2", upper=23), 0.001),
    (row("r", measure="gross", versus="current", upper=5), 0.001),
    (row("r", measure="buy_value", upper=20000), 5),
    (row("r", "position", "S004", measure="value", lower=350_000), 5),
    (row("r", measure="cost", upper=0.01), 1e-5),
]


@pytest.mark.parametrize("objective", ["utility", "closest", "max_sharpe"])
@pytest.mark.parametrize(("tested", "step"), BINDING)
def test_a_shadow_price_is_what_loosening_the_row_gains(tmp_path, tested, step, objective):
    side, looser = ("upper", 1) if "upper" in tested else ("lower", -1)

    def solved(change):
        rows = [*BASE, tested | {side: tested[side] + looser * change}]
        return run(tmp_path, rows, SETTINGS | {"objective": objective}, **tables(""))

    gain = (solved(step).summary["objective_value"] - solved(-step).summary["objective_value"]) / (2 * step)
    gain *= -1 if objective == "closest" else 1
    assert gain > 0
    assert line(solved(0), "r")["shadow_price"] == pytest.approx(gain, rel=0.02)


@pytest.mark.parametrize("firmness", [{}, {"priority": "low"}, {"penalty": 1}, {"penalty": 0.02}])
@pytest.mark.parametrize(("measure", "least"), [("holding", 5), ("trade", 3), ("trade_amount", 300)])
def test_a_least_size_has_the_price_of_lowering_it(tmp_path, measure, least, firmness):
    holdings = "symbol,market_value\nA,200\nB,3000\nC,3000\nD,3800"
    model = "symbol,weight\nA,0.04\nB,0.38\nC,0.38\nD,0.2"

    def solved(size):
        rows = [row("least", "position", "A", measure=measure, lower=size, **firmness)]
        return run(tmp_path, rows, {"gap": 0}, holdings=holdings, benchmark=model)

    gain = solved(1.001 * least).summary["objective_value"] - solved(0.999 * least).summary["objective_value"]
    assert gain > 0
    assert line(solved(least), "least")["shadow_price"] == pytest.approx(gain / (0.002 * least), rel=1e-3)


def test_prices_are_ranked_and_put_in_words(tmp_path):
    result = run(
        tmp_path,
        [*BASE, BINDING[0][0], row("s", "position", "S004", upper=100 * WORLD.weights[4] - 1)],
        SETTINGS,
        **tables(""),
    )
    prices = result.table("shadow_prices")
    assert prices["shadow_price"].is_monotonic_decreasing and len(prices) > 1
    words = prices.set_index("constraint")["meaning"]["r"]
    assert words == f"One more point of turnover adds {1e4 * line(result, 'r')['shadow_price']:.3g} bp of utility"


@pytest.mark.parametrize("tested", [row for row, _ in BINDING])
def test_a_securitys_marginal_utility_adds_up_to_zero(tmp_path, tested):
    folder = book(tmp_path, [*BASE, tested], SETTINGS, **tables(""))
    for number in (0, 4):
        parts = rebal.explain(folder, WORLD.symbols[number]).table("marginal").set_index("part")["amount"]
        assert parts["alpha"] == pytest.approx(WORLD.alpha[number])
        assert parts.sum() == pytest.approx(0, abs=1e-6)


def test_the_marginal_risk_is_the_slope_of_the_variance(tmp_path):
    world = market()
    result = rebal.explain(book(tmp_path, (), {"lot_size": 0}, **world.tables()), "S001")
    slope = 2 * 0.75 * world.covariance[1] @ (world.held(result) - world.benchmark)
    assert result.table("marginal").set_index("part")["amount"]["risk"] == pytest.approx(-slope)


@pytest.mark.parametrize(
    ("rows", "settings", "model", "reasons"),
    [
        ([row("cap", "position", "A", upper=40)], {}, None, {"A": "row cap", "B": "reinvests sales"}),
        ([row("t", "kind", "x", group=True, lower=70)], {}, None, {"A": "row t", "B": "pays for buys"}),
        ([], {"cash_flow": 100}, None, {"A": "invests the deposit", "B": "invests the deposit"}),
        ([], {}, "symbol,weight\nA,0.3\nB,0.7", {"A": "above the target", "B": "below the target"}),
    ],
)
def test_each_trade_says_what_drove_it(tmp_path, rows, settings, model, reasons):
    result = run(tmp_path, rows, settings, holdings="symbol,market_value,kind\nA,600,x\nB,400,y", benchmark=model)
    assert result.trades.set_index("symbol")["reason"].to_dict() == reasons


@pytest.mark.parametrize(
    ("objective", "target"),
    [
        ("max_return", row("t", measure="risk", versus="benchmark", upper=3)),
        ("min_tracking_error", row("t", measure="return", lower=5.2)),
    ],
)
def test_the_implied_risk_aversion_gives_the_same_portfolio(tmp_path, objective, target):
    given = market().tables(cash=False)
    aimed = run(tmp_path, [target], {"objective": objective, "lot_size": 0}, **given)
    settings = {"risk_aversion": aimed.summary["implied_risk_aversion"], "lot_size": 0}
    assert after(run(tmp_path, (), settings, **given)).tolist() == pytest.approx(after(aimed).tolist(), abs=1e-4)

"""Bounds such as `x0.1 adv`, and least sizes in currency."""

import pytest

import rebal
from tests.books import after, line, row, run

HOLDINGS = "symbol,quantity,price,adv,cap\nA,50,100,100,30%\nB,30,100,,60%\nC,20,100,1000,\nCASH,0,1,,"
MODEL = "symbol,weight\nA,0.1\nB,0.1\nC,0.8"


def codes(result):
    return result.summary["warning_codes"]


def test_a_blank_is_unbounded_by_the_row_and_is_named(tmp_path):
    rows = [row("volume", "position", "*", measure="sell_quantity", upper="x0.1 adv")]
    result = run(tmp_path, rows, holdings=HOLDINGS, benchmark=MODEL)
    assert after(result)[["A", "B"]].tolist() == pytest.approx([0.4, 0.0])
    assert codes(result) == ["blank_bound"] and "leaves B unbounded" in result.summary["warnings"][0]
    assert line(result, "volume")["upper"] == 10


def test_a_blank_inherits_from_the_level_below(tmp_path):
    rows = [row("own", "position", "A;C", upper="1x cap"), row("all", "position", "*", upper=40)]
    result = run(tmp_path, rows, holdings=HOLDINGS, benchmark="symbol,weight\nA,0.5\nC,0.5")
    assert after(result)[["A", "C"]].tolist() == pytest.approx([0.3, 0.4])


def test_with_versus_the_column_is_a_band(tmp_path):
    rows = [row("band", "position", "A", versus="benchmark", lower="x-0.5 cap", upper="x50% cap")]
    result = run(tmp_path, rows, {"objective": "min_turnover"}, holdings=HOLDINGS, benchmark=MODEL)
    assert after(result)["A"] == pytest.approx(0.25)


def test_the_shadow_price_is_per_share(tmp_path):
    def solved(most):
        rows = [row("volume", "position", "A", measure="sell_quantity", upper=most)]
        return run(tmp_path, rows, {"lot_size": 0}, holdings=HOLDINGS, benchmark=MODEL)

    gain = solved(9.99).summary["objective_value"] - solved(10.01).summary["objective_value"]
    assert line(solved(10), "volume")["shadow_price"] == pytest.approx(gain / 0.02, rel=1e-4)


def test_the_advice_in_a_conflict_can_be_typed(tmp_path):
    rows = [
        row("volume", "position", "A", measure="sell_quantity", upper="x0.1 adv"),
        row("out", "position", "A", upper=20),
    ]
    result = run(tmp_path, rows, holdings=HOLDINGS)
    assert "Raise row volume to x0.3 adv" in " ".join(result.table("conflicts")["advice"])


def test_a_column_in_the_wrong_unit_is_a_concern(tmp_path):
    result = run(tmp_path, [row("volume", "position", "A;C", upper="x0.1 adv")], holdings=HOLDINGS)
    assert (codes(result), result.summary["ready"]) == (["bound_units"], False)


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        ({"upper": "x1 caps"}, "Did you mean 'cap'"),
        ({"upper": "x1 cap", "group": True}, "this row is a total"),
        ({"lower": 50, "upper": "x1 cap"}, "above the upper for A"),
        ({"lower": 500, "measure": "trade"}, "use trade_amount"),
        ({"upper": "5%", "measure": "quantity"}, "a number of shares"),
    ],
)
def test_what_cannot_be_meant_is_refused(tmp_path, cells, said):
    with pytest.raises(rebal.BookError, match=said):
        run(tmp_path, [row("bad", "position", "*", **cells)], holdings=HOLDINGS)


def test_a_least_trade_in_currency_drops_the_small_trades(tmp_path):
    model = "symbol,weight\nA,0.51\nB,0.19\nC,0.3"
    result = run(
        tmp_path, [row("least", "position", "*", measure="trade_amount", lower=500)], holdings=HOLDINGS, benchmark=model
    )
    assert sorted(result.trades["symbol"]) == ["B", "C"]
    forced = run(
        tmp_path, [row("least", "position", "*", measure="trade_value", lower=500)], holdings=HOLDINGS, benchmark=model
    )
    assert codes(forced) == ["forced_trades"]


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        ({"upper": "adv"}, "write x1 adv"),
        ({"upper": "10% of adv"}, "write x10% adv"),
        ({"measure": "trade", "lower": "$50"}, "Use the Measure trade_amount"),
        ({"upper": "$50"}, "Use the Measure value"),
    ],
)
def test_a_column_or_an_amount_that_is_typed_otherwise_gets_its_spelling(tmp_path, cells, said):
    with pytest.raises(rebal.BookError, match=said):
        run(tmp_path, [row("one", "position", "*", **cells)], holdings="symbol,quantity,price,adv\nA,10,10,5")


@pytest.mark.parametrize(("measure", "other"), [("trade_quantity", "trade_amount"), ("sells", "sell_trade")])
def test_a_floor_that_forces_every_trade_is_a_concern(tmp_path, measure, other):
    holdings = "symbol,quantity,price\nA,100,10\nCASH,500,1"
    result = run(tmp_path, [row("least", "position", "*", measure=measure, lower=5)], holdings=holdings)
    (concern,) = result.summary["concerns"]
    assert concern["code"] == "forced_trades" and other in concern["message"]


def test_a_column_named_like_a_bound_is_none_until_a_row_takes_it(tmp_path):
    holdings = "symbol,weight,upper_weight\nA,0.5,0.3\nB,0.5,0.9"
    assert "x1 upper_weight" in run(tmp_path, holdings=holdings).summary["warnings"][0]
    taken = run(tmp_path, [row("caps", "position", "*", upper="x1 upper_weight")], holdings=holdings)
    assert not taken.summary["warnings"] and taken.summary["turnover"] == pytest.approx(0.2)

"""The report says why a portfolio is left away from its model."""

import pytest

import rebal
from rebal.report.digest import missed_rows
from tests.books import after, book, row, run
from tests.portfolio.models import BANDS, LEGACY, NINETY_TEN, SIXTY_FORTY, notes, substitutes, traded

HELD = LEGACY.replace("unmanaged", "legacy")


@pytest.mark.parametrize(
    "lock",
    [
        row("keep", "position", "LEG", sell=0, buy=0),
        row("keep", "position", "LEG", lower=20),
        row("keep", "legacy", "TRUE", group=True, sell=0, buy=0),
        row("keep", "position", "LEG", measure="quantity", lower=200),
        row("keep", measure="sells", upper=0),
    ],
)
def test_a_lock_that_bends_the_model(tmp_path, lock):
    locked = run(tmp_path, [lock], holdings=HELD, benchmark=NINETY_TEN)
    assert after(locked)["SMALL"] < 0.04
    assert "Row keep locks 20% of the portfolio outside the model (LEG)" in notes(locked)


def test_a_lock_on_a_name_of_the_model_bends_it_by_its_excess(tmp_path):
    model = "symbol,weight,price\nBIG,0.85,10\nSMALL,0.1,10\nLEG,0.05,100"
    locked = run(tmp_path, [row("keep", "position", "LEG", sell=0, buy=0)], holdings=HELD, benchmark=model)
    assert "locks 15% of the portfolio" in notes(locked)


@pytest.mark.parametrize("floor", [{"lower": 40}, {"measure": "value", "lower": 40_000}, {"sell": 50, "buy": 0}])
def test_a_floor_on_cash_that_bends_the_model(tmp_path, floor):
    floored = run(tmp_path, [row("floor", "position", "CASH", **floor)], holdings=HELD, benchmark=NINETY_TEN)
    assert "use the setting cash_reserve" in notes(floored)


@pytest.mark.parametrize(
    "rows", [[], [row("least", "position", "SMALL", lower=30)], [row("cash", "position", "CASH", lower=1)], [BANDS]]
)
def test_other_rows_draw_no_note(tmp_path, rows):
    assert not notes(run(tmp_path, rows, holdings=HELD, benchmark=NINETY_TEN))


def test_only_if_breached_says_what_set_it_off(tmp_path):
    tables = {"holdings": substitutes(600, bnd=200), "benchmark": SIXTY_FORTY}
    result = run(tmp_path, [BANDS], {"only_if_breached": True}, **tables)
    assert "as row band is breached today (BND and IDX)" in notes(result)


@pytest.mark.parametrize("setting", ["only_if_breached", "trade_only_drifted"])
def test_a_setting_that_trades_by_bands_says_what_it_leaves(tmp_path, setting):
    tables = {"holdings": "symbol,quantity,price\nIDX,540,100\nBND,360,100\nCASH,10000,1", "benchmark": SIXTY_FORTY}
    banded, plain = (run(tmp_path, rows, {setting: True}, **tables) for rows in ([BANDS], []))
    assert not traded(banded) and "Cash stays 10 points above its target" in notes(banded)
    assert not traded(plain) and "the book has no bands" in notes(plain)
    capped = run(tmp_path, [BANDS, row("cash", "position", "CASH", upper=1)], {setting: True}, **tables)
    assert after(capped)["CASH"] <= 0.01 and "Cash stays" not in notes(capped)


def test_a_band_that_is_missed_is_told_in_weights(tmp_path):
    folder = book(tmp_path, [BANDS], holdings="symbol,quantity,price\nBIG,900,10\nCASH,1000,1", benchmark=NINETY_TEN)
    said = "row band: weight of SMALL vs benchmark is 0% against 10%; the row asks for 8% to 12%"
    assert missed_rows(rebal.check(folder)) == [("breached", said)]


@pytest.mark.parametrize("column", ["cost_basis,40", "Cost Basis Total,8000", "Average Cost Basis,40"])
def test_the_gain_is_shown_from_the_holdings_cost_basis(tmp_path, column):
    header, cost = column.split(",")
    holdings = f"symbol,quantity,price,{header}\nOLD,200,100,{cost}\nCASH,0,1,"
    result = run(tmp_path, holdings=holdings, benchmark="symbol,weight,price\nOLD,0.5,\nNEW,0.5,10")
    assert result.summary["realised_gain"] == pytest.approx(6000)
    assert "a gain of about 6,000" in notes(result)


def test_no_sales_draw_no_note_on_their_gain(tmp_path):
    holdings = "symbol,quantity,price,cost_basis\nLEG,10,100,100\nCASH,9000,1,"
    result = run(tmp_path, holdings=holdings, benchmark=NINETY_TEN)
    assert (result.summary["realised_gain"], notes(result)) == (0, "")


@pytest.mark.parametrize(("equity", "said"), [(0.9, True), (0.5, False)])
def test_classes_that_no_mix_of_funds_can_meet(tmp_path, equity, said):
    tables = {
        "holdings": "symbol,weight,asset_class\nBAL,0.5,\nBD,0.5,bond",
        "composites": "composite,symbol,weight\nBAL,asset_class=equity,0.6\nBAL,asset_class=bond,0.4",
        "benchmark": f"asset_class,weight\nequity,{equity}\nbond,{1 - equity}",
    }
    result = run(tmp_path, **tables)
    assert ("enough of asset_class=equity" in notes(result)) == said
    assert result.positions["target"].sum() == pytest.approx(1)


def test_cash_that_is_raised_for_the_reserve_is_not_questioned(tmp_path):
    holdings = "symbol,quantity,price\nBIG,900,10\nSMALL,100,10"
    assert not notes(run(tmp_path, (), {"cash_reserve": "40%"}, holdings=holdings, benchmark=NINETY_TEN))

"""A model that cannot be followed is never followed under a green verdict."""

import pytest

from tests.books import run
from tests.portfolio.models import BANDS, BY_CLASS, SIXTY_FORTY, covariance, refusal, substitutes, traded

HELD = "symbol,quantity,price\nIDX,600,100\nCASH,40000,1"
PRICED = "symbol,weight,price\nIDX,0.6,100\nBND,0.4,100"


@pytest.mark.parametrize(
    ("tables", "settings", "advice"),
    [
        ({"holdings": HELD, "benchmark": SIXTY_FORTY}, {}, "give each a price in the benchmark"),
        ({"holdings": HELD, "benchmark": PRICED, "securities": "symbol,sector\nIDX,a"}, {}, "in the table securities"),
        ({"holdings": HELD, "benchmark": PRICED}, {"menu": "IDX"}, "the account's menu"),
        (
            {"holdings": "symbol,quantity,price,counts_as\nOLD,1,100,IDX\nBND,9,100,", "benchmark": SIXTY_FORTY},
            {},
            "IDX",
        ),
    ],
)
def test_a_line_that_cannot_be_bought_is_a_concern(tmp_path, tables, settings, advice):
    result = run(tmp_path, (), settings, **tables)
    (concern,) = result.summary["concerns"]
    assert (result.exit_code, result.summary["ready"], concern["code"]) == (0, False, "unbuyable")
    assert advice in concern["message"]


def test_it_is_none_where_the_line_is_full_or_is_tracked_by_its_risk(tmp_path):
    full = substitutes(700).replace("IDX,200,100,\n", "")
    assert run(tmp_path, holdings=full, benchmark=SIXTY_FORTY).summary["ready"]
    assert run(tmp_path, holdings=HELD, benchmark=SIXTY_FORTY, covariance=covariance("IDX", "BND")).summary["ready"]


def test_a_fund_that_has_a_price_is_not_said_to_lack_one(tmp_path):
    model = "symbol,weight,price,currency\nIDX,0.6,100,USD\nBND,0.4,100,EUR"
    said = refusal(tmp_path, [BANDS], {"base_currency": "USD"}, holdings=HELD, benchmark=model)
    assert "a rate in the table fx" in said


def test_a_band_on_a_group_with_no_prices_is_no_conflict(tmp_path):
    model = "symbol,weight,sector\nIDX,0.6,stocks\nBND,0.4,bonds"
    bands = BANDS | {"aggregation": "sector", "group": True}
    assert "BND, which cannot be bought without a price" in refusal(tmp_path, [bands], holdings=HELD, benchmark=model)


def test_the_user_s_classes_go_before_a_broker_s_security_type(tmp_path):
    download = "Symbol,Quantity,Price,Security Type\nEQ,700,100,Mutual Fund\nBD,300,100,Mutual Fund"
    classes = "symbol,asset_class\nEQ,equity\nBD,bond"
    result = run(tmp_path, holdings=download, securities=classes, benchmark=BY_CLASS)
    assert result.summary["ready"] and traded(result) == {"EQ": -100, "BD": 100}

"""The options of turnover, and foreign cash, on books small enough to work out by hand."""

import pytest

from tests.books import after, line, row, run

CAP = [row("cap", measure="turnover", upper=10)]


@pytest.mark.parametrize(("with_cash", "bought"), [(True, 0.1), (False, 0.2)])
def test_cash_may_be_left_out_of_turnover(tmp_path, with_cash, bought):
    tables = {"holdings": "symbol,market_value\nA,500\nCASH,500", "benchmark": "symbol,weight\nA,1"}
    result = run(tmp_path, CAP, {"turnover_cash": with_cash}, **tables)
    assert after(result)["A"] == pytest.approx(0.5 + bought)
    assert line(result, "cap")["after"] == pytest.approx(10)


@pytest.mark.parametrize(("base", "covered"), [("base_value", 0.1), ("gross", 0.2)])
def test_turnover_may_be_a_share_of_gross_exposure(tmp_path, base, covered):
    tables = {"holdings": "symbol,market_value\nA,1500\nB,-500", "benchmark": "symbol,weight\nA,1\nB,0"}
    result = run(tmp_path, CAP, {"turnover_base": base}, **tables)
    assert after(result)["B"] == pytest.approx(-0.5 + covered)
    assert line(result, "cap")["after"] == pytest.approx(10)


def test_a_currency_is_in_the_budget_has_risk_and_trades_in_any_amount(tmp_path):
    holdings = "symbol,quantity,price,asset_type\nA,100,7,regular\nEURO,250,1.2,currency"
    covariance = "symbol,A,EURO\nA,0.04,0\nEURO,0,0.01"
    result = run(tmp_path, (), {"objective": "min_risk"}, holdings=holdings, covariance=covariance)
    quantity = result.positions.set_index("symbol")["quantity_after"]
    assert quantity["A"] == 29  # a fifth of 1,000, to the nearest share
    assert quantity["EURO"] == pytest.approx((1000 - 29 * 7) / 1.2)
    assert result.summary["risk"] == pytest.approx((0.04 * 0.203**2 + 0.01 * 0.797**2) ** 0.5)

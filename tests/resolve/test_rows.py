"""A row that cannot be used is refused, and one that does nothing is pointed out."""

import pytest

import rebal
from tests.books import after, book, line, market, row, run

PLAIN = {"holdings": "symbol,market_value,sector\nA,500,Non_Tradable\nB,300,oil\nC,100,\nCASH,100,"}
FULL = market().tables()


@pytest.mark.parametrize(
    ("tables", "cells", "said"),
    [
        (PLAIN, {"over": "sectr", "type": "oil"}, r"no column 'sectr'.*sector"),
        (PLAIN, {"measure": "turnovr"}, r"no measure 'turnovr'.*turnover"),
        (PLAIN, {"measure": "top"}, r"Write top:N"),
        (PLAIN, {"measure": "top:x"}, r"whole number"),
        (PLAIN, {"measure": "risk"}, r"no risk model"),
        (PLAIN, {"measure": "return"}, r"no expected returns"),
        (PLAIN, {"measure": "shortfall"}, r"table `scenarios`"),
        (PLAIN, {"measure": "look_through"}, r"table `composites`"),
        (PLAIN, {"measure": "sum:yield"}, r"'yield' is neither a column"),
        (PLAIN, {"measure": "gross", "versus": "benchmark"}, r"no benchmark"),
        (PLAIN, {"measure": "tax"}, r"lots"),
        (PLAIN, {"type": "A"}, r"portfolio row takes no Type"),
        (PLAIN, {"period": 2}, r"no period 2"),
        (PLAIN, {"account": "other"}, r"no account 'other'"),
        (PLAIN, {"over": "position", "above": 1}, r"slack"),
        (PLAIN, {"over": "sector", "type": "oil", "measure": "names"}, r"Set Group to TRUE"),
        (PLAIN, {"measure": "names", "upper": "5%"}, r"not a percentage"),
        (PLAIN, {"over": "position", "upper": "x2"}, r"needs Versus"),
        (FULL, {"projection": "model", "type": "Sise"}, r"no factor 'Sise'.*Size"),
        (FULL, {"projection": "model", "type": "Size", "measure": "turnover"}, r"no meaning for a factor"),
        (FULL, {"measure": "risk", "versus": "index"}, r"no benchmark 'index'"),
        (FULL, {"measure": "risk", "model": "short"}, r"no risk model 'short'"),
        (FULL, {"measure": "buys", "versus": "benchmark"}, r"Versus has no meaning"),
    ],
)
def test_a_row_that_cannot_be_used_is_an_error_at_its_line(tmp_path, tables, cells, said):
    with pytest.raises(rebal.BookError, match=said) as caught:
        rebal.load_book(book(tmp_path, [row("fine", upper=100), row("bad", **{"upper": 5} | cells)], **tables))
    assert [(finding.place.file, finding.place.row) for finding in caught.value.findings] == [("constraints.csv", 3)]


def test_every_error_is_reported_at_once(tmp_path):
    rows = [row("a", "sectr", "x", upper=1), row("b", lower=5, upper=1), row("c", measure="risk", upper=1)]
    with pytest.raises(rebal.BookError) as caught:
        rebal.load_book(book(tmp_path, rows, {"objective": "max_return"}, **PLAIN))
    assert len(caught.value.findings) == 4


def test_a_type_that_matches_nothing_warns_and_its_total_is_zero(tmp_path):
    result = run(tmp_path, [row("r", "sector", "oill", group=True, upper=10)], **PLAIN)
    assert (result.exit_code, line(result, "r")["status"]) == (0, "empty")
    assert "'oill' matches nothing" in result.summary["warnings"][0] and "oil'" in result.summary["warnings"][0]
    with pytest.raises(rebal.BookError, match="--strict"):
        rebal.rebalance(tmp_path, strict=True)
    assert run(tmp_path, [row("r", "sector", "oill", group=True, lower=10)], **PLAIN).summary["conflict"] == ["r"]


def test_labels_match_as_names_do(tmp_path):
    result = run(tmp_path, [row("r", "Sector", "non-tradable", upper=20)], **PLAIN)
    assert after(result)["A"] == pytest.approx(0.2)


def test_a_wildcard_that_cannot_reach_unlabelled_securities_says_so(tmp_path):
    result = run(tmp_path, [row("r", "sector", "*", group=True, upper=60)], **PLAIN)
    assert "does not reach C" in result.summary["warnings"][0]


def test_a_disabled_row_is_only_reported(tmp_path):
    result = run(tmp_path, [row("r", "nonsense", lower=9, upper=1, enabled=False)], **PLAIN)
    assert (result.exit_code, line(result, "r")["status"], len(result.trades)) == (0, "disabled", 0)


def test_a_benchmark_that_nothing_follows_is_pointed_out(tmp_path):
    result = run(tmp_path, **PLAIN, benchmark_growth="symbol,weight\nA,1")
    assert "Nothing follows this benchmark" in result.summary["warnings"][0]
    assert not run(tmp_path, (), {"benchmark": "growth"}, **PLAIN, benchmark_growth="symbol,weight\nA,1").summary[
        "warnings"
    ]


def test_a_held_security_without_risk_data_is_an_error_and_an_unheld_one_is_not_bought(tmp_path):
    tables = FULL | {"specific_risk": FULL["specific_risk"].iloc[1:], "benchmark": None}
    with pytest.raises(rebal.BookError, match="S000"):
        run(tmp_path, **tables)
    result = run(tmp_path, **tables | {"holdings": FULL["holdings"].iloc[1:]})
    assert after(result)["S000"] == 0 and any("S000" in warning for warning in result.summary["warnings"])


def test_a_type_that_another_account_holds_is_no_empty_match(tmp_path):
    holdings = "account,symbol,quantity,price\none,LEG,10,100\none,AAA,10,100\ntwo,AAA,10,100"
    assert not run(tmp_path, [row("keep", "position", "LEG", sell=0, buy=0)], holdings=holdings).summary["warnings"]


def test_a_cap_of_one_name_on_each_security_was_meant_for_the_group(tmp_path):
    with pytest.raises(rebal.BookError, match="Set Group to TRUE"):
        run(tmp_path, [row("single", "sector", "*", measure="names", upper=1)], **PLAIN)

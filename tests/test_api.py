import inspect
import re

import pytest

import rebal
from tests.books import market, row, run
from tests.cli.running import ROOT, SAMPLES, orders, sample, summary


def test_every_public_name_exists_and_no_other():
    assert all(getattr(rebal, name) for name in rebal.__all__)
    assert not hasattr(rebal, "read_book")


def test_the_manual_lists_the_public_names_with_their_arguments():
    manual = (ROOT / "docs/commands.md").read_text(encoding="utf-8").partition("\n## Python\n")[2]
    listed = dict(re.findall(r"^\| `(\w+)(\(.*?\))?` \|", manual, re.MULTILINE))
    assert sorted(listed) == sorted(rebal.__all__)
    for name in filter(listed.get, listed):
        parameters = inspect.signature(getattr(rebal, name)).parameters.values()
        assert listed[name] == str(inspect.Signature([one.replace(annotation=one.empty) for one in parameters]))


def test_load_rebalance_write(tmp_path):
    result = rebal.rebalance(rebal.load_book(str(SAMPLES / "model_portfolio"), {"cash_flow": 40_000}))
    result.write(str(tmp_path))
    assert [symbol for symbol, _, _ in orders(tmp_path)] == list(result.trades["symbol"])
    assert summary(tmp_path) == result.summary
    assert set(result.compliance["constraint"]) == {"cash", "exit", "drift", "turnover"}
    change = result.positions["value_after"] - result.positions["value_before"]
    assert change.abs().sum() >= 40_000 - result.summary["cost"]


def test_a_conflict_is_a_result():
    result = rebal.rebalance(SAMPLES / "conflict")
    assert (result.status, result.exit_code, len(result.trades)) == ("infeasible", 3, 0)


def test_loading_checks_the_rows(tmp_path):
    book = sample("conflict", tmp_path)
    (book / "constraints.csv").write_text("Aggregation,Type,upper_weight\nsectr,health,5\n")
    with pytest.raises(rebal.BookError, match="sector"):
        rebal.load_book(book)
    (book / "constraints.csv").write_text("Aggregation,Type,upper_weight\nsector,helth,5\n")
    rebal.load_book(book)
    with pytest.raises(rebal.BookError, match="helth"):
        rebal.load_book(book, strict=True)


def test_a_bad_cell_in_a_model_is_not_followed_by_complaints_that_there_is_none(tmp_path):
    tables = market().tables()
    tables["exposures"] = tables["exposures"].astype(object)
    tables["exposures"].loc[0, "Size"] = "#DIV/0!"
    with pytest.raises(rebal.BookError) as raised:
        run(tmp_path, [row("size", type="Size", projection="m", upper=10)], **tables)
    assert [finding.place.file for finding in raised.value.findings] == ["exposures.csv"]


def test_a_value_without_its_setting_is_told_however_far_down(tmp_path):
    result = run(tmp_path, holdings="symbol,market_value\nA,100\n", Settings="setting,value\ngap,0.1\n\n\n,25000\n")
    assert "'25000' is taken for a note" in result.summary["warnings"][0]

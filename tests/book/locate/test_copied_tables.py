"""Copies keep the date of their data, and a report knows when its sources have moved on."""

import os
import shutil
import time

import openpyxl
import pytest

import rebal
from tests.books import book

HOLDINGS = "symbol,quantity,price\nA,600,100.1\nB,400,100\nCASH,0,1\n"
MODEL = "symbol,weight\nA,0.5\nB,0.5\n"
FRESH = {"max_price_age_days": 1}


@pytest.fixture
def old(tmp_path):
    """A book whose holdings were saved a month ago, with its report."""
    folder = book(tmp_path / "book", holdings=HOLDINGS, benchmark=MODEL)
    os.utime(folder / "holdings.csv", (time.time() - 30 * 86400,) * 2)
    rebal.rebalance(folder).write(folder / "results")
    return folder


def copy_of(old, how, name):
    target = old.parent / name
    if how == "report":
        return old / "results" / "rebalance.xlsx"
    rebal.convert(old, target) if how == "convert" else rebal.apply(old, old / "results", target)
    return target


def retype(path, sheet, cell, value):
    workbook = openpyxl.load_workbook(path)
    workbook[sheet][cell] = value
    workbook.save(path)


@pytest.mark.parametrize(
    ("how", "name"), [("report", ""), ("convert", "c"), ("convert", "c.xlsx"), ("apply", "a"), ("apply", "a.xlsx")]
)
def test_old_prices_stay_old_in_a_copy_and_in_a_copy_of_that(old, how, name):
    first, second = copy_of(old, how, name), old.parent / "second"
    rebal.convert(first, second)
    for copy in (first, second):
        with pytest.raises(rebal.BookError, match="holdings table is stale"):
            rebal.load_book(copy, FRESH)


def test_saving_a_workbook_renews_only_the_table_whose_numbers_changed(old):
    copy = copy_of(old, "convert", "c.xlsx")
    retype(copy, "benchmark", "A2", "a")
    with pytest.raises(rebal.BookError, match="stale"):
        rebal.load_book(copy, FRESH)
    retype(copy, "holdings", "C2", 101)
    assert rebal.rebalance(rebal.load_book(copy, FRESH)).summary["ready"]


def test_the_date_in_a_files_name_goes_with_the_copy(tmp_path):
    folder = book(tmp_path / "book", settings={"holdings": "positions_2024-01-05.csv"}, benchmark=MODEL)
    (folder / "positions_2024-01-05.csv").write_text(HOLDINGS)
    for name in ("c", "c.xlsx"):
        rebal.convert(folder, tmp_path / name)
        with pytest.raises(rebal.BookError, match="2024-01-05"):
            rebal.load_book(tmp_path / name, FRESH)


@pytest.mark.parametrize("table", ["holdings", "benchmark"])
def test_a_report_says_when_a_table_that_it_copied_has_changed(old, table):
    report = old / "results" / "rebalance.xlsx"
    again = rebal.rebalance(report)
    assert again.summary["ready"]
    again.write(old.parent / "again")
    (old / f"{table}.csv").write_text((old / f"{table}.csv").read_text() + "\n")
    for path in (report, old.parent / "again" / "rebalance.xlsx"):
        (concern,) = rebal.rebalance(path).summary["concerns"]
        assert concern["code"] == "stale" and f"{table}.csv changed" in concern["message"]


def test_a_report_that_was_mailed_has_nothing_to_compare_with(old, tmp_path):
    (tmp_path / "far" / "away").mkdir(parents=True)
    mailed = shutil.copy(old / "results" / "rebalance.xlsx", tmp_path / "far" / "away")
    assert rebal.rebalance(mailed).summary["warnings"] == []

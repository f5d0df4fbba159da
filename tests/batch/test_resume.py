"""What is redone, and what is not."""

import os
import time
from dataclasses import replace
from datetime import date, timedelta

import pytest

from rebal.batch import dispatch, stamps, work
from rebal.report.output_record import RECORD
from tests.batch.night import IMPOSSIBLE, ROWS


@pytest.fixture
def finished(night):
    night.book("one")
    night.book("two")
    night.run("--no-xlsx")
    return night


def redone(night, *options):
    night.run("--no-xlsx", *options)
    return sorted(night.solved)


def days_later(monkeypatch, days):
    take = dispatch.snapshot
    monkeypatch.setattr(
        dispatch, "snapshot", lambda *given: replace(take(*given), today=date.today() + timedelta(days))
    )


def age(path, days):
    os.utime(path, (time.time() - days * 86_400,) * 2)


def test_nothing_is_redone_and_the_summary_is_the_same(night):
    night.book("one")
    night.book("stuck", constraints=IMPOSSIBLE)
    night.accounts("firm", {"x": 100, "y": 200})
    night.run("--no-xlsx")
    before = [(night.out / name).read_bytes() for name in ("batch.csv", "blotter.csv")]
    assert night.run("--no-xlsx").exit_code == 3
    assert not night.solved
    assert [(night.out / name).read_bytes() for name in ("batch.csv", "blotter.csv")] == before


def test_a_change_of_content_counts_even_with_the_same_size_and_time(finished):
    holdings = finished.books / "two" / "holdings.csv"
    before = holdings.stat()
    finished.book("two", 200)
    os.utime(holdings, ns=(before.st_atime_ns, before.st_mtime_ns))
    age(finished.books / "one" / "holdings.csv", 3)
    assert redone(finished) == ["two"]


def test_a_table_that_comes_or_goes_counts(finished):
    finished.write("one", constraints=ROWS + "cap,position,B,,40,,\n")
    assert redone(finished) == ["one"]
    (finished.books / "one" / "constraints.csv").unlink()
    assert redone(finished) == ["one"]


def test_a_misnamed_table_is_noticed(finished):
    finished.write("one", constraint=ROWS + "cap,position,B,,40,,\n")
    finished.run("--no-xlsx")
    assert finished.statuses()["one"] == "invalid"


def test_a_change_in_common_redoes_all(finished):
    finished.write("common", securities="symbol,price\nA,10\nB,25\n")
    assert redone(finished) == ["one", "two"]


@pytest.mark.parametrize("options", [("--set", "cash_flow=100"), ("--strict",), ("--redo",)])
def test_other_options_redo_all(finished, options):
    assert redone(finished, *options) == ["one", "two"]


def test_options_that_shape_no_result_redo_nothing(finished):
    assert redone(finished, "--workers", 3, "--timeout", 99) == []


def test_asking_for_workbooks_redoes_all(finished):
    finished.run()
    assert (finished.out / "one" / "rebalance.xlsx").exists()


def test_another_version_redoes_all(finished, monkeypatch):
    monkeypatch.setattr(stamps, "__version__", "99")
    assert redone(finished) == ["one", "two"]


@pytest.mark.parametrize("name", ["trades.csv", "positions.csv", RECORD])
@pytest.mark.parametrize("harm", [os.unlink, lambda path: path.write_bytes(path.read_bytes()[:-9])])
def test_damaged_results_are_redone(finished, name, harm):
    harm(finished.out / "two" / name)
    assert redone(finished) == ["two"]


def test_a_failed_account_is_tried_again(night, monkeypatch):
    night.book("one")
    with monkeypatch.context() as patch:
        patch.setattr(work, "run", lambda book, **options: 1 / 0)
        assert night.run("--no-xlsx").exit_code == 1
    assert "ZeroDivisionError" in night.lines()["one"]["reason"]
    assert redone(night) == ["one"]


def test_the_next_day_redoes_the_books_whose_date_is_today(night, monkeypatch):
    night.book("undated")
    night.book("dated", settings="setting,value\nas_of,2025-01-02\n")
    night.run("--no-xlsx")
    days_later(monkeypatch, 1)
    assert redone(night) == ["undated"]


def test_tonights_download_is_picked_up(night):
    downloads = night.books.parent / "downloads"
    downloads.mkdir()
    night.write("one", settings="setting,value\nholdings,../../downloads/held_*.csv\n")
    for day, shares in (("2025-01-02", 100), ("2025-01-03", 200)):
        (downloads / f"held_{day}.csv").write_text(f"symbol,quantity\nA,{shares}\n")
        assert redone(night) == ["one"]
        assert ("sell", str(shares // 2)) in night.blotter("trade", "side", "quantity")
    assert redone(night) == []


def test_a_download_named_by_common_is_picked_up(finished):
    downloads = finished.books.parent / "downloads"
    downloads.mkdir()
    (finished.books / "common" / "securities.csv").unlink()
    finished.write("common", settings="setting,value\nsecurities,../../downloads/prices_*.csv\n")
    for day, price in (("2025-01-02", 25), ("2025-01-03", 50)):
        (downloads / f"prices_{day}.csv").write_text(f"symbol,price\nA,10\nB,{price}\n")
        assert redone(finished) == ["one", "two"]
        assert ("buy", str(500 // price)) in finished.blotter("trade", "side", "quantity")


def test_as_of_on_the_command_line_dates_the_common_tables(night):
    night.book("one")
    (night.books / "common" / "securities.csv").unlink()
    night.write("common", settings="setting,value\nsecurities,in/prices_*.csv\n")
    night.write("common/in", **{f"prices_2025-01-{day}": f"symbol,price\nB,{day}\n" for day in (20, 25)})
    night.write("one", holdings="symbol,quantity,price\nA,100,10\n")
    night.run("--no-xlsx", "--set", "as_of=2025-01-20")
    assert ("B", "20") in night.blotter("trade", "symbol", "price")


def test_a_dated_path_never_falls_back_on_last_nights_file(night):
    night.write("one", settings="setting,value\nholdings,in/held_{date}.csv\n")
    night.write("one/in", **{f"held_{date.today()}": "symbol,quantity\nA,100\n"})
    assert night.run("--no-xlsx").exit_code == 0
    assert night.run("--no-xlsx", "--set", f"as_of={date.today() + timedelta(1)}").exit_code == 2
    assert not night.traded()


@pytest.mark.parametrize("file", ["one/holdings.csv", "common/securities.csv"])
def test_finished_results_do_not_hide_a_stale_file(night, file):
    night.book("one", settings="setting,value\nmax_price_age_days,2\n")
    assert night.run("--no-xlsx").exit_code == 0
    age(night.books / file, 9)
    assert night.run("--no-xlsx").exit_code == 2
    assert "max_price_age_days" in night.lines()["one"]["reason"]
    assert not night.traded()


def test_finished_results_do_not_outlast_the_age_limit(night, monkeypatch):
    night.book("one", settings="setting,value\nmax_price_age_days,2\n")
    assert night.run("--no-xlsx").exit_code == 0
    days_later(monkeypatch, 9)
    assert night.run("--no-xlsx").exit_code == 2


def test_the_link_goes_to_tonights_workbook_when_last_nights_is_open(night):
    night.book("one")
    night.run()
    (night.out / "one" / "~$rebalance.xlsx").touch()
    night.book("one", 200)
    for _ in range(2):
        night.run()
        assert night.lines()["one"]["report"].startswith("one/rebalance-new")

"""`rebal watch`, with a script of saves in place of the clock; and what a run says has changed."""

import os
import shlex
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from rebal.cli import watch
from rebal.report import launchers
from rebal.report.launchers import write_launchers
from tests.books import book, row
from tests.cli.running import orders, rebal, summary

HOLDINGS = "symbol,quantity,price\nA,70,10\nB,30,10\n"
IDLE = [lambda: None] * 4


def capped(folder, cap, *more):
    return book(folder, [row("cap", "position", "*", upper=cap), *more], holdings=HOLDINGS)


@pytest.fixture
def watched(monkeypatch):
    """Does a step at each pause, and presses Ctrl-C after the last. Gives what each run printed."""

    def run(path, steps, *options):
        left = [*steps, *IDLE]

        def pause(_):
            if not left:
                raise KeyboardInterrupt
            left.pop(0)()

        monkeypatch.setattr(watch, "time", SimpleNamespace(sleep=pause, strftime=time.strftime))
        return rebal("watch", path, *options).split("----- Saved at")

    return run


def test_each_save_is_run_once_and_a_mistake_loses_neither_the_watch_nor_the_comparison(tmp_path, watched):
    steps = [lambda: capped(tmp_path, "sixty"), *IDLE, lambda: capped(tmp_path, 55)]
    first, mistaken, mended = watched(capped(tmp_path, 60), steps, "--no-xlsx")
    assert "Since the last run" not in first and "'sixty' is not a number" in mistaken
    assert "sell 10  sell 15" in mended and "Changed: constraints.csv" in mended
    assert orders(tmp_path / "results") == [("A", "sell", "15"), ("B", "buy", "15")]


def test_its_own_results_locks_and_saves_without_a_change_start_no_run(tmp_path, watched):
    steps = [
        lambda: (tmp_path / "~$holdings.xlsx").write_text("lock"),
        lambda: os.utime(tmp_path / "holdings.csv", (1, 1)),
    ]
    assert len(watched(capped(tmp_path, 60), steps, "--out", tmp_path, "--no-xlsx")) == 1


def test_a_half_saved_or_missing_workbook_is_waited_for(tmp_path, watched):
    for cap in (60, 55):
        rebal("convert", capped(tmp_path / "tables", cap), tmp_path / f"{cap}" / "book.xlsx")
    path, saved = tmp_path / "60/book.xlsx", (tmp_path / "55/book.xlsx").read_bytes()
    steps = [path.unlink, *IDLE, lambda: path.write_bytes(saved[:900]), *IDLE, lambda: path.write_bytes(saved)]
    _, second = watched(path, steps, "--no-xlsx")
    assert "Error" not in second and "sell 15" in second


def test_a_table_that_windows_has_locked_is_waited_for(tmp_path, watched, monkeypatch):
    locked, opened = set(), Path.open

    def unless_locked(path, *arguments, **options):
        if path.name in locked:
            raise PermissionError(13, "Permission denied")
        return opened(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", unless_locked)
    steps = [lambda: (capped(tmp_path, 55), locked.add("constraints.csv")), *IDLE, locked.clear]
    _, second = watched(capped(tmp_path, 60), steps, "--no-xlsx")
    assert "Error" not in second and "sell 15" in second


def test_a_workbook_that_stays_damaged_is_reported_and_the_old_list_is_withdrawn(tmp_path, watched):
    rebal("convert", capped(tmp_path / "tables", 60), path := tmp_path / "book.xlsx")
    _, second = watched(path, [lambda: path.write_bytes(path.read_bytes()[:900]), *IDLE * 3], "--no-xlsx")
    assert "damaged" in second and not (tmp_path / "results/trades.csv").exists()


def test_a_table_that_is_still_growing_is_not_read(tmp_path, watched):
    lines = [f"S{number},10,10\n" for number in range(4)]
    steps = [lambda n=n: (tmp_path / "holdings.csv").write_text(HOLDINGS + "".join(lines[:n])) for n in range(1, 5)]
    assert len(watched(capped(tmp_path, 60), steps, "--no-xlsx")) == 2
    assert summary(tmp_path / "results")["value"] == 1400


def test_a_new_download_in_another_folder_is_a_save(tmp_path, watched):
    (tmp_path / "held_2024-01-01.csv").write_text(HOLDINGS)
    folder = book(tmp_path / "book", settings={"holdings": "../held_*.csv"})
    watched(folder, [lambda: (tmp_path / "held_2024-01-02.csv").write_text(HOLDINGS + "C,5,10\n")], "--no-xlsx")
    assert summary(folder / "results")["value"] == 1050


def test_the_first_report_is_opened_and_an_open_report_is_left_alone(tmp_path, watched, monkeypatch):
    opened = []

    def launch(path):
        opened.append(path)
        (tmp_path / "results/~$rebalance.xlsx").write_text("lock")

    monkeypatch.setattr(watch.typer, "launch", launch)
    steps = [lambda: capped(tmp_path, 55), *IDLE, lambda: capped(tmp_path, 50)]
    runs = watched(capped(tmp_path, 60), steps, "--open")
    assert opened == [str(tmp_path / "results/rebalance.xlsx")]
    assert all("This run's is rebalance-new.xlsx" in text for text in runs[1:]) and len(runs) == 3


def test_ctrl_c_during_a_run_ends_the_watch(tmp_path, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(watch.rebal, "rebalance", interrupted)
    monkeypatch.setattr(watch, "time", SimpleNamespace(sleep=pytest.fail))
    assert "interrupted" in rebal("watch", capped(tmp_path, 60), code=1)
    assert "no book" in rebal("watch", tmp_path / "absent", code=2)


def test_a_run_names_the_rows_and_trades_that_changed(tmp_path):
    rebal("run", capped(tmp_path, 60, row("old", "position", "B", lower=1)), "--no-xlsx")
    assert "Nothing changed." in rebal("run", tmp_path, "--no-xlsx")
    told = rebal("run", capped(tmp_path, 80, row("new", "position", "B", upper=25)), "--no-xlsx")
    lines = [" ".join(line.split()) for line in told.partition("Since the last run:")[2].splitlines()]
    assert {"Row old is gone.", "A sell 10 buy 5", "B buy 10 sell 5"} <= set(lines)
    assert any(line.startswith("Row new is new, and binding") for line in lines)
    assert any(line.startswith("Row cap was binding") and "at most 80%" in line for line in lines)
    assert "no longer a trade list" in rebal("run", capped(tmp_path, 80, row("few", upper=1, measure="names")), code=3)


def test_files_that_the_user_spoilt_give_no_comparison(tmp_path):
    rebal("run", capped(tmp_path, 60), "--no-xlsx")
    (tmp_path / "results/trades.csv").write_text("symbol;side\nA;sell\n")
    assert "Since the last run" not in rebal("run", tmp_path, "--no-xlsx")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
@pytest.mark.parametrize("name", ["", "Joe's $fund.xlsx"])
def test_the_launcher_for_macos_watches_its_own_book_from_anywhere(tmp_path, monkeypatch, name):
    folder, python = tmp_path / "my books", tmp_path / "a python"
    folder.mkdir()
    python.write_text('#!/bin/sh\nfor word in "$@"; do echo "$word"; done\n')
    python.chmod(0o755)
    monkeypatch.setattr(launchers, "sys", SimpleNamespace(executable=str(python)))
    said = subprocess.check_output([write_launchers(folder / name)[1]], text=True, cwd="/")
    assert said.splitlines() == [*shlex.split("-P -m rebal watch"), f"{folder}/{name}", "--open"]


def test_the_launcher_for_windows_suits_cmd_and_neither_is_overwritten(tmp_path):
    (tmp_path / "Rebalance 60%.command").write_text("mine")
    rebal("init", tmp_path / "60%.xlsx")
    script = (tmp_path / "Rebalance 60%.cmd").read_bytes()
    assert b'watch "%~dp060%%.xlsx" --open\r\n' in script and script.count(b"\n") == script.count(b"\r\n")
    assert (tmp_path / "Rebalance 60%.command").read_text() == "mine"

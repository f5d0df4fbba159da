"""What Windows and macOS do otherwise, brought about on any system."""

import ntpath
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import rebal
from rebal import shell
from rebal.batch import worker
from rebal.report import renaming
from tests.books import book

WINDOWS = SimpleNamespace(platform="win32")
HOLDINGS = "symbol,quantity,price\nA,{},10\n"
# The deadlock needs a thread that is reading standard input at the moment when a BLAS is loaded.
WATCHED_WORKER = """
import os, sys, time, traceback
from rebal.batch import worker

def look(event, details):
    if event == "import" and details[0] == "numpy":
        time.sleep(0.3)
        files = [frame.filename for top in sys._current_frames().values() for frame in traceback.extract_stack(top)]
        os._exit(1 if any(name.endswith("pipes.py") for name in files) else 7)

sys.addaudithook(look)
worker.main()
"""


def test_no_thread_of_a_worker_waits_on_its_input_while_numpy_loads():
    with subprocess.Popen([sys.executable, "-c", WATCHED_WORKER], stdin=subprocess.PIPE) as process:
        assert process.wait(120) == 7


def test_without_linuxs_death_signal_a_worker_still_ends_with_its_parent(monkeypatch):
    parents = [1, 42]
    monkeypatch.setattr(worker, "os", SimpleNamespace(getppid=parents.pop, _exit=sys.exit))
    with pytest.raises(SystemExit):
        worker.end_with_parent(42)
    assert parents == []


def test_a_wildcard_on_another_drive_still_picks_the_latest_date(tmp_path, monkeypatch):
    (tmp_path / "share").mkdir()
    for day, count in (("2024-03-02", 2), ("2024-03-01", 1)):
        (tmp_path / "share" / f"held_{day}.csv").write_text(HOLDINGS.format(count))
    folder = book(tmp_path / "c" / "book", settings={"holdings": f"{tmp_path.as_posix()}/share/held_*.csv"})
    relpath = os.path.relpath

    def across_drives(path, start):
        return ntpath.relpath("D:\\share", "C:\\book") if "share" in Path(path).parts else relpath(path, start)

    monkeypatch.setattr(os.path, "relpath", across_drives)
    assert rebal.check(folder).summary["value"] == 20


@pytest.mark.parametrize("code", ["%-m.%-d", "%#m.%#d"])
def test_a_date_without_leading_zeros_is_spelt_either_way(tmp_path, code):
    folder = book(tmp_path, settings={"holdings": f"held {{date:{code}}}.txt", "as_of": "2024-03-02"})
    (folder / "held 3.2.txt").write_text(HOLDINGS.format(2))
    assert rebal.check(folder).summary["value"] == 20


@pytest.mark.parametrize(
    ("word", "typed"),
    [
        (r"C:\books\monday", r"C:\books\monday"),
        (r"C:\My Books\O'Neil & Co", r'''"C:\My Books\O'Neil & Co"'''),
        ("My Books\\", '"My Books\\\\"'),
        ("", '""'),
    ],
)
def test_a_printed_command_is_quoted_for_cmd(monkeypatch, word, typed):
    monkeypatch.setattr(shell, "sys", WINDOWS)
    assert shell.shell_word(word) == typed


def test_a_virus_scanner_that_holds_new_files_for_a_moment_costs_no_run(tmp_path, monkeypatch):
    result, replace, scanned = rebal.rebalance(book(tmp_path / "book", holdings=HOLDINGS.format(1))), os.replace, set()

    def held_once(source, target):
        if ".stamp.json.writing" not in str(source) and source not in scanned:
            scanned.add(source)
            raise PermissionError(13, "The file is being used by another process")
        scanned.discard(source)
        replace(source, target)

    monkeypatch.setattr(os, "replace", held_once)
    monkeypatch.setattr(renaming, "sys", WINDOWS)
    monkeypatch.setattr(renaming, "time", SimpleNamespace(sleep=lambda _: None))
    for _ in ("a new folder", "an old one"):
        published = result.write(tmp_path / "out", xlsx=False)
        assert all(path.exists() for path in published.paths.values()) and published.notes == []

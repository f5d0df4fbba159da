"""What Windows and macOS do otherwise, brought about on any system."""

import ntpath
import os
import subprocess
import sys
import unicodedata
from datetime import date, datetime
from pathlib import Path
from types import SimpleNamespace

import pytest

import rebal
from rebal import portability, shell
from rebal.batch import worker
from rebal.batch.book_discovery import find_books
from rebal.tables import disk
from tests.books import book, row
from tests.cli.running import rebal as command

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
EVERY_COMMAND = """
import os, sys
from rebal.cli import main

(book,) = os.listdir()
for sys.argv[1:] in (
    ["init", "new"], ["run", book], ["run", book], ["explain", book], ["inspect", f"{book}/holdings.csv"],
    ["check", book, "--trades", f"{book}/results/rebalance.xlsx"], ["orders", f"{book}/results", "--out", "orders.csv"],
    ["apply", book, "--trades", f"{book}/results/trades.csv", "--out", "next.xlsx"], ["convert", "next.xlsx", "next"],
):
    try:
        main()
    except SystemExit as end:
        assert not end.code, sys.argv
"""


def capped(folder, *rows):
    return book(folder, [row("cap", "position", "*", upper=60), *rows], holdings=HOLDINGS.format(7) + "B,3,10\n")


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


def test_a_folder_that_powershell_completed_is_taken_as_it_was_meant(tmp_path, monkeypatch):
    monkeypatch.setattr(shell, "sys", WINDOWS)
    assert shell.as_meant(["run", f'{tmp_path}" --out x']) == ["run", str(tmp_path), "--out", "x"]
    assert shell.as_meant(["run", "--set", 'note=a" b']) == ["run", "--set", 'note=a" b']
    assert shell.as_meant(["~", "Fund [A]*"]) == [str(Path.home()), "Fund [A]*"]


def test_a_date_is_formatted_without_what_windows_refuses():
    class OnWindows(date):
        def strftime(self, style):
            if "%-" in style or not style.isascii():
                raise ValueError("Invalid format string")
            return super().strftime(style)

    assert portability.formatted_date(OnWindows(2024, 3, 2), "%Y年%-m月%d日 %b 5%%") == "2024年3月02日 Mar 5%"


def test_a_virus_scanner_that_holds_new_files_for_a_moment_costs_no_command(tmp_path, monkeypatch):
    folder, replace, scanned = capped(tmp_path / "books/one"), os.replace, set()

    def held_once(source, target):
        if source not in scanned and is_draft(source):
            scanned.add(source)
            raise PermissionError(13, "The file is being used by another process")
        scanned.discard(source)
        replace(source, target)

    def is_draft(path):
        return ".writing" in str(path) or ".rebal-" in str(path)

    for name in ("replace", "rename"):
        monkeypatch.setattr(os, name, held_once)
    monkeypatch.setattr(portability, "sys", WINDOWS)
    monkeypatch.setattr(portability, "time", SimpleNamespace(sleep=lambda _: None))
    for _ in ("a new folder", "an old one"):
        assert "Note" not in command("run", folder, "--no-xlsx", "--out", tmp_path / "out")
    command("orders", tmp_path / "out", "--out", tmp_path / "orders.csv")
    command("apply", folder, "--trades", tmp_path / "out/trades.csv", "--out", tmp_path / "next")
    command("batch", folder.parent, "--workers", 1, "--no-xlsx", "--out", tmp_path / "night")
    assert all((tmp_path / name).exists() for name in ("orders.csv", "next/holdings.csv", "night/blotter.csv"))


def test_a_path_that_is_too_long_for_windows_is_called_so(tmp_path, monkeypatch):
    result, write = rebal.rebalance(capped(tmp_path / "book")), Path.write_bytes

    def within_the_limit(path, content):
        if len(str(path)) > 259:
            raise FileNotFoundError(2, "No such file or directory")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", within_the_limit)
    monkeypatch.setattr(portability, "sys", WINDOWS)
    with pytest.raises(rebal.OutputError, match="too long for Windows"):
        result.write(tmp_path / ("x" * (244 - len(str(tmp_path)))), xlsx=False)


def test_a_file_dated_before_1970_is_read(tmp_path, monkeypatch):
    def from_timestamp(seconds):
        if seconds < 0:
            raise OSError(22, "Invalid argument")
        return datetime.fromtimestamp(seconds)

    os.utime(book(tmp_path, holdings=HOLDINGS.format(2)) / "holdings.csv", (-1e6, -1e6))
    monkeypatch.setattr(disk, "datetime", SimpleNamespace(fromtimestamp=from_timestamp))
    assert rebal.check(tmp_path).summary["value"] == 20


def test_a_file_name_with_its_accents_split_off_is_the_name_that_was_typed(tmp_path):
    capped(tmp_path, row("band", "position", "*", versus="équilibré", upper=50))
    (tmp_path / unicodedata.normalize("NFD", "benchmark_équilibré.csv")).write_text("symbol,weight\nA,0.5\nB,0.5\n")
    assert "band" in set(rebal.check(tmp_path).compliance["constraint"])


def test_what_the_finder_and_explorer_leave_behind_is_no_table_and_no_book(tmp_path):
    folder = capped(tmp_path / "one")
    for name in ("._holdings.csv", ".DS_Store", "desktop.ini", "Thumbs.db", "~$holdings.xlsx"):
        (folder / name).write_bytes(b"\0\5\26\7")
    for name in ("__MACOSX", "$RECYCLE.BIN"):
        (tmp_path / name).mkdir()
    assert rebal.rebalance(folder, strict=True).summary["ready"]
    assert [one.name for one in find_books(tmp_path, tmp_path / "results").books] == ["one"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs the permissions of POSIX")
def test_a_new_book_and_new_results_are_not_private_to_their_creator(tmp_path):
    """As a folder from `tempfile` is."""
    folder = capped(tmp_path / "book")
    rebal.convert(folder, tmp_path / "copy")
    rebal.rebalance(folder).write(tmp_path / "out", xlsx=False)
    assert {(tmp_path / name).stat().st_mode for name in ("copy", "out")} == {folder.stat().st_mode}


def test_every_command_works_where_the_code_page_is_not_utf_8(tmp_path):
    """A text file that is opened without an encoding, or left open, is an error here."""
    book(tmp_path / "Zoë 株", [row("上限", "position", "*", upper=60)], holdings=HOLDINGS.format(7) + "株,3,10\n")
    options = ["-X", "warn_default_encoding", "-W", "error::EncodingWarning", "-W", "error::ResourceWarning"]
    environment = os.environ | {"PYTHONIOENCODING": "cp1252", "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(
        [sys.executable, *options, "-c", EVERY_COMMAND], cwd=tmp_path, env=environment, capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"") and b"\\u682a" in done.stdout
    assert "株" in (tmp_path / "orders.csv").read_text(encoding="utf-8-sig")

"""Whatever a command writes, and however it ends, every file that the user made or edited is still there."""

import os
from pathlib import Path

import pytest

from tests.batch.conftest import night  # noqa: F401
from tests.books import book
from tests.cli.running import rebal

PRICES = "date,A,B\n" + "\n".join(f"2024-{1 + n // 28:02}-{1 + n % 28:02},{10 + n % 7},{20 + n % 5}" for n in range(84))
TABLES = {
    "holdings": "symbol,quantity,price,alpha\nA,600,16,0.05\nB,100,23,0.02",
    "benchmark": "symbol,weight\nA,0.5\nB,0.5",
    "prices": PRICES,
}
COMMANDS = {
    "run": ("--set", "as_of=2024-03-28"),
    "check": ("--set", "as_of=2024-03-28"),
    "frontier": ("--set", "as_of=2024-03-28", "--points", 2),
    "backtest": ("--set", "objective=closest", "--from", "2024-03-01"),
}


@pytest.fixture(params=["inodes", "no inodes"])
def drive(request, monkeypatch):
    """Some network and cloud drives give every file the inode 0."""
    stat = os.stat

    def inode_zero(path, **options):
        facts = stat(path, **options)
        times = {name: getattr(facts, name) for name in ("st_mtime", "st_mtime_ns", "st_ctime", "st_ctime_ns")}
        return os.stat_result((facts.st_mode, 0, *facts[2:]), times)

    if request.param == "no inodes":
        monkeypatch.setattr(Path, "stat", inode_zero)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("[!.]*") if path.is_file()}


def edit(files, mark):
    """Changes each file, and gives what they then hold."""
    for path in files:
        path.write_bytes(path.read_bytes() + f"\n{mark} {path}".encode())
    return {path.read_bytes() for path in files}


@pytest.mark.parametrize("command", COMMANDS)
def test_in_a_books_own_folder(command, drive, tmp_path):
    folder = book(tmp_path / "book", **TABLES)
    tables, arguments = contents(folder), ("--out", folder, *COMMANDS[command], "--no-xlsx")
    rebal(command, folder, *arguments)
    written = contents(folder).keys() - tables.keys()
    mine = edit(written, "first")
    rebal(command, folder, *arguments)
    mine |= edit(written, "second")
    rebal(command, tmp_path / "bok", *arguments, code=2)
    assert mine <= set(contents(folder).values()) and tables.items() <= contents(folder).items()
    assert len(written) > 1 and not (folder / "trades.csv").exists()


def test_in_a_batchs_folder(night, drive):  # noqa: F811
    night.book("stays")
    night.book("leaves")
    night.run("--no-xlsx")
    rebal("orders", night.out, "--out", night.out / "orders.csv")
    mine = edit(contents(night.out), "edited")
    (night.books / "leaves").rename(night.books.parent / "left")
    night.run("--no-xlsx")
    assert mine <= set(contents(night.out).values())
    assert night.traded() == {"stays"} and not (night.out / "leaves" / "trades.csv").exists()

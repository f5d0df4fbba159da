"""What release 0.1.0 wrote still opens, and what was written against it still runs."""

import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import rebal
from tests.cli import running
from tests.cli.running import lines, summary

HERE = Path(__file__).parent
SAVED = HERE / "saved"


@pytest.fixture
def saved(tmp_path):
    return Path(shutil.copytree(SAVED, tmp_path / "saved"))


def quantities(book):
    positions = rebal.check(book).positions
    return dict(zip(positions["symbol"], positions["quantity_before"], strict=True))


def lots_of(folder):
    return [
        (lot["symbol"], lot["lot"], float(lot["quantity"]), float(lot["cost_basis"]), lot["acquired"])
        for lot in lines(folder / "lots.csv")
    ]


def test_a_program_written_against_the_release_runs():
    done = subprocess.run([sys.executable, HERE / "client_program.py"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_the_starter_workbook_runs(saved):
    result = rebal.rebalance(rebal.load_book(saved / "starter.xlsx", strict=True))
    assert result.exit_code == 0 and result.summary["value"] == pytest.approx(989_595)
    assert set(result.compliance["constraint"]) >= {"cash", "locked", "core", "new", "equity", "turnover", "drift"}


@pytest.mark.parametrize("name", ["book", "converted.xlsx", "report/rebalance.xlsx"])
def test_a_saved_book_opens_whole(saved, name):
    """The saved list has the same figures in it, so no table, row or setting was lost."""
    book, then = rebal.load_book(saved / name, strict=True), summary(saved / "report")
    now = rebal.check(book, saved / "report" / "trades.csv")
    assert now.status == "compliant"
    for figure in ("value", "turnover", "cost", "tax", "expected_return", "risk", "tracking_error", "as_of"):
        assert now.summary[figure] == pytest.approx(then[figure])
    assert set(now.compliance["constraint"]) >= {"technology", "cash", "turnover"}
    again = rebal.rebalance(book)
    assert again.exit_code == 0 and "FLOUR" not in set(again.trades["symbol"])  # it was sold at a loss
    assert again.summary["objective_value"] == pytest.approx(then["objective_value"], rel=0.01)


@pytest.mark.parametrize("trades", ["report/trades.csv", "report/rebalance.xlsx"])
def test_a_saved_list_books_as_it_did(saved, trades):
    rebal.apply(saved / "book", saved / trades, saved / "again")
    assert quantities(saved / "again") == pytest.approx(quantities(saved / "applied"))
    assert lots_of(saved / "again") == lots_of(saved / "applied")
    carried = rebal.load_book(saved / "again").settings
    assert carried.long_loss_carryforward + carried.short_loss_carryforward == pytest.approx(2503.6)


def test_a_book_saved_by_apply_runs_with_its_lots_and_losses(saved):
    book = rebal.load_book(saved / "applied", strict=True)
    (account,) = book.accounts
    assert account.lots.quantity.tolist() == [lot[2] for lot in lots_of(saved / "applied")]
    assert sorted(account.recent_sales.quantity) == [100, 306]
    assert book.settings.long_loss_carryforward == 2503.6
    assert rebal.rebalance(book).exit_code == 0


def test_a_run_takes_over_a_saved_output_folder(saved):
    running.rebal("run", saved / "book", "--out", saved / "report", "--set", "no_such_setting=1", code=2)
    assert not (saved / "report" / "trades.csv").exists()
    # That release kept no record, so any of its files may have been edited.
    assert (saved / "report" / "trades-kept.csv").read_bytes() == (SAVED / "report" / "trades.csv").read_bytes()
    assert summary(saved / "report")["status"] == "invalid"


def test_a_batch_takes_over_its_saved_output_folder(saved):
    night = saved / "night"
    assert rebal.rebalance(night / "withdrawal" / "rebalance.xlsx").summary["value"] == pytest.approx(88_060)
    shutil.rmtree(saved / "accounts" / "withdrawal")
    running.rebal("batch", saved / "accounts", "--out", night, "--workers", 1)
    assert [line["book"] for line in lines(night / "batch.csv")] == ["deposit"]
    assert {line["book"] for line in lines(night / "blotter.csv")} == {"deposit", ""}
    shown = {path.relative_to(night).as_posix() for path in night.rglob("[!.]*") if "-kept" not in path.name}
    assert {path.name for path in night.rglob("*-kept*")} == {"batch-kept.csv", "batch-kept.xlsx", "blotter-kept.csv"}
    results = ("trades.csv", "positions.csv", "compliance.csv", "summary.json", "rebalance.xlsx")
    assert not [name for name in shown if name.startswith("withdrawal")]
    assert shown >= {"batch.csv", "batch.xlsx", "blotter.csv", "deposit", *(f"deposit/{name}" for name in results)}


def test_the_saved_files_name_no_folder_of_a_machine():
    for path in filter(Path.is_file, SAVED.rglob("*")):
        parts = [path.read_bytes()]
        if path.suffix == ".xlsx":
            with zipfile.ZipFile(path) as archive:
                parts = [archive.read(name) for name in archive.namelist()]
        assert not any(re.search(rb"/(tmp|home|root|work|Users)/|[A-Z]:\\", part) for part in parts), path

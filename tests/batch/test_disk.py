"""An output folder that cannot be written."""

import errno
import os
import shutil
from pathlib import Path

import pytest

from rebal.report.folder import publish


def no_space(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def test_a_full_disk_stops_the_batch_and_the_next_run_carries_on(night, monkeypatch):
    night.book("one")
    night.run("--no-xlsx")
    night.book("two")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", no_space)
        result = night.run("--no-xlsx")
    assert result.exit_code == 1
    assert "the disk is full" in result.stderr
    assert sorted(os.listdir(night.out)) == [".batch.lock", "one"]
    assert night.run("--no-xlsx").exit_code == 0
    assert night.solved == ["two"]


@pytest.mark.parametrize("whole_files", [0, 1, 2])
def test_a_disk_that_fills_at_the_end_leaves_no_part_of_a_summary(night, monkeypatch, whole_files):
    night.book("one")
    steps = iter([*[os.fsync] * whole_files, no_space])
    monkeypatch.setattr(os, "fsync", lambda handle: next(steps)(handle))
    result = night.run("--no-xlsx")
    assert result.exit_code == 1
    assert "the disk is full" in result.stderr
    assert sorted(os.listdir(night.out)) == [".batch.lock", "one"]


def test_a_folder_that_cannot_be_written_costs_only_its_account(night):
    night.book("one")
    night.book("two")
    night.out.mkdir()
    (night.out / "two").write_text("in the way")
    assert night.run("--no-xlsx").exit_code == 1
    assert "Cannot write" in night.lines()["two"]["reason"]
    assert night.traded() == {"one"}


def test_a_blotter_left_open_in_excel_is_never_taken_for_tonights(night, monkeypatch):
    night.book("one")
    night.run("--no-xlsx")

    def as_on_windows(action):
        def attempt(*paths, **named):
            if night.out / "blotter.csv" in paths:
                raise PermissionError(errno.EACCES, "The file is in use")
            return action(*paths, **named)

        return attempt

    monkeypatch.setattr(Path, "unlink", as_on_windows(Path.unlink))
    monkeypatch.setattr(Path, "replace", as_on_windows(Path.replace))
    result = night.run("--no-xlsx")
    assert result.exit_code == 1
    assert "This run's is blotter-new.csv" in result.stderr
    assert (night.out / "blotter-new.csv").read_bytes() == (night.out / "blotter.csv").read_bytes()


def test_a_users_files_under_the_batchs_names_are_kept(night):
    night.book("one")
    night.out.mkdir()
    for name in ("blotter.csv", "batch.csv", "batch.xlsx", "blotter-new.csv"):
        (night.out / name).write_text(name)
    result = night.run("--no-xlsx")
    assert result.exit_code == 0 and "blotter.csv is now blotter-kept.csv" in result.output
    assert "-kept" not in night.run("--no-xlsx", "--redo").output
    for name in ("blotter-kept.csv", "batch-kept.csv", "batch-kept.xlsx", "blotter-new.csv"):
        assert (night.out / name).read_text() == name.replace("-kept", "")
    assert night.traded() == {"one"}


def test_an_account_that_leaves_keeps_what_was_edited_but_no_trade_list(night):
    night.book("one")
    night.book("two")
    night.run("--no-xlsx")
    edited = (night.out / "two" / "trades.csv").read_text() + "A,sell,1\n"
    (night.out / "two" / "trades.csv").write_text(edited)
    shutil.rmtree(night.books / "two")
    night.run("--no-xlsx")
    assert {path.name: path.read_text() for path in (night.out / "two").iterdir()} == {"trades-kept.csv": edited}


def test_a_run_that_the_user_put_in_the_folder_is_left_alone(night):
    night.book("one")
    publish({"trades.csv": b"symbol\n"}, night.out / "mine")
    night.run("--no-xlsx")
    assert (night.out / "mine" / "trades.csv").exists()


def test_on_a_drive_without_inodes_an_account_that_leaves_is_withdrawn(night, monkeypatch):
    night.book("one")
    night.book("two")
    night.run("--no-xlsx")
    shutil.rmtree(night.books / "two")
    stat = Path.stat

    def inode_zero(path, **options):
        facts = stat(path, **options)
        return os.stat_result((facts.st_mode, 0, *facts[2:])) if path.is_relative_to(night.out) else facts

    monkeypatch.setattr(Path, "stat", inode_zero)
    night.run("--no-xlsx")
    assert (night.out / "one" / "trades.csv").exists() and not (night.out / "two").exists()

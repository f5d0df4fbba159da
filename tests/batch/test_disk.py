"""An output folder that cannot be written."""

import errno
import os
from pathlib import Path

import pytest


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

import errno
import os
from pathlib import Path

import pytest

from rebal.report.folder import OutputError, publish
from rebal.report.output_record import RECORD
from rebal.report.render import render
from tests.report.outcomes import outcome, with_symbol

OLD = render(with_symbol("OLD"), Path())
NEW = render(with_symbol("NEW"), Path())
FAILED = render(outcome("failed"), Path())


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != RECORD}


@pytest.fixture
def out(tmp_path):
    publish(OLD, tmp_path / "out")
    return tmp_path / "out"


def test_a_run_replaces_the_last_and_leaves_nothing_else(out):
    published = publish(NEW, out)
    assert contents(out) == NEW
    assert os.listdir(out.parent) == ["out"]
    assert published.paths["trades.csv"] == out / "trades.csv"
    assert published.notes == []


def test_a_failed_run_takes_the_old_trades_away(out):
    publish(FAILED, out)
    assert contents(out) == FAILED
    assert not {"trades.csv", "rebalance.xlsx"} & FAILED.keys()


def test_other_files_stay_even_under_a_result_name(out):
    mine = {"notes.txt": b"mine", "schedule.csv": b"day,task\n", "frontier.csv": b""}
    for name, content in mine.items():
        (out / name).write_bytes(content)
    publish(NEW, out)
    assert contents(out) == NEW | mine


@pytest.mark.parametrize("files", [NEW, FAILED], ids=["a run", "a failure"])
def test_a_trade_list_of_the_users_is_set_aside(out, files):
    (out / "trades.csv").write_bytes(b"my,own\n")
    published = publish(files, out)
    assert contents(out) == files | {"trades-kept.csv": b"my,own\n"}
    assert "trades-kept.csv" in published.notes[0]


@pytest.mark.parametrize(
    ("name", "spare"), [("rebalance.xlsx", "rebalance-new.xlsx"), ("trades.csv", "trades-new.csv")]
)
def test_an_input_is_never_overwritten(out, name, spare):
    published = publish(NEW, out, protect=[out / ".." / "out" / name])
    assert contents(out) == NEW | {name: OLD[name], spare: NEW[name]}
    assert published.paths[name] == out / spare
    assert "an input" in published.notes[0]


@pytest.mark.parametrize("lock", ["~$rebalance.xlsx", ".~lock.rebalance.xlsx#"])
def test_an_open_workbook_is_left_alone_until_it_is_closed(out, lock):
    (out / lock).touch()
    published = publish(NEW, out)
    assert (out / "rebalance.xlsx").read_bytes() == OLD["rebalance.xlsx"]
    assert (out / "rebalance-new.xlsx").read_bytes() == NEW["rebalance.xlsx"]
    assert "open in Excel" in published.notes[0]
    (out / lock).unlink()
    publish(NEW, out)
    assert contents(out) == NEW


def hold(monkeypatch, name):
    """As Windows does for a file that Excel has open."""
    unlink = Path.unlink

    def refuse(path, missing_ok=False):
        if path.name == name:
            raise PermissionError(errno.EACCES, "in use")
        unlink(path, missing_ok)

    monkeypatch.setattr(Path, "unlink", refuse)


def test_a_workbook_that_cannot_be_replaced_loses_no_results(out, monkeypatch):
    hold(monkeypatch, "rebalance.xlsx")
    assert "Excel" in publish(NEW, out).notes[0]
    assert contents(out) == NEW | {"rebalance.xlsx": OLD["rebalance.xlsx"], "rebalance-new.xlsx": NEW["rebalance.xlsx"]}


def test_an_old_trade_list_that_cannot_be_removed_is_an_error(out, monkeypatch):
    hold(monkeypatch, "trades.csv")
    with pytest.raises(OutputError, match="old trade list"):
        publish(NEW, out)


def test_a_full_disk_is_named_and_leaves_no_trades(out, monkeypatch):
    def full(path, content):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(OutputError, match="disk is full"):
        publish(NEW, out)
    assert contents(out) == {}


def test_a_file_in_place_of_the_folder_is_named(tmp_path):
    (tmp_path / "out").write_text("mine")
    with pytest.raises(OutputError, match="a file is in the way"):
        publish(NEW, tmp_path / "out")
    assert (tmp_path / "out").read_text() == "mine"


def test_at_every_step_the_folder_is_whole_or_absent(out, monkeypatch):
    seen = []

    def watched(step):
        def watch(*arguments, **options):
            seen.append({path.name: path.read_bytes() for path in out.glob("[!.]*")})
            return step(*arguments, **options)

        return watch

    for name in ("write_bytes", "unlink", "replace", "rename", "rmdir"):
        monkeypatch.setattr(Path, name, watched(getattr(Path, name)))
    publish(NEW, out)
    assert len(seen) > 3 * len(NEW)
    assert all(state in (OLD, NEW, {}) for state in seen)


def test_what_a_killed_run_left_is_cleared(out):
    for stage in (out / ".rebal.writing", out.parent / ".out.writing"):
        stage.mkdir()
        (stage / "trades.csv").write_text("half")
    publish(NEW, out)
    assert contents(out) == NEW
    assert os.listdir(out.parent) == ["out"]


@pytest.mark.parametrize("name", ["trades.csv", "positions.csv", "summary.json", "rebalance.xlsx"])
def test_an_edited_result_is_set_aside(out, name):
    (out / name).write_bytes(OLD[name] + b" ")
    kept = name.replace(".", "-kept.")
    assert kept in publish(NEW, out).notes[0]
    assert contents(out) == NEW | {kept: OLD[name] + b" "}
    assert publish(OLD, out).notes == []
    assert contents(out) == OLD | {kept: OLD[name] + b" "}


def test_a_failed_run_leaves_an_edited_report_under_its_name(out):
    (out / "rebalance.xlsx").write_bytes(edited := OLD["rebalance.xlsx"] + b" ")
    assert "not from this run" in publish(FAILED, out).notes[0]
    assert contents(out) == FAILED | {"rebalance.xlsx": edited}


@pytest.mark.parametrize("record", [b"", b"[]", b'{"checksums": 3}', b'{"checksums": {"../mine.csv": ""}}'])
def test_a_damaged_record_loses_nothing_and_leaves_no_old_list(out, record):
    (out / RECORD).write_bytes(record)
    publish(NEW, out)
    assert contents(out) == NEW | {name.replace(".", "-kept."): content for name, content in OLD.items()}


def test_an_input_that_had_to_stay_is_removed_by_the_next_run(out):
    publish(NEW, out, protect=[out / "trades.csv"])
    publish(FAILED, out)
    assert contents(out) == FAILED


def test_where_case_is_ignored_a_users_file_is_not_overwritten(tmp_path, monkeypatch):
    def exists_in_any_case(path):
        return Path(path).name.casefold() in map(str.casefold, os.listdir(Path(path).parent))

    (tmp_path / "Positions.csv").write_bytes(b"mine")
    monkeypatch.setattr(os.path, "lexists", exists_in_any_case)
    assert "Positions.csv is now Positions-kept.csv" in publish(NEW, tmp_path).notes[0]
    assert contents(tmp_path) == NEW | {"Positions-kept.csv": b"mine"}


def test_a_drive_without_inodes_keeps_no_old_list_and_spares_the_input(out, without_inodes):
    (out / "holdings.csv").write_bytes(b"mine")
    publish(FAILED, out, protect=[out / "holdings.csv", out / "rebalance.xlsx"])
    assert contents(out) == FAILED | {"holdings.csv": b"mine", "rebalance.xlsx": OLD["rebalance.xlsx"]}


@pytest.fixture
def without_inodes(monkeypatch):
    stat = Path.stat

    def inode_zero(path, **options):
        mode, _, *rest = stat(path, **options)
        return os.stat_result((mode, 0, *rest))

    monkeypatch.setattr(Path, "stat", inode_zero)


def test_a_folder_that_cannot_be_changed_says_that_its_list_is_old(out, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Permission denied")

    for name in ("write_bytes", "unlink", "rename"):
        monkeypatch.setattr(Path, name, refuse)
    with pytest.raises(OutputError, match=r"permission denied.*old trade list is still in"):
        publish(NEW, out)

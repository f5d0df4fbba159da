"""The output folder: it holds one run's files, whole, and nothing of the user's is lost."""

from __future__ import annotations

import errno
import os
import shutil
import sys
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rebal.portability import is_too_long, rename_patiently
from rebal.report.file_names import RESULT_NAMES, SUMMARY, TRADES, WORKBOOK, is_result, usual_name
from rebal.report.output_record import RECORD, OutputRecord, checksum, free_name, identity

_STAGE = ".rebal.writing"
# These two arrive last and leave first, so that whoever finds them finds the rest. The record comes before its files.
_ARRIVAL = {RECORD: -1, TRADES: 1, SUMMARY: 2}


class OutputError(Exception):
    """Results could not be written. The message says why, and what to do."""


@dataclass
class Published:
    folder: Path
    paths: dict[str, Path] = field(default_factory=dict)  # a file's usual name -> where it was written
    notes: list[str] = field(default_factory=list)  # what the user should be told
    checksums: dict[str, str] = field(default_factory=dict)  # by the usual name


def publish(
    files: Mapping[str, bytes],
    target_dir: Path,
    *,
    protect: Iterable[Path] = (),
    stamp: Mapping[str, Any] | None = None,
) -> Published:
    """Replace an earlier run's files by these. The files in `protect` are inputs, and are never touched."""
    folder, inputs = Path(os.path.realpath(target_dir)), list(protect)
    record = OutputRecord(folder, {name: checksum(content) for name, content in files.items()}, dict(stamp or {}))
    checksums = dict(record.checksums)
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with _one_at_a_time(folder.parent):
            shutil.rmtree(_hidden(folder), ignore_errors=True)  # left by a run that was killed
            names, notes = _replace(files, record, inputs) if folder.exists() else _create(files, record)
    except OSError as error:
        stale = os.path.lexists(folder / TRADES) and identity(folder / TRADES) not in map(identity, inputs)
        raise OutputError(cannot_write(target_dir, error) + f" {_stale(target_dir)}" * stale) from error
    return Published(target_dir, {name: target_dir / written for name, written in names.items()}, notes, checksums)


def withdraw_results(folder: Path) -> list[str]:
    """Takes a run's files out of a folder, and gives what the user should be told. Raises `OSError` if it cannot."""
    record = OutputRecord.read(folder)
    present = set(os.listdir(folder))
    unchanged = set(filter(record.is_unchanged, present))
    # The record goes last, so that the next run finishes what a kill interrupts.
    withdrawn = record.withdraw(_leaving(record, present, unchanged, {}), unchanged)
    if withdrawn.stuck:
        raise PermissionError(errno.EACCES, f"{', '.join(withdrawn.stuck)} is open in another program")
    (folder / RECORD).unlink(missing_ok=True)
    return withdrawn.notes


def cannot_write(target: Path, error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        cause = "the disk is full. Free some space"
    elif isinstance(error, NotADirectoryError | FileExistsError):
        cause = "a file is in the way of that folder. Move it"
    elif is_too_long(target, error):
        cause = "the path is too long for Windows. Shorten the names of its folders"
    else:
        cause = f"{(error.strerror or str(error)).lower()}. Mend that"
    return f"Cannot write to {target}: {cause}, or choose another place."


def _stale(folder: Path) -> str:
    return f"An old trade list is still in {folder}, as {TRADES} could not be removed. Do not trade it."


def _create(files: Mapping[str, bytes], record: OutputRecord) -> tuple[dict[str, str], list[str]]:
    with _staged({**files, RECORD: record.to_bytes()}, _hidden(record.folder)) as stage:
        rename_patiently(stage, record.folder)
    return {name: name for name in files}, []


def _replace(files: Mapping[str, bytes], new: OutputRecord, inputs: list[Path]) -> tuple[dict[str, str], list[str]]:
    folder = new.folder
    shutil.rmtree(folder / _STAGE, ignore_errors=True)
    old, present = OutputRecord.read(folder), set(os.listdir(folder)) - {RECORD}
    unchanged = set(filter(old.is_unchanged, present))
    leaving, read = _leaving(old, present, unchanged, files), set(map(identity, inputs))
    held = {name: why for name in leaving if (why := _why_untouchable(folder / name, present, read))}
    leaving = [name for name in leaving if name not in held]

    with ExitStack() as stack:
        try:
            stack.enter_context(_staged(files, folder / _STAGE))
        except OSError:
            old.withdraw(leaving, unchanged)  # an old trade list must not pass for this run's
            raise
        place = old.folder = (
            stack.enter_context(_out_of_sight(folder)) if present <= unchanged - held.keys() else folder
        )
        withdrawn = old.withdraw(leaving, unchanged)
        held |= dict.fromkeys(withdrawn.stuck, "is open in another program, such as Excel")
        names = {name: free_name(place / name, "new") if name in held else name for name in files}
        # What had to stay is still ours, for a later run to remove.
        left = {name: old.checksums[name] for name in held.keys() & unchanged}
        new.checksums = left | {names[name]: known for name, known in new.checksums.items()}
        (place / _STAGE / RECORD).write_bytes(new.to_bytes())
        for name in sorted([*files, RECORD], key=lambda name: _ARRIVAL.get(name, 0)):
            rename_patiently(place / _STAGE / name, place / names.get(name, name))
        (place / _STAGE).rmdir()

    if WORKBOOK in present - unchanged - held.keys() - set(leaving) and is_result(folder / WORKBOOK):
        held[WORKBOOK] = "may hold your edits"
    notes = withdrawn.notes
    for name in sorted(held.keys() & (files.keys() | RESULT_NAMES)):
        instead = f" This run's is {names[name]}." if name in files else " It is not from this run."
        notes.append(f"{name} {held[name]}, so it was left as it was.{instead}")
    if TRADES in withdrawn.stuck:
        raise OutputError(f"{_stale(folder)} Close it and run again. {' '.join(notes)}")
    return names, notes


def _leaving(record: OutputRecord, present: set[str], unchanged: set[str], files: Mapping[str, bytes]) -> list[str]:
    """The names to free: of our own files, of those in the way, and of any that could pass for this run's results."""
    alike = {
        name
        for name in present - unchanged
        if usual_name(name) in RESULT_NAMES and (name in record.checksums or is_result(record.folder / name))
        # A run that has no list leaves an edited report where it is: it may be the book that was meant.
        if usual_name(name) != WORKBOOK or TRADES in files
    }
    # The system is asked, and not the listing, as it alone knows whether names ignore case.
    in_the_way = {name for name in (TRADES, *files) if name in present or os.path.lexists(record.folder / name)}
    return sorted(unchanged | alike | in_the_way, key=lambda name: (-_ARRIVAL.get(name, 0), name))


def _why_untouchable(path: Path, present: set[str], inputs: set[Hashable]) -> str:
    if identity(path) in inputs:
        return "is an input of this run"
    # Only Windows refuses to replace an open file. Elsewhere the user would go on reading the old one.
    if path.suffix == ".xlsx" and {f"~${path.name}", f".~lock.{path.name}#"} & present:
        return "is open in Excel or LibreOffice"
    return ""


def _hidden(folder: Path) -> Path:
    return folder.parent / f".{folder.name}.writing"


@contextmanager
def _staged(files: Mapping[str, bytes], stage: Path) -> Iterator[Path]:
    stage.mkdir()
    try:
        for name, content in files.items():
            (stage / name).write_bytes(content)
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


@contextmanager
def _out_of_sight(folder: Path) -> Iterator[Path]:
    """Rename a folder while its files change, so that a kill leaves it whole or absent."""
    try:
        place = folder.rename(_hidden(folder))
    except OSError:  # a mount point, or in use on Windows
        place = folder
    try:
        yield place
    finally:
        if place != folder:
            rename_patiently(place, folder)


@contextmanager
def _one_at_a_time(parent: Path) -> Iterator[None]:
    """Keep two runs from mixing their files. Locking the directory itself leaves no lock file behind."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):  # some network drives have no locks
                handle = os.open(parent, os.O_RDONLY)
                stack.callback(os.close, handle)
                fcntl.flock(handle, fcntl.LOCK_EX)
        yield

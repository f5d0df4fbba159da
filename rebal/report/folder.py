"""The output folder: it holds one run's files, whole, and nothing of the user's is lost."""

from __future__ import annotations

import errno
import os
import shutil
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from rebal.report.file_names import RESULT_NAMES, SUMMARY, TRADES, is_result, spare_name, usual_name

_STAGE = ".rebal.writing"
# These two arrive last and leave first, so that whoever finds them finds the rest.
_LAST = {TRADES: 1, SUMMARY: 2}


class OutputError(Exception):
    """Results could not be written. The message says why, and what to do."""


@dataclass
class Published:
    folder: Path
    paths: dict[str, Path] = field(default_factory=dict)  # a file's usual name -> where it was written
    notes: list[str] = field(default_factory=list)  # what the user should be told


def publish(files: Mapping[str, bytes], target_dir: Path, *, protect: Iterable[Path] = ()) -> Published:
    """Replace an earlier run's files by these. The files in `protect` are inputs, and are never touched."""
    folder = Path(os.path.realpath(target_dir))
    inputs = {Path(os.path.realpath(path)) for path in protect}
    try:
        folder.parent.mkdir(parents=True, exist_ok=True)
        with _one_at_a_time(folder.parent):
            shutil.rmtree(_hidden(folder), ignore_errors=True)  # left by a run that was killed
            names, notes = _replace(files, folder, inputs) if folder.exists() else _create(files, folder)
    except OSError as error:
        raise OutputError(cannot_write(target_dir, error)) from error
    return Published(target_dir, {name: target_dir / written for name, written in names.items()}, notes)


def cannot_write(target: Path, error: OSError) -> str:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        cause = "the disk is full. Free some space"
    elif isinstance(error, NotADirectoryError | FileExistsError):
        cause = "a file is in the way of that folder. Move it"
    else:
        cause = f"{(error.strerror or str(error)).lower()}. Mend that"
    return f"Cannot write to {target}: {cause}, or choose another place."


def _create(files: Mapping[str, bytes], folder: Path) -> tuple[dict[str, str], list[str]]:
    with _staged(files, _hidden(folder)) as stage:
        stage.rename(folder)
    return {name: name for name in files}, []


def _replace(files: Mapping[str, bytes], folder: Path, inputs: set[Path]) -> tuple[dict[str, str], list[str]]:
    shutil.rmtree(folder / _STAGE, ignore_errors=True)
    present = {path.name for path in folder.iterdir()}
    held = {name: why for name in present if (why := _why_untouchable(folder / name, present, inputs, files))}
    free = present - held.keys()
    old = {name for name in free if is_result(folder / name) or usual_name(name) in files.keys() - RESULT_NAMES}
    notes = [_set_aside(folder / name) for name in sorted((free - old) & {TRADES, *files})]

    with ExitStack() as stack:
        try:
            stack.enter_context(_staged(files, folder / _STAGE))
        except OSError:
            _remove(folder, old)  # an old trade list must not pass for this run's
            raise
        place = stack.enter_context(_out_of_sight(folder)) if old == present else folder
        stuck = _remove(place, old)
        held |= dict.fromkeys(stuck, "is open in another program, such as Excel")
        names = {name: _free_name(place / name, "new") if name in held else name for name in files}
        for name in sorted(files, key=lambda name: _LAST.get(name, 0)):
            (place / _STAGE / name).replace(place / names[name])
        (place / _STAGE).rmdir()

    for name in sorted(held.keys() & (files.keys() | RESULT_NAMES)):
        instead = f" This run's is {names[name]}." if name in files else " It is not from this run."
        notes.append(f"{name} {held[name]}, so it was left as it was.{instead}")
    if TRADES in stuck:
        raise OutputError(f"An old trade list is still in {folder}. Close it and run again. {' '.join(notes)}")
    return names, notes


def _why_untouchable(path: Path, present: set[str], inputs: set[Path], files: Mapping[str, bytes]) -> str:
    name = usual_name(path.name).casefold()
    if name not in RESULT_NAMES and name not in files:
        return ""
    # Compared by identity: some file systems ignore case.
    if path.exists() and any(other.exists() and path.samefile(other) for other in inputs):
        return "is an input of this run"
    # Only Windows refuses to replace an open file. Elsewhere the user would go on reading the old one.
    if path.suffix == ".xlsx" and {f"~${path.name}", f".~lock.{path.name}#"} & present:
        return "is open in Excel or LibreOffice"
    return ""


def _set_aside(path: Path) -> str:
    kept = path.rename(path.with_name(_free_name(path, "kept")))
    return f"{path.name} was there already and is not as rebal writes it; it is now {kept.name}."


def _free_name(path: Path, word: str) -> str:
    names = (spare_name(path.name, word, attempt) for attempt in count(1))
    return next(name for name in names if not os.path.lexists(path.with_name(name)))


def _remove(folder: Path, names: set[str]) -> list[str]:
    """Delete these files, and give those that another program holds."""
    stuck = []
    for name in sorted(names, key=lambda name: -_LAST.get(name, 0)):
        try:
            (folder / name).unlink(missing_ok=True)
        except PermissionError:
            stuck.append(name)
    return stuck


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
            place.rename(folder)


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

"""The batch's output folder: its lock, a folder per account, and the files that sum them up."""

from __future__ import annotations

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, NamedTuple

from filelock import FileLock, Timeout

from rebal.batch.account_lines import failed
from rebal.batch.jobs import AccountLine, Done
from rebal.batch.request import BatchError
from rebal.batch.stamps import STAMP, Inputs, Stamp, stamp_of, still_good
from rebal.report.file_names import SUMMARY, TRADES, WORKBOOK, is_result, spare_name
from rebal.report.folder import OutputError, cannot_write, publish

LOCK = ".batch.lock"
BLOTTER, PAGE, LISTING = OWN_FILES = ("blotter.csv", "batch.xlsx", "batch.csv")
_PARTIAL = ".batch.writing"


class ResultFolder(NamedTuple):
    """One result folder of this batch. Paths are relative to the output folder."""

    book: str
    folder: str
    lines: tuple[AccountLine, ...]
    report: str = ""
    trades: str = ""
    trades_checksum: str = ""
    kept: bool = False  # an earlier run finished it

    def failed(self, reason: str) -> ResultFolder:
        return ResultFolder(self.book, self.folder, tuple(failed(line.account, reason) for line in self.lines))


class Store:
    def __init__(self, out: Path) -> None:
        self.out = out

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The system holds the lock for the process, so it is free again however that ends."""
        lock = FileLock(self.out / LOCK)
        with self._writing():
            self.out.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire(timeout=0)
            except Timeout:
                raise BatchError(f"Another batch is writing to {self.out}. Wait, or give another --out.") from None
        try:
            yield
        finally:
            lock.release()

    def withdraw_summary(self) -> None:
        """The last run's blotter goes before anything else changes, so that a kill cannot leave it looking new."""
        with self._writing():
            for name in (*OWN_FILES, *(spare_name(name, "new", 1) for name in OWN_FILES), _PARTIAL):
                with suppress(PermissionError):  # open in Excel; `written` deals with it
                    (self.out / name).unlink(missing_ok=True)

    def finished(self, book: str, folder: str, inputs: Inputs) -> ResultFolder | None:
        stamp = still_good(self.out / folder, inputs)
        if stamp is None:
            return None
        return _result_folder(book, folder, stamp, {name: name for name in stamp.checksums})._replace(kept=True)

    def put(self, book: str, folder: str, done: Done, inputs: Inputs | None, protect: Iterable[Path]) -> ResultFolder:
        """Publish one account's results. A full disk stops the batch; other trouble costs only this account."""
        stamp = stamp_of(done, inputs)
        try:
            published = publish({**done.files, STAMP: stamp.to_bytes()}, self.out / folder, protect=protect)
        except OutputError as error:
            if isinstance(error.__cause__, OSError) and error.__cause__.errno in (errno.ENOSPC, errno.EDQUOT):
                raise BatchError(str(error)) from error
            return ResultFolder(book, folder, done.lines).failed(str(error))
        return _result_folder(book, folder, stamp, {name: path.name for name, path in published.paths.items()})

    def withdraw_others(self, folders: Iterable[str]) -> Iterator[str]:
        """Remove what earlier batches wrote for accounts that are not in this one, and say what was done."""
        # Compared by identity: some file systems ignore case.
        ours = {_identity(self.out / folder) for folder in folders}
        for stamp in (*sorted(self.out.glob(f"*/*/{STAMP}")), *sorted(self.out.glob(f"*/{STAMP}"))):
            place = stamp.parent
            another_batch = place.parent != self.out and os.path.exists(place.parent / LOCK)
            if another_batch or _identity(place) in ours:
                continue
            folder = place.relative_to(self.out).as_posix()
            try:
                _withdraw(place)
            except OSError as error:
                yield f"The results in {folder} are from an earlier run, and could not be removed: {error.strerror}."
            else:
                yield f"Removed the results of an earlier run from {folder}."

    @contextmanager
    def written(self, name: str) -> Iterator[IO[bytes]]:
        """A file that takes its name only once it is whole."""
        partial = self.out / _PARTIAL
        with self._writing():
            try:
                with partial.open("wb") as file:
                    yield file
                    file.flush()
                    os.fsync(file.fileno())
                try:
                    partial.replace(self.out / name)
                except PermissionError:
                    partial.replace(self.out / spare_name(name, "new", 1))
            finally:
                partial.unlink(missing_ok=True)

    def held(self) -> list[str]:
        """A sentence for each of the last run's files that another program kept this run from replacing."""
        spares = {name: spare_name(name, "new", 1) for name in OWN_FILES}
        return [
            f"{name} is open in another program and is still the last run's. This run's is {spare}."
            for name, spare in spares.items()
            if (self.out / spare).exists()
        ]

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise BatchError(cannot_write(self.out, error)) from error


def _result_folder(book: str, folder: str, stamp: Stamp, names: dict[str, str]) -> ResultFolder:
    report = f"{folder}/{names.get(WORKBOOK) or names[SUMMARY]}"
    trades = f"{folder}/{names[TRADES]}" if TRADES in names else ""
    return ResultFolder(book, folder, stamp.lines, report, trades, stamp.checksums.get(TRADES, ""))


def _identity(folder: Path) -> tuple[int, int] | None:
    try:
        facts = folder.stat()
    except OSError:
        return None
    return facts.st_dev, facts.st_ino


def _withdraw(folder: Path) -> None:
    # The trade list goes first and the stamp last, so that the next run finishes what a kill interrupts.
    for path in sorted(filter(is_result, folder.iterdir()), key=lambda path: path.name not in (TRADES, SUMMARY)):
        path.unlink()
    (folder / STAMP).unlink()
    with suppress(OSError):  # the user's own files stay
        folder.rmdir()
        folder.parent.rmdir()

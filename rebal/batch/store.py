"""The batch's output folder: its lock, a folder per account, and the files that sum them up."""

from __future__ import annotations

import errno
import hashlib
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, NamedTuple

from filelock import FileLock, Timeout

from rebal.batch.account_lines import failed
from rebal.batch.jobs import AccountLine, Done
from rebal.batch.request import BatchError
from rebal.batch.stamps import Inputs, Stamp, stamp_of, still_good
from rebal.portability import rename_patiently
from rebal.report.file_names import SUMMARY, TRADES, WORKBOOK
from rebal.report.folder import OutputError, cannot_write, publish, withdraw_results
from rebal.report.output_record import RECORD, OutputRecord, free_name, identity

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
        self._notes: list[str] = []  # on files of the user's that were in the way
        self._spares: dict[str, str] = {}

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
            record = OutputRecord.read(self.out)
            ours = filter(record.is_unchanged, os.listdir(self.out))
            self._notes += record.withdraw(dict.fromkeys([*OWN_FILES, *ours])).notes  # `written` deals with a held one
            (self.out / _PARTIAL).unlink(missing_ok=True)
            record.save()

    def finished(self, book: str, folder: str, inputs: Inputs) -> ResultFolder | None:
        record = OutputRecord.read(self.out / folder)
        if (stamp := still_good(record, inputs)) is None:
            return None
        names = {name: name for name in stamp.files}
        return _result_folder(book, folder, stamp, names, record.checksums)._replace(kept=True)

    def put(self, book: str, folder: str, done: Done, inputs: Inputs | None, protect: Iterable[Path]) -> ResultFolder:
        """Publish one account's results. A full disk stops the batch; other trouble costs only this account."""
        stamp = stamp_of(done, inputs)
        try:
            published = publish(done.files, self.out / folder, protect=protect, stamp=vars(stamp))
        except OutputError as error:
            if isinstance(error.__cause__, OSError) and error.__cause__.errno in (errno.ENOSPC, errno.EDQUOT):
                raise BatchError(str(error)) from error
            return ResultFolder(book, folder, done.lines).failed(str(error))
        self._notes += [f"{folder}: {note}" for note in published.notes]
        names = {name: path.name for name, path in published.paths.items()}
        return _result_folder(book, folder, stamp, names, published.checksums)

    def withdraw_others(self, folders: Iterable[str]) -> Iterator[str]:
        """Remove what earlier batches wrote for accounts that are not in this one. Say so, and what was set aside."""
        yield from self._notes
        ours = {identity(self.out / folder) for folder in folders}
        for record in (*sorted(self.out.glob(f"*/*/{RECORD}")), *sorted(self.out.glob(f"*/{RECORD}"))):
            place = record.parent
            another_batch = place.parent != self.out and os.path.exists(place.parent / LOCK)
            # A record with no stamp is of a run that the user put here.
            if another_batch or identity(place) in ours or not OutputRecord.read(place).stamp:
                continue
            folder = place.relative_to(self.out).as_posix()
            try:
                notes = withdraw_results(place)
            except OSError as error:
                yield f"The results in {folder} are from an earlier run, and could not be removed: {error.strerror}."
                continue
            yield " ".join([f"Removed the results of an earlier run from {folder}.", *notes])
            with suppress(OSError):  # the user's own files stay
                place.rmdir()
                place.parent.rmdir()

    @contextmanager
    def written(self, name: str) -> Iterator[IO[bytes]]:
        """A file that takes its name only once it is whole, and is in the record."""
        partial = self.out / _PARTIAL
        with self._writing():
            try:
                with partial.open("w+b") as file:
                    yield file
                    file.flush()
                    os.fsync(file.fileno())
                    file.seek(0)
                    known = hashlib.file_digest(file, "sha256").hexdigest()
                if os.path.lexists(self.out / name):
                    self._spares[name] = free_name(self.out / name, "new")
                record, name = OutputRecord.read(self.out), self._spares.get(name, name)
                record.checksums[name] = known
                record.save()
                rename_patiently(partial, self.out / name)
            finally:
                partial.unlink(missing_ok=True)

    def held(self) -> list[str]:
        """A sentence for each of the last run's files that another program kept this run from replacing."""
        return [
            f"{name} is open in another program and is still the last run's. This run's is {spare}."
            for name, spare in self._spares.items()
        ]

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise BatchError(cannot_write(self.out, error)) from error


def _result_folder(
    book: str, folder: str, stamp: Stamp, names: dict[str, str], checksums: Mapping[str, str]
) -> ResultFolder:
    report = f"{folder}/{names.get(WORKBOOK) or names[SUMMARY]}"
    trades = f"{folder}/{names[TRADES]}" if TRADES in names else ""
    return ResultFolder(book, folder, stamp.lines, report, trades, checksums.get(TRADES, ""))

"""What an account's results were made from. It lies with them, in the record of the files written."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from rebal.batch.jobs import AccountLine, Done
from rebal.batch.request import RunOptions
from rebal.book.load.read import Common, Snapshot
from rebal.report.file_names import WORKBOOK, usual_name
from rebal.report.output_record import OutputRecord
from rebal.report.output_record import checksum as checksum
from rebal.version import RESULT_FORMAT, __version__

# These may have been bad luck, such as a busy machine or a file still being copied.
_RETRIED = ("failed", "invalid")


def _digest(*parts: object) -> str:
    return checksum(ascii(parts).encode())


@dataclass(frozen=True)
class Inputs:
    """All that a book's results depend on."""

    key: str
    dates: dict[str, str]  # by the names of `Done.dates`

    def fingerprint(self, dates: Iterable[str]) -> str:
        return _digest(self.key, [self.dates[name] for name in dates])


def inputs_of(book: Path, files: Snapshot, options: RunOptions, common: Common | None) -> Inputs:
    contents = sorted((path, checksum(content)) for path, content in files.files.items())
    # A file that is not read counts too: one called `constraint.csv` makes the book invalid.
    names = [name for name in files.listing(book) or () if not name.startswith((".", "~$"))]
    asked = (list(options.settings.items()), options.strict, options.xlsx)
    shared = common and (common.path, common.checksum, common.warnings)
    saved = sorted(files.modified.items()), common and [source.modified for source in common.entries.values()]
    key = _digest(__version__, RESULT_FORMAT, asked, book, names, contents, shared)
    return Inputs(key, {"today": str(files.today), "modified": _digest(saved)})


@dataclass(frozen=True)
class Stamp:
    fingerprint: str
    dates: tuple[str, ...]
    files: tuple[str, ...]
    lines: tuple[AccountLine, ...]


def stamp_of(done: Done, inputs: Inputs | None) -> Stamp:
    finished = inputs and not any(line.status in _RETRIED for line in done.lines)
    fingerprint = inputs.fingerprint(done.dates) if inputs and finished else ""
    return Stamp(fingerprint, done.dates, tuple(done.files), done.lines)


def still_good(record: OutputRecord, inputs: Inputs) -> Stamp | None:
    """The folder's stamp, if its results are whole and are what these inputs would give again."""
    try:
        fields = record.stamp
        if fields["fingerprint"] != inputs.fingerprint(fields["dates"]):
            return None
        stamp = Stamp(
            fields["fingerprint"],
            fields["dates"],
            fields["files"],
            tuple(AccountLine(*line) for line in fields["lines"]),
        )
        # A file under a spare name means that the one under the usual name is some earlier run's.
        if any(name != usual_name(name) for name in record.checksums):
            return None
        return stamp if all(_intact(record, name) for name in stamp.files) else None
    except (OSError, KeyError, TypeError):
        return None


def _intact(record: OutputRecord, name: str) -> bool:
    # The PM may have saved notes in the workbook. Nothing is read back from it, so it can stay.
    return (record.folder / name).stat().st_size > 0 if name == WORKBOOK else record.is_unchanged(name)

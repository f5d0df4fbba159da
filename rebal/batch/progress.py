"""How a batch is going: a bar for a person, timestamped lines for a log."""

from __future__ import annotations

from collections.abc import Callable
from datetime import datetime
from typing import TYPE_CHECKING, Protocol

from rebal.report.formatting import printable

if TYPE_CHECKING:
    from rebal.batch.store import ResultFolder


class Progress(Protocol):
    def note(self, text: str) -> None: ...

    def expect(self, more: int) -> None:
        """There are this many more result folders to come. A book counts as one until its accounts are known."""

    def finished(self, entry: ResultFolder) -> None: ...

    def close(self) -> None: ...


def timestamp(moment: datetime) -> str:
    return moment.astimezone().isoformat(timespec="seconds")


class ProgressLog:
    def __init__(self, write: Callable[[str], None]) -> None:
        self.note = write
        self._done = self._total = 0

    def expect(self, more: int) -> None:
        self._total += more

    def finished(self, entry: ResultFolder) -> None:
        self._done += 1
        line = entry.lines[0]
        kept = " (kept from an earlier run)" if entry.kept else ""
        why = f": {line.reason}" if line.needs_attention else ""
        self.note(f"[{self._done}/{self._total}] {entry.folder} {line.status}{kept}{why}")

    def close(self) -> None:
        """A log has nothing to wipe."""


class ProgressBar:
    def __init__(self) -> None:
        from rich import progress

        self._bar = progress.Progress(
            progress.BarColumn(),
            progress.MofNCompleteColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("{task.description}"),
            transient=True,
            refresh_per_second=4,
        )
        self._task = self._bar.add_task("", total=None)
        self._total = self._attention = 0
        self._bar.start()

    def note(self, text: str) -> None:
        self._bar.console.print(printable(text), markup=False, highlight=False, emoji=False)

    def expect(self, more: int) -> None:
        self._total += more
        self._bar.update(self._task, total=self._total)

    def finished(self, entry: ResultFolder) -> None:
        self._attention += sum(line.needs_attention for line in entry.lines)
        self._bar.update(
            self._task, advance=1, description=f"{self._attention:,} to look at" if self._attention else ""
        )

    def close(self) -> None:
        self._bar.stop()

"""The one way to the disk and the clock. Every answer is remembered, so a copy can answer on another machine."""

from __future__ import annotations

import glob
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path

from rebal.findings import Place
from rebal.tables import size_limits
from rebal.tables.finding_log import refusal


@dataclass
class Disk:
    today: date = field(default_factory=date.today)
    files: dict[Path, bytes] = field(default_factory=dict)
    modified: dict[Path, date] = field(default_factory=dict)
    _faults: dict[Path, str] = field(default_factory=dict)
    _listings: dict[Path, list[str] | None] = field(default_factory=dict)
    _matches: dict[str, dict[Path, float]] = field(default_factory=dict)

    def listing(self, path: Path) -> list[str] | None:
        """The names in a folder; None if it is not a folder that can be read."""
        if path not in self._listings:
            try:
                self._listings[path] = sorted(child.name for child in path.iterdir() if not child.is_dir())
            except (OSError, ValueError):
                self._listings[path] = None
        return self._listings[path]

    def matches(self, pattern: str) -> dict[Path, float]:
        """The files that fit a pattern, and when each was last changed."""
        if pattern not in self._matches:
            paths = map(Path, glob.glob(pattern))
            self._matches[pattern] = {path: path.stat().st_mtime for path in paths if path.is_file()}
        return self._matches[pattern]

    def read(self, path: Path, place: Place) -> bytes:
        if path not in self.files and path not in self._faults:
            self._fetch(path)
        if path in self._faults:
            raise refusal(self._faults[path], place)
        return self.files[path]

    def _fetch(self, path: Path) -> None:
        try:
            if not path.is_file():
                self._faults[path] = "There is no such file." if not path.exists() else "This is not a file."
            elif (status := path.stat()).st_size > size_limits.FILE_BYTES:
                self._faults[path] = size_limits.too_large(status.st_size, size_limits.FILE_BYTES, "bytes")
            else:
                self.files[path] = path.read_bytes()
                self.modified[path] = datetime.fromtimestamp(max(status.st_mtime, 0)).date()  # Windows fails below 0
        except PermissionError as error:
            self._faults[path] = f"The file cannot be read: {error.strerror}. If a program has it open, close it."
        except OSError as error:
            self._faults[path] = f"The file cannot be read: {error.strerror}."

"""The record of what rebal wrote in a folder. A file is removed or replaced only if it is there, and is unchanged."""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from rebal.portability import rename_patiently
from rebal.report.file_names import spare_name

RECORD = ".stamp.json"
_DRAFT = f"{RECORD}.writing"


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def identity(path: Path) -> Hashable:
    """The same for two spellings of one file, as where case is ignored. Some drives give every file the inode 0."""
    try:
        facts = path.stat()
    except OSError:
        facts = None
    return (facts.st_dev, facts.st_ino) if facts and facts.st_ino else os.path.realpath(path).casefold()


def free_name(path: Path, word: str) -> str:
    names = (spare_name(path.name, word, attempt) for attempt in count(1))
    return next(name for name in names if not os.path.lexists(path.with_name(name)))


@dataclass
class Withdrawn:
    kept: dict[str, str] = field(default_factory=dict)  # the files that were not ours to remove, and their new names
    stuck: list[str] = field(default_factory=list)  # held by another program

    @property
    def notes(self) -> list[str]:
        if not self.kept:
            return []
        changes = ", ".join(f"{old} is now {new}" for old, new in self.kept.items())
        return [f"A file that was edited, or that rebal has no record of, is never overwritten: {changes}."]


@dataclass
class OutputRecord:
    folder: Path
    checksums: dict[str, str] = field(default_factory=dict)  # by file name
    stamp: dict[str, Any] = field(default_factory=dict)  # what a batch made these files from

    @staticmethod
    def read(folder: Path) -> OutputRecord:
        """A record that is missing or damaged vouches for nothing."""
        try:
            fields = json.loads((folder / RECORD).read_bytes())
            return OutputRecord(folder, dict(fields.pop("checksums")), fields)
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return OutputRecord(folder)

    def to_bytes(self) -> bytes:
        return json.dumps({"checksums": self.checksums, **self.stamp}).encode()

    def save(self) -> None:
        """Whole or not at all. An empty record leaves no file."""
        if self.checksums:
            (self.folder / _DRAFT).write_bytes(self.to_bytes())
            rename_patiently(self.folder / _DRAFT, self.folder / RECORD)
        else:
            (self.folder / RECORD).unlink(missing_ok=True)

    def is_unchanged(self, name: str) -> bool:
        path = self.folder / name
        try:
            return name in self.checksums and checksum(path.read_bytes()) == self.checksums[name]
        except OSError:
            return False

    def withdraw(self, names: Iterable[str], unchanged: Collection[str] | None = None) -> Withdrawn:
        """Frees these names in turn: a file of ours is deleted, and any other is renamed `NAME-kept`."""
        done = Withdrawn()
        for name in names:
            path = self.folder / name
            try:
                if self.is_unchanged(name) if unchanged is None else name in unchanged:
                    path.unlink()
                elif os.path.lexists(path):
                    path = self._as_spelt(path)
                    done.kept[path.name] = path.rename(path.with_name(free_name(path, "kept"))).name
            except PermissionError:
                done.stuck.append(name)
            else:
                self.checksums.pop(name, None)
        return done

    def _as_spelt(self, path: Path) -> Path:
        """Where case is ignored, the file in the way of `positions.csv` may be the user's `Positions.csv`."""
        alike = [name for name in os.listdir(self.folder) if name.casefold() == path.name.casefold()]
        return path if path.name in alike or not alike else path.with_name(alike[0])

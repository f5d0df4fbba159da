"""What a batch is asked to do."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path


class BatchError(Exception):
    """The batch as a whole cannot go on. The message says why, and what to do."""


@dataclass(frozen=True)
class RunOptions:
    """All that shapes an account's results, beside its files."""

    settings: Mapping[str, str] = field(default_factory=dict)
    strict: bool = False
    xlsx: bool = True


@dataclass(frozen=True)
class BatchRequest:
    books: Path
    out: Path
    options: RunOptions = field(default_factory=RunOptions)
    workers: int | None = None  # None: one per core
    scheduler: str | None = None
    timeout: float | None = None  # seconds for one account; None: from its `time_limit`
    redo: bool = False

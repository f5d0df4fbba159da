"""What passes between the coordinator and a worker."""

from __future__ import annotations

from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeAlias

from rebal.outcome import EXIT_CODES

if TYPE_CHECKING:
    from rebal.book.load.read import Snapshot


@dataclass(frozen=True)
class Job:
    book: Path
    key: str  # tells this book's inputs from any other's
    files: Snapshot | None  # None in the hope that the worker has this book already
    target: Path  # where the results will lie
    group: int | None = None  # of a book that was `Split`
    # Other work than a run, such as a backtest. It is given `solving`, as `Work.do` is, and its result is `Performed`.
    task: Callable[[Callable[[float], None]], object] | None = None
    log_level: int | None = None  # the stages of this level and above are told in `Done.log`


class AccountLine(NamedTuple):
    account: str  # '' in a book without an account column
    status: str
    reason: str
    warnings: int
    in_currency: bool
    figures: tuple[float | None, ...]  # in the order of `account_lines.FIGURES`
    concerns: str  # their codes, separated by semicolons
    base_currency: str

    @property
    def needs_attention(self) -> bool:
        return EXIT_CODES[self.status] != 0 or bool(self.concerns)


@dataclass(frozen=True)
class Done:
    files: dict[str, bytes]
    lines: tuple[AccountLine, ...]
    dates: tuple[str, ...] = ()  # the dates that the answer depends on: 'today', and 'modified' for the files' own
    log: tuple[tuple[int, str], ...] = ()  # the level and the text of each stage


@dataclass(frozen=True)
class Split:
    """These groups of the book's accounts have no bearing on each other, so each is to be a job of its own."""

    groups: tuple[tuple[str, ...], ...]


@dataclass(frozen=True)
class Resend:
    """The worker lacks the book, and needs the job again with its files."""


@dataclass(frozen=True)
class Lost:
    """The worker hung or died."""

    reason: str


@dataclass(frozen=True)
class Performed:
    result: object


Reply: TypeAlias = Done | Split | Resend | Lost | Performed


class Pool(Protocol):
    """Where jobs run."""

    @property
    def size(self) -> int:
        """How many jobs can run at once."""

    def submit(self, job: Job) -> Future[Reply]:
        """The future raises `BatchError` when no job could run."""

    def check(self) -> None:
        """Raise `BatchError` if there is no use in waiting."""

    def close(self) -> None:
        """Stop at once, whatever is running."""

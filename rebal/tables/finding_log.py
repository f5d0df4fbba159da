"""Collects errors and warnings, so that one run can tell them all."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from rebal.arrays import Mask
from rebal.findings import BookError, Finding, Place

MOST_OF_A_KIND = 25


@dataclass
class FindingLog:
    errors: list[Finding] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)

    def error(self, message: str, place: Place | None = None) -> None:
        self.errors.append(Finding(message, place))

    def warn(self, message: str, place: Place | None = None, *, code: str, symbol: str = "") -> None:
        self.warnings.append(Finding(message, place, code, symbol))

    def each(self, faulty: Mask, describe: Callable[[int], Finding]) -> None:
        """An error per faulty line; past a screenful, one line that counts the rest."""
        lines = np.flatnonzero(faulty).tolist()
        self.errors += map(describe, lines[:MOST_OF_A_KIND])
        if len(lines) > MOST_OF_A_KIND:
            more = len(lines) - MOST_OF_A_KIND
            message = f"The same fault is on {more:,} more lines, from here on."
            self.errors.append(replace(describe(lines[-more]), message=message))

    def add(self, other: FindingLog) -> None:
        self.errors += other.errors
        self.warnings += other.warnings

    @contextmanager
    def catching(self) -> Iterator[None]:
        """Note a fault that ends one piece of work, and go on to the next."""
        try:
            yield
        except BookError as error:
            self.errors += error.findings

    def raise_errors(self) -> None:
        if self.errors:
            raise BookError(self.errors)


def refusal(message: str, place: Place | None = None) -> BookError:
    return BookError([Finding(message, place)])


def listing(names: Iterable[object], most: int = 8) -> str:
    """The first few names, and how many more there are."""
    every = [str(name) for name in names]
    return ", ".join(every[:most]) + (f" and {len(every) - most:,} more" if len(every) > most else "")

"""Sorts a book's warnings into concerns, plain warnings, and those that the user has acknowledged."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass

from rebal.book.model import Book
from rebal.findings import CONCERNS, Finding, name_key, symbol_key


@dataclass(frozen=True)
class Warnings:
    standing: tuple[Finding, ...]
    acknowledged: tuple[Finding, ...]

    @property
    def concerns(self) -> tuple[Finding, ...]:
        return tuple(one for one in self.standing if one.code in CONCERNS)


def sort_warnings(book: Book | None, warnings: Iterable[Finding]) -> Warnings:
    """A warning is about the whole book, so it is acknowledged only if the settings of every account say so."""
    settings = [account.settings for account in book.accounts] or [book.settings] if book else []
    lists = [_acknowledged(text) for text in {one.acknowledge for one in settings}] or [set()]
    standing: list[Finding] = []
    acknowledged: list[Finding] = []
    for warning in warnings:
        keys = {(warning.code, ""), (warning.code, symbol_key(warning.symbol))}
        (acknowledged if all(keys & listed for listed in lists) else standing).append(warning)
    return Warnings(tuple(standing), tuple(acknowledged))


def _acknowledged(text: str | None) -> set[tuple[str, str]]:
    """The codes in `total;price:ACME`, each with its symbol or with ''."""
    items = (item.partition(":") for item in re.split(r"[;,]", text or ""))
    return {(name_key(code), symbol_key(symbol)) for code, _, symbol in items if code.strip()}

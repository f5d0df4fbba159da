"""Finds what is wrong with a book, without solving."""

from __future__ import annotations

from dataclasses import replace

from rebal.book.model import Book
from rebal.engine.results.notes.concerns import sort_warnings
from rebal.findings import BookError, Finding
from rebal.resolve.plan import Resolved, resolve


def validate(book: Book) -> tuple[Finding, ...]:
    """Every warning that is not acknowledged. Raises `BookError` with every error."""
    return sort_warnings(book, resolve(book).warnings).standing


def stop_if_strict(resolved: Resolved, strict: bool) -> None:
    if strict and (warnings := sort_warnings(resolved.market.book, resolved.warnings).standing):
        raise BookError(replace(one, message=f"{one.message} (An error under --strict.)") for one in warnings)


def stop_if_misread(resolved: Resolved) -> None:
    """Some warnings show so plainly that a file was misread that no list is made from it."""
    standing = sort_warnings(resolved.market.book, resolved.warnings).standing
    if refusals := [one for one in standing if one.refuses_list]:
        advice = "If you have looked into it and the reading is right, set `acknowledge` to"
        raise BookError(replace(one, message=f"{one.message} {advice} {one.acknowledgement}.") for one in refusals)

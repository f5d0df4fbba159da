"""Finds what is wrong with a book, without solving."""

from __future__ import annotations

from dataclasses import replace

from rebal.book.model import Book
from rebal.findings import BookError, Finding
from rebal.resolve.plan import Resolved, resolve


def validate(book: Book) -> tuple[Finding, ...]:
    """Every warning. Raises `BookError` with every error."""
    return resolve(book).warnings


def stop_if_strict(resolved: Resolved, strict: bool) -> None:
    if strict and resolved.warnings:
        raise BookError(
            replace(warning, message=f"{warning.message} (An error under --strict.)") for warning in resolved.warnings
        )

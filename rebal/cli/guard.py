"""How a command ends: always with a message and an exit code, never with a traceback or a stale trade list."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

import typer

from rebal.cli.console import say, say_all
from rebal.cli.options import parse_settings
from rebal.findings import BookError

if TYPE_CHECKING:
    from rebal.api import Book, Result


def deliver(
    command: str,
    work: Callable[[Book], Result],
    book: Path,
    out: Path | None,
    pairs: list[str] | None,
    *,
    strict: bool,
    xlsx: bool,
    other_inputs: Sequence[Path] = (),
) -> NoReturn:
    """Read the book, do the work, write and show its result, and exit with its code."""
    from rebal import api
    from rebal.engine.summary import without_answer
    from rebal.report.terminal import file_lines, summary_lines

    folder = out or _default_folder(command, book)
    try:
        result = work(api.read(book, parse_settings(pairs), strict=strict))
        published = result.write(folder, xlsx=xlsx)
    except (Exception, KeyboardInterrupt) as error:
        failure = without_answer(command, *api.diagnosis(error))
        say_all(summary_lines(failure), err=True)
        if out or book.exists():
            inputs = (book, *other_inputs, *_files_of(book, pairs))
            try:
                api.Result(command, failure.summary, inputs=inputs).write(folder)
            except api.OutputError as second:
                if not isinstance(error, api.OutputError):
                    say(f"Error: {second}", "bad", err=True)
        _reraise_if_debugging(error)
        raise typer.Exit(failure.exit_code) from None
    with plain_errors():
        say_all([*summary_lines(result), *file_lines(published)])
    raise typer.Exit(result.exit_code)


@contextmanager
def plain_errors(target: Path | None = None) -> Iterator[None]:
    """For commands that write no results. `target` is what the command writes instead."""
    from rebal.api import diagnosis
    from rebal.outcome import EXIT_CODES
    from rebal.report.folder import cannot_write

    try:
        yield
    except (Exception, KeyboardInterrupt) as error:
        status, messages = diagnosis(error)
        if target and isinstance(error, OSError):
            messages = [cannot_write(target, error)]
        say_all(((f"Error: {message}", "bad") for message in messages), err=True)
        _reraise_if_debugging(error)
        raise typer.Exit(EXIT_CODES[status]) from None


def _default_folder(command: str, book: Path) -> Path:
    results = (book if book.is_dir() else book.parent) / "results"
    # A check or a frontier must not replace the trade list that the PM is working on.
    return results if command == "run" else results / command


def _files_of(book: Path, pairs: list[str] | None) -> tuple[Path, ...]:
    from rebal.book.read import input_files

    # Whatever stopped the run may stop this too, and the old trade list must go regardless.
    with suppress(Exception):
        return input_files(book, parse_settings(pairs))
    return ()


def _reraise_if_debugging(error: BaseException) -> None:
    if os.environ.get("REBAL_DEBUG") and not isinstance(error, BookError):
        raise error

"""How a command ends: always with a message and an exit code, never with a traceback or a stale trade list."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn

import typer

from rebal.cli.console import Progress, progress_line, say, say_all
from rebal.cli.options import parse_settings
from rebal.findings import BookError

if TYPE_CHECKING:
    from rebal.api import Book, Result
    from rebal.report.changes import RunHistory


def deliver(
    command: str,
    work: Callable[[Book, Progress | None], Result],
    book: Path,
    out: Path | None,
    pairs: list[str] | None,
    *,
    strict: bool,
    xlsx: bool,
    other_inputs: Sequence[Path] = (),
    read: Callable[..., Book] | None = None,
    lines: Callable[[Result], Sequence[tuple[str, str]]] | None = None,
    history: RunHistory | None = None,
) -> NoReturn:
    """Read the book, do the work, write and show its result, and exit with its code.

    `read` and `lines` stand in for `api.read` and `summary_lines`.
    """
    with _Stop() as stop:
        from rebal import api
        from rebal.engine.results.summary import without_answer
        from rebal.report.changes import RunHistory
        from rebal.report.terminal import file_lines, folder_notes, summary_lines

        folder, history = out or _default_folder(command, book), history or RunHistory()
        history.look_in(folder)
        try:
            with progress_line() as progress, stop.allowed():
                result = work((read or api.read)(book, parse_settings(pairs), strict=strict), progress)
                published = result.write(folder, xlsx=xlsx)
        except (Exception, KeyboardInterrupt) as error:
            failure = without_answer(command, *api.diagnosis(error))
            say_all(summary_lines(failure), err=True)
            if out or book.exists():
                inputs = (book, *other_inputs, *_files_of(book, pairs))
                try:
                    say_all(folder_notes(api.Result(command, failure.summary, inputs=inputs).write(folder)), err=True)
                except api.OutputError as second:
                    if str(second) != str(error):
                        say(f"Error: {second}", "bad", err=True)
            _reraise_if_debugging(error)
            raise typer.Exit(failure.exit_code) from None
        with plain_errors():
            say_all([*(lines or summary_lines)(result), *history.changes(published), *file_lines(published)])
        raise typer.Exit(result.exit_code)


class _Stop:
    """Holds back Ctrl-C and a service manager's stop, except where the old trade list can still be withdrawn."""

    def __init__(self) -> None:
        self._asked = self._allowed = False
        self._handlers: dict[signal.Signals, Any] = {}

    def __enter__(self) -> _Stop:
        if threading.current_thread() is threading.main_thread():
            heeded = (one for one in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(one) != signal.SIG_IGN)
            self._handlers = {one: signal.signal(one, self._ask) for one in heeded}
        return self

    def __exit__(self, *_: object) -> None:
        for one, handler in self._handlers.items():
            signal.signal(one, handler)

    @contextmanager
    def allowed(self) -> Iterator[None]:
        self._allowed = True
        try:
            if self._asked:
                raise KeyboardInterrupt
            yield
        finally:
            self._allowed = False

    def _ask(self, *_: object) -> None:
        self._asked = True
        if self._allowed:
            raise KeyboardInterrupt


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
    from rebal.book.load.read import input_files

    # Whatever stopped the run may stop this too, and the old trade list must go regardless.
    with suppress(Exception):
        return input_files(book, parse_settings(pairs))
    return ()


def _reraise_if_debugging(error: BaseException) -> None:
    if os.environ.get("REBAL_DEBUG") and not isinstance(error, BookError):
        raise error

"""Writing to the terminal."""

from __future__ import annotations

import os
import shutil
import sys
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

import typer

from rebal.report.words import printable

_COLOURS = {"good": "green", "warn": "yellow", "bad": "red"}


def say(text: str, tone: str = "", *, err: bool = False) -> None:
    """Print one line. On a terminal, sentences wrap between words; in a log, a message stays on its line."""
    text = printable(text)
    stream = sys.stderr if err else sys.stdout
    if stream.isatty():
        if not text.startswith(" "):
            width = shutil.get_terminal_size().columns
            text = textwrap.fill(text, width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False)
        if tone and not os.environ.get("NO_COLOR"):
            text = typer.style(text, fg=_COLOURS.get(tone), bold=tone == "heading" or None)
    try:
        typer.echo(text, err=err)
    except OSError:
        # The reader has gone, as `head` does, or the log's disk is full. The exit code must still be the run's.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def say_all(lines: Iterable[tuple[str, str]], *, err: bool = False) -> None:
    for text, tone in lines:
        say(text, tone, err=err)


@contextmanager
def progress_line() -> Iterator[Callable[[str], None] | None]:
    """A function that shows how a search is going, on one line that is wiped afterwards. None off a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    width = shutil.get_terminal_size().columns - 1

    def show(text: str) -> None:
        typer.echo(f"\r{printable(text):{width}.{width}}\r", nl=False, err=True)

    try:
        yield show
    finally:
        show("")

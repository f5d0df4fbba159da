"""Writing to the terminal."""

from __future__ import annotations

import os
import shutil
import sys
import textwrap
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeAlias

import typer

from rebal.report.formatting import printable

Progress: TypeAlias = Callable[[str], None]

_SECONDS_PER_TICK = 0.25
_SECONDS_FRESH = 2.0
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
def progress_line() -> Iterator[Progress | None]:
    """Once work has gone on for a while, one line shows its latest report and the time so far. None off a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    width, began = shutil.get_terminal_size().columns - 1, time.monotonic()
    latest, done = deque([("", began)], maxlen=1), threading.Event()

    def show(text: str) -> None:
        with suppress(OSError):
            typer.echo(f"\r{printable(text):{width}.{width}}\r", nl=False, err=True)

    def tick() -> None:
        # The clock runs on while a solver that reports nothing is at work.
        while not done.wait(_SECONDS_PER_TICK):
            (text, when), now = latest[0], time.monotonic()
            if text and now - when < _SECONDS_FRESH:
                show(text)
            elif now - began > _SECONDS_FRESH:
                show(f"Working, {now - began:.0f} s. Ctrl-C stops.")

    clock = threading.Thread(target=tick, daemon=True)
    clock.start()
    try:
        yield lambda text: latest.append((text, time.monotonic()))
    finally:
        done.set()
        clock.join()
        show("")

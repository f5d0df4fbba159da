"""The commands that write a book."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import rebal
from rebal.cli.console import say
from rebal.cli.guard import plain_errors
from rebal.cli.options import BookPath, Set, parse_settings
from rebal.shell import shell_word


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put it.")],
    xlsx: Annotated[bool, typer.Option("--xlsx", help="One workbook, with drop-downs and notes, not CSVs.")] = False,
) -> None:
    """Write a small starter book to edit.

    \b
    Example:
      rebal init my_book --xlsx
    """
    from rebal.report.launchers import write_launchers
    from rebal.report.workbook.template import write_starter

    with plain_errors(folder):
        book = write_starter(folder, xlsx=xlsx)
        launchers = write_launchers(book)
    say(f"Wrote a starter book with made-up holdings: {book}")
    say(f"Put in your own holdings and rows, then: rebal run {shell_word(book)}")
    if len(launchers) == 2:
        say(f"Or double-click {launchers[0].name} (Windows) or {launchers[1].name} (macOS): it runs on every save.")


def apply(
    book: BookPath,
    trades: Annotated[
        Path, typer.Option(metavar="FILE", help="What was done: the broker's fills, a trades.csv or a report.")
    ],
    out: Annotated[Path, typer.Option(metavar="BOOK2", help="The new book: a folder, or a name ending in .xlsx.")],
    results: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The run that the fills carry out. Default: the folder of FILE.")
    ] = None,
    pairs: Set = None,
    force: Annotated[bool, typer.Option("--force", help="Book trades that look booked, or another book's.")] = False,
) -> None:
    """Write tomorrow's book from the trades that were done.

    The file's prices and fees set cash and basis, and the run's cash flow comes with its list. After a batch, BOOK is
    the folder of books.

    \b
    Example:
      rebal apply monday --trades fills.csv --results monday/results --out tuesday
    """
    from rebal import api
    from rebal.book.fills.done_trades import runs_for

    with plain_errors(out):
        runs, settings = runs_for(trades, results), parse_settings(pairs)
        if (
            runs
            and runs[0].book
            and any(path.stem == runs[0].book or path.name == runs[0].book for path in book.glob("*"))
        ):
            from rebal.batch.apply_books import apply_books

            lines = apply_books(book, trades, runs, out, settings, force=force)
        else:
            lines = api.apply(api.read(book, settings), trades, out, results=results, force=force)
        for line in lines:
            say(line)


def convert(
    book: BookPath,
    other: Annotated[Path, typer.Argument(metavar="OTHER", help="A new folder, or a name ending in .xlsx.")],
) -> None:
    """Turn a folder of tables into one workbook, or back.

    \b
    Example:
      rebal convert my_book my_book.xlsx
    """
    with plain_errors(other):
        rebal.convert(book, other)
    say(f"Wrote {other}")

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
    from rebal.report.workbook.template import write_starter

    with plain_errors(folder):
        book = write_starter(folder, xlsx=xlsx)
    say(f"Wrote a starter book with made-up holdings: {book}")
    say(f"Put in your own holdings and rows, then: rebal run {shell_word(book)}")


def apply(
    book: BookPath,
    trades: Annotated[Path, typer.Option(metavar="FILE", help="The trades that were done: a trades.csv or a report.")],
    out: Annotated[Path, typer.Option(metavar="BOOK2", help="The new book: a folder, or a name ending in .xlsx.")],
    pairs: Set = None,
) -> None:
    """Write tomorrow's book: the holdings after the trades.

    Give the same --set as in the run, so that its cash flow is booked too.

    \b
    Example:
      rebal apply monday --trades monday/results/trades.csv --out tuesday
    """
    from rebal import api

    with plain_errors(out):
        for line in api.apply(api.read(book, parse_settings(pairs)), trades, out):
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

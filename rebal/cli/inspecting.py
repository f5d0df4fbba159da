"""The command that shows how a file is read."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from rebal.cli.console import say_all
from rebal.cli.guard import plain_errors
from rebal.cli.options import Set, parse_settings


def inspect(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A download, or any one table of a book.")],
    table: Annotated[
        str, typer.Option("--as", metavar="TABLE", help="The table that it is, such as lots, if its name does not say.")
    ] = "",
    pairs: Set = None,
    every: Annotated[bool, typer.Option("--all", help="Show every line, however many there are.")] = False,
) -> None:
    """Show how one file is read, before you trust it.

    It shows which column became what, each line that is left out and why, and the total beside the file's own.
    Nothing is solved or written. Exit 0: the file can be read. 2: it cannot.

    \b
    Example:
      rebal inspect Downloads/Positions.csv
    """
    from rebal.book.load.inspection import inspect_file
    from rebal.outcome import EXIT_CODES
    from rebal.report.inspection_text import inspection_lines

    with plain_errors():
        found = inspect_file(file, table, parse_settings(pairs))
    say_all(inspection_lines(found, every=every))
    if found.errors:
        raise typer.Exit(EXIT_CODES["invalid"])

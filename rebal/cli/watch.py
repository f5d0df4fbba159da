"""The command that runs a book again on every save."""

from __future__ import annotations

import time
from contextlib import suppress
from typing import Annotated

import typer

import rebal
from rebal.cli.console import Progress, say
from rebal.cli.guard import deliver, plain_errors
from rebal.cli.options import BookPath, NoXlsx, Out, Set, Strict, parse_settings
from rebal.cli.verbose import Verbose


def watch(
    book: BookPath,
    out: Out = None,
    pairs: Set = None,
    strict: Strict = False,
    no_xlsx: NoXlsx = False,
    show: Annotated[bool, typer.Option("--open", help="Open the first report in your spreadsheet program.")] = False,
    verbose: Verbose = 0,
) -> None:
    """Run a book, and run it again each time that it is saved.

    Each run shows which rows and trades changed. A mistake in the book is reported, and the watch goes on. Ctrl-C
    ends it.

    \b
    Example:
      rebal watch my_book --open
    """
    from rebal.book.load.saves import SaveWatcher
    from rebal.findings import BookError, Finding
    from rebal.outcome import EXIT_CODES
    from rebal.report.changes import RunHistory
    from rebal.report.file_names import RESULT_NAMES, WORKBOOK, usual_name

    def work(loaded: rebal.Book, progress: Progress | None) -> rebal.Result:
        return rebal.rebalance(loaded, strict=strict, progress=progress)

    with plain_errors():
        if not book.exists():
            raise BookError([Finding(f"There is no book {book} to watch. `rebal init` writes a starter book.")])
        saves = SaveWatcher(book, parse_settings(pairs), lambda name: usual_name(name) in RESULT_NAMES, time.sleep)
    history = RunHistory()
    with suppress(KeyboardInterrupt):
        while True:
            try:
                deliver("run", work, book, out, pairs, strict=strict, xlsx=not no_xlsx, history=history)
            except typer.Exit as end:
                if isinstance(end.__context__, KeyboardInterrupt):
                    raise
                invalid = end.exit_code == EXIT_CODES["invalid"]
            if show and history.latest and WORKBOOK in history.latest.paths:
                typer.launch(str(history.latest.paths[WORKBOOK].absolute()))
                show = False
            say("")
            say(f"Watching {book}. Save a change to run it again; Ctrl-C stops.", "heading")
            saves.wait(searching=invalid)
            say("")
            say(f"----- Saved at {time.strftime('%H:%M:%S')} -----", "heading")

"""The command that replays a book over its prices."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from rebal.cli.console import Progress
from rebal.cli.guard import deliver
from rebal.cli.options import BookPath, NoXlsx, Out, Scheduler, Set, Strict, check_one_pool
from rebal.cli.verbose import Verbose

if TYPE_CHECKING:
    from rebal.api import Book, Result


def backtest(
    book: BookPath,
    start: Annotated[
        str | None,
        typer.Option("--from", metavar="DATE", help="The first date. Default: as early as the prices allow."),
    ] = None,
    stop: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The last date. Default: that of the prices.")
    ] = None,
    every: Annotated[str, typer.Option(metavar="PERIOD", help="day, week, month, quarter or year.")] = "month",
    vary: Annotated[
        str | None, typer.Option(metavar="WHAT", help="A row's id, a setting or `every`, to try at other --values.")
    ] = None,
    values: Annotated[
        str, typer.Option(metavar="A,B", help="The values for --vary. A row's are as in the sheet.")
    ] = "",
    without: Annotated[
        list[str] | None, typer.Option(metavar="ROW", help="Also run without this row. May be repeated.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="How many variants run at once. Default: one per core.")
    ] = None,
    scheduler: Scheduler = None,
    out: Out = None,
    pairs: Set = None,
    strict: Strict = False,
    no_xlsx: NoXlsx = False,
    verbose: Verbose = 0,
) -> None:
    """Show what the book would have done over its table of prices.

    On the first date and at the end of each period, the book is run and its list is applied at that date's prices.
    Exit 0: the backtest ran, even if some dates had no list. 2: bad input. 1: no answer.

    \b
    Example:
      rebal backtest my_book --from 2022-01-01 --every month --without sector_bands
    """
    check_one_pool(workers, scheduler)

    from rebal.backtesting import replay
    from rebal.backtesting.backtest_result import backtest_lines

    def work(loaded: Book, progress: Progress | None) -> Result:
        return replay.backtest(
            loaded,
            start=start,
            stop=stop,
            every=every,
            vary=vary,
            values=[value for value in values.split(",") if value.strip()],
            without=without or (),
            workers=workers,
            scheduler=scheduler,
            strict=strict,
            progress=progress,
        )

    deliver(
        "backtest",
        work,
        book,
        out,
        pairs,
        strict=strict,
        xlsx=not no_xlsx,
        read=replay.read_for_backtest,
        lines=backtest_lines,
    )

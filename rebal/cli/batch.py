"""The command that runs many books."""

from __future__ import annotations

import logging
import signal
import sys
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from rebal.cli.console import say
from rebal.cli.options import NoXlsx, Scheduler, Set, Strict, check_one_pool, parse_settings
from rebal.cli.verbose import Verbose
from rebal.stages import logger

if TYPE_CHECKING:
    from rebal.batch.coordinator import Batch

_MOST_SHOWN = 10


def batch(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Each subfolder or workbook in it is a book.")],
    out: Annotated[
        Path | None, typer.Option("--out", metavar="DIR", help="The folder for the results. Default: DIR/results.")
    ] = None,
    pairs: Set = None,
    strict: Strict = False,
    no_xlsx: NoXlsx = False,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="How many worker processes. Default: one per core.")
    ] = None,
    scheduler: Scheduler = None,
    timeout: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            min=0.1,
            max=1e6,
            help="Give up on an account after this long. Default: 300 + 3 x its time_limit.",
        ),
    ] = None,
    redo: Annotated[bool, typer.Option("--redo", help="Also redo the accounts that an earlier run finished.")] = False,
    verbose: Verbose = 0,
) -> None:
    """Run every book in a folder, and write one page and one blotter.

    DIR/common/ supplies the tables that a book lacks, and rows for all of them. After a stop, the same command
    carries on. The exit code is the most serious among the accounts, or 1 if the batch itself stopped.

    \b
    Example:
      rebal batch accounts --out tonight --workers 8
    """
    check_one_pool(workers, scheduler)

    from rebal.batch.coordinator import run_batch
    from rebal.batch.progress import ProgressBar, ProgressLog
    from rebal.batch.request import BatchError, BatchRequest, RunOptions
    from rebal.cli.guard import plain_errors

    out = out or folder / "results"
    with plain_errors():
        options = RunOptions(parse_settings(pairs), strict, not no_xlsx)
        plan = BatchRequest(folder, out, options, workers, scheduler, timeout, redo)
        usual = signal.signal(signal.SIGTERM, signal.default_int_handler)  # how a service manager says stop
        try:
            as_bar = sys.stdout.isatty() and not logger.isEnabledFor(logging.INFO)  # the stages would tear it
            with closing(ProgressBar() if as_bar else ProgressLog(_tell)) as progress:
                result = run_batch(plan, progress)
        except (BatchError, KeyboardInterrupt) as error:
            _tell(f"Error: {str(error) or 'The batch was interrupted.'}", "bad", err=True)
            _tell("The same command carries on from the accounts that are finished.", err=True)
            code = 1
        else:
            _sum_up(result, out)
            code = result.exit_code
        finally:
            signal.signal(signal.SIGTERM, usual)
    raise typer.Exit(code)


def _sum_up(result: Batch, out: Path) -> None:
    from rebal.batch.store import BLOTTER, PAGE

    _tell(result.tally, "heading")
    wanting = [listed for listed in result.accounts if listed.line.needs_attention]
    for listed in wanting[:_MOST_SHOWN]:
        _tell(f"{listed.name} {listed.line.status}: {listed.line.reason}", "warn" if listed.entry.trades else "bad")
    if len(wanting) > _MOST_SHOWN:
        _tell(f"{len(wanting) - _MOST_SHOWN:,} more need attention.")
    _tell(f"Accounts: {out / PAGE}")
    _tell(f"Trades: {out / BLOTTER}")


def _tell(text: str, tone: str = "", *, err: bool = False) -> None:
    from rebal.batch.progress import timestamp

    on_terminal = (sys.stderr if err else sys.stdout).isatty()
    say(text if on_terminal else f"{timestamp(datetime.now())} {text}", tone, err=err)

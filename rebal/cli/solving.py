"""The commands that answer a question about one book."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

import rebal
from rebal.cli.console import Progress, progress_line, say_all
from rebal.cli.guard import deliver, plain_errors
from rebal.cli.options import BookPath, NoXlsx, Out, Set, Strict, parse_limit, parse_settings
from rebal.cli.verbose import Verbose


def run(
    book: BookPath,
    out: Out = None,
    pairs: Set = None,
    strict: Strict = False,
    no_xlsx: NoXlsx = False,
    verbose: Verbose = 0,
) -> None:
    """Find the trades, and write the report.

    Exit 0: a trade list that meets every row. 4: a trade list, but a row is relaxed or breached. 3: the rows
    conflict. 2: bad input. 1: no answer.

    \b
    Example:
      rebal run my_book --set cash_flow=50000
    """

    def work(loaded: rebal.Book, progress: Progress | None) -> rebal.Result:
        return rebal.rebalance(loaded, strict=strict, progress=progress)

    deliver("run", work, book, out, pairs, strict=strict, xlsx=not no_xlsx)


def check(
    book: BookPath,
    trades: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A trades.csv, or a report whose Trades sheet you have edited."),
    ] = None,
    out: Out = None,
    pairs: Set = None,
    strict: Strict = False,
    no_xlsx: NoXlsx = False,
    verbose: Verbose = 0,
) -> None:
    """Test the holdings, or your own trades, against the rows.

    Nothing is optimized. Exit 0: compliant. 4: a row is breached. 2: bad input.

    \b
    Example:
      rebal check my_book --trades my_book/results/rebalance.xlsx
    """

    def work(loaded: rebal.Book, _: Progress | None) -> rebal.Result:
        return rebal.check(loaded, trades, strict=strict)

    deliver("check", work, book, out, pairs, strict=strict, xlsx=not no_xlsx, other_inputs=[trades] if trades else [])


def explain(
    book: BookPath,
    symbol: Annotated[str | None, typer.Argument(metavar="[SYMBOL]", help="One security to explain in full.")] = None,
    pairs: Set = None,
    verbose: Verbose = 0,
) -> None:
    """Show which row set each bound, and which rows lost.

    With a symbol, also show what holds that security at its weight: alpha, risk, cost and each binding row.

    \b
    Example:
      rebal explain my_book US_STOCKS
    """
    from rebal import api
    from rebal.report.explanation import explanation_lines

    with plain_errors():
        with progress_line():
            result = api.explain(api.read(book, parse_settings(pairs)), symbol)
        say_all(explanation_lines(result, symbol))
    # A breach does not fault an explanation: that is for `check` to say.
    raise typer.Exit(0 if result.exit_code == 4 else result.exit_code)


def frontier(
    book: BookPath,
    points: Annotated[int, typer.Option(metavar="N", min=2, max=1000, help="How many portfolios.")] = 10,
    vary: Annotated[str, typer.Option(metavar="WHAT", help="return, risk, tracking_error, or a row's id.")] = "return",
    start: Annotated[
        float | None, typer.Option("--from", metavar="X", parser=parse_limit, help="The first limit: 5 is 5%.")
    ] = None,
    stop: Annotated[float | None, typer.Option("--to", metavar="Y", parser=parse_limit, help="The last limit.")] = None,
    ranges: Annotated[
        bool, typer.Option("--ranges", help="Also find how far each row and weight can go under all the others.")
    ] = False,
    out: Out = None,
    pairs: Set = None,
    strict: Strict = False,
    no_xlsx: NoXlsx = False,
    verbose: Verbose = 0,
) -> None:
    """Trace the best portfolios as return, risk or a bound varies.

    --from, --to and the column `limit` are in the constraint sheet's units: 5 is 5%, and a count or an amount of
    currency is itself. Without them, the frontier spans what can be reached.

    \b
    Example:
      rebal frontier my_book --vary turnover --from 5 --to 25
    """

    def work(loaded: rebal.Book, progress: Progress | None) -> rebal.Result:
        return rebal.frontier(
            loaded, points=points, vary=vary, start=start, stop=stop, ranges=ranges, strict=strict, progress=progress
        )

    deliver("frontier", work, book, out, pairs, strict=strict, xlsx=not no_xlsx)

"""The command that writes a broker's order file."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from rebal.cli.console import say
from rebal.cli.guard import plain_errors
from rebal.cli.options import parse_limit, parse_settings


def orders(
    results: Annotated[Path, typer.Argument(metavar="RESULTS", help="The folder of a run, a check or a batch.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The order file to write.")],
    layout: Annotated[
        str, typer.Option("--format", metavar="NAME_OR_FILE", help="generic, ibkr, wealthscape, tt, lots, or your own.")
    ] = "generic",
    limit: Annotated[
        float | None,
        typer.Option(metavar="PERCENT", parser=parse_limit, help="Limit orders, this far from the list's prices."),
    ] = None,
    allocations: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Put the orders into blocks, and write each account's part here."),
    ] = None,
    allocation_format: Annotated[
        str, typer.Option(metavar="NAME_OR_FILE", help="allocations, ibkr_allocations, or your own.")
    ] = "allocations",
    pairs: Annotated[
        list[str] | None, typer.Option("--set", metavar="FIELD=VALUE", help="Fill in a blank field. May be repeated.")
    ] = None,
    only: Annotated[
        str, typer.Option(metavar="FIELD=VALUE", help="Write only such orders, as in traded_as=stock or side=sell.")
    ] = "",
    ready_only: Annotated[
        bool, typer.Option("--ready-only", help="Leave out the accounts that are not ready.")
    ] = False,
    force: Annotated[bool, typer.Option("--force", help="Write the orders of a list that is not ready.")] = False,
) -> None:
    """Turn a trade list into the file that a broker takes.

    Sales come first. A list that is not ready is refused, with exit 2.

    \b
    Example:
      rebal orders my_book/results --format ibkr --limit 0.5 --out basket.csv
    """
    from rebal import api

    with plain_errors(out):
        said = api.orders(
            results,
            out,
            format=layout,
            limit=limit,
            allocations=allocations,
            allocation_format=allocation_format,
            fields=parse_settings(pairs),
            only=only,
            ready_only=ready_only,
            force=force,
        )
        for line in said:
            say(line)

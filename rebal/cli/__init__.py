"""The `rebal` command. Importing this loads no numerical library, so help and usage errors are instant."""

from __future__ import annotations

import gc
import io
import sys
from typing import Annotated

import typer

from rebal.cli import solving, watch, writing
from rebal.cli.backtest import backtest
from rebal.cli.batch import batch
from rebal.cli.inspecting import inspect
from rebal.cli.orders import orders
from rebal.shell import as_meant
from rebal.version import __version__

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for command in (
    *(writing.init, inspect, solving.run, watch.watch, solving.check, solving.explain, solving.frontier, backtest),
    *(orders, writing.apply, writing.convert, batch),
):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"rebal {__version__}")
        raise typer.Exit


@app.callback()
def _rebal(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and stop.")
    ] = False,
) -> None:
    """Turn holdings and a sheet of constraints into a trade list.

    A book is a folder of CSV or Excel tables, or one workbook. To begin:

    \b
      rebal init my_book
      rebal run my_book
    """


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a console that lacks a letter must not end the run
    # Imports make many objects and little garbage: collecting at the usual rate is a tenth of a short run.
    gc.set_threshold(200_000)
    try:
        app(args=as_meant(sys.argv[1:]), prog_name="rebal")
    finally:
        gc.freeze()  # nor is there any use in collecting on the way out

"""The option `-v`, which shows the package's log on standard error."""

from __future__ import annotations

import logging
from typing import Annotated

import typer

from rebal.stages import logger


def _show_log(context: typer.Context, count: int) -> None:
    if not count:
        return
    handler, level = logging.StreamHandler(), logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO if count == 1 else logging.DEBUG)
    context.call_on_close(lambda: logger.removeHandler(handler))
    context.call_on_close(lambda: logger.setLevel(level))


# A command takes the option by having a parameter of this type, which it need not read.
Verbose = Annotated[
    int,
    typer.Option(
        "--verbose",
        "-v",
        count=True,
        callback=_show_log,
        show_default=False,
        metavar="",
        help="Show each stage with its time and what it gained. -vv also shows the inner steps.",
    ),
]

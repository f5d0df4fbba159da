"""Arguments and options that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from rebal.findings import BookError, Finding

BookPath = Annotated[Path, typer.Argument(metavar="BOOK", help="A folder of tables, or one workbook.")]
Out = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="The folder for the results. Default: under results/, with the book."),
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SETTING=VALUE", help="Overrule a setting for this run. May be repeated."),
]
Strict = Annotated[bool, typer.Option("--strict", help="Make every warning an error.")]
NoXlsx = Annotated[bool, typer.Option("--no-xlsx", help="Write only the CSV and JSON files.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster whose scheduler is here.")
]


def check_one_pool(workers: int | None, scheduler: str | None) -> None:
    if workers and scheduler:
        raise typer.BadParameter("a cluster has its own workers, so leave out --workers.", param_hint="--scheduler")


def parse_settings(pairs: list[str] | None) -> dict[str, str]:
    """The values of `--set`, by setting. Of two for one setting, the later wins."""
    parts = [pair.partition("=") for pair in pairs or ()]
    faulty = ["".join(part) for part in parts if not (part[0].strip() and part[1])]
    if faulty:
        raise BookError(Finding(f"--set {pair}: write setting=value, such as cash_flow=5000.") for pair in faulty)
    return {name.strip(): value.strip() for name, _, value in parts}


def parse_limit(text: str) -> float:
    """As in the constraint sheet, 5 and 5% are the same."""
    try:
        return float(text.strip().removesuffix("%"))
    except ValueError:
        raise typer.BadParameter(f"'{text}' is not a number. Write it as in the sheet, such as 5 or 2.5%.") from None

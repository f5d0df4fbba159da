"""The command that runs many books."""

from __future__ import annotations

import typer


def batch() -> None:
    """Run every book in a folder."""
    typer.echo("Error: batch is not available in this build.", err=True)
    raise typer.Exit(1)

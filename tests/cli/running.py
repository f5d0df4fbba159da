"""Running the command as a user does, but in this process."""

import csv
import json
import shutil
from pathlib import Path

from typer.testing import CliRunner

from rebal.cli import app

ROOT = Path(__file__).parents[2]
SAMPLES = ROOT / "sample_books"


def rebal(*arguments, code=0):
    """What the command printed, once its exit code has been checked."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result.output


def sample(name, folder):
    return Path(shutil.copytree(SAMPLES / name, folder / name, ignore=shutil.ignore_patterns("results")))


def lines(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def orders(folder):
    return [(line["symbol"], line["side"], line["quantity"]) for line in lines(folder / "trades.csv")]


def summary(folder):
    return json.loads((folder / "summary.json").read_text(encoding="utf-8"))

"""The tutorial, followed command by command."""

import runpy

import pytest

from tests.cli.running import ROOT, SAMPLES, orders

TUTORIAL = runpy.run_path(str(ROOT / "docs" / "follow_tutorial.py"))
PAGE = TUTORIAL["PAGE"].read_text(encoding="utf-8")


def test_the_tutorial_shows_real_output_and_ends_as_it_says(tmp_path):
    steps = []

    def note(command, code):
        steps.append((command.split()[1], code, (tmp_path / "june" / "results" / "trades.csv").exists()))

    assert TUTORIAL["follow"](tmp_path, note) == PAGE, "run `make generated`"
    assert steps == [
        *(("inspect", 0, False), ("run", 0, True), ("run", 3, False), ("run", 0, True)),
        *(("orders", 0, True), ("apply", 0, True), ("run", 0, True)),
    ]
    assert {order[:2] for order in orders(tmp_path / "july" / "results")} == {("EMERGING", "buy"), ("US_SMALL", "buy")}


@pytest.mark.parametrize("table", ["holdings", "benchmark", "settings", "constraints"])
def test_the_tutorial_starts_from_the_sample(table):
    assert (SAMPLES / "new_client" / f"{table}.csv").read_text(encoding="utf-8") in PAGE

"""Every table of every sample, saved again as people save them, gives the same trades."""

import csv
import io
import re
from functools import cache

import openpyxl
import pytest

import rebal
from tests.cli.running import SAMPLES

NAMES = sorted(path.parent.name for path in SAMPLES.glob("*/holdings.csv") if path.parent.name != "conflict")
DECIMAL = re.compile(r"-?\d+\.\d+(e-?\d+)?")


def as_text(rows, encoding, delimiter):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue().encode(encoding)


def with_commas(rows):
    return [[cell.replace(".", ",") if DECIMAL.fullmatch(cell) else cell for cell in row] for row in rows]


def with_titles(rows):
    footer = "This file is for information only and is not an offer to buy or sell any security."
    return [["Quarterly review"], [], *([*row, "", ""] for row in rows), [], [footer]]


def as_workbook(rows):
    workbook, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        workbook.active.append([float(cell) if DECIMAL.fullmatch(cell) else cell or None for cell in row])
    workbook.save(file)
    return file.getvalue()


WAYS = {
    "UTF-16 with tabs": lambda rows: as_text(rows, "utf-16", "\t"),
    "German Excel": lambda rows: as_text(with_commas(rows), "cp1252", ";"),
    "pipes and a byte-order mark": lambda rows: as_text(rows, "utf-8-sig", "|"),
    "titles, trailing commas and a footer": lambda rows: as_text(with_titles(rows), "utf-8", ","),
    "a workbook misnamed .csv": as_workbook,
}


@cache
def orders(book):
    trades = rebal.rebalance(book).trades
    return trades.filter(["account", "symbol", "side", "quantity"]).to_numpy().tolist()


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", NAMES)
def test_a_sample_saved_again_gives_the_same_trades(name, way, tmp_path):
    for path in (SAMPLES / name).glob("*.csv"):
        rows = list(csv.reader(path.read_text(encoding="utf-8").splitlines()))
        (tmp_path / path.name).write_bytes(WAYS[way](rows))
    assert orders(tmp_path) == orders(SAMPLES / name) != []

"""Seeded: a book saved another way reads the same, and a damaged one gives a book or a located error."""

import csv
import io
import random
from dataclasses import replace

import numpy as np
import pytest

from rebal.book.load.read import read_book
from rebal.book.write.export import book_sheets
from rebal.findings import BookError
from rebal.tables.write import Sheet, workbook_bytes
from tests.book.helpers import assert_same, write

TABLES = {
    "holdings": [
        ["account", "symbol", "quantity", "price", "sector", "alpha"],
        ["one", "NA", 1500, 12.25, "Énergie", 0.01],
        ["one", "0005", 20, 1034.5, "tech;core", -0.02],
        ["one", "CASH", 2500.75, 1, "", ""],
        ["two", "NA", 7, 12.25, "Énergie", 0.01],
    ],
    "securities": [["symbol", "price", "sector"], ["FUND", 9.5, "funds"], ["TRUE", 3.125, "tech"]],
    "benchmark": [["symbol", "weight"], ["NA", 0.25], ["TRUE", 0.75]],
    "constraints": [
        ["Constraint", "Aggregation", "Type", "Group", "lower_weight", "upper_weight", "slack-"],
        ["cap", "position", "", "", "", 32.5, ""],
        ["energy", "sector", "Énergie", "yes", 5, 20, 1.5],
    ],
    "settings": [["setting", "value"], ["as_of", "2024-06-28"], ["buy_cost", 0.001], ["objective", "closest"]],
    "accounts": [["account", "cash_flow"], ["one", -1200.5], ["two", 0]],
    "exposures": [["symbol", "market", "size"], ["NA", 1.1, -0.5], ["0005", 0.9, 0.25], ["TRUE", 1, 0]],
    "factor_covariance": [["factor", "market", "size"], ["market", 0.04, 0.001], ["size", 0.001, 0.01]],
    "specific_risk": [["symbol", "specific_risk"], ["NA", 0.2], ["0005", 0.3], ["TRUE", 0.25]],
    "returns_past": [
        ["date", "NA", "TRUE"],
        *([f"2024-01-{n:02}", n % 5 / 100 - 0.02, n % 3 / 100] for n in range(1, 15)),
    ],
    "scenarios": [["scenario", "NA", "TRUE"], ["up", 0.1, 0.05], ["down", -0.2, -0.1]],
    "composites": [["composite", "symbol", "weight"], ["FUND", "NA", 0.5], ["FUND", "0005", 0.5]],
    "cost_tiers": [["symbol", "side", "up_to", "rate"], ["NA", "buy", 1000, 0.001], ["NA", "buy", 5000, 0.002]],
    "piecewise_fees": [["symbol", "weight", "value"], ["NA", 0, 0], ["NA", 0.5, 1]],
    "lots": [
        ["account", "symbol", "quantity", "cost_basis", "acquired"],
        ["one", "NA", 1000, 10.5, "2020-01-15"],
        ["one", "NA", 500, 14, "2024-02-03"],
        ["one", "0005", 20, 900, "2021-05-06"],
        ["two", "NA", 7, 11, "2022-07-08"],
    ],
    "recent_sales": [
        ["account", "symbol", "date", "quantity", "loss_per_share"],
        ["one", "TRUE", "2024-06-18", 5, 0.5],
    ],
}
JUNK = (
    *("", "0", "-1", "1e308", "1e-320", "#N/A", "Total", "CASH", "symbol", "x", "1,234", "5%", "-", "*", "1/2/2024"),
    *('"', "\n", ",", ";", "\x00", "é", "(", "٣", "9" * 400, "date", "# ", "NA", "2099-01-01", "0001-01-01"),
)


def as_csv(rows, delimiter=","):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter).writerows(rows)
    return out.getvalue()


def saved_again(rows, rng):
    header, *lines = rows
    order = rng.sample(range(len(header)), len(header))
    rows = [[row[n] for n in order] for row in (header, *rng.sample(lines, len(lines)))]
    if rng.random() < 0.3:
        rows = [["Weekly report"], [], *rows, [], ["Past performance is no guide to what the future holds."]]
    if rng.random() < 0.25:
        return workbook_bytes([Sheet("Sheet1", rows)])
    delimiter = rng.choice(",;\t|")
    marks = str.maketrans(",.", ".,") if delimiter == ";" else {}
    grouping = rng.choice(["", ","])
    rows = [[x if isinstance(x, str) else f"{x:{grouping}}".translate(marks) for x in row] for row in rows]
    return as_csv(rows, delimiter).encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return read_book(write(tmp_path_factory.mktemp("clean"), **{k: as_csv(v).encode() for k, v in TABLES.items()}))


@pytest.mark.parametrize("seed", range(25))
def test_order_and_spelling_change_nothing(tmp_path, clean, seed):
    rng = random.Random(seed)
    book = read_book(write(tmp_path, **{name: saved_again(rows, rng) for name, rows in TABLES.items()}))
    assert_same(replace(clean, rules=()), replace(book, rules=()))
    assert_same(clean.rules, sorted(book.rules, key=lambda rule: rule.id))


def damaged(rows, rng):
    rows = [list(map(str, row)) for row in rows]
    for _ in range(rng.randint(1, 3)):
        row, column, how = rng.randrange(len(rows)), rng.randrange(len(rows[0])), rng.random()
        if how < 0.6:
            rows[row][column] = rng.choice(JUNK)
        elif how < 0.7:
            rows.insert(row, list(rng.choice(rows)))
        elif how < 0.8:
            rows = rows[: row + 1]
        else:
            junk = rng.choice(JUNK)
            rows[1:] = [[*line[:column], junk, *line[column + 1 :]] for line in rows[1:]]
    data = workbook_bytes([Sheet("Sheet1", rows)]) if rng.random() < 0.1 else "\n".join(map(",".join, rows)).encode()
    return data[: rng.randrange(len(data) + 1)] if rng.random() < 0.1 else data


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(12))
def test_damage_ends_in_a_book_or_a_located_error(tmp_path, seed):
    rng = random.Random(seed)
    write(tmp_path, **{name: as_csv(rows).encode() for name, rows in TABLES.items()})
    for name, rows in TABLES.items():
        write(tmp_path, **{name: damaged(rows, rng)})
        try:
            book = read_book(tmp_path)
        except BookError as error:
            assert error.findings and all(finding.place for finding in error.findings)
        else:
            assert all(np.isfinite(one.value).all() for one in book.accounts)
            assert all(np.isfinite(weights).all() for weights in book.benchmarks.values())
            assert book_sheets(book, tmp_path)
        write(tmp_path, **{name: as_csv(rows).encode()})

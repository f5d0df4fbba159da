import csv
import io
import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from rebal.outcome import COLUMNS
from rebal.report.file_names import CSV_FILES
from rebal.report.render import render
from rebal.tables.csv_text import results_csv
from tests.cli.running import ROOT
from tests.report.outcomes import CONFLICTS, outcome


def cells(values):
    text = results_csv(pd.DataFrame({"a": values, "b": 1})).decode("utf-8-sig")
    return [line[0] for line in csv.reader(io.StringIO(text, newline=""))][1:]


def test_whole_numbers_have_no_point_and_missing_ones_are_blank():
    assert cells([100.0, -0.0, 1e9, 0.1 + 0.2, np.nan, np.inf, -2.5]) == [
        "100",
        "0",
        "1000000000",
        "0.3",
        "",
        "",
        "-2.5",
    ]


def test_numbers_keep_their_digits():
    values = np.random.default_rng(0).lognormal(0, 8, 500)
    np.testing.assert_allclose(np.array(cells(values), dtype=float), values, rtol=1e-13)
    assert cells([12_345_678_901_234.56, 0.5]) == ["12345678901234.56", "0.5"]


def test_text_survives_and_is_never_a_formula():
    plain = ["a,b", 'say "x"', "two\nlines", "Müller", "0005", "NA"]
    assert cells(plain) == plain
    assert [cells([text])[0] for text in plain] == plain
    assert not any(cell[0] in "=+-@" for text in ["=1+2", "+A1", "-A1", "@SUM(A1)"] for cell in cells([text, "A"]))


def test_dates_and_mixed_columns():
    assert cells(pd.to_datetime(["2024-02-29", None])) == ["2024-02-29", ""]
    assert cells(["x1.5", 2.0, None]) == ["x1.5", "2", ""]


def test_only_a_file_that_needs_it_has_a_byte_order_mark():
    assert results_csv(pd.DataFrame({"a": ["é"]})).startswith(b"\xef\xbb\xbf")
    assert results_csv(pd.DataFrame({"a": ["e"]})) == b"a\ne\n"


@pytest.mark.parametrize(
    ("status", "trades", "workbook"),
    [
        ("optimal", True, True),
        ("relaxed", True, True),
        ("infeasible", False, True),
        ("invalid", False, False),
        ("failed", False, False),
    ],
)
def test_which_files_each_status_gives(status, trades, workbook):
    files = render(outcome(status, conflicts=CONFLICTS), Path())
    assert ("trades.csv" in files, "rebalance.xlsx" in files) == (trades, workbook)
    assert json.loads(files["summary.json"])["status"] == status


def test_no_trades_is_a_header_alone():
    files = render(outcome("optimal", trades=[]), Path(), xlsx=False)
    assert files["trades.csv"] == b"symbol,side,quantity,price,value,cost,weight_before,weight_after,reason\n"
    assert "rebalance.xlsx" not in files


def test_the_manual_lists_each_file_with_its_columns():
    lines = re.findall(
        r"^\| `(\w+\.csv)` \| (.*) \|$", (ROOT / "docs/results.md").read_text(encoding="utf-8"), re.MULTILINE
    )
    listed = {file: tuple(re.findall(r"`(\w+)`", columns)) for file, columns in lines}
    assert listed == {file: COLUMNS[table] for table, file in CSV_FILES.items()}

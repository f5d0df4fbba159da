"""`vary` and `without`: each variant is the backtest of the book with that one change."""

import pytest

import rebal
from tests.backtesting.replayed import COSTS, START, prices_of, tracker
from tests.books import book, row

TABLES = tracker(prices_of())
SETTINGS = COSTS | {"lot_size": 0, "risk_aversion": 5}
CAP, BAND = row("cap", "position", "*", upper=15), row("band", "sector", "*", group=True, versus="benchmark")


def replayed(folder, rows=(CAP, BAND | {"lower": -1, "upper": 1}), settings=None, **options):
    options = {"start": START, "every": "quarter", "workers": 1} | options
    return rebal.backtest(book(folder, rows, SETTINGS | (settings or {}), **TABLES), **options)


@pytest.mark.parametrize(
    ("options", "retyped"),
    [
        ({"vary": "cap", "values": ["14%"]}, {"rows": [CAP | {"upper": 14}, BAND | {"lower": -1, "upper": 1}]}),
        ({"vary": "band", "values": [0.1]}, {"rows": [CAP, BAND | {"lower": -0.1, "upper": 0.1}]}),
        ({"vary": "Risk aversion", "values": [100]}, {"settings": {"risk_aversion": 100}}),
        ({"vary": "every", "values": ["month"]}, {"every": "month"}),
        ({"without": "cap"}, {"rows": [BAND | {"lower": -1, "upper": 1}]}),
    ],
)
def test_a_variant_is_the_book_retyped(options, retyped, tmp_path):
    written, variant = replayed(tmp_path / "varied", **options).tables["variants"].to_dict("records")
    alone = replayed(tmp_path / "retyped", **retyped).summary
    for key in ("final_value", "realised_tracking_error", "cost"):
        assert variant[key] == pytest.approx(alone[key]) != written[key]
    assert variant["value_gained"] == pytest.approx(alone["final_value"] - written["final_value"])


def test_workers_give_the_same_answers(tmp_path):
    here, there = (replayed(tmp_path, without=["cap", "band"], workers=count).tables["variants"] for count in (1, 2))
    assert there["variant"].tolist() == ["as written", "without cap", "without band"]
    assert there["final_value"].tolist() == pytest.approx(here["final_value"].tolist())
    assert sorted(path.name for path in tmp_path.iterdir() if path.suffix != ".csv") == []


def test_progress_is_told(tmp_path):
    told = []
    replayed(tmp_path, without="cap", progress=told.append)
    assert [line.split("] ")[1].split()[0] for line in told] == ["0%", "17%", "33%", "50%", "67%", "83%"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"without": "caps"}, "Did you mean 'cap'"),
        ({"vary": "cap"}, "go together"),
        ({"vary": "cap", "values": ["high"]}, "not a number"),
        ({"vary": "cap", "values": ["nan"]}, "not a number"),
        ({"vary": "risk_aversion", "values": [-1]}, "risk_aversion"),
        ({"vary": "as_of", "values": ["2024-01-01"]}, "same tables and dates"),
    ],
)
def test_variants_that_will_not_do(options, words, tmp_path):
    with pytest.raises(rebal.BookError, match=words):
        replayed(tmp_path, **options)

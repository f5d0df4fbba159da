from datetime import date, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rebal.tables.dates import dates_within, read_dates
from rebal.tables.escape import escape_text, unescape_text
from rebal.tables.grid import Percent, texts_of
from rebal.tables.numbers import are_numbers, is_number, read_numbers

NAN = np.nan


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1", "-2.5", "1e3", ".5", ""], [1, -2.5, 1000, 0.5, NAN]),
        (["$1,234.50", "(3)", "-$4", "+$1.00", "($5.50)", "6-", "--", "N/A"], [1234.5, -3, -4, 1, -5.5, -6, NAN, NAN]),
        (["1.234,50 €", "1.234", "7"], [1234.5, 1234, 7]),
        (["1,234", "2.5"], [1234, 2.5]),
        (["1,234", "2,5"], [1.234, 2.5]),
        (["1.234", "0.866"], [1.234, 0.866]),
        (["1\u202f234,5", "\u22123,25"], [1234.5, -3.25]),
        (["1'234.50", "CHF 12"], [1234.5, 12]),
        (["12,34,567.5"], [1234567.5]),
        (["1.234.567", "1.234"], [1234567, 1234]),
        ([1.234, "1,5", ""], [1.234, 1.5, NAN]),
    ],
)
def test_numbers_are_read_as_their_column_writes_them(cells, expected):
    numbers = read_numbers(texts_of(cells))
    np.testing.assert_array_equal(numbers.shown, expected)
    assert not numbers.faulty.any() and not numbers.ambiguous.any()


@pytest.mark.parametrize(
    "cell", ["ten", "1_000", "inf", "1e999", "1e300", "1,2,3", "1.2.3", "--5", "(5", "5k", "#REF!", True]
)
def test_what_is_no_number_is_faulty(cell):
    assert read_numbers(texts_of(["1", cell])).faulty.tolist() == [False, True]


def test_the_odd_one_out_of_two_decimal_marks_is_faulty():
    assert read_numbers(texts_of(["1.5", "2.25", "3,5"])).faulty.tolist() == [False, False, True]


def test_a_mark_before_three_digits_needs_outside_help():
    cells = texts_of(["1.234", "7"])
    assert read_numbers(cells).ambiguous.tolist() == [True, False]
    assert read_numbers(cells, ",").shown.tolist() == [1234, 7]
    assert read_numbers(cells, ".").shown.tolist() == [1.234, 7]


def test_units_are_kept_apart_from_what_is_shown():
    numbers = read_numbers(texts_of(["5%", "12 bps", Percent(0.07), "3"]))
    assert numbers.shown.tolist() == [5, 12, 7, 3]
    assert numbers.unit.tolist() == [100, 10_000, 100, 0]


def test_numbers_are_told_from_words_in_bulk():
    cells = texts_of(["1", "", "A1", "5%", "-", "é", "(3)", "1.5"])
    assert are_numbers(cells).tolist() == list(map(is_number, cells)) == [1, 0, 0, 1, 0, 0, 1, 1]


@pytest.mark.parametrize(
    "cell",
    [
        *("2022-03-21", "2022/3/21", "20220321", "21.03.2022", "21.03.22", "3/21/2022", "21/3/22", "Mar 21, 2022"),
        *("21-Mar-22", "21.Mär.2022", "21 mars 2022", "March 21st, 2022", "Mon, 21 Mar 2022", "2022-03-21T09:30:00Z"),
        *("03/21/2022 4:00 PM", 44641.0, 20220321.0, datetime(2022, 3, 21, 9), date(2022, 3, 21)),
    ],
)
def test_spellings_of_one_date(cell):
    assert read_dates(texts_of([cell]))[0].tolist() == [date(2022, 3, 21)]


def test_day_and_month_are_never_guessed():
    assert read_dates(texts_of(["01/02/2024", "03/03/2024"]))[2].tolist() == [True, False]
    assert read_dates(texts_of(["01/02/2024", "13/02/2024"]))[0][0] == np.datetime64("2024-02-01")
    assert read_dates(texts_of(["01/02/2024"]), "month_first")[0][0] == np.datetime64("2024-01-02")
    assert read_dates(texts_of(["13/02/2024", "14/02/2024", "02/15/2024"]))[1].tolist() == [False, False, True]


def test_what_is_no_date_is_faulty():
    assert read_dates(texts_of(["Various", "2023-02-30", "2024", "", "--"]))[1].tolist() == [1, 1, 1, 0, 0]


def test_a_month_stands_for_its_last_day():
    assert read_dates(texts_of(["202402", "2023-11"]))[0].tolist() == [date(2024, 2, 29), date(2023, 11, 30)]


def test_dates_in_titles_and_names():
    assert dates_within("Positions_Apr-29-2026.csv") == {date(2026, 4, 29)}
    assert dates_within("as of 07:00 AM, 01/02/2019") == {date(2019, 1, 2), date(2019, 2, 1)}
    assert dates_within("account 12345678") == set()


@settings(derandomize=True, database=None, deadline=None)
@given(st.text("'=+-@\t\r a1", max_size=6))
def test_escaped_text_is_no_formula_and_reads_back(text):
    assert not escape_text(text).lstrip(" ").startswith(tuple("=+-@"))
    assert unescape_text(escape_text(text)) == text


@settings(derandomize=True, database=None, deadline=None)
@given(st.lists(st.from_regex(r"\A-{0,2}\$?([019]{1,4}([.,][01]{1,4}){0,2})?\Z"), min_size=1, max_size=3))
def test_a_column_read_in_one_go_is_the_column_read_cell_by_cell(cells):
    quick, slow = read_numbers(texts_of(cells)), read_numbers(texts_of([*cells, "5%"]))
    for part in ("shown", "faulty", "ambiguous"):
        np.testing.assert_array_equal(getattr(quick, part), getattr(slow, part)[:-1])

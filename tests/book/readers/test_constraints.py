import pytest

from rebal.book.load.read import read_book
from rebal.book.model import Bound
from rebal.findings import BookError
from rebal.tables.grid import Percent
from rebal.tables.write import Sheet, workbook_bytes
from tests.book.helpers import errors, read, warnings

HEADER = "Constraint,Projection,Aggregation,Type,Group,Sell,Buy,lower_weight,upper_weight,slack-,slack+,enabled"


def test_the_twelve_columns(tmp_path):
    rows = "0,,aggregation_label,cash,,100,0,,,,,True\n,,sector,energy,WAHR,,,7,9%,2,5,\nx,m,position,,,1,,9,1,,oops,no"
    cash, energy, off = read(tmp_path, constraints=f"{HEADER}\n{rows}").rules
    assert (cash.id, cash.sell, cash.buy, cash.lower, cash.group) == ("0", 100, 0, None, False)
    assert (energy.id, energy.group, energy.lower, energy.upper) == ("3", True, Bound(7), Bound(9, percent=True))
    assert (energy.slack_below, energy.slack_above, energy.at("slack-").cell) == (Bound(2), Bound(5), "J3")
    assert not off.enabled


def test_optional_columns_and_columns_left_out(tmp_path):
    header = "Constraint,Aggregation,upper weight,Versus,Priority,Penalty,Period,Note,# owner"
    book = read(
        tmp_path, constraints=f"{header}\nb,position,50 bps,,High,2,ALL,why,me\nA cap on every name,position,x1.5,spx"
    )
    points, multiple = book.rules
    assert (points.upper, points.priority, points.penalty, points.period) == (Bound(0.5, True), "high", 2, "all")
    assert (multiple.upper, multiple.versus, points.note) == (Bound(1.5, multiple=True), "spx", "why")


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ("r,m,position,A,,,,,5,,,", "cell B2 (Projection): Row r: it has both"),
        ("r,,,A,,,,,5,,,", "neither a Projection nor an Aggregation"),
        ("r,,position,A,,10,,,,,,", "cell G2 (Buy): Row r: it has only one of Sell and Buy"),
        ("r,,position,A,,1,1,,5,,,", "Sell/Buy beside weights"),
        ("r,,position,A,,-1,1,,,,,", "Sell is negative"),
        ("r,,position,A,,,,,5,,1,", "a slack is for a total"),
        ("r,,sector,A,True,,,,5,,-1,", "slack+ is negative"),
        ("r,,position,A,,,,9,1,,,", "is above the upper"),
        ("r,,position,A,,,,,,,,", "it has no bound"),
        ("r,,position,A,,,,,five,,,", "cell I2 (upper_weight): Row r: 'five' is not a number"),
        ("r,,position,A,maybe,,,,5,,,", "'maybe' is not TRUE or FALSE"),
        ("r,,position,A,,,,,5,,,ture", "'ture' is not TRUE or FALSE"),
        ("r,,position,#REF!,,,,,5,,,", "the error #REF!"),
        ("r,,position,A,,,,,x2,,,", "It needs Versus"),
        ("r,,position,A,,,,,5,,,\nR,,position,B,,,,,5,,,", "line 2 has the same id"),
        ("r,,position,A,,,,,5,,,,urgent", "The choices are: high, low, medium"),
        ("r,,position,A,,,,,5,,,,,0", "the Period is a number from 1"),
    ],
)
def test_malformed_rows(tmp_path, row, expected):
    assert expected in errors(tmp_path, constraints=f"{HEADER},Priority,Period\n{row}")


def test_an_unknown_column_gets_the_nearest_name(tmp_path):
    assert "Did you mean 'upper_weight'?" in errors(tmp_path, constraints="Aggregation,uper_weight\nposition,5")


def test_every_fault_comes_at_once_with_the_sound_rows(tmp_path):
    with pytest.raises(BookError) as caught:
        read(
            tmp_path,
            constraints=f"{HEADER}\ngood,,position,,,,,,5,,,\nbad,,position,,,,,,,,,",
            settings="setting,value\nobjectiv,closest",
        )
    assert {finding.place.file for finding in caught.value.findings} == {"constraints.csv", "settings.csv"}
    assert [rule.id for rule in caught.value.partial.rules] == ["good"]


def test_a_blank_id_never_takes_another_rows(tmp_path):
    book = read(tmp_path, constraints="Constraint,Aggregation,upper_weight\n3,position,5\n,position,6")
    assert [rule.id for rule in book.rules] == ["3", "line 3"]


def test_a_rule_in_words_is_not_dropped_in_silence(tmp_path):
    book = read(tmp_path, constraints=f"{HEADER}\n1,,position,,,,,,5,,,\nNo more than a tenth in any one bank")
    assert "line 3: 'No more than a tenth" in warnings(book)


def test_a_cell_that_shows_seven_percent_is_seven(tmp_path):
    holdings = Sheet("Holdings", [["symbol", "Weight (%)"], ["A", Percent(1.0)]])
    constraints = Sheet("constraints", [["Aggregation", "upper_weight"], ["position", Percent(0.07)], ["position", 7]])
    (tmp_path / "book.xlsx").write_bytes(workbook_bytes([holdings, constraints, Sheet("Read me", [["Hello"]])]))
    assert [rule.upper for rule in read_book(tmp_path / "book.xlsx").rules] == [Bound(7, percent=True), Bound(7)]

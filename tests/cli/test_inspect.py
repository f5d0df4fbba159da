"""`rebal inspect` shows how one file is read."""

import re

from tests.book.helpers import write
from tests.cli.running import rebal

STATEMENT = """
Kitty:,918.37
Account value:,8999.87

Symbol,Description,Heap,Last Price,Market Value
ACME,Acme Corp,125,40.10,5012.50
03/14/2021,,125,40.10,5012.50
BOLT,Bolt Inc,30,102.30,3069.00
"""


def inspect(folder, text, *options, name="download.csv", code=0):
    printed = rebal("inspect", write(folder, **{name: text}) / name, *options, code=code)
    return re.sub(" +", " ", printed)


def test_columns_lines_and_totals_are_shown(tmp_path):
    printed = inspect(tmp_path, STATEMENT.replace("Kitty", "Cash"))
    assert "Heap quantity 'Heap' x 'Last Price' = 'Market Value'" in printed
    assert "6 a lot of a position that counts 03/14/2021" in printed
    assert "2 positions 8,081.50 + cash 918.37 = total 8,999.87" in printed
    assert "2 Account value 8,999.87 8,999.87 agrees" in printed
    assert "holdings.quantity Heap" in printed
    assert "Nothing in this file is in doubt." in printed
    assert [path.name for path in tmp_path.iterdir()] == ["download.csv"]


def test_a_setting_can_be_tried(tmp_path):
    assert "Concern (unread)" in inspect(tmp_path, STATEMENT)
    printed = inspect(tmp_path, STATEMENT, "--set", "holdings.cash=Kitty")
    assert "cash 918.37" in printed
    assert "Concern" not in printed


def test_the_settings_of_its_book_are_followed(tmp_path):
    write(tmp_path, settings="setting,value\nholdings.cash,Kitty")
    printed = inspect(tmp_path, STATEMENT, name="holdings.csv")
    assert "The book's settings are followed" in printed
    assert "cash 918.37" in printed


def test_a_total_that_disagrees_is_shown(tmp_path):
    assert "9,999.87 8,081.50 DISAGREES" in inspect(tmp_path, STATEMENT.replace("8999.87", "9999.87"))


def test_a_file_that_cannot_be_read(tmp_path):
    assert "`holdings.market_value`" in inspect(tmp_path, "Ticker,Heap\nACME,5012.50", code=2)


def test_other_tables(tmp_path):
    lots = "Symbol,Quantity,Cost/Share,Opened\nACME,125,30,2020-01-15"
    assert "Opened acquired its header" in inspect(tmp_path, lots, "--as", "lots")
    assert "Did you mean 'lots'?" in inspect(tmp_path, lots, "--as", "lot", code=2)
    assert "as the table `recent_sales`" in inspect(tmp_path, "Symbol,Qty,Date Sold,Gain/Loss\nACME,5,2020-01-15,-50")
    assert "Read: 1 line" in inspect(
        tmp_path, "Constraint,Aggregation,upper_weight\n1,position,5", name="constraints.csv"
    )


def test_a_long_list_is_cut_short_unless_all_is_wanted(tmp_path):
    text = "symbol,market_value\n" + "\n".join(f"S{n},{100 + n}" for n in range(40))
    assert "and 15 more" in inspect(tmp_path, text)
    assert "S39" in inspect(tmp_path, text, "--all")

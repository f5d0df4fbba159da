"""Settings, paths, accounts, stale inputs and the common folder."""

import os
import pickle
import shutil
from datetime import date

import pytest

from rebal.book.load.read import input_files, read_book, read_common, snapshot
from rebal.book.schema.setting_parser import SETTING_NAMES, setting_spec
from rebal.book.settings import Settings
from rebal.findings import BookError
from rebal.tables.write import Sheet, workbook_bytes
from tests.book.helpers import HOLDINGS, assert_same, by_symbol, errors, read, values, warnings, write

CAP = "Constraint,Aggregation,upper_weight\ncap,position,60"
MODEL = {
    "exposures": "symbol,market\nA,1\nB,2\nZ,3",
    "factor_covariance": "factor,market\nmarket,0.04",
    "specific_risk": "symbol,specific_risk\nA,0.1\nB,0.2\nZ,0.3",
}


def test_settings_in_their_usual_spellings(tmp_path):
    lines = (
        "Objective;Min Risk\nbuy-cost;10 bps\ngap;0,5%\nas_of;28.06.2024\ngrandfather;ja\nperiods;2\ncash_flow_2;(5)"
    )
    settings = read(tmp_path, settings=f"setting;value\n{lines}\nlot_size;").settings
    assert (settings.objective, settings.buy_cost, settings.gap) == ("min_risk", 0.001, 0.005)
    assert (settings.as_of, settings.grandfather, settings.lot_size) == (date(2024, 6, 28), True, None)
    assert settings.by_period == {("cash_flow", 2): -5}
    assert read_book(tmp_path, {"gap": "0.2", "objective": ""}).settings.gap == 0.2
    assert read_book(tmp_path, {"objective": ""}).settings.objective is None


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ("risk_aversoin,1", "cell A2 (setting): There is no setting 'risk_aversoin'. Did you mean 'risk_aversion'?"),
        ("objective,closet", "Did you mean 'closest'?"),
        ("long_term_rate,20", "For 20 percent, write 20%"),
        ("periods,1.5", "whole number"),
        ("gap,0.1\ngap,0.2", "given twice"),
        ("as_of,01/02/2024", "date_order"),
        ("benchmark,world", "no table benchmark_world"),
        ("exposures,missing.csv", "missing.csv: There is no such file"),
        ("prices,none*.csv", "No file matches"),
        ("holdings,other.csv", "given twice"),
        ("encoding,klingon", "code page"),
        ("cash_flow,10.000", "decimals or thousands"),
        ("cash_flow,10,000", "A comma splits this number"),
        ("cash_flow,5%", "an amount of currency"),
    ],
)
def test_faulty_settings(tmp_path, lines, expected):
    assert expected in errors(tmp_path, settings=f"setting,value\n{lines}")


def test_a_faulty_override_is_told_as_such(tmp_path):
    with pytest.raises(BookError, match=r"^--set: There is no setting 'gpa'"):
        read_book(write(tmp_path, holdings=HOLDINGS), {"gpa": "1"})


def test_the_same_table_twice(tmp_path):
    assert "given twice" in errors(tmp_path, **{"Holdings.txt": HOLDINGS})


@pytest.mark.parametrize(
    "name", ["constraint.csv", "constraints (1).csv", "Contraints.csv", "constraints.csv.txt", "constraints_2024.csv"]
)
def test_a_misspelt_table_is_not_ignored(tmp_path, name):
    assert f"{name}: This is not read" in errors(tmp_path, **{name: CAP})
    assert f"{name}: This is not read" in warnings(read(tmp_path, constraints=CAP))


def test_lock_files_results_and_parked_files_are_ignored(tmp_path):
    write(tmp_path / "results", holdings="junk")
    junk = dict.fromkeys(["~$holdings.xlsx", "trades.csv", "lot_sales.csv", "rebalance.xlsx", "_constraints.csv"], "x")
    assert warnings(read(tmp_path, **junk)) == ""


def test_a_folder_that_only_holds_a_workbook_says_so(tmp_path):
    with pytest.raises(BookError, match=r"If the book is the workbook fund\.xlsx"):
        read_book(write(tmp_path, **{"fund.xlsx": "x"}))


def test_the_sheet_of_a_workbook_is_found_by_name_or_by_header(tmp_path):
    rows = [["symbol", "market_value"], ["A", 1]]
    write(tmp_path, **{"holdings.xlsx": workbook_bytes([Sheet("About", [["Hello"]]), Sheet("Fund", rows)])})
    assert values(read_book(tmp_path)) == {"A": 1}
    write(tmp_path, **{"holdings.xlsx": workbook_bytes([Sheet("Old", rows), Sheet("New", rows)])})
    with pytest.raises(BookError, match="Several sheets"):
        read_book(tmp_path)
    assert read_book(tmp_path, {"holdings": "holdings.xlsx#new"}).sources[0].sheet == "New"


@pytest.mark.parametrize("path", ["holdings_*.csv", "holdings_{yyyymmdd}.csv", "holdings_{date:%Y%m%d}.csv"])
def test_tonights_download_is_picked_up(tmp_path, path):
    write(tmp_path, **{f"holdings_202406{day}": f"symbol,market_value\nA,{day}" for day in (29, 28, 27)})
    book = read_book(tmp_path, {"holdings": path, "as_of": "2024-06-28"})
    assert (values(book), book.sources[0].dated, warnings(book)) == ({"A": 28}, date(2024, 6, 28), "")


def test_stale_inputs(tmp_path):
    write(tmp_path, holdings=f"Positions as of 2024-06-20\n{HOLDINGS}", benchmark="symbol,weight\nA,1")
    assert read_book(tmp_path, {"as_of": "2024-06-28", "max_price_age_days": "8"}).warnings == ()
    with pytest.raises(BookError, match="dated 2024-06-20, 8 days before 2024-06-28"):
        read_book(tmp_path, {"as_of": "2024-06-28", "max_price_age_days": "7"})
    os.utime(tmp_path / "benchmark.csv", (1e9, 1e9))
    with pytest.raises(BookError, match="last saved on 2001-09"):
        read_book(tmp_path, {"max_model_age_days": "30"})


def test_each_account_has_its_own_settings(tmp_path):
    book = read(
        tmp_path,
        holdings="account,symbol,market_value\nOne,A,1\ntwo,A,1",
        accounts="account,cash_flow,benchmark,tax_free,Notes\none,100,growth,x,Hello\ntwo,,,,\nnew,5,,,",
        benchmark_growth="symbol,weight\nA,1",
        settings="setting,value\ngap,0.5",
    )
    lines = [(one.name, one.settings.cash_flow, one.settings.tax_free, one.settings.gap) for one in book.accounts]
    assert lines == [("One", 100, True, 0.5), ("new", 5, False, 0.5), ("two", 0, False, 0.5)]
    assert "Account new has no line in the holdings" in warnings(book)
    assert "Did you mean 'cash_flow'" in errors(tmp_path, accounts="account,cashflow\none,1")


@pytest.fixture
def common(tmp_path):
    write(tmp_path / "models", **MODEL)
    paths = "\n".join(f"{name},../models/{name}.csv" for name in MODEL)
    write(tmp_path / "common", constraints=CAP, settings=f"setting,value\ngap,0.5\nbuy_cost,0.01\n{paths}")
    return read_common(tmp_path / "common")


def test_a_common_folder_supplies_what_a_book_lacks(tmp_path, common):
    shutil.rmtree(tmp_path / "models")
    write(tmp_path / "one", holdings=HOLDINGS, constraints=CAP, settings="setting,value\ngap,0.1")
    book = read_book(tmp_path / "one", common=pickle.loads(pickle.dumps(common)))
    assert [(rule.id, rule.place.file) for rule in book.rules] == [
        ("cap", "constraints.csv"),
        ("common:cap", "common/constraints.csv"),
    ]
    assert (book.settings.gap, book.settings.buy_cost) == (0.1, 0.01)
    assert by_symbol(book, book.risk_models[""].exposures[:, 0]) == {"A": 1, "B": 2}
    assert len(input_files(tmp_path / "one", common=common)) == 8


def test_a_books_own_model_displaces_the_common_one(tmp_path, common):
    write(tmp_path / "one", holdings=HOLDINGS, covariance="symbol,A,B\nA,0.1,0\nB,0,0.2")
    assert read_book(tmp_path / "one", common=common).risk_models[""].covariance[1, 1] == 0.2


def test_a_faulty_common_model_is_told_once_and_at_once(tmp_path):
    with pytest.raises(BookError, match=r"common/specific_risk\.csv, cell B2"):
        read_common(write(tmp_path / "common", **MODEL | {"specific_risk": "symbol,specific_risk\nA,x\nB,1"}))


def test_a_snapshot_needs_no_disk(tmp_path):
    folder = write(tmp_path / "one", down_1=HOLDINGS, constraints=CAP, settings="setting,value\nholdings,down_*.csv")
    book, files = read_book(folder), pickle.dumps(snapshot(folder))
    shutil.rmtree(folder)
    assert_same(book, read_book(folder, files=pickle.loads(files)))
    with pytest.raises(BookError, match="no such file"):
        read_book(folder, files=snapshot(folder))


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"rules": CAP}, "rules.csv: This is not read. If it is the constraints table"),
        ({"target": "symbol,weight\nA,1"}, "If it is the benchmark table"),
        ({"benchmark_2024": "symbol,weight\nA,1"}, "Nothing follows this benchmark"),
        ({"constraints": f"{CAP}\n\nkeep the banks small,sub industry,"}, "line 4: 'keep the banks small"),
        ({"constraints": f"1,position,5\n{CAP}"}, "above the header"),
        ({"settings": "setting,value\nbuy_cost,0.1"}, "10% of the value traded"),
    ],
)
def test_nothing_is_left_out_in_silence(tmp_path, tables, expected):
    assert expected in warnings(read(tmp_path, **tables))


def test_a_second_sheet_of_rules_is_told(tmp_path):
    rules, held = ([line.split(",") for line in text.split("\n")] for text in (CAP, HOLDINGS))
    sheets = [Sheet("constraints", rules), Sheet("Sectors", rules)]
    assert "sheet Sectors: This sheet looks like rules" in warnings(
        read(tmp_path / "folder", **{"constraints.xlsx": workbook_bytes(sheets)})
    )
    (tmp_path / "book.xlsx").write_bytes(workbook_bytes([Sheet("holdings", held), *sheets]))
    assert "sheet Sectors: This sheet looks like rules" in warnings(read_book(tmp_path / "book.xlsx"))


def test_one_old_price_in_a_new_file(tmp_path):
    settings = "setting,value\nas_of,2024-06-28\nmax_price_age_days,3"
    message = errors(tmp_path, settings=settings, securities="symbol,price,date\nC,5,2024-06-27\nD,5,2024-05-02")
    assert message.startswith("securities.csv, cell C3 (date): The price of D is stale")


def test_the_command_lines_date_picks_the_common_files(tmp_path):
    prices = {f"quotes_2024-06-{day}": f"symbol,price\nC,{day}" for day in (20, 25)}
    write(tmp_path / "common", settings="setting,value\nsecurities,quotes_*.csv", **prices)
    common = read_common(tmp_path / "common", {"as_of": "2024-06-21", "gap": "0.5"})
    assert read_book(write(tmp_path / "one", holdings=HOLDINGS), common=common).securities.price[2] == 20


@pytest.mark.parametrize(
    "name", [name for name in SETTING_NAMES if name not in ("benchmark", "base_currency", "reprice")]
)
def test_every_setting_can_be_given_in_each_place(tmp_path, name):
    spec = setting_spec(name)
    by_kind = {"number": 1.0, "whole": 2, "flag": not getattr(Settings(), name), "date": date(2024, 6, 28), "text": "x"}
    value = spec["choices"][-1] if spec["choices"] else by_kind[spec["kind"]]
    books = [read_book(write(tmp_path, holdings=HOLDINGS), {name: str(value)})]
    books.append(read(tmp_path / "table", settings=f"setting,value\n{name},{value}"))
    if name in ("accounts", "asset_type", "periods", "history_currency"):
        assert "holds for the whole book" in errors(tmp_path, accounts=f"account,{name}\none,{value}")
    else:
        books.append(read(tmp_path, accounts=f"account,{name}\none,{value}"))
    assert {getattr(book.accounts[0].settings, name) for book in books} == {value}

"""What counts as a book, what `common/` gives it, and books of several accounts."""

import shutil

import pytest

import rebal
from rebal.batch import dispatch, work
from rebal.batch.book_discovery import group_folders
from tests.batch.night import MODEL, ROWS, SECURITIES, table


def test_common_supplies_what_a_book_lacks_and_its_rows_join_the_books(night):
    night.write("common", constraints=ROWS + "cap,position,B,,40,,\n")
    night.book("plain")
    night.book("own", benchmark="symbol,weight\nA,0.8\nB,0.2\n", constraints=ROWS + "cap,position,A,,90,,\n")
    assert night.run("--no-xlsx").exit_code == 0

    bought = {book: units for book, side, units in night.blotter("trade", "book", "side", "quantity") if side == "buy"}
    assert bought == {"plain": "20", "own": "10"}
    ids = {line["constraint"] for line in table(night.out / "own" / "compliance.csv")}
    assert ids == {"cap", "common:cap"}


def test_a_fault_in_common_stops_every_account_and_withdraws_its_trades(night):
    night.book("one")
    night.run("--no-xlsx")
    night.write("common", constraints=ROWS + "cap,position,B,60,40,,\n")
    assert night.run("--no-xlsx").exit_code == 2
    assert "common" in night.lines()["one"]["reason"]
    assert not night.traded()
    assert not (night.out / "one" / "trades.csv").exists()


def test_a_workbook_is_a_book_and_clutter_is_not(night):
    night.book("one", securities=SECURITIES, benchmark=MODEL)
    rebal.convert(night.books / "one", night.books / "two.xlsx")
    for name in ("~$two.xlsx", ".hidden.xlsx", "notes.txt"):
        (night.books / name).write_text("x")
    result = night.run("--no-xlsx")
    assert list(night.lines()) == ["one", "two"]
    assert night.traded() == {"one", "two"}
    assert "passed over: notes.txt" in result.output


def test_a_folder_and_a_workbook_of_one_name_are_both_refused(night):
    night.book("one")
    night.book("two")
    (night.books / "ONE.xlsx").write_text("x")
    assert night.run("--no-xlsx").exit_code == 2
    assert night.traded() == {"two"}
    assert "ONE.xlsx and one have the same name" in night.lines()["ONE"]["reason"]


def test_a_damaged_workbook_an_empty_folder_and_a_dead_link_are_reported(night):
    night.book("good")
    (night.books / "damaged.xlsx").write_bytes(b"PK\x03\x04 and no more")
    (night.books / "empty").mkdir()
    (night.books / "gone").symlink_to(night.books / "nowhere")
    night.run("--no-xlsx")
    assert {name for name, status in night.statuses().items() if status == "invalid"} == {"damaged", "empty", "gone"}
    assert night.traded() == {"good"}


def test_a_book_may_be_called_as_the_blotter_is(night):
    night.book("blotter.csv")
    assert night.run("--no-xlsx").exit_code == 0
    assert night.traded() == {"blotter.csv"}


@pytest.mark.parametrize("places", [("out", "out"), ("out", "other"), ("nights/1", "nights/2")])
def test_output_folders_among_the_books_are_not_books(night, places):
    night.book("one")
    for place in places:
        night.out = night.books / place
        assert night.run("--no-xlsx").exit_code == 0
        assert list(night.lines()) == ["one"]


@pytest.mark.parametrize("place", [".", "one", "one/results", "common"])
def test_results_may_not_land_among_the_inputs(night, place):
    night.book("one")
    before = sorted(night.books.rglob("*"))
    night.out = night.books / place
    assert night.run().exit_code == 2
    assert sorted(night.books.rglob("*")) == before


@pytest.mark.parametrize("gone", ["one", "."])
def test_with_no_books_there_is_no_blotter(night, gone):
    night.book("one")
    night.run("--no-xlsx")
    shutil.rmtree(night.books / gone)
    assert night.run("--no-xlsx").exit_code == 2
    assert not (night.out / "blotter.csv").exists()


def test_a_closed_accounts_results_go_and_the_users_files_stay(night):
    night.book("one")
    night.book("two")
    night.accounts("firm", {"x": 100, "y": 100, "z": 100})
    night.run("--no-xlsx")
    (night.out / "two" / "notes.txt").write_text("mine")
    shutil.rmtree(night.books / "two")
    night.accounts("firm", {"x": 100, "y": 100})
    night.run("--no-xlsx")
    assert night.traded() == {"one", "firm/x", "firm/y"}
    assert [path.name for path in (night.out / "two").iterdir()] == ["notes.txt"]
    assert not (night.out / "firm" / "z").exists()


def test_separate_accounts_stand_alone(night):
    rows = ROWS + "a,position,A,70,,,stuck\nb,position,B,70,,,stuck\ncap,position,B,,20,,capped\n"
    night.accounts("firm", {"plain": 100, "stuck": 100, "capped": 100, "empty": 0}, constraints=rows)
    assert night.run().exit_code == 3

    lines = night.lines()
    assert list(lines)[:2] == ["firm/stuck", "firm/empty"]
    assert lines["firm/plain"]["report"] == "firm/plain/rebalance.xlsx"
    bought = [trade for trade in night.blotter("trade", "account", "side", "quantity") if trade[1] == "buy"]
    assert bought == [("capped", "buy", "10"), ("plain", "buy", "25")]


def test_an_empty_account_harms_nothing(night):
    night.accounts("firm", {"plain": 100, "empty": 0})
    assert night.run("--no-xlsx").exit_code == 0
    assert night.lines()["firm/empty"]["attention"] == "warning"
    assert night.traded() == {"firm/plain"}


def test_a_split_book_trades_as_run_does(night):
    accounts = "account,cash_flow\nx,0\ny,1000\n"
    night.accounts("firm", {"x": 100, "y": 300}, securities=SECURITIES, benchmark=MODEL, accounts=accounts)
    night.run("--no-xlsx")
    whole = rebal.rebalance(night.books / "firm").trades
    expected = [(line.account, line.symbol, line.side, f"{line.quantity:g}") for line in whole.itertuples()]
    assert sorted(night.blotter("trade", "account", "symbol", "side", "quantity")) == sorted(expected)


def test_a_row_for_an_unknown_account_is_not_lost_in_the_split(night):
    night.accounts("firm", {"x": 100, "y": 100}, constraints=ROWS + "cap,position,B,,20,,nobody\n")
    night.run("--no-xlsx")
    assert all("nobody" in line["reason"] for line in night.lines().values())


@pytest.mark.parametrize(
    "tables",
    [
        {"settings": "setting,value\naccounts,household\n"},
        {"constraints": ROWS + "cap,position,B,,40,,all\n"},
    ],
)
def test_accounts_that_bear_on_each_other_are_solved_together(night, tables):
    night.accounts("firm", {"x": 100, "y": 100})
    night.run("--no-xlsx")
    night.write("firm", **tables)
    night.run("--no-xlsx")
    assert len(night.solved) == 1
    assert {name: line["value"] for name, line in night.lines().items()} == {"firm/x": "1000", "firm/y": "1000"}
    assert [path.parent.name for path in night.out.rglob("trades.csv")] == ["firm"]
    assert len(night.blotter("trade")) == len(table(night.out / "firm" / "trades.csv")) > 0


def test_a_tax_group_is_one_job_and_the_other_accounts_stand_alone(night):
    groups = "account,tax_group\nx,Smith\ny,\nz,Smith\n"
    stuck = ROWS + "a,position,A,70,,,y\nb,position,B,70,,,y\n"
    night.accounts("firm", {"x": 100, "y": 100, "z": 100}, accounts=groups, constraints=stuck)
    assert night.run("--no-xlsx").exit_code == 3
    assert night.solved == ["x", "y"]
    assert night.traded() == {"firm/x", "firm/z"}
    assert night.lines()["firm/z"]["report"] == "firm/x and 1 more/summary.json"


def test_a_large_book_is_read_once_by_each_worker(night, monkeypatch):
    night.accounts("firm", {f"n{index}": 100 for index in range(8)})
    reads, read = [], work.api.read
    monkeypatch.setattr(dispatch, "_ALWAYS_SENT", 0)
    monkeypatch.setattr(work.api, "read", lambda path, *rest, **named: reads.append(path) or read(path, *rest, **named))
    assert night.run("--no-xlsx").exit_code == 0
    assert len(night.traded()) == 8
    assert len(reads) <= 2


def test_account_folders_are_distinct_and_stay_inside():
    accounts = ["IRA", "..", "a/b", "a\\b", "a_b", "NUL", "x" * 300, "x" * 301, "Ab", "aB", "trades.csv", ""]
    folders = group_folders([(account,) for account in accounts])
    assert folders[0] == "IRA"
    assert len({folder.casefold() for folder in folders}) == len(accounts)
    assert not any(set(folder) & set("./\\") or len(folder) > 80 or folder in ("", "NUL") for folder in folders)


def test_only_if_breached_leaves_an_account_inside_its_bands_alone(night):
    night.write("common", constraints=ROWS + "band,position,A,40,60,,\n")
    night.write("inside", holdings="symbol,quantity\nA,56\nB,22\n")
    night.book("outside")
    night.write("firm", holdings="account,symbol,quantity\nin,A,56\nin,B,22\nout,A,100\n")
    assert night.run("--no-xlsx", "--set", "only_if_breached=true").exit_code == 0
    assert night.traded() == {"outside", "firm/out"}
    night.run("--no-xlsx")
    assert len(night.traded()) == 4


def test_strict_refuses_only_the_account_with_a_warning(night):
    night.book("good")
    night.book("warned", constraints=ROWS + "typo,position,Z,,5,,\n")
    assert night.run("--no-xlsx", "--strict").exit_code == 2
    assert night.traded() == {"good"}


def test_the_files_are_the_same_with_and_without_a_workbook(night):
    night.book("a")
    written = []
    for options in ((), ("--no-xlsx",)):
        assert night.run(*options).exit_code == 0
        written.append({path.name: path.read_bytes() for path in (night.out / "a").glob("*.csv")})
    assert written[0] == written[1] and "drift.csv" in written[0]

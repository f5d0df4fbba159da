import re
import signal

import openpyxl
import pytest

from tests.cli.running import SAMPLES, lines, orders, rebal, sample, summary


@pytest.fixture
def book(tmp_path):
    return sample("model_portfolio", tmp_path)


def test_results_go_in_the_book_and_the_terminal_says_so(book):
    said = rebal("run", book)
    assert said.startswith(summary(book / "results")["verdict"])
    assert f"Status: {summary(book / 'results')['status']}" in said
    assert f"Results in {book / 'results'}" in said
    assert ("OLD_FUND", "sell", "520") in orders(book / "results")


def test_a_setting_is_overruled_and_the_workbook_left_out(book, tmp_path):
    rebal("run", book, "--out", tmp_path / "usual")
    rebal("run", book, "--out", tmp_path / "more", "--set", "cash_flow=26000", "--no-xlsx")
    assert summary(tmp_path / "more")["value"] == pytest.approx(summary(tmp_path / "usual")["value"] + 1000)
    assert not (tmp_path / "more/rebalance.xlsx").exists()


@pytest.mark.parametrize(("setting", "word"), [("cash_flow", "setting=value"), ("cash_flw=1", "cash_flow")])
def test_bad_input_takes_yesterdays_trades_away(book, setting, word):
    rebal("run", book)
    assert word in rebal("run", book, "--set", setting, code=2)
    assert [path.name for path in (book / "results").glob("[!.]*")] == ["summary.json"]
    assert word in summary(book / "results")["errors"][0]


@pytest.mark.parametrize("error", [ZeroDivisionError("oops"), MemoryError(), KeyboardInterrupt()], ids=repr)
def test_an_unexpected_end_is_exit_1_without_trades(book, monkeypatch, error):
    def broken(*arguments, **options):
        raise error

    rebal("run", book)
    monkeypatch.delenv("REBAL_DEBUG", raising=False)
    monkeypatch.setattr("rebal.engine.commands.run.run", broken)
    assert "Traceback" not in rebal("run", book, code=1)
    assert summary(book / "results")["status"] == "failed"
    assert not (book / "results/trades.csv").exists()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM], ids=["Ctrl-C", "a service manager"])
@pytest.mark.parametrize(
    "step", ["rebal.cli.guard._default_folder", "rebal.engine.commands.run.run"], ids=["early", "late"]
)
def test_a_stop_takes_yesterdays_trades_away(book, monkeypatch, stop, step):
    def stopped(*arguments, **options):
        signal.raise_signal(stop)
        return book / "results"

    rebal("run", book)
    handler = signal.getsignal(stop)
    monkeypatch.delenv("REBAL_DEBUG", raising=False)
    monkeypatch.setattr(step, stopped)
    assert "interrupted" in rebal("run", book, code=1)
    assert not (book / "results/trades.csv").exists()
    assert signal.getsignal(stop) == handler


def test_a_failed_run_says_that_the_open_workbook_is_not_its_own(book):
    rebal("run", book)
    (book / "results/~$rebalance.xlsx").touch()
    assert "not from this run" in rebal("run", book, "--set", "cash_flow=lots", code=2)


def test_a_limit_changed_in_the_report_is_obeyed(book, tmp_path):
    rebal("run", book)
    workbook = openpyxl.load_workbook(book / "results/rebalance.xlsx")
    next(row for row in workbook["constraints"] if row[0].value == "turnover")[5].value = 11
    workbook.save(tmp_path / "changed.xlsx")
    rebal("run", tmp_path / "changed.xlsx")
    assert summary(tmp_path / "results")["turnover"] <= 0.11 < summary(book / "results")["turnover"]


def test_a_missing_book_makes_no_folder(tmp_path):
    assert "nowhere" in rebal("run", tmp_path / "nowhere", code=2)
    assert not list(tmp_path.iterdir())


def test_faults_of_reading_and_of_meaning_come_at_once(book):
    with (book / "constraints.csv").open("a") as file:
        file.write("unreadable,position,EUROPE,,,plenty,,,\nunknown,asset_clas,equity,TRUE,,70,,,\n")
    said = rebal("run", book, code=2)
    assert "plenty" in said
    assert "asset_clas'" in said


def test_strict_refuses_a_warning(book):
    with (book / "constraints.csv").open("a") as file:
        file.write("typo,asset_class,equty,TRUE,,70,,,\n")
    assert "Warning" in rebal("run", book)
    assert "equty" in rebal("run", book, "--strict", code=2)


def test_results_may_lie_in_the_books_own_folder(book):
    before = {path: path.read_bytes() for path in book.iterdir()}
    rebal("run", book, "--out", book)
    first = orders(book)
    rebal("run", book, "--out", book, "--strict")
    assert orders(book) == first
    assert all(path.read_bytes() == content for path, content in before.items())


@pytest.mark.parametrize(("options", "code"), [((), 0), (("--set", "cash_flow=lots"), 2)])
def test_a_report_that_is_the_book_is_never_overwritten(book, options, code):
    rebal("run", book)
    report = book / "results/rebalance.xlsx"
    content = report.read_bytes()
    rebal("run", report, "--out", report.parent, *options, code=code)
    assert report.read_bytes() == content
    assert (report.parent / "rebalance-new.xlsx").exists() == (code == 0)


def test_an_overtyped_trade_is_audited_and_the_run_is_kept(book):
    rebal("run", book)
    report = book / "results/rebalance.xlsx"
    rebal("check", book, "--trades", report)
    workbook = openpyxl.load_workbook(report)
    next(row for row in workbook["Trades"] if row[0].value == "OLD_FUND")[2].value = 400
    workbook.save(report)
    assert "row exit" in rebal("check", book, "--trades", report, code=4)
    assert summary(book / "results/check")["status"] == "breached"
    assert ("OLD_FUND", "sell", "520") in orders(book / "results")


def test_apply_gives_a_book_that_complies(book, tmp_path):
    rebal("check", book, code=4)
    rebal("run", book)
    rebal("apply", book, "--trades", book / "results/trades.csv", "--out", tmp_path / "tomorrow")
    rebal("check", tmp_path / "tomorrow")


def test_a_converted_book_gives_the_same_trades(book, tmp_path):
    rebal("run", book)
    rebal("convert", book, tmp_path / "book.xlsx")
    rebal("run", tmp_path / "book.xlsx")
    assert orders(tmp_path / "results") == orders(book / "results")


def test_explain_names_the_row_that_won_and_the_row_that_lost(tmp_path):
    book = sample("multi_asset", tmp_path)
    upper = next(line for line in rebal("explain", book).splitlines() if "US_LARGE" in line and "upper" in line)
    assert all(word in upper for word in ("25%", "anchor", "each-position"))
    assert "US_LARGE" in rebal("explain", book, "US_LARG", code=2)


def test_explain_of_a_symbol_is_about_that_symbol_alone():
    said = rebal("explain", SAMPLES / "multi_asset", "us_large")
    assert all(words in said for words in ("sell 842 (above its upper bound)", "row equity-loading"))
    assert re.search(r"in all +\+0\.000000", said)
    assert "GOV_LONG" not in said


def test_explain_folds_the_hundreds_that_one_row_bounds():
    said = rebal("explain", SAMPLES / "index_tracker").splitlines()
    assert len(said) < 50
    assert any(re.match(r" +4\d\d names +weight +upper .* each-name", line) for line in said)


def test_explain_of_a_symbol_shows_a_conflict():
    assert "Raise row technology" in rebal("explain", SAMPLES / "conflict", "BANK", code=3)


def test_frontier_over_a_row(book):
    rebal("frontier", book, "--vary", "turnover", "--from", 5, "--to", "9%", "--points", 3, "--ranges")
    out = book / "results/frontier"
    assert [float(line["limit"]) for line in lines(out / "frontier.csv")] == [5, 7, 9]
    assert {"Frontier", "Frontier weights", "Ranges"} <= set(openpyxl.load_workbook(out / "rebalance.xlsx").sheetnames)


@pytest.mark.parametrize("limit", ["nan", "lots"])
def test_a_frontier_refuses_an_end_that_is_no_number(book, limit):
    assert "number" in rebal("frontier", book, "--vary", "turnover", "--from", limit, code=2)


def test_an_odd_lot_is_named_in_plain_words(book, tmp_path):
    (tmp_path / "mine.csv").write_text("symbol,side,quantity\nEUROPE,buy,10.5\n")
    assert "EUROPE breaks the rule" in rebal("check", book, "--trades", tmp_path / "mine.csv", code=4)

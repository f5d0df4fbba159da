"""A user's program, written against release 0.1.0. It imports only `rebal`, and stops at the first broken promise."""

import contextlib
import csv
import io
import json
import runpy
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import rebal

SAVED = Path(__file__).parent / "saved"
# Later releases may add columns after these, and keys beside them.
COLUMNS = {
    "trades": "symbol side quantity price value cost weight_before weight_after reason",
    "positions": "symbol weight_before weight_after quantity_before quantity_after lower upper lower_rule upper_rule "
    "target value_before value_after",
    "compliance": "constraint subject measure lower upper before after status shadow_price miss unit rule note",
    "bounds": "symbol measure side bound unit rule level lost",
    "exposures": "kind name before after target",
    "shadow_prices": "constraint subject shadow_price meaning",
    "conflicts": "conflict constraint rule column value advice",
    "risk": "section name before after active_before active_after",
    "lot_sales": "symbol lot quantity gain term acquired cost_basis proceeds deferred_loss",
    "tax": "item amount",
    "schedule": "period symbol side quantity value weight_after",
    "account_summary": "account status value trades turnover cost tax tracking_error objective_value alone apart gain "
    "verdict",
    "frontier": "point limit return risk objective_value turnover tracking_error tax status",
    "frontier_weights": "point symbol weight",
    "marginal": "part amount meaning",
    "ranges": "constraint subject least most unit",
    "blotter": "kind book account symbol side quantity price value cost weight_change accounts status",
    "batch": "book account status attention reason report value trades turnover cost tax tracking_error warnings",
}
SUMMARY = json.loads((SAVED / "report" / "summary.json").read_text(encoding="utf-8"))
CONFLICT = (
    "Constraint,Aggregation,Type,Group,lower_weight,upper_weight\ncap,position,*,,,10\ncash,sector,cash,TRUE,,1\n"
)


def command(line, code=0):
    """Runs `python -m rebal` in this process, and gives what it printed."""
    printed = io.StringIO()
    with (
        mock.patch.object(sys, "argv", ["rebal", *line.split()]),
        contextlib.redirect_stdout(printed),
        contextlib.redirect_stderr(printed),
    ):
        ended = raised(SystemExit, runpy.run_module, "rebal", run_name="__main__")
    assert (ended.code or 0) == code, f"rebal {line} ended with {ended.code}:\n{printed.getvalue()}"
    return printed.getvalue()


def raised(kind, function, *arguments, **keywords):
    try:
        function(*arguments, **keywords)
    except kind as error:
        return error
    raise AssertionError(f"{function.__name__} raised no {kind.__name__}")


def check_columns(name, columns):
    wanted = COLUMNS[name].split()
    assert list(columns)[: len(wanted)] == wanted, f"{name} has the columns {list(columns)}"


def check_files(folder, *names):
    for name in names:
        with Path(folder, f"{name}.csv").open(encoding="utf-8-sig", newline="") as file:
            check_columns(name, next(csv.reader(file)))


def check_summary(summary):
    for key, value in SUMMARY.items():
        assert key in summary, f"the summary lacks {key}"
        assert value is None or isinstance(summary[key], type(value)), f"the summary's {key} is {summary[key]!r}"
    assert summary["format"] == 1
    assert all(set(SUMMARY["inputs"][0]) <= set(source) for source in summary["inputs"])


def summary_in(folder):
    return json.loads(Path(folder, "summary.json").read_text(encoding="utf-8"))


def variant(name, **tables):
    """The saved book without its lots, and with other tables."""
    shutil.copytree(SAVED / "book", name, ignore=shutil.ignore_patterns("lots.csv", "recent_sales.csv", "settings.csv"))
    for table, text in tables.items():
        Path(name, f"{table}.csv").write_text(text, encoding="utf-8")
    return name


def use_the_functions():
    assert rebal.__version__.count(".") == 2
    book = rebal.load_book(path=SAVED / "book", settings={"cash_flow": 5000}, strict=True)
    assert isinstance(book, rebal.Book)

    result = rebal.rebalance(book=book, strict=True, progress=lambda line: None)
    assert isinstance(result, rebal.Result)
    assert result.status in ("optimal", "feasible") and result.exit_code == 0 and result.has_trade_list
    check_summary(result.summary)
    assert result.summary["cash_flow"] == 5000 and result.summary["trades"] == len(result.trades) > 0
    assert set(result.trades["side"]) == {"buy", "sell"} and (result.trades["quantity"] > 0).all()
    for name in ("trades", "positions", "compliance"):
        check_columns(name, getattr(result, name))
    for name in ("bounds", "exposures", "risk", "shadow_prices", "lot_sales", "tax"):
        check_columns(name, result.tables[name])
    result.write(folder="written", xlsx=False)
    check_files("written", "trades", "positions", "compliance", "lot_sales")
    assert not Path("written/rebalance.xlsx").exists()
    raised(rebal.OutputError, result.write, "written/trades.csv/inside", xlsx=False)

    assert rebal.check(book=book, trades="written/trades.csv", strict=True).status == "compliant"
    assert rebal.check(str(SAVED / "book")).status == "breached"
    check_columns("bounds", rebal.explain(book).tables["bounds"])
    check_columns("marginal", rebal.explain(book=book, symbol="CHIP").tables["marginal"])
    points = rebal.frontier(
        book=variant("untaxed"), points=2, vary="turnover", start=20, stop=30, ranges=True, strict=False, progress=None
    )
    assert points.tables["frontier"]["limit"].tolist() == [20, 30]
    for name in ("frontier", "frontier_weights", "ranges"):
        check_columns(name, points.tables[name])

    sentences = rebal.apply(book=book, trades="written/trades.csv", out="tomorrow")
    assert sentences and all(isinstance(sentence, str) for sentence in sentences)
    assert rebal.convert(source="tomorrow", target="tomorrow.xlsx") is None
    after = rebal.check("tomorrow.xlsx").positions.set_index("symbol")["quantity_before"]
    assert abs(after - result.positions.set_index("symbol")["quantity_after"]).max() < 0.005

    conflict = rebal.rebalance(variant("conflict", constraints=CONFLICT))
    assert (conflict.status, conflict.exit_code, conflict.has_trade_list) == ("infeasible", 3, False)
    assert conflict.trades.empty and sorted(conflict.summary["conflict"]) == ["cap", "cash"]
    error = raised(rebal.BookError, rebal.load_book, variant("faulty", holdings="symbol,quantity,price\nAXLE,many,1\n"))
    assert "many" in error.findings[0].message and "holdings.csv" in str(error.findings[0].place)


def use_the_commands():
    shutil.copytree(SAVED / "book", "book")
    assert command("--version").split() == ["rebal", rebal.__version__]
    assert command("-h") == command("--help")
    command("init starter")
    command("init starter_workbook --xlsx")
    assert Path("starter/holdings.csv").is_file() and Path("starter_workbook/book.xlsx").is_file()

    command("run book")
    check_files("book/results", "trades", "positions", "compliance", "lot_sales")
    check_summary(summary_in("book/results"))
    command("check book --trades book/results/rebalance.xlsx --no-xlsx")
    assert summary_in("book/results/check")["status"] == "compliant"
    command("run book --out deposit --set cash_flow=5000 --set lot_size=1 --strict --no-xlsx")
    assert summary_in("deposit")["cash_flow"] == 5000 and not Path("deposit/rebalance.xlsx").exists()
    command("check book --trades deposit/trades.csv --out checked --set cash_flow=5000 --strict --no-xlsx")
    command("apply book --trades deposit/trades.csv --out booked.xlsx --set cash_flow=5000")
    command("convert booked.xlsx booked")
    command("check booked --out checked --no-xlsx")
    assert abs(summary_in("checked")["value"] - summary_in("deposit")["value"]) < 0.005

    assert "cap" in command("explain book")
    assert "CHIP" in command("explain book CHIP --set cash_flow=5000")
    options = "--points 2 --vary turnover --from 20 --to 30% --ranges --out points --set gap=0.02 --strict --no-xlsx"
    command(f"frontier {variant('plain')} {options}")
    check_files("points", "frontier", "frontier_weights", "ranges")
    command("run plain --out planned --set periods=2 --no-xlsx")
    check_files("planned", "schedule")
    holdings = "account,symbol,quantity,price\nann,AXLE,400,52.5\nbob,BREW,300,81.2\n"
    command(f"run {variant('two', holdings=holdings, constraints='')} --out both --no-xlsx")
    check_files("both", "account_summary")
    assert Path("both/trades.csv").read_text(encoding="utf-8-sig").startswith("account,symbol,side,quantity,")

    command("check book --out ended --no-xlsx", code=4)
    command(f"run {variant('clash', constraints=CONFLICT)} --out deposit --no-xlsx", code=3)
    check_files("deposit", "conflicts")
    assert not Path("deposit/trades.csv").exists()
    command("run book --out ended --set no_such_setting=1", code=2)
    assert summary_in("ended")["status"] == "invalid" and summary_in("ended")["errors"]
    command("run book --out book/holdings.csv/inside --no-xlsx", code=1)

    shutil.copytree(SAVED / "accounts", "accounts")
    command("batch accounts --out night --workers 1 --timeout 300 --redo --set lot_size=1 --strict --no-xlsx")
    check_files("night", "blotter", "batch")
    check_files("night/deposit", "trades", "positions", "compliance")
    assert Path("night/batch.xlsx").is_file()
    # The flag is known, and no cluster is needed to see that.
    assert "its own workers" in command("batch accounts --scheduler cluster --workers 1", code=2)


if __name__ == "__main__":
    for part in (use_the_functions, use_the_commands):
        with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
            part()
    print(f"Every promise holds for {Path(rebal.__file__).parent}.")

"""Edited reports, worked out by LibreOffice and held against `rebal check`."""

import html
import pickle
import re
import zipfile

import openpyxl
import pytest

import rebal
from rebal.engine.results.what_if import live_audit
from rebal.measures.catalog import measure_names
from rebal.report.workbook.live import what_if
from tests.books import book, market, row
from tests.cli.running import SAMPLES
from tests.report.workbook.live.mixed_books import MIXED
from tests.report.workbook.live.recalculation import (
    assert_agrees_with_check,
    edited,
    needs_libreoffice,
    recalculated,
    records,
    sheets_of,
    stored_values_that_differ,
)

HOLDINGS = """symbol,name,quantity,price,sector
A*,Acme,700,10,tech
AB,Able,100,10,tech
0005,Bank,100,10,banks
C~?,Cove,50,10,banks
CASH,,500,1,
"""
TEXT = r'"(?:[^"]|"")*"'
EXCEL_2016 = {
    *("ABS", "AND", "COUNTA", "IF", "IFERROR", "INDEX", "ISNUMBER", "ISTEXT", "MATCH", "MAX", "MID", "MIN"),
    *("NOT", "OR", "ROUND", "ROW", "SIGN", "SQRT", "SUBSTITUTE", "SUM", "SUMIF", "SUMPRODUCT", "TRIM"),
    "_xlfn.ISFORMULA",
}
ROWS = [row("cap", "position", "*", upper=60), row("banks", "sector", "banks", group=True, lower=20, below=5)]
PERIODS = [row("daily", measure="turnover", upper=10), row("all", measure="turnover", upper=15, period="all")]
FOLLOWED = [
    *("weight", "value", "long", "short", "gross", "long:duration", "short_long", "net_gross", "sum:duration"),
    *("average:duration", "ratio:sector=Tech", "return", "beta", "turnover", "long_turnover", "short_turnover"),
    *("buys", "sells", "buy_value", "sell_value", "trade_value", "cost", "risk", "factor_risk", "specific_risk"),
    *("names", "long_names", "short_names", "trades", "buy_trades", "sell_trades", "long_trades", "short_trades"),
    *("overlap", "short:duration", "gross:duration", "quantity", "buy_quantity", "sell_quantity", "trade_quantity"),
    *("net_return", "ratio:alpha/duration"),
]
AMOUNTS = ["holding_amount", "trade_amount", "buy_amount", "sell_amount"]
SIZES = ["holding", "long_holding", "short_holding", "trade", "buy_trade", "sell_trade"]


def measures_book(folder):
    """A row per measure, of 30 names, so that both the long and the short forms of a sum are used."""
    rows = [row(name, measure=name, upper=1e9) for name in FOLLOWED]
    rows += [row(name, "position", "*", measure=name, lower=0.05, priority="low") for name in SIZES]
    rows += [row(name, "position", "*", measure=name, lower=500, priority="low") for name in AMOUNTS]
    rows += [
        row("active", "position", "*", versus="benchmark", lower=-0.5, upper=0.5),
        row("shorts", "position", "S001", lower=-5),
        row("sectors", "sector", "*", group=True, versus="benchmark", lower=-1, upper=1, below=1, above=1),
        row("averages", "sector", "*", group=True, measure="average:duration", versus="benchmark", upper=1),
        row("sector risk", "sector", "*", group=True, measure="risk", upper=50),
        row("tracking", measure="risk", versus="benchmark", upper=3),
        row("size", type="Size", projection="model", versus="benchmark", lower=-2, upper=2),
        row("issuers", "issuer", "*", group=True, measure="above:5", upper=40),
        row("priced", "position", "*", upper=2.5, penalty=0.01),
        row("top", measure="top:3", upper=50),
    ]
    costs = {"buy_cost": 0.001, "sell_cost": 0.002, "impact": 0.01, "fixed_cost": 2, "costs_from_cash": True}
    return book(folder, rows, costs | {"grandfather": True}, **market(30).tables())


def some_trades(folder):
    lines = "symbol,side,quantity\nS000,sell,100\nS002,buy,50\nS003,buy,120\nS004,sell,30\n"
    (folder / "list.csv").write_text(lines)
    return folder / "list.csv"


def first(trades, symbol):
    return next(line for line in range(trades.count) if trades.get(line, "Symbol") == symbol)


def reverse(trades):
    lines = [{key: trades.get(line, key) for key in ("Symbol", "Side", "Quantity")} for line in range(trades.count)]
    for line, cells in enumerate(reversed(lines)):
        trades.set(line, **cells)


def insert(trades):
    trades.sheet.insert_rows(2)
    trades.set(0, Symbol="ab ", Side="BUY", Quantity=1)


def split(trades):
    quantity = trades.get(0, "Quantity")
    trades.set(0, Quantity=quantity - 1)
    trades.add(Symbol=trades.get(0, "Symbol"), Side=trades.get(0, "Side"), Quantity=1)


def upheaval(trades):
    trades.set(0, Quantity=trades.get(0, trades.amount) * 3)
    trades.set(1, Side="sell" if trades.get(1, "Side") == "buy" else "buy")
    trades.sheet.delete_rows(4)
    trades.count -= 1


def many(trades):
    upheaval(trades)
    for symbol, side, quantity in (("S001", "sell", 900), ("S010", "buy", 1), ("S011", "buy", 400.5)):
        trades.add(Symbol=symbol, Side=side, Quantity=quantity)


def small_and_huge(trades):
    trades.add(Symbol="CORP", Side="sell", Quantity=1000)
    trades.add(Symbol="DEFAULTED", Side="buy", Quantity=145_152_808_702)


# By name: the book, the edit, and what the banner must then say.
AGREEING = {
    "deleted": ("plain", lambda t: t.sheet.delete_rows(2 + first(t, "A*")), "breaks row cap"),
    "inserted": ("plain", insert, "holds"),
    "odd lot": ("plain", lambda t: t.add(Symbol="C~?", Side="buy", Quantity=400.5), "(cash), the rule (whole lots)"),
    "short": ("plain", lambda t: t.add(Symbol="AB", Side="sell", Quantity=500), "(no shorts)"),
    "weights": ("weights", lambda t: t.set(0, Value=0.01), "breaks row cap"),
    "measures": ("measures", many, "not compliant"),
    "periods": ("transition", upheaval, "not compliant"),
    "tax": ("household", lambda t: t.set(0, Quantity=t.get(0, "Quantity") + 1), "cannot follow row tax, the tax rules"),
    "reserve": ("currencies", lambda t: t.add(Symbol="UK", Side="buy", Quantity=50), "the rule (cash_reserve)."),
    "balances": ("euros apart", lambda t: t.add(Symbol="DE", Side="buy", Quantity=1), "cannot follow row euros"),
    "small piece": ("bonds", small_and_huge, "(min_piece)"),
    "classes": ("classes", lambda t: t.add(Account="ira", Symbol="STOCKS", Side="sell", Quantity=90), "row bands"),
    "unmanaged": ("pooled", lambda t: t.add(Account="joint", Symbol="ACME", Side="sell", Quantity=1), "(unmanaged)"),
    "concern": ("concern", lambda t: t.add(Symbol="A", Side="sell", Quantity=1), "holds"),
}
UNREADABLE = {
    "unknown": (lambda t: t.add(Symbol="A?", Side="buy", Quantity=1), "The symbol"),
    "negative": (lambda t: t.set(1, Quantity=-5), "Line 3 of Trades: The quantity"),
    "side": (lambda t: t.set(0, Side="hold"), "The side"),
    "error": (lambda t: t.set(0, Quantity="=1/0"), "an error"),
    "header": (lambda t: t.set(-1, Quantity="Many", Value="Worth"), "headers"),
    "far below": (lambda t: t.set(500, Symbol="ZZZ", Side="buy", Quantity=1), "goes on past"),
}
# By name: the book, an edit that changes no trade, and how the banner must then begin.
BESIDE = {
    "sorted and split": ("plain", lambda t: (reverse(t), split(t)), "Ready to trade"),
    "limit": ("plain", lambda t: t.sheet.parent["constraints"].cell(2, 4, 55), "The constraints or settings"),
    "setting": ("values only", lambda t: t.sheet.parent["settings"].append(["cash_flow", 5]), "The constraints or"),
    "fills": ("plain", lambda t: t.sheet.cell(1, 14, "Filled"), "A column was added"),
}
STALE = {"measures": {"top"}, "household": {"tax"}, "transition": {"daily", "all"}}
STALE["euros apart"] = {"euros", "margin"}
BOOKS = ("measures", "household", "classes", "values only")


@pytest.fixture(scope="module")
def books(tmp_path_factory):
    folder = tmp_path_factory.mktemp
    weights = "symbol,weight\nA,0.7\nB,0.2\nC,0.1\n"
    return {
        "plain": book(folder("plain"), ROWS, holdings=HOLDINGS),
        "values only": book(folder("values"), ROWS, {"what_if": False}, holdings=HOLDINGS),
        "weights": book(folder("weights"), ROWS[:1], holdings=weights),
        "measures": measures_book(folder("measures")),
        "household": SAMPLES / "household",
        "transition": book(folder("periods"), PERIODS, {"periods": 2}, **market(6).tables()),
        **{name: write(folder("mixed")) for name, write in MIXED.items()},
    }


@pytest.fixture(scope="module")
def reports(books, tmp_path_factory):
    folder, found = tmp_path_factory.mktemp("reports"), {}
    for name, path in books.items():
        result = rebal.check(path, some_trades(folder)) if name == "measures" else rebal.rebalance(path)
        found[name] = result.write(folder / name).paths["rebalance.xlsx"]
    return found


@pytest.fixture(scope="module")
def worked_out(reports, tmp_path_factory):
    folder = tmp_path_factory.mktemp("edited")

    def other_lots(trades):
        trades.sheet.parent["Lot sales"]["C2"] = "another"

    edits = {name: (source, edit) for name, (source, edit, _) in AGREEING.items()}
    edits |= {name: ("plain", edit) for name, (edit, _) in UNREADABLE.items()}
    edits |= {name: (source, edit) for name, (source, edit, _) in BESIDE.items()}
    edits |= {f"as it is: {name}": (name, lambda _: None) for name in BOOKS}
    edits |= {"frozen": ("values only", lambda t: t.set(0, Quantity=1)), "lots": ("household", other_lots)}
    paths = [edited(reports[source], folder / f"{n}.xlsx", edit) for n, (source, edit) in enumerate(edits.values())]
    return dict(zip(edits, recalculated(paths, folder), strict=True))


def banner(path):
    return sheets_of(path)["Summary"][0][0]


@needs_libreoffice
@pytest.mark.parametrize("name", BOOKS)
def test_every_stored_value_is_what_its_formula_gives(reports, worked_out, name):
    assert stored_values_that_differ(reports[name], worked_out[f"as it is: {name}"]) == []


@needs_libreoffice
@pytest.mark.parametrize("name", AGREEING)
def test_an_edited_report_shows_what_check_finds(books, worked_out, name):
    source, _, words = AGREEING[name]
    said, stale = assert_agrees_with_check(books[source], worked_out[name])
    assert words in said
    assert stale == STALE.get(source, set())


@needs_libreoffice
def test_a_breach_by_a_security_that_was_not_listed_gets_a_line(worked_out):
    lines = records(sheets_of(worked_out["short"])["Compliance"])
    assert [lines[-1][key] for key in ("Row", "Status", "Subject", "After")] == [
        "(no shorts)",
        "breached",
        "AB",
        "-37.5%",
    ]


@needs_libreoffice
@pytest.mark.parametrize("name", UNREADABLE)
def test_what_check_refuses_is_named_in_the_banner(books, worked_out, name):
    with pytest.raises(rebal.BookError):
        rebal.check(books["plain"], worked_out[name])
    assert "cannot be read" in banner(worked_out[name]) and UNREADABLE[name][1] in banner(worked_out[name])


@needs_libreoffice
@pytest.mark.parametrize("name", BESIDE)
def test_the_verdict_outlasts_only_an_edit_that_changes_nothing(worked_out, name):
    assert banner(worked_out[name]).startswith(BESIDE[name][2])


@needs_libreoffice
def test_the_banner_is_blue_only_where_formulas_vouch_for_the_list(worked_out):
    expected = {"inserted": "notice", "short": "bad", "unknown": "bad", "sorted and split": ""}
    expected |= dict.fromkeys(("tax", "balances", "concern", "frozen", "limit", "fills"), "warn")
    sheets = {name: sheets_of(worked_out[name])["rebal formulas"] for name in expected}
    assert {name: rows[1][rows[0].index("Tone")] for name, rows in sheets.items()} == expected


@needs_libreoffice
def test_an_edit_that_formulas_cannot_follow_still_ends_the_verdict(worked_out):
    assert banner(worked_out["frozen"]).startswith("Edited or sorted: this report holds values only")
    assert banner(worked_out["lots"]).startswith("Edited")
    assert "Out of date" in sheets_of(worked_out["tax"])["Tax"][0][-1]


def test_every_formula_is_one_that_excel_2016_takes(reports):
    for report in reports.values():
        with zipfile.ZipFile(report) as archive:
            assert archive.testzip() is None
            xml = "".join(archive.read(name).decode() for name in archive.namelist() if "worksheets/sheet" in name)
        for formula in map(html.unescape, set(re.findall(r"<(?:f|formula)>([^<]*)<", xml))):
            texts, code = re.findall(TEXT, formula), re.sub(TEXT + "|'[^']*'!", "", formula)
            assert len(formula) < 8192 and all(len(text.replace('""', '"')) <= 257 for text in texts)
            assert set(re.findall(r"([A-Za-z_.]+)\(", code)) <= EXCEL_2016, formula
            assert not re.search("NAN|INF|None|[{@]", code), formula


def test_no_colour_of_an_edited_banner_is_green(reports):
    formats = openpyxl.load_workbook(reports["plain"])["Summary"].conditional_formatting
    (rules,) = [area.rules for area in formats if "A1" in area.sqref]
    assert {rule.dxf.fill.bgColor.rgb for rule in rules} == {"FFFFC7CE", "FFFFEB9C", "FFDDEBF7"}


def test_a_report_that_lost_its_stored_values_is_still_a_list_and_a_book(books, reports, tmp_path):
    report = edited(reports["plain"], tmp_path / "mine.xlsx", lambda t: t.add(Symbol="AB", Side="sell", Quantity=7))
    before, checked = rebal.rebalance(books["plain"]), rebal.check(books["plain"], report)
    held = [one.positions.set_index("symbol")["quantity_after"] for one in (before, checked)]
    assert (held[1] - held[0]).to_dict() == {"0005": 0, "A*": 0, "AB": -7, "C~?": 0, "CASH": 70}
    assert checked.summary["warnings"] == rebal.rebalance(report).summary["warnings"] == []
    rebal.apply(books["plain"], report, tmp_path / "tomorrow")
    assert rebal.check(tmp_path / "tomorrow").positions["quantity_before"].tolist() == held[1].tolist()


def test_past_the_stated_size_there_are_values_and_a_note(books, monkeypatch, tmp_path):
    for module in (live_audit, what_if):
        monkeypatch.setattr(module, "MOST_POSITIONS", 4)
    workbook = openpyxl.load_workbook(rebal.rebalance(books["plain"]).write(tmp_path).paths["rebalance.xlsx"])
    assert not any(cell.data_type == "f" for line in workbook["Positions"].iter_rows(2) for cell in line)
    assert any("it has more than 4 positions" in str(cell.value) for cell in workbook["Summary"]["A"])


def test_each_measure_and_built_in_rule_is_followed_or_known_not_to_be(books):
    """A new one fails this until it has a row above, or a place here."""
    assert rebal.check(books["measures"], some_trades(books["plain"].parent)).live().unfollowed == ["row top"]
    tested = {
        name.partition(":")[0]
        for name in (*FOLLOWED, *SIZES, *AMOUNTS, "above", "look_through", "piecewise", "quadratic")
    }
    rest = {name.partition(":")[0] for name in measure_names()} - tested
    assert all(
        any(word in name for word in ("gain", "loss", "tax", "risk_", "top", "shortfall", "mad")) for name in rest
    ), rest


def test_a_result_can_be_pickled_and_still_gets_its_formulas(books, tmp_path):
    result = rebal.rebalance(books["household"])
    result.write(tmp_path / "first")
    report = pickle.loads(pickle.dumps(result)).write(tmp_path / "second").paths["rebalance.xlsx"]
    assert sheets_of(report) == sheets_of(tmp_path / "first/rebalance.xlsx")

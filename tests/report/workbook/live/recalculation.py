"""Edits reports as a PM would, has LibreOffice work them out, and holds what they show against `rebal check`."""

import math
import shutil
import subprocess

import openpyxl
import pytest
from python_calamine import CalamineWorkbook

import rebal
from rebal.report.digest import figures

SOFFICE = shutil.which("soffice")
needs_libreoffice = pytest.mark.skipif(not SOFFICE, reason="LibreOffice is not installed")
WEIGHTS = ("Weight after", "After", "Active after", "Drift after")


class TradesSheet:
    """The Trades sheet of a report, by its headers. Line 0 is the first trade."""

    def __init__(self, sheet):
        self.sheet = sheet
        self.columns = {cell.value: cell.column for cell in sheet[1]}
        self.count = sum(cell.value is not None for (cell,) in self._symbols())

    def _symbols(self):
        return self.sheet.iter_rows(2, None, self.columns["Symbol"], self.columns["Symbol"])

    def get(self, line, header):
        return self.sheet.cell(line + 2, self.columns[header]).value

    def set(self, line, **cells):
        for header, value in cells.items():
            self.sheet.cell(line + 2, self.columns[header]).value = value

    def add(self, **cells):
        self.set(self.count, **cells)
        self.count += 1

    @property
    def amount(self):
        return "Value" if self.count and self.get(0, "Quantity") is None else "Quantity"


def edited(report, target, edit):
    """A copy of a report without any stored values, as openpyxl saves it."""
    workbook = openpyxl.load_workbook(report)
    edit(TradesSheet(workbook["Trades"]))
    workbook.save(target)
    return target


def recalculated(paths, folder):
    """LibreOffice's copy of each. It starts once for them all."""
    profile = f"-env:UserInstallation={(folder / 'profile').as_uri()}"
    command = [SOFFICE, profile, "--headless", "--convert-to", "xlsx", "--outdir", folder / "recalculated", *paths]
    subprocess.run(command, check=True, capture_output=True, timeout=900)
    return [folder / "recalculated" / path.name for path in paths]


def sheets_of(path):
    workbook = CalamineWorkbook.from_path(str(path))
    return {name: workbook.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in workbook.sheet_names}


def records(rows):
    return [dict(zip(rows[0], row, strict=True)) for row in rows[1:] if any(cell != "" for cell in row)]


def close(shown, expected, scale=1.0):
    if shown == "" or not math.isfinite(expected):
        return shown == "" and not math.isfinite(expected)
    return shown == pytest.approx(expected, rel=1e-7, abs=1e-7 * scale)


def stored_values_that_differ(report, again):
    """The cells whose stored value is not what their formula gives."""
    first, second = sheets_of(report), sheets_of(again)
    scale = max(cell for row in first["Summary"] for cell in row if isinstance(cell, float))
    return [
        (name, row, column, stored, worked)
        for name in first
        for row, cells in enumerate(first[name])
        for column, stored in enumerate(cells)
        for worked in second[name][row][column : column + 1] or [""]
        if row < len(second[name])
        if stored != worked
        and not (isinstance(stored, float) and worked == pytest.approx(stored, rel=1e-9, abs=max(1e-13 * scale, 1e-8)))
    ]


def assert_agrees_with_check(book, report):
    """Gives the banner, and the rows that the report marks out of date."""
    sheets, checked = sheets_of(report), rebal.check(book, report)
    model, banner = checked.live(), sheets["Summary"][0][0]
    _compare_positions(sheets, checked)
    _compare_figures(sheets, checked)
    stale = _compare_compliance(sheets, checked)
    followed = {limit.constraint for limit in model.limits}
    table = checked.compliance
    first = table["period"].astype(str) == "1" if "period" in table else True
    broken = set(table["constraint"][(table["status"] == "breached") & first]) & followed
    named = banner.partition("the list breaks ")[2].removesuffix(".")
    assert (
        len(named) == 200
        or {name.removeprefix("the rule ").removeprefix("row ") for name in named.split(", ") if name} == broken
    )
    assert banner.startswith("Edited")
    assert "holds" not in banner or checked.exit_code == 0
    if checked.status == "breached" and not broken:
        assert "cannot follow" in banner
    return banner, stale


def _key(line, *names):
    """Of a line of a sheet or of a table."""
    lower = {key.lower(): value for key, value in line.items()}
    lower.setdefault("constraint", lower.get("row"))
    lower.setdefault("name", lower.get("line of the model"))
    return tuple(str(lower.get(name, "")).removesuffix(".0").strip().lower() for name in ("account", "period", *names))


def _compare_positions(sheets, checked):
    value = checked.summary["value"]
    securities = checked.book.securities
    cash = {symbol.lower() for symbol in securities.symbols[securities.asset_type == "cash"]}
    lines = [_key(line, "symbol") for line in checked.positions.to_dict("records") if line["symbol"].lower() in cash]
    split = cash if len({line[:2] for line in lines}) < len(lines) else set()  # several lines share one balance
    tables = {"Positions": ("positions", "symbol"), "Exposures": ("exposures", "kind", "name")}
    tables |= {"Risk": ("risk", "section", "name"), "Drift": ("drift", "name")}
    for sheet, (name, *keys) in tables.items():
        expected = {_key(line, *keys): line for line in checked.table(name).to_dict("records")}
        for line in records(sheets.get(sheet, [[]])):
            key = _key(line, *keys)
            if (
                key in expected
                and key[-1] not in split
                and key[1] in ("", "1")
                and line.get("Section") not in ("Group", "Security")
            ):
                assert line.get("Band", "") in (expected[key].get("status", ""), "out of date")
                for header in {*WEIGHTS, "Quantity after", "Value after"} & set(line):
                    scale = 1 if header in WEIGHTS else value
                    assert close(line[header], expected[key][header.lower().replace(" ", "_")], scale), (line, header)
    trades = {_key(line, "symbol"): line for line in checked.trades.to_dict("records")}
    lines = records(sheets["Trades"])
    for line in lines:
        key = _key(line, "symbol")
        if key in trades and sum(_key(other, "symbol") == key for other in lines) == 1:
            for header in {"Value", "Price", "Weight after"} & set(line):
                assert close(line[header], trades[key][header.lower().replace(" ", "_")]), (line, header)


def _compare_figures(sheets, checked):
    shown = {row[0]: row[2] for row in sheets["Summary"]}
    for figure in figures(checked):
        if figure.after is not None and shown.get(figure.label, "out of date") != "out of date":
            scale = checked.summary["value"] if figure.unit == "money" else 1
            assert close(shown[figure.label], figure.after, scale), (figure, shown[figure.label])


def _compare_compliance(sheets, checked):
    expected = {_key(line, "constraint", "subject"): line for line in checked.compliance.to_dict("records")}
    stale = set()
    for line in records(sheets["Compliance"]):
        found = expected.get(_key(line, "constraint", "subject"))
        if line["Status"] == "out of date":
            stale.add(line["Row"])
        elif found is None:
            assert line["Status"] == "ok", line
        else:
            assert line["Status"] == found["status"], (line, found)
            after = found["after"] / (100 if found["unit"] == "percent" else 1)
            if isinstance(line["After"], str) and line["After"]:  # a spare line's
                assert float(line["After"].removesuffix("%")) == pytest.approx(found["after"], abs=1e-4), (line, found)
            else:
                assert close(line["After"], after, checked.summary["value"] if found["unit"] == "currency" else 1), line
    return stale

"""The Summary sheet: the verdict, what wants attention, the main figures, two charts, the largest trades, the rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from rebal.findings import counted, name_key
from rebal.outcome import Outcome
from rebal.report.digest import MISSED, Figure, byline, figures, largest_trades, money_unit, security_words, wanted
from rebal.report.formatting import format_unit, in_sheet_units, known, printable
from rebal.report.workbook.charts import Charts
from rebal.report.workbook.display_tables import DisplayTables
from rebal.report.workbook.live.edit_marks import mark_stale, mark_statuses, mark_verdict
from rebal.report.workbook.live.formula_sheet import literal, number
from rebal.report.workbook.live.limit_lines import OUT_OF_DATE
from rebal.report.workbook.live.what_if import WhatIf
from rebal.report.workbook.sheets import Column, Sheets, Span, write_cell
from rebal.report.workbook.styles import (
    COLOURS,
    FAINT,
    GREY,
    HEADER,
    LEFT,
    LINK,
    NUMBER_FORMATS,
    RIGHT,
    RULE,
    TONES,
    verdict_tone,
)
from rebal.report.workbook.table_columns import FORMULA

MESSAGES_SHEET = "Messages"
MOST_MESSAGES = 5
_MOST_LINES = 7
_MOST_POINTS = 10
# The columns' widths. Figures and trades lie on the left, and the rows on the right.
_LEFT = (170, 115, 120, 100, 165)
_RIGHT = (12, 220, 130, 85, 85, 76)
_PIXELS = (*_LEFT, *_RIGHT)
_PAGE = Span(len(_PIXELS), sum(_PIXELS))
_FIGURE_COLUMNS = 3
_CHART_ROWS = 13
_ROW_PIXELS = 20
_GAP = 12
_SETTLED = ("cash_flow", "duration_benchmark")  # no edit to the trades changes these
_SIGNATURES = {
    "Prepared by, and date": (0, 1),
    "Approved by, and date": (3, 4),
    "Sent to the desk by, and date": (6, 7),
}
_AFTER_AN_EDIT = (
    "The list is no longer the one in trades.csv, and whatever is struck through is out of date. "
    "To have it audited: rebal check BOOK --trades THIS_FILE"
)


class _Cell(NamedTuple):
    value: Any
    unit: str = "text"  # or 'limit' (text on the right), 'status', or one of NUMBER_FORMATS
    formula: str = ""


class FrontPage:
    def __init__(
        self, sheets: Sheets, outcome: Outcome, tables: DisplayTables, charts: Charts, what_if: WhatIf | None
    ) -> None:
        self._tables = tables
        self._sheets, self._outcome, self._charts, self._what_if = sheets, outcome, charts, what_if
        self._sheet = sheets.page("Summary")
        self._row = 0

    def write(self, messages: Sequence[tuple[str, str]]) -> None:
        sheet, outcome = self._sheet, self._outcome
        sheet.hide_gridlines(2)
        sheet.fit_to_pages(1, 1)
        sheet.set_header("")  # the byline says as much
        for index, pixels in enumerate(_PIXELS):
            sheet.set_column_pixels(index, index, pixels)
        self._verdict()
        for kind, text in messages[:MOST_MESSAGES]:
            label = "" if kind == "note" else f"{kind.capitalize()}: "
            if kind in MISSED:
                self._stale(self._row, 0, self._row, 0)
            self._sentence(label + text, 11, **COLOURS[TONES.get(kind, "")])
        if len(messages) > MOST_MESSAGES:
            self._link(self._row, 0, counted(len(messages) - MOST_MESSAGES, "more message"), MESSAGES_SHEET)
            self._row += 1
        self._skip()
        self._figures_and_charts()
        self._skip()
        if outcome.has_trade_list and self._tables["trades"].size:
            self._trades()
        else:
            self._holdings()
        self._rows()
        if "frontier" in outcome.tables:
            self._points()
        elif outcome.has_trade_list:
            self._sign_off()

    def _verdict(self) -> None:
        outcome, what_if = self._outcome, self._what_if
        look = COLOURS[verdict_tone(outcome.summary)]
        self._sentence(outcome.summary.get("verdict", ""), 14, what_if.banner() if what_if else "", bold=True, **look)
        facts = {"Book": outcome.book and outcome.book.path.absolute().name, "As of": outcome.summary.get("as_of")}
        text = "   |   ".join(f"{name}: {fact}" for name, fact in (facts | byline(outcome)).items() if fact)
        formula = f"IF({what_if.edited},{literal(_AFTER_AN_EDIT)},{literal(text)})" if what_if else ""
        self._sentence(text, 10, formula, font_color=GREY)
        if what_if:
            mark_verdict(self._sheets, self._sheet, (0, 0, 0, len(_PIXELS) - 1))

    def _sign_off(self) -> None:
        row, style = self._row + _MOST_LINES + 3, self._sheets.style(font_color=GREY, top=1, top_color=RULE, **LEFT)
        self._sheet.set_row(row - 1, 30)
        for text, columns in _SIGNATURES.items():
            self._sheet.merge_range(row, columns[0], row, columns[1], text, style)

    def _figure(self, figure: Figure) -> _Cell:
        what_if = self._what_if
        if what_if is None or figure.after is None or figure.key in _SETTLED:
            return _Cell(figure.after, figure.unit)
        cell = _Cell(figure.after, figure.unit, what_if.figure(figure.key, figure.after))
        return cell if cell.formula else _unless(what_if.edited, OUT_OF_DATE, cell)

    def _stale(self, top: int, left: int, bottom: int, right: int) -> None:
        if self._what_if:
            mark_stale(self._sheets, self._sheet, (top, left, bottom, right))

    def _figures_and_charts(self) -> None:
        lines = [[_Cell(one.label), _Cell(one.before, one.unit), self._figure(one)] for one in figures(self._outcome)]
        self._table(0, ("Figures", *self._states()), lines)
        drawn = self._charts.headline()
        rows = max(len(lines) + 1, _CHART_ROWS * bool(drawn))
        for place, chart in enumerate(drawn):
            step = sum(_PIXELS[_FIGURE_COLUMNS:]) // len(drawn)
            chart.set_size({"width": step - _GAP, "height": rows * _ROW_PIXELS - 1})
            self._sheet.insert_chart(self._row, _FIGURE_COLUMNS, chart, {"x_offset": _GAP + place * step - 1})
        self._row += rows

    def _trades(self) -> None:
        outcome = self._outcome
        lines = [
            [
                _Cell(f"{trade['side'].capitalize()} {_named(trade, security_words(trade))}"),
                _Cell(trade["quantity"], "fraction" if trade["quantity"] % 1 else "quantity"),
                _Cell(trade["value"], money_unit(outcome)),
                _Cell(trade["weight_after"], "percent"),
                _Cell(trade["reason"]),
            ]
            for trade in largest_trades(outcome, _MOST_LINES)
        ]
        self._table(0, ("Largest trades", "Quantity", "Value", "New weight", "Reason"), lines)
        self._stale(self._row + 1, 0, self._row + len(lines), len(_LEFT) - 1)
        if self._tables["trades"].size > len(lines):
            self._link(self._row + len(lines) + 1, 0, f"All {self._tables['trades'].size:,} trades", "Trades")

    def _holdings(self) -> None:
        table = self._tables["positions"]
        table = table.take(table["period"].astype(str) == "1") if "period" in table else table
        size = np.abs(table.numbers("value_after"))
        largest = np.argsort(-size, kind="stable")[: min(_MOST_LINES, (size > 0).sum())]
        lines = [
            [
                _Cell(_named(line, line["symbol"])),
                _Cell(line["quantity_after"], "fraction" if line["quantity_after"] % 1 else "quantity"),
                _Cell(line["value_after"], money_unit(self._outcome)),
                _Cell(line["weight_after"], "percent"),
                _Cell(line.get("name", "")),
            ]
            for line in table.take(largest).records()
        ]
        self._table(0, ("Largest positions", "Quantity", "Value", "Weight", ""), lines)

    def _rows(self) -> None:
        """Each row of the sheet once, by the line that most wants attention."""
        table, worst = self._tables["compliance"], dict[str, int]()
        ids, states, miss = table["constraint"], table["status"], np.nan_to_num(table.numbers("miss"))
        for place in np.flatnonzero((states != "disabled") & (states != "overridden")).tolist():
            first = worst.setdefault(ids[place], place)  # the table is sorted by status
            worst[ids[place]] = place if states[place] == states[first] and miss[place] > miss[first] else first
        lines = []
        for line in table.take(sorted(worst.values())[:_MOST_LINES]).records():
            unit, scale = format_unit(line["unit"]), 100 if line["unit"] == "percent" else 1
            subject = (
                ""
                if name_key(line["subject"]) in ("portfolio", "", name_key(line["constraint"]))
                else f": {line['subject']}"
            )
            label = _named(line, line["constraint"]) + subject
            values = (_Cell(line[key] / scale, unit, line.get(FORMULA + key, "")) for key in ("before", "after"))
            status = _Cell(line["status"], "status", line.get(FORMULA + "status", ""))
            cells = [_Cell(label), _Cell(wanted(line, digits=2), "limit"), *values, status]
            if elsewhere := line.get(FORMULA + "elsewhere"):
                instead = (f"{line['constraint']}: see Compliance", "", "", "", "breached")
                cells = [_unless(elsewhere, text, cell) for text, cell in zip(instead, cells, strict=True)]
            lines.append(cells)
        column = len(_LEFT) + 1
        self._table(column, ("Rows", "Limit", *self._states(), "Status"), lines)
        if lines:
            self._link(self._row + len(lines) + 1, column, "Every row, in full", "Compliance")
        area = (self._row + 1, column, self._row + len(lines), len(_PIXELS) - 1)
        if lines and self._what_if and self._what_if.is_live:
            mark_statuses(self._sheets, self._sheet, (area[0], area[3], area[2], area[3]), area[3])
        elif lines:
            self._stale(*area)

    def _points(self) -> None:
        table = self._tables["frontier"]
        percents = ("return", "tracking_error", "risk", "turnover")
        units = {key: "percent" for key in percents if np.isfinite(table.numbers(key)).any()}
        units |= {"objective_value": "small"}
        first = [key for key in self._charts.frontier_axes() if key in units]
        keys = list(dict.fromkeys([*first, *units]))[: len(_LEFT) - 2]
        lines = [
            [
                _Cell(f"{line['point']}: {in_sheet_units(line['limit'], line['unit'], 2)}"),
                *(_Cell(line[key], units[key]) for key in keys),
                _Cell(line["status"], "status"),
            ]
            for line in table.take(slice(_MOST_POINTS)).records()
        ]
        self._table(0, ("Point and limit", *(Column(key).header for key in keys), "Status"), lines)
        if self._tables["frontier_weights"].size:
            self._link(self._row + len(lines) + 1, 0, "Each point's portfolio", "Frontier weights")

    def _states(self) -> tuple[str, str]:
        return ("Before", "After") if self._outcome.has_trade_list else ("", "Today")

    def _table(self, column: int, titles: Sequence[str], lines: Sequence[Sequence[_Cell]]) -> None:
        if not lines:
            return
        sheet, style = self._sheet, self._sheets.style
        for index, (title, cell) in enumerate(zip(titles, lines[0], strict=True), start=column):
            side = LEFT if cell.unit in ("text", "status") else RIGHT
            sheet.write_string(self._row, index, title, style(**HEADER, **side))
        for row, line in enumerate(lines, start=self._row + 1):
            for index, (value, unit, formula) in enumerate(line, start=column):
                look: dict[str, Any] = {"bottom": 1, "bottom_color": FAINT, "shrink": True}
                if unit in NUMBER_FORMATS:
                    look |= {"num_format": NUMBER_FORMATS[unit], **RIGHT}
                    write_cell(sheet, row, index, value, style(**look), formula)
                else:
                    look |= RIGHT if unit == "limit" else LEFT
                    look |= COLOURS[TONES.get(value, "") if unit == "status" else ""]
                    write_cell(sheet, row, index, printable(value), style(**look), formula)

    def _sentence(self, text: str, size: int, formula: str = "", **look: Any) -> None:
        self._sheets.sentence(self._sheet, self._row, text, _PAGE, size, formula, **look)
        self._row += 1

    def _link(self, row: int, column: int, text: str, sheet: str) -> None:
        style = self._sheets.style(font_color=LINK, underline=1, **LEFT)
        self._sheet.write_url(row, column, f"internal:'{sheet}'!A1", style, text)

    def _skip(self) -> None:
        self._sheet.set_row(self._row, 8)
        self._row += 1


def _unless(condition: str, text: str, cell: _Cell) -> _Cell:
    """The cell, with `text` in its place under a condition."""
    stored = literal(cell.value) if isinstance(cell.value, str) else number(cell.value) if known(cell.value) else '""'
    return cell._replace(formula=f"IF({condition},{literal(text)},{cell.formula or stored})")


def _named(line: dict[str, Any], name: str) -> str:
    account, period = line.get("account", ""), str(line.get("period", ""))
    where = [account] * (account not in ("", "all")) + [f"period {period}"] * (period not in ("", "1"))
    return f"{name} ({', '.join(where)})" if where else name

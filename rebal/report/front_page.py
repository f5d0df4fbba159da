"""The Summary sheet: the verdict, what wants attention, the main figures, two charts and the largest trades."""

from __future__ import annotations

import textwrap
from typing import Any

from rebal.outcome import Outcome
from rebal.report.charts import Charts
from rebal.report.digest import figures, largest_trades, messages, money_unit, row_counts
from rebal.report.sheets import Sheets
from rebal.report.styles import COLOURS, GREY, HEADER, LEFT, LINK, NUMBER_FORMATS, RIGHT, TONES
from rebal.report.words import counted, known, printable

MESSAGES_SHEET = "Messages"
MOST_MESSAGES = 5
_MOST_TRADES = 6
_PIXELS = (190, 110, 120, 110, 110, 580)  # the columns' widths
_LAST = len(_PIXELS) - 1
_CHART_ROWS = 13
_ROW_PIXELS = 20
_GAP = 12


class FrontPage:
    def __init__(self, sheets: Sheets, outcome: Outcome, charts: Charts) -> None:
        self._sheets, self._outcome, self._charts = sheets, outcome, charts
        self._sheet = sheets.page("Summary")
        self._row = 0

    def write(self) -> None:
        sheet, outcome = self._sheet, self._outcome
        sheet.hide_gridlines(2)
        sheet.fit_to_pages(1, 1)
        for index, pixels in enumerate(_PIXELS):
            sheet.set_column_pixels(index, index, pixels)
        self._sentence(outcome.summary.get("verdict", ""), 14, bold=True, **COLOURS[TONES[outcome.status]])
        self._sentence(self._byline(), 10, font_color=GREY)
        self._messages()
        self._skip()
        self._figures_and_charts()
        self._skip()
        self._trades()

    def _byline(self) -> str:
        outcome = self._outcome
        rows = ", ".join(f"{count:,} {status}" for status, count in row_counts(outcome).items())
        facts = {
            "Book": outcome.book.path.absolute().name if outcome.book else "",
            "Status": outcome.status,
            "Objective": outcome.summary.get("objective") if outcome.command != "check" else "",
            "As of": outcome.summary.get("as_of"),
            "Rows": rows,
        }
        return "   |   ".join(f"{name}: {fact}" for name, fact in facts.items() if fact)

    def _messages(self) -> None:
        found = messages(self._outcome)
        for kind, text in found[:MOST_MESSAGES]:
            label = "" if kind == "note" else f"{kind.capitalize()}: "
            self._sentence(label + text, 11, **COLOURS[TONES.get(kind, "")])
        if len(found) > MOST_MESSAGES:
            self._link(f"{counted(len(found) - MOST_MESSAGES, 'more message')}", MESSAGES_SHEET)

    def _figures_and_charts(self) -> None:
        top, charts = self._row, self._charts
        found = figures(self._outcome)
        if found:
            self._header("Figures", "Before", "After")
        for figure in found:
            self._line((figure.label, "text"), (figure.before, figure.unit), (figure.after, figure.unit))
        special = charts.frontier() or charts.schedule()
        drawn = [special] if special else []
        drawn += [charts.exposures(kind) for kind in charts.exposure_kinds()[: 1 - len(drawn)]]
        drawn = [chart for chart in (*drawn, charts.positions()) if chart]
        for place, chart in enumerate(drawn):
            step = sum(_PIXELS[3:]) // len(drawn)
            chart.set_size({"width": step - _GAP, "height": _CHART_ROWS * _ROW_PIXELS})
            self._sheet.insert_chart(top, 3, chart, {"x_offset": _GAP + place * step - 1})
        self._row = max(self._row, top + _CHART_ROWS * bool(drawn))

    def _trades(self) -> None:
        trades = largest_trades(self._outcome, _MOST_TRADES)
        if not trades:
            return
        self._header("Largest trades", "Quantity", "Value", "Weight before", "Weight after", "Reason")
        for trade in trades:
            account = f" ({trade['account']})" if trade.get("account") else ""
            self._line(
                (f"{trade['side'].capitalize()} {trade['symbol']}{account}", "text"),
                (trade["quantity"], "fraction" if trade["quantity"] % 1 else "quantity"),
                (trade["value"], money_unit(self._outcome)),
                *((trade[key], "percent") for key in ("weight_before", "weight_after")),
                (trade["reason"], "text"),
            )
        if len(self._outcome.trades) > len(trades):
            self._link(f"All {len(self._outcome.trades):,} trades", "Trades")

    def _sentence(self, text: str, size: int, **look: Any) -> None:
        """Text across the page. Excel does not fit the height of merged cells, so the lines are counted here."""
        text = printable(text)
        lines = max(1, len(textwrap.wrap(text, int(sum(_PIXELS) * 1.65 / size))))
        style = self._sheets.style(font_size=size, text_wrap=True, valign="vcenter", **LEFT, **look)
        self._sheet.merge_range(self._row, 0, self._row, _LAST, "", style)
        self._sheet.write_string(self._row, 0, text, style)
        self._sheet.set_row(self._row, min(lines * size * 1.35 + (14 if size > 11 else 4), 400))
        self._row += 1

    def _header(self, *titles: str) -> None:
        for index, title in enumerate(titles):
            side = LEFT if index in (0, _LAST) else RIGHT
            self._sheet.write_string(self._row, index, title, self._sheets.style(**HEADER, **side))
        self._row += 1

    def _line(self, *cells: tuple[Any, str]) -> None:
        ruled = {"bottom": 1, "bottom_color": "#E7E6E6"}
        for index, (value, unit) in enumerate(cells):
            if unit == "text":
                self._sheet.write_string(self._row, index, printable(value), self._sheets.style(**LEFT, **ruled))
            else:
                style = self._sheets.style(num_format=NUMBER_FORMATS[unit], shrink=True, **RIGHT, **ruled)
                self._sheet.write(self._row, index, value if known(value) else None, style)
        self._row += 1

    def _link(self, text: str, sheet: str) -> None:
        style = self._sheets.style(font_color=LINK, underline=1, **LEFT)
        self._sheet.write_url(self._row, 0, f"internal:'{sheet}'!A1", style, text)
        self._row += 1

    def _skip(self) -> None:
        self._sheet.set_row(self._row, 8)
        self._row += 1

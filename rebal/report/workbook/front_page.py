"""The Summary sheet: the verdict, what wants attention, the main figures, two charts, the largest trades, the rows."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

from rebal.findings import counted, name_key
from rebal.outcome import Outcome
from rebal.report.digest import byline, figures, largest_trades, money_unit, verdict_tone, wanted
from rebal.report.formatting import format_unit, in_sheet_units, known, printable
from rebal.report.workbook.charts import Charts
from rebal.report.workbook.sheets import Column, Sheets, Span
from rebal.report.workbook.styles import COLOURS, FAINT, GREY, HEADER, LEFT, LINK, NUMBER_FORMATS, RIGHT, TONES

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


class _Cell(NamedTuple):
    value: Any
    unit: str = "text"  # or 'limit' (text on the right), 'status', or one of NUMBER_FORMATS


class FrontPage:
    def __init__(self, sheets: Sheets, outcome: Outcome, charts: Charts) -> None:
        self._sheets, self._outcome, self._charts = sheets, outcome, charts
        self._sheet = sheets.page("Summary")
        self._row = 0

    def write(self, messages: Sequence[tuple[str, str]]) -> None:
        sheet, outcome = self._sheet, self._outcome
        sheet.hide_gridlines(2)
        sheet.fit_to_pages(1, 1)
        for index, pixels in enumerate(_PIXELS):
            sheet.set_column_pixels(index, index, pixels)
        self._sentence(outcome.summary.get("verdict", ""), 14, bold=True, **COLOURS[verdict_tone(outcome)])
        facts = {"Book": outcome.book and outcome.book.path.absolute().name, "As of": outcome.summary.get("as_of")}
        facts |= byline(outcome)
        self._sentence("   |   ".join(f"{name}: {fact}" for name, fact in facts.items() if fact), 10, font_color=GREY)
        for kind, text in messages[:MOST_MESSAGES]:
            label = "" if kind == "note" else f"{kind.capitalize()}: "
            self._sentence(label + text, 11, **COLOURS[TONES.get(kind, "")])
        if len(messages) > MOST_MESSAGES:
            self._link(self._row, 0, counted(len(messages) - MOST_MESSAGES, "more message"), MESSAGES_SHEET)
            self._row += 1
        self._skip()
        self._figures_and_charts()
        self._skip()
        if outcome.has_trade_list and len(outcome.trades):
            self._trades()
        else:
            self._holdings()
        self._rows()
        if "frontier" in outcome.tables:
            self._points()

    def _figures_and_charts(self) -> None:
        lines = [
            [_Cell(one.label), _Cell(one.before, one.unit), _Cell(one.after, one.unit)]
            for one in figures(self._outcome)
        ]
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
                _Cell(f"{trade['side'].capitalize()} {_named(trade, 'symbol')}"),
                _Cell(trade["quantity"], "fraction" if trade["quantity"] % 1 else "quantity"),
                _Cell(trade["value"], money_unit(outcome)),
                _Cell(trade["weight_after"], "percent"),
                _Cell(trade["reason"]),
            ]
            for trade in largest_trades(outcome, _MOST_LINES)
        ]
        self._table(0, ("Largest trades", "Quantity", "Value", "New weight", "Reason"), lines)
        if len(outcome.trades) > len(lines):
            self._link(self._row + len(lines) + 1, 0, f"All {len(outcome.trades):,} trades", "Trades")

    def _holdings(self) -> None:
        table = self._outcome.positions
        table = table[table["period"].astype(str) == "1"] if "period" in table else table
        largest = table["value_after"].astype(float).abs().nlargest(_MOST_LINES)
        lines = [
            [
                _Cell(_named(line, "symbol")),
                _Cell(line["quantity_after"], "fraction" if line["quantity_after"] % 1 else "quantity"),
                _Cell(line["value_after"], money_unit(self._outcome)),
                _Cell(line["weight_after"], "percent"),
                _Cell(line.get("name", "")),
            ]
            for line in table.loc[largest[largest > 0].index].to_dict("records")
        ]
        self._table(0, ("Largest positions", "Quantity", "Value", "Weight", ""), lines)

    def _rows(self) -> None:
        """Each row of the sheet once, by the line that most wants attention."""
        table = self._outcome.compliance
        table = table[~table["status"].isin(("disabled", "overridden"))].reset_index(drop=True)
        worst = table["miss"].astype(float).fillna(0).groupby([table["constraint"], table["status"]]).idxmax()
        table = table.loc[sorted(worst)].drop_duplicates("constraint")
        lines = []
        for line in table.head(_MOST_LINES).to_dict("records"):
            unit, scale = format_unit(line["unit"]), 100 if line["unit"] == "percent" else 1
            subject = (
                ""
                if name_key(line["subject"]) in ("portfolio", "", name_key(line["constraint"]))
                else f": {line['subject']}"
            )
            label = _named(line, "constraint") + subject
            values = (_Cell(line[key] / scale, unit) for key in ("before", "after"))
            lines.append(
                [_Cell(label), _Cell(wanted(line, digits=2), "limit"), *values, _Cell(line["status"], "status")]
            )
        column = len(_LEFT) + 1
        self._table(column, ("Rows", "Limit", *self._states(), "Status"), lines)
        if lines:
            self._link(self._row + len(lines) + 1, column, "Every row, in full", "Compliance")

    def _points(self) -> None:
        table = self._outcome.table("frontier")
        units = {key: "percent" for key in ("return", "tracking_error", "risk", "turnover") if table[key].notna().any()}
        units |= {"objective_value": "small"}
        first = [key for key in self._charts.frontier_axes() if key in units]
        keys = list(dict.fromkeys([*first, *units]))[: len(_LEFT) - 2]
        lines = [
            [
                _Cell(f"{line['point']}: {in_sheet_units(line['limit'], line['unit'], 2)}"),
                *(_Cell(line[key], units[key]) for key in keys),
                _Cell(line["status"], "status"),
            ]
            for line in table.head(_MOST_POINTS).to_dict("records")
        ]
        self._table(0, ("Point and limit", *(Column(key).header for key in keys), "Status"), lines)
        if len(self._outcome.table("frontier_weights")):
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
            for index, (value, unit) in enumerate(line, start=column):
                look: dict[str, Any] = {"bottom": 1, "bottom_color": FAINT, "shrink": True}
                if unit in NUMBER_FORMATS:
                    look |= {"num_format": NUMBER_FORMATS[unit], **RIGHT}
                    sheet.write(row, index, value if known(value) else None, style(**look))
                else:
                    look |= RIGHT if unit == "limit" else LEFT
                    look |= COLOURS[TONES.get(value, "") if unit == "status" else ""]
                    sheet.write_string(row, index, printable(value), style(**look))

    def _sentence(self, text: str, size: int, **look: Any) -> None:
        self._sheets.sentence(self._sheet, self._row, text, _PAGE, size, **look)
        self._row += 1

    def _link(self, row: int, column: int, text: str, sheet: str) -> None:
        style = self._sheets.style(font_color=LINK, underline=1, **LEFT)
        self._sheet.write_url(row, column, f"internal:'{sheet}'!A1", style, text)

    def _skip(self) -> None:
        self._sheet.set_row(self._row, 8)
        self._row += 1


def _named(line: dict[str, Any], key: str) -> str:
    account, period = line.get("account", ""), str(line.get("period", ""))
    where = [account] * (account not in ("", "all")) + [f"period {period}"] * (period not in ("", "1"))
    return f"{line[key]} ({', '.join(where)})" if where else str(line[key])

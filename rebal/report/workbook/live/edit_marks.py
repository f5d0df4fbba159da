"""The colours that a report takes on once its trade list is edited."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from rebal.live_model import column_letters
from rebal.report.workbook.layouts import LAYOUTS
from rebal.report.workbook.live.limit_lines import OUT_OF_DATE
from rebal.report.workbook.live.what_if import EDITED, TONE, WhatIf
from rebal.report.workbook.sheets import Column, Sheets, Worksheet, write_cell
from rebal.report.workbook.styles import COLOURS, STALE, TONES

Area = tuple[int, int, int, int]  # top, left, bottom, right

_PLAIN = {"bg_color": "#FFFFFF", "font_color": "#000000"}
# Figures that no trade changes, besides those of before.
_SETTLED = (
    "lower",
    "upper",
    "target",
    "bound",
    "lower_rule",
    "upper_rule",
    "note",
    "coupon",
    "maturity",
    "yield",
    "duration",
)
# What a line is about, unlike what became of it.
_NAMES = ("account", "period", "symbol", "name", "kind", "section", "item", "constraint", "subject", "lot", "currency")
_NOT_TYPED = {
    "validate": "custom",
    "value": "=FALSE",
    "error_type": "warning",
    "error_title": "Type the quantity instead",
    "error_message": "The value is worked out from the quantity. Typing over it does not change the trade.",
}
_STATUSES = ("ok", "binding", "breached", "slack", "empty", OUT_OF_DATE, "overridden", "disabled")


def mark_verdict(sheets: Sheets, sheet: Worksheet, area: Area, only: str = "TRUE") -> None:
    for tone in ("bad", "warn", "notice"):
        _when(sheets, sheet, area, f'AND({only},IFERROR({TONE},"bad")="{tone}")', COLOURS[tone])


def mark_stale(sheets: Sheets, sheet: Worksheet, area: Area, unless: str = "FALSE") -> None:
    _when(sheets, sheet, area, f"AND({EDITED}>0,NOT({unless}))", STALE)


def mark_statuses(sheets: Sheets, sheet: Worksheet, area: Area, column: int) -> None:
    """By the status in `column`. The colours that the lines were written with give way."""
    top, _, bottom, _ = area
    status = f"${column_letters(column)}{top + 1}"
    for tone in ("good", "notice", "bad", "warn", "muted"):
        names = ",".join(f'{status}="{name}"' for name in _STATUSES if TONES.get(name, "warn") == tone)
        reach = (top, column, bottom, column) if tone in ("good", "notice") else area
        _when(sheets, sheet, reach, f"AND({EDITED}>0,OR({names}))", _PLAIN | COLOURS[tone])
    _when(sheets, sheet, area, f"{EDITED}>0", _PLAIN)


def mark_table(
    sheets: Sheets, sheet: Worksheet, what_if: WhatIf, name: str, columns: Sequence[Column], lines: int
) -> None:
    """Whatever no formula keeps up is struck through. That holds for a table of any kind, unless it is `settled`."""
    place, last = {column.key: index for index, column in enumerate(columns)}, max(lines, 1)
    live = any(column.formulas is not None for column in columns)
    if name == "trades":
        mark_verdict(sheets, sheet, (0, 0, 0, len(columns) - 1))
    if name == "trades" and live:
        edit = f"${column_letters(place['edit'])}2"
        mark_verdict(sheets, sheet, (1, place["edit"], last, place["edit"]), f'{edit}<>""')
        for index, column in enumerate(columns):
            if column.formulas is None and not column.typed_in and column.key not in ("account", "symbol"):
                look = COLOURS["muted"] if column.key not in ("reason", "action") else STALE
                _when(sheets, sheet, (1, index, last, index), f'{edit}<>""', look)
        choices = {"validate": "list", "source": ["buy", "sell"], "show_error": False}
        sheet.data_validation(1, place["side"], last, place["side"], choices)
        if columns[value := place["value"]].formulas is not None:
            sheet.data_validation(1, value, last, value, _NOT_TYPED)
    elif name == "compliance" and live:
        if "meaning" in place:
            mark_stale(sheets, sheet, (1, place["meaning"], last, place["meaning"]))
        mark_statuses(sheets, sheet, (1, 0, last, len(columns) - 1), place["status"])
    elif name != "trades" and not LAYOUTS[name].settled:
        for index, column in enumerate(columns):
            if not (column.key in (*_NAMES, *_SETTLED) or column.key.endswith("before")):
                _mark_column(sheets, sheet, column, index, last)
        if not live:
            formula = f'IF({what_if.edited},"Out of date: the trades were edited.","")'
            write_cell(
                sheet, 0, len(columns), "", sheets.style(bold=True, font_color=COLOURS["bad"]["font_color"]), formula
            )


def _mark_column(sheets: Sheets, sheet: Worksheet, column: Column, index: int, last: int) -> None:
    if column.formulas is None:
        mark_stale(sheets, sheet, (1, index, last, index))
    elif not all(column.formulas):
        # ISFORMULA goes with a line when the sheet is sorted.
        mark_stale(sheets, sheet, (1, index, last, index), unless=f"_xlfn.ISFORMULA({column_letters(index)}2)")


def _when(sheets: Sheets, sheet: Worksheet, area: Area, condition: str, look: Mapping[str, object]) -> None:
    rule = {"type": "formula", "criteria": "=" + condition, "format": sheets.style(**look), "stop_if_true": True}
    sheet.conditional_format(*area, rule)

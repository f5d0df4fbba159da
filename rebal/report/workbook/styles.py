"""The look of every workbook: colours, and a number format for each unit."""

from __future__ import annotations

from rebal.summary_schema import Summary

INK = "#1F3864"
GREY = "#595959"
RULE = "#BFBFBF"
LINK = "#0563C1"
FAINT = "#E7E6E6"
# Before, after and target, in charts.
SERIES = ("#A6A6A6", "#2F5597", "#ED9B33")

TONES = {
    **dict.fromkeys(("optimal", "feasible", "compliant", "ok"), "good"),
    **dict.fromkeys(("relaxed", "slack", "empty", "warning", "concern"), "warn"),
    **dict.fromkeys(("breached", "infeasible", "invalid", "failed", "error", "conflict"), "bad"),
    **dict.fromkeys(("overridden", "disabled"), "muted"),
    "binding": "notice",
}
COLOURS = {
    "": {},
    "good": {"bg_color": "#E2F0D9", "font_color": "#1E5C1E"},
    "warn": {"bg_color": "#FFEB9C", "font_color": "#7F4F00"},
    "bad": {"bg_color": "#FFC7CE", "font_color": "#9C0006"},
    "notice": {"bg_color": "#DDEBF7", "font_color": INK},
    "muted": {"font_color": "#7F7F7F"},
}
HEADER = {"bold": True, "font_color": "#FFFFFF", "bg_color": INK, "valign": "top"}
BOOK_HEADER = {"bold": True, "bottom": 1, "bg_color": "#FCE4C4"}
LEFT = {"align": "left", "indent": 1}  # the indent keeps text clear of a number before it
RIGHT = {"align": "right"}
STALE = {"font_color": "#A6A6A6", "font_strikeout": True, "bg_color": "#FFFFFF"}
TYPED_IN = {"font_color": "#0000FF"}  # as in any financial model, blue is what the reader may change

NUMBER_FORMATS = {
    "percent": "0.00%",
    "money": "#,##0.00",
    "price": "#,##0.00##",
    "count": "#,##0",
    "quantity": "#,##0",
    "fraction": "#,##0.00##",  # a quantity that is not whole
    "ratio": "0.000",
    "years": "0.00",
    "number": "#,##0.0000",
    "small": "0.000000",  # numbers that four decimals would show as next to nothing
    "tiny": "0.0000000000",  # and that six would
    "small percent": "0.0000%",
    "date": "yyyy-mm-dd",
    "typed": "General",  # as it would be typed into the constraint sheet
}


def verdict_tone(summary: Summary) -> str:
    """Green is only for a result that is `ready`."""
    tone = TONES[summary["status"]]
    return "warn" if tone == "good" and not summary.get("ready") else tone

"""Numbers and users' text, as people read them."""

from __future__ import annotations

import math
import re
from decimal import Decimal
from typing import Any

# Control characters and the marks that reverse the direction of text: either can disguise a terminal line.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    """The text on one line, with each character that a terminal would obey spelt out."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), str(text))


def known(value: Any) -> bool:
    """Whether a value is a finite number."""
    return isinstance(value, int | float) and math.isfinite(value)


def shown(value: Any, unit: str) -> str:
    """A number in one of the units of `rebal.report.workbook.styles`; empty when there is none."""
    if not known(value):
        return ""
    patterns = {"percent": "z.2%", "money": "z,.2f", "count": "z,.0f", "quantity": "z,.12g", "ratio": "z.3f"}
    patterns["years"] = "z.2f"
    return _written_out(format(value, patterns.get(unit, "z.6g")))


def in_sheet_units(value: Any, unit: str, digits: int = 4) -> str:
    """A bound or value of the constraint sheet, to enough digits to show a small miss."""
    if known(value) and unit == "percent":
        return _written_out(f"{round(value, digits):z.10g}") + "%"
    if known(value) and unit != "currency":
        return _written_out(f"{value:z,.{digits + 2}g}" if abs(value) < 1e4 else f"{round(value, digits):z,.15g}")
    return shown(value, "money")


def format_unit(unit: str) -> str:
    """The name that `shown` and the workbook have for a unit of the constraint sheet."""
    return {"percent": "percent", "currency": "money", "count": "count"}.get(unit, "number")


def _written_out(number: str) -> str:
    """0.0000294 for 2.94e-05."""
    return f"{Decimal(number):,f}" if "e" in number else number

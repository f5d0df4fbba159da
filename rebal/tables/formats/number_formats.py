"""What a cell's number format does to its meaning: 0.4 may be 40%, 5 the symbol 0005, and 0.5 the time 12:00."""

from __future__ import annotations

import re
from datetime import date, datetime, time, timedelta

from rebal.tables.grid import Percent

PERCENT, DATE = "%", "date"
# A file names a built-in format by its number alone (ECMA-376 part 1, 18.8.30). 67 and 68 are Thai, and so are 71
# to 81; 27 to 36 and 50 to 58 are Chinese, Japanese and Korean.
BUILT_IN_EFFECTS = dict.fromkeys((9, 10, 67, 68), PERCENT) | dict.fromkeys(
    (*range(27, 37), *range(50, 59), *range(71, 82)), DATE
)
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*]')
_DAY_ZERO = {False: datetime(1899, 12, 30), True: datetime(1904, 1, 1)}  # by whether the file counts from 1904
_LAST_DAY = 2_957_003  # 9999-12-31, counted from 1904


def format_effect(code: str) -> str:
    """`PERCENT`, a run of zeros to pad to, or ''."""
    return PERCENT if "%" in _LITERAL.sub("", code) else code if re.fullmatch("0{2,}", code) else ""


def as_shown(number: float, effect: str, *, from_1904: bool = False) -> float | str | date:
    if effect == PERCENT:
        return Percent(number)
    if effect == DATE:
        if 0 <= number < 1:
            return clock_text(timedelta(days=number))
        if not 0 < number <= _LAST_DAY:
            return number
        moment = _DAY_ZERO[from_1904] + timedelta(seconds=round(number * 86_400))
        return moment.date() if moment.time() == time() else moment
    return f"{int(number):0{len(effect)}}" if effect and float(number).is_integer() else number


def clock_text(value: time | timedelta) -> str:
    """A time of day or a duration. It is kept as text, so that it is never taken for an amount or a date."""
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    minutes, seconds = divmod(round(abs(value.total_seconds())), 60)
    return f"{'-' * (value < timedelta())}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"

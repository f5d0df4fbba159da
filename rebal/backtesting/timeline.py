"""The dates of a backtest: those on which the book is valued, and those on which it trades."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import date

import numpy as np

from rebal.arrays import Dates, Mask
from rebal.book.model import Book
from rebal.findings import BookError, Finding

FREQUENCIES = ("day", "week", "month", "quarter", "year")
_MONTHS = {"month": 1, "quarter": 3, "year": 12}


@dataclass(frozen=True)
class Timeline:
    dates: Dates  # rising
    every: str

    @property
    def trading(self) -> Mask:
        """The first date, and the last of each period."""
        if self.every in _MONTHS:
            period = self.dates.astype("datetime64[M]").astype(int) // _MONTHS[self.every]
        else:
            days = self.dates.astype(int)
            period = (days + 3) // 7 if self.every == "week" else days  # weeks begin on Monday
        trading: Mask = np.r_[period[1:] != period[:-1], True]
        trading[0] = True
        return trading


def price_dates(book: Book) -> tuple[Dates, Dates]:
    """The dates on which any security of the book has a price, and each security's first. NaT for one with none."""
    data = book.market_data
    assert data is not None
    listed = data.column >= 0
    priced = data.since[1:, data.column[listed]] == data.dates[:, None]
    first = np.full(len(listed), "NaT", "datetime64[D]")
    if priced.size:
        first[listed] = np.where(priced.any(axis=0), data.dates[priced.argmax(axis=0)], first[listed])
    return data.dates[priced.any(axis=1)], first


def between(dates: Dates, start: date | None, stop: date | None) -> Dates:
    """Raises `BookError` unless there are two at least."""
    if not len(dates):
        raise BookError([Finding("No security of the book is in the table `prices`. Spell them as the holdings do.")])
    chosen = dates[(dates >= np.datetime64(start or date.min)) & (dates <= np.datetime64(stop or date.max))]
    if len(chosen) < 2:
        span = f"from {start or dates[0]} to {stop or dates[-1]}"
        message = f"A backtest needs prices on two dates, but {span} there {'is one' if len(chosen) else 'are none'}."
        raise BookError([Finding(f"{message} The prices run from {dates[0]} to {dates[-1]}.")])
    return chosen

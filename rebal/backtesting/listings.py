"""Which securities can be traded on a date, going only by the prices up to that date."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from rebal.arrays import Floats, Mask
from rebal.book.model import Book, Rule
from rebal.book.readers.risk.missing_risk import held_in
from rebal.findings import Place

HALTED_ROW = "(no price)"
# Without a price for a week, a security is halted. After four weeks it is taken to be gone for good.
_HALTED_DAYS, _DELISTED_DAYS = 7, 28


@dataclass(frozen=True)
class Listings:
    unlisted: Mask  # its prices begin later
    halted: Mask
    delisted: Mask

    @staticmethod
    def on(book: Book, day: date) -> Listings:
        data = book.market_data
        assert data is not None
        row, listed = int(np.searchsorted(data.dates, np.datetime64(day), "right")), data.column >= 0
        last = np.append(data.since[row], np.datetime64("NaT", "D"))[data.column]
        silent = last <= np.datetime64(day) - np.timedelta64(_HALTED_DAYS, "D")
        if silent.any():
            # A fund that is priced once a month has missed nothing until half as long again has passed.
            at = np.searchsorted(data.dates, last[silent])
            before = data.since[at, data.column[silent]]
            usual = np.where(np.isnat(before), 1, at - np.searchsorted(data.dates, before))
            silent[silent] = row - at > 1.5 * usual
        gone = silent & (last <= np.datetime64(day) - np.timedelta64(_DELISTED_DAYS, "D"))
        return Listings(listed & np.isnat(last), silent & ~gone, gone)

    def laid_over(self, book: Book) -> Book:
        """What has no price is not traded. A benchmark goes without the securities that are not listed."""
        absent, cash = self.unlisted | self.delisted, book.securities.asset_type == "cash"
        if not (absent | self.halted).any():
            return book
        rules = book.rules
        if (stuck := self.halted & held_in(book)).any():
            symbols = ";".join(book.securities.symbols[stuck])
            rules += (Rule(HALTED_ROW, Place("prices"), aggregation="position", type=symbols, sell=0.0, buy=0.0),)
        accounts = tuple(
            replace(one, buyable=one.buyable & ~absent & (~self.halted | (one.value != 0))) for one in book.accounts
        )
        benchmarks = {name: _without(weights, absent, cash) for name, weights in book.benchmarks.items()}
        return replace(book, accounts=accounts, benchmarks=benchmarks, rules=rules)


def _without(weights: Floats, absent: Mask, cash: Mask) -> Floats:
    """The other securities take up the weight of those that are absent. Cash does if there are none."""
    kept = np.where(absent, 0.0, weights)
    if left := kept[~cash].sum():
        return np.where(cash, kept, kept * (weights[~cash].sum() / left))
    kept[cash.argmax()] += weights[absent].sum()
    return kept

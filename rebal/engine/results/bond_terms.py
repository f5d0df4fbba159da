"""Coupon, maturity, yield and duration, where the book has them."""

from __future__ import annotations

from contextlib import suppress
from datetime import date
from weakref import WeakKeyDictionary

import numpy as np

from rebal.arrays import Floats, Texts
from rebal.findings import BookError
from rebal.portfolio.market import Market

_DAYS_A_YEAR = 365.25
_read: WeakKeyDictionary[Market, dict[str, Floats | Texts]] = WeakKeyDictionary()


def bond_terms(market: Market) -> dict[str, Floats | Texts]:
    """Per security. Rates are decimals, and a maturity is written 2030-06-15. An unreadable column is left out."""
    if market not in _read:
        terms = _read[market] = {}
        for name in ("coupon", "maturity", "yield", "duration"):
            with suppress(BookError):
                if market.has(name):
                    terms[name] = _maturities(market) if name == "maturity" else _numbers(market, name)
    return _read[market]


def bond_figures(market: Market, portfolios: dict[str, Floats]) -> dict[str, float]:
    """The sum of weight x term, for each suffix's portfolio. Like any security with a blank, cash counts as 0 in the
    duration, and is left out of the other averages.
    """
    figures, today = {}, np.datetime64(market.book.settings.as_of or date.today())
    for name, term in bond_terms(market).items():
        if name == "maturity":
            name, term = (
                "years_to_maturity",
                (term.astype("datetime64[D]") - today) / np.timedelta64(1, "D") / _DAYS_A_YEAR,
            )
        known = ~np.isnan(term) & (~market.cash | (name == "duration"))
        for suffix, weights in portfolios.items():
            covered = weights[known].sum()
            if weights[known & ~market.cash].any() and covered > 0:
                figures[name + suffix] = float(weights[known] @ term[known] / (1.0 if name == "duration" else covered))
    return figures


def _maturities(market: Market) -> Texts:
    dates = market.book.securities.attributes.dates("maturity")
    return np.where(np.isnat(dates), "", dates.astype(str)).astype(object)


def _numbers(market: Market, name: str) -> Floats:
    numbers = market.numbers(name)
    # Bond lists often give rates in percent without saying so. No portfolio of bonds typically pays over a half.
    in_percent = name != "duration" and (numbers > 0).any() and np.median(numbers[numbers > 0]) > 0.5
    return (numbers / 100 if in_percent else numbers).round(10)

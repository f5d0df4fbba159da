"""A book as it stands on a given day, at the last prices and rates up to that day."""

from __future__ import annotations

from dataclasses import replace
from datetime import date

import numpy as np

from rebal.arrays import Dates, Floats, Mask
from rebal.book.model import Account, Book


def quotes_on(book: Book, days: Dates) -> tuple[Floats, Floats, Dates]:
    """Days x securities: the price as quoted, the base value of a unit, and the date of that price.

    Before its history begins, a security has none of them. One that has no history keeps the book's price.
    """
    securities, quotes, data = book.securities, book.securities.quotes, book.market_data
    assert data is not None
    row, listed = np.searchsorted(data.dates, days, side="right"), data.column >= 0
    rate, history_rate = (data.rates.of(codes, days) for codes in (quotes.currency, data.currency))
    price, dated = np.tile(securities.price, (len(days), 1)), np.tile(quotes.dated, (len(days), 1))
    converted = np.where(data.currency == quotes.currency, 1.0, history_rate / rate)
    price[:, listed] = data.prices[row][:, data.column[listed]] * converted[:, listed]
    dated[:, listed] = data.since[row][:, data.column[listed]]
    # A rate that only its own line implies stays as it is.
    rate = np.where(data.rates.columns(quotes.currency)[0] < 0, quotes.rate, rate)
    moves = (listed | (quotes.currency != quotes.base_currency)) & (securities.asset_type != "cash")
    unit = np.where(moves, (price + quotes.accrued) * quotes.multiplier * rate, securities.unit_value)
    return price, unit, dated


def repriced(book: Book, day: date) -> Book:
    """Quantities stay, and values follow. The book must have been read with `reprice`."""
    securities, quotes, data = book.securities, book.securities.quotes, book.market_data
    assert data is not None
    price, unit, dated = (one[0] for one in quotes_on(book, np.array([day], "datetime64[D]")))
    # What is held must be worth something, so it keeps the price that it had.
    kept = np.isnan(unit) & np.logical_or.reduce([account.value != 0 for account in book.accounts])
    price, unit = np.where(kept, securities.price, price), np.where(kept, securities.unit_value, unit)
    rate, market_rate = (
        data.rates.of(codes, np.datetime64(day)) for codes in (quotes.currency, quotes.market_currency)
    )
    rate, market_rate = (
        np.where(np.isnan(new), old, new) for new, old in ((rate, quotes.rate), (market_rate, quotes.market_rate))
    )
    cash = securities.asset_type == "cash"
    growth = np.where(cash, np.nan_to_num(rate / quotes.rate, nan=1.0), 1.0)
    quotes = replace(quotes, rate=rate, market_rate=market_rate, dated=np.where(kept, quotes.dated, dated))
    moved = ~cash & ~kept & ~np.isnan(unit) & ((data.column >= 0) | (unit != securities.unit_value)) & book.in_currency
    accounts = tuple(_revalued(one, unit, moved, growth, cash, data.column >= 0, day) for one in book.accounts)
    unit_value = unit if book.in_currency else securities.unit_value
    return replace(
        book,
        securities=replace(securities, price=price, unit_value=unit_value, quotes=quotes),
        accounts=accounts,
        benchmarks=_benchmarks(book, unit),
        settings=replace(book.settings, as_of=day),
    )


def _revalued(
    account: Account, unit: Floats, moved: Mask, growth: Floats, cash: Mask, listed: Mask, day: date
) -> Account:
    value = np.where(moved & ~np.isnan(account.quantity), account.quantity * unit, account.value * growth)
    offered = account.buyable if account.offered is None else account.offered
    return replace(
        account,
        value=value,
        quantity=np.where(cash, value, account.quantity),
        buyable=np.where(listed, offered & (~np.isnan(unit) | (value != 0)), account.buyable),
        offered=offered,
        settings=replace(account.settings, as_of=day),
    )


def _benchmarks(book: Book, unit: Floats) -> dict[str, Floats]:
    assert book.market_data is not None
    weights = dict(book.benchmarks)
    for name, (units, fixed) in book.market_data.index_units.items():
        value = np.nan_to_num(units * unit) + fixed
        weights[name] = value / value.sum() if value.sum() > 0 else weights[name]
    for model, inner, share in book.market_data.nested:
        weights[model] = weights[model] + share * (weights[inner] - book.benchmarks[inner])
    return weights

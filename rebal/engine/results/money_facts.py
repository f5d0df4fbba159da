"""What the summary says of a book's currency and of the date of its prices."""

from __future__ import annotations

from datetime import date

import numpy as np

from rebal.book.dated_rates import has_foreign_history, rates_on
from rebal.book.model import Book
from rebal.book.quotes import whole_currency
from rebal.portfolio.market import some


def prices_as_of(book: Book) -> str | None:
    """The date of the oldest price among the securities that are held or may be bought, where a table states it."""
    dated = book.securities.quotes.dated[_live(book)]
    return None if np.isnat(dated).all() else str(dated[~np.isnat(dated)].min())


def currency_notes(book: Book) -> list[str]:
    """Risk that is estimated from local prices holds no currency risk, unless dated rates converted them."""
    data, foreign = book.market_data, has_foreign_history(book) & _live(book)
    if (
        data is None
        or not foreign.any()
        or not any(one.origin.startswith("Estimated") for one in book.risk_models.values())
    ):
        return []
    days = data.rates.dates
    rates = rates_on(book, days[days <= np.datetime64(book.settings.as_of or date.today())])
    left_out = foreign if rates is None else foreign & np.isnan(rates[0])
    currencies = sorted({whole_currency(code)[0] for code in data.currency[left_out]})
    advice = "To count it, give the table `fx` a rate for the dates of the history."
    return [f"Currency risk is left out for {some(currencies)}: risk is estimated in local terms. {advice}"] * bool(
        currencies
    )


def _live(book: Book) -> np.ndarray:
    return np.asarray(np.logical_or.reduce([(one.value != 0) | one.buyable for one in book.accounts]))

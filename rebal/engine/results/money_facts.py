"""What the summary says of a book's currency and of the date of its prices."""

from __future__ import annotations

import numpy as np

from rebal.book.dated_rates import LEFT_OUT
from rebal.book.model import Book, held_or_buyable


def prices_as_of(book: Book) -> str | None:
    """The date of the oldest price among the securities that are held or may be bought, where a table states it."""
    dated = book.securities.quotes.dated[held_or_buyable(book)]
    return None if np.isnat(dated).all() else str(dated[~np.isnat(dated)].min())


def currency_notes(book: Book) -> list[str]:
    """Risk that is estimated from local prices holds no currency risk, unless dated rates converted them."""
    left_out = {model.origin.partition(LEFT_OUT)[2] for model in book.risk_models.values()} - {""}
    advice = "To count it, give the table `fx` rates for the dates of the history."
    return [f"{LEFT_OUT}{currencies}: risk is estimated from local prices. {advice}" for currencies in sorted(left_out)]

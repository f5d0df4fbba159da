"""The exchange rates that turn a history in local prices into one in the base currency."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Dates, Floats, Mask
from rebal.book.model import Book
from rebal.book.quotes import whole_currency

_FEWEST_RATES = 12  # as for any other series whose risk is estimated


def rates_on(book: Book, dates: Dates) -> Floats | None:
    """Dates x securities: the base value of one unit of the currency that each one's history is in.

    A column is NaN where the fx table has too few dated rates. None if no history needs converting, or none can be.
    """
    data = book.market_data
    if data is None or not len(dates) or not (foreign := has_foreign_history(book)).any():
        return None
    rates, row = data.rates, data.rates.row(dates)
    values, since = rates.values[row], rates.since[row]
    for column in range(len(rates.currencies)):
        dated = ~np.isnat(since[:, column])
        if len(np.unique(since[dated, column])) < min(_FEWEST_RATES, len(dates) - 1) or 2 * dated.sum() < len(dates):
            values[:, column] = np.nan
        else:  # before its first rate, a currency stands still
            values[~dated, column] = values[dated.argmax(), column]
    columns, part = rates.columns(data.currency)
    converted = np.where(foreign, np.where(columns >= 0, values[:, columns] * part, np.nan), 1.0)
    return None if np.isnan(converted[:, foreign]).all() else converted


def has_foreign_history(book: Book) -> Mask:
    securities, data = book.securities, book.market_data
    if data is None:
        return np.zeros(len(securities.symbols), dtype=bool)
    home = [code for code in set(data.currency.tolist()) if whole_currency(code)[0] == data.rates.base]
    foreign: Mask = ~np.isin(data.currency, home) & (securities.asset_type != "cash")
    return foreign

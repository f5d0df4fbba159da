"""The exchange rates that turn a history in local prices into one in the base currency."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Dates, Floats, Ints
from rebal.book.model import Book
from rebal.book.quotes import whole_currency

_FEWEST_RATES = 12  # as for any other series whose risk is estimated
LEFT_OUT = "Currency risk is left out for "


class HistoryConversion:
    """For some of a book's securities. A return in the base currency is (1 + local return) x (1 + the rate's) - 1."""

    def __init__(self, book: Book, securities: Ints) -> None:
        self._data = data = book.market_data
        codes = data.currency[securities].tolist() if data else []
        self._currency = np.array([whole_currency(code)[0] for code in codes], dtype=object)
        self._foreign = self._currency != book.securities.quotes.base_currency
        self.applies = bool(self._foreign.any())
        self.remark = ""  # once the rates have been asked for: a sentence on the currencies that have too few

    def rates(self, dates: Dates) -> Floats | None:
        """Dates x securities: the base value of one unit of each one's currency, or 1 where that is not known."""
        if self._data is None or not self.applies:
            return None
        rates = self._data.rates
        values, since = rates.values[rates.row(dates)], rates.since[rates.row(dates)]
        converted, left_out = np.ones((len(dates), len(self._currency))), []
        for currency in sorted(set(self._currency[self._foreign])):
            column = rates.currencies.index(currency) if currency in rates.currencies else None
            dated = np.zeros(len(dates), dtype=bool) if column is None else ~np.isnat(since[:, column])
            if 2 * dated.sum() <= len(dates) or len(np.unique(since[dated, column])) < min(
                _FEWEST_RATES, len(dates) - 1
            ):
                left_out.append(currency)
            else:  # before its first rate, a currency stands still
                known = np.where(dated, values[:, column], values[dated.argmax(), column])
                converted[:, self._currency == currency] = known[:, None]
        self.remark = f". {LEFT_OUT}{', '.join(left_out)}" if left_out else ""
        return converted

"""Settings on lots that a column of the same name overrules, security by security."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints, Texts
from rebal.book.model import Book
from rebal.findings import BookError, Finding, name_key, suggestion
from rebal.tax.accounting.netting import RATES, setting_by_account

_LOT_ORDERS = ("optimal", "fifo", "lifo", "hifo")
_NEED_LOTS = ("min_holding_days", "min_harvest", "lot_order")


def number_by_security(book: Book, name: str, account: Ints, security: Ints) -> Floats:
    """For each pair of an account and a security: the security's cell or, if that is blank, the account's setting."""
    values = setting_by_account([holder.settings for holder in book.accounts], name)[account]
    if name not in book.securities.attributes:
        return values
    given = book.securities.attributes.numbers(name)[security]
    return np.where(np.isnan(given), values, given)


def lot_orders(book: Book, account: Ints, security: Ints) -> Texts:
    """The same for `lot_order`."""
    orders = np.array([holder.settings.lot_order for holder in book.accounts], object)[account]
    if "lot_order" not in book.securities.attributes:
        return orders
    written = book.securities.attributes.texts("lot_order")
    given = np.array(list(map(name_key, written)), object)
    if len(wrong := np.flatnonzero(~np.isin(given, ("", *_LOT_ORDERS)))):
        raise BookError(
            Finding(f"The lot_order of {symbol} is '{text}'.{suggestion(text, _LOT_ORDERS)}")
            for symbol, text in zip(book.securities.symbols[wrong], written[wrong], strict=True)
        )
    return np.where(given[security] == "", orders, given[security])


def tax_warnings(book: Book) -> list[tuple[str, str]]:
    """The code and words of each tax setting that is missing, or that has nothing to act on."""
    columns = book.securities.attributes
    taxed = [one.settings for one in book.accounts if one.lots is not None and not one.settings.tax_free]
    if all(one.lots is None for one in book.accounts):
        idle = [name for name in _NEED_LOTS if name in columns]
        idle += [name for name in _NEED_LOTS[:2] if any(getattr(one.settings, name) for one in book.accounts)]
        return [("no_lots", f"{name} has no effect, as the book has no table `lots`.") for name in dict.fromkeys(idle)]
    unset = [name for name in RATES if name not in columns]
    if len(unset) == len(RATES) and any(not any(getattr(one, name) for name in RATES) for one in taxed):
        advice = "Set long_term_rate and short_term_rate."
        return [("tax_rates", f"The book has tax lots but no tax rates, so tax is 0. {advice}")]
    # A long-term rate of 0 is common enough to be meant.
    if "short_term_rate" in unset and any(not one.short_term_rate for one in taxed):
        advice = "For one rate, set both to it."
        return [("tax_rates", f"short_term_rate is 0, so short-term gains count as untaxed. {advice}")]
    return []

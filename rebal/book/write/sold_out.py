"""Which lines of zero quantity tomorrow's holdings can do without.

Such a line may be all that gives a security its price and attributes, and so all that lets it be bought again.
"""

from __future__ import annotations

import numpy as np

from rebal.arrays import Ints, Mask
from rebal.book.model import Book
from rebal.book.schema.symbols import index_of, keys_of, look_up
from rebal.book.securities.security_list import SecurityList, first_known
from rebal.book.settings import followed
from rebal.findings import name_key

_OF_A_POSITION = ("symbol", "account", "quantity", "price", "market_value", "weight", "total_cost", "price_date")


def needless_lines(book: Book, held: SecurityList, listed: SecurityList | None) -> Mask:
    """Accounts x securities: true where the book loses nothing if an empty line goes. `listed` is `securities`."""
    size, index = len(book.securities.symbols), index_of(keys_of(book.securities.symbols))
    own = look_up(held.keys.tolist(), index)
    described = np.any([one.value != 0 for one in book.accounts], axis=0)
    if listed is None:
        no_model = np.zeros(size)
        offered = np.array([book.benchmarks.get(followed(one.settings), no_model) != 0 for one in book.accounts])
    else:
        there = look_up(listed.keys.tolist(), index)
        offered = np.tile(_among(there, size), (len(book.accounts), 1))
        described |= _among(there[~np.isnan(listed.price)], size) & ~_among(own[_says_more(held, listed)], size)
    was_held = _among(own[np.nan_to_num(first_known(held.quantity, held.value, held.weight)) != 0], size)
    needless: Mask = np.where(offered, described, was_held & ~_asked_for(book))
    needless[:, book.securities.asset_type == "cash"] = False
    return needless


def _among(security: Ints, size: int) -> Mask:
    return np.isin(np.arange(size), security)


def _says_more(held: SecurityList, listed: SecurityList) -> Mask:
    """For each line of the holdings, whether it has a price or an attribute that `securities` does not."""
    line = look_up(held.keys.tolist(), index_of(listed.keys.tolist()))
    more: Mask = ~np.isnan(held.price) & (held.price != listed.price[line])
    for name in held.table.columns.keys() - set(_OF_A_POSITION):
        cells = held.table.texts(name)
        plain = np.isin(cells, ("", "regular" if name == "asset_type" else ""))
        more |= ~plain & (cells != listed.table.texts(name)[line])
    return more


def _asked_for(book: Book) -> Mask:
    """The securities that a model, an objective or a row could want, or that others are tied to.

    Without a model, the holdings are all that the book has to choose from.
    """
    securities, attributes = book.securities, book.securities.attributes
    chooses = book.risk_models or book.scenarios or book.composites or any(book.class_targets.values())
    if chooses or not book.benchmarks or any(name in attributes for name in ("alpha", "identical", "counts_as")):
        return np.ones(len(securities.symbols), bool)
    asked: Mask = np.any(list(book.benchmarks.values()), axis=0)
    named = [(name_key(rule.aggregation), rule.type) for rule in book.rules if rule.enabled]
    for column, text in (*named, *(("position", one.settings.menu or "") for one in book.accounts)):
        if column == "position" or column in attributes:
            wanted = {name_key(part) for part in text.split(";")} - {""}
            cells = securities.symbols if column == "position" else attributes.texts(column)
            asked |= np.array([not wanted.isdisjoint(map(name_key, cell.split(";"))) for cell in cells], bool)
    return asked

"""The holdings table after trading."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from rebal.arrays import Floats, Ints, Mask, Texts
from rebal.book.load.build import read_list, tables_of
from rebal.book.model import CASH, Book
from rebal.book.readers.accounts import group_by_account
from rebal.book.readers.holdings import account_names
from rebal.book.schema.symbols import index_of, keys_of, look_up
from rebal.book.securities.identifiers import SAME_PRICE
from rebal.book.securities.reserved_columns import has_meaning
from rebal.book.securities.security_list import SecurityList
from rebal.book.write.typed_cells import is_code_column, label_columns
from rebal.findings import BookError, name_key
from rebal.tables.finding_log import FindingLog
from rebal.tables.grid import Cell, Rows
from rebal.tolerances import ROUNDOFF

_SAME_VALUE = 1e-6  # in currency: far less than any coin
# These describe yesterday's position, or are written anew.
_NOT_CARRIED = ("price", "asset_type", "multiplier", "notional", "date", "acquired", "lot", "cost_basis")


def holdings_after(book: Book, quantity: Floats, value: Floats) -> Rows:
    """From accounts x securities arrays. Names that were sold out keep their line, so that they may be bought back."""
    held = _lines(book, "holdings")
    assert held is not None
    index = index_of(keys_of(book.securities.symbols))
    own = look_up(held.keys.tolist(), index)
    lines = np.nan_to_num(value) != 0
    groups = group_by_account(account_names(held.table, FindingLog()))
    for number, one in enumerate(book.accounts):
        if group := groups.get(name_key(one.name)) or groups.get(""):
            lines[number, own[group[1]]] = True
    lines[~lines.any(axis=1), index[CASH.casefold()]] = True
    account, security = np.nonzero(lines)
    columns: dict[str, Texts | Floats] = {}
    if any(one.name for one in book.accounts):
        columns["account"] = np.array([one.name for one in book.accounts], dtype=object)[account]
    columns["symbol"] = book.securities.symbols[security]
    listed = _lines(book, "securities")
    elsewhere = np.isin(security, look_up(listed.keys.tolist(), index) if listed else [])
    own_price = np.isin(security, own[~np.isnan(held.price)]) | ~elsewhere
    columns |= _amounts(book, held, security, quantity[lines], value[lines], own_price)
    kinds = book.securities.asset_type[security]
    unusual = (kinds != (book.settings.asset_type or "regular")) & (columns["symbol"] != CASH)
    if unusual.any() or "asset_type" in held.table:
        columns["asset_type"] = kinds
    columns |= _attributes(book, held, listed, security, np.isin(security, own), elsewhere)
    cells: list[list[Cell]] = [[None if x != x else x for x in column.tolist()] for column in columns.values()]
    return [list(columns), *map(list, zip(*cells, strict=True))]


def _lines(book: Book, name: str) -> SecurityList | None:
    source = tables_of(book).entries.get(name)
    return source.once(read_list, FindingLog()) if source else None


def _amounts(
    book: Book, held: SecurityList, security: Ints, quantity: Floats, value: Floats, own_price: Mask
) -> dict[str, Floats]:
    """A value is written only where quantity and price do not give it, so that new prices take effect."""
    if not book.in_currency:
        return {"weight": value}
    price, unit = book.securities.price[security], book.securities.unit_value[security]
    cash = book.securities.asset_type[security] == "cash"
    multiplier = np.where(np.abs(unit / price - 1) > SAME_PRICE, unit / price, np.nan)
    quantity = np.where(cash, value, quantity) if "quantity" in held.table else np.full(len(value), np.nan)
    follows = np.isclose(quantity * price * np.nan_to_num(multiplier, nan=1), value, rtol=ROUNDOFF, atol=_SAME_VALUE)
    amounts = {
        "quantity": quantity,
        "price": np.where((own_price | ~np.isnan(multiplier)) & ~(cash & np.isnan(quantity)), price, np.nan),
        "multiplier": multiplier,
        "market_value": np.where(follows | (quantity == 0) & (value == 0), np.nan, value),
    }
    return {name: column for name, column in amounts.items() if not np.isnan(column).all()}


def _attributes(
    book: Book, held: SecurityList, listed: SecurityList | None, security: Ints, was_held: Mask, elsewhere: Mask
) -> dict[str, Texts]:
    """The holdings' own columns, and for new names that only a benchmark describes, what it says of them."""
    attributes, labels, columns = book.securities.attributes, label_columns(book), {}
    newcomers = ~was_held & ~elsewhere
    for header in attributes.names:
        name = name_key(header)
        borrowed = has_meaning(name) or (listed is not None and name in listed.table)
        if name in _NOT_CARRIED or not (name in held.table or (borrowed and newcomers.any())):
            continue
        cells = attributes.texts(header)[security]
        if name not in labels and not is_code_column(name, cells):
            with suppress(BookError):
                cells = attributes.numbers(header)[security].astype(object)
        # What the securities table says stays there, where it is kept up to date.
        stated = np.isin(book.securities.symbols[security], held.symbols[held.table.cells(name) != ""])
        columns[header] = np.where(stated | newcomers, cells, np.array(None))
    return columns

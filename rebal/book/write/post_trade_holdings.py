"""The holdings table after trading."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from rebal.arrays import Floats, Ints, Mask, Texts
from rebal.book.load.build import read_list, tables_of
from rebal.book.model import CASH, Book
from rebal.book.quotes import whole_currency
from rebal.book.readers.accounts import group_by_account
from rebal.book.readers.holdings import account_names
from rebal.book.schema.header_aliases import COSTS
from rebal.book.schema.symbols import index_of, keys_of, look_up
from rebal.book.schema.table_schemas import SCHEMAS
from rebal.book.securities.reserved_columns import has_meaning
from rebal.book.securities.security_list import SecurityList
from rebal.book.write.sold_out import needless_lines
from rebal.book.write.typed_cells import is_code_column, label_columns
from rebal.findings import BookError, name_key
from rebal.tables.finding_log import FindingLog
from rebal.tables.grid import Cell, Rows
from rebal.tables.headers import squash
from rebal.tolerances import ROUNDOFF

_SAME_VALUE = 1e-6  # in currency: far less than any coin
# These describe yesterday's position, or are written anew.
_NOT_CARRIED = (
    *("price", "asset_type", "multiplier", "notional", "date", "acquired", "lot", "unmanaged", "accrued"),
    *("currency", "market_currency", "value_currency", "fx_rate", "fx_rate_to_base"),
)
_OF_THE_COST = (*COSTS, "gain")
_Columns = dict[str, Texts | Floats]


def holdings_after(book: Book) -> Rows:
    """Of a book whose accounts have traded since it was read."""
    held, listed = _lines(book, "holdings"), _lines(book, "securities")
    assert held is not None
    index = index_of(keys_of(book.securities.symbols))
    own = look_up(held.keys.tolist(), index)
    quantity, value = (np.array([getattr(one, name) for one in book.accounts]) for name in ("quantity", "value"))
    lines, needless = np.nan_to_num(value) != 0, needless_lines(book, held, listed)
    groups = group_by_account(account_names(held.table, FindingLog()))
    for number, one in enumerate(book.accounts):
        if group := groups.get(name_key(one.name)) or groups.get(""):
            had = own[group[1]]
            lines[number, had] |= ~needless[number, had] | (np.nan_to_num(quantity[number, had]) != 0)
    lines[~lines.any(axis=1), index[CASH.casefold()]] = True
    account, security = np.nonzero(lines)
    columns: _Columns = {}
    if any(one.name for one in book.accounts):
        columns["account"] = np.array([one.name for one in book.accounts], dtype=object)[account]
    columns["symbol"] = book.securities.symbols[security]
    elsewhere = np.isin(security, look_up(listed.keys.tolist(), index) if listed else [])
    own_price = np.isin(security, own[~np.isnan(held.price)]) | ~elsewhere
    if book.in_currency:
        columns |= _amounts(book, "quantity" in held.table, security, quantity[lines], value[lines], own_price)
        columns |= _currencies(book, security, own_price, "market_value" in columns)
    else:
        columns["weight"] = value[lines]
    kinds = book.securities.asset_type[security]
    unusual = (kinds != (book.settings.asset_type or "regular")) & (columns["symbol"] != CASH)
    if unusual.any() or "asset_type" in held.table:
        columns["asset_type"] = kinds
    columns |= _of_positions(book, held, lines, own_price)
    columns |= _attributes(book, held, listed, security, np.isin(security, own), elsewhere)
    cells: list[list[Cell]] = [[None if x != x else x for x in column.tolist()] for column in columns.values()]
    return [list(columns), *map(list, zip(*cells, strict=True))]


def has_rates(book: Book) -> bool:
    """Whether anything is foreign, and has a rate. A book that declares no currencies adds them up at par."""
    quotes = book.securities.quotes
    return bool(
        ((quotes.market_currency != quotes.base_currency) & (np.nan_to_num(quotes.market_rate, nan=1) != 1)).any()
    )


def _lines(book: Book, name: str) -> SecurityList | None:
    source = tables_of(book).entries.get(name)
    return source.once(read_list, FindingLog()) if source else None


def _amounts(book: Book, in_units: bool, security: Ints, quantity: Floats, value: Floats, own_price: Mask) -> _Columns:
    """A value is written only where quantity and price do not give it, so that new prices take effect."""
    securities, quotes = book.securities, book.securities.quotes
    cash, rate = securities.asset_type[security] == "cash", quotes.rate[security]
    price = np.where(cash, 1.0, securities.price[security])
    multiplier, accrued = quotes.multiplier[security], quotes.accrued[security]
    # Foreign cash is written as its own amount.
    units = np.where(cash, np.where(rate == 1, value, (value / rate).round(8)), quantity)
    units = units if in_units else np.full(len(value), np.nan)
    follows = np.isclose(units * (price + accrued) * multiplier * rate, value, rtol=ROUNDOFF, atol=_SAME_VALUE)
    amounts = {
        "quantity": units,
        "price": np.where(np.where(cash, ~np.isnan(units), own_price), price, np.nan),
        "multiplier": np.where(multiplier != 1, multiplier, np.nan),
        "accrued": np.where(own_price & (accrued != 0), accrued, np.nan),
        "market_value": np.where(follows | (units == 0) & (value == 0), np.nan, value),
    }
    return {name: column for name, column in amounts.items() if not np.isnan(column).all()}


def _currencies(book: Book, security: Ints, own_price: Mask, has_values: bool) -> _Columns:
    """Without a table `fx`, the rates go with the prices, as the download that gave them is left behind."""
    quotes, columns = book.securities.quotes, _Columns()
    currency, market = quotes.currency[security], quotes.market_currency[security]
    if (currency != "").any():
        columns["currency"] = currency
    if (market != currency).any():
        columns["market_currency"] = market
    if has_rates(book) and has_values and quotes.base_currency:
        columns["value_currency"] = np.full(len(security), quotes.base_currency, object)
    if has_rates(book) and "fx" not in tables_of(book).entries:
        whole = quotes.market_rate[security] / np.array([whole_currency(code)[1] for code in market])
        columns["fx_rate_to_base"] = np.where(
            own_price | (book.securities.asset_type[security] == "cash"), whole, np.nan
        )
    return columns


def _of_positions(book: Book, held: SecurityList, lines: Mask, own_price: Mask) -> _Columns:
    """What is of one account's position, and the date of each price that states one."""
    columns, accounts = _Columns(), book.accounts
    dated = book.securities.quotes.dated[np.nonzero(lines)[1]]
    if (own_price & ~np.isnat(dated)).any():
        columns["price_date"] = np.where(own_price, dated.astype(object), np.array(None))
    if "unmanaged" in held.table:
        columns["unmanaged"] = np.array([one.unmanaged for one in accounts], object)[lines]
    if costs := [one.average_cost * one.quantity for one in accounts if one.average_cost is not None]:
        columns["total_cost"] = np.array(costs)[lines].round(8)
    return columns


def _attributes(
    book: Book, held: SecurityList, listed: SecurityList | None, security: Ints, was_held: Mask, elsewhere: Mask
) -> dict[str, Texts]:
    """The holdings' own columns, and for new names that only a benchmark describes, what it says of them."""
    attributes, labels, columns = book.securities.attributes, label_columns(book), {}
    newcomers, roles = ~was_held & ~elsewhere, SCHEMAS["lots"][0].aliases
    for header in attributes.names:
        name = name_key(header)
        borrowed = has_meaning(name) or (listed is not None and name in listed.table)
        if name in _NOT_CARRIED or roles.get(squash(name), ("",))[0] in _OF_THE_COST:
            continue
        if not (name in held.table or (borrowed and newcomers.any())):
            continue
        cells = attributes.texts(header)[security]
        if name not in labels and not is_code_column(name, cells):
            with suppress(BookError):
                # Dividing a percentage by 100 leaves noise in the last digit.
                cells = np.array([float(f"{one:.15g}") for one in attributes.numbers(header)[security]], object)
        # What the securities table says stays there, where it is kept up to date.
        stated = np.isin(book.securities.symbols[security], held.symbols[held.table.cells(name) != ""])
        columns[header] = np.where(stated | newcomers, cells, np.array(None))
    return columns

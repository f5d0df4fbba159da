"""Writes the book that trades have left: new holdings, lots and carryforwards, and every other table as it was."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import cast

from rebal.book.fills.broker_words import lists_trades
from rebal.book.load.build import tables_of
from rebal.book.model import Book, Lots, RecentSales
from rebal.book.schema.setting_parser import GivenSettings
from rebal.book.settings import Settings
from rebal.book.write.export import write_book
from rebal.book.write.post_trade_holdings import has_rates, holdings_after
from rebal.tables.grid import Cell, Rows

_CARRIED = ("short_loss_carryforward", "long_loss_carryforward", "tax_year")
_HEADERS = {"security": "symbol", "id": "lot"}


def write_after_trades(
    before: Book,
    after: Book,
    target: Path,
    changes: Mapping[str, str],
    pending: Mapping[str, float],
    inherited: GivenSettings,
) -> None:
    """`changes` are further settings of the new book, and `pending` the cash flows that it keeps, by account."""
    tables: dict[str, Rows | None] = {"holdings": holdings_after(after)}
    cleared = ["cash_flow", "cash_flow_1"]
    own = {one.name: {"cash_flow": _typed(pending[one.name])} if one.name in pending else {} for one in after.accounts}
    if any(account.lots or account.recent_sales for account in (*before.accounts, *after.accounts)):
        tables["recent_sales"] = _rows(after, [account.recent_sales for account in after.accounts])
        if lots := _rows(after, [account.lots for account in after.accounts]):
            tables["lots"] = _with_units(lots, after)
        cleared += _CARRIED
        own = {one.name: own[one.name] | _carried(one.settings) for one in after.accounts}
    # A setting that is only removed would come back from the common folder.
    settings = {name: "0" if name in inherited and name != "tax_year" else None for name in cleared} | dict(changes)
    # How today's file of fills is read must not decide how tomorrow's is.
    options = tables_of(before).options
    settings |= {name: None for name, given in options.items() if given.forced and name.startswith("trades.")}
    if has_rates(after) and (base := after.securities.quotes.base_currency) and not after.settings.base_currency:
        settings["base_currency"] = base  # what showed it may be gone
    if len(own) == 1:
        settings |= own.popitem()[1]
    by_account = {name: cells for name, cells in own.items() if cells}
    # Today's orders must not lie in tomorrow's folder, where they could be sent again.
    write_book(before, target, tables, settings, by_account, inherited, lists_trades)


def _with_units(lots: Rows, book: Book) -> Rows:
    """A cost is of one unit, in the base currency. Where a broker's might not be, further columns leave no doubt."""
    header, *lines = map(list, lots)
    quotes = book.securities.quotes
    if (quotes.multiplier != 1).any():
        quantity, basis = map(header.index, ("quantity", "cost_basis"))
        lines = [[*line, abs(cast(float, line[quantity])) * cast(float, line[basis])] for line in lines]
        header.append("total_cost")
    if has_rates(book) and quotes.base_currency:
        header, lines = [*header, "currency"], [[*line, quotes.base_currency] for line in lines]
    return [header, *lines]


def _carried(settings: Settings) -> dict[str, str]:
    return {name: _typed(getattr(settings, name)) for name in _CARRIED if getattr(settings, name)}


def _typed(number: float) -> str:
    """With three decimals, as in 12.627, its point could be taken for a mark of thousands."""
    return str(number) if isinstance(number, int) else f"{number:.8f}"


def _rows(book: Book, tables: Sequence[Lots | RecentSales | None]) -> Rows | None:
    given = [(account.name, table) for account, table in zip(book.accounts, tables, strict=True) if table is not None]
    if not given:
        return None
    names = [column.name for column in fields(given[0][1])]
    rows: list[list[Cell]] = [["account", *(_HEADERS.get(name, name) for name in names)]]
    for account, table in given:
        columns = (book.securities.symbols[table.security], *(getattr(table, name) for name in names[1:]))
        rows += [[account, *line] for line in zip(*(column.tolist() for column in columns), strict=True)]
    return rows if any(account for account, _ in given) else [row[1:] for row in rows]

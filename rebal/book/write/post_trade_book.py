"""Writes the book that trades have left: new holdings, lots and carryforwards, and every other table as it was."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path

import numpy as np

from rebal.book.model import Book, Lots, RecentSales
from rebal.book.settings import Settings
from rebal.book.write.export import write_book
from rebal.book.write.post_trade_holdings import holdings_after
from rebal.tables.grid import Cell, Rows

_CARRIED = ("short_loss_carryforward", "long_loss_carryforward", "tax_year")
_HEADERS = {"security": "symbol", "id": "lot"}


def write_after_trades(before: Book, after: Book, target: Path, changes: Mapping[str, str]) -> None:
    """`changes` are further settings of the new book."""
    quantity, value = (np.array([getattr(one, name) for one in after.accounts]) for name in ("quantity", "value"))
    tables: dict[str, Rows | None] = {"holdings": holdings_after(before, quantity, value)}
    settings: dict[str, str | None] = {"cash_flow": None, "cash_flow_1": None, **changes}
    by_account: dict[str, dict[str, str]] = {}
    if any(account.lots or account.recent_sales for account in before.accounts):
        tables["recent_sales"] = _rows(after, [account.recent_sales for account in after.accounts])
        if lots := _rows(after, [account.lots for account in after.accounts]):
            tables["lots"] = lots
        settings |= dict.fromkeys(_CARRIED) | _carried(after.settings)
        if len(after.accounts) > 1:
            by_account = {one.name: cells for one in after.accounts if (cells := _carried(one.settings))}
    write_book(before, target, tables, settings, by_account)


def _carried(settings: Settings) -> dict[str, str]:
    return {name: repr(getattr(settings, name)) for name in _CARRIED if getattr(settings, name)}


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

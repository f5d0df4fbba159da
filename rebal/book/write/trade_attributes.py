"""What the book says of the securities that a list trades, for an order file to draw on."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from rebal.arrays import Texts
from rebal.book.load.build import tables_of
from rebal.book.model import Book
from rebal.book.schema.header_aliases import CLASS, IDENTITY
from rebal.book.securities.reserved_columns import has_meaning
from rebal.findings import name_key
from rebal.tables.csv_text import csv_encoding, csv_lines, escape_unless_number


def attributes_csv(book: Book, symbols: Collection[str], known: Collection[str]) -> bytes | None:
    """The columns that are not `known` from the list itself; None if they would say nothing."""
    securities, attributes = book.securities, book.securities.attributes
    at = np.flatnonzero(np.fromiter(map(set(symbols).__contains__, securities.symbols), bool))
    names = [name for name in map(name_key, attributes.names) if name not in (*known, "asset_type", *_private(book))]
    columns: dict[str, Texts] = {name: attributes.texts(name)[at] for name in names}
    kinds, multiplier = securities.asset_type[at], securities.quotes.multiplier[at]
    columns["asset_type"] = np.where(kinds == "regular", "", kinds)
    if (multiplier != 1).any():
        columns["multiplier"] = np.array([f"{one:.10g}" for one in multiplier.tolist()], object)
    if (step := book.settings.lot_size or 0) > 1:
        columns["lot_size"] = np.where(columns.get("lot_size", "") == "", f"{step:g}", columns.get("lot_size", ""))
    given = {name: np.broadcast_to(cells, len(at)).tolist() for name, cells in columns.items() if np.any(cells != "")}
    if not given or not len(at):
        return None
    given = {"symbol": securities.symbols[at].tolist()} | given
    rows = [list(given), *zip(*given.values(), strict=True)]
    text = csv_lines([list(map(escape_unless_number, row)) for row in rows])
    return text.encode(csv_encoding(is_ascii=text.isascii()), "backslashreplace")


def _private(book: Book) -> set[str]:
    """One client's results must not carry what the holdings say of the others'."""
    tables = tables_of(book)
    table = tables.entries["holdings"].table
    if table is None or len(book.accounts) == tables.account_count:
        return set()
    public = {*IDENTITY, *CLASS, "traded_as", "tick_size", "primary_exchange"}
    return {name for name in table.columns if name not in public and not has_meaning(name)}

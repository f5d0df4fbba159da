"""Lots and sales that name their securities in another way than the holdings do: by a code, or in words."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rebal.arrays import Texts
from rebal.book.schema.symbols import keys_of, matching, near_misses
from rebal.book.securities.identifiers import CODES, given_texts
from rebal.book.securities.security_list import SecurityList
from rebal.book.statements.statement import Statement
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.table import Table

_NO_TICKER = re.compile(r"\S \S*\w{3}|\(|^[A-Z]{0,2}\d{3}[0-9A-Z]{6,7}$|^[A-Z]{2}[0-9A-Z]{9}\d$")  # words, CUSIP, ISIN


def under_listed_symbols(statement: Statement, lists: Sequence[SecurityList], log: FindingLog) -> Statement:
    """A line whose symbol is in no list takes that of the one security which shares a code or its name.

    A sale that matches nothing is of a security that is gone, unless no line could have matched.
    """
    keys, listed = keys_of(statement.symbols), {key for lines in lists for key in lines.keys.tolist()}
    unknown = [line for line, key in enumerate(keys.tolist()) if key and key not in listed]
    if not unknown:
        return statement
    owners: dict[str, set[str]] = {}
    for lines in lists:
        for names in _names(lines.table, lines.symbols):
            for name, symbol in zip(names, lines.symbols, strict=True):
                owners.setdefault(name, set()).add(symbol)
    symbols, own = statement.symbols.copy(), _names(statement.table, statement.symbols)
    for line in unknown:
        options = (owners.get(names[line], ()) for names in own if names[line])
        symbols[line] = next(
            (min(found) for found in options if len(set(map(str.casefold, found))) == 1), symbols[line]
        )
    lost = ~np.isin(keys_of(symbols), list(listed))
    tickers = [symbol for lines in lists for symbol in lines.symbols.tolist()]
    if near := near_misses(symbols[lost], tickers):
        pairs = listing(f"{ours} here and {theirs} elsewhere" for ours, theirs in sorted(near.items()))
        message = f"These count as different securities: {pairs}. If they are the same, spell them the same."
        log.warn(message, statement.table.at(lost.argmax()), code="unread")
    by_ticker = not matching(_NO_TICKER, lists[0].symbols[lists[0].asset_type != "cash"]).all()
    if lost.any() and by_ticker and matching(_NO_TICKER, statement.symbols).all():
        log.warn(
            f"These are no tickers, and match no code or name in the book: {listing(sorted(set(symbols[lost])), 4)}. "
            "If one is a security of the book, give its ticker in a column `symbol`.",
            statement.table.at(lost.argmax()),
            code="unread",
        )
    return replace(statement, symbols=symbols)


def _names(table: Table, symbols: Texts) -> list[Texts]:
    """Each line's symbol, what that has in brackets, its codes and its name."""
    bracketed = keys_of(symbol.rpartition("(")[2].removesuffix(")") for symbol in symbols.tolist())
    return [
        keys_of(symbols),
        bracketed,
        *(keys_of(given_texts(table, name)) for name in (*CODES[:3], "name") if name in table),
    ]

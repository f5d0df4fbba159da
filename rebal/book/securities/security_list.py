"""Reads a list of securities: holdings, securities or a benchmark, as typed or as downloaded."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Mask, Texts
from rebal.book.schema.symbols import keys_of
from rebal.book.securities.asset_types import asset_types, forwards
from rebal.book.securities.identifiers import match_names, tell_apart
from rebal.tables.finding_log import FindingLog
from rebal.tables.grid import texts_of
from rebal.tables.table import Table


@dataclass(frozen=True, eq=False)
class SecurityList:
    """An array element per line. Numbers are NaN where the line does not give them."""

    table: Table
    tickers: Texts  # as written
    symbols: Texts
    keys: Texts
    asset_type: Texts  # '' where nothing says
    quantity: Floats
    price: Floats
    unit_value: Floats
    value: Floats  # as given, or for a future its notional; not quantity x price
    weight: Floats  # not yet scaled; read only where values are lacking
    stated_currency: str = ""  # of the account, if its file says


def security_list_of(table: Table, tickers: Texts, known_cash: Mask, sized: bool, log: FindingLog) -> SecurityList:
    """From the lines that are securities. A list is `sized` if it says how much there is of each."""
    tickers = tickers.copy()
    for line in np.flatnonzero(tickers == ""):
        tickers[line] = f"line {table.rows[line] + 1}"
        message = f"The line has no symbol and no name. It is kept as '{tickers[line]}'."
        log.warn(message, table.at(line), code="no_symbol")
    price = table.numbers("price", log)
    kinds = asset_types(table, tickers, price, log)
    kinds[known_cash & (kinds == "")] = "cash"
    cash = kinds == "cash"
    table.refuse(
        log, price < 0, "price", lambda n: f"{tickers[n]}: The price is negative. Give a short a negative quantity."
    )
    quantity, value = table.numbers("quantity", log), table.numbers("market_value", log)
    if (future := kinds == "future").any():
        notional = table.numbers("notional", log)
        value = np.where(
            future & (np.nan_to_num(notional) != 0), notional, np.where(future & (value == 0), np.nan, value)
        )
    multiplier = np.nan_to_num(table.numbers("multiplier", log), nan=1.0)
    quoted = np.where(price > 0, price * multiplier, np.nan)
    running = forwards(table)
    quantity = np.where(running | ((quantity == 0) & (np.nan_to_num(value) != 0)), np.nan, quantity)
    sizeable = ~np.isnan(value) & (np.nan_to_num(quantity) != 0)
    implied = np.divide(value, quantity, out=np.full(len(table), np.nan), where=sizeable)
    crossed = sized & (implied < 0) & ~cash
    message = "The quantity and the value have opposite signs. For a short, make both negative."
    table.refuse(log, crossed, "market_value", lambda n: f"{tickers[n]}: {message}")
    # A value of 0.00 may be a sliver of a share, rounded; otherwise the security is worthless.
    unit = np.where(
        implied > 0, implied, np.where(running | (sizeable & ~(abs(quantity * quoted) < 0.01)), np.nan, quoted)
    )
    lacking = np.isnan(value) & np.isnan(quantity * unit)
    weight = table.numbers("weight", log) if sized and lacking.any() else np.full(len(table), np.nan)
    size = np.abs(np.nan_to_num(first_known(value, quantity * unit, weight)))
    symbols = tell_apart(table, tickers, cash, first_known(price, unit), size, log)
    _refuse_merged(table, log)
    return SecurityList(table, tickers, symbols, keys_of(symbols), kinds, quantity, price, unit, value, weight)


def first_known(*options: Floats) -> Floats:
    known = options[0]
    for option in options[1:]:
        known = np.where(np.isnan(known), option, known)
    return known


def _refuse_merged(table: Table, log: FindingLog) -> None:
    for name in ("quantity", "market_value", "weight") if table.grid.repeated else ():
        merged = np.array([(row, table.columns.get(name)) in table.grid.repeated for row in table.rows.tolist()])
        merged &= table.cells(name) != ""
        table.refuse(log, merged, name, lambda _: "One amount is merged across several lines. Give each its own.")


def named_like(lines: SecurityList, reference: SecurityList) -> SecurityList:
    """Where either list has two companies under one ticker, give each the symbol that it has in `reference`."""
    if "name" not in lines.table or "name" not in reference.table:
        return lines
    shared = {key for one in (lines, reference) for key in keys_of(one.tickers[one.symbols != one.tickers])}
    if not shared:
        return lines
    ours, theirs = _companies(lines, shared), _companies(reference, shared)
    renamed: dict[str, str] = {}
    for ticker in ours.keys() & theirs.keys():
        matches = match_names(ours[ticker], theirs[ticker])
        displaced = (ours[ticker].keys() & set(matches.values())) - matches.keys()
        renamed |= matches | {symbol: f"{symbol} ({ours[ticker][symbol]})" for symbol in displaced}
    symbols = texts_of([renamed.get(symbol, symbol) for symbol in lines.symbols])
    return replace(lines, symbols=symbols, keys=keys_of(symbols))


def _companies(lines: SecurityList, tickers: set[str]) -> dict[str, dict[str, str]]:
    """For each of some tickers, the name of each symbol that it stands for."""
    companies: dict[str, dict[str, str]] = {}
    for ticker, symbol, name in sorted(
        zip(keys_of(lines.tickers), lines.symbols, lines.table.texts("name"), strict=True)
    ):
        if ticker in tickers:
            companies.setdefault(ticker, {})[symbol] = name
    return companies

"""Looks for signs that the lines are in several currencies, where no column is read as their currency."""

from __future__ import annotations

import re

import numpy as np

from rebal.arrays import Floats, Texts
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.headers import names_currency
from rebal.tables.numbers import CURRENCY_CODES
from rebal.tables.table import Table

_KOREAN_OR_JAPANESE = re.compile("[\uac00-\ud7af\u3040-\u30ff]|評価|銘柄")
_HIGH_PRICE = 1000  # in dollars, few prices are so high, and one in a hundred of those is whole


def tell_unused_currencies(table: Table, log: FindingLog) -> None:
    """Without values, prices in several currencies would be added up as they stand."""
    if "price" not in table or table.columns.keys() & {"currency", "market_currency", "market_value"}:
        return
    if "currency" in dict(table.reading.columns):  # the user has said that there is none
        return
    for name in (name for name in table.columns if name not in ("symbol", "quantity", "price")):
        if len(codes := CURRENCY_CODES.intersection(table.cells(name).tolist())) > 1:
            message = f"This column has {listing(sorted(codes))}, but the prices are taken to be in one currency."
            advice = f"If it has their currencies, set `holdings.currency` to '{table.header(name)}'."
            log.warn(f"{message} {advice}", table.at(-1, name), code="unread")


def tell_cents_among_whole_units(table: Table, symbols: Texts, value: Floats, log: FindingLog) -> None:
    """Won and yen have no cents. Beside prices in them, a value with cents that is quantity x price is foreign."""
    if not _KOREAN_OR_JAPANESE.search("".join(table.headers)) or names_currency(table.header("market_value")):
        return
    if table.columns.keys() & {"currency", "market_currency", "value_currency"}:
        return
    quantity, price = (table.written_numbers(name).shown for name in ("quantity", "price"))
    unconverted = np.isclose(value, quantity * np.where(price > 0, price, 1), rtol=1e-3)
    foreign = unconverted & (2 * value % 1 > 0) & (price % 1 > 0) | (value == quantity) & (value % 1 > 0)
    if foreign.any() and ((price >= _HIGH_PRICE) & (price % 1 == 0)).any():
        message = (
            f"These values have cents, so they may not be in won or yen like the rest: {listing(symbols[foreign])}."
        )
        advice = "Add a column `currency`, set `base_currency`, and give the rates in a table `fx`."
        log.warn(f"{message} {advice}", table.at(foreign.argmax()), code="currency")

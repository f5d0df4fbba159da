"""Settles the headers that may mean several things, by what the other columns show."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rebal.arrays import Floats
from rebal.book.schema.header_aliases import TARGETS
from rebal.tables.finding_log import FindingLog
from rebal.tables.headers import names_currency, squash
from rebal.tables.table import Table

# A bond's value is a hundredth of quantity x price, and an option's a hundred times it.
QUOTE_SCALES = (1, 0.01, 100)
_LARGEST_SCORE = 100


def is_one_of(header: str, words: str) -> bool:
    return squash(header) in map(squash, words.split(","))


def has_targets(table: Table) -> bool:
    """Whether the weights are what should be held, whatever values stand beside them."""
    return "weight" in table and is_one_of(table.header("weight"), TARGETS)


def settle_loose_words(table: Table, log: FindingLog) -> Table:
    """`Value` or `Amount` is the market value, and `Position` or `Amount` the quantity, only where that fits."""
    if "position" in table and "quantity" not in table and "price" in table and _known(table, "position").size:
        table = _read_as(table, "position", "quantity")
    if "amount" in table and "quantity" not in table:
        value = "market_value" if "market_value" in table else "value"
        if _agree(_numbers(table, value), _numbers(table, "amount") * _numbers(table, "price")):
            table = _read_as(table, "amount", "quantity")
    for name in ("value", "amount"):
        if name in table and "market_value" not in table and _is_market_value(table, name, log):
            table = _read_as(table, name, "market_value")
    return table


def _is_market_value(table: Table, name: str, log: FindingLog) -> bool:
    product = _numbers(table, "quantity") * _numbers(table, "price")
    is_small = not np.abs(_known(table, name)).max(initial=0) > _LARGEST_SCORE
    if names_currency(table.header(name)):
        return True
    if not np.nan_to_num(product).any():
        return not (is_small and "weight" in table)
    if _agree(_numbers(table, name), product):
        return True
    if not is_small:
        log.warn(
            f"'{table.header(name)}' is not quantity x price, so it is not taken for the market value. If it is that, "
            "as with prices in another currency, call it market_value.",
            table.at(-1, name),
            code="unread",
        )
    return False


def _agree(value: Floats, product: Floats) -> bool:
    known = np.nan_to_num(product) != 0
    fits = np.isclose((value[known] / product[known])[:, None], QUOTE_SCALES, rtol=0.05, atol=0).any(axis=1)
    return bool(known.any() and fits.mean() >= 0.3)


def _numbers(table: Table, name: str) -> Floats:
    return table.written_numbers(name).shown


def _known(table: Table, name: str) -> Floats:
    numbers = _numbers(table, name)
    return numbers[~np.isnan(numbers)]


def _read_as(table: Table, name: str, role: str) -> Table:
    return replace(table, columns={role if key == name else key: column for key, column in table.columns.items()})

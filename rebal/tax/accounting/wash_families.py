"""Whose purchases of what can wash a loss, and the washes that took place before today."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from rebal.arrays import Ints, Mask
from rebal.book.model import Book, Lots, RecentSales, Securities
from rebal.findings import name_key
from rebal.tax.accounting.holding_period import WASH_WINDOW
from rebal.tolerances import SAME_QUANTITY

Columns = TypeVar("Columns", Lots, RecentSales)


def take_lines(table: Columns, lines: Ints | Mask) -> Columns:
    return type(table)(*(getattr(table, column.name)[lines] for column in fields(table)))


def stack_lines(tables: Sequence[Columns]) -> Columns:
    columns: list[Any] = [np.concatenate([getattr(t, column.name) for t in tables]) for column in fields(tables[0])]
    return type(tables[0])(*columns)


def wash_leaders(book: Book, accounts: Sequence[int]) -> Ints:
    """For each account of the book, the first of `accounts` that is related to it; else itself.

    A `wash_group` relates accounts, and so does a `tax_group`, which is one taxpayer. The relation is transitive.
    """
    groups: dict[tuple[int, str], int] = {}
    ties = []
    for account in accounts:
        settings = book.accounts[account].settings
        for kind, name in enumerate((settings.tax_group, settings.wash_group)):
            if name:
                ties.append((groups.setdefault((kind, name_key(name)), len(groups)), account))
    group, member = np.array(ties, np.intp).reshape(-1, 2).T
    return _components(len(book.accounts), group, member)


def identities(securities: Securities) -> Ints:
    """For each security, the first that is substantially identical to it."""
    if "identical" not in securities.attributes:
        return np.arange(len(securities.symbols))
    # A label may be the other security's symbol, and a security with two labels joins both groups.
    labels = securities.attributes.labels("identical")
    place = {name_key(symbol): i for i, symbol in enumerate(securities.symbols)}
    named = np.array([place.get(name_key(name), -1) for name in labels.names], np.intp)
    label = np.concatenate([labels.label, np.flatnonzero(named >= 0)])
    return _components(len(securities.symbols), label, np.concatenate([labels.security, named[named >= 0]]))


def _components(count: int, group: Ints, member: Ints) -> Ints:
    """The least member of each connected component, by label propagation."""
    least = np.arange(count)
    while True:
        first = np.full(group.max(initial=0) + 1, count)
        np.minimum.at(first, group, least[member])
        if (least[member] == first[group]).all():
            return least
        np.minimum.at(least, member, first[group])


def match_earlier_washes(
    lots: Lots, lot_family: Ints, sales: RecentSales, sale_family: Ints, washable: Mask
) -> tuple[Lots, Ints, RecentSales]:
    """Pairs `washable` recent sales with the lots that were bought within 30 days of them and are still held.

    The earliest loss takes the earliest shares, and no share is taken twice (Reg. 1.1091-1(b) to (e)). Those shares are
    marked as replacements, and the sale keeps only its unwashed units. A lot that is partly taken becomes two lines of
    one id, the free part first, so the lots come with the original line of each.

    What is left of the lot that was sold replaces nothing. If a sale does not say when its shares were acquired, any
    earlier lot may be that one, so only later purchases count. The doubt thus falls on the side of avoiding a wash.
    """
    size, left = np.abs(lots.quantity), np.abs(sales.quantity)
    free, losses = size * ~lots.replacement, np.flatnonzero(washable)
    near = np.flatnonzero(lots.acquired >= sales.date[losses].min() - WASH_WINDOW) if len(losses) else losses
    near = near[np.argsort(lots.acquired[near], kind="stable")]
    losses = losses[np.isin(sale_family[losses], lot_family[near])]
    for sale in losses[np.lexsort((sales.acquired[losses], sales.date[losses]))].tolist():
        own, day, since = near[lot_family[near] == sale_family[sale]], sales.date[sale], sales.acquired[sale]
        remainder = lots.acquired[own] < day if np.isnat(since) else lots.acquired[own] == since
        remainder &= lots.security[own] == sales.security[sale]
        for lot in own[(np.abs(lots.acquired[own] - day) <= WASH_WINDOW) & ~remainder].tolist():
            units = min(free[lot], left[sale])
            free[lot], left[sale] = free[lot] - units, left[sale] - units
    spent = np.where(lots.replacement, 0.0, size - free)
    if not spent.any():
        return lots, np.arange(len(size)), sales
    line = np.repeat(np.arange(len(size)), 1 + ((spent > SAME_QUANTITY) & (free > SAME_QUANTITY)))
    first, last = np.diff(line, prepend=-1) > 0, np.diff(line, append=len(size)) > 0
    units = np.where(first & last, size[line], np.where(first, free[line], spent[line]))
    lots = take_lines(lots, line)
    marked = lots.replacement | (last & (spent[line] > SAME_QUANTITY))
    lots = replace(lots, quantity=np.sign(lots.quantity) * units, replacement=marked)
    return lots, line, replace(sales, quantity=np.sign(sales.quantity) * np.where(left > SAME_QUANTITY, left, 0.0))

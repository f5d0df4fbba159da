"""The tax lots that a backtest starts with, and carrying them into a book with other securities."""

from __future__ import annotations

from dataclasses import replace
from datetime import date
from typing import Any, TypeVar

import numpy as np

from rebal.arrays import Floats, Ints, Mask
from rebal.book.model import Account, Book, Lots, RecentSales
from rebal.book.schema.symbols import index_of, keys_of, look_up
from rebal.book.settings import is_taxed
from rebal.findings import Finding, counted

Lines = TypeVar("Lines", Lots, RecentSales)


def opening_lots(book: Book, day: date) -> Book:
    """A taxed holding without lots, and a lot of a later date, count as bought on the first date at its price."""
    first, unit_value = np.datetime64(day, "D"), book.securities.unit_value
    accounts, lacking, later_lots, later_sales = [], 0, 0, 0
    for account in book.accounts:
        lots, sales = account.lots, account.recent_sales
        if lots is not None:
            later_lots += int((lots.acquired > first).sum())
            lots = _backdated(lots, first, unit_value)
        elif is_taxed(account.settings):
            lots = _one_lot_each(account, book, first)
            lacking += len(lots.security)
        if sales is not None:
            later_sales += int((sales.date > first).sum())
            sales = _among(sales, sales.date <= first)
        accounts.append(replace(account, lots=lots, recent_sales=sales))
    said = [f"There is no lots table, so the holdings count as bought on {day}."] * bool(lacking)
    said += [f"{counted(later_lots, 'lot')} of a later date count as bought on {day}, at its prices."] * bool(
        later_lots
    )
    said += [f"The backtest goes without {counted(later_sales, 'recent sale')} after {day}."] * bool(later_sales)
    warnings = [warning for warning in book.warnings if warning.code != "no_lots"]
    warnings += [Finding(" ".join(said), code="opening_lots")] * bool(said)
    return replace(book, accounts=tuple(accounts), warnings=tuple(warnings))


def carried_over(old: Book, new: Book) -> Book:
    """The new book, with the old one's settings and tax lots. Their securities may differ."""
    place = look_up(keys_of(old.securities.symbols), index_of(keys_of(new.securities.symbols)))
    accounts = tuple(
        replace(now, settings=was.settings, lots=_moved(was.lots, place), recent_sales=_moved(was.recent_sales, place))
        for was, now in zip(old.accounts, new.accounts, strict=True)
    )
    return replace(new, accounts=accounts, settings=old.settings)


def _one_lot_each(account: Account, book: Book, day: np.datetime64) -> Lots:
    has_lots = ~np.isin(book.securities.asset_type, ("cash", "future"))
    held = np.flatnonzero((np.nan_to_num(account.quantity) != 0) & has_lots)
    days, no = np.full(len(held), day), np.zeros(len(held), bool)
    ids, rules = (np.full(len(held), text, object) for text in (str(day), ""))
    return Lots(held, ids, account.quantity[held], book.securities.unit_value[held], days, days, no, rules, no)


def _backdated(lots: Lots, day: np.datetime64, unit_value: Floats) -> Lots:
    later = lots.acquired > day
    return replace(
        lots,
        cost_basis=np.where(later, unit_value[lots.security], lots.cost_basis),
        acquired=np.where(later, day, lots.acquired),
        held_since=np.where(later, day, lots.held_since),
        replacement=lots.replacement & ~later,
    )


def _among(lines: Lines, kept: Mask) -> Lines:
    columns: dict[str, Any] = {name: column[kept] for name, column in vars(lines).items()}
    return replace(lines, **columns)


def _moved(lines: Lines | None, place: Ints) -> Lines | None:
    """Without the sales of securities that the book can no longer buy."""
    if lines is None:
        return None
    moved = replace(lines, security=place[lines.security])
    return _among(moved, moved.security >= 0)

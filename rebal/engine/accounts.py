"""Splits a book of separate accounts into a book each."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from rebal.book.model import Book
from rebal.findings import name_key, symbol_key
from rebal.measures.unit import together
from rebal.resolve.rows import names_account


def separable(book: Book) -> bool:
    """Whether each account's trades are the same when it is run alone."""
    return all(len(accounts) == 1 for accounts in together(book, range(len(book.accounts))))


def account_book(book: Book, index: int) -> Book:
    """One account and its rows. A row for an account that the book lacks is kept, so that it is still reported."""
    own, stem = book.accounts[index], book.path.stem
    rules = tuple(
        rule
        for rule in book.rules
        if name_key(rule.account) in ("", "all")
        or names_account(rule, own.name, stem)
        or not any(names_account(rule, account.name, stem) for account in book.accounts)
    )
    return replace(book, accounts=(own,), rules=rules)


def groups(book: Book) -> list[list[int]]:
    """The sets of accounts whose trades do not depend on any other set's."""
    return together(book, range(len(book.accounts)))


def group_book(book: Book, indices: Sequence[int]) -> Book:
    """Some accounts and their rows. A row for an account that the book lacks is kept, so that it is still reported."""
    own = tuple(book.accounts[index] for index in indices)
    others = {symbol_key(a.name) for a in book.accounts} - {symbol_key(a.name) for a in own} - {"", "all"}
    return replace(book, accounts=own, rules=tuple(r for r in book.rules if symbol_key(r.account) not in others))

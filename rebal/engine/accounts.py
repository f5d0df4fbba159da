"""Splits a book of separate accounts into a book each."""

from __future__ import annotations

from dataclasses import replace

from rebal.book.model import Book
from rebal.findings import name_key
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

"""What the tests of statements look at."""

from rebal.findings import CONCERNS
from tests.book.helpers import values


def concerns(book):
    return [one.code for one in book.warnings if one.code in CONCERNS]


def held(book, account=0):
    """Values by symbol, with every kind of cash as CASH."""
    cash = set(book.securities.symbols[book.securities.asset_type == "cash"])
    found = {}
    for symbol, value in values(book, account).items():
        key = "CASH" if symbol in cash else symbol
        found[key] = round(found.get(key, 0) + value, 2)
    return found

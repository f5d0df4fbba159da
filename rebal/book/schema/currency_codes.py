"""Currencies as files write them: in a column, a header, beside the amounts, or in a symbol."""

from __future__ import annotations

import re
from functools import lru_cache

import numpy as np

from rebal.arrays import Texts
from rebal.book.quotes import whole_currency
from rebal.tables.grid import texts_of
from rebal.tables.numbers import CURRENCIES, currency_signs
from rebal.tables.table import Table

_SPELLINGS = {
    **dict.fromkeys(("", "-", "--", "N/A", "$", "BASE", "BASE_SUMMARY"), ""),
    **dict.fromkeys(("P", "PENCE", "GBP PENCE"), "GBp"),
    **dict.fromkeys(("US$", "US DOLLAR", "US DOLLARS", "U.S. DOLLAR"), "USD"),
    **dict.fromkeys(("€", "EURO", "EUROS"), "EUR"),
    **dict.fromkeys(("£", "POUND STERLING", "BRITISH POUND"), "GBP"),
    **dict.fromkeys(("YEN", "JAPANESE YEN", "円"), "JPY"),
    "ZAC": "ZAc",
    "SWISS FRANC": "CHF",
    "C$": "CAD",
    "CA$": "CAD",
    "A$": "AUD",
    "AU$": "AUD",
    "HK$": "HKD",
}
_IN_HEADER = re.compile(rf"[\s_(\[]({CURRENCIES}|GBX|p|pence|euros?|US\$|[€£円])[)\]]?\*?$", re.IGNORECASE)
_IN_CASH_SYMBOL = re.compile(rf"(?:^|[\s_:.(-]|^cash)({CURRENCIES})(?:$|[\s_:.)*-]|cash$)", re.IGNORECASE)
_PAIR = re.compile(r"([A-Za-z]{3})[\s/._-]?([A-Za-z]{3})(?:=X| (?i:curncy))?")
# The exchange suffixes of Yahoo, Reuters and Bloomberg that cannot be a share class, such as the B of BRK.B.
_SUFFIXES = {
    suffix: currency
    for currency, suffixes in {
        "GBp": "L LN",
        "JPY": "T JP JT",
        "CAD": "TO CT",
        "HKD": "HK",
        "CHF": "SW VX",
        "AUD": "AX AU",
        "USD": "US",
        "SEK": "ST",
        "NOK": "OL",
        "DKK": "CO DC",
        "KRW": "KS KQ",
        "TWD": "TW TT",
        "INR": "NS BO",
        "BRL": "SA BZ",
        "MXN": "MX",
        "ZAc": "JO SJ",
        "ILA": "TA",
        "SGD": "SI",
        "CNY": "SZ",
        "NZD": "NZ",
        "PLN": "WA",
        "EUR": "DE PA AS MI MC BR LS HE VI IR GY GR FP NA IM SM",
    }.items()
    for suffix in suffixes.split()
}
_SUFFIX = re.compile(r"\w[. ]([A-Z]{1,2})(?i: equity)?$")


@lru_cache(maxsize=1024)
def code_of(text: str) -> str:
    """'' for a blank. Case matters only between pounds, GBP, and pence, GBp."""
    text = text.strip()
    return text if text == "GBp" else _SPELLINGS.get(text.upper(), text.upper())


def codes_in(table: Table, column: str) -> Texts:
    return texts_of(list(map(code_of, table.texts(column).tolist()))) if column in table else table.cells(column)


def column_currency(table: Table, column: str) -> str:
    """The one currency that a column of amounts names in its header or beside its numbers, if any."""
    if column not in table:
        return ""
    if named := _IN_HEADER.search(table.header(column)):
        return code_of(named[1])
    signs = currency_signs(table.cells(column))
    return code_of(signs.pop()) if len(signs) == 1 and signs != {"¥"} else ""  # yen, or yuan


def cash_currency(symbol: str) -> str:
    """Of a cash line called `EUR`, `EUR CASH` or `CUR:EUR`."""
    return found[1].upper() if (found := _IN_CASH_SYMBOL.search(symbol)) else ""


def suffix_currencies(tickers: Texts) -> Texts:
    """What the exchange in each of some tickers, such as `7203.T` or `VOD LN`, says of its price."""
    if "." not in (joined := "".join(tickers.tolist())) and " " not in joined:
        return np.full(len(tickers), "", dtype=object)
    return texts_of([_SUFFIXES.get(found[1], "") if found else "" for found in map(_SUFFIX.search, tickers.tolist())])


def pair_of(text: str) -> tuple[str, str] | None:
    found = _PAIR.fullmatch(text.strip())
    return (code_of(found[1]), code_of(found[2])) if found else None


def whole_currencies(codes: Texts) -> Texts:
    whole = codes.copy()
    for code in set(codes.tolist()):
        whole[codes == code] = whole_currency(code)[0]
    return whole

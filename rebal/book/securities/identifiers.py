"""Which lines are the same security: one ticker may be two companies, and a line may have no ticker at all."""

from __future__ import annotations

import re
from collections import defaultdict

import numpy as np

from rebal.arrays import Floats, Mask, Texts
from rebal.book.model import CASH
from rebal.book.schema.symbols import distinct, keys_of
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.grid import texts_of
from rebal.tables.numbers import CURRENCIES
from rebal.tables.table import Table

CODES = ("isin", "cusip", "sedol", "identifier")
_TERMS = ("maturity", "coupon")
_DASHES = frozenset(("-", "--", "---", "----", "\u2013", "\u2014", "n/a", "N/A", "n.a.", "N.A."))
_TICKER = r"[A-Z]{1,5}(?:\.[A-Z]{1,2})?"
_NO_TICKER = rf"(?:{CURRENCIES}|ACC|DIST?|INC|ADR|ETF|THE|DE|UK|US|[A-Z])\)"
_TICKER_IN_NAME = re.compile(rf"\w.? \((?!{_NO_TICKER})({_TICKER})\)$|^({_TICKER}) ?\(\d{{3}}[0-9A-Z]{{5}}\d\)$")
SAME_PRICE = 0.02


def given_texts(table: Table, name: str, log: FindingLog | None = None) -> Texts:
    texts = table.texts(name, log)
    if name in table and not _DASHES.isdisjoint(cells := texts.tolist()):
        texts[np.fromiter(map(_DASHES.__contains__, cells), dtype=bool)] = ""
    return texts


def written_symbols(table: Table, log: FindingLog) -> Texts:
    """The ticker, else a code such as the ISIN, else the name; '' for a line with none of them."""
    symbols = given_texts(table, "symbol", log)
    for name in (*CODES, "name"):
        if name in table and (blank := symbols == "").any():
            symbols[blank] = given_texts(table.select(blank), name, log)
    return symbols if "symbol" in table and table.header("symbol") == "symbol" else _tickers_in_names(symbols)


def _tickers_in_names(names: Texts) -> Texts:
    """`Acme Corp (ACME)` is ACME, as is `ACME (its CUSIP)`, where most lines are so and each ticker has one name."""
    if ")" not in "".join(listed := names.tolist()):
        return names
    spellings = set(listed) - {""}
    tickers = {name: found[1] or found[2] for name in spellings if (found := _TICKER_IN_NAME.search(name))}
    if 2 * len(tickers) <= len(spellings) or len(set(tickers.values())) < len(tickers):
        return names
    return texts_of([tickers.get(name, name) for name in listed])


def tell_apart(table: Table, tickers: Texts, cash: Mask, price: Floats, size: Floats, log: FindingLog) -> Texts:
    """Symbols such that each is one security. Of those that share a ticker, the largest keeps it."""
    symbols, keys, names = tickers.copy(), keys_of(tickers), table.texts("name")
    for line in np.flatnonzero((keys == CASH.casefold()) & ~cash).tolist():
        symbols[line] = f"{tickers[line]} ({names[line] or 'security'})"
    marks = [name for name in (*CODES, "name", "exchange", *_TERMS) if name in table]
    if not marks or len(set(keys.tolist())) == len(keys):
        return symbols
    _, ticker = distinct(keys_of(symbols))
    traits = {name: given_texts(table, name) for name in marks}
    # Only tickers whose lines differ in some trait need a closer look.
    variants = set(zip(ticker.tolist(), *(keys_of(texts).tolist() for texts in traits.values()), strict=True))
    doubtful = np.bincount([variant[0] for variant in variants])[ticker] > 1
    lines_of = defaultdict(list)
    for line in sorted(np.flatnonzero(doubtful).tolist(), key=lambda n: (cash[n], -size[n], names[n])):
        lines_of[ticker[line]].append(line)
    renamed = []
    for lines in lines_of.values():
        leaders = lines[:1]
        for line in lines[1:]:
            leader = next((one for one in leaders if _same(one, line, traits, cash, price)), None)
            if leader is None:
                leaders.append(line)
                taken = {symbols[one].casefold() for one in leaders[:-1]} | {names[leaders[0]].casefold()}
                marked = [texts[line] for name, texts in sorted(traits.items(), key=lambda item: item[0] != "name")]
                options = [f"{tickers[line]} ({mark})" for mark in marked if mark and mark.casefold() not in taken]
                free = (option for option in options if option.casefold() not in taken)
                symbols[line] = next(free, f"{tickers[line]} ({len(leaders)})")
                renamed.append(symbols[line])
            elif leader != leaders[0]:
                symbols[line] = symbols[leader]
    if renamed:
        log.warn(
            "Some tickers stand for more than one security. The largest keeps the ticker, and the others are "
            f"{listing(sorted(renamed))}.",
            table.place,
            code="shared_ticker",
        )
    return symbols


def _same(one: int, other: int, traits: dict[str, Texts], cash: Mask, price: Floats) -> bool:
    if cash[one] or cash[other]:
        return bool(cash[one] == cash[other])
    pairs = {name: (texts[one].casefold(), texts[other].casefold()) for name, texts in traits.items()}
    pairs = {name: pair for name, pair in pairs.items() if all(pair)}
    if code := next((name for name in CODES[:3] if name in pairs), None):
        return len(set(pairs[code])) == 1
    if all(len(set(pair)) == 1 for pair in pairs.values()):
        return True
    if any(len(set(pairs[name])) > 1 for name in _TERMS if name in pairs):
        return False
    alike = "name" not in pairs or _similar_names(*pairs["name"])
    if np.isnan(price[one]) or np.isnan(price[other]):
        return alike and len(set(pairs.get("exchange", "?"))) == 1
    return bool(price[one] == price[other] or (alike and abs(price[one] - price[other]) <= SAME_PRICE * price[one]))


def match_names(ours: dict[str, str], theirs: dict[str, str]) -> dict[str, str]:
    """Our symbols to theirs, wherever the names, else similar names, pair them off one to one."""
    matches: dict[str, str] = {}
    for alike in (lambda one, other: one.casefold() == other.casefold(), _similar_names):
        free = [(a, b) for a in ours for b in theirs if a not in matches and b not in matches.values()]
        pairs = [(a, b) for a, b in free if alike(ours[a], theirs[b])]
        matches |= {a: b for a, b in pairs if sum(a == x or b == y for x, y in pairs) == 1}
    return matches


def _similar_names(one: str, other: str) -> bool:
    """Whether one name is the other, cut short or with the form of the company added."""
    words = [re.findall(r"\w+", name.casefold()) for name in (one, other)]
    first, second = ([word for word in name if word not in ("inc", "corp", "co", "com", "the")] for name in words)
    return all(a.startswith(b) or b.startswith(a) for a, b in zip(first, second, strict=False))

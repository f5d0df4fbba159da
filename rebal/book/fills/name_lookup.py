"""Which security and account a line means, when it uses the broker's names for them."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from rebal.book.fills.broker_words import CODES
from rebal.book.fills.fill_file import Fill
from rebal.book.model import Book
from rebal.book.quotes import whole_currency
from rebal.book.schema.symbols import index_of, near_misses
from rebal.findings import name_key, suggestion, symbol_key
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.grid import texts_of

IF_A_BLOCK = "If blocks are placed in that account, give --set trades.account=none."
NAMES = ("broker_symbol", "ticker", *CODES)
TRAITS = (*CODES, "currency", "name", "exchange")  # these tell apart securities that share a ticker
_NEAR = 0.25  # and so does a price that is within this share of one security's alone
_OUR_SUFFIX = re.compile(r" \(.*\)$")  # tells apart securities that share a ticker
_CLASS_MARK = re.compile(r"[ ./-]")  # BRK.B, BRK B, BRK/B and BRK-B are one


def ticker_of(symbol: str) -> str:
    return _OUR_SUFFIX.sub("", symbol)


class SymbolIndex:
    """`columns` gives, for each symbol, what is known of its `NAMES` and `TRAITS`, and its `local_price`."""

    def __init__(self, symbols: Sequence[str], columns: Mapping[str, Sequence[str]]) -> None:
        self.symbols, self._columns = symbols, columns
        self._exact = index_of(map(symbol_key, symbols))
        self._named: dict[str, set[int]] = defaultdict(set)
        others = (columns.get(name, ()) for name in NAMES)
        for names in (symbols, list(map(ticker_of, symbols)), *others):
            for at, name in enumerate(names):
                if name:
                    self._named[_loose(name)].add(at)

    @staticmethod
    def of_book(book: Book) -> SymbolIndex:
        securities = book.securities
        quotes, every = securities.quotes, np.arange(len(securities.symbols))
        columns = {name: securities.attributes.texts(name).tolist() for name in (*NAMES, *TRAITS)}
        columns |= {"currency": quotes.market_currency.tolist(), "ticker": quotes.ticker.tolist()}
        columns["local_price"] = list(map(repr, quotes.local(securities.price, every).tolist()))
        return SymbolIndex(securities.symbols.tolist(), columns)

    def candidates(self, fill: Fill, likely: Iterable[int] = ()) -> list[int]:
        """One, if the line leaves no doubt. `likely` breaks a tie."""
        exact = self._exact.get(symbol_key(fill.symbol))
        if exact is not None and (fill.own_symbol or ticker_of(fill.symbol) != fill.symbol):
            return [exact]
        codes = [name for name in CODES if fill.cell(name)]
        found = set(self._named.get(_loose(fill.symbol), ()))
        if exact is not None:
            found = {at for at in found if symbol_key(ticker_of(self.symbols[at])) == symbol_key(fill.symbol)}
        found = found or {at for name in codes for at in self._named.get(_loose(fill.cell(name)), ())}
        if len(found) > 1:
            for name in filter(fill.cell, TRAITS):
                found = {at for at in found if _trait(self._columns[name][at]) == _trait(fill.cell(name))} or found
            prices = {at: float(self._columns["local_price"][at] or "nan") for at in found}
            found = {at for at, price in prices.items() if abs(fill.price - price) <= _NEAR * price} or found
            found = found.intersection(likely) or found
        return sorted(found)

    def find(self, fill: Fill, log: FindingLog, likely: Iterable[int] = ()) -> int:
        """-1, with an error, unless it is one security."""
        found = self.candidates(fill, likely)
        if len(found) > 1:
            names = listing(self.symbols[at] for at in found)
            log.error(
                f"'{fill.symbol}' may be any of {names}. Write the one that is meant, or add a column `isin`.",
                fill.place,
            )
        elif not found:
            near = near_misses(texts_of([fill.symbol]), texts_of(self.symbols)).get(fill.symbol)
            advice = f"Did you mean '{near}'?" if near else "Add it to the securities, with its price."
            log.error(f"'{fill.symbol}' is not in the book. {advice}", fill.place)
        return found[0] if len(found) == 1 else -1


def _trait(text: str) -> str:
    return whole_currency(text)[0].casefold()


def _loose(name: str) -> str:
    return _CLASS_MARK.sub(".", symbol_key(name))


def account_key(name: str) -> str:
    """Brokers write one number with dashes or without."""
    key = name_key(name)
    return key.replace("_", "") if any(map(str.isdigit, key)) else key


def accounts_of(fills: Sequence[Fill], book: Book, log: FindingLog) -> list[int]:
    """Each line's account, by its name or its `broker_account`; -1, with an error, where there is none."""
    known = {account_key(one.settings.broker_account or ""): at for at, one in enumerate(book.accounts)}
    known = {key: at for key, at in known.items() if key} | {
        account_key(one.name): at for at, one in enumerate(book.accounts)
    }
    if len(book.accounts) == 1:
        labels, only = {account_key(fill.account) for fill in fills}, book.accounts[0]
        # A book that does not name its account takes a file of one account, whatever that calls it.
        known |= dict.fromkeys(
            labels if len(labels) == 1 and not (only.name or only.settings.broker_account) else [""], 0
        )
    exact = {name_key(one.name): at for at, one in enumerate(book.accounts)}
    found = [exact.get(name_key(fill.account), known.get(account_key(fill.account), -1)) for fill in fills]
    names = [name for one in book.accounts for name in (one.name, one.settings.broker_account) if name]
    for fill in {fill.account: fill for fill, at in zip(fills[::-1], found[::-1], strict=True) if at < 0}.values():
        unnamed = "The book has several accounts. Name this trade's in a column `account`."
        unknown = f"The book has no account '{fill.account}'.{suggestion(fill.account, names)}"
        unknown += f" {IF_A_BLOCK}" * (len(book.accounts) > 1)
        log.error(unknown if fill.account else unnamed, fill.place)
    return found

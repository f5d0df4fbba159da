"""An account's cash as one balance, however many lines it has.

Rows, objectives and the solver see the balance, which one of the lines carries. Foreign cash is part of it, unless a
row tells that currency's cash from the rest: then it is a balance of its own. `lines_after` puts a balance back on the
lines that it came from.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from math import fsum

import numpy as np

from rebal.arrays import Floats, Ints, Mask, Texts
from rebal.book.model import CASH, Account, Book, Rule
from rebal.book.quotes import whole_currency
from rebal.findings import name_key, symbol_key
from rebal.tolerances import ROUNDOFF

MAIN = ""  # the name of the balance in the base currency; the others go by their currency


def settlement_currencies(book: Book) -> Texts:
    """The currency in which each security is paid for, or each cash line is held. MAIN for the base currency."""
    quotes = book.securities.quotes
    paid = np.full(len(quotes.market_currency), MAIN, dtype=object)
    for code in set(quotes.market_currency.tolist()):
        if (currency := whole_currency(code)[0]) != quotes.base_currency:
            paid[quotes.market_currency == code] = currency
    paid[book.securities.asset_type == "currency"] = MAIN  # its own trade is the conversion
    return paid


def currency_labels(book: Book) -> Texts:
    """What a row on `currency` goes by: the currency that is paid, so GBP for pence, and the base for a blank."""
    paid, securities = settlement_currencies(book), book.securities
    written = [whole_currency(code)[0] for code in securities.attributes.texts("currency").tolist()]
    own = np.array([code.strip(" -") or securities.quotes.base_currency for code in written], dtype=object)
    return np.where(paid == MAIN, own, paid)


class CashBalances:
    def __init__(self, book: Book) -> None:
        self.as_held = book
        securities = book.securities
        self._lines = np.flatnonzero(securities.asset_type == "cash")
        self.plain = next(int(line) for line in self._lines if securities.symbols[line].upper() == CASH)
        self.currency = settlement_currencies(book)
        apart = self._singled_out()
        self.balance = np.array([code if code in apart else MAIN for code in self.currency[self._lines]], dtype=object)
        self.main: Mask = np.zeros(len(securities.symbols), dtype=bool)
        self.main[self._lines[self.balance == MAIN]] = True
        self._carried: set[tuple[int, int]] = set()  # a line, and the one that carries it in some account
        across = any(rule.enabled and name_key(rule.account) == "all" for rule in book.rules)
        # A row on several accounts together must find their cash under one name.
        shared = self._carriers(book.accounts) if across or book.settings.accounts == "household" else None
        accounts = tuple(self._folded(one, shared or self._carriers([one])) for one in book.accounts)
        self.book = replace(book, accounts=accounts)

    def reached(self, members: Ints) -> Ints:
        """Some securities, with the balance of each cash line among them."""
        carriers = [carrier for line, carrier in self._carried if line in members]
        return np.union1d(members, carriers) if carriers else members

    def lines_with(self, line: int) -> Ints:
        """Every cash line that belongs to the same balance."""
        lines: Ints = self._lines[self.balance == self.balance[np.searchsorted(self._lines, line)]]
        return lines

    def holds_foreign(self, account: int) -> bool:
        return bool(self.as_held.accounts[account].value[self.currency != MAIN].any())

    def lines_after(self, account: int, after: Floats, before: Floats | None = None) -> Floats:
        """Values by security, with each balance in `after` put back on the account's own lines.

        A purchase first uses the cash held in its currency, and a sale first repays a debit in it. The rest is settled
        in the base currency, for which foreign cash is sold only where that runs out. `before` is by line too.
        """
        before = self.as_held.accounts[account].value if before is None else before
        if self.book.accounts[account] is self.as_held.accounts[account]:
            return after
        lines, currency = self._lines, self.currency[self._lines]
        held = {code: float(before[lines[currency == code]].sum()) for code in sorted(set(currency.tolist()))}
        ends = {code: float(after[lines[self.balance == code]].sum()) for code in set(self.balance.tolist())}
        pooled = [code for code in held if code not in ends]
        bought = self.net_purchases(after - before) if pooled else {}
        for code in pooled:
            ends[code] = held[code] - np.clip(bought.get(code, 0.0), min(held[code], 0.0), max(held[code], 0.0))
            ends[MAIN] -= ends[code]
        noise = ROUNDOFF * float(np.abs(before).sum())
        for code in sorted(pooled, key=lambda code: -ends[code]):
            if (sold := min(ends[code], min(held[MAIN], 0.0) - ends[MAIN])) > noise:
                ends[code], ends[MAIN] = ends[code] - sold, ends[MAIN] + sold
        result = after.copy()
        result[lines] = before[lines]
        live = (before != 0) | self.as_held.accounts[account].buyable
        for code, end in ends.items():
            if abs(end - held[code]) > noise:
                own = lines[currency == code]
                own = own[live[own]] if live[own].any() else np.array([self.plain if code == MAIN else own[0]])
                result[own] = _spread(before[own], end)
        return result

    def net_purchases(self, traded: Floats) -> dict[str, float]:
        """Amounts per security, added up by foreign currency. Futures cost nothing to buy."""
        kinds = self.as_held.securities.asset_type
        paid = (traded != 0) & (self.currency != MAIN) & (kinds != "cash") & (kinds != "future")
        return {code: fsum(traded[paid & (self.currency == code)]) for code in sorted(set(self.currency[paid]))}

    def _singled_out(self) -> set[str]:
        """The foreign currencies whose cash some row treats otherwise than cash in the base currency."""
        currency = self.currency[self._lines]
        foreign = set(currency.tolist()) - {MAIN}
        apart: set[str] = set()
        for rule in self.as_held.rules if foreign else ():
            named = self._named_by(rule)
            reach = {code: set().union(*named[currency == code]) for code in (MAIN, *foreign)}
            apart |= {code for code in foreign if reach[code] != reach[MAIN]}
        return apart

    def _named_by(self, rule: Rule) -> Texts:
        """For each cash line, the set of labels by which a row reaches it. Reaching all cash alike counts as none."""
        securities, column = self.as_held.securities, name_key(rule.aggregation)
        key = symbol_key if column == "position" else name_key
        wanted = set(map(key, [rule.type, *rule.type.split(";")]))
        named = np.array([set() for _ in self._lines], dtype=object)
        if not rule.enabled or "cash" in wanted:
            return named
        if column == "position":
            named[:] = [{symbol_key(symbol)} & wanted for symbol in securities.symbols[self._lines]]
        elif column in securities.attributes:
            every = currency_labels(self.as_held) if column == "currency" else securities.attributes.texts(column)
            cells = every[self._lines]
            labels = [{name_key(part) for part in cell.split(";") if part.strip(" -")} - {"cash"} for cell in cells]
            named[:] = labels if rule.type.strip() in ("", "*") else [own & wanted for own in labels]
        return named

    def _carriers(self, accounts: Iterable[Account]) -> dict[str, int]:
        """The line that carries each balance: the largest in its own currency."""
        lines = self._lines
        value, live = np.zeros(len(lines)), np.zeros(len(lines), dtype=bool)
        for account in accounts:
            value, live = value + account.value[lines], live | account.buyable[lines] | (account.value[lines] != 0)
        carriers = {MAIN: self.plain}
        for place in np.argsort(value, kind="stable"):
            if live[place] and self.balance[place] == self.currency[lines[place]]:
                carriers[self.balance[place]] = int(lines[place])
        return carriers

    def _folded(self, account: Account, carriers: dict[str, int]) -> Account:
        lines = self._lines
        live = account.buyable[lines] | (account.value[lines] != 0)
        # An account with any cash has a main balance, in which its trades are settled.
        names = {MAIN, *self.balance[live]} if live.any() else set()
        if {carriers[name] for name in names} == set(lines[live].tolist()):
            return account
        value, quantity, buyable = account.value.copy(), account.quantity.copy(), account.buyable.copy()
        value[lines], quantity[lines], buyable[lines] = 0.0, 0.0, False
        for name in names:
            own, carrier = lines[live & (self.balance == name)], carriers[name]
            total = fsum(account.value[own])
            total = total if abs(total) > ROUNDOFF * np.abs(account.value[own]).sum() else 0.0
            value[carrier], quantity[carrier], buyable[carrier] = total, total, True
            self._carried |= {(int(line), carrier) for line in own if line != carrier}
        return replace(account, value=value, quantity=quantity, buyable=buyable)


def _spread(lines: Floats, total: float) -> Floats:
    """Lines that add up to `total`. The largest takes the change, and draws on the others before it is overdrawn."""
    result, (main, *others) = lines.copy(), np.argsort(-lines, kind="stable")
    result[main] = total - lines[others].sum()
    for line in others:
        drawn = np.clip(min(lines[main], 0.0) - result[main], 0.0, max(lines[line], 0.0))
        result[line], result[main] = result[line] - drawn, result[main] + drawn
    return result

"""A custodian's books, kept share by share in exact fractions. It shares no code with rebal.

It follows IRC 1091, Reg. 1.1091-1 and Rev. Rul. 2008-5 for long positions: losses are matched in the order of their
sale and then of their purchase, replacements in the order of their purchase, and each share washes one loss.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass
from datetime import date, timedelta
from fractions import Fraction

WINDOW = timedelta(30)


@dataclass(eq=False)
class Share:
    account: str
    symbol: str
    basis: Fraction
    acquired: date
    held_since: date
    has_washed: bool = False
    sold: date | None = None
    gain: Fraction = Fraction(0)

    @property
    def term(self):
        since = self.held_since
        anniversary = date(since.year + 1, since.month, 28 if (since.month, since.day) == (2, 29) else since.day)
        return "long" if self.sold > anniversary else "short"


def largest_remainders(total, wanted):
    exact = {name: Fraction(total * units, sum(wanted.values())) for name, units in wanted.items()}
    parts = {name: int(share) for name, share in exact.items()}
    for name in sorted(exact, key=lambda name: parts[name] - exact[name])[: total - sum(parts.values())]:
        parts[name] += 1
    return parts


class Custodian:
    def __init__(self, cash, family, sheltered):
        """`family` gives the wash group of each account, and `sheltered` those that pay no tax."""
        self.cash, self.family, self.sheltered = dict(cash), family, sheltered
        self.shares, self.losses = [], []
        self.gains = {account: Counter() for account in cash}  # of the year, and losses brought forward, by term
        self.washed = Counter()  # shares, by what became of their loss

    def held(self, account, symbol):
        return [one for one in self.shares if (one.account, one.symbol, one.sold) == (account, symbol, None)]

    def buy(self, account, symbol, units, price, fee, day):
        self.cash[account] -= units * price + fee
        self.shares += [Share(account, symbol, price + fee / units, day, day) for _ in range(units)]

    def sell(self, shares, price, fee, day):
        self.cash[shares[0].account] += len(shares) * price - fee
        for share in shares:
            share.sold, share.gain = day, price - fee / len(shares) - share.basis
            if share.account not in self.sheltered:
                self.gains[share.account][share.term] += share.gain
                self.losses += [share] * (share.gain < 0)

    def close_day(self, day):
        self.losses = sorted((one for one in self.losses if day - one.sold <= WINDOW), key=self._turn)
        for loss in list(self.losses):
            if found := [one for one in self.shares if self._replaces(one, loss)]:
                self._wash(loss, min(found, key=lambda one: (one.acquired, one.account not in self.sheltered)))
        self.shares = [one for one in self.shares if one.sold is None or day - one.acquired <= WINDOW]

    def close_year(self):
        """Gains are taxed, and what is left of the losses goes on."""
        for gains in self.gains.values():
            short, long = gains["short"], gains["long"]
            if short * long < 0:
                short, long = (short + long, 0) if abs(short) > abs(long) else (0, short + long)
            gains["short"], gains["long"] = min(short, 0), min(long, 0)

    def lots(self):
        """By account and symbol, the count of the taxed shares of each date, holding period and basis."""
        lots = defaultdict(Counter)
        for one in self.shares:
            if one.sold is None and one.account not in self.sheltered:
                lots[one.account, one.symbol][one.acquired, one.held_since, one.basis] += 1
        return lots

    @staticmethod
    def _turn(loss):
        return loss.sold, loss.acquired, loss.held_since, loss.gain

    def _replaces(self, share, loss):
        related = share.symbol == loss.symbol and self.family[share.account] == self.family[loss.account]
        same_purchase = (share.account, share.acquired) == (loss.account, loss.acquired)
        there = share.sold is None or share.account in self.sheltered
        in_window = abs(share.acquired - loss.sold) <= WINDOW
        return related and in_window and there and not same_purchase and not share.has_washed

    def _wash(self, loss, share):
        self.losses.remove(loss)
        self.gains[loss.account][loss.term] -= loss.gain
        share.has_washed = True
        if share.account not in self.sheltered:
            share.basis, share.held_since = share.basis - loss.gain, share.held_since - (loss.sold - loss.held_since)
        when = "earlier" if share.acquired < loss.sold else "later"
        self.washed["lost" if share.account in self.sheltered else when] += 1

"""The lots and recent sales of accounts that are taxed or solved together, as flat arrays."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from datetime import date
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from rebal.arrays import Dates, Floats, Ints, Mask, Texts, totals
from rebal.book.model import Book, Lots, RecentSales
from rebal.findings import name_key
from rebal.tax.accounting.netting import Pools, brought_forward, leaders, make_pools, payers, setting_by_account
from rebal.tolerances import ROUNDOFF

WASH_DAYS = 30
DUST = 1e-7  # units; less than this is no sale and no remainder

_POLICIES = ("ignore", "trade_off", "disallow")  # the strictest last
_NO_INTS, _NO_FLOATS = np.empty(0, np.intp), np.empty(0)
_NO_TEXTS, _NO_DATES = np.empty(0, object), np.empty(0, "datetime64[D]")
_NO_FLAGS = np.empty(0, bool)
_NO_LOTS = Lots(_NO_INTS, _NO_TEXTS, _NO_FLOATS, _NO_FLOATS, _NO_DATES, _NO_DATES, _NO_FLAGS, _NO_TEXTS, _NO_FLAGS)
_NO_SALES = RecentSales(_NO_INTS, _NO_DATES, _NO_FLOATS, _NO_FLOATS, _NO_DATES)
_Table = TypeVar("_Table", Lots, RecentSales)


@dataclass(frozen=True)
class Positions:
    """One account's stake in one security: its lots, or its recent sales, or both. Sorted by account and security."""

    account: Ints
    security: Ints
    side: Floats  # -1 if short
    size: Floats  # units in lots
    pool: Ints

    def __len__(self) -> int:
        return len(self.account)


@dataclass(frozen=True)
class Parcels:
    """Units that have one gain and one term."""

    position: Ints
    size: Floats  # never negative
    gain: Floats  # per unit
    long: Mask
    taxed: Mask
    # Whose purchases can wash it: a family is related accounts' identical securities, on one side.
    family: Ints

    def __len__(self) -> int:
        return len(self.position)


@dataclass(frozen=True)
class OpenLots(Parcels):
    """Sorted by position, date and id. To sell a short lot is to cover it."""

    id: Texts
    cost_basis: Floats
    acquired: Dates
    held_since: Dates
    forced: Mask  # sell_all
    kept: Mask
    young: Mask  # held for less than min_holding_days, and not forced
    fresh: Mask  # its unsold units replace what the family sells at a loss

    @cached_property
    def loss(self) -> Mask:
        return self.taxed & (self.gain < 0)


@dataclass(frozen=True)
class PastLosses(Parcels):
    """Sales at a loss that a purchase today would wash, the earliest first."""

    date: Dates
    acquired: Dates
    record: Ints  # its place among the account's recent sales


@dataclass(frozen=True)
class Buyers:
    """Each account and security whose purchase (for a family of shorts, whose sale) replaces a family's losses."""

    family: Ints
    account: Ints
    security: Ints
    side: Floats
    owed: Floats  # units held on the other side, which a trade closes before it opens anything


class LotInventory:
    """With `rules` false, every lot is free to sell and wash sales are not forbidden."""

    def __init__(self, book: Book, accounts: Iterable[int], *, rules: bool = True) -> None:
        self.book, self.accounts = book, sorted(accounts)
        self.today = np.datetime64(book.settings.as_of or date.today(), "D")
        self._settings = [holder.settings for holder in book.accounts]
        self._wash_leader = leaders(book, self.accounts, "wash_group")
        self._rules = rules
        owner, lots = _stack([book.accounts[a].lots or _NO_LOTS for a in self.accounts], self.accounts)
        seller, sales = _stack([book.accounts[a].recent_sales or _NO_SALES for a in self.accounts], self.accounts)
        count, size = len(owner), len(book.securities.symbols)
        account, security = np.concatenate([owner, seller]), np.concatenate([lots.security, sales.security])
        short = np.concatenate([lots.quantity, sales.quantity]) < 0

        keys, position = np.unique(account * size + security, return_inverse=True)
        self._families, family = np.unique(self._family_key(account, security, short), return_inverse=True)
        policy = self._policies()[self._families // (2 * size)]
        self.disallow: Mask = (policy == "disallow") & rules  # per family
        self.trade_off: Mask = policy == "trade_off"

        self.payer = payers(book, self.accounts)
        self.pools: Pools
        self.pools, pool, self.home_pool = make_pools(book, self.payer, keys // size, keys % size)
        self.carried = brought_forward(book, self.accounts, self.payer)  # accounts x (short, long)
        held = totals(position[:count], lots.quantity, len(keys))
        self.positions = Positions(keys // size, keys % size, np.where(held < 0, -1.0, 1.0), np.abs(held), pool)
        self.lots = self._open_lots(owner, lots, position[:count], family[:count])
        self.past = self._past_losses(seller, sales, position[count:], family[count:])

    @property
    def family_count(self) -> int:
        return len(self._families)

    def setting(self, name: str) -> Floats:
        """A number or flag for each account of the book."""
        return setting_by_account(self._settings, name)

    def by_position(self, amounts: Floats | Mask) -> Floats:
        return totals(self.lots.position, amounts, len(self.positions))

    def by_family(self, amounts: Floats | Mask) -> Floats:
        return totals(self.lots.family, amounts, self.family_count)

    def rates(self, parcels: Parcels) -> Floats:
        pool = self.positions.pool[parcels.position]
        return np.where(parcels.long, self.pools.long_rate[pool], self.pools.short_rate[pool]) * parcels.taxed

    def symbol(self, position: int) -> str:
        return str(self.book.securities.symbols[self.positions.security[position]])

    @cached_property
    def brought_forward(self) -> Floats:
        """Each pool's short- and long-term gain before any trade: 2 x pools."""
        return np.array([totals(self.home_pool, carried, len(self.pools)) for carried in self.carried.T])

    @cached_property
    def lot_order(self) -> Texts:
        """Per position."""
        return np.array([settings.lot_order for settings in self._settings], object)[self.positions.account]

    @cached_property
    def guarded(self) -> Mask:
        """The lots whose loss must not be washed."""
        return self.lots.loss & self.disallow[self.lots.family]

    @cached_property
    def in_the_way(self) -> Mask:
        """The fresh lots that must go before a guarded loss is taken."""
        lots = self.lots
        return lots.fresh & (self.by_family(self.guarded) > 0)[lots.family]

    @cached_property
    def locked(self) -> Mask:
        """The lots that cannot be sold, whatever else is."""
        lots = self.lots
        held = lots.kept | lots.young
        return held | (self.guarded & ~lots.forced & (self.by_family(held & lots.fresh) > 0)[lots.family])

    @cached_property
    def buyers(self) -> Buyers:
        parts = []
        for index in self.accounts:
            holder = self.book.accounts[index]
            live = np.flatnonzero(holder.buyable | (holder.value != 0))
            security, short = np.tile(live, 2), np.repeat([False, True], len(live))
            account = np.full(len(security), index)
            key = self._family_key(account, security, short)
            side = np.where(short, -1.0, 1.0)
            owed = np.maximum(-side * np.nan_to_num(holder.quantity[security]), 0.0)
            columns = (np.searchsorted(self._families, key), account, security, side, owed)
            known = np.isin(key, self._families)
            parts.append([column[known] for column in columns])
        return Buyers(*map(np.concatenate, zip(*parts, strict=True)))

    @cached_property
    def related(self) -> Mask:
        """The families with several buyers."""
        return np.bincount(self.buyers.family, minlength=self.family_count) > 1

    @cached_property
    def _identity(self) -> Ints:
        """For each security, the first that is substantially identical to it."""
        securities = self.book.securities
        identity = np.arange(len(securities.symbols))
        if "identical" not in securities.attributes:
            return identity
        # A label may be the other security's symbol, and a security with two labels joins both groups.
        labels = securities.attributes.labels("identical")
        place = {name_key(symbol): i for i, symbol in enumerate(securities.symbols)}
        named = np.array([place.get(name_key(name), -1) for name in labels.names], np.intp)
        label = np.concatenate([labels.label, np.flatnonzero(named >= 0)])
        member = np.concatenate([labels.security, named[named >= 0]])
        while True:
            first = np.full(len(named), len(identity))
            np.minimum.at(first, label, identity[member])
            if (identity[member] == first[label]).all():
                return identity
            np.minimum.at(identity, member, first[label])

    def _family_key(self, account: Ints, security: Ints, short: Mask) -> Ints:
        return (self._wash_leader[account] * len(self._identity) + self._identity[security]) * 2 + short

    def _policies(self) -> Texts:
        """For the first account of each wash group, the strictest setting among those of its accounts that pay tax."""
        strictness = np.zeros(len(self._settings), np.intp)
        for account in self.accounts:
            if not self._settings[account].tax_free:
                np.maximum.at(
                    strictness, self._wash_leader[account], _POLICIES.index(self._settings[account].wash_sales)
                )
        return np.array(_POLICIES, object)[strictness]

    def _open_lots(self, owner: Ints, lots: Lots, position: Ints, family: Ints) -> OpenLots:
        worth = np.nan_to_num(self.book.securities.unit_value[lots.security])
        forced = (lots.rule == "sell_all") & self._rules
        young = _days(lots.held_since, self.today) < self.setting("min_holding_days")[owner]
        # Units that have taken on one deferred loss cannot take on another.
        open_to = self.disallow[family] | (self.trade_off[family] & (lots.held_since >= lots.acquired))
        return OpenLots(
            position=position,
            size=np.abs(lots.quantity),
            gain=np.sign(lots.quantity) * _gain_per_unit(worth, lots.cost_basis),
            long=is_long_term(lots.held_since, self.today) & (lots.quantity > 0),
            taxed=~lots.tax_free & (self.setting("tax_free")[owner] == 0),
            family=family,
            id=lots.id,
            cost_basis=lots.cost_basis,
            acquired=lots.acquired,
            held_since=lots.held_since,
            forced=forced,
            kept=(lots.rule == "keep") & self._rules,
            young=young & ~forced & self._rules,
            fresh=open_to & (_days(lots.acquired, self.today) <= WASH_DAYS) & (lots.quantity != 0),
        )

    def _past_losses(self, seller: Ints, sales: RecentSales, position: Ints, family: Ints) -> PastLosses:
        counts = (sales.loss_per_share > 0) & (sales.quantity != 0) & (self.setting("tax_free")[seller] == 0)
        counts &= (_days(sales.date, self.today) <= WASH_DAYS) & (self.disallow | self.trade_off)[family]
        at = np.flatnonzero(counts)
        at = at[np.argsort(sales.date[at], kind="stable")]
        return PastLosses(
            position=position[at],
            size=np.abs(sales.quantity[at]),
            gain=-sales.loss_per_share[at],
            long=is_long_term(sales.acquired[at], sales.date[at]) & (sales.quantity[at] > 0),
            taxed=np.ones(len(at), bool),
            family=family[at],
            date=sales.date[at],
            acquired=sales.acquired[at],
            record=at - np.searchsorted(seller, seller[at]),
        )


def is_long_term(held_since: Dates, sold: Dates | np.datetime64) -> Mask:
    """More than one calendar year. A year before the 29th of February is the 28th."""
    month = sold.astype("datetime64[M]")
    first, last = (month - 12).astype("datetime64[D]"), (month - 11).astype("datetime64[D]") - 1
    return np.asarray(held_since < np.minimum(first + (sold - month.astype("datetime64[D]")), last))


def _days(since: Dates, today: np.datetime64) -> Floats:
    return np.asarray((today - since) / np.timedelta64(1, "D"), float)


def _gain_per_unit(worth: Floats, basis: Floats) -> Floats:
    """The gain per unit. A basis that is the price but for rounding in a division is no loss."""
    return np.where(np.abs(worth - basis) > ROUNDOFF * np.abs(worth), worth - basis, 0.0)


def _stack(tables: Sequence[_Table], accounts: Sequence[int]) -> tuple[Ints, _Table]:
    """Each line's account, and the accounts' tables one after another."""
    columns: list[Any] = [np.concatenate([getattr(t, column.name) for t in tables]) for column in fields(tables[0])]
    return np.repeat(np.array(accounts, np.intp), [len(t.security) for t in tables]), type(tables[0])(*columns)

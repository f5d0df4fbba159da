"""The lots and recent sales of accounts that are taxed or solved together, as flat arrays."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from rebal.arrays import Dates, Floats, Ints, Mask, Texts, totals
from rebal.book.model import Book, Lots, RecentSales
from rebal.tax.accounting.holding_period import DAY, WASH_WINDOW, is_long_term
from rebal.tax.accounting.netting import Pools, brought_forward, make_pools, payers, setting_by_account
from rebal.tax.accounting.security_rules import lot_orders, number_by_security
from rebal.tax.accounting.wash_families import Columns, identities, match_earlier_washes, stack_lines, wash_leaders
from rebal.tolerances import ROUNDOFF

DUST = 1e-7  # units; less than this is no sale and no remainder
WASH_MARK = " wash"  # follows the id of a lot, in the id of its replacement shares

_POLICIES = ("ignore", "trade_off", "disallow")  # the strictest last
_NO_INTS, _NO_FLOATS = np.empty(0, np.intp), np.empty(0)
_NO_TEXTS, _NO_DATES = np.empty(0, object), np.empty(0, "datetime64[D]")
_NO_FLAGS = np.empty(0, bool)
NO_LOTS = Lots(_NO_INTS, _NO_TEXTS, _NO_FLOATS, _NO_FLOATS, _NO_DATES, _NO_DATES, _NO_FLAGS, _NO_TEXTS, _NO_FLAGS)
_NO_SALES = RecentSales(_NO_INTS, _NO_DATES, _NO_FLOATS, _NO_FLOATS, _NO_DATES, _NO_DATES)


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
    standing: Mask  # bought lately in a tax-free account: its units are replacements even if they are sold

    @cached_property
    def loss(self) -> Mask:
        return self.taxed & (self.gain < 0)


@dataclass(frozen=True)
class PastLosses(Parcels):
    """Sales at a loss that a purchase today would wash, the earliest first."""

    date: Dates
    held_since: Dates
    record: Ints  # its line of the inventory's recent sales


@dataclass(frozen=True)
class Buyers:
    """Each account and security whose purchase (for a family of shorts, whose sale) replaces a family's losses."""

    family: Ints
    account: Ints
    security: Ints
    side: Floats
    owed: Floats  # units held on the other side, which a trade closes before it opens anything
    exempt: Floats  # the first units of a trade, which replace nothing


class LotInventory:
    """With `rules` false, every lot is free to sell and wash sales are not forbidden.

    `traded` has each account's signed units of a list that is known. `prices` has what a unit fetched or cost in each
    account, where that is not the book's value of it.
    """

    def __init__(
        self,
        book: Book,
        accounts: Iterable[int],
        *,
        rules: bool = True,
        traded: Mapping[int, Floats] | None = None,
        prices: Mapping[int, Floats] | None = None,
    ) -> None:
        self.book, self.accounts = book, sorted(accounts)
        self.today = np.datetime64(book.settings.as_of or date.today(), "D")
        self._settings = [holder.settings for holder in book.accounts]
        self.wash_leader, self._identity = wash_leaders(book, self.accounts), identities(book.securities)
        self._rules, self._traded, self._prices = rules, traded or {}, prices or {}
        self.tax_free: Mask = self.setting("tax_free") > 0  # per account of the book
        self._policy = self._policies()
        owner, lots = self._stack([book.accounts[a].lots or NO_LOTS for a in self.accounts])
        self.seller, sales = self._stack([book.accounts[a].recent_sales or _NO_SALES for a in self.accounts])
        lot_key = self._family_key(owner, lots.security, lots.quantity < 0)
        sale_key = self._family_key(self.seller, sales.security, sales.quantity < 0)
        washable = (sales.loss_per_share > 0) & ~self.tax_free[self.seller] & (self._policy[self.seller] != "ignore")
        lots, line, sales = match_earlier_washes(lots, lot_key, sales, sale_key, washable)
        self.lot_table, self.sale_table, owner = lots, sales, owner[line]  # the accounts' own, one after another

        count, size = len(owner), len(book.securities.symbols)
        account, security = np.concatenate([owner, self.seller]), np.concatenate([lots.security, sales.security])
        keys, position = np.unique(account * size + security, return_inverse=True)
        self._families, family = np.unique(np.concatenate([lot_key[line], sale_key]), return_inverse=True)
        policy = self._policy[self._families // (2 * size)]
        self.disallow: Mask = (policy == "disallow") & rules  # per family
        self.trade_off: Mask = policy == "trade_off"

        self.payer = payers(book, self.accounts)
        self.pools: Pools
        self.pools, pool, self.home_pool = make_pools(book, self.payer, keys // size, keys % size)
        self.carried = brought_forward(
            book, self.accounts, self.payer, self.today.item().year
        )  # accounts x (short, long)
        held = totals(position[:count], lots.quantity, len(keys))
        self.positions = Positions(keys // size, keys % size, np.where(held < 0, -1.0, 1.0), np.abs(held), pool)
        self.lots = self._open_lots(owner, lots, position[:count], family[:count])
        self.past = self._past_losses(washable, position[count:], family[count:])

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

    def price(self, account: Ints, security: Ints) -> Floats:
        """What a unit fetches or costs."""
        price = self.book.securities.unit_value[security]
        for index, own in self._prices.items():
            price = np.where((account == index) & ~np.isnan(own[security]), own[security], price)
        return np.nan_to_num(price)

    def symbol(self, position: int) -> str:
        return str(self.book.securities.symbols[self.positions.security[position]])

    @cached_property
    def brought_forward(self) -> Floats:
        """Each pool's short- and long-term gain before any trade: 2 x pools."""
        return np.array([totals(self.home_pool, carried, len(self.pools)) for carried in self.carried.T])

    @cached_property
    def lot_order(self) -> Texts:
        """Per position."""
        return lot_orders(self.book, self.positions.account, self.positions.security)

    @cached_property
    def purchase(self) -> Ints:
        """Per lot, the first that came from the same purchase. The shares that wash a loss are split off their lot."""
        lots, purchase = self.lots, np.arange(len(self.lots))
        if self.lot_table.replacement.any():
            recent, first = np.flatnonzero(lots.acquired >= self.today - WASH_WINDOW), dict[object, int]()
            for at in recent.tolist():
                key = lots.position[at], lots.acquired[at], lots.id[at].partition(WASH_MARK)[0]
                purchase[at] = first.setdefault(key, at)
        return purchase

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
        replaced = (self.by_family(held & lots.fresh) > 0) | (self.standing > 0)
        return held | (self.guarded & ~lots.forced & replaced[lots.family])

    @cached_property
    def standing_sales(self) -> tuple[Ints, Ints]:
        """The lines of `sale_table` that wash a loss taken today, and the family of each.

        These are shares that a tax-free account bought within 30 days and has sold again (Rev. Rul. 2008-5), and for a
        short's loss, any sale of the stock within 30 days (IRC 1091(e)).
        """
        sales, opens = self.sale_table, self.today - WASH_WINDOW
        sheltered = np.flatnonzero(self.tax_free[self.seller] & (sales.acquired >= opens) & (sales.quantity > 0))
        line = np.concatenate([sheltered, np.flatnonzero((sales.date >= opens) & (sales.quantity > 0))])
        key = self._family_key(self.seller[line], sales.security[line], np.arange(len(line)) >= len(sheltered))
        counts = np.isin(key, self._families[self.disallow | self.trade_off])
        return line[counts], np.searchsorted(self._families, key[counts])

    @cached_property
    def standing(self) -> Floats:
        """Per family, the replacement units that no sale today can take away."""
        line, family = self.standing_sales
        sold = totals(family, self.sale_table.quantity[line], self.family_count)
        return sold + self.by_family(self.lots.size * self.lots.standing)

    @cached_property
    def buyers(self) -> Buyers:
        parts = []
        for index in self.accounts:
            holder = self.book.accounts[index]
            live = np.flatnonzero(holder.buyable | (holder.value != 0) | (self._traded.get(index, 0) != 0))
            security, short = np.tile(live, 2), np.repeat([False, True], len(live))
            account = np.full(len(security), index)
            key = self._family_key(account, security, short)
            side = np.where(short, -1.0, 1.0)
            owed = np.maximum(-side * np.nan_to_num(holder.quantity[security]), 0.0)
            columns = (np.searchsorted(self._families, key), account, security, side, owed)
            known = np.isin(key, self._families)
            parts.append([column[known] for column in columns])
        family, account, security, side, owed = map(np.concatenate, zip(*parts, strict=True))
        # Any sale of the stock washes a short's loss. To cover a short is no purchase, but `disallow` takes no chances.
        return Buyers(family, account, security, side, owed, owed * (self.trade_off[family] & (side > 0)))

    @cached_property
    def related(self) -> Mask:
        """The families with several buyers."""
        return np.bincount(self.buyers.family, minlength=self.family_count) > 1

    def _stack(self, tables: list[Columns]) -> tuple[Ints, Columns]:
        """Each line's account, and the accounts' tables one after another."""
        return np.repeat(np.array(self.accounts, np.intp), [len(one.security) for one in tables]), stack_lines(tables)

    def _family_key(self, account: Ints, security: Ints, short: Mask) -> Ints:
        return (self.wash_leader[account] * len(self._identity) + self._identity[security]) * 2 + short

    def _policies(self) -> Texts:
        """For each account, the strictest `wash_sales` among the related accounts that pay tax."""
        own = np.array([_POLICIES.index(self._settings[account].wash_sales) for account in self.accounts], np.intp)
        strictness = np.zeros(len(self._settings), np.intp)
        np.maximum.at(strictness, self.wash_leader[self.accounts], own * ~self.tax_free[self.accounts])
        return np.array(_POLICIES, object)[strictness[self.wash_leader]]

    def _open_lots(self, owner: Ints, lots: Lots, position: Ints, family: Ints) -> OpenLots:
        worth, forced = self.price(owner, lots.security), (lots.rule == "sell_all") & self._rules
        least = number_by_security(self.book, "min_holding_days", owner, lots.security)
        young = (self.today - lots.held_since) / DAY < least
        replaces = (self.disallow | self.trade_off)[family] & ~lots.replacement & (lots.quantity != 0)
        replaces &= lots.acquired >= self.today - WASH_WINDOW
        return OpenLots(
            position=position,
            size=np.abs(lots.quantity),
            gain=np.sign(lots.quantity) * _gain_per_unit(worth, lots.cost_basis),
            long=is_long_term(lots.held_since, self.today) & (lots.quantity > 0),
            taxed=~lots.tax_free & ~self.tax_free[owner],
            family=family,
            id=lots.id,
            cost_basis=lots.cost_basis,
            acquired=lots.acquired,
            held_since=lots.held_since,
            forced=forced,
            kept=(lots.rule == "keep") & self._rules,
            young=young & ~forced & self._rules,
            fresh=replaces & ~self.tax_free[owner],
            standing=replaces & self.tax_free[owner],
        )

    def _past_losses(self, washable: Mask, position: Ints, family: Ints) -> PastLosses:
        sales = self.sale_table
        recent = (sales.quantity != 0) & (sales.date >= self.today - WASH_WINDOW)
        at = np.flatnonzero(washable & recent & (self.disallow | self.trade_off)[family])
        at = at[np.lexsort((sales.held_since[at], sales.acquired[at], sales.date[at]))]
        return PastLosses(
            position=position[at],
            size=np.abs(sales.quantity[at]),
            gain=-sales.loss_per_share[at],
            long=is_long_term(sales.held_since[at], sales.date[at]) & (sales.quantity[at] > 0),
            taxed=np.ones(len(at), bool),
            family=family[at],
            date=sales.date[at],
            held_since=sales.held_since[at],
            record=at,
        )


def _gain_per_unit(worth: Floats, basis: Floats) -> Floats:
    """The gain per unit. A basis that is the price but for rounding in a division is no loss."""
    return np.where(np.abs(worth - basis) > ROUNDOFF * np.abs(worth), worth - basis, 0.0)

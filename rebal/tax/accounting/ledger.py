"""The tax on a list of trades, by plain accounting."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from rebal.arrays import Floats, Mask, totals
from rebal.book.model import Book
from rebal.tax.accounting.harvest_hurdle import Hurdle
from rebal.tax.accounting.holding_period import WASH_DAYS
from rebal.tax.accounting.lot_inventory import DUST, LotInventory, Parcels
from rebal.tax.accounting.lot_order import at_rates
from rebal.tax.accounting.lot_selection import net_gains, select_lots
from rebal.tax.accounting.tally import Rate
from rebal.tax.accounting.wash_sales import Trading

LotSales: TypeAlias = Mapping[tuple[int, int, str], float]  # (account, security, lot id) -> units sold
Breach: TypeAlias = tuple[int, int, str, str]  # account, security, the rule's name, what is wrong


@dataclass(frozen=True)
class Ledger:
    trading: Trading
    sold: Floats  # per lot of the inventory
    faults: tuple[Breach, ...] = ()  # of the lot sales that came with the list

    @property
    def inventory(self) -> LotInventory:
        return self.trading.inventory

    @cached_property
    def deferred(self) -> Floats:
        """The units of each lot whose loss is washed."""
        return self.trading.deferred(self.sold)

    @cached_property
    def net(self) -> Floats:
        """Each pool's short- and long-term gain, carryforwards included."""
        return net_gains(self.trading, self.sold)

    @cached_property
    def lot_sales(self) -> LotSales:
        at, positions = np.flatnonzero(self.sold), self.inventory.positions
        position = self.inventory.lots.position[at]
        columns = (positions.account[position], positions.security[position], self.inventory.lots.id[at])
        keys = zip(*(column.tolist() for column in columns), strict=True)
        sales: dict[tuple[int, int, str], float] = {}
        for key, units in zip(keys, self.sold[at].tolist(), strict=True):
            sales[key] = sales.get(key, 0.0) + units  # a lot that has partly washed a loss is two lines
        return sales

    def realized(self, rate: Rate) -> Floats:
        """Per position, the sum of `rate` over the units whose gain or loss counts."""
        inventory, past = self.inventory, self.inventory.past
        undone = totals(past.position, rate(inventory, past) * self.trading.undone, len(inventory.positions))
        return inventory.by_position(rate(inventory, inventory.lots) * (self.sold - self.deferred)) - undone

    @cached_property
    def tax(self) -> Mapping[int, float]:
        """By account. A tax group's tax is shared by the accounts whose gains cause it, and a credit likewise."""
        inventory, pools = self.inventory, self.inventory.pools
        count, home = len(inventory.payer), pools.take(inventory.home_pool)
        due = totals(pools.payer, pools.tax(*self.net), count)[inventory.payer]
        alone = totals(inventory.positions.account, self.realized(at_rates), count)
        alone += inventory.carried[:, 0] * home.short_rate + inventory.carried[:, 1] * home.long_rate
        stake = np.maximum(np.sign(due) * alone, 0.0)
        stake = np.where(totals(inventory.payer, stake, count)[inventory.payer] > 0, stake, 1.0)
        share = stake / totals(inventory.payer, stake, count)[inventory.payer]
        return {account: float(due[account] * share[account]) for account in inventory.accounts}

    @cached_property
    def tax_caused(self) -> Mapping[int, float]:
        """By account: `tax`, less the tax on what was brought forward, which is due with no trades too."""
        if not self.inventory.carried.any():
            return self.tax
        idle = Ledger(Trading(self.inventory, {}), np.zeros(len(self.sold))).tax
        return {account: tax - idle[account] for account, tax in self.tax.items()}

    @cached_property
    def harvest_hurdle(self) -> Floats:
        """Per account of the book, what `min_harvest` adds to the tax in the objective."""
        inventory = self.inventory
        charged = Hurdle.of(inventory).charged(self.trading.closed)
        return totals(inventory.positions.account, charged, len(inventory.payer))

    @cached_property
    def breaches(self) -> Sequence[Breach]:
        inventory, lots, past = self.inventory, self.inventory.lots, self.inventory.past
        sold, washed = self.sold > 0, inventory.guarded & (self.deferred > 0)
        washing = f"is closed at a loss, but is replaced today or was within {WASH_DAYS} days."
        rules = (
            (sold & lots.kept, "keep", "is marked keep, but is sold."),
            (lots.forced & (self.sold < lots.size), "sell_all", "is marked sell_all, but is not all sold."),
            (sold & lots.young & ~lots.kept, "min_holding_days", "is sold before min_holding_days have passed."),
            (washed, "wash sale", washing),
        )
        found = list(self.faults)
        for broken, rule, words in rules:
            found += [(*who, rule, f"Lot {lots.id[i]} of {name} {words}") for i, who, name in self._each(lots, broken)]
        for i, who, name in self._each(past, (self.trading.undone > 0) & inventory.disallow[past.family]):
            found.append((*who, "wash sale", f"{name} was closed at a loss on {past.date[i]}; this list replaces it."))
        return tuple(dict.fromkeys(found))

    def _each(self, parcels: Parcels, chosen: Mask) -> Iterator[tuple[int, tuple[int, int], str]]:
        positions = self.inventory.positions
        for index in np.flatnonzero(chosen).tolist():
            at = int(parcels.position[index])
            yield index, (int(positions.account[at]), int(positions.security[at])), self.inventory.symbol(at)


def compute_tax(
    book: Book, quantity: Mapping[int, Floats], lots: LotSales | None = None, prices: Mapping[int, Floats] | None = None
) -> Ledger:
    """`quantity` is each account's signed units by security. Sales that `lots` does not cover go by `lot_order`.

    `prices` is what a unit fetched or cost, fees included; NaN, or no account, for the book's value.
    """
    trading = Trading(LotInventory(book, quantity, traded=quantity, prices=prices), quantity)
    if not lots:
        return Ledger(trading, select_lots(trading))
    given, faults = _given(trading, lots)
    return Ledger(trading, select_lots(trading, given), faults)


def _given(trading: Trading, sales: LotSales) -> tuple[Floats, tuple[Breach, ...]]:
    """The units named for each lot; NaN throughout a position for which none are named, or not the right ones."""
    inventory, lots, positions = trading.inventory, trading.inventory.lots, trading.inventory.positions
    columns = (positions.account[lots.position], positions.security[lots.position], lots.id)
    keys = list(zip(*(column.tolist() for column in columns), strict=True))
    place = dict(zip(reversed(keys), reversed(range(len(keys))), strict=True))  # the first line of each lot
    given, named, faults = np.zeros(len(lots)), np.zeros(len(lots), bool), []
    for (account, security, lot), units in sales.items():
        if (at := place.get((account, security, lot))) is not None:
            given[at], named[at] = units, True
            if keys[at + 1 : at + 2] == [keys[at]] and units > lots.size[at]:
                given[at : at + 2] = lots.size[at], units - lots.size[at]
        elif account in inventory.accounts:
            symbol = inventory.book.securities.symbols[security]
            faults.append((account, security, "lot sales", f"{symbol} has no lot '{lot}' to sell."))

    listed, total = inventory.by_position(named) > 0, inventory.by_position(given)
    room = 10 * DUST * (1 + inventory.by_position(named))  # each line of a file is rounded
    beyond = inventory.by_position((given < 0) | (given > lots.size + 10 * DUST)) > 0
    wrong = listed & (beyond | (np.abs(total - trading.closed) > room))
    for at in np.flatnonzero(wrong).tolist():
        mismatch = f"add up to {total[at]:,.10g}, but the trade closes {trading.closed[at]:,.10g}"
        words = f"The lot sales of {inventory.symbol(at)} {'exceed a lot' if beyond[at] else mismatch}."
        faults.append((int(positions.account[at]), int(positions.security[at]), "lot sales", words))
    given = np.where(lots.size - given < 10 * DUST, lots.size, given)
    return np.where((listed & ~wrong)[lots.position], given, np.nan), tuple(faults)

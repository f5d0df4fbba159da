"""The lots, recent sales and carryforwards that a ledger leaves."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import count

import numpy as np

from rebal.arrays import Floats, totals
from rebal.tax.accounting.ledger import Ledger
from rebal.tax.accounting.lot_inventory import DUST, WASH_DAYS
from rebal.tax.accounting.wash_sales import matching_order


@dataclass
class Lot:
    account: int
    security: int
    id: str
    quantity: float
    cost_basis: float
    acquired: date
    held_since: date
    tax_free: bool = False
    rule: str = ""


@dataclass(frozen=True)
class Sale:
    account: int
    security: int
    sold: date
    quantity: float
    loss_per_share: float
    held_since: date | None


def lots_after(ledger: Ledger) -> list[Lot]:
    """What is left of each lot, and a new one for each purchase. Washed losses move into the replacements."""
    inventory = ledger.inventory
    old, new = _remainders(ledger), _purchases(ledger)
    register = _LotRegister(old)
    new = [register.add(lot) for lot in new]
    if ledger.deferred.any() or ledger.trading.undone.any():
        _carry_washed_losses(ledger, register, old, new)
    kept = [lot for lot in register.lots if abs(lot.quantity) > DUST and inventory.book.accounts[lot.account].lots]
    return sorted(kept, key=lambda lot: (lot.account, lot.security, lot.acquired, lot.id))


def sales_after(ledger: Ledger) -> list[Sale]:
    """The losses that a later purchase could still wash."""
    inventory, lots, past, positions = (
        ledger.inventory,
        ledger.inventory.lots,
        ledger.inventory.past,
        ledger.inventory.positions,
    )
    sales = []
    for account in inventory.accounts:
        if (recent := inventory.book.accounts[account].recent_sales) is not None:
            own = positions.account[past.position] == account
            undone = totals(past.record[own], ledger.trading.undone[own], len(recent.quantity))
            left = recent.quantity - np.sign(recent.quantity) * undone
            at = np.flatnonzero((np.abs(left) > DUST) & (recent.date >= inventory.today - WASH_DAYS))
            columns = (recent.security, recent.date, left, recent.loss_per_share, recent.acquired)
            sales += [Sale(account, *line) for line in zip(*(column[at].tolist() for column in columns), strict=True)]
    units = (ledger.sold - ledger.deferred) * lots.loss
    for lot in np.flatnonzero(units > DUST):
        at = lots.position[lot]
        amounts = float(positions.side[at] * units[lot]), float(-lots.gain[lot])
        who = int(positions.account[at]), int(positions.security[at])
        sales.append(Sale(*who, inventory.today.item(), *amounts, lots.held_since[lot].item()))
    return sales


def carryforwards_after(ledger: Ledger) -> dict[int, Floats]:
    """Each account's unused short- and long-term losses; a tax group's go to its first account.

    The list's own gains are taxed with it. A gain that was brought forward stays, less what has offset it.
    """
    inventory = ledger.inventory
    net = np.column_stack(inventory.pools.netted(*ledger.net))[inventory.home_pool]
    brought = np.column_stack([totals(inventory.payer, term, len(net)) for term in inventory.carried.T])
    left = -np.minimum(net, np.maximum(brought, 0.0)) * (inventory.payer == np.arange(len(net)))[:, None]
    return {account: left[account].round(8) + 0.0 for account in inventory.accounts}


class _LotRegister:
    """Lots, each with an id of its own within its position."""

    def __init__(self, lots: list[Lot]) -> None:
        self.lots = list(lots)
        self._taken = {(lot.account, lot.security, lot.id) for lot in lots}

    def add(self, lot: Lot) -> Lot:
        names = (f"{lot.id} #{number}" if number > 1 else lot.id for number in count(1))
        lot.id = next(name for name in names if (lot.account, lot.security, name) not in self._taken)
        self._taken.add((lot.account, lot.security, lot.id))
        self.lots.append(lot)
        return lot

    def absorb(self, replacements: list[Lot], units: float, loss: float, held: timedelta) -> None:
        """Splits `units` off the replacements in turn, and gives them the loss per unit and the holding period."""
        for lot in replacements:
            part = float(np.sign(lot.quantity)) * min(abs(lot.quantity), units)
            if abs(part) > DUST:
                basis, since = lot.cost_basis + loss * float(np.sign(part)), lot.held_since - held
                self.add(replace(lot, id=f"{lot.id} wash", quantity=part, cost_basis=basis, held_since=since))
                lot.quantity, units = lot.quantity - part, units - abs(part)


def _remainders(ledger: Ledger) -> list[Lot]:
    inventory, lots, positions = ledger.inventory, ledger.inventory.lots, ledger.inventory.positions
    given = [one for account in inventory.accounts if (one := inventory.book.accounts[account].lots)]
    columns = (
        *(positions.account[lots.position], positions.security[lots.position], lots.id),
        (positions.side[lots.position] * (lots.size - ledger.sold)).round(10),
        *(lots.cost_basis, lots.acquired, lots.held_since),
        np.concatenate([np.empty(0, bool), *(one.tax_free for one in given)]),
        np.where(lots.kept, "keep", np.where(lots.forced, "sell_all", "")),
    )
    return [Lot(*line) for line in zip(*(column.tolist() for column in columns), strict=True)]


def _purchases(ledger: Ledger) -> list[Lot]:
    inventory, positions, securities = ledger.inventory, ledger.inventory.positions, ledger.inventory.book.securities
    today, size, new = inventory.today.item(), len(securities.symbols), []
    for account in inventory.accounts:
        holder, own = inventory.book.accounts[account], positions.account == account
        traded = np.nan_to_num(ledger.trading.quantity[account]) * (securities.asset_type != "cash")
        opened = traded + totals(positions.security[own], (positions.side * ledger.trading.closed)[own], size)
        unlisted = holder.quantity - totals(positions.security[own], (positions.side * positions.size)[own], size)
        for security in np.flatnonzero((np.abs(opened) > DUST) & ~np.isnan(unlisted)).tolist():
            basis, earlier = float(securities.unit_value[security]), float(unlisted[security])
            lot = Lot(account, security, str(today), round(float(opened[security]), 10), basis, today, today)
            if abs(earlier) <= 10 * DUST:
                new.append(lot)
            elif holder.settings.tax_free and holder.settings.wash_group and earlier * lot.quantity > 0:
                # The purchase can wash a related account's loss, so it needs a lot, and lots must add up.
                before = today - timedelta(WASH_DAYS + 1)
                new += [replace(lot, id="earlier", quantity=earlier, acquired=before, held_since=before), lot]
    return new


def _carry_washed_losses(ledger: Ledger, register: _LotRegister, old: list[Lot], new: list[Lot]) -> None:
    inventory, lots, past, buyers = (
        ledger.inventory,
        ledger.inventory.lots,
        ledger.inventory.past,
        ledger.inventory.buyers,
    )
    keys = zip(buyers.account.tolist(), buyers.security.tolist(), (buyers.side > 0).tolist(), strict=True)
    family = dict(zip(keys, buyers.family.tolist(), strict=True))
    replacements: dict[int | None, list[Lot]] = defaultdict(list)  # by family, the newest first
    for lot in new:
        if lot.acquired == inventory.today.item():
            replacements[family.get((lot.account, lot.security, lot.quantity > 0))].append(lot)
    for at in np.flatnonzero(ledger.trading.undone):
        held = timedelta(0) if np.isnat(past.acquired[at]) else (past.date[at] - past.acquired[at]).item()
        register.absorb(replacements[past.family[at]], float(ledger.trading.undone[at]), float(-past.gain[at]), held)
    for at in matching_order(inventory, lots.fresh)[::-1]:
        replacements[lots.family[at]].append(old[at])

    # A fresh lot has fewer replacements to choose from, so it chooses first, and takes its own remainder last.
    washed = matching_order(inventory, ledger.deferred > 0)
    for at in washed[np.argsort(~lots.fresh[washed], kind="stable")]:
        others = sorted(replacements[lots.family[at]], key=lambda lot: lot is old[at])
        held = (inventory.today - lots.held_since[at]).item()
        register.absorb(others, float(ledger.deferred[at]), float(-lots.gain[at]), held)

"""The lots, recent sales and carryforwards that a ledger leaves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from rebal.arrays import Dates, Floats, Ints, Texts, totals
from rebal.book.model import Lots, RecentSales
from rebal.tax.accounting.holding_period import DAY, WASH_WINDOW
from rebal.tax.accounting.ledger import Ledger
from rebal.tax.accounting.lot_inventory import DUST, WASH_MARK
from rebal.tax.accounting.replacement_matching import Washes, match_washes
from rebal.tax.accounting.wash_families import stack_lines, take_lines

_PLACES = 10  # of a quantity. More than any broker gives, and few enough to round off what a subtraction leaves.


@dataclass(frozen=True)
class _Owned:
    """Lots of several accounts."""

    account: Ints
    lots: Lots


def lots_after(ledger: Ledger) -> dict[int, Lots]:
    """By account: what is left of each lot, and a new one for each purchase. Washed losses move into replacements."""
    inventory, washes = ledger.inventory, match_washes(ledger)
    old, new = inventory.lot_table, _purchases(ledger)
    old = replace(old, quantity=old.quantity - np.sign(old.quantity) * ledger.sold)
    account = np.concatenate([inventory.positions.account[inventory.lots.position], new.account])
    owned = _with_washes(_Owned(account, stack_lines([old, new.lots])), washes, ledger)
    account, lots = owned.account, replace(owned.lots, quantity=owned.lots.quantity.round(_PLACES))
    kept = np.flatnonzero(np.abs(lots.quantity) > DUST)
    account, lots = account[kept], take_lines(lots, kept)
    lots = replace(lots, id=_unique_ids(account, lots))
    order = np.lexsort((lots.id.astype(str), lots.acquired, lots.security, account))
    return {index: take_lines(lots, order[account[order] == index]) for index in inventory.accounts}


def sales_after(ledger: Ledger) -> dict[int, RecentSales]:
    """By account: the losses that a later trade could still wash, and the sales that could wash a later loss."""
    inventory, lots, past, washes = ledger.inventory, ledger.inventory.lots, ledger.inventory.past, match_washes(ledger)
    old, positions = inventory.sale_table, inventory.positions
    used = totals(past.record, ledger.trading.undone, len(old.quantity))
    # A line that is kept for its own loss stays whole, though it has served as a replacement.
    spent = washes.spent("sale", len(used)) * ((old.loss_per_share <= 0) | inventory.tax_free[inventory.seller])
    old = replace(old, quantity=old.quantity - np.sign(old.quantity) * (used + spent))

    owner = positions.account[lots.position]
    shorting = np.isin(inventory.wash_leader[owner], inventory.wash_leader[positions.account[positions.side < 0]])
    units = np.select(
        [lots.loss, lots.standing, shorting & (positions.side[lots.position] > 0)],
        [ledger.sold - ledger.deferred, ledger.sold - washes.spent("sold", len(lots)), ledger.sold],
    )
    today, side = np.full(len(lots), inventory.today), positions.side[lots.position]
    loss = np.maximum(-lots.gain, 0.0)
    new = RecentSales(inventory.lot_table.security, today, side * units, loss, lots.acquired, lots.held_since)
    sales = stack_lines([old, new])
    account = np.concatenate([inventory.seller, owner])
    at = np.flatnonzero((np.abs(sales.quantity) > DUST) & (sales.date >= inventory.today - WASH_WINDOW))
    keys = (sales.quantity, sales.loss_per_share, sales.held_since, sales.date, sales.security)
    at = at[np.lexsort([key[at] for key in keys])]
    sales = replace(sales, quantity=sales.quantity.round(_PLACES))
    return {index: take_lines(sales, at[account[at] == index]) for index in inventory.accounts}


def carryforwards_after(ledger: Ledger) -> dict[int, Floats]:
    """Each account's short- and long-term losses of the year so far, negative for gains. A group's go to its first.

    The terms are not netted against each other, as the year's later sales may still change the sign of either.
    Securities with rates of their own add their net losses. Their net gains are taken as taxed with the list.
    """
    inventory, pools = ledger.inventory, ledger.inventory.pools
    size = len(inventory.payer)
    home = np.isin(np.arange(len(pools)), inventory.home_pool[inventory.payer == np.arange(size)])
    losses = np.minimum(pools.netted(*ledger.net), 0.0) * (np.array([pools.short_rate, pools.long_rate]) > 0)
    left = np.column_stack([totals(pools.payer, -term, size) for term in np.where(home, ledger.net, losses)])
    return {account: left[account].round(8) + 0.0 for account in inventory.accounts}


def _purchases(ledger: Ledger) -> _Owned:
    inventory, positions, securities = ledger.inventory, ledger.inventory.positions, ledger.inventory.book.securities
    size, today, parts = len(securities.symbols), inventory.today, []
    for index in inventory.accounts:
        holder, own = inventory.book.accounts[index], positions.account == index
        traded = np.nan_to_num(ledger.trading.quantity[index]) * (securities.asset_type != "cash")
        opened = traded + totals(positions.security[own], (positions.side * ledger.trading.closed)[own], size)
        unlisted = holder.quantity - totals(positions.security[own], (positions.side * positions.size)[own], size)
        # A tax-free account needs no lots. But its purchase can wash a related account's loss, so that gets one, and
        # as lots must add up, so do the shares that it held before, with a date that no wash sale reaches.
        related = holder.settings.tax_free and bool(holder.settings.wash_group or holder.settings.tax_group)
        earlier = (np.abs(opened) > DUST) & (unlisted * opened > 0) & (np.abs(unlisted) > 10 * DUST) & related
        bought = (np.abs(opened) > DUST) & ((np.abs(unlisted) <= 10 * DUST) | earlier)
        for chosen, units, day, name in (
            (earlier, unlisted, today - 2 * WASH_WINDOW - DAY, "earlier"),
            (bought, opened, today, str(today)),
        ):
            security = np.flatnonzero(chosen)
            account, days = np.full(len(security), index), np.full(len(security), day)
            parts.append(_Owned(account, _plain_lots(security, name, units, inventory.price(account, security), days)))
    return _Owned(np.concatenate([part.account for part in parts]), stack_lines([part.lots for part in parts]))


def _plain_lots(security: Ints, name: str, units: Floats, basis: Floats, days: Dates) -> Lots:
    ids, rules = (np.full(len(security), text, object) for text in (name, ""))
    no = np.zeros(len(security), bool)
    return Lots(security, ids, units[security], basis, days, days, no, rules, no)


def _with_washes(owned: _Owned, washes: Washes, ledger: Ledger) -> _Owned:
    """Splits the replacement shares off their lots, with the loss and holding period that each has taken on."""
    inventory, lots, buyers = ledger.inventory, owned.lots, ledger.inventory.buyers
    line = np.where(washes.kind == "lot", washes.index, -1)
    new = range(len(inventory.lots), len(owned.account))
    bought = {(owned.account[at], lots.security[at], lots.quantity[at] > 0): at for at in new} if len(line) else {}
    for wash in np.flatnonzero(washes.kind == "purchase").tolist():
        buyer = washes.index[wash]
        line[wash] = bought.get((buyers.account[buyer], buyers.security[buyer], buyers.side[buyer] > 0), -1)
    at = np.flatnonzero(line >= 0)
    line, carries, parts = line[at], ~washes.lost[at], take_lines(lots, line[at])
    side = np.sign(parts.quantity)
    parts = replace(
        parts,
        id=parts.id + WASH_MARK,
        quantity=side * washes.units[at],
        cost_basis=parts.cost_basis + side * washes.loss[at] * carries,
        held_since=np.where(carries, parts.held_since - washes.held[at], parts.held_since),
        replacement=np.ones(len(at), bool),
    )
    rest = replace(lots, quantity=lots.quantity - totals(line, parts.quantity, len(lots.quantity)))
    return _Owned(np.concatenate([owned.account, owned.account[line]]), stack_lines([rest, parts]))


def _unique_ids(account: Ints, lots: Lots) -> Texts:
    """A second lot of one id in a position becomes `id #2`."""
    ids = lots.id.copy()
    keys = list(zip(account.tolist(), lots.security.tolist(), ids.tolist(), strict=True))
    taken, seen = set(keys), set()
    for at, (owner, security, name) in enumerate(keys if len(taken) < len(keys) else ()):
        if keys[at] in seen:
            ids[at] = next(f"{name} #{n}" for n in count(2) if (owner, security, f"{name} #{n}") not in taken)
            taken.add((owner, security, ids[at]))
        seen.add(keys[at])
    return ids

"""What `apply` says of tax, of the orders that were not done, and of what is left for the user to do."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import numpy as np

from rebal.book.model import Book
from rebal.findings import counted
from rebal.tax.accounting.ledger import Ledger
from rebal.tax.accounting.lot_selection import net_gains
from rebal.tax.accounting.replacement_matching import match_washes
from rebal.tax.accounting.roll_forward import carryforwards_after
from rebal.tax.accounting.wash_sales import Trading

_MOST_UNDONE = 20


def tax_lines(ledgers: Sequence[Ledger]) -> Iterator[str]:
    """Of the ledgers of one file, in the order of their booking."""
    if any(ledger.sold.any() for ledger in ledgers):
        owed = round(sum(map(_owed, ledgers)), 2)
        if owed > 0:
            yield f"The sales owe {owed:,.2f} of tax, which is not taken from cash."
        else:
            yield f"The sales lower the year's tax by {-owed:,.2f}." if owed else "The sales owe no tax."
    washes = list(map(match_washes, ledgers))
    deferred, lost = (sum(float(one.units * one.loss @ (one.lost == way)) for one in washes) for way in (False, True))
    if deferred:
        yield f"Washed losses of {deferred:,.2f} went into the basis of the replacement shares."
    if lost:
        yield f"Washed losses of {lost:,.2f} are lost for good, as no taxed shares replaced those that were sold."
    carried = np.array(list(carryforwards_after(ledgers[-1]).values())) if ledgers else np.zeros(0)
    parts = [
        f"{name} of {amount:,.2f}"
        for name, amount in (("losses", carried[carried > 0].sum()), ("this year's gains", -carried[carried < 0].sum()))
        if amount
    ]
    if parts:
        yield f"The settings carry forward {' and '.join(parts)}."


def _owed(ledger: Ledger) -> float:
    """Beyond what was owed already. A net loss is carried forward, and so is no credit here."""
    pools, idle = ledger.inventory.pools, net_gains(Trading(ledger.inventory, {}), np.zeros(len(ledger.sold)))
    return float((pools.owed(*ledger.net) - pools.owed(*idle)).sum())


def undone_lines(book: Book, undone: Mapping[tuple[int, int], tuple[float, float]]) -> list[str]:
    """A heading, and the largest orders first."""
    if not undone:
        return []
    worth = {key: abs(ordered - done) * book.securities.unit_value[key[1]] for key, (ordered, done) in undone.items()}
    lines = [f"Left undone: {counted(len(undone), 'order')}, worth {np.nansum(list(worth.values())):,.2f}."]
    for account, security in sorted(undone, key=lambda key: -np.nan_to_num(worth[key]))[:_MOST_UNDONE]:
        (ordered, done), name = undone[account, security], book.accounts[account].name
        side, part = "buy" if ordered > 0 else "sell", f"{abs(ordered - done):,.10g} of {abs(ordered):,.10g}"
        lines.append(f"  {f'{name}: ' * bool(name)}{side} {part} {book.securities.symbols[security]}")
    return lines + [f"  and {len(undone) - _MOST_UNDONE:,} more"] * (len(undone) > _MOST_UNDONE)


def reminders(book: Book, as_of: date | None) -> list[str]:
    dated = f" and `as_of`, which is {as_of}" if as_of else ""
    lines = [f"Before the next run, update the prices{dated}."] if book.in_currency or dated else []
    if book.settings.periods > 1:
        lines.append("`periods`, and the settings and rows of each period, are as they were: move them on by one.")
    return lines

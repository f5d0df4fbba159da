"""Where the tax rules limit trading, in words."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from rebal.book.model import Book
from rebal.tax.accounting.lot_inventory import LotInventory


class RestrictionNote(NamedTuple):
    account: int
    security: int
    kind: Literal["buy", "sell", "must_sell"]  # what is barred or limited, or that a position must shrink
    words: str


def restriction_notes(book: Book, accounts: Iterable[int]) -> list[RestrictionNote]:
    inventory = LotInventory(book, accounts)
    lots, past, positions, buyers = inventory.lots, inventory.past, inventory.positions, inventory.buyers
    found = []
    latest = dict(zip(past.family.tolist(), past.date.astype(str).tolist(), strict=True))
    for at in np.flatnonzero(np.isin(buyers.family, past.family) & inventory.disallow[buyers.family]):
        words = f"{'buying' if buyers.side[at] > 0 else 'selling'} would wash the loss of {latest[buyers.family[at]]}"
        found.append(RestrictionNote(int(buyers.account[at]), int(buyers.security[at]), _way(buyers.side[at]), words))
    reasons = (
        (lots.forced, "a lot is marked sell_all"),
        (lots.kept, "a lot is marked keep"),
        (lots.young & ~lots.kept, "a lot is within min_holding_days"),
        (inventory.locked & ~lots.kept & ~lots.young, "a loss would be washed by a recent purchase that must stay"),
    )
    for chosen, words in reasons:
        for at in np.unique(lots.position[chosen]):
            kind = "must_sell" if chosen is lots.forced else _way(-positions.side[at])
            found.append(RestrictionNote(int(positions.account[at]), int(positions.security[at]), kind, words))
    return found


def _way(direction: float) -> Literal["buy", "sell"]:
    return "buy" if direction > 0 else "sell"

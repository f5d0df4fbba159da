"""A ledger as the report's tables."""

from __future__ import annotations

import numpy as np
import pandas as pd

from rebal.arrays import Floats, totals
from rebal.book.model import Book
from rebal.tax.accounting.ledger import Ledger
from rebal.tax.accounting.lot_selection import net_gains
from rebal.tax.accounting.replacement_matching import match_washes
from rebal.tax.accounting.wash_sales import Trading

_ALWAYS = ("Net short-term gain", "Net long-term gain", "Losses harvested", "Tax")


def tax_tables(book: Book, ledger: Ledger) -> dict[str, pd.DataFrame]:
    """`lot_sales` and `tax`, each beginning with the column `account`."""
    names = np.array([account.name for account in book.accounts], object)
    items = _items(ledger)
    lines = [
        (names[account], item, round(float(amounts[account]), 6) + 0.0)
        for account in ledger.inventory.accounts
        for item, amounts in items.items()
        if (item in _ALWAYS and not book.accounts[account].settings.tax_free) or abs(amounts[account]) >= 0.005
    ]
    sales = _lot_sales(book, ledger)
    sales["account"] = names[sales["account"].to_numpy()]
    return {"lot_sales": sales, "tax": pd.DataFrame(lines, columns=["account", "item", "amount"])}


def _lot_sales(book: Book, ledger: Ledger) -> pd.DataFrame:
    """`gain` is what counts for tax: a loss that is washed stands in `deferred_loss` instead."""
    lots, positions, at = ledger.inventory.lots, ledger.inventory.positions, np.flatnonzero(ledger.sold)
    position, sold = lots.position[at], ledger.sold[at]
    security = positions.security[position]
    sales = pd.DataFrame(
        {
            "account": positions.account[position],
            "symbol": book.securities.symbols[security],
            "lot": lots.id[at],
            "quantity": sold,
            "gain": lots.gain[at] * (sold - ledger.deferred[at]) + 0.0,
            "term": np.where(lots.taxed[at], np.where(lots.long[at], "long", "short"), "tax_free").astype(object),
            "acquired": lots.acquired[at].astype(object),
            "cost_basis": lots.cost_basis[at],
            "proceeds": positions.side[position] * sold * ledger.inventory.price(positions.account[position], security),
            "deferred_loss": np.abs(lots.gain[at] * ledger.deferred[at]),
        }
    )
    if len(ledger.lot_sales) == len(sales):
        return sales
    # A lot that has partly washed a loss is two lines of the inventory, and one at the broker.
    summed = dict.fromkeys(("quantity", "gain", "proceeds", "deferred_loss"), "sum")
    how = {name: summed.get(name, "first") for name in sales.columns[3:]}
    return sales.groupby(["account", "symbol", "lot"], as_index=False, sort=False).agg(how)


def _items(ledger: Ledger) -> dict[str, Floats]:
    """Each line of the Tax sheet, for every account of the book."""
    inventory, lots, past, pools = (
        ledger.inventory,
        ledger.inventory.lots,
        ledger.inventory.past,
        ledger.inventory.pools,
    )
    count, owner = len(inventory.payer), inventory.positions.account

    def of_lots(amounts: Floats) -> Floats:
        return totals(owner[lots.position], amounts, count)

    def of_past(amounts: Floats) -> Floats:
        return totals(owner[past.position], amounts, count)

    def of_payer(amounts: Floats) -> Floats:
        return totals(pools.payer, amounts, count)[inventory.payer]

    counted, undone = lots.gain * (ledger.sold - ledger.deferred), -past.gain * ledger.trading.undone
    gains, losses = np.maximum(counted, 0.0) * lots.taxed, np.minimum(counted, 0.0) * lots.taxed
    items: dict[str, Floats] = {}
    for place, term in enumerate(("short-term", "long-term")):
        own = lots.long == bool(place)
        parts = {
            f"{term.capitalize()} gains": of_lots(gains * own),
            f"{term.capitalize()} losses": of_lots(losses * own),
            f"Earlier {term} losses that are washed": of_past(undone * (past.long == bool(place))),
            f"{term.capitalize()} carryforward": inventory.carried[:, place],
        }
        items |= parts | {f"Net {term} gain": np.sum(list(parts.values()), axis=0)}

    alone = np.bincount(inventory.payer)[inventory.payer] == 1
    credit = of_payer(pools.credit(*ledger.net))
    untraded = net_gains(Trading(inventory, {}), np.zeros(len(lots)))
    replacements = ledger.trading.replacements(ledger.sold)[lots.family]
    waiting = inventory.guarded & (replacements > ledger.trading.remainders(ledger.sold))
    washes = match_washes(ledger)
    washed = washes.units * washes.loss
    return items | {
        "Gains in tax-free lots": of_lots(counted * ~lots.taxed),
        "Tax owed": of_payer(pools.owed(*ledger.net)) * (alone & (credit > 0)),
        "Worth of the net loss": -credit * alone,
        "Tax": np.array([ledger.tax.get(account, 0.0) for account in range(count)]),
        "Tax with no trades": of_payer(pools.tax(*untraded)) * alone,
        "Tax caused by the trades": np.array([ledger.tax_caused.get(account, 0.0) for account in range(count)])
        * inventory.carried.any(),
        "Tax of the whole tax group": of_payer(pools.tax(*ledger.net)) * ~alone,
        "Losses harvested": -of_lots(losses),
        "Wash sales incurred: losses deferred": totals(washes.account, washed * ~washes.lost, count),
        "Wash sales incurred: losses lost for good": totals(washes.account, washed * washes.lost, count),
        "Wash sales avoided: recent losses not bought back": of_past(-past.gain * past.size - undone),
        "Wash sales avoided: losses not taken after a recent purchase": of_lots(
            -lots.gain * (lots.size - ledger.sold) * waiting
        ),
    }

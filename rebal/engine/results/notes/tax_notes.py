"""Where the tax rules hold a position still, in words. No row of the sheet would explain it."""

from __future__ import annotations

import numpy as np

from rebal.audit.plan_audit import Audit
from rebal.engine.diagnose.phrases import listed


def tax_notes(audit: Audit) -> list[str]:
    ledger = audit.weights[audit.plan.unit.first[0]].ledger
    if ledger is None:
        return []
    inventory, lots, past = ledger.inventory, ledger.inventory.lots, ledger.inventory.past
    barred = past.position[inventory.disallow[past.family] & (ledger.trading.undone == 0)]
    replaced = inventory.locked & ~lots.young & ~lots.kept
    sentences = (
        (lots.position[lots.young & ~lots.kept & (ledger.sold == 0)], "min_holding_days keeps lots of {} from a sale."),
        (barred, "A loss was taken within 30 days on {}, so a trade that would wash it is barred."),
        (lots.position[replaced & (ledger.sold == 0)], "A recent trade would wash a loss on {}, so none is taken."),
    )
    return [
        words.format(listed(dict.fromkeys(map(inventory.symbol, np.unique(positions).tolist()))))
        for positions, words in sentences
        if len(positions)
    ]

"""How much each line of a file of trades ordered and did, and in which direction."""

from __future__ import annotations

from collections import defaultdict

import numpy as np

from rebal.arrays import Floats, Mask, Texts
from rebal.book.fills.broker_words import looks_filled, state_of
from rebal.tables.finding_log import FindingLog
from rebal.tables.table import Table
from rebal.tolerances import SAME_QUANTITY


def units_done(table: Table, ordered: Floats, log: FindingLog) -> Floats:
    """The column `filled` wins. Where it is blank, the status says if all or none of the order was done."""
    filled, texts = table.numbers("filled", log), table.texts("status")
    if "filled" in table and table.states_unit("filled"):
        log.error("Give the quantity that was done, and not its share of the order.", table.at(-1, "filled"))
    for name in () if "filled" in table else table.columns:
        if name != "remaining" and looks_filled(table.header(name)):
            advice = "If it is the quantity that this line adds to what was done, call it `filled`; else remove it."
            log.error(f"The column '{table.header(name)}' is not understood. {advice}", table.at(-1, name))
    state = np.array(list(map(state_of, texts)), object)
    if "filled" not in table:
        # Nothing remains of an order that was cancelled, whether or not any of it was done.
        left = np.abs(table.numbers("remaining", log))
        filled = np.where((left == 0) & (state == "none"), np.nan, ordered - np.sign(ordered) * left)
    blank, advice = np.isnan(filled), "does not say how much was done. Give that in a column `filled`."
    table.refuse(log, blank & np.isin(state, ("partial", "unknown")), "status", lambda n: f"'{texts[n]}' {advice}")
    if "filled" in table:
        open_ = blank & (state == "") & (ordered != 0) & ~np.isnan(ordered)
        table.refuse(log, open_, "filled", lambda _: "The cell is blank. Give the quantity that was done; 0 for none.")
    return np.where(blank, np.where(state == "none", 0.0, ordered), filled)


def signs(table: Table, sides: list[str], amounts: tuple[Floats, Floats, Floats], log: FindingLog) -> Floats:
    """Without a column of sides, the amounts carry their own signs. With one, sales may be negative, if all are."""
    ordered, units, value = amounts
    amount = np.where(np.isnan(units), value, np.where(ordered < 0, -np.abs(units), units))
    if "side" not in table:
        return np.where((amount < 0) | (ordered < 0), -1.0, 1.0)
    sign, texts = np.array([{"buy": 1.0, "": 0.0}.get(side, -1.0) for side in sides]), table.texts("side")
    table.refuse(log, (sign == 0) & (amount != 0), "side", lambda n: f"The side is buy or sell, not '{texts[n]}'.")
    # One negative number among positive sales may have been typed to turn the trade round.
    doubtful: Mask = (sign > 0) | (
        ~np.isnan(units) & (("weight_after" in table) or ((sign < 0) & (units > 0) & (amount > 0)).any())
    )
    message = "The amount is negative. Write it as a positive number: the side gives the direction."
    table.refuse(log, (amount < 0) & doubtful, "quantity" if "quantity" in table else "filled", lambda _: message)
    return sign


def ordered_once(table: Table, symbols: Texts, sign: Floats, ordered: Floats, units: Floats, log: FindingLog) -> Floats:
    """Each execution of an order may repeat the order's size, which then counts on the first line alone.

    Lines are of one order if they have its id or, without ids, if they fit into that size together. Running totals are
    refused where they show: they come to more than the order, or the line that cancels it repeats what was done.
    """
    if "quantity" not in table or not ("filled" in table or "remaining" in table):
        return ordered
    ordered, orders, ids = ordered.copy(), defaultdict(list), table.texts("order")
    for line, key in enumerate(zip(*map(table.texts, ("book", "account")), ids, symbols, sign, ordered, strict=True)):
        orders[key].append(line)
    cancelled = np.array([state_of(text) == "none" for text in table.texts("status")], bool)
    for first, *later in (lines for lines in orders.values() if len(lines) > 1):
        done = units[[first, *later]]
        fits = done.sum() <= ordered[first] + SAME_QUANTITY
        repeats = "filled" not in table or (done * cancelled[[first, *later]]).any()
        running = np.count_nonzero(done) > 1 and (repeats or not fits) and (done < ordered[first]).any()
        advice = "Keep an order's last line only, or give each execution's own quantity."
        if running and ids[first]:
            log.error(f"The lines of order {ids[first]} seem to be running totals. {advice}", table.at(first, "order"))
        elif running:
            said = f"The lines of {symbols[first]} are added up, though they may be running totals. If they are:"
            log.warn(f"{said} {advice}", table.at(first, "symbol"), code="running_total")
        elif fits:
            ordered[later] = 0.0
    return ordered

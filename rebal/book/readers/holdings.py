"""What each account holds."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rebal.arrays import Floats, Ints, Mask, Texts, totals
from rebal.book.securities.security_list import SecurityList, first_known
from rebal.book.securities.universe import Universe
from rebal.book.securities.weight_totals import checked_whole
from rebal.findings import name_key
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.table import Table


@dataclass(frozen=True, eq=False)
class Holdings:
    """The holdings' lines, valued."""

    lines: SecurityList
    security: Ints
    value: Floats  # the weights as written, in a book of weights
    quantity: Floats
    in_currency: bool
    in_units: bool

    def of_account(self, lines: Ints, universe: Universe, name: str, log: FindingLog) -> tuple[Floats, Floats]:
        """Value and quantity by security, over some of the lines."""
        lines = lines[np.lexsort((self.quantity[lines], self.value[lines]))]  # sums that do not depend on the order
        value, quantity = (totals(self.security[lines], x[lines], universe.size) for x in (self.value, self.quantity))
        if not self.in_currency and value.any():
            whose = f"account {name}" if name else "the holdings"
            budgeted = value[universe.securities.asset_type != "future"]
            value = value / checked_whole(budgeted, self.lines.table, whose, log)
        return value, np.where(universe.cash, value, quantity)


def account_names(table: Table, log: FindingLog, fill: bool = False) -> Texts:
    """Each line's account: from its column, or its block's title. With `fill`, a blank is the account above."""
    if "account" not in table:
        return table.cells("account") if table.block_titles is None else table.block_titles
    names = table.texts("account", log)
    blank = names == ""
    if blank.any() and not blank.all():
        given = list(map(name_key, names[~blank]))
        if fill or (not blank[0] and len(set(given)) == len(given)):  # or named once, atop its block
            return names[np.maximum.accumulate(np.where(blank, 0, np.arange(len(names))))]
        table.refuse(log, blank, "account", lambda _: "The account is blank. Name the account of this line.")
    return names


def value_holdings(lines: SecurityList, universe: Universe, log: FindingLog) -> Holdings:
    table, security = lines.table, universe.find(lines.keys)
    cash = universe.cash[security]
    unit = first_known(lines.unit_value, universe.securities.unit_value[security])
    value = first_known(lines.value, np.where(lines.quantity == 0, 0, lines.quantity * unit))
    valued = "market_value" in table and not np.isnan(lines.value).all()
    in_currency = valued or "weight" not in table or not np.isnan(value).any() or bool(np.isnan(lines.weight).all())
    if not in_currency:
        value = lines.weight
    quantity = np.where(value == 0, 0, np.nan)
    if in_currency:
        quantity = first_known(lines.quantity, quantity, value / unit)
    _refuse_unvalued(lines, np.isnan(value), in_currency, log)
    if (worthless := (value == 0) & (quantity != 0) & np.isnan(lines.unit_value) & ~cash).any():
        names = listing(sorted(lines.symbols[worthless]))
        log.warn(
            f"Held with a value of zero, and so not traded: {names}.",
            table.at(int(worthless.argmax())),
            code="worthless",
        )
    in_units = in_currency and "quantity" in table and not np.isnan(lines.quantity).all()
    return Holdings(lines, security, np.nan_to_num(value), quantity, in_currency, in_units)


def _refuse_unvalued(lines: SecurityList, unvalued: Mask, in_currency: bool, log: FindingLog) -> None:
    if not unvalued.any():
        return
    table = lines.table
    told = [error.place.row for error in log.errors if error.place and error.place.file == table.place.file]
    unvalued = unvalued & ~np.isin(table.rows + 1, told)
    counted = ~np.isnan(lines.quantity) & in_currency
    table.refuse(
        log,
        unvalued & counted,
        "price",
        lambda n: f"{lines.symbols[n]} is held but has no price. Give its price or its market_value.",
    )
    column = next(name for name in ("quantity", "market_value", "weight") if name in table or name == "weight")
    table.refuse(
        log,
        unvalued & ~counted,
        column if in_currency else "weight",
        lambda n: f"{lines.symbols[n]} has no quantity, value or weight. Give one; write 0 if it is not held.",
    )

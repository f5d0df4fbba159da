"""Looks at the lines that were read for what a misreading leaves behind. It does not ask how they were chosen."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rebal.arrays import Floats, Ints, Mask, Texts, totals
from rebal.book.schema.label_words import wording
from rebal.book.schema.symbols import distinct
from rebal.book.securities.weight_totals import rounding_bound
from rebal.book.statements.blocks import FileBlock
from rebal.book.statements.columns.products import products
from rebal.book.statements.subtotal_rows import is_round
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.table import Table
from rebal.tolerances import WITHIN_A_CENT

_LONGEST_RUN = 40
_FEW_LINES = 30  # among so few, a line without a quantity seldom equals a run by chance
_CHANCE = 1e-3  # of a sum that fits to the cent by accident, in a whole file
_ROUNDED_QUANTITY = 1e-3
_MISSING_WEIGHT = 0.005
_REPRICED = 0.002  # more than rounded quantities make of one price


def tell_double_counts(table: Table, symbols: Texts, value: Floats, typed: bool, log: FindingLog) -> None:
    """A line that is the sum of its neighbours, or lines that come in equal pairs, are probably counted twice.

    Values alone must agree so closely that chance is ruled out. Otherwise the quantities must add up too, on lines
    of one symbol or whose value is not round.
    """
    count, different = len(table), len(set(symbols.tolist()))
    if typed and different == count:
        return
    value, quantity = np.nan_to_num(value), np.nan_to_num(table.written_numbers("quantity").shown)
    account = table.account_labels()
    changes = np.r_[0, (symbols[1:] != symbols[:-1]) | (account[1:] != account[:-1])].cumsum()
    values, quantities = (np.r_[0, np.cumsum(one)] for one in (value, quantity))
    odd = ~is_round(value) & (not typed)
    unlikely = odd & (_CHANCE * np.abs(value) > 4 * WITHIN_A_CENT * count * min(count, _LONGEST_RUN))
    suspect = np.zeros(count, dtype=bool)
    for line, first, length in _runs_near_lines(value, values):
        alike = changes[np.minimum(line, first)] == changes[np.maximum(line, first + length - 1)]
        by_value = np.abs(values[first + length] - values[first] - value[line]) <= WITHIN_A_CENT * (1 + alike * length)
        by_count = np.abs(quantities[first + length] - quantities[first] - quantity[line]) <= _ROUNDED_QUANTITY
        by_count &= (quantity[line] != 0) & (odd[line] | (alike & (not typed)))
        plain = odd[line] & (quantity[line] == 0) & (count < _FEW_LINES)
        suspect[line[by_value & (value[line] != 0) & (by_count | unlikely[line] | plain)]] = True
    if count > 3 and not typed:
        suspect |= odd & (np.abs(values[-1] - 2 * value) <= WITHIN_A_CENT * count)
        twins = (np.diff(changes) == 0) & (np.diff(value) == 0) & (np.diff(quantity) == 0) & (value[1:] != 0)
        suspect[1:] |= twins & (len(set(symbols[1:][twins])) > max(1, different / 2))
    if suspect.any():
        message = f"These lines equal the lines next to them, so they may count twice: {listing(symbols[suspect])}."
        log.warn(f"{message} Remove those that are totals.", table.at(suspect.argmax()), code="total")


def _runs_near_lines(value: Floats, running: Floats) -> Iterator[tuple[Ints, Ints, Ints]]:
    """The lines that are nearly the sum of a run below them, then above them; each run's first line; its length."""
    edge = np.full(_LONGEST_RUN, np.nan)
    windows = sliding_window_view(np.r_[edge, running, edge], _LONGEST_RUN + 1)
    below, above = windows[_LONGEST_RUN + 1 :], windows[: len(value), ::-1]
    for sums, sign in ((below, 1), (above, -1)):
        line, length = np.nonzero(
            np.abs(sums[:, 2:] - (sums[:, 0] + sign * value)[:, None]) <= WITHIN_A_CENT * sums.shape[1]
        )
        yield line, line + 1 if sign > 0 else line - length - 2, length + 2


def tell_several_dates(table: Table, symbols: Texts, value: Floats, block: FileBlock, log: FindingLog) -> None:
    """Lots share today's price. Securities that come again under another date, at another price, are a history."""
    if len(set(symbols.tolist())) == len(symbols):
        return
    quantity = table.written_numbers("quantity").shown
    unit = value / np.where(quantity * value != 0, quantity, np.nan)
    for name in (name for name, column in table.columns.items() if column in block.sample.dates):
        first: dict[tuple[str, str], tuple[str, float]] = {}
        repriced = set()
        keys = zip(table.texts("account"), symbols, strict=True)
        for key, date, price, worth in zip(keys, table.texts(name), unit, value, strict=True):
            first_date, first_price = first.setdefault(key, (date, price))
            if date != first_date and abs(price / first_price - 1) > _REPRICED + 1 / max(abs(worth), 1):
                repriced.add(key)
        if 2 * len(repriced) >= len(first):
            message = "The same securities come under several dates at different prices, and their lines are added up."
            log.warn(f"{message} Keep the lines of one date.", table.at(-1, name), code="total")
            return


def tell_missing_weight(table: Table, value: Floats, cash: Mask, log: FindingLog) -> None:
    """Weights that follow the values state the total in their own way: they must add up to 100%."""
    weight = table.numbers("weight", FindingLog())
    known = np.nan_to_num(weight * value) > 0
    if known.sum() < 2:
        return
    step, whole = table.last_digit("weight"), 1 if table.states_unit("weight") or np.nansum(weight) < 3 else 100
    if abs(np.nansum(table.written_numbers("weight").shown) - 1) <= _MISSING_WEIGHT:
        return  # decimals that add up, whatever their header says
    accounts, account = distinct(table.account_labels())
    for group in (np.zeros_like(account), account):
        worth, share = (totals(group[known], one[known], len(accounts)) for one in (value, weight))
        rate = np.divide(share, worth, out=np.zeros(len(accounts)), where=worth != 0)[group]
        if (np.abs(weight - rate * value)[known] <= step + _MISSING_WEIGHT * np.abs(weight[known])).all():
            break
    else:
        return  # targets, or the weights of another day
    options = [np.nan_to_num(one) for one in (weight, weight * ~cash, rate * value)]
    sums = np.array([totals(group, one, len(accounts))[group[known]] for one in options]) / whole
    allowed = _MISSING_WEIGHT + rounding_bound(weight[known], step) / whole
    if (off := (np.abs(sums - 1) > allowed).all(axis=0)).any():
        message = (
            f"These shares of the account add up to {sums[0][off][0]:.1%}, so lines may be missing or count twice."
        )
        advice = "Get the whole file. If they are shares of something else, set `holdings.weight` to none."
        log.warn(f"{message} {advice}", table.at(-1, "weight"), code="total")


def tell_unknown_lines(table: Table, symbols: Texts, unknown: Mask, sign: str, log: FindingLog) -> None:
    """Lines that show a `sign` of being cash, in words that are not known."""
    unknown = unknown & (table.cells("asset_type") == "") & (table.cells("asset_class") == "")
    if unknown.any():
        message = f"These {sign}, and are read as securities: {listing(symbols[unknown])}."
        advice = f"If one is cash, set `holdings.cash` to its name, such as '{symbols[unknown][0]}'."
        log.warn(f"{message} {advice}", table.at(unknown.argmax()), code="unread")


def tell_lacking_quantities(table: Table, symbols: Texts, lacking: Mask, log: FindingLog) -> None:
    """A bond's face amount may have a column of its own. Worked back from the price, it is a hundredth of itself."""
    if lacking.any():
        message = (
            f"These have a value but no quantity, so it is worked back from the price: {listing(symbols[lacking])}."
        )
        log.warn(f"{message} Fill it in.", table.at(lacking.argmax(), "quantity"), code="unread")


def tell_unused_columns(table: Table, block: FileBlock, log: FindingLog) -> None:
    sample = block.sample
    used = {column for name, column in table.columns.items() if name in block.schema.roles}
    unused = [c for c in range(len(sample.headers)) if c not in used and not sample.wording(c).is_aside]
    if "quantity" in table and "market_value" in table:  # then only cash may be missing
        unused = [column for column in unused if sample.wording(column).is_cash]
    unused = [column for column in unused if column in sample.amounts]
    if block.has_sales:
        message = "The lines look like transactions, but each is read as a position. Export the positions instead."
        log.warn(message, table.at(-1), code="unread")
    doubts: dict[int, str] = {}
    if "quantity" not in table or ("market_value" not in table and "price" not in table):
        for one in products(sample):
            if not any(sample.wording(column).is_aside for column in one):
                doubts |= {one.quantity: "quantity"} if "quantity" not in table else {}
                doubts |= {one.market_value: "market_value"} if "market_value" not in table else {}
    if "quantity" not in table and not doubts and sample.has_costs:  # a broker's file always has the quantities
        doubts = dict.fromkeys(
            [c for c in unused if not sample.wording(c).meanings - {"filler", "asset"}][:1], "quantity"
        )
    for column in unused:
        words = wording(sample.headers[column])
        if words.only("cash", "total") and words.is_cash:
            doubts[column] = "cash"
        elif "worth" in words.meanings and "market_value" not in table:
            doubts[column] = "market_value"
    for column, role in doubts.items():
        header = sample.headers[column]
        advice = f"If it is, set `holdings.{role}` to '{header}'."
        if role == "cash":
            advice = "If it is, give the cash a line CASH of its own."
        if column in unused and np.nan_to_num(sample.amounts[column]).any():
            message = f"This column is not used, but looks like the {role.replace('_', ' ')}. {advice}"
            log.warn(message, table.grid.at(table.header_row, column, header), code="unread")


def tell_blocked_shares(table: Table, block: FileBlock, log: FindingLog) -> None:
    """Where no value confirms a quantity that was only inferred, pledged shares may come on top of it."""
    sample = block.sample
    if "quantity" in block.inferred and "market_value" not in table:
        for column in sample.mentioning("quantity"):
            if "blocked" in sample.wording(column).meanings:
                message = (
                    f"These shares are not counted. If '{table.header('quantity')}' leaves them out, add them to it."
                )
                log.warn(message, table.grid.at(table.header_row, column, sample.headers[column]), code="unread")


def judge_block(block: FileBlock, read: list[FileBlock], what: str, log: FindingLog) -> str:
    """Why a block that is no part of the table may be left out; '' if its amounts must be judged one by one."""
    if block.is_section or not block.rows.size:
        return ""
    if block.is_transactions or block.has_sales:
        return "a list of transactions"
    if block.detail < 2 or not block.securities:
        return ""
    if block.securities <= set().union(*(one.securities for one in read)):
        return "another table of the same securities"
    message = (
        f"The table under this header has amounts for {listing(sorted(block.securities), 3).upper()}, and is not read. "
        f"If they belong to the {what}, move them into the table on line {read[0].header_row + 1}."
    )
    log.warn(message, block.grid.at(block.header_row), code="unread")
    return "not read"

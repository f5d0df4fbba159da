"""Shares out a block's fills among the accounts whose orders made it up."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np

from rebal.arrays import Floats
from rebal.book.fills.fill_file import Fill
from rebal.book.fills.name_lookup import NAMES, TRAITS, SymbolIndex, account_key
from rebal.book.fills.run_results import RunResults
from rebal.findings import symbol_key
from rebal.tables.finding_log import FindingLog
from rebal.tolerances import SAME_QUANTITY

_Block = tuple[int, float, bool]  # the security, the direction, and whether it is a short sale


@dataclass
class _Order:
    book: str
    trade: Fill
    left: float  # units; or for an order by amount, value
    step: float


def pro_rata(total: float, wanted: Floats, step: float = 1.0) -> Floats:
    """`total` in proportion to `wanted`, in whole steps if all the amounts are: the method of largest remainders.

    Each gets its share rounded down, and the steps that are left go to the largest fractions, the first of equals
    first. So nobody is a step or more from the exact share, or gets more than they asked for.
    """
    exact = total * wanted / wanted.sum()
    amounts = np.append(wanted, total)
    whole = (size for size in (step, 1.0) if (np.abs(amounts - size * (amounts / size).round()) < SAME_QUANTITY).all())
    if (size := next(whole, None)) is None:
        return np.asarray(exact)
    steps = np.floor(exact / size + SAME_QUANTITY)
    largest = np.argsort((steps - exact / size).round(9), kind="stable")
    steps[largest[: round(total / size - steps.sum())]] += 1
    return np.asarray(steps * size)


def block_accounts(runs: Sequence[RunResults]) -> set[str]:
    return {name for run in runs for account in run.holdings if (name := run.settings_of(account).get("block_account"))}


def allocate_blocks(fills: Sequence[Fill], runs: Sequence[RunResults], log: FindingLog) -> list[Fill]:
    """The same lines, but each day's of a block become a line per account, at their average price.

    A block's lines name no account, or the `block_account`. Where the file tells short sales from sales, so does this.
    """
    pooled = {"", *map(account_key, block_accounts(runs))}
    named = [fill for fill in fills if fill.book or account_key(fill.account) not in pooled]
    blocks = [fill for fill in fills if not fill.book and account_key(fill.account) in pooled and fill.is_done]
    if not blocks:
        return named
    orders, index = _orders([run for run in runs if run.ordered], any(fill.short for fill in fills))
    days: dict[tuple[date, _Block], list[Fill]] = defaultdict(list)
    for fill in blocks:
        found = index.candidates(fill, likely=(at for at, direction, _ in orders if direction == fill.direction))
        if len(found) == 1 and (block := (found[0], fill.direction, fill.short)) in orders:
            days[fill.day or date.min, block].append(fill)
        else:
            why = "several securities of that name" if len(found) > 1 else "no such trade"
            log.error(f"{fill.symbol} names no account, and the list has {why}. Add a column `account`.", fill.place)
    return [*named, *(one for (_, block), own in sorted(days.items()) for one in _shares(own, orders[block], log))]


def _orders(runs: Sequence[RunResults], shorts_apart: bool) -> tuple[dict[_Block, list[_Order]], SymbolIndex]:
    known: dict[str, tuple[int, dict[str, str]]] = {}
    orders: dict[_Block, list[_Order]] = defaultdict(list)
    for run in runs:
        for trade in run.trades:
            cells = run.attributes.get(symbol_key(trade.symbol), {}) | dict(trade.cells)
            at, _ = known.setdefault(symbol_key(trade.symbol), (len(known), cells))
            step, size = float(cells.get("lot_size") or 0) or 1.0, _size(trade, trade.ordered)
            plain = round(size * run.closed_by(trade), 8) if shorts_apart and trade.direction < 0 else size
            for short, part in ((False, plain), (True, size - plain)):
                if part > SAME_QUANTITY:
                    orders[at, trade.direction, short].append(_Order(run.book, trade, part, step))
    columns = {
        name: [cells.get(name, "") for _, cells in known.values()]
        for name in ("symbol", "local_price", *NAMES, *TRAITS)
    }
    return dict(orders), SymbolIndex(columns["symbol"], columns)


def _size(fill: Fill, units: float) -> float:
    return abs(fill.value if np.isnan(units) else units)


def _shares(block: list[Fill], orders: list[_Order], log: FindingLog) -> Iterator[Fill]:
    first, sizes = block[0], np.array([_size(fill, fill.units) for fill in block])
    total, wanted = float(sizes.sum()), np.array([order.left for order in orders])
    by_value = np.isnan(first.units)
    if by_value:
        wanted = np.array([abs(order.trade.value) for order in orders])
    whole = not by_value and not any(np.isnan(order.trade.ordered) or order.trade.ordered % 1 for order in orders)
    # A fund that was bought for an amount comes back in fractions, and in more of them if its price fell.
    whole = whole and total.is_integer()
    if not wanted.any() or (whole and total > wanted.sum() + SAME_QUANTITY):
        said = f"{total:,.10g} of {first.symbol} were filled, but the list has only {wanted.sum():,.10g} left to share"
        log.error(f"{said} out. Name the accounts in a column `account`.", first.place)
        return
    mean = partial(_mean, block, sizes)
    parts = pro_rata(total, wanted, orders[0].step) if whole else total * wanted / wanted.sum()
    for order, part in zip(orders, parts.tolist(), strict=True):
        order.left = max(order.left - part, 0.0) if whole else order.left
        share = part / total
        yield replace(
            first,
            book=order.book,
            account=order.trade.account,
            symbol=order.trade.symbol,
            own_symbol=True,
            units=first.units if by_value else first.direction * part,
            ordered=np.nan,
            price=mean("price"),
            local_price=mean("local_price"),
            rate=mean("rate"),
            **{
                name: share * sum(getattr(fill, name) for fill in block)
                for name in ("value", "principal", "settled", "accrued", "fee")
            },
        )


def _mean(block: list[Fill], sizes: Floats, name: str) -> float:
    return average_price(np.array([getattr(fill, name) for fill in block]), sizes)


def average_price(prices: Floats, units: Floats) -> float:
    """Weighted by the units. Where all are at one price it is exactly that, with no error of arithmetic."""
    return float(prices[0] if (prices == prices[0]).all() else prices @ units / units.sum())

"""Shares out a block's fills among the accounts whose orders made it up."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial

import numpy as np

from rebal.arrays import Floats
from rebal.book.fills.broker_words import CODES
from rebal.book.fills.fill_file import Fill
from rebal.book.fills.name_lookup import SymbolIndex
from rebal.book.fills.run_results import RunResults
from rebal.findings import symbol_key
from rebal.tables.finding_log import FindingLog
from rebal.tolerances import SAME_QUANTITY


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


def allocate_blocks(fills: Sequence[Fill], runs: Sequence[RunResults], log: FindingLog) -> list[Fill]:
    """The same lines, but each day's that name no account become a line per account, at their average price."""
    blocks = [fill for fill in fills if not (fill.account or fill.book) and fill.is_done]
    if not blocks:
        return [fill for fill in fills if fill.account or fill.book]
    orders, index = _orders(runs)
    days: dict[tuple[date, int, float], list[Fill]] = defaultdict(list)
    for fill in blocks:
        likely = (at for at, direction in orders if direction == fill.direction)
        found = index.candidates(fill, likely=likely)
        if len(found) == 1 and (found[0], fill.direction) in orders:
            days[fill.day or date.min, found[0], fill.direction].append(fill)
        else:
            why = "several securities of that name" if len(found) > 1 else "no such trade"
            log.error(f"{fill.symbol} names no account, and the list has {why}. Add a column `account`.", fill.place)
    shared = [one for (_, at, way), own in sorted(days.items()) for one in _shares(own, orders[at, way], log)]
    return [*(fill for fill in fills if fill.account or fill.book), *shared]


def _orders(runs: Sequence[RunResults]) -> tuple[dict[tuple[int, float], list[_Order]], SymbolIndex]:
    """By security and direction."""
    known: dict[str, tuple[int, dict[str, str]]] = {}
    orders: dict[tuple[int, float], list[_Order]] = defaultdict(list)
    for run in runs:
        for trade in run.trades:
            cells = run.attributes.get(symbol_key(trade.symbol), {}) | dict(trade.cells)
            at, _ = known.setdefault(symbol_key(trade.symbol), (len(known), cells))
            step = float(cells.get("lot_size") or 0) or 1.0
            orders[at, trade.direction].append(_Order(run.book, trade, _size(trade, trade.ordered), step))
    columns = {
        name: [cells.get(name, "") for _, cells in known.values()]
        for name in ("symbol", "broker_symbol", "ticker", "currency", *CODES)
    }
    return dict(orders), SymbolIndex(columns["symbol"], columns)


def _size(fill: Fill, units: float) -> float:
    return abs(fill.value if np.isnan(units) else units)


def _shares(block: list[Fill], orders: list[_Order], log: FindingLog) -> Iterator[Fill]:
    first, sizes = block[0], np.array([_size(fill, fill.units) for fill in block])
    total, wanted = float(sizes.sum()), np.array([order.left for order in orders])
    by_value = np.isnan(first.units)
    if any(np.isnan(order.trade.ordered) != by_value for order in orders) and by_value:
        wanted = np.array([abs(order.trade.value) for order in orders])
    whole = not by_value and not any(np.isnan(order.trade.ordered) or order.trade.ordered % 1 for order in orders)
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
                for name in ("value", "principal", "accrued", "fee")
            },
        )


def _mean(block: list[Fill], sizes: Floats, name: str) -> float:
    prices = np.array([getattr(fill, name) for fill in block])
    return float(prices[0] if (prices == prices[0]).all() else prices @ sizes / sizes.sum())

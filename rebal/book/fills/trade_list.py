"""The lines of a file as trades of a book, at the book's prices."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from rebal.arrays import Mask, totals
from rebal.book.fills.fill_file import Fill, TradeFiles, read_fills
from rebal.book.fills.name_lookup import SymbolIndex, accounts_of
from rebal.book.fills.run_results import LotSale, RunResults, read_lot_sales, results_at
from rebal.book.fills.trade_settings import first_flow
from rebal.book.load.build import tables_of
from rebal.book.load.read import PathLike
from rebal.book.locate.path_patterns import absolute
from rebal.book.model import Book, TradeList
from rebal.book.schema.setting_parser import reading_of
from rebal.book.schema.symbols import index_of
from rebal.findings import Finding, name_key, symbol_key
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.headers import Reading
from rebal.tolerances import SAME_AMOUNT, SAME_NUMBER, SAME_QUANTITY

# By account and security, the lots that a list sells and the units of each, in the order in which they go.
LotQueues = dict[tuple[int, int], list[tuple[str, float]]]


@dataclass(frozen=True)
class Execution:
    """A line that is known to be of this account and security. A purchase is positive."""

    fill: Fill
    account: int
    security: int
    units: float  # NaN where the security has no price
    value: float  # at the book's price


def read_trades(path: PathLike, book: Book) -> TradeList:
    """Side and quantity count; a value only where there is no quantity. Raises `BookError` with every problem."""
    log, files, today = FindingLog(), TradeFiles(absolute(path)), book.settings.as_of or date.today()
    executions = executions_of(read_fills(files.trades, trades_reading(book), today, log).fills, book, log)
    log.raise_errors()
    trades = netted(executions, book)
    queues = lot_queues(read_lot_sales(files.beside("lot_sales"), today, log), book) if _has_lots(book) else {}
    trades, changed = with_lots(trades, book, queues, np.zeros(len(trades.account), bool))
    _compare_flows(executions, results_at(files.path), book, log)
    return replace(trades, warnings=(*log.warnings, *lots_changed(book, trades.security[changed].tolist())))


def _compare_flows(executions: Sequence[Execution], report: Sequence[RunResults], book: Book, log: FindingLog) -> None:
    """A list that is checked without the cash flow of its run would go on to be booked without it."""
    if any(given.forced for name, given in tables_of(book).options.items() if name.startswith("cash_flow")):
        return
    flows = {one.account: one.fill.number("cash_flow") for one in executions if one.fill.cell("cash_flow")}
    for index, account in enumerate(book.accounts):
        theirs = report[0].settings_of(account.name).get("cash_flow") if report else flows.get(index)
        if theirs and abs(theirs - (own := first_flow(account.settings))) > SAME_AMOUNT:
            whose = f"account {account.name}" if account.name else "the book"
            said = f"The list was made with a cash flow of {theirs:,.2f}, and {whose} has {own:,.2f}."
            log.warn(f"{said} Give the setting cash_flow as the run had it.", code="cash_flow")


def trades_reading(book: Book) -> Reading:
    return reading_of(tables_of(book).options, "trades")


def _has_lots(book: Book) -> bool:
    return any(account.lots for account in book.accounts)


def executions_of(fills: Sequence[Fill], book: Book, log: FindingLog, likely: Collection[int] = ()) -> list[Execution]:
    """`likely` are the securities to prefer where a ticker stands for several."""
    index, securities, found = SymbolIndex.of_book(book), book.securities, []
    fills = [fill for fill in fills if fill.is_done or np.nan_to_num(fill.ordered)]
    for fill, account in zip(fills, accounts_of(fills, book, log), strict=True):
        if (security := index.find(fill, log, likely)) < 0 or account < 0:
            continue
        unit = float(securities.unit_value[security])
        if securities.asset_type[security] == "cash":
            log.warn("Cash follows from the other trades, so its line is not read.", fill.place, code="cash_line")
        elif not np.isnan(fill.units * unit) or fill.units == 0:
            found.append(Execution(fill, account, security, fill.units, fill.units * unit if fill.units else 0.0))
        elif np.isnan(fill.value):
            log.error(
                f"{fill.symbol} has no price in the book, so a quantity has no value. Give the value.", fill.place
            )
        else:
            found.append(Execution(fill, account, security, fill.value / unit if unit else np.nan, fill.value))
    _warn_of_amounts([one.fill for one in found if np.isnan(one.fill.units) and not np.isnan(one.units)], log)
    return found


def _warn_of_amounts(fills: Sequence[Fill], log: FindingLog) -> None:
    """Of lines without a quantity. An `Amount` beside a column of quantities is a fund's order, and needs no word."""
    if cleared := [fill for fill in fills if "quantity" in fill.cells and np.isnan(fill.settled)]:
        names = listing(fill.symbol for fill in cleared)
        message = f"The quantity is blank, so the value is traded: {names}. For no trade, write 0."
        log.warn(message, cleared[0].place, code="blank_quantity")
    if alone := [fill for fill in fills if "quantity" not in fill.cells and not np.isnan(fill.settled)]:
        message = "The amounts are read as money. If they are numbers of shares, call the column `quantity`."
        log.warn(message, alone[0].place, code="blank_quantity")


def netted(executions: Sequence[Execution], book: Book) -> TradeList:
    """One line for each account and security that is traded."""
    size = len(book.securities.symbols)
    pairs, pair = np.unique(
        np.array([one.account * size + one.security for one in executions], np.intp), return_inverse=True
    )
    quantity, value = (
        totals(pair, np.array([getattr(one, name) for one in executions], float), len(pairs))
        for name in ("units", "value")
    )
    traded = np.where(np.isnan(quantity), value, quantity) != 0
    return TradeList(pairs[traded] // size, pairs[traded] % size, quantity[traded], value[traded])


def lot_queues(sales: Mapping[tuple[str, str], Sequence[LotSale]], book: Book) -> LotQueues:
    accounts = {name_key(one.name): at for at, one in enumerate(book.accounts)} | (
        {"": 0} if len(book.accounts) == 1 else {}
    )
    securities = index_of(map(symbol_key, book.securities.symbols))
    return {
        (accounts[account], securities[symbol]): [(one.lot, one.quantity) for one in lots]
        for (account, symbol), lots in sales.items()
        if account in accounts and symbol in securities
    }


def with_lots(trades: TradeList, book: Book, queues: LotQueues, in_part: Mask) -> tuple[TradeList, Mask]:
    """The list with the lots of `queues`, which are used up, and the lines whose lots did not fit.

    Lots fit a trade if they add up to it. A line that is `in_part` takes as many as it needs from the front.
    """
    named, misfits = dict[tuple[int, int, str], float](), np.zeros(len(trades.account), bool)
    for line, key in enumerate(zip(trades.account.tolist(), trades.security.tolist(), strict=True)):
        lots, traded = book.accounts[key[0]].lots, float(trades.quantity[line])
        if lots is None or not queues.get(key):
            continue
        inside = lots.security == key[1]
        held = dict(zip(lots.id[inside], np.abs(lots.quantity[inside]).tolist(), strict=True))
        closed = min(abs(traded), sum(held.values())) if traded * lots.quantity[inside].sum() < 0 else 0.0
        taken, left, rest = dict[str, float](), closed if in_part[line] else np.inf, []
        for lot, units in queues[key]:
            if part := min(units, left) * (left > SAME_QUANTITY):
                taken[lot], left = taken.get(lot, 0.0) + part, left - part
            rest += [(lot, units - part)] * (units - part > SAME_QUANTITY)
        fits = all(units <= held.get(lot, 0) + SAME_QUANTITY for lot, units in taken.items())
        if fits and np.isclose(sum(taken.values()), closed, rtol=SAME_NUMBER, atol=SAME_QUANTITY):
            named |= {(*key, lot): units for lot, units in taken.items()}
            queues[key] = rest
        else:
            misfits[line] = True
    return replace(trades, lots=named), misfits


def lots_changed(book: Book, securities: Sequence[int]) -> list[Finding]:
    names = listing(dict.fromkeys(book.securities.symbols[at] for at in securities))
    message = f"The lot sales of {names} no longer fit the trades, so their lots are chosen anew."
    return [Finding(message, code="lot_sales")] if securities else []

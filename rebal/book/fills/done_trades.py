"""All that `apply` needs to know of a file of fills: what was done and when, at what prices, and what was not."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from math import isnan
from pathlib import Path

import numpy as np

from rebal.arrays import Floats, Mask
from rebal.book.fills.block_allocation import allocate_blocks, average_price
from rebal.book.fills.fill_file import FillFile, TradeFiles, read_fills
from rebal.book.fills.fill_prices import PricedExecution, priced
from rebal.book.fills.list_origin import FORCE, ListOrigin, booked_on, mark_of, origin_of
from rebal.book.fills.run_results import RunResults, read_lot_sales, results_at
from rebal.book.fills.trade_list import Execution, LotQueues, executions_of, lot_queues, netted, trades_reading
from rebal.book.locate.path_patterns import absolute
from rebal.book.model import Book, TradeList
from rebal.findings import Finding, Place
from rebal.tables.finding_log import FindingLog, listing, refusal
from rebal.tables.grid import Grid
from rebal.tolerances import SAME_AMOUNT, SAME_QUANTITY

_FUND_STEP = 0.001  # funds deal in thousandths of a share


@dataclass(frozen=True)
class Leg:
    """Trades that are booked together: of one day, and in one direction for each account and security."""

    day: date
    trades: TradeList  # with the lots that the file names
    price: Floats  # per line, the base value of one unit; NaN for the book's
    fees: Floats | None  # None where the file has no such column
    short: Mask  # the file calls it a short sale


@dataclass(frozen=True)
class DoneTrades:
    origin: ListOrigin
    legs: Sequence[Leg]
    lots: LotQueues  # of the list
    undone: Mapping[tuple[int, int], tuple[float, float]]  # by account and security: what was ordered, and done
    executed: bool  # the file reports what took place, and is not only a list
    mark: str
    warnings: Sequence[Finding]
    found: Path | None = None  # the run's folder, if nothing but the trades themselves pointed to it


def runs_for(trades: Path, results: Path | None) -> list[RunResults]:
    """The run that the trades carry out: the one named, or else the report or the folder that they are in."""
    trades = absolute(trades)
    if results is None:
        runs = results_at(trades) or results_at(trades.parent) if trades.exists() else []
        return [run for run in runs if run.has_list]
    if not (runs := [run for run in results_at(absolute(results)) if run.has_list]):
        raise refusal(
            "There is no trade list here. Give the folder that a run wrote, or its report.", Place(str(results))
        )
    return runs


def read_done(path: Path, results: Path | None, book: Book, *, force: bool) -> DoneTrades:
    """Raises `BookError` with every problem."""
    log, files, runs = FindingLog(), TradeFiles(absolute(path)), runs_for(path, results)
    if len({run.book for run in runs}) > 1:
        raise refusal("These are the results of a batch. Give the folder of its books, to book them all.")
    near = runs[0].day if runs else book.settings.as_of or date.today()
    file = read_fills(files.trades, trades_reading(book), near, log)
    lot_sales, found = None if runs else files.beside("lot_sales"), None
    if not runs and lot_sales is None and (last := _last_run(book)) and _is_part_of(file, last, book):
        runs, found = [last], last.path
    if runs and len(book.accounts) > 1:
        file = replace(file, fills=allocate_blocks(file.fills, runs, log))
    return replace(done_trades(file, runs, book, log, force=force, lot_sales=lot_sales), found=found)


def _last_run(book: Book) -> RunResults | None:
    """In the folder that a run of this book writes by default."""
    run = RunResults((book.path if book.path.is_dir() else book.path.parent) / "results")
    return run if (run.path / "summary.json").is_file() and run.has_list else None


def _is_part_of(file: FillFile, run: RunResults, book: Book) -> bool:
    """Whether the run was made for these holdings, and ordered all that the file did. A list of its own is no part."""
    if any("quantity_before" in fill.cells for fill in file.fills):
        return False
    log = FindingLog()
    origin_of(book, [run], [], log, force=False)
    listed = executions_of(run.trades, book, log)
    fills = allocate_blocks(file.fills, [run], log) if len(book.accounts) > 1 else file.fills
    executions = executions_of(fills, book, log, {one.security for one in listed})
    done = [priced(one, book, log, force=True) for one in executions if one.fill.is_done]
    in_time = all(one.fill.day is None or one.fill.day >= run.day for one in done)
    return bool(executions) and in_time and not log.errors and not _compared(listed, done)[1]


def done_trades(
    file: FillFile,
    runs: Sequence[RunResults],
    book: Book,
    log: FindingLog,
    *,
    force: bool,
    lot_sales: Grid | None = None,
) -> DoneTrades:
    listed = executions_of([trade for run in runs for trade in run.trades], book, FindingLog())
    executions = executions_of(file.fills, book, log, {one.security for one in listed})
    origin, mark = origin_of(book, runs, executions, log, force=force), mark_of(executions, book)
    if not (origin.verified or force) and (day := booked_on(book, mark)):
        log.error(f"These very trades are booked already, as of {day}. {FORCE}")
    done = [priced(one, book, log, force=force) for one in executions if one.fill.is_done]
    today = origin.book.settings.as_of or date.today()
    _check_days(done, runs, today, log, force=force)
    log.raise_errors()
    queues: LotQueues = {}
    if any(account.lots for account in book.accounts):
        for grid, day_of_list in [(run.files.beside("lot_sales"), run.day) for run in runs] or [(lot_sales, today)]:
            queues |= lot_queues(read_lot_sales(grid, day_of_list, log), book)
    undone, beyond = _compared(listed if runs else executions, done)
    if names := listing(dict.fromkeys(book.securities.symbols[beyond])):
        log.warn(f"More was done than was ordered of {names}. It is booked.", code="beyond_list")
    repriced = any(not isnan(one.price) and one.price != book.securities.unit_value[one.security] for one in done)
    legs = list(_legs(done, book, today, file.has_fees))
    return DoneTrades(origin, legs, queues, undone, file.reports_fills or repriced or bool(undone), mark, log.warnings)


def _check_days(
    done: Sequence[Execution], runs: Sequence[RunResults], today: date, log: FindingLog, *, force: bool
) -> None:
    """An account's history may reach back to trades that are in the holdings already."""
    dated = [(one.fill.day, one.fill.place) for one in done if one.fill.day]
    if not dated:
        return
    (first, early), (last, late) = (end(dated, key=lambda pair: pair[0]) for end in (min, max))
    if last > max(today, date.today()):
        log.error(f"{last} has not come yet. Correct the date, or set `date_order`.", late)
    if runs and first < (made := min(run.day for run in runs)) and not force:
        log.error(f"This trade of {first} is older than the list, which is of {made}. Remove it. {FORCE}", early)
    elif not runs and first < today:
        log.warn(
            f"The trades begin on {first}. Make sure that the holdings are from before then.", early, code="old_fill"
        )


def _compared(
    ordered: Sequence[Execution], done: Sequence[PricedExecution]
) -> tuple[dict[tuple[int, int], tuple[float, float]], list[int]]:
    """What was left undone, and the securities of which more was done than ordered.

    An order is done when its units are, or its amount, as a fund is bought for a sum at a price that is not yet known.
    """
    wanted, worth, did, paid = (defaultdict[tuple[int, int], float](float) for _ in range(4))
    for one in ordered:
        wanted[one.account, one.security] += one.fill.ordered
        worth[one.account, one.security] += one.value
    for fill in done:
        did[fill.account, fill.security] += fill.units
        paid[fill.account, fill.security] += fill.units * fill.price
    apart = [
        key
        for key in dict.fromkeys([*wanted, *did])
        if abs(wanted[key] - did[key]) > SAME_QUANTITY
        and not (did[key] % 1 and abs(paid[key] - worth[key]) <= _FUND_STEP * abs(paid[key] / did[key]) + SAME_AMOUNT)
    ]
    undone = {key: (wanted[key], did[key]) for key in apart if wanted[key] and did[key] / wanted[key] < 1}
    return undone, [key[1] for key in apart if key not in undone or did[key] * wanted[key] < 0]


def _legs(done: Sequence[PricedExecution], book: Book, today: date, has_fees: bool) -> Iterator[Leg]:
    """At least one. A position that goes both ways in a day is closed first, as far as it is held, and opened after."""
    ways: dict[tuple[date, int, int], dict[tuple[float, bool], list[PricedExecution]]] = defaultdict(
        lambda: defaultdict(list)
    )
    for one in done:
        ways[one.fill.day or today, one.account, one.security][one.fill.direction, one.fill.short].append(one)
    held = np.nan_to_num([account.quantity for account in book.accounts])
    legs: dict[tuple[date, int], list[list[PricedExecution]]] = defaultdict(list)
    for (day, account, security), own in sorted(ways.items()):
        covered = held[account, security] + sum(one.units for one in own.get((-1.0, False), ())) > -SAME_QUANTITY
        # A sale of what is held; else a purchase before it. A short sale comes after a long is gone.
        order = [(-1.0, False), (-1.0, True), (1.0, False)] if covered else [(1.0, False), (-1.0, False), (-1.0, True)]
        for turn, way in enumerate(way for way in order if way in own):
            legs[day, turn].append(own[way])
            held[account, security] += np.nansum([one.units for one in own[way]])
    for (day, _), groups in sorted(legs.items()) or [((today, 0), [])]:
        trades = netted([one for group in groups for one in group], book)
        lots = defaultdict[tuple[int, int, str], float](float)
        for one in (one for group in groups for one in group if one.fill.cell("lot") and _closes(one, book)):
            lots[one.account, one.security, one.fill.cell("lot")] += abs(one.units)
        price = np.array([_average_price(group, book) for group in groups])
        fees = np.array([sum(one.fee for one in group) for group in groups]) if has_fees else None
        yield Leg(
            day,
            replace(trades, lots=dict(lots)),
            price,
            fees,
            np.array([group[0].fill.short for group in groups], bool),
        )


def _closes(execution: Execution, book: Book) -> bool:
    account = book.accounts[execution.account]
    return account.lots is not None and bool(account.quantity[execution.security] * execution.units < 0)


def _average_price(group: Sequence[PricedExecution], book: Book) -> float:
    prices, units = (np.array([getattr(one, name) for one in group]) for name in ("price", "units"))
    prices = np.where(np.isnan(prices), book.securities.unit_value[group[0].security], prices)
    return average_price(prices, units)

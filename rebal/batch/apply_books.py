"""`apply` for a whole batch: one file of fills, and tomorrow's folder of books."""

from __future__ import annotations

import shutil
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from rebal import api
from rebal.batch.book_discovery import FoundBook, find_books
from rebal.book.fills.block_allocation import allocate_blocks
from rebal.book.fills.done_trades import done_trades
from rebal.book.fills.fill_file import Fill, TradeFiles, read_fills
from rebal.book.fills.name_lookup import IF_A_BLOCK, account_key
from rebal.book.fills.run_results import RunResults
from rebal.book.load.read import read_common
from rebal.book.locate.path_patterns import absolute
from rebal.book.schema.setting_parser import is_path, read_overrides, reading_of
from rebal.book.write.export import new_place
from rebal.engine.commands.apply import Applied, apply_trades
from rebal.findings import BookError, Finding, counted, name_key, suggestion
from rebal.tables.finding_log import FindingLog, listing

_RESULTS = shutil.ignore_patterns("results", ".*")


def apply_books(
    folder: Path, trades: Path, runs: Sequence[RunResults], out: Path, settings: Mapping[str, str], *, force: bool
) -> list[str]:
    """Every book is written, or none is. One that has no list and no fills is copied as it is."""
    log, found = FindingLog(), find_books(absolute(folder), runs[0].path)
    common = read_common(found.common.path, settings) if found.common else None
    shared = common.options if common else {}
    reading = reading_of({**shared, **read_overrides(settings, log, {})}, "trades")
    grid = TradeFiles(absolute(trades / "blotter.csv" if trades.is_dir() else trades)).trades
    file = read_fills(grid, reading, runs[0].day, log)
    fills = _by_book(allocate_blocks(file.fills, runs, log), runs, [item.name for item in found.books], log)
    runs_of = defaultdict(list)
    for run in runs:
        traded = any(fill.is_done and name_key(fill.account) in run.holdings for fill in fills.get(run.book, ()))
        if traded and not run.ordered:
            log.warn(f"{run.book} was left out of the orders, but its trades are in the file.", code="not_ordered")
        if traded or run.ordered:
            runs_of[run.book].append(run)
    fills = {name: own for name, own in fills.items() if name in runs_of or any(fill.is_done for fill in own)}
    for name in sorted(runs_of.keys() - {item.name for item in found.books}):
        log.error(f"The batch has a list for {name}, but {folder} has no such book.")
    log.errors += [Finding(fault) for item in found.books for fault in item.faults]
    log.raise_errors()

    outside = [name for name, given in shared.items() if is_path(name, given) and str(given.value).startswith("..")]
    if outside and absolute(out).parent != absolute(folder).parent:
        message = f"The common settings are copied as they are. Mend the paths of {listing(outside)} for the new place."
        log.warn(message, code="moved_path")

    applied: dict[str, Applied] = {}
    with new_place(absolute(out)) as draft:
        draft.mkdir()
        for item in (*found.books, *filter(None, [found.common])):
            if item.name not in runs_of and item.name not in fills:
                _copy(item, draft)
                continue
            try:
                book = api.read(item.path, settings, common=common)
                own = replace(file, fills=fills.get(item.name, []))
                done = done_trades(own, runs_of[item.name], book, FindingLog(), force=force)
                target = draft / (f"{item.name}.xlsx" if item.path.is_file() else item.name)
                applied[item.name] = apply_trades(book, done, target, force=force, inherited=shared)
            except BookError as error:
                log.errors += [Finding(f"{item.name}: {finding}") for finding in error.findings]
        log.raise_errors()
    return [*(f"Warning: {warning}" for warning in log.warnings), *_sentences(applied, found.books, out)]


def _by_book(
    fills: Sequence[Fill], runs: Sequence[RunResults], books: Sequence[str], log: FindingLog
) -> dict[str, list[Fill]]:
    """An account goes by its `broker_account`, by its name, or if it has none by its book's."""
    known: dict[str, set[tuple[str, str]]] = defaultdict(set)
    for run in runs:
        for account in run.holdings:
            for label in filter(None, (run.settings_of(account).get("broker_account"), account or run.book)):
                known[account_key(label)].add((run.book, account))
    by_book = defaultdict(list)
    for fill in fills:
        owners = {(fill.book, fill.account)} if fill.book in books else known.get(account_key(fill.account), set())
        if len(owners) == 1:
            ((book, account),) = owners
            by_book[book].append(replace(fill, account=account))
        elif owners:
            names = listing(sorted(book for book, _ in owners))
            log.error(f"{names} each have an account '{fill.account}'. Add a column `book`.", fill.place)
        else:
            name = fill.book or fill.account
            advice = suggestion(name, [*known, *books]) + f" {IF_A_BLOCK}" * (not fill.book)
            log.error(f"The batch has no list for '{name}'.{advice}", fill.place)
    return dict(by_book)


def _copy(item: FoundBook, folder: Path) -> None:
    if item.path.is_file():
        shutil.copy2(item.path, folder)
    else:
        shutil.copytree(item.path, folder / item.path.name, ignore=_RESULTS)


def _sentences(applied: Mapping[str, Applied], books: Sequence[FoundBook], out: Path) -> list[str]:
    buys, sales = (sum(getattr(one, side) for one in applied.values()) for side in ("buys", "sales"))
    lines = [f"Warning: {name}: {warning}" for name, one in applied.items() for warning in one.warnings]
    lines.append(
        f"Wrote {out}: {counted(len(applied), 'book')} after {counted(buys, 'buy')} and {counted(sales, 'sale')}."
    )
    if copied := [item.name for item in books if item.name not in applied]:
        lines.append(f"These had no orders, and were copied as they are: {listing(copied)}.")
    for name, one in applied.items():
        lines += [f"{name}: {one.undone[0]}", *one.undone[1:]] if one.undone else []
    return [*lines, *dict.fromkeys(line for one in applied.values() for line in one.reminders)]

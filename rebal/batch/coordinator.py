"""One batch, from a folder of books to the morning's page and the blotter."""

from __future__ import annotations

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from rebal import api
from rebal.batch import morning_page
from rebal.batch.blotter import Blotter
from rebal.batch.book_discovery import BookDiscovery, FoundBook, check_places, find_books
from rebal.batch.dispatch import Dispatch
from rebal.batch.progress import Progress, timestamp
from rebal.batch.request import BatchError, BatchRequest, RunOptions
from rebal.batch.store import BLOTTER, LISTING, PAGE, ResultFolder, Store
from rebal.book.load.read import Common, read_common
from rebal.findings import BookError, counted
from rebal.outcome import EXIT_CODES
from rebal.stages import stage
from rebal.tables.csv_text import results_csv
from rebal.version import __version__


@dataclass(frozen=True)
class Batch:
    accounts: Sequence[morning_page.Listed]  # those that need attention first

    @property
    def exit_code(self) -> int:
        return EXIT_CODES[self.accounts[0].line.status]

    @property
    def tally(self) -> str:
        counts = ", ".join(f"{count:,} {status}" for status, count in morning_page.status_counts(self.accounts).items())
        kept = sum(listed.entry.kept for listed in self.accounts)
        earlier = f" ({kept:,} kept from an earlier run)" if kept else ""
        return f"{counted(len(self.accounts), 'account')}{earlier}: {counts}."


def run_batch(plan: BatchRequest, progress: Progress) -> Batch:
    """Raises `BookError` when there is nothing to run, and `BatchError` when the batch cannot finish."""
    started = datetime.now()
    folder, store = Path(os.path.abspath(plan.books)), Store(Path(os.path.abspath(plan.out)))
    if not folder.is_dir() and (store.out / BLOTTER).exists():
        with store.locked():  # a drive that is not mounted tonight must not leave last night's blotter standing
            store.withdraw_summary()
    check_places(folder, store.out)
    with store.locked():
        store.withdraw_summary()
        discovery = find_books(folder, store.out)
        progress.note(f"rebal {__version__}: {counted(len(discovery.books), 'book')} in {plan.books}.")
        if discovery.passed_over:
            progress.note(f"Not books, so passed over: {_some(discovery.passed_over)}.")
        with stage("read the common tables"):
            common, books = _with_common(discovery, plan.options)
        progress.expect(len(books))
        with stage("run the accounts"):
            entries = Dispatch(plan, common, store, progress).run(books)
        for note in store.withdraw_others(entry.folder for entry in entries):
            progress.note(note)
        with stage("write the page and the blotter"):
            return _sum_up(plan, store, entries, started)


def _with_common(discovery: BookDiscovery, options: RunOptions) -> tuple[Common | None, list[FoundBook]]:
    """A fault in the common tables is every book's: to run without them would drop their rows."""
    if discovery.common is None:
        return None, discovery.books
    faults = discovery.common.faults
    if not faults:
        try:
            return read_common(discovery.common.path, options.settings), discovery.books
        except BookError as error:
            faults = tuple(api.diagnosis(error)[1])
    return None, [item._replace(faults=(*faults, *item.faults)) for item in discovery.books]


def _sum_up(plan: BatchRequest, store: Store, entries: list[ResultFolder], started: datetime) -> Batch:
    # In the order of their names, so that neither the lines nor the sums depend on which worker was quicker.
    entries.sort(key=lambda entry: (entry.book.casefold(), entry.lines[0].account.casefold(), entry.folder))
    with store.written(BLOTTER) as file:
        blotter = Blotter(file, store.out, entries)
        batch = Batch(morning_page.ranked([blotter.add(entry) for entry in entries]))
        blocks = blotter.finish()
    accounts = morning_page.account_table(batch.accounts)
    try:
        with store.written(PAGE) as file:
            file.write(morning_page.morning_workbook(accounts, blocks, _facts(plan, batch, started)))
        with store.written(LISTING) as file:
            file.write(results_csv(accounts))
    except BaseException:
        store.withdraw_summary()
        raise
    if held := store.held():
        raise BatchError(" ".join(held))
    return batch


def _facts(plan: BatchRequest, batch: Batch, started: datetime) -> Iterator[tuple[str, str]]:
    yield "Result", batch.tally
    yield "Books", os.path.abspath(plan.books)
    yield "Started", timestamp(started)
    yield "Finished", timestamp(datetime.now())
    yield from (("Setting", f"{name} = {value}") for name, value in plan.options.settings.items())
    yield "Version", f"rebal {__version__}"


def _some(names: Sequence[str], most: int = 10) -> str:
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" if len(names) > most else "")

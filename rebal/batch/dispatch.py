"""Keeping the workers fed, a few books ahead of them, and publishing what they return."""

from __future__ import annotations

import logging
import pickle
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, replace
from pathlib import Path

from rebal import api
from rebal.batch.account_lines import unanswered
from rebal.batch.book_discovery import FoundBook, book_folder, group_folders
from rebal.batch.jobs import Done, Job, Lost, Pool, Reply, Resend, Split
from rebal.batch.processes import LocalPool
from rebal.batch.progress import Progress
from rebal.batch.request import BatchError, BatchRequest
from rebal.batch.stamps import Inputs, inputs_of
from rebal.batch.store import ResultFolder, Store
from rebal.book.load.read import Common, Snapshot, snapshot
from rebal.stages import logger

_JOBS_PER_WORKER = 3
# A larger book's files go only to a worker that asks for them, not with each of its accounts.
_ALWAYS_SENT = 100_000


@dataclass(frozen=True)
class _Task:
    item: FoundBook
    folder: str
    files: Snapshot
    inputs: Inputs
    group: int | None = None
    accounts: tuple[str, ...] = ("",)


class Dispatch:
    def __init__(self, plan: BatchRequest, common: Common | None, store: Store, progress: Progress) -> None:
        self._plan = plan
        self._common = common
        self._store = store
        self._progress = progress
        self._pool: Pool | None = None  # started at the first job: a finished batch needs no worker
        self._waiting: deque[Iterator[_Task]] = deque()
        self._running: dict[Future[Reply], _Task] = {}
        self._entries: list[ResultFolder] = []

    def run(self, books: Sequence[FoundBook]) -> list[ResultFolder]:
        """Every result folder of the batch, in no particular order."""
        unread = self._book_tasks(books)
        try:
            while self._feed(unread):
                assert self._pool
                ready, _ = wait(self._running, timeout=1, return_when=FIRST_COMPLETED)
                if not ready:
                    self._pool.check()
                for future in ready:
                    self._settle(self._running.pop(future), future.result())
        finally:
            if self._pool:
                self._pool.close()
        return self._entries

    def _feed(self, unread: Iterator[_Task]) -> bool:
        """Top up the running jobs; false when there are none. The accounts of an open book go before a new book."""
        while not self._pool or len(self._running) < _JOBS_PER_WORKER * self._pool.size:
            task = next(self._waiting[0] if self._waiting else unread, None)
            if task is None:
                if not self._waiting:
                    break
                self._waiting.popleft()
            elif not self._plan.redo and (entry := self._store.finished(task.item.name, task.folder, task.inputs)):
                self._record(entry)
            else:
                small = sum(map(len, task.files.files.values())) < _ALWAYS_SENT
                self._submit(task, with_files=task.group is None or small)
        return bool(self._running)

    def _book_tasks(self, books: Sequence[FoundBook]) -> Iterator[_Task]:
        options = self._plan.options
        for item in books:
            status, errors = "invalid", list(item.faults)
            if not errors:
                try:
                    files = snapshot(item.path, options.settings, self._common)
                except Exception as error:
                    status, errors = api.diagnosis(error)
                else:
                    yield _Task(item, book_folder(item.name), files, inputs_of(item.path, files, options, self._common))
                    continue
            folder = book_folder(item.name)
            done = unanswered(status, errors)
            self._record(self._store.put(item.name, folder, done, None, [item.path]))

    def _submit(self, task: _Task, *, with_files: bool) -> None:
        self._pool = self._pool or start_pool(self._plan, self._common, self._store.out)
        target = self._store.out / task.folder
        level = logger.getEffectiveLevel() if logger.isEnabledFor(logging.INFO) else None
        files = task.files if with_files else None
        job = Job(task.item.path, task.inputs.key, files, target, task.group, log_level=level)
        self._running[self._pool.submit(job)] = task

    def _settle(self, task: _Task, reply: Reply) -> None:
        match reply:
            case Resend():
                self._submit(task, with_files=True)
            case Split(groups):
                self._progress.expect(len(groups) - 1)
                self._waiting.append(_group_tasks(task, groups))
            case Lost(reason):
                self._settle(task, unanswered("failed", [reason], accounts=task.accounts))
            case Done():
                for level, text in reply.log:
                    logger.log(level, "%s: %s", task.folder, text)
                protect: list[Path] = [task.item.path, *task.files.files]
                self._record(self._store.put(task.item.name, task.folder, reply, task.inputs, protect))

    def _record(self, entry: ResultFolder) -> None:
        self._entries.append(entry)
        self._progress.finished(entry)


def start_pool(plan: BatchRequest, common: Common | None, out: Path) -> Pool:
    setup = pickle.dumps((plan.timeout, plan.options, common))
    if plan.scheduler is None:
        return LocalPool(setup, plan.workers)
    try:
        from rebal.batch.cluster import ClusterPool
    except ImportError as error:
        raise BatchError(f"--scheduler needs Dask, which comes with the extra rebal[cluster] ({error}).") from error
    return ClusterPool(setup, plan.scheduler, out)


def _group_tasks(book: _Task, groups: Sequence[tuple[str, ...]]) -> Iterator[_Task]:
    for group, (accounts, folder) in enumerate(zip(groups, group_folders(groups), strict=True)):
        yield replace(book, folder=f"{book.folder}/{folder}", group=group, accounts=accounts)

"""One job, from a book's files to its result files. This runs in a worker and touches no disk."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

from rebal import api
from rebal.batch.account_lines import lines_of, unanswered
from rebal.batch.jobs import Done, Job, Performed, Reply, Resend, Split
from rebal.batch.request import RunOptions
from rebal.book.load.build import tables_of
from rebal.book.load.read import Common
from rebal.book.model import Book
from rebal.engine.commands.run import run
from rebal.engine.standalone_comparison import group_book, groups
from rebal.report.render import render
from rebal.stages import logger, stage

_BOOKS_KEPT = 2


class Work:
    def __init__(self, options: RunOptions, common: Common | None) -> None:
        self._options = options
        self._common = common
        # Books of several groups of accounts, so that each is read once per worker and not once per account.
        self._books: dict[str, tuple[Book, list[list[int]]]] = {}

    def do(self, job: Job, solving: Callable[[float], None]) -> Reply:
        """`solving` is told the seconds that the book allows itself, once that is known."""
        if job.task is not None:
            return Performed(job.task(solving))
        with _logged(job.log_level) as log:
            reply = self._run(job, solving)
        return replace(reply, log=tuple(log)) if isinstance(reply, Done) else reply

    def _run(self, job: Job, solving: Callable[[float], None]) -> Reply:
        book, parts = self._books.get(job.key, (None, []))
        try:
            if book is None:
                if job.files is None:
                    return Resend()
                book, parts = self._read(job)
            if job.group is not None:
                book = group_book(book, parts[job.group])
            elif len(parts) > 1:
                return Split(tuple(tuple(book.accounts[account].name for account in part) for part in parts))
            solving(sum(account.settings.time_limit for account in book.accounts))
            outcome = run(book, strict=self._options.strict)
            lines = lines_of(outcome)
            if "what_if" not in tables_of(book).options and not any(line.needs_attention for line in lines):
                # The formulas are half of a workbook's time, and few will edit a list that is ready. Without a
                # model the report holds values, and still withdraws its verdict when a trade is typed over.
                outcome = replace(outcome, live=lambda: None)
            with stage("write"):
                return Done(render(outcome, job.target, xlsx=self._options.xlsx), lines, _dates(book))
        except Exception as error:
            return unanswered(*api.diagnosis(error), book)

    def _read(self, job: Job) -> tuple[Book, list[list[int]]]:
        options = self._options
        book = api.read(job.book, options.settings, strict=options.strict, common=self._common, files=job.files)
        parts = groups(book)
        if len(parts) > 1:
            self._books = dict([*self._books.items(), (job.key, (book, parts))][-_BOOKS_KEPT:])
        return book, parts


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.lines: list[tuple[int, str]] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.lines.append((record.levelno, record.getMessage()))


@contextmanager
def _logged(level: int | None) -> Iterator[list[tuple[int, str]]]:
    """A worker may be on another machine, so its log goes back with its reply."""
    collector, usual = _Collector(), logger.level
    if level is not None:
        logger.setLevel(level)
        logger.addHandler(collector)
    try:
        yield collector.lines
    finally:
        logger.removeHandler(collector)
        logger.setLevel(usual)


def _dates(book: Book) -> tuple[str, ...]:
    settings = [book.settings, *(account.settings for account in book.accounts)]
    guarded = any(each.max_price_age_days is not None or each.max_model_age_days is not None for each in settings)
    return ("today",) * any(each.as_of is None for each in settings) + ("modified",) * guarded

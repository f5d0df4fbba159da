"""One job, from a book's files to its result files. This runs in a worker and touches no disk."""

from __future__ import annotations

from collections.abc import Callable

from rebal import api
from rebal.batch.jobs import Done, Job, Reply, Resend, Split
from rebal.batch.lines import lines_of, unanswered
from rebal.batch.plan import Options
from rebal.book.model import Book
from rebal.book.read import Common
from rebal.engine.accounts import account_book, separable
from rebal.engine.run import run
from rebal.report.files import render

_BOOKS_KEPT = 2


class Work:
    def __init__(self, options: Options, common: Common | None) -> None:
        self._options = options
        self._common = common
        # Books of many accounts, so that each is read once per worker and not once per account.
        self._books: dict[str, Book] = {}

    def do(self, job: Job, solving: Callable[[float], None]) -> Reply:
        """`solving` is told the seconds that the book allows itself, once that is known."""
        book = self._books.get(job.key)
        try:
            if book is None:
                if job.files is None:
                    return Resend()
                book = self._read(job)
            if job.account is not None:
                book = account_book(book, job.account)
            elif job.key in self._books:
                return Split(tuple(account.name for account in book.accounts))
            solving(sum(account.settings.time_limit for account in book.accounts))
            outcome = run(book, strict=self._options.strict)
            return Done(render(outcome, job.target, xlsx=self._options.xlsx), lines_of(outcome), _dates(book))
        except Exception as error:
            return unanswered(*api.diagnosis(error), book)

    def _read(self, job: Job) -> Book:
        options = self._options
        book = api.read(job.book, options.settings, strict=options.strict, common=self._common, files=job.files)
        if len(book.accounts) > 1 and separable(book):
            self._books = dict([*self._books.items(), (job.key, book)][-_BOOKS_KEPT:])
        return book


def _dates(book: Book) -> tuple[str, ...]:
    settings = [book.settings, *(account.settings for account in book.accounts)]
    guarded = any(each.max_price_age_days is not None or each.max_model_age_days is not None for each in settings)
    return ("today",) * any(each.as_of is None for each in settings) + ("modified",) * guarded

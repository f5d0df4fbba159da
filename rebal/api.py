"""The Python interface. Each function does what the command of its name does; bad input raises `BookError`."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from rebal.book.load.read import Common, Snapshot, read_book
from rebal.book.model import Book as Book
from rebal.findings import BookError, Finding, counted
from rebal.outcome import Outcome
from rebal.report.folder import OutputError as OutputError
from rebal.report.folder import Published, publish
from rebal.report.render import render
from rebal.stages import stage

Where: TypeAlias = str | PathLike[str]


@dataclass(frozen=True, repr=False)
class Result(Outcome):
    """An answer: `.summary`, `.trades`, `.positions`, `.compliance`, further `.tables`, and `.write(dir)`."""

    inputs: tuple[Path, ...] = ()  # the files it came from, which `write` never overwrites

    def write(self, folder: Where, *, xlsx: bool = True) -> Published:
        """Write the result files, in place of an earlier run's. Raises `OutputError` when it cannot."""
        with stage("write") as writing:
            files = render(self, Path(folder), xlsx=xlsx)
            writing.gain = counted(len(files), "file")
            return publish(files, Path(folder), protect=self.inputs)

    def __repr__(self) -> str:
        return f"<Result {self.status}: {self.summary.get('verdict', '')}>"


def load_book(path: Where, settings: Mapping[str, object] | None = None, *, strict: bool = False) -> Book:
    """Read and check a folder of tables or a workbook. `settings` overrule the book's; `strict` refuses warnings."""
    from rebal.engine.commands.validate import validate

    book = read(path, settings, strict=strict)
    warnings = validate(book)
    if strict and warnings:
        raise BookError(warnings)
    return book


def read(
    path: Where,
    settings: Mapping[str, object] | None = None,
    *,
    strict: bool = False,
    common: Common | None = None,
    files: Snapshot | None = None,
) -> Book:
    """`load_book` for a caller that goes straight on to a command, which checks the rows itself."""
    overrides = {name: "" if value is None else str(value) for name, value in (settings or {}).items()}
    try:
        with stage("read") as reading:
            book = read_book(Path(path), overrides, common=common, files=files)
            reading.gain = f"{counted(len(book.sources), 'table')}, {len(book.securities.symbols):,} securities"
            return book
    except BookError as error:
        if error.partial is None:
            raise
        raise BookError([*error.findings, *_further_findings(error.partial, strict)]) from None


def rebalance(book: Book | Where, *, strict: bool = False, progress: Callable[[str], None] | None = None) -> Result:
    """Find the trades. A book whose rows cannot all hold gives the status 'infeasible', not an exception."""
    from rebal.engine.commands.run import run

    return _result(run(_book(book), strict=strict, progress=progress))


def check(book: Book | Where, trades: Where | None = None, *, strict: bool = False) -> Result:
    """Test today's holdings against the rows, or the holdings after the trades in a file."""
    from rebal.book.fills.trade_list import read_trades
    from rebal.engine.commands.check import check as audit

    book = _book(book)
    if trades is None:
        return _result(audit(book, None, strict=strict))
    return _result(audit(book, read_trades(Path(trades), book), strict=strict), [Path(trades)])


def frontier(
    book: Book | Where,
    *,
    points: int = 10,
    vary: str = "return",
    start: float | None = None,
    stop: float | None = None,
    ranges: bool = False,
    strict: bool = False,
    progress: Callable[[str], None] | None = None,
) -> Result:
    """The best portfolio at each of several values of return, risk or a row's bound.

    `start`, `stop` and the table's `limit` are in the constraint sheet's units: 5 is 5%.
    """
    from rebal.engine.commands.frontier import frontier as sweep

    if not all(end is None or math.isfinite(end) for end in (start, stop)):
        raise BookError([Finding("The ends of a frontier must be numbers, in the sheet's units: 5 is 5%.")])
    return _result(
        sweep(
            _book(book),
            points=points,
            vary=vary,
            start=start,
            stop=stop,
            ranges=ranges,
            strict=strict,
            progress=progress,
        )
    )


def explain(book: Book | Where, symbol: str | None = None) -> Result:
    """Which row set each bound (table 'bounds') and, for one symbol, what holds it where it is ('marginal')."""
    from rebal.engine.commands.explain import explain as account_for

    return _result(account_for(_book(book), symbol))


def apply(
    book: Book | Where, trades: Where, out: Where, *, results: Where | None = None, force: bool = False
) -> list[str]:
    """Write the book as it stands after the trades in a file. Gives a few sentences on what was done."""
    from rebal.book.fills.done_trades import read_done
    from rebal.engine.commands.apply import apply_trades

    book = _book(book)
    done = read_done(Path(trades), None if results is None else Path(results), book, force=force)
    return apply_trades(book, done, Path(out), force=force).sentences(Path(out))


def orders(
    results: Where,
    out: Where,
    *,
    format: Where = "generic",
    limit: float | None = None,
    allocations: Where | None = None,
    allocation_format: Where = "allocations",
    fields: Mapping[str, str] | None = None,
    only: str = "",
    ready_only: bool = False,
    force: bool = False,
) -> list[str]:
    """Write the list in a folder of results as a broker's order file. `limit` is in percent. Gives a few sentences."""
    from rebal.report.orders.order_files import OrderRequest, write_orders

    shares, defaults = None if allocations is None else Path(allocations), fields or {}
    layouts = str(format), str(allocation_format)
    request = OrderRequest(layouts[0], Path(out), limit, shares, layouts[1], defaults, force, ready_only, only)
    return write_orders(Path(results), request)


def convert(source: Where, target: Where) -> None:
    """Write a folder of tables as one workbook, or a workbook as a folder."""
    from rebal.book.write import export

    export.convert(Path(source), Path(target))


def to_cvxpy(book: Book | Where) -> tuple[Any, Any]:
    """The book as a `cvxpy.Problem`, and its variable of weights in the order of `positions`."""
    from rebal.engine.commands.cvxpy_problem import cvxpy_problem

    return cvxpy_problem(_book(book))


def diagnosis(error: BaseException) -> tuple[str, list[str]]:
    """The status that an exception stands for, and what to tell the user."""
    if isinstance(error, BookError):
        return "invalid", [str(finding) for finding in error.findings]
    if isinstance(error, OutputError):
        return "failed", [str(error)]
    if isinstance(error, KeyboardInterrupt):
        return "failed", ["The run was interrupted."]
    if isinstance(error, MemoryError):
        return "failed", ["The machine ran out of memory."]
    advice = "To report it, run again with the environment variable REBAL_DEBUG=1."
    return "failed", [f"rebal met a fault of its own ({type(error).__name__}: {error}). {advice}"]


def _book(book: Book | Where) -> Book:
    return book if isinstance(book, Book) else read(book)


def _result(outcome: Outcome, other_inputs: Iterable[Path] = ()) -> Result:
    book = outcome.book
    own = (book.path, *(source.path for source in book.sources)) if book else ()
    inputs = tuple(path.absolute() for path in (*own, *other_inputs))
    return Result(outcome.command, outcome.summary, outcome.tables, book, inputs, live=outcome.live)


def _further_findings(partial: Book, strict: bool) -> tuple[Finding, ...]:
    """What else is wrong with a book whose faulty rows were left out, so that one run shows every problem."""
    from rebal.engine.commands.validate import validate

    try:
        warnings = validate(partial)
    except BookError as error:
        return error.findings
    return warnings if strict else ()

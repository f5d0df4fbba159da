"""Writes the orders of a run, a check or a batch, unless its list is not fit to send."""

from __future__ import annotations

import csv
import io
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from math import isnan
from pathlib import Path

from rebal.book.fills.block_allocation import block_accounts
from rebal.book.fills.fill_file import Fill
from rebal.book.fills.name_lookup import ticker_of
from rebal.book.fills.run_results import NOT_ORDERED, RunResults, results_at
from rebal.findings import Place, counted, name_key, suggestion, symbol_key
from rebal.outcome import EXIT_CODES
from rebal.report.file_names import RESULT_NAMES, TRADES, WORKBOOK
from rebal.report.orders.order_format import Fields, OrderFormat, read_format, unknown_fields
from rebal.report.orders.order_list import KINDS, LOT_FIELDS, Order, in_blocks, orders_of
from rebal.report.output_record import OutputRecord, checksum, identity
from rebal.tables.csv_text import csv_encoding
from rebal.tables.escape import escape_text
from rebal.tables.finding_log import FindingLog, listing, refusal
from rebal.tables.formats.by_content import WORKBOOK_SUFFIXES
from rebal.tables.numbers import is_number

_MOST_TOLERANCE = 20.0  # percent; a wider limit protects from nothing, and was meant in basis points
_OLD = timedelta(7)
_WEIGHTS = 1.03  # the most that holdings of weights alone add up to
# These are blank wherever they do not apply.
_OPTIONAL = ("account", "book", "block", "limit", "currency", "settlement_currency", *LOT_FIELDS)


@dataclass(frozen=True)
class OrderRequest:
    layout: str
    out: Path
    limit: float | None = None  # in percent
    allocations: Path | None = None
    allocation_layout: str = "allocations"
    defaults: Mapping[str, str] = field(default_factory=dict)  # for fields that are blank
    force: bool = False
    ready_only: bool = False


def write_orders(results: Path, request: OrderRequest) -> list[str]:
    """Gives a few sentences on it. Raises `BookError`, and then leaves no earlier order file to pass for this one."""
    targets = [request.out, *filter(None, [request.allocations])]
    _free(targets)
    log, layout = FindingLog(), read_format(request.layout)
    if request.limit is not None and not 0 <= request.limit <= _MOST_TOLERANCE:
        raise refusal(f"The limit is in percent of the price, from 0 to {_MOST_TOLERANCE:g}: 0.5 is half a percent.")
    if request.limit is not None and not layout.uses("limit"):
        raise refusal(f"The format {layout.name} has no field {{limit}}, so its orders would go out without one.")
    every = results_at(results) if results.is_dir() else []
    runs = _fit_to_send(every, results, request, log)
    orders, bases = orders_of(runs, log), {run.summary.get("base_currency") or "" for run in runs}
    if len(bases) > 1 and request.allocations:
        raise refusal("The books have different base currencies, so their orders cannot be put into blocks.")
    files = [(request.out, layout, orders)]
    if request.allocations:
        if len(accounts := block_accounts(runs) or {""}) > 1:
            raise refusal(f"The books differ in block_account: {listing(sorted(accounts))}. Run a batch for each.")
        blocks, shares = in_blocks(orders, accounts.pop())
        files = [(request.out, layout, blocks), (request.allocations, read_format(request.allocation_layout), shares)]
    _check_orders(orders, files[-1][1], log)
    base = {run.book: run.summary.get("base_currency") or "" for run in runs} | {"": min(bases, default="")}
    tables = [_lines(own, form, request, base, log) for _, form, own in files]
    log.raise_errors()
    _note_left_out(results, [run for run in every if run.has_list and run not in runs])
    for (path, form, _), lines in zip(files, tables, strict=True):
        _write(path, [list(form.columns)] * form.header + lines, form.delimiter)
    sales, day = sum(order.side == "sell" for order in files[0][2]), max((run.day for run in runs), default="")
    counts = f"{counted(sales, 'sale')} and {counted(len(files[0][2]) - sales, 'buy')}"
    said = [f"Wrote {request.out}: {counted(len(tables[0]), 'line')}, for {counts} of {day}."]
    said += [f"Wrote {request.allocations}: {counted(len(tables[-1]), 'line')}."] * bool(request.allocations)
    notes = [note for _, form, _ in files for note in form.notes]
    return [*(f"Warning: {warning}" for warning in dict.fromkeys(log.warnings)), *said, *notes]


def _note_left_out(results: Path, runs: Sequence[RunResults]) -> None:
    """For `apply`, which must share no block's fills with an account that was not in the block."""
    if runs or NOT_ORDERED in OutputRecord.read(results).checksums:
        _free([results / NOT_ORDERED])
    if runs:
        _write(results / NOT_ORDERED, [["folder"], *([run.path.relative_to(results).as_posix()] for run in runs)], ",")


def _fit_to_send(runs: Sequence[RunResults], results: Path, request: OrderRequest, log: FindingLog) -> list[RunResults]:
    if not runs:
        raise refusal("This is not the folder of a run, a check or a finished batch.", Place(str(results)))
    faults = {run: fault for run in runs if (fault := _fault(run))}
    chosen = [run for run in runs if run.has_list and (request.force or run not in faults)]
    refused = not chosen or not (request.force or request.ready_only)
    for run, fault in faults.items():
        place = Place(run.path.relative_to(results).as_posix() if run.book else str(results))
        if refused:
            log.error(fault, place)
        else:
            log.warn(
                f"{fault} {'Its orders are written all the same' if run in chosen else 'It is left out'}.",
                place,
                code="not_ready",
            )
    if log.errors and any(run.has_list for run in runs):
        log.error(
            "To write the orders all the same, use --force." + " For the others alone, use --ready-only." * bool(chosen)
        )
    for run in chosen:
        if all(isnan(trade.units) for trade in run.trades) and run.trades and run.summary["value"] <= _WEIGHTS:
            log.error(
                "The holdings are only weights, so the trades have no size. Set base_value.", Place(str(run.path))
            )
    if chosen and (day := min(run.day for run in chosen)) < date.today() - _OLD:
        log.warn(f"The list is of {day}. Make sure that it was not traded already.", code="old_list")
    log.raise_errors()
    return chosen


def _fault(run: RunResults) -> str:
    """Why a list is not fit to send, if it is not."""
    summary, record = run.summary, OutputRecord.read(run.path)
    if not run.has_list:
        return (
            f"There is no trade list. {summary.get('verdict', '').removeprefix('No trade list').lstrip('.: ')}".strip()
        )
    if not summary.get("ready", EXIT_CODES.get(summary.get("status", "")) == 0):
        return f"The list is not ready. {summary.get('verdict', '')}"
    advice = "Test it with `rebal check BOOK --trades FILE`, and give the folder that the check writes."
    if TRADES in record.checksums and not record.is_unchanged(TRADES):
        return f"{TRADES} was changed after it was audited. {advice}"
    if WORKBOOK in record.checksums and (run.path / WORKBOOK).is_file() and not record.is_unchanged(WORKBOOK):
        edited = RunResults(run.path / WORKBOOK)
        if edited.has_list and _sizes(edited.trades) != _sizes(run.trades):
            return f"The trades in {WORKBOOK} were edited, and the orders come from {TRADES}. {advice}"
    return ""


def _sizes(trades: Sequence[Fill]) -> set[tuple[str, str, str]]:
    sizes = ((one, one.value if isnan(one.units) else one.units) for one in trades if one.is_done)
    return {(name_key(one.account), symbol_key(one.symbol), f"{size:.10g}") for one, size in sizes}


def _check_orders(orders: Sequence[Order], layout: OrderFormat, log: FindingLog) -> None:
    for order in orders:
        if order.traded_as not in KINDS:
            log.error(f"{order.book_symbol} is traded_as '{order.traded_as}'.{suggestion(order.traded_as, KINDS)}")
    if len({(order.book, order.account) for order in orders}) > 1 and not layout.uses("account", "book"):
        log.warn(
            f"The orders are of several accounts, and the format {layout.name} has no {{account}}.", code="accounts"
        )
    named: dict[str, set[str]] = defaultdict(set)
    for order in orders:
        named[order.symbol].add(order.book_symbol)
    shared = [
        symbol
        for symbol, own in named.items()
        if len(own) > 1 or any(symbol == ticker_of(name) != name for name in own)
    ]
    if shared and not layout.uses("isin", "cusip", "sedol"):
        advice = "Make sure that the broker finds the right one, or give each a `broker_symbol`."
        log.warn(f"The book has several securities called {listing(shared)}. {advice}", code="shared_ticker")


def _lines(
    orders: Sequence[Order], layout: OrderFormat, request: OrderRequest, base: Mapping[str, str], log: FindingLog
) -> list[list[str]]:
    tolerance = None if request.limit is None else request.limit / 100
    parts = [
        (n, part)
        for n, order in enumerate(orders, 1)
        for part in (order.by_lot() if layout.uses(*LOT_FIELDS) else [order])
    ]
    every, defaults = list[Fields](), {name_key(name): text for name, text in request.defaults.items()}
    for number, order in parts:
        own = order.fields(number, tolerance, base[order.book])
        every.append(own | {name: text for name, text in defaults.items() if not own.get(name)})
    known = {name for fields in every for name in fields}
    lines, used, blank, unfit = [], set(), defaultdict(list), defaultdict(list)
    for fields in filter(layout.only.holds, every):
        line, blanks, symbol = [], list[tuple[str, str | None]](), str(fields["symbol"])
        for column, templates in layout.columns.items():
            if template := next((one for one in templates if one.when.holds(fields)), None):
                used.add(template)
                line.append(template.filled(fields, blanks))
            else:
                needs = dict.fromkeys(one.when.first_failed(fields) for one in templates)
                unfit[column, ", ".join(f"{name} is {_shown(fields.get(name, ''))}" for name in needs)].append(symbol)
        for pair in blanks:
            blank[pair].append(symbol)
        lines.append(line)
    for template in sorted(used, key=lambda one: one.place.row):
        for name in unknown_fields(template, known):
            advice = suggestion(name, known) or f" Add that column to the book, or give --set {name}=VALUE."
            log.error(f"There is no field {{{name}}}.{advice}", template.place)
    for (column, why), symbols in unfit.items():
        log.error(f"The format {layout.name} has no {column} for {listing(dict.fromkeys(symbols))}, whose {why}.")
    for (name, instead), symbols in blank.items():
        names, advice = listing(dict.fromkeys(symbols)), f"For another, give --set {name}=VALUE."
        if name in ("quantity", "signed_quantity", "amount") and instead is None:
            log.error(f"There is no {name} for {names}. Give the book their prices, or use a format with {{amount}}.")
        elif instead:
            log.warn(f"There is no {name} for {names}, so '{instead}' is written. {advice}", code="order_field")
        elif instead is None and name in known and name not in _OPTIONAL:
            log.warn(f"There is no {name} for {names}, so that cell is blank.", code="order_field")
    return lines


def _shown(value: object) -> str:
    return str(value) if value and value == value else "blank"


def _free(targets: Sequence[Path]) -> None:
    """Takes yesterday's order files away. Any other file of that name is the user's, and stays."""
    if len({identity(path.absolute()) for path in targets}) < len(targets):
        raise refusal("The orders and the allocations need a file each.")
    for path in targets:
        record, place = OutputRecord.read(path.parent), Place(str(path))
        if path.suffix.casefold() in WORKBOOK_SUFFIXES:
            raise refusal("An order file is plain text. Choose a name that ends in .csv.", place)
        if not os.path.lexists(path):
            continue
        if not record.is_unchanged(path.name) or path.name in (*RESULT_NAMES, "blotter.csv", "batch.csv"):
            raise refusal("This exists already, and is no order file as rebal wrote it. Choose another name.", place)
        if record.withdraw([path.name]).stuck:
            raise refusal("The old order file is open in another program. Close it, and do not send it.", place)
        record.save()


def _write(path: Path, rows: Sequence[Sequence[str]], delimiter: str) -> None:
    """Whole or not at all: half an order file could be sent."""
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(
        [[c if is_number(c) else escape_text(c) for c in row] for row in rows]
    )
    content = text.getvalue().encode(csv_encoding(is_ascii=text.getvalue().isascii()), "backslashreplace")
    path.parent.mkdir(parents=True, exist_ok=True)
    record, draft = OutputRecord.read(path.parent), path.with_name(f".{path.name}.writing")
    try:
        draft.write_bytes(content)
        record.checksums[path.name] = checksum(content)
        record.save()
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)

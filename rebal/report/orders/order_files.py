"""Writes the orders of a run, a check or a batch, unless its list is not fit to send."""

from __future__ import annotations

import csv
import io
import os
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from rebal.book.fills.block_allocation import block_accounts
from rebal.book.fills.broker_words import CODES
from rebal.book.fills.name_lookup import ticker_of
from rebal.book.fills.run_results import NOT_ORDERED, RunResults, results_at
from rebal.book.quotes import HUNDREDTHS
from rebal.findings import Place, counted, name_key, suggestion
from rebal.portability import rename_patiently
from rebal.report.file_names import RESULT_NAMES
from rebal.report.orders.order_format import Condition, Fields, OrderFormat, read_format, unknown_fields
from rebal.report.orders.order_list import KINDS, LOT_FIELDS, Order, in_blocks, orders_of
from rebal.report.orders.readiness import fit_to_send
from rebal.report.output_record import OutputRecord, checksum, identity
from rebal.tables.csv_text import csv_encoding, escape_unless_number
from rebal.tables.finding_log import FindingLog, listing, refusal
from rebal.tables.formats.by_content import WORKBOOK_SUFFIXES

_MOST_TOLERANCE = 20.0  # percent; a wider limit protects from nothing, and was meant in basis points
_OF_AN_ACCOUNT = ("account", "book", "quantity", "signed_quantity", "value", "amount")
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
    only: str = ""  # a condition that an order must meet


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
    runs = fit_to_send(every, results, log, force=request.force, ready_only=request.ready_only)
    orders, bases = orders_of(runs, log), {run.summary.get("base_currency") or "" for run in runs}
    if len(bases) > 1 and request.allocations:
        raise refusal("The books have different base currencies, so their orders cannot be put into blocks.")
    only = Condition.of(request.only)
    if request.allocations and any(name in _OF_AN_ACCOUNT for name, _ in only.tests):
        raise refusal("--only cannot take accounts out of a block, as its fills are shared among all that ordered it.")
    orders = _chosen(orders, only, log)
    files = [(request.out, layout, orders)]
    if request.allocations:
        if len(accounts := block_accounts(runs) or {""}) > 1:
            raise refusal(f"The books differ in block_account: {listing(sorted(accounts))}. Run a batch for each.")
        blocks, shares = in_blocks(orders, accounts.pop())
        files = [(request.out, layout, blocks), (request.allocations, read_format(request.allocation_layout), shares)]
    _check_orders(orders, layout, request.limit is not None, log)
    if len({(order.book, order.account) for order in orders}) > 1 and not files[-1][1].uses("account", "book"):
        message = f"The orders are of several accounts, and the format {files[-1][1].name} has no {{account}}."
        log.warn(message, code="accounts")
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


def _chosen(orders: list[Order], only: Condition, log: FindingLog) -> list[Order]:
    every = [order.fields(0, None, "") for order in orders] if only.tests else []
    known = {name for fields in every for name in fields}
    for name in (name for name, _ in only.tests if every and name not in known):
        log.error(f"There is no field '{name}'.{suggestion(name, known)}")
    left_out = {n for n, fields in enumerate(every) if not only.holds(fields)}
    if names := listing(dict.fromkeys(orders[n].symbol for n in sorted(left_out))):
        log.warn(f"This leaves out {counted(len(left_out), 'order')}, for {names}.", code="left_out")
    return [order for n, order in enumerate(orders) if n not in left_out]


def _note_left_out(results: Path, runs: Sequence[RunResults]) -> None:
    """For `apply`, which must share no block's fills with an account that was not in the block."""
    if runs or NOT_ORDERED in OutputRecord.read(results).checksums:
        _free([results / NOT_ORDERED])
    if runs:
        _write(results / NOT_ORDERED, [["folder"], *([run.path.relative_to(results).as_posix()] for run in runs)], ",")


def _check_orders(orders: Sequence[Order], layout: OrderFormat, limited: bool, log: FindingLog) -> None:
    for order in orders:
        if order.traded_as not in KINDS:
            log.error(f"{order.book_symbol} is traded_as '{order.traded_as}'.{suggestion(order.traded_as, KINDS)}")
    named: dict[str, set[str]] = defaultdict(set)
    for order in orders:
        if not any(order.cells.get(code) and layout.uses(code) for code in CODES):
            named[order.symbol].add(order.book_symbol)
    shared = [one for one, own in named.items() if len(own) > 1 or any(one == ticker_of(name) != name for name in own)]
    if shared:
        advice = "Make sure that the broker finds the right one, or give each a `broker_symbol`."
        log.warn(f"The book has several securities called {listing(shared)}. {advice}", code="shared_ticker")
    wholes = set(HUNDREDTHS.values())
    coarse = [one.symbol for one in orders if one.cells.get("currency") in wholes and one.traded_as == "stock"]
    if coarse and limited:
        said = (
            f"The limits of {listing(dict.fromkeys(coarse))} are in pounds, rand or shekels, as the book quotes them."
        )
        log.warn(f"{said} Their markets mostly quote hundredths, so see which the broker takes.", code="limit_unit")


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
    csv.writer(text, delimiter=delimiter).writerows([map(escape_unless_number, row) for row in rows])
    content = text.getvalue().encode(csv_encoding(is_ascii=text.getvalue().isascii()), "backslashreplace")
    path.parent.mkdir(parents=True, exist_ok=True)
    record, draft = OutputRecord.read(path.parent), path.with_name(f".{path.name}.writing")
    try:
        draft.write_bytes(content)
        record.checksums[path.name] = checksum(content)
        record.save()
        rename_patiently(draft, path)
    finally:
        draft.unlink(missing_ok=True)

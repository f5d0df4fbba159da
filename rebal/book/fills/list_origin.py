"""Whether a list was made for these holdings, and what its run knew that the book does not."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from math import isclose, isnan
from typing import Any

import numpy as np

from rebal.book.fills.run_results import HeldBefore, RunResults
from rebal.book.fills.trade_list import Execution
from rebal.book.fills.trade_settings import first_flow, overruled
from rebal.book.load.build import tables_of
from rebal.book.model import Account, Book
from rebal.book.schema.symbols import index_of
from rebal.findings import name_key, symbol_key
from rebal.tables.finding_log import FindingLog, listing
from rebal.tolerances import SAME_AMOUNT, SAME_NUMBER, SAME_QUANTITY

_MARKS_KEPT = 12
_NOT_BOOKED = {"as_of", "broker_account", "block_account"}
FORCE = "To book it all the same, use --force."


@dataclass(frozen=True)
class ListOrigin:
    book: Book  # with the run's cash flow, trade date and costs
    pending: Mapping[str, float]  # by account, the book's cash flows that are not this list's, and stay for a later one
    verified: bool  # the holdings are those that the list was made for, so it is not booked yet


def origin_of(
    book: Book, runs: Sequence[RunResults], executions: Sequence[Execution], log: FindingLog, *, force: bool
) -> ListOrigin:
    """The run's settings win over the book's, and `--set` over both."""
    forced = {name.removesuffix("_1") for name, given in tables_of(book).options.items() if given.forced}
    run_of = {key: run for run in runs for key in run.holdings}
    listed = [one for one in executions if "quantity_before" in one.fill.cells]
    flows = {one.account: one.fill.number("cash_flow") for one in listed if one.fill.cell("cash_flow")}
    accounts, pending, misfits = [], {}, list[str]()
    for index, account in enumerate(book.accounts):
        run, key = run_of.get(name_key(account.name)), name_key(account.name)
        # An account that the run left out keeps its cash flow for a list of its own.
        values: dict[str, Any] = run.settings_of(key) if run else {"cash_flow": 0.0} if run_of else {}
        if index in flows or (not run_of and any(one.account == index for one in listed)):
            values["cash_flow"] = flows.get(index, 0.0)
        values = {name: value for name, value in values.items() if name not in forced | _NOT_BOOKED}
        if (own := first_flow(account.settings)) and (flow := values.get("cash_flow", own)) != own:
            if flow:
                log.warn(
                    f"The run's cash flow, {flow:,.2f}, is booked in place of the book's {own:,.2f}.", code="run_flow"
                )
            else:
                pending[account.name] = own
        accounts.append(replace(account, settings=overruled(account.settings, values)))
        if run:
            misfits += _differences(book, account, run.holdings[key], values.get("cash_flow", 0.0))
    known = {name_key(account.name) for account in book.accounts}
    misfits += [f"it is for {f'account {key}' if key else 'a book without accounts'}" for key in run_of.keys() - known]
    misfits += [] if run_of else _listed_differences(book, listed)
    if misfits and not force:
        log.error(f"The list was made for other holdings, or is booked already: {listing(misfits, 4)}. {FORCE}")
    if "cash_flow" not in forced:
        _check_old_flows(runs, accounts, log)
    days = [
        book.settings.as_of,
        *(run.settings_of(key).get("as_of") for key, run in run_of.items() if "as_of" not in forced),
    ]
    settings = replace(book.settings, as_of=max(filter(None, days), default=None))
    return ListOrigin(replace(book, accounts=tuple(accounts), settings=settings), pending, bool(run_of or listed))


def _differences(book: Book, account: Account, before: Mapping[str, HeldBefore], flow: float) -> Iterator[str]:
    """Prices may have moved since the run, and cash a little. Quantities may not."""
    securities, where = book.securities, f" in {account.name}" * bool(account.name)
    place = index_of(map(symbol_key, securities.symbols))
    is_cash = securities.asset_type == "cash"
    held = {symbol_key(symbol) for symbol in securities.symbols[(account.value != 0) & ~is_cash]}
    for key in sorted(held | before.keys()):
        at = place.get(key)
        then = before.get(key) or HeldBefore(securities.symbols[place[key]], 0.0, 0.0)
        now = HeldBefore(then.symbol, *((0.0, 0.0) if at is None else (account.quantity[at], account.value[at])))
        ours, theirs = (now.value, then.value) if isnan(now.quantity + then.quantity) else (now.quantity, then.quantity)
        if not ((at is not None and is_cash[at]) or _same(ours, theirs)):
            yield f"{then.symbol}{where} was {theirs:,.10g} and is {ours:,.10g}"
    cash = sum(one.value for key, one in before.items() if key in place and is_cash[place[key]])
    change = float(account.value[is_cash].sum()) - cash
    if abs(change - flow) < abs(change) - SAME_AMOUNT:
        yield f"cash{where} has changed by {change:,.2f}, as if its cash flow were in it (if so, --set cash_flow=0)"


def _listed_differences(book: Book, listed: Sequence[Execution]) -> Iterator[str]:
    """A list that was taken out of its folder still says what was held of the names that it trades."""
    for one in listed:
        then, now = one.fill.number("quantity_before"), book.accounts[one.account].quantity[one.security]
        if not isnan(then + now) and not _same(now, then):
            yield f"{one.fill.symbol} was {then:,.10g} and is {now:,.10g}"


def _same(one: float, other: float) -> bool:
    return isclose(one, other, rel_tol=SAME_NUMBER, abs_tol=SAME_QUANTITY)


def _check_old_flows(runs: Sequence[RunResults], accounts: Sequence[Account], log: FindingLog) -> None:
    for run in runs:
        total = sum(first_flow(one.settings) for one in accounts if name_key(one.name) in run.holdings)
        theirs = run.summary.get("cash_flow")
        if theirs is not None and run.holdings and not run.settings_of("") and abs(theirs - total) > SAME_AMOUNT:
            said = f"The run had a cash flow of {theirs:,.2f}, and the book has {total:,.2f}."
            log.error(f"{said} The run does not say whose it is, so give the same --set as it had.")


def mark_of(executions: Sequence[Execution], book: Book) -> str:
    """A checksum of what was done, whatever the order of the lines; '' for nothing."""
    lines = [
        ascii((book.accounts[one.account].name, book.securities.symbols[one.security], one.fill.cell("execution")))
        + f"{np.nan_to_num(one.fill.units, nan=one.fill.value):.10g} {one.fill.price:.10g} {one.fill.day}"
        for one in executions
        if one.fill.is_done
    ]
    return hashlib.sha256("\n".join(sorted(lines)).encode()).hexdigest()[:8] if lines else ""


def booked_on(book: Book, mark: str) -> str | None:
    """The day on which the trades of this mark were booked, if they were."""
    marks = (text.strip().partition(":") for text in (book.settings.booked or "").split(";"))
    return next((day for day, _, other in marks if mark and other == mark), None)


def with_mark(book: Book, mark: str, day: date) -> str:
    """The setting `booked` of tomorrow's book."""
    marks = [*filter(None, (book.settings.booked or "").split(";")), *[f"{day}:{mark}"] * bool(mark)]
    return ";".join(marks[-_MARKS_KEPT:])

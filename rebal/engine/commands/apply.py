"""Writes tomorrow's book: today's, with what was done of a list of trades."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from rebal.audit.implicit_limits import default_breaches
from rebal.book.fills.done_trades import DoneTrades, Leg
from rebal.book.fills.list_origin import FORCE, with_mark
from rebal.book.fills.trade_list import lots_changed, with_lots
from rebal.book.fills.trade_settings import first_flow
from rebal.book.model import Book, TradeList
from rebal.book.schema.setting_parser import GivenSettings
from rebal.book.write.post_trade_book import write_after_trades
from rebal.engine.booking import Booking, Payments, book_trades
from rebal.engine.results.notes.booking_notes import reminders, tax_lines, undone_lines
from rebal.engine.results.notes.concerns import sort_warnings
from rebal.findings import BookError, Finding, counted
from rebal.resolve.plan import Resolved, resolve
from rebal.stages import stage
from rebal.tax.accounting.security_rules import lot_orders
from rebal.tolerances import SAME_AMOUNT

_ADVICE = "Is it this book's list, and not applied already?"


@dataclass
class Applied:
    """What was booked, and what the user should hear of it."""

    buys: int = 0
    sales: int = 0
    warnings: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    undone: list[str] = field(default_factory=list)
    reminders: list[str] = field(default_factory=list)

    def sentences(self, target: Path) -> list[str]:
        wrote = f"Wrote {target}: the book after {counted(self.buys, 'buy')} and {counted(self.sales, 'sale')}."
        warnings = [f"Warning: {warning}" for warning in self.warnings]
        return [*warnings, wrote, *self.notes, *self.undone, *self.reminders]


def apply_trades(
    book: Book, done: DoneTrades, target: Path, *, force: bool = False, inherited: GivenSettings | None = None
) -> Applied:
    """Raises `BookError` if the trades do not fit the book. `inherited` are the settings of a batch's common folder."""
    # Tomorrow's book has these faults too, and may no longer show them.
    applied, start = Applied(warnings=[*sort_warnings(book, book.warnings).concerns, *done.warnings]), done.origin.book
    now, bookings = start, list[Booking]()
    with stage("book the trades") as booked:
        for leg in done.legs:
            resolved = resolve(replace(now, settings=replace(now.settings, as_of=leg.day)), None)
            trades = _with_lots(leg, done, now, applied)
            bookings.append(book_trades(resolved, trades, Payments(leg.price, leg.fees)))
            may_overdraw = done.executed or leg is not done.legs[-1]
            if misfits := list(_misfits(resolved, bookings[-1], leg, may_overdraw, force)):
                raise BookError(misfits)
            now = bookings[-1].book
            applied.buys += int((trades.value > 0).sum())
            applied.sales += int((trades.value < 0).sum())
        booked.gain = counted(applied.buys + applied.sales, "trade")

    last = done.legs[-1].day
    changes = {"booked": marks} if (marks := with_mark(book, done.mark, last)) else {}
    if book.settings.as_of and last > book.settings.as_of:
        changes["as_of"] = last.isoformat()  # no lot may be dated after it
    with stage("write the book"):
        write_after_trades(book, now, target, changes, done.origin.pending, inherited or {})
    ledgers = [one.ledger for one in bookings if one.ledger]
    applied.warnings += [Finding(words, code="lot_rule") for ledger in ledgers for *_, words in ledger.breaches]
    applied.warnings += _overdrafts(start, now)
    applied.notes = [*_cash_lines(done, bookings), *tax_lines(ledgers)]
    applied.undone = undone_lines(book, done.undone)
    applied.reminders = reminders(book, max(last, book.settings.as_of) if book.settings.as_of else None)
    return applied


def _with_lots(leg: Leg, done: DoneTrades, book: Book, applied: Applied) -> TradeList:
    """The lots that the file names, or else the list's. Part of a sale takes the list's only if it chose them."""
    trades, keys = leg.trades, list(zip(leg.trades.account.tolist(), leg.trades.security.tolist(), strict=True))
    for account, security, _ in trades.lots:
        done.lots.pop((account, security), None)
    in_part = np.array([key in done.undone or len(done.legs) > 1 for key in keys], bool)
    chosen = lot_orders(book, trades.account, trades.security) == "optimal"
    listed, misfits = with_lots(trades, book, done.lots, in_part & chosen)
    applied.warnings += lots_changed(book, trades.security[misfits & (chosen | ~in_part)].tolist())
    return replace(trades, lots={**listed.lots, **trades.lots})


def _misfits(resolved: Resolved, booking: Booking, leg: Leg, may_overdraw: bool, force: bool) -> Iterator[Finding]:
    """Signs that the list is another book's, or is booked already. A real fill may overdraw an account, though."""
    book, trades = resolved.market.book, leg.trades
    for name in {book.accounts[at].name for at in trades.account.tolist()}.intersection(resolved.empty_accounts):
        yield Finding(f"The list trades in account {name}, which is empty. {_ADVICE}")
    for plan in resolved.plans:
        for breach in default_breaches(plan, booking.orders, booking.weights):
            whose = f"account {breach.view.name}" if breach.view.name else "the book"
            if breach.name == "lot sales":
                yield Finding(f"{breach.words} {_ADVICE}")
            elif force or breach.view.period > 1:
                continue
            elif breach.name == "cash" and not may_overdraw:
                yield Finding(
                    f"The list spends more cash than {whose} has, and no row allows borrowing. {_ADVICE} {FORCE}"
                )
            elif breach.name == "no shorts":
                meant = trades.security[leg.short & (trades.account == breach.view.account)]
                if names := resolved.market.named(np.setdiff1d(breach.security, meant)):
                    said = f"The list sells more {names} than {whose} holds, and no row allows a short."
                    yield Finding(f"{said} {_ADVICE} {FORCE}")


def _overdrafts(before: Book, after: Book) -> Iterator[Finding]:
    cash = before.securities.asset_type == "cash"
    for old, new in zip(before.accounts, after.accounts, strict=True):
        if (balance := new.value[cash].sum()) < -SAME_AMOUNT and old.value[cash].sum() >= 0 and before.in_currency:
            whose = f" of account {new.name}" if new.name else ""
            yield Finding(f"The cash{whose} is now {balance:,.2f}.", code="overdraft")


def _cash_lines(done: DoneTrades, bookings: Sequence[Booking]) -> Iterator[str]:
    if done.found:
        where = done.found.relative_to(done.found.parent.parent)
        yield f"These trades are part of the list in {where}, so they are booked with that run's settings."
    flows = [first_flow(account.settings) for account in done.origin.book.accounts]
    if any(flows):
        yield f"The cash flow of {sum(flows):,.2f} is now in the holdings, so the setting is cleared."
    if done.origin.pending:
        yield f"The book's cash flow of {sum(done.origin.pending.values()):,.2f} was not this list's, so it stays."
    if cost := sum(one.cost for one in bookings):
        yield f"{'Costs' if done.legs[0].fees is None else 'Fees'} of {cost:,.2f} were paid from cash."
    slippage = sum(float(np.nansum(leg.price * leg.trades.quantity - leg.trades.value)) for leg in done.legs)
    if abs(slippage) > SAME_AMOUNT:
        yield f"The fills were {abs(slippage):,.2f} {'worse' if slippage > 0 else 'better'} than the book's prices."

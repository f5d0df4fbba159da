"""Tomorrow's book: today's, with a list of trades carried out."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from rebal.audit.implicit_limits import default_breaches
from rebal.audit.post_trade import Orders
from rebal.book.model import Book, TradeList
from rebal.book.write.post_trade_book import write_after_trades
from rebal.engine.booking import book_trades
from rebal.findings import BookError, Finding
from rebal.measures.base import Weights
from rebal.portfolio.view import PortfolioView
from rebal.resolve.plan import Plan, resolve
from rebal.tax.accounting.ledger import Ledger
from rebal.tax.accounting.roll_forward import carryforwards_after

# A list with one of these faults was made for another book, or has been applied already.
_MISFITS = {
    "no shorts": "The list sells more {} than {} holds, and no row allows a short.",
    "cash": "The list spends more {} than {} has, and no row allows borrowing.",
}
_ADVICE = "Is it this book's list, and not applied already?"


def apply_trades(book: Book, trades: TradeList, target: Path) -> list[str]:
    """Writes a new book, and gives a few sentences on it. Trades are booked at the book's prices."""
    resolved = resolve(book, None)
    lines = [f"Warning: {warning}" for warning in trades.warnings]
    idle = [
        book.accounts[at].name for at in np.unique(trades.account) if book.accounts[at].name in resolved.empty_accounts
    ]
    errors = [Finding(f"The list trades in account {name}, which is empty. {_ADVICE}") for name in idle]
    booking = book_trades(resolved, trades)
    errors += [error for plan in resolved.plans for error in _misfits(plan, booking.orders, booking.weights)]
    if errors:
        raise BookError(errors)
    write_after_trades(book, booking.book, target, {})
    lines += _trading_lines(book, trades, target, booking.cost)
    return [*lines, *(_tax_lines(booking.ledger) if booking.ledger else ()), *_reminders(book)]


def _misfits(
    plan: Plan, orders: Mapping[PortfolioView, Orders], done: Mapping[PortfolioView, Weights]
) -> Iterator[Finding]:
    for breach in default_breaches(plan, orders, done):
        whose = f"account {breach.view.name}" if breach.view.name else "the book"
        if breach.name == "lot sales":
            yield Finding(f"{breach.words} {_ADVICE}")
        elif breach.name in _MISFITS and breach.view.period == 1:
            what = "cash" if breach.name == "cash" else plan.unit.market.named(breach.security)
            yield Finding(f"{_MISFITS[breach.name].format(what, whose)} {_ADVICE}")


def _trading_lines(book: Book, trades: TradeList, target: Path, costs: float) -> Iterator[str]:
    buys, sells = int((trades.value > 0).sum()), int((trades.value < 0).sum())
    yield f"Wrote {target}: the book after {buys:,} buy{'s' * (buys != 1)} and {sells:,} sale{'s' * (sells != 1)}."
    flows = [one.settings.by_period.get(("cash_flow", 1), one.settings.cash_flow) for one in book.accounts]
    if any(flows):
        yield f"The cash flow of {sum(flows):,.2f} is now in the holdings, so the setting is cleared."
    if costs:
        yield f"Costs of {costs:,.2f} were paid from cash."


def _tax_lines(ledger: Ledger) -> Iterator[str]:
    yield from (f"Warning: {words}" for *_, words in ledger.breaches)
    if ledger.sold.any():
        owed = float(ledger.inventory.pools.owed(*ledger.net).sum())
        yield f"The sales owe {owed:,.2f} of tax, which is not taken from cash." if owed else "The sales owe no tax."
    lots, past = ledger.inventory.lots, ledger.inventory.past
    if washed := -float(lots.gain @ ledger.deferred + past.gain @ ledger.trading.undone):
        yield f"Washed losses of {washed:,.2f} went into the basis of the replacement shares."
    if unused := sum(float(np.maximum(left, 0.0).sum()) for left in carryforwards_after(ledger).values()):
        yield f"Unused losses of {unused:,.2f} are carried forward in the settings."


def _reminders(book: Book) -> Iterator[str]:
    dated = f" and `as_of`, which is still {book.settings.as_of}" if book.settings.as_of else ""
    if book.in_currency or dated:
        yield f"Before the next run, update the prices{dated}."
    if book.settings.periods > 1:
        yield "`periods`, and the settings and rows of each period, are as they were: move them on by one."

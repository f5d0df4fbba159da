"""The currencies that a list of trades needs or frees."""

from __future__ import annotations

import numpy as np

from rebal.audit.plan_audit import Audit
from rebal.audit.post_trade import amounts
from rebal.book.quotes import whole_currency
from rebal.engine.results.table_builder import TableBuilder
from rebal.portfolio.cash_balances import MAIN
from rebal.portfolio.view import PortfolioView

_LEAST_VALUE = 0.005  # half a cent


def add_fx_trades(frames: TableBuilder, audit: Audit, view: PortfolioView) -> None:
    """For each currency: purchases - sales + the change in the cash held in it. A book in one currency has no table."""
    balances, securities = view.market.balances, view.market.book.securities
    if not (balances.currency[view.live] != MAIN).any() and not balances.holds_foreign(view.account or 0):
        return
    quotes, orders, cash = securities.quotes, audit.orders[view], view.market.cash
    lines = balances.lines_after(view.account or 0, audit.weights[view].after * view.base)
    value = np.where(cash, lines - balances.as_held.accounts[view.account or 0].value, amounts(view, orders))
    moved = np.flatnonzero((value != 0) & (balances.currency != MAIN) & ~view.market.future)
    part = np.array([whole_currency(code)[1] for code in quotes.market_currency[moved]])
    # A market value may be at another rate than the book's, but the price is what has to be paid.
    at_price = orders.quantity[moved] * quotes.unit_value_at(quotes.local(securities.price[moved], moved), moved)
    same = quotes.currency[moved] == quotes.market_currency[moved]
    local = (
        np.where(same & ~cash[moved] & ~np.isnan(at_price), at_price, value[moved]) / quotes.market_rate[moved] * part
    )
    nets = [
        (code, local[balances.currency[moved] == code].sum(), value[moved][balances.currency[moved] == code].sum())
        for code in sorted(set(balances.currency[moved]))
    ]
    frames.add("fx_trades", view, 0)
    for code, amount, worth in sorted(nets, key=lambda net: net[2] > 0):
        if abs(worth) >= _LEAST_VALUE or not view.market.book.in_currency:
            shown = round(abs(amount), 2) if view.market.book.in_currency else np.nan
            side = "buy" if worth > 0 else "sell"
            frames.add("fx_trades", view, currency=code, side=side, amount=shown, value=abs(worth))

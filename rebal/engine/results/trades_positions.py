"""The tables of securities: trades, positions and the schedule."""

from __future__ import annotations

import re

import numpy as np

from rebal.arrays import Floats, Ints, Mask, Texts
from rebal.audit.plan_audit import Audit
from rebal.audit.post_trade import amounts
from rebal.book.fills.trade_settings import first_flow
from rebal.book.model import Securities
from rebal.book.securities.security_list import first_known
from rebal.engine.results.bond_terms import bond_terms
from rebal.engine.results.compliance import effective_bounds
from rebal.engine.results.fx_trades import add_fx_trades
from rebal.engine.results.table_builder import TableBuilder
from rebal.measures.costs import costs_of
from rebal.measures.objectives import target_of
from rebal.portfolio.view import PortfolioView
from rebal.resolve.limit import LOWER, UPPER

_CENT = 0.01
_CUSIP, _AMERICAN_ISIN = re.compile(r"[0-9A-Z*@#]{9}"), re.compile(r"(US|CA)[0-9A-Z]{9}\d")
_DESCRIPTIVE = ("name", "isin", "cusip", "sedol", "identifier", "exchange")
# Sales, then buys: one that opens or adds to a position, one that closes or reduces it, and one that crosses zero.
_ACTIONS = np.array([["sell_short", "sell", "sell;sell_short"], ["buy", "buy_to_cover", "buy_to_cover;buy"]], object)


def traded(audit: Audit, view: PortfolioView) -> Ints:
    """Sales first, as they pay for the buys, and each side by symbol."""
    amount = amounts(view, audit.orders[view]) * ~view.market.cash
    return np.concatenate([np.flatnonzero(amount < 0), np.flatnonzero(amount > 0)])


def add_trades(
    frames: TableBuilder, table: str, audit: Audit, view: PortfolioView, reasons: Texts | None = None
) -> None:
    security, orders, weights = traded(audit, view), audit.orders[view], audit.weights[view]
    amount, securities = amounts(view, orders)[security], view.market.book.securities
    more = {}
    if table == "trades":
        more = _order_columns(view, security, amount, weights.after[security])
        add_fx_trades(frames, audit, view)
    frames.add(
        table,
        view,
        len(security),
        symbol=view.market.symbols[security],
        side=np.array(["sell", "buy"], object)[(amount > 0).astype(int)],
        quantity=np.abs(orders.quantity[security]),
        price=first_known(securities.unit_value, securities.price * securities.quotes.rate)[security],
        value=np.abs(amount),
        cost=costs_of(weights)[security] * view.base,
        weight_before=weights.before[security],
        weight_after=weights.after[security],
        reason=reasons,
        **more,
    )


def _order_columns(view: PortfolioView, security: Ints, amount: Floats, after: Floats) -> dict[str, Floats | Texts]:
    """What a desk needs beyond side and quantity."""
    market, before = view.market, view.value[security]
    securities, quotes, buy = market.book.securities, market.book.securities.quotes, amount > 0
    closes, opens = np.where(buy, before < 0, before > 0), np.where(buy, after > 0, after < 0)
    columns: dict[str, Floats | Texts] = {
        "action": _ACTIONS[buy.astype(int), closes * (1 + opens)],
        "currency": quotes.market_currency[security],
        "local_price": _local_price(securities, security),
        "quantity_before": view.holder.quantity[security],
        "ticker": quotes.ticker[security],
    }
    columns |= {name: market.texts(name)[security] for name in _DESCRIPTIVE if market.has(name)}
    if "cusip" in columns and "isin" in columns:
        columns["cusip"] = np.array(list(map(_whole_cusip, columns["cusip"], columns["isin"])), dtype=object)
    if any(first_flow(one.settings) for one in market.book.accounts):  # for `apply`, should the list leave its folder
        columns["cash_flow"] = np.full(len(security), view.cash_flow)
    if quotes.accrued.any():
        columns["accrued"] = quotes.local(quotes.accrued[security], security).round(6)
    return columns | {name: values[security] for name, values in bond_terms(market).items()}


def _whole_cusip(cusip: str, isin: str) -> str:
    """Excel turns 345397E25 into 3.45E+30, and 00774MAY1 into a date. An American ISIN still holds the CUSIP."""
    return isin[2:11] if cusip and not _CUSIP.fullmatch(cusip) and _AMERICAN_ISIN.fullmatch(isin) else cusip


def _local_price(securities: Securities, security: Ints) -> Floats:
    """A download that converts its prices rounds them to the cent. Its market values keep the digits that were lost."""
    quotes, price = securities.quotes, securities.price[security]
    exact = (securities.unit_value / (quotes.multiplier * quotes.rate) - quotes.accrued)[security]
    converted = quotes.currency[security] != quotes.market_currency[security]
    local = quotes.local(np.where(converted & (np.abs(exact - price) <= _CENT), exact, price), security)
    local[converted] = [float(f"{one:.5g}") for one in local[converted]]  # the rates have no more digits
    return local


def add_positions(
    frames: TableBuilder, audit: Audit, periods: tuple[PortfolioView, ...], *, after: bool = True
) -> None:
    """Cash is shown on the account's own lines, each in its own currency."""
    market, account = audit.plan.unit.market, periods[0].account or 0
    holder, rate = market.balances.as_held.accounts[account], market.book.securities.quotes.rate
    before, quantity = holder.value, np.where(market.cash, holder.quantity / rate, holder.quantity)
    terms = bond_terms(market)
    for view in periods:
        weights = audit.weights[view]
        value = market.balances.lines_after(account, weights.after * view.base, before)
        weight_before = np.where(market.cash & (before != view.value), before / view.base, weights.before)
        weight_after = np.where(value == weights.after * view.base, weights.after, value / view.base)
        cash = np.where(market.book.in_currency, value / rate, np.nan)
        then = np.where(market.cash, np.round(cash, 8), quantity + np.nan_to_num(audit.orders[view].quantity))
        live = np.where(market.cash, holder.buyable | (before != 0), view.live)
        listed = live | (np.nan_to_num(quantity) != 0) | (after & (value != 0))
        shown = np.flatnonzero(listed)
        columns = _bounds_and_target(audit, view, listed, weight_after) | terms
        if after:
            columns |= {"weight_after": weight_after, "quantity_after": then, "value_after": value}
        frames.add(
            "positions",
            view,
            len(shown),
            symbol=market.symbols[shown],
            weight_before=weight_before[shown],
            quantity_before=quantity[shown],
            value_before=before[shown],
            **{name: values[shown] for name, values in columns.items()},
        )
        before, quantity = value, then


def _bounds_and_target(audit: Audit, view: PortfolioView, listed: Mask, after: Floats) -> dict[str, Floats | Texts]:
    """A cash balance's stand on its largest line, less what its other lines hold."""
    plan, size = audit.plan, view.market.size
    lower, upper, target = plan.floor[view], np.full(size, np.inf), aim(audit, view)
    lower_rule, upper_rule = np.full(size, "default", object), np.full(size, "", object)
    if (settled := plan.weight_bounds(view)) is not None:
        (lower, lower_rule, _), (upper, upper_rule, _) = (effective_bounds(plan, settled, s) for s in (LOWER, UPPER))
    numbers = {"lower": lower.copy(), "upper": np.where(np.isfinite(upper), upper, np.nan)}
    numbers |= {} if target is None else {"target": target.copy()}
    rules = {"lower_rule": lower_rule.copy(), "upper_rule": upper_rule.copy()}
    for carrier in np.flatnonzero(view.live & view.market.cash).tolist():
        lines = view.market.balances.lines_with(carrier)
        if len(lines := lines[listed[lines]]):
            head, *others = lines[np.argsort(-after[lines], kind="stable")]
            for name, values in numbers.items():
                values[head] = values[carrier] - after[others].sum()
                values[others] = after[others] if name == "target" else np.nan
            for ids in rules.values():
                ids[head] = ids[carrier]
                ids[others] = ""
    return {**numbers, **rules}


def aim(audit: Audit, view: PortfolioView) -> np.ndarray | None:
    """The portfolio that a view is compared with, if any."""
    if audit.plan.unit.mode == "household" and not view.members:
        return None
    return target_of(view) if audit.plan.objective.name == "closest" else view.benchmark

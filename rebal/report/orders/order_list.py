"""The orders that a run's trades come to, each with the fields that a format may ask for."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from math import isnan, nan

from rebal.book.fills.fill_file import Fill
from rebal.book.fills.name_lookup import ticker_of
from rebal.book.fills.run_results import LotSale, RunResults, read_lot_sales
from rebal.book.money.line_terms import OPTION_CLASS
from rebal.book.quotes import whole_currency
from rebal.findings import name_key, symbol_key
from rebal.tables.finding_log import FindingLog, refusal
from rebal.tolerances import SAME_QUANTITY

Value = str | float | date
KINDS = ("stock", "fund", "bond", "future", "option", "currency")
LOT_FIELDS = ("lot", "acquired", "cost_basis")
_ACTIONS = ("sell", "sell_short", "buy_to_cover", "buy")  # sales come first, as they pay for the buys
_FUND = re.compile(r"mutual.?funds?|open.?end", re.IGNORECASE)
_FUND_TICKER = re.compile(r"[A-Z]{4}X")  # Nasdaq keeps that fifth letter for mutual funds
_ONE_SECURITY = 1.25  # the prices that two books give one security on about the same day differ by less
_WHOLE_UNIT_TICKS = ("JPY", "KRW")


@dataclass(frozen=True)
class Order:
    book: str
    account: str  # as the broker has it
    book_symbol: str
    action: str
    quantity: float  # NaN where only a value is known
    value: float  # in the base currency
    local_price: float
    day: date
    cells: Mapping[str, str]  # what the list and the book say of the security
    lots: Sequence[LotSale] = ()
    block: str = ""
    lot: LotSale | None = None

    @property
    def side(self) -> str:
        return self.action.partition("_")[0]

    @property
    def symbol(self) -> str:
        """The broker's. A security that has no ticker goes by its code."""
        ticker = self.cells.get("ticker", ticker_of(self.book_symbol))
        names = (self.cells.get("broker_symbol"), ticker, self.cells.get("cusip"), self.cells.get("isin"))
        return next(filter(None, names), ticker_of(self.book_symbol))

    @property
    def traded_as(self) -> str:
        cells = defaultdict(str, self.cells)
        if stated := name_key(cells["traded_as"]) or (cells["asset_type"] if cells["asset_type"] in KINDS else ""):
            return stated
        if (cells["maturity"] and cells["coupon"]) or cells["multiplier"] == "0.01":
            return "bond"
        if OPTION_CLASS.search(cells["asset_class"]) or cells["multiplier"] == "100":
            return "option"
        listed = cells["currency"] in ("", "USD") and _FUND_TICKER.fullmatch(self.symbol)
        return "fund" if listed or _FUND.search(cells["asset_class"]) else "stock"

    @property
    def by_amount(self) -> bool:
        """A fund is bought for a sum, as its price is not known until the close. It is sold by the share."""
        return isnan(self.quantity) or (self.traded_as == "fund" and self.action == "buy")

    def amount(self, base_currency: str) -> float:
        """In the currency that is paid."""
        currency, part = whole_currency(self.cells.get("currency", ""))
        if currency in ("", base_currency):
            return round(self.value, 2)
        accrued, multiplier = (
            float(self.cells.get(name) or blank) for name, blank in (("accrued", 0), ("multiplier", 1))
        )
        return round(self.quantity * (self.local_price + accrued) * multiplier * part, 2)

    def limit(self, tolerance: float) -> float:
        """The worst price to accept, as the market quotes it, rounded to a tick that is within `tolerance`."""
        if isnan(self.local_price) or self.traded_as == "fund":
            return nan
        usual = (
            "1" if self.cells.get("currency") in _WHOLE_UNIT_TICKS else "0.01" if self.local_price >= 1 else "0.0001"
        )
        tick, buying = Decimal(self.cells.get("tick_size") or usual), self.side == "buy"
        worst = Decimal(f"{self.local_price * (1 + tolerance if buying else 1 - tolerance):.12g}")
        return float((worst / tick).to_integral_value(ROUND_FLOOR if buying else ROUND_CEILING) * tick)

    def fields(self, number: int, tolerance: float | None, base_currency: str) -> dict[str, Value]:
        """NaN and '' are blank."""
        limit = nan if tolerance is None else self.limit(tolerance)
        currency = self.cells.get("currency", "")
        return {
            **self.cells,
            **{name: getattr(self, name) for name in ("book", "account", "symbol", "book_symbol", "side", "action")},
            **{name: getattr(self, name) for name in ("quantity", "value", "local_price", "traded_as", "block")},
            "number": float(number),
            "date": self.day,
            "signed_quantity": self.quantity if self.side == "buy" else -self.quantity,
            "price": self.value / self.quantity if self.quantity else nan,
            "amount": self.amount(base_currency),
            "order_by": "amount" if self.by_amount else "quantity",
            "order_type": "market" if isnan(limit) else "limit",
            "limit": limit,
            "currency": currency,
            "settlement_currency": whole_currency(currency or base_currency)[0],
            "lot": self.lot.lot if self.lot else "",
            "acquired": date.fromisoformat(self.lot.acquired) if self.lot and self.lot.acquired else "",
            "cost_basis": self.lot.cost_basis if self.lot else nan,
        }

    def part(self, quantity: float) -> Order:
        return replace(self, quantity=quantity, value=self.value * quantity / self.quantity)

    def by_lot(self) -> list[Order]:
        return [replace(self.part(lot.quantity), lot=lot) for lot in self.lots] or [self]


def orders_of(runs: Sequence[RunResults], log: FindingLog) -> list[Order]:
    return sorted((order for run in runs for order in _of_run(run, log)), key=lambda one: _ACTIONS.index(one.action))


def _of_run(run: RunResults, log: FindingLog) -> Iterator[Order]:
    sales = read_lot_sales(run.files.beside("lot_sales"), run.day, log)
    for trade in (trade for trade in run.trades if trade.is_done):
        account, key = name_key(trade.account), symbol_key(trade.symbol)
        local_price = trade.local_price if "local_price" in trade.cells else trade.price
        # A quantity that was overtyped has left the value as it was.
        stale = "local_price" in trade.cells and not isnan(trade.units * trade.price)
        order = Order(
            run.book,
            run.settings_of(account).get("broker_account") or trade.account or run.book,
            trade.symbol,
            "buy" if trade.direction > 0 else "sell",
            abs(trade.units),
            abs(trade.units * trade.price if stale else trade.value),
            local_price,
            run.day,
            run.attributes.get(key, {}) | dict(trade.cells),
        )
        for one in _across_zero(order, trade, run):
            lots = sales.get((account, key), ())
            closes = one.action in ("sell", "buy_to_cover")
            fit = closes and abs(sum(lot.quantity for lot in lots) - one.quantity) < SAME_QUANTITY * (1 + len(lots))
            yield replace(one, lots=lots) if fit else one


def _across_zero(order: Order, trade: Fill, run: RunResults) -> Iterator[Order]:
    """What closes a position, and then what opens one."""
    closing, opening = ("buy_to_cover", "buy") if trade.direction > 0 else ("sell", "sell_short")
    closed = run.closed_by(trade)
    for action, share in ((closing, closed), (opening, 1 - closed)):
        if share:
            quantity = order.quantity if share == 1 else round(order.quantity * share, 8)
            yield replace(order, action=action, quantity=quantity, value=order.value * share)


def in_blocks(orders: Sequence[Order], account: str) -> tuple[list[Order], list[Order]]:
    """One order in `account` for each security and action, and the accounts' own, each with its block's name."""
    members: dict[tuple[object, ...], list[Order]] = defaultdict(list)
    for order in orders:
        members[symbol_key(order.book_symbol), order.action, order.by_amount, order.cells.get("currency")].append(order)
    blocks, allocations = [], []
    for number, own in enumerate(members.values(), 1):
        name, value = f"B{number}", sum(order.value for order in own)
        quantity = round(sum(order.quantity for order in own), 10)
        prices = {order.local_price for order in own}
        if max(prices) > _ONE_SECURITY * min(prices):
            said = f"The books price {own[0].book_symbol} from {min(prices):,.6g} to {max(prices):,.6g}"
            raise refusal(f"{said}, so it may be two securities. Mend the price, or give each its own symbol.")
        price = prices.pop() if len(prices) == 1 else sum(one.local_price * one.value for one in own) / value
        blocks.append(
            replace(
                own[0], book="", account=account, quantity=quantity, value=value, local_price=price, lots=(), block=name
            )
        )
        allocations += [replace(order, block=name) for order in own]
    return blocks, allocations

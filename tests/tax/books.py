"""Small taxed books, written as files and read as a user's would be."""

import csv
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

import rebal

TODAY = date(2024, 6, 28)
RATES = {"as_of": TODAY, "long_term_rate": 0.2, "short_term_rate": 0.4}


@dataclass(frozen=True)
class Lot:
    symbol: str
    lot: str
    quantity: float
    cost_basis: float
    age: int  # days
    account: str = ""
    rule: str = ""
    tax_free: bool = False


def ago(days):
    return TODAY - timedelta(days)


def write_table(folder, name, rows):
    columns = list(dict.fromkeys(key for row in rows for key in row))
    if not any(row.get("account") for row in rows):
        columns = [column for column in columns if column != "account"]
    folder.mkdir(parents=True, exist_ok=True)
    with open(folder / f"{name}.csv", "w", newline="") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)


def taxed_book(folder, lots, prices, settings=None, *, cash=None, columns=None, **tables):
    """Holdings follow from the lots. `cash` is by account, and `columns` gives attributes by symbol."""
    cash = dict.fromkeys((lot.account for lot in lots), 0) | (cash or {})
    holdings = [{"account": account, "symbol": "CASH", "quantity": held, "price": 1} for account, held in cash.items()]
    for account in cash:
        for symbol, price in prices.items():
            quantity = sum(lot.quantity for lot in lots if (lot.account, lot.symbol) == (account, symbol))
            holdings.append({"account": account, "symbol": symbol, "quantity": quantity, "price": price})
    write_table(folder, "holdings", [line | (columns or {}).get(line["symbol"], {}) for line in holdings])
    write_table(folder, "lots", [{**vars(lot), "age": None, "acquired": ago(lot.age)} for lot in lots])
    write_table(folder, "settings", [{"setting": k, "value": v} for k, v in (RATES | (settings or {})).items()])
    for name, rows in tables.items():
        if rows:
            write_table(folder, name, rows)
    return rebal.load_book(folder)


def row(name, measure="", lower=None, upper=None, symbol=None, **more):
    where = {"Aggregation": "position", "Type": symbol} if symbol else {"Aggregation": "portfolio"}
    return {"Constraint": name, **where, "Measure": measure, "lower_weight": lower, "upper_weight": upper, **more}


def target(**weights):
    return [{"symbol": symbol, "weight": weight} for symbol, weight in weights.items()]


def units(book, trades):
    """Signed units by account, from {symbol: units} or {(account, symbol): units}."""
    symbols, names = list(book.securities.symbols), [account.name for account in book.accounts]
    quantity = {account: np.zeros(len(symbols)) for account in range(len(names))}
    for key, traded in trades.items():
        account, symbol = ("", key) if isinstance(key, str) else key
        quantity[names.index(account)][symbols.index(symbol)] = traded
    return quantity


def named(book, lots, sold):
    """Lot sales as a list carries them, from {lot id: units}."""
    symbols, names = list(book.securities.symbols), [account.name for account in book.accounts]
    return {
        (names.index(lot.account), symbols.index(lot.symbol), lot.lot): sold[lot.lot] for lot in lots if lot.lot in sold
    }


def sold_in(result):
    sales = result.table("lot_sales")
    return dict(zip(sales["lot"], sales["quantity"], strict=True))


def checked(book, folder, trades, lots=None):
    """The audit of a typed list, {symbol: units} or {(account, symbol): units}, and of its {(symbol, lot): units}."""
    return rebal.check(book, listed(folder, trades, lots))


def listed(folder, trades, lots=None):
    keys = [("", key) if isinstance(key, str) else key for key in trades]
    lines = [
        {"account": account, "symbol": symbol, "side": "buy" if traded > 0 else "sell", "quantity": abs(traded)}
        for (account, symbol), traded in zip(keys, trades.values(), strict=True)
    ]
    write_table(folder / "list", "trades", lines)
    (folder / "list" / "lot_sales.csv").unlink(missing_ok=True)
    if lots:
        sales = [{"symbol": symbol, "lot": lot, "quantity": sold} for (symbol, lot), sold in lots.items()]
        write_table(folder / "list", "lot_sales", sales)
    return folder / "list" / "trades.csv"


def traded_in(result):
    trades = result.trades
    signed = np.where(trades["side"] == "buy", 1, -1) * trades["quantity"]
    keys = zip(trades["account"], trades["symbol"], strict=True) if "account" in trades else trades["symbol"]
    return dict(zip(keys, signed, strict=True))


def breaches(result):
    return set(result.compliance.query("status == 'breached'")["constraint"])


def tax_sheet(result):
    return result.table("tax").groupby("item")["amount"].sum().to_dict()


def sale(symbol, days, quantity, loss, **more):
    return {"symbol": symbol, "date": ago(days), "quantity": quantity, "loss_per_share": loss, **more}


def read_table(folder, name):
    if not (folder / f"{name}.csv").exists():
        return []
    with open(folder / f"{name}.csv", newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))

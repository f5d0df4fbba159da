"""Reads a trade list back: `trades.csv`, or the Trades sheet of a report, perhaps edited by hand."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from rebal.arrays import Floats, Ints, totals
from rebal.book.load.build import tables_of
from rebal.book.load.read import PathLike
from rebal.book.locate.path_patterns import absolute
from rebal.book.model import Book, TradeList
from rebal.book.schema.setting_parser import reading_of
from rebal.book.schema.symbols import index_of, keys_of, look_up, matching, near_misses
from rebal.book.schema.table_schemas import LOT_SALES, TRADES
from rebal.book.securities.subtotal_rows import TOTAL_LABEL
from rebal.findings import name_key, suggestion
from rebal.tables.disk import Disk
from rebal.tables.finding_log import FindingLog, listing, refusal
from rebal.tables.formats.by_content import File
from rebal.tables.grid import Grid
from rebal.tables.headers import Reading
from rebal.tables.layout import find_table
from rebal.tables.table import Table
from rebal.tolerances import SAME_NUMBER, SAME_QUANTITY

_SIGNS = {
    **dict.fromkeys(("buy", "b", "cover", "buy_to_cover", "kauf"), 1.0),
    **dict.fromkeys(("sell", "s", "short", "sell_short", "verkauf"), -1.0),
}


def read_trades(path: PathLike, book: Book) -> TradeList:
    """Side and quantity count; a value only where there is no quantity. Raises `BookError` with every problem."""
    log, (grid, lot_grid) = FindingLog(), _grids(path)
    table, account, security = _subjects(find_table(grid, TRADES, _reading(book, grid), log, "trades"), book, log)
    symbols, unit = table.texts("symbol"), book.securities.unit_value[security]
    quantity, value = table.numbers("quantity", log), table.numbers("value", log)
    by_value = np.isnan(quantity) | (np.isnan(unit) & (quantity != 0))
    sign = _signs(table, np.where(by_value, value, quantity), log)
    log.raise_errors()
    column, blank = "quantity" if "quantity" in table else "value", by_value & np.isnan(value)
    table.refuse(log, blank & np.isnan(quantity), column, lambda n: f"{symbols[n]}: Give a {column}; 0 for no trade.")
    message = "has no price in the book, so a quantity has no value. Give the value."
    table.refuse(log, blank & ~np.isnan(quantity), column, lambda n: f"{symbols[n]} {message}")
    log.raise_errors()
    if "quantity" in table and (cleared := by_value & ~np.isnan(unit) & (value != 0)).any():
        message = f"The quantity is blank, so the value is traded: {listing(symbols[cleared])}. For no trade, write 0."
        log.warn(message, table.at(int(cleared.argmax()), "quantity"))
    value = sign * np.where(by_value, value, np.nan_to_num(quantity * unit))
    quantity = np.where(by_value, value / unit, sign * quantity)
    size = len(book.securities.symbols)
    pairs, pair = np.unique(account * size + security, return_inverse=True)
    quantity, value = totals(pair, quantity, len(pairs)), totals(pair, value, len(pairs))
    traded = value != 0
    trades = TradeList(pairs[traded] // size, pairs[traded] % size, quantity[traded], value[traded])
    lots = _lot_sales(lot_grid, trades, book, log) if lot_grid and any(one.lots for one in book.accounts) else {}
    return replace(trades, lots=lots, warnings=tuple(log.warnings))


def _grids(path: PathLike) -> tuple[Grid, Grid | None]:
    """The trades, and the lot sales that came with them."""
    disk, where = Disk(), absolute(path)
    where = where / "trades.csv" if disk.listing(where) is not None else where
    file = File(disk, where, where.name if where.exists() else str(where))
    if not file.sheets:
        beside = where.with_name("lot_sales.csv")
        return file.grid(), File(disk, beside, beside.name).grid() if beside.is_file() else None
    sheets = {name_key(sheet): sheet for sheet in file.sheets}
    if "trades" not in sheets and len(sheets) > 1:
        raise refusal(f"There is no sheet Trades. The sheets are: {listing(file.sheets)}.", file.place)
    return file.grid(sheets.get("trades", file.sheets[0])), file.grid(
        sheets["lot_sales"]
    ) if "lot_sales" in sheets else None


def _reading(book: Book, grid: Grid) -> Reading:
    """The results' own CSV files have decimal points, whatever the book has."""
    return Reading() if grid.delimiter == "," else reading_of(tables_of(book).options, "trades")


def _subjects(table: Table, book: Book, log: FindingLog) -> tuple[Table, Ints, Ints]:
    """The lines that are trades of the first period, with their accounts and securities."""
    symbols, names = table.texts("symbol", log), table.texts("account", log)
    security = look_up(keys_of(symbols).tolist(), index_of(keys_of(book.securities.symbols)))
    label = np.where(symbols == "", table.grid.cells[table.rows, 0].astype(str), symbols).astype(object)
    skip = ((security < 0) & matching(TOTAL_LABEL, label)) | (table.numbers("period", log) > 1)
    if (cash := (security >= 0) & (book.securities.asset_type[security] == "cash") & ~skip).any():
        log.warn("Cash follows from the other trades, so its line is not read.", table.at(int(cash.argmax())))
    keep = ~skip & ~cash
    table, symbols, names, security = table.select(keep), symbols[keep], names[keep], security[keep]
    near = near_misses(symbols[security < 0], book.securities.symbols)
    table.refuse(
        log,
        security < 0,
        "symbol",
        lambda n: (
            f"'{symbols[n]}' is not in the book. "
            + (
                f"Did you mean '{near[symbols[n]]}'?"
                if symbols[n] in near
                else "Add it to the securities, with its price."
            )
        ),
    )
    known = [one.name for one in book.accounts]
    account = look_up(map(name_key, names), index_of(map(name_key, known)))
    if len(known) == 1:
        account[(names == "") | (known[0] == "" and len(set(names)) == 1)] = 0
    table.refuse(
        log,
        account < 0,
        "account",
        lambda n: (
            f"The book has no account '{names[n]}'.{suggestion(names[n], filter(None, known))}"
            if names[n]
            else "The book has several accounts. Name this trade's in a column `account`."
        ),
    )
    return table, account, security


def _signs(table: Table, amount: Floats, log: FindingLog) -> Floats:
    """Without a column of sides, the amounts carry their own signs."""
    if "side" not in table:
        return np.ones(len(table))
    sides = table.texts("side", log)
    sign = np.array([_SIGNS.get(name_key(side), 0.0) for side in sides])
    table.refuse(log, (sign == 0) & (amount != 0), "side", lambda n: f"The side is buy or sell, not '{sides[n]}'.")
    message = "The amount is negative. Write it as a positive number: the side gives the direction."
    table.refuse(
        log,
        (amount < 0) & ((sign > 0) | ~np.isnan(table.written_numbers("quantity").shown)),
        "quantity",
        lambda _: message,
    )
    return np.where(amount < 0, 1.0, sign)  # a sale may be given as a negative value


def _lot_sales(grid: Grid, trades: TradeList, book: Book, log: FindingLog) -> dict[tuple[int, int, str], float]:
    """The lots named for each sale, wherever they still add up to it."""
    own = FindingLog()
    with own.catching():
        table, account, security = _subjects(
            find_table(grid, LOT_SALES, _reading(book, grid), own, "lot_sales"), book, own
        )
        units = np.abs(table.numbers("quantity", own, required=True))
    if own.errors:
        log.warn(f"The lot sales are not used, so lots are chosen anew. {own.errors[0].message}", own.errors[0].place)
        return {}
    named: dict[tuple[int, int], dict[str, float]] = defaultdict(lambda: defaultdict(float))
    for one, other, lot, sold in zip(
        account.tolist(), security.tolist(), table.texts("lot"), units.tolist(), strict=True
    ):
        named[one, other][lot] += sold
    result, changed = dict[tuple[int, int, str], float](), []
    for one, other, traded in zip(trades.account.tolist(), trades.security.tolist(), trades.quantity, strict=True):
        lots, sales = book.accounts[one].lots, named.get((one, other))
        if lots is None or not sales:
            continue
        inside = lots.security == other
        held = dict(zip(lots.id[inside], np.abs(lots.quantity[inside]), strict=True))
        closed = min(abs(traded), sum(held.values())) if traded * lots.quantity[inside].sum() < 0 else 0
        if np.isclose(sum(sales.values()), closed, rtol=SAME_NUMBER, atol=SAME_QUANTITY) and all(
            sold <= held.get(lot, 0) + SAME_QUANTITY for lot, sold in sales.items()
        ):
            result |= {(one, other, lot): float(sold) for lot, sold in sales.items()}
        else:
            changed.append(book.securities.symbols[other])
    if changed:
        log.warn(
            f"The lot sales of {listing(changed)} no longer fit the trades, so their lots are chosen anew.", grid.place
        )
    return result

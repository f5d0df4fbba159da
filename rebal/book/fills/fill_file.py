"""Reads a file of trades line by line. It needs no book, as one file may be for all the books of a batch."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path

import numpy as np

from rebal.arrays import Dates, Floats, Mask
from rebal.book.fills.broker_words import CODES, FILLS, SIZES, fee_headers, side_of, state_of
from rebal.book.fills.fill_sizes import ordered_once, signs, units_done
from rebal.book.schema.label_words import TOTAL_LABEL
from rebal.book.schema.symbols import matching
from rebal.book.securities.identifiers import written_symbols
from rebal.book.securities.security_list import first_known
from rebal.findings import Place, name_key
from rebal.tables.dates import DAY_FIRST, MONTH_FIRST, read_dates
from rebal.tables.disk import Disk
from rebal.tables.finding_log import FindingLog, listing, refusal
from rebal.tables.formats.by_content import File
from rebal.tables.grid import Grid, texts_of
from rebal.tables.headers import Reading, squash
from rebal.tables.layout import find_table
from rebal.tables.table import Table

_TIME = re.compile(r"(?:[ ,;T]+(?:\d{1,2}:\d\d.*|\d{6})|-\d\d:\d\d:.*)$")
_POSTED = re.compile(r".* as of ", re.IGNORECASE)  # the day of posting, before the day of the trade
_NAMED_CURRENCY = re.compile(r"[\s_(\[]([A-Z]{3})[)\]]?$")


@dataclass(frozen=True)
class Fill:
    """One line. Amounts are as the file gives them, and NaN where it gives none. A purchase is positive."""

    place: Place
    book: str
    account: str
    symbol: str
    own_symbol: bool  # it is as the book has it, and no broker's ticker that several securities may share
    units: float  # that were done
    ordered: float
    value: float  # it counts only where there are no units
    short: bool  # the side says that it is a short sale
    price: float
    local_price: float
    principal: float  # what the units came to before fees, where the file has that and no price
    settled: float  # the cash that the file says was paid or received, after fees
    accrued: float  # the bond interest of the whole line
    fee: float
    rate: float  # the base value of one unit of the trade's currency
    day: date | None
    cells: Mapping[str, str]  # by the name of each column

    @property
    def direction(self) -> float:
        return float(np.sign(self.value if np.isnan(self.units) else self.units or self.ordered))

    @property
    def is_done(self) -> bool:
        return bool(self.value if np.isnan(self.units) else self.units)

    def cell(self, name: str) -> str:
        return self.cells.get(name, "")

    def number(self, name: str) -> float:
        """Of a column that rebal wrote, though Excel may have saved it with a decimal comma."""
        try:
            return float(self.cell(name).replace(",", "."))
        except ValueError:
            return np.nan


@dataclass(frozen=True)
class FillFile:
    fills: list[Fill]
    has_fees: bool  # in columns of their own, or within the amounts that were settled
    reports_fills: bool  # it has columns that only a report of what was done has


class TradeFiles:
    """A file of trades, and the tables that came with it: its workbook's other sheets, or the files beside it."""

    def __init__(self, path: Path) -> None:
        self._disk = Disk()
        self.path = path / "trades.csv" if self._disk.listing(path) is not None else path
        self._file = File(self._disk, self.path, self.path.name if self.path.exists() else str(self.path))
        self.sheets = {name_key(sheet): sheet for sheet in self._file.sheets}

    @cached_property
    def trades(self) -> Grid:
        if len(self.sheets) > 1 and "trades" not in self.sheets:
            raise refusal(f"There is no sheet Trades. The sheets are: {listing(self._file.sheets)}.", self._file.place)
        return self._file.grid(self.sheets.get("trades", next(iter(self.sheets.values()), "")))

    def beside(self, name: str) -> Grid | None:
        if self.sheets:
            return self._file.grid(self.sheets[name]) if name in self.sheets else None
        path = self.path.with_name(f"{name}.csv")
        return File(self._disk, path, path.name).grid() if path.is_file() else None


def read_fills(grid: Grid, reading: Reading, near: date, log: FindingLog) -> FillFile:
    """The first period's trades. A date that can be read in two ways is the one that is nearer to `near`."""
    # The results' own CSV files have decimal points, whatever the book has.
    mark = "" if grid.delimiter == "," else reading.decimal_mark
    table = _trade_lines(
        find_table(grid, FILLS, Reading(mark, reading.date_order, reading.columns), log, "trades"), log
    )
    symbols, sides = written_symbols(table, log), [side_of(text) for text in table.texts("side", log)]
    ordered, gross, net = (table.numbers(name, log) for name in ("quantity", "value", "net_amount"))
    units, value = units_done(table, ordered, log), first_known(gross, net)
    sign = signs(table, sides, (ordered, units, value), log)
    ordered = ordered_once(table, symbols, sign, np.abs(first_known(ordered, units)), np.abs(units), log)
    column = next(name for name in SIZES if name in table)
    blank = np.isnan(units) & np.isnan(value)
    table.refuse(log, blank, column, lambda n: f"{symbols[n]}: Give a {column}; 0 for no trade.")
    fees = [name for name in table.columns if table.header(name) in fee_headers(table.headers)]
    fee = sum((_as_charges(table.numbers(name, log)) for name in fees), np.zeros(len(table)))
    # Beside the size of one execution, its own price counts, and not the order's average so far.
    by_execution = "last_px" in table and ("fill_price" not in table or squash(table.header("filled"))[:4] == "last")
    price = table.numbers("last_px" if by_execution else "fill_price", log)
    # A plain `value` is rebal's own, and stays as it was when a quantity is overtyped.
    gross = np.abs(gross) * (np.nan if squash(table.header("value")) == "value" else 1)
    principal = first_known(np.abs(net) - sign * fee, gross)
    numbers = (
        *(sign * np.abs(amount) for amount in (units, ordered, value)),
        np.array(sides, object) == "sell_short",
        price,
        table.numbers("local_price", log),
        np.where(np.isnan(price), principal, np.nan),
        np.abs(net),
        np.abs(table.numbers("accrued_interest", log)),
        fee,
        table.numbers("fx_rate", log),
        _days(table, near, log),
    )
    log.raise_errors()
    texts = {name: table.texts(name).tolist() for name in table.columns}
    if "fee_currency" not in table and (named := {_currency_in(table.header(name)) for name in fees} - {""}):
        texts["fee_currency"] = [min(named)] * len(table)
    cells = [dict(zip(texts, line, strict=True)) for line in zip(*texts.values(), strict=True)]
    own = np.full(len(table), any(name in table for name in ("weight_after", "weight_change")))
    lines = zip(
        *(column.tolist() for column in (table.texts("book"), table.texts("account"), symbols, own, *numbers)),
        cells,
        strict=True,
    )
    fills = [Fill(table.at(n, "symbol"), *line) for n, line in enumerate(lines)]
    reports = bool(fees) or any(name in table for name in ("filled", "remaining", "execution", "trade_date"))
    reports |= any(map(state_of, table.texts("status")))
    return FillFile(_each_once(fills, log), bool(fees) or not np.isnan(net + price).all(), reports)


def _trade_lines(table: Table, log: FindingLog) -> Table:
    """Without totals, later periods, and an account history's lines of dividends and transfers."""
    symbols, first = written_symbols(table, log), table.grid.cells[table.rows, 0].astype(str).astype(object)
    unsided = table.texts("side") == ""
    keep = ~(matching(TOTAL_LABEL, np.where(symbols == "", first, symbols)) & (unsided | (symbols == "")))
    keep &= ~(table.numbers("period", log) > 1)
    if {"trade", "block"} <= set(kinds := table.texts("kind")):
        # A blotter has each trade twice: by account, and in its block. The lines that were filled in count.
        filled_in = set(kinds[table.texts("filled") != ""])
        keep &= kinds == ("block" if filled_in == {"block"} else "trade")
    amounts = np.nan_to_num([table.written_numbers(name).shown for name in ("quantity", "filled")]).any(axis=0)
    other = keep & ~unsided & ~amounts & np.array([not side_of(text) for text in table.texts("side")], bool)
    if "quantity" in table and other.any():
        message = (
            f"These lines are no trades, and their cash is not booked: {listing(set(table.texts('side')[other]))}."
        )
        log.warn(message, table.at(int(other.argmax()), "side"), code="no_trade")
        keep &= ~other
    return table.select(keep)


def _as_charges(amounts: Floats) -> Floats:
    """Some brokers give a fee as the negative cash that it is, and then a rebate is positive."""
    amounts = np.nan_to_num(amounts)
    return -amounts if amounts.sum() < 0 else amounts


def _days(table: Table, near: date, log: FindingLog) -> Dates:
    texts = texts_of([_TIME.sub("", _POSTED.sub("", text)) for text in table.texts("trade_date")])
    orders = [table.reading.date_order] if table.reading.date_order else [MONTH_FIRST, DAY_FIRST]

    def misfit(read: tuple[Dates, Mask, Mask]) -> tuple[int, float]:
        days = read[0][~np.isnat(read[0])]
        return int(read[1].sum()), float(np.abs((days - np.datetime64(near)).astype(float)).sum())

    days, faulty, _ = min((read_dates(texts, order) for order in orders), key=misfit)
    table.refuse(log, faulty, "trade_date", lambda n: f"'{texts[n]}' is not a date, such as 2024-06-28.")
    return days


def _currency_in(header: str) -> str:
    found = _NAMED_CURRENCY.search(header)
    return found[1] if found and squash(header) == squash(header[: found.start()]) else ""


def _each_once(fills: list[Fill], log: FindingLog) -> list[Fill]:
    """Two downloads that were pasted together may overlap."""
    kept: dict[object, Fill] = {}
    for fill in fills:
        key = (fill.cell("execution") or fill.place, fill.account, fill.symbol, fill.units, *map(fill.cell, CODES))
        if kept.setdefault(key, fill) is not fill:
            message = f"Execution {fill.cell('execution')} is in the file twice, and is booked once."
            log.warn(message, fill.place, code="repeated_fill")
    return list(kept.values())

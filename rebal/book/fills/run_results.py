"""What a run left behind: its list, its lots, and the holdings and settings that the list was made for."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from math import isnan
from pathlib import Path
from typing import Any, NamedTuple

from rebal.book.fills.fill_file import Fill, TradeFiles, read_fills
from rebal.book.fills.trade_settings import in_full, trade_settings
from rebal.book.locate.table_discovery import TableDiscovery
from rebal.book.readers.accounts import read_account_table
from rebal.book.schema.label_words import TOTAL_LABEL
from rebal.book.schema.setting_parser import lay_over
from rebal.book.schema.symbols import matching
from rebal.book.settings import Settings
from rebal.findings import Place, name_key, symbol_key
from rebal.tables.disk import Disk
from rebal.tables.finding_log import FindingLog, refusal
from rebal.tables.formats.by_content import File
from rebal.tables.grid import Grid
from rebal.tables.headers import Reading, Schema
from rebal.tables.layout import find_table
from rebal.tables.table import Table
from rebal.tolerances import SAME_QUANTITY

_KEYS = dict.fromkeys(("symbol", "account", "period"), "")
_POSITIONS = Schema(
    _KEYS | {"quantity_before": "", "value_before": ""}, (("symbol",), ("value_before",)), ("value_before",)
)
_LOT_SALES = Schema(_KEYS | {"lot": "lot id", "quantity": ""}, (("symbol",), ("lot",), ("quantity",)), ("quantity",))
NOT_ORDERED = "not_ordered.csv"  # in a batch's folder: the accounts that `orders` left out, by their `folder`
_RECENT = timedelta(30)  # the window of a wash sale


class HeldBefore(NamedTuple):
    symbol: str
    quantity: float  # NaN where only the value is known
    value: float


class LotSale(NamedTuple):
    lot: str
    quantity: float
    acquired: str
    cost_basis: float
    gain: float  # per unit


def read_lot_sales(grid: Grid | None, today: date, log: FindingLog) -> dict[tuple[str, str], list[LotSale]]:
    """By the keys of account and symbol, in the order in which a partial fill takes them.

    Recent purchases go first, so that no part of the sale is a wash sale, and then the least gain.
    """
    if grid is None:
        return {}
    own, sales = FindingLog(), dict[tuple[str, str], list[LotSale]]()
    with own.catching():
        table = _first_period(find_table(grid, _LOT_SALES, Reading(), own, "lot_sales"), own)
        table = table.select(table.texts("lot") != "")
        units = abs(table.numbers("quantity", own, required=True))
        basis, gain = (table.written_numbers(name).shown for name in ("cost_basis", "gain"))
        for n, (account, symbol, lot, day) in enumerate(
            zip(*map(table.texts, ("account", "symbol", "lot", "acquired")), strict=True)
        ):
            sale = LotSale(lot, float(units[n]), day, float(basis[n]), float(gain[n] / (units[n] or 1)))
            sales.setdefault((name_key(account), symbol_key(symbol)), []).append(sale)
    if own.errors:
        message = f"The lot sales are not used, so lots are chosen anew. {own.errors[0].message}"
        log.warn(message, own.errors[0].place, code="lot_sales")
        return {}
    opens = (today - _RECENT).isoformat()
    return {key: sorted(lots, key=lambda one: (one.acquired < opens, one.gain)) for key, lots in sales.items()}


@dataclass(eq=False)
class RunResults:
    """The folder of one run or check, or its report."""

    path: Path
    book: str = ""  # its name in a batch
    ordered: bool = True  # false for an account of a batch that was left out of the orders

    @cached_property
    def files(self) -> TradeFiles:
        return TradeFiles(self.path)

    @cached_property
    def summary(self) -> Mapping[str, Any]:
        """Empty for a report."""
        if not self.path.is_dir():
            return {}
        try:
            return dict(json.loads((self.path / "summary.json").read_bytes()))
        except (OSError, ValueError, TypeError):
            raise refusal("summary.json cannot be read. Run the book again.", Place(str(self.path))) from None

    @property
    def has_list(self) -> bool:
        if not self.path.is_dir():
            return "trades" in self.files.sheets
        # An old list that could not be removed may lie beside the summary of a run that gave none.
        return (self.path / "trades.csv").is_file() and self.summary.get("trades") is not None

    @cached_property
    def day(self) -> date:
        stated = self.summary.get("as_of")
        return date.fromisoformat(stated) if stated else self.settings_of("").get("as_of") or date.today()

    @cached_property
    def trades(self) -> list[Fill]:
        return read_fills(self.files.trades, Reading(), self.day, FindingLog()).fills

    @cached_property
    def holdings(self) -> dict[str, dict[str, HeldBefore]]:
        """Before the trades, by the keys of account and symbol."""
        if (grid := self.files.beside("positions")) is None:
            return {}
        log, held = FindingLog(), dict[str, dict[str, HeldBefore]]()
        table = _first_period(find_table(grid, _POSITIONS, Reading(), log, "positions"), log)
        quantity, value = (table.numbers(name, log).tolist() for name in ("quantity_before", "value_before"))
        log.raise_errors()
        for account, *line in zip(table.texts("account"), table.texts("symbol"), quantity, value, strict=True):
            held.setdefault(name_key(account), {})[symbol_key(line[0])] = HeldBefore(*line)
        return held

    @cached_property
    def attributes(self) -> dict[str, dict[str, str]]:
        """What else the book said of each traded security, by its key."""
        if (grid := self.files.beside("trade_attributes")) is None:
            return {}
        names = list(map(name_key, grid.line(0)))
        return {
            symbol_key(line[0]): dict(zip(names, line, strict=True))
            for line in map(grid.line, range(1, len(grid.cells)))
        }

    def closed_by(self, trade: Fill) -> float:
        """The share of a trade that closes a position. The rest opens one, or adds to it."""
        held = self.holdings.get(name_key(trade.account), {}).get(symbol_key(trade.symbol))
        if held is None:
            return 0.0
        by_value = isnan(trade.units) or isnan(held.quantity)
        size, opposite = (trade.value, -held.value) if by_value else (trade.units, -held.quantity)
        return 1.0 if (size - opposite) * trade.direction < SAME_QUANTITY else max(opposite / size, 0.0)

    def settings_of(self, account: str) -> dict[str, Any]:
        """Those that go with the list. Release 0.1.0 kept only the cash flow, of all accounts together."""
        if self._settings is None:
            return {"cash_flow": self.summary.get("cash_flow") or 0.0} if len(self.holdings) == 1 else {}
        return in_full(self._settings.get(name_key(account), self._settings.get("", {})))

    @cached_property
    def _settings(self) -> dict[str, dict[str, Any]] | None:
        if self.path.is_dir():
            given = self.summary.get("trade_settings")
            return None if given is None else {name_key(name): values for name, values in given.items()}
        log = FindingLog()
        discovery = TableDiscovery(self.path, Disk(), log)
        discovery.find({}, {})
        shared = lay_over(Settings(), discovery.options)
        own = read_account_table(discovery.entry("accounts"), log) if "accounts" in discovery.items else {}
        return {"": trade_settings(shared)} | {
            key: trade_settings(lay_over(shared, line[2])) for key, line in own.items()
        }


def results_at(path: Path) -> list[RunResults]:
    """Of a run, a check or a report; or of each account of a batch. None if the path is no such thing."""
    if path.is_file():
        return [run] if {"trades", "positions"} <= (run := RunResults(path)).files.sheets.keys() else []
    if (path / "batch.csv").is_file():
        return list(_of_batch(path))
    return [RunResults(path)] if (path / "summary.json").is_file() else []


def _of_batch(folder: Path) -> Iterator[RunResults]:
    grid = File(Disk(), folder / "batch.csv", "batch.csv").grid()
    names = grid.line(0) if len(grid.cells) else []
    if not {"book", "report"} <= set(names):
        raise refusal("This is not the file that a batch writes.", grid.place)
    lines = map(grid.line, range(1, len(grid.cells)))
    places = {(line[names.index("book")], line[names.index("report")].rpartition("/")[0]) for line in lines}
    left_out = _not_ordered(folder / NOT_ORDERED)
    for book, place in sorted(places, key=lambda pair: (pair[0].casefold(), pair[1].casefold())):
        if not place:
            raise refusal(f"The results of {book} could not be written. Run the batch again.", grid.place)
        yield RunResults(folder / place, book, place not in left_out)


def _not_ordered(path: Path) -> set[str]:
    if not path.is_file():
        return set()
    grid = File(Disk(), path, path.name).grid()
    return {grid.line(row)[0] for row in range(1, len(grid.cells))}


def _first_period(table: Table, log: FindingLog) -> Table:
    """Nor the line of totals that a report has."""
    symbols = table.texts("symbol")
    totals = matching(TOTAL_LABEL, symbols) & (table.texts("quantity_before") == "")
    return table.select((symbols != "") & ~totals & ~(table.numbers("period", log) > 1))

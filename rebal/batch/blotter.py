"""The desk's one file: every account's trades, then their totals per security and side."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from operator import itemgetter
from pathlib import Path
from typing import IO

import pandas as pd

from rebal.batch.stamps import checksum
from rebal.batch.store import ResultFolder
from rebal.findings import symbol_key
from rebal.outcome import SEVERITY
from rebal.tables.csv_text import csv_encoding, csv_lines, results_csv
from rebal.tables.escape import escape_text, unescape_text

_ORDER = ("symbol", "side", "quantity", "price", "value", "cost")
COLUMNS = ("kind", "book", "account", *_ORDER, "weight_change", "accounts", "status")


@dataclass(slots=True)
class _Block:
    symbol: str
    quantity: float = 0.0
    priced: float = 0.0  # quantity x price
    value: float = 0.0
    cost: float = 0.0
    accounts: int = 0
    severity: int = len(SEVERITY)


class Blotter:
    """Writes one account at a time, so that memory grows with the securities and not with the accounts."""

    def __init__(self, file: IO[bytes], out: Path, folders: Iterable[ResultFolder]) -> None:
        self._file = file
        self._out = out
        # By symbol, side and whether the order is for a value: a quantity cannot be added to a sum of money.
        self._blocks: dict[tuple[str, str, bool], _Block] = {}
        self._file.write(csv_lines([COLUMNS]).encode(csv_encoding(is_ascii=all(map(self._is_ascii, folders)))))

    def add(self, folder: ResultFolder) -> ResultFolder:
        """Add the folder's trades. It comes back as failed if they are no longer what the batch wrote."""
        if not folder.trades:
            return folder
        try:
            content = (self._out / folder.trades).read_bytes()
        except OSError as error:
            return folder.failed(f"{folder.trades} cannot be read ({error.strerror}), so it is not in the blotter.")
        if checksum(content) != folder.trades_checksum:
            return folder.failed(f"{folder.trades} was changed while the batch ran, so it is not in the blotter.")
        text = csv_lines(list(self._trades(folder, content.decode("utf-8-sig"))))
        self._file.write(text.encode("utf-8", "backslashreplace"))
        return folder

    def finish(self) -> pd.DataFrame:
        """Write the block totals, and give them."""
        lines = [_block_line(block, side, by_value) for (_, side, by_value), block in sorted(self._blocks.items())]
        blocks = pd.DataFrame(lines, columns=list(COLUMNS))
        self._file.write(results_csv(blocks).partition(b"\n")[2])
        return blocks

    def _is_ascii(self, folder: ResultFolder) -> bool:
        with suppress(OSError):  # `add` reports it
            if folder.trades:
                return folder.trades.isascii() and (self._out / folder.trades).read_bytes().isascii()
        return True

    def _trades(self, folder: ResultFolder, text: str) -> Iterator[Sequence[str]]:
        header, *rows = csv.reader(io.StringIO(text, newline=""))
        order = itemgetter(*map(header.index, _ORDER))
        before, after = header.index("weight_before"), header.index("weight_after")
        first = folder.lines[0]
        book, only_account = escape_text(folder.book), escape_text(first.account)
        account = header.index("account") if "account" in header else None
        severity = SEVERITY.index(first.status)
        for row in rows:
            symbol, side, quantity, price, value, cost = order(row)
            if first.in_currency:
                self._count(symbol, side, quantity, price, value, cost, severity)
            else:
                value = cost = ""  # they are shares of this portfolio, which add to nothing else
            change = f"{float(row[after]) - float(row[before]):.10g}" if row[before] and row[after] else ""
            name = only_account if account is None else row[account]
            yield "trade", book, name, symbol, side, quantity, price, value, cost, change, "", first.status

    def _count(self, symbol: str, side: str, quantity: str, price: str, value: str, cost: str, severity: int) -> None:
        key = (symbol_key(symbol), side, not quantity)
        block = self._blocks.get(key) or self._blocks.setdefault(key, _Block(symbol))
        units = float(quantity or 0)
        block.quantity += units
        block.priced += units * float(price or "nan")
        block.value += float(value or 0)
        block.cost += float(cost or 0)
        block.accounts += 1
        block.severity = min(block.severity, severity)


def _block_line(block: _Block, side: str, by_value: bool) -> dict[str, object]:
    return {
        "kind": "block",
        "symbol": unescape_text(block.symbol),
        "side": side,
        "quantity": math.nan if by_value else _tidy(block.quantity),
        "price": _tidy(block.priced / block.quantity) if block.quantity else math.nan,
        "value": _tidy(block.value),
        "cost": _tidy(block.cost),
        "accounts": block.accounts,
        "status": SEVERITY[block.severity],
    }


def _tidy(total: float) -> float:
    """Without the noise of a long sum."""
    return float(f"{total:.13g}")

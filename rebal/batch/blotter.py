"""The desk's one file: every account's trades, then their totals per security and side."""

from __future__ import annotations

import csv
import io
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

import pandas as pd

from rebal.batch.account_lines import ready_word
from rebal.batch.jobs import AccountLine
from rebal.batch.stamps import checksum
from rebal.batch.store import ResultFolder
from rebal.findings import symbol_key
from rebal.outcome import SEVERITY
from rebal.tables.csv_text import csv_encoding, csv_lines, results_csv
from rebal.tables.escape import escape_text, unescape_text

_ORDER = ("symbol", "side", "quantity", "price", "value", "cost")
_IDENTITY = ("ticker", "name", "isin", "exchange")
COLUMNS = (
    *("kind", "book", "account", *_ORDER, "weight_change", "accounts", "status"),
    *("ready", "concerns", "base_currency", "action", "currency", "local_price", *_IDENTITY),
)


class _BlockKey(NamedTuple):
    """Only like is added to like: no quantity to a sum of money, and no currency to another."""

    symbol: str
    side: str
    by_value: bool
    base_currency: str
    currency: str


@dataclass(slots=True)
class _Block:
    names: dict[str, str]  # the symbol and what else identifies it, as the first account has them
    quantity: float = 0.0
    priced: float = 0.0  # quantity x price
    priced_locally: float = 0.0
    value: float = 0.0
    cost: float = 0.0
    accounts: int = 0
    severity: int = len(SEVERITY)
    ready: bool = True


class Blotter:
    """Writes one account at a time, so that memory grows with the securities and not with the accounts."""

    def __init__(self, file: IO[bytes], out: Path, folders: Iterable[ResultFolder]) -> None:
        self._file = file
        self._out = out
        self._blocks: dict[_BlockKey, _Block] = {}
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
        lines = [_block_line(key, block) for key, block in sorted(self._blocks.items())]
        blocks = pd.DataFrame(lines, columns=list(COLUMNS))
        self._file.write(results_csv(blocks).partition(b"\n")[2])
        return blocks

    def _is_ascii(self, folder: ResultFolder) -> bool:
        with suppress(OSError):  # `add` reports it
            if folder.trades:
                return folder.trades.isascii() and (self._out / folder.trades).read_bytes().isascii()
        return True

    def _trades(self, folder: ResultFolder, text: str) -> Iterator[Sequence[str]]:
        first = folder.lines[0]
        book, only_account, ready = escape_text(folder.book), escape_text(first.account), not first.needs_attention
        for trade in csv.DictReader(io.StringIO(text, newline="")):
            if first.in_currency:
                self._count(trade, first)
            else:
                trade |= {"value": "", "cost": ""}  # they are shares of this portfolio, which add to nothing else
            before, after = trade["weight_before"], trade["weight_after"]
            change = f"{float(after) - float(before):.10g}" if before and after else ""
            yield (
                *("trade", book, trade.get("account", only_account), *(trade[name] for name in _ORDER), change, ""),
                *(first.status, ready_word(ready), first.concerns, first.base_currency),
                *(trade.get(name, "") for name in ("action", "currency", "local_price", *_IDENTITY)),
            )

    def _count(self, trade: Mapping[str, str], account: AccountLine) -> None:
        key = _BlockKey(
            symbol_key(trade["symbol"]), trade["side"], not trade["quantity"], account.base_currency, trade["currency"]
        )
        if (block := self._blocks.get(key)) is None:
            block = self._blocks[key] = _Block({name: trade.get(name, "") for name in ("symbol", *_IDENTITY)})
        units = float(trade["quantity"] or 0)
        block.quantity += units
        block.priced += units * float(trade["price"] or "nan")
        block.priced_locally += units * float(trade["local_price"] or "nan")
        block.value += float(trade["value"] or 0)
        block.cost += float(trade["cost"] or 0)
        block.accounts += 1
        block.severity = min(block.severity, SEVERITY.index(account.status))
        block.ready &= not account.needs_attention


def _block_line(key: _BlockKey, block: _Block) -> dict[str, object]:
    return {
        "kind": "block",
        **{name: unescape_text(text) for name, text in block.names.items()},
        "side": key.side,
        "quantity": math.nan if key.by_value else _tidy(block.quantity),
        "price": _tidy(block.priced / block.quantity) if block.quantity else math.nan,
        "value": _tidy(block.value),
        "cost": _tidy(block.cost),
        "accounts": block.accounts,
        "status": SEVERITY[block.severity],
        "ready": ready_word(block.ready),
        "base_currency": key.base_currency,
        "currency": unescape_text(key.currency),
        "local_price": _tidy(block.priced_locally / block.quantity) if block.quantity else math.nan,
    }


def _tidy(total: float) -> float:
    """Without the noise of a long sum."""
    return float(f"{total:.13g}")

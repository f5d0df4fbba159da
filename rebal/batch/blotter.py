"""The desk's one file: every account's trades, then their totals per security and side."""

from __future__ import annotations

import csv
import io
import math
import operator
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np
import pandas as pd

from rebal.arrays import Floats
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
    sums: Sequence[float] = (0.0,) * 5  # quantity, quantity x price, quantity x local price, value, cost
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

    def _trades(self, folder: ResultFolder, text: str) -> Iterable[Sequence[str]]:
        """A column at a time, since this is the one step of a batch that more workers do not speed up."""
        header, *rows = csv.reader(io.StringIO(text, newline=""))
        if not rows:
            return []
        first, trades = folder.lines[0], dict(zip(header, zip(*rows, strict=True), strict=True))
        same = dict.fromkeys(COLUMNS, "") | {"account": escape_text(first.account)}
        trades = {name: (cell,) * len(rows) for name, cell in same.items()} | trades
        same = {"kind": "trade", "book": escape_text(folder.book), "status": first.status, "concerns": first.concerns}
        same |= {"ready": ready_word(not first.needs_attention), "base_currency": first.base_currency}
        if first.in_currency:
            self._count(trades, first)
        else:
            same |= {"value": "", "cost": ""}  # they are shares of this portfolio, which add to nothing else
        changes = _numbers(trades["weight_after"]) - _numbers(trades["weight_before"])
        trades["weight_change"] = tuple("" if math.isnan(one) else f"{one:.10g}" for one in changes.tolist())
        trades |= {name: (cell,) * len(rows) for name, cell in same.items()}
        return zip(*(trades[name] for name in COLUMNS), strict=True)

    def _count(self, trades: Mapping[str, Sequence[str]], account: AccountLine) -> None:
        units, value, cost = (np.nan_to_num(_numbers(trades[name])) for name in ("quantity", "value", "cost"))
        priced, priced_locally = (units * _numbers(trades[name]) for name in ("price", "local_price"))
        amounts = np.column_stack([units, priced, priced_locally, value, cost]).tolist()
        severity, ready = SEVERITY.index(account.status), not account.needs_attention
        keys = zip(
            map(symbol_key, trades["symbol"]), trades["side"], trades["quantity"], trades["currency"], strict=True
        )
        for line, (symbol, side, quantity, currency) in enumerate(keys):
            key = _BlockKey(symbol, side, not quantity, account.base_currency, currency)
            if (block := self._blocks.get(key)) is None:
                block = self._blocks[key] = _Block({name: trades[name][line] for name in ("symbol", *_IDENTITY)})
            block.sums = list(map(operator.add, block.sums, amounts[line]))
            block.accounts += 1
            block.severity = min(block.severity, severity)
            block.ready &= ready


def _numbers(cells: Sequence[str]) -> Floats:
    return np.array([float(cell) if cell else math.nan for cell in cells])


def _block_line(key: _BlockKey, block: _Block) -> dict[str, object]:
    quantity, priced, priced_locally, value, cost = block.sums
    return {
        "kind": "block",
        **{name: unescape_text(text) for name, text in block.names.items()},
        "side": key.side,
        "quantity": math.nan if key.by_value else _tidy(quantity),
        "price": _tidy(priced / quantity) if quantity else math.nan,
        "value": _tidy(value),
        "cost": _tidy(cost),
        "accounts": block.accounts,
        "status": SEVERITY[block.severity],
        "ready": ready_word(block.ready),
        "base_currency": key.base_currency,
        "currency": unescape_text(key.currency),
        "local_price": _tidy(priced_locally / quantity) if quantity else math.nan,
    }


def _tidy(total: float) -> float:
    """Without the noise of a long sum."""
    return float(f"{total:.13g}")

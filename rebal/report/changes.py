"""What changed since the last run into the same folder: which files, which rows, and which trades."""

from __future__ import annotations

import csv
import json
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from rebal.findings import counted
from rebal.report.digest import ROW_STATUSES
from rebal.report.file_names import CSV_FILES, SUMMARY, TRADES
from rebal.report.folder import Published
from rebal.report.formatting import shown
from rebal.report.terminal import Line, grid
from rebal.tables.escape import unescape_text
from rebal.tolerances import SAME_NUMBER

_COMPLIANCE = CSV_FILES["compliance"]
_LONGEST_LIST = 12


class _Row(NamedTuple):
    words: str
    status: str  # of its most serious line


class _Trade(NamedTuple):
    """Sales are negative."""

    quantity: float | None
    value: float

    @property
    def size(self) -> float:
        return self.value if self.quantity is None else self.quantity

    def __str__(self) -> str:
        amount = shown(abs(self.size), "number" if self.quantity is None else "quantity")
        return f"{'buy' if self.size > 0 else 'sell'} {amount}" if self.size else "none"


_NO_TRADE = _Trade(None, 0.0)


class _Run(NamedTuple):
    checksums: Mapping[str, str]  # by the file's name
    rows: Mapping[str, _Row]
    trades: Mapping[tuple[str, str], _Trade] | None  # by account and symbol; None if there was no list


class RunHistory:
    """Remembers the last run that got as far as its rows, so that a typing error in between loses nothing."""

    def __init__(self) -> None:
        self._last: _Run | None = None
        self.latest: Published | None = None

    def look_in(self, folder: Path) -> None:
        """To be called before a run replaces the folder's files."""
        self._last = _read({name: folder / name for name in (SUMMARY, TRADES, _COMPLIANCE)}) or self._last

    def changes(self, published: Published) -> list[Line]:
        old, new, self.latest = self._last, _read(published.paths), published
        if old is None or new is None:
            return []
        files = [
            name for name in old.checksums.keys() | new.checksums if old.checksums.get(name) != new.checksums.get(name)
        ]
        lines = [Line(f"  Changed: {', '.join(sorted(files))}")] if files else []
        lines += _shortened(_row_changes(old.rows, new.rows), "more row") + _trade_changes(old, new)
        return [Line(), Line("Since the last run:", "heading"), *(lines or [Line("  Nothing changed.")])]


def _read(paths: Mapping[str, Path]) -> _Run | None:
    """None unless the files are as a run writes them. The user may have removed or edited any."""
    try:
        inputs = json.loads(paths[SUMMARY].read_text(encoding="utf-8"))["inputs"]
        rows: dict[str, _Row] = {}
        for line in sorted(_lines(paths[_COMPLIANCE]), key=lambda line: ROW_STATUSES.index(line["status"])):
            rows.setdefault(line["constraint"], _Row(line["rule"], line["status"]))
        trades = None
        if TRADES in paths and paths[TRADES].exists():
            trades = {(line.get("account", ""), line["symbol"]): _trade(line) for line in _lines(paths[TRADES])}
        return _Run({one["file"]: one["sha256"] for one in inputs}, rows, trades)
    except (OSError, ValueError, KeyError, TypeError, csv.Error):
        return None


def _lines(path: Path) -> list[dict[str, str]]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *lines = csv.reader(file)
    return [dict(zip(header, map(unescape_text, line), strict=True)) for line in lines]


def _trade(line: Mapping[str, str]) -> _Trade:
    sign = 1 if line["side"] == "buy" else -1
    return _Trade(sign * float(line["quantity"]) if line["quantity"] else None, sign * float(line["value"]))


def _row_changes(old: Mapping[str, _Row], new: Mapping[str, _Row]) -> list[str]:
    """The rows that were edited come first. A built-in rule, in brackets, is in the files only while it is breached."""
    said = []
    for row in sorted({**new, **old}, key=lambda row: row in old and row in new and old[row].words == new[row].words):
        was, now = old.get(row), new.get(row)
        if was == now:
            continue
        if row.startswith("("):
            said.append(f"The rule {row} is {'now' if now else 'no longer'} breached.")
        elif was is None or now is None:
            said.append(f"Row {row} is new, and {now.status}: {now.words}" if now else f"Row {row} is gone.")
        else:
            status = f"was {was.status}, and is {now.status}" if was.status != now.status else f"is still {now.status}"
            words = f' It asks "{now.words}", not "{was.words}".'
            alike = was.words == now.words or "disabled" in (was.status, now.status)
            said.append(f"Row {row} {status}.{'' if alike else words}")
    return said


def _trade_changes(old: _Run, new: _Run) -> list[Line]:
    if old.trades is None or new.trades is None:
        said = "There is no longer a trade list." if new.trades is None else "There is a trade list now."
        return [] if old.trades is new.trades else [Line(f"  {said}")]
    pairs = {
        key: (old.trades.get(key, _NO_TRADE), new.trades.get(key, _NO_TRADE)) for key in old.trades.keys() | new.trades
    }
    changed = [key for key, (was, now) in pairs.items() if abs(now.size - was.size) > SAME_NUMBER * abs(was.size)]
    if not changed:
        return [Line("  The trades are the same.")] * (old.checksums != new.checksums or old.rows != new.rows)
    changed.sort(key=lambda key: (-abs(pairs[key][1].value - pairs[key][0].value), key))
    lines = [(*key, *map(str, pairs[key])) for key in changed[:_LONGEST_LIST]]
    rest = len(changed) - len(lines)
    more = [Line(f"  and {counted(rest, 'smaller change')}")] if rest else []
    return [*grid(("account", "symbol", "was", "is now"), lines, "<<<<"), *more]


def _shortened(texts: list[str], noun: str) -> list[Line]:
    rest = [f"and {counted(len(texts) - _LONGEST_LIST, noun)}"] if len(texts) > _LONGEST_LIST else []
    return [Line(f"  {text}") for text in (*texts[:_LONGEST_LIST], *rest)]

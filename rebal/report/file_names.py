"""What result files are called, and how to tell one from a user's file of the same name."""

from __future__ import annotations

import re
import zipfile
from pathlib import Path, PurePath

from rebal.outcome import COLUMNS

WORKBOOK = "rebalance.xlsx"
SUMMARY = "summary.json"
TRADES = "trades.csv"
ATTRIBUTES = "trade_attributes.csv"
# No file is named as a table of a book is, so that results may lie in the book's own folder.
CSV_FILES = {
    "trades": TRADES,
    "fx_trades": "fx_trades.csv",
    "positions": "positions.csv",
    "compliance": "compliance.csv",
    "conflicts": "conflicts.csv",
    "lot_sales": "lot_sales.csv",
    "drift": "drift.csv",
    "schedule": "schedule.csv",
    "accounts": "account_summary.csv",
    "frontier": "frontier.csv",
    "frontier_weights": "frontier_weights.csv",
    "ranges": "ranges.csv",
}
_TABLES = {file: table for table, file in CSV_FILES.items()}
RESULT_NAMES = frozenset((WORKBOOK, SUMMARY, ATTRIBUTES, *_TABLES))
_TELLING_COLUMNS = 5  # every release has the first few, and a later one adds its own after them
_SPARE = re.compile(r"-new\d*(?=\.\w+$)")


def spare_name(name: str, word: str, attempt: int) -> str:
    """`trades-new.csv`, then `trades-new2.csv`, and so on."""
    path = PurePath(name)
    return f"{path.stem}-{word}{attempt if attempt > 1 else ''}{path.suffix}"


def usual_name(name: str) -> str:
    return _SPARE.sub("", name)


def is_result(path: Path) -> bool:
    """Whether a file could pass for a run's result, going by its name and by how it begins."""
    name = usual_name(path.name)
    if name not in RESULT_NAMES or not path.is_file():
        return False
    try:
        if name == WORKBOOK:
            with zipfile.ZipFile(path) as archive, archive.open("xl/workbook.xml") as listing:
                sheets = listing.read(1 << 16)
            return b'name="Summary"' in sheets and b'name="Inputs"' in sheets
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            head = file.read(1000)
    except PermissionError:
        return True  # held by Excel; it cannot be removed either, and that is reported
    except (OSError, KeyError, zipfile.BadZipFile):
        return False
    if name == SUMMARY:
        return head.startswith('{\n  "format": ')
    return name in _TABLES and set(COLUMNS[_TABLES[name]][:_TELLING_COLUMNS]) <= set(head.partition("\n")[0].split(","))

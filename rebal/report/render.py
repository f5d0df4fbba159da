"""Every file of one run, in memory."""

from __future__ import annotations

import json
from pathlib import Path

from rebal.book.write.trade_attributes import attributes_csv
from rebal.outcome import Outcome
from rebal.report.file_names import ATTRIBUTES, CSV_FILES, SUMMARY, WORKBOOK
from rebal.tables.csv_text import results_csv
from rebal.version import RESULT_FORMAT

# Tables that someone could trade on.
_ORDERS = ("trades", "lot_sales", "schedule")


def render(outcome: Outcome, target_dir: Path, *, xlsx: bool = True) -> dict[str, bytes]:
    """File name -> content. `target_dir` is where they will lie: the workbook refers to large tables from there."""
    if not outcome.has_trade_list:
        tables = {name: table for name, table in outcome.tables.items() if name not in _ORDERS}
        outcome = Outcome(outcome.command, outcome.summary, tables, outcome.book)
    files = {file: results_csv(outcome.tables[name]) for name, file in CSV_FILES.items() if name in outcome.tables}
    if outcome.book and outcome.has_trade_list:
        attributes = attributes_csv(outcome.book, outcome.trades["symbol"], outcome.trades.columns)
        files |= {ATTRIBUTES: attributes} if attributes else {}
    if xlsx and outcome.status not in ("invalid", "failed"):
        from rebal.report.workbook.report_book import report_workbook

        files = {WORKBOOK: report_workbook(outcome, target_dir), **files}
    summary = {"format": RESULT_FORMAT, **outcome.summary}
    files[SUMMARY] = (json.dumps(summary, indent=2, allow_nan=False) + "\n").encode()
    return files

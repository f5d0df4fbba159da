"""Every file of one run, in memory."""

from __future__ import annotations

import json
from pathlib import Path

from rebal.book.write.trade_attributes import attributes_csv
from rebal.lazy_tables import columns_of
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
    listed = {name: columns_of(outcome.tables, name) for name in CSV_FILES if name in outcome.tables}
    files = {CSV_FILES[name]: results_csv(table) for name, table in listed.items()}
    if outcome.book and outcome.has_trade_list:
        attributes = attributes_csv(outcome.book, listed["trades"]["symbol"], list(listed["trades"]))
        files |= {ATTRIBUTES: attributes} if attributes else {}
    if xlsx and outcome.status not in ("invalid", "failed"):
        from rebal.report.workbook.report_book import report_workbook

        files = {WORKBOOK: report_workbook(outcome, target_dir), **files}
    summary = {"format": RESULT_FORMAT, **outcome.summary}
    files[SUMMARY] = (json.dumps(summary, indent=2, allow_nan=False) + "\n").encode()
    return files

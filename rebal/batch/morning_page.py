"""The morning's page: a line per account, those that need attention first."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pandas as pd

from rebal.batch.account_lines import FIGURES
from rebal.batch.jobs import AccountLine
from rebal.batch.store import ResultFolder
from rebal.outcome import SEVERITY
from rebal.report.workbook.sheets import Column, Sheets

_ACCOUNTS = (
    *(Column("book"), Column("account"), Column("status", "status"), Column("attention"), Column("reason", "prose")),
    *(Column("report", "link"), Column("value", "money"), Column("trades", "count"), Column("turnover", "percent")),
    *(Column("cost", "money"), Column("tax", "money"), Column("tracking_error", "percent")),
    Column("warnings", "count"),
)
_BLOCKS = (
    *(Column("symbol"), Column("side"), Column("quantity", "quantity"), Column("price", "price", "Average price")),
    *(Column("value", "money"), Column("cost", "money"), Column("accounts", "count")),
    Column("status", "status", "Most serious status"),
)


class Listed(NamedTuple):
    entry: ResultFolder
    line: AccountLine

    @property
    def name(self) -> str:
        return f"{self.entry.book}/{self.line.account}" if self.line.account else self.entry.book


def ranked(entries: Iterable[ResultFolder]) -> list[Listed]:
    """By how serious the status is; then accounts with warnings; within each, in the order given."""

    def rank(listed: Listed) -> tuple[int, bool]:
        line = listed.line
        return SEVERITY.index(line.status) if line.needs_attention else len(SEVERITY), not line.warnings

    return sorted((Listed(entry, line) for entry in entries for line in entry.lines), key=rank)


def status_counts(accounts: Sequence[Listed]) -> dict[str, int]:
    """How many accounts have each status, the most serious first."""
    counts = Counter(listed.line.status for listed in accounts)
    return {status: counts[status] for status in SEVERITY if status in counts}


def account_table(accounts: Sequence[Listed]) -> pd.DataFrame:
    lines = [
        (
            entry.book,
            line.account,
            line.status,
            _attention(line),
            line.reason,
            entry.report,
            *line.figures,
            line.warnings,
        )
        for entry, line in accounts
    ]
    return pd.DataFrame(lines, columns=[column.key for column in _ACCOUNTS]).astype(dict.fromkeys(FIGURES, float))


def morning_workbook(accounts: pd.DataFrame, blocks: pd.DataFrame, facts: Iterable[tuple[str, str]]) -> bytes:
    sheets = Sheets()
    named = accounts["account"].ne("").any()
    sheets.table("Accounts", accounts, [column for column in _ACCOUNTS if named or column.key != "account"])
    sheets.table("Blocks", blocks, _BLOCKS)
    sheets.table("Run", pd.DataFrame(facts, columns=["item", "value"]), [Column("item"), Column("value", "prose")])
    return sheets.save()


def _attention(line: AccountLine) -> str:
    return "yes" if line.needs_attention else "warning" if line.warnings else "no"

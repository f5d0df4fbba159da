"""The morning's page: a line per account, those that need attention first."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import pandas as pd

from rebal.batch.account_lines import FIGURES, ready_word
from rebal.batch.jobs import AccountLine
from rebal.batch.store import ResultFolder
from rebal.outcome import EXIT_CODES, SEVERITY
from rebal.report.workbook.sheets import Column, Sheets

_ACCOUNTS = (
    *(Column("book"), Column("account"), Column("status", "status"), Column("attention"), Column("reason", "prose")),
    *(Column("report", "link"), Column("value", "money"), Column("trades", "count"), Column("turnover", "percent")),
    *(Column("cost", "money"), Column("tax", "money"), Column("tracking_error", "percent")),
    *(Column("warnings", "count"), Column("ready"), Column("concerns"), Column("base_currency")),
)
_BLOCKS = (
    *(Column("symbol"), Column("side"), Column("quantity", "quantity"), Column("price", "price", "Average price")),
    *(Column("value", "money"), Column("cost", "money"), Column("accounts", "count")),
    Column("status", "status", "Most serious status"),
    *(Column("ready"), Column("base_currency"), Column("currency"), Column("local_price", "price")),
    *(Column("ticker"), Column("name"), Column("isin"), Column("exchange")),
)
_WHERE_KNOWN = ("account", "concerns", "base_currency", "currency", "local_price", "ticker", "name", "isin", "exchange")
_CONCERN = "concern"  # stands on the page for the status of a list that meets its rows but has a concern


class Listed(NamedTuple):
    entry: ResultFolder
    line: AccountLine

    @property
    def name(self) -> str:
        return f"{self.entry.book}/{self.line.account}" if self.line.account else self.entry.book


def ranked(entries: Iterable[ResultFolder]) -> list[Listed]:
    """By how serious the status is; then accounts with concerns, and with warnings; within each, in the order given."""

    def rank(listed: Listed) -> tuple[int, bool, bool]:
        line = listed.line
        severity = SEVERITY.index(line.status) if EXIT_CODES[line.status] else len(SEVERITY)
        return severity, not line.concerns, not line.warnings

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
            ready_word(not line.needs_attention),
            line.concerns,
            line.base_currency,
        )
        for entry, line in accounts
    ]
    return pd.DataFrame(lines, columns=[column.key for column in _ACCOUNTS]).astype(dict.fromkeys(FIGURES, float))


def morning_workbook(accounts: pd.DataFrame, blocks: pd.DataFrame, facts: Iterable[tuple[str, str]]) -> bytes:
    sheets = Sheets()
    # An account with a concern must not be green.
    doubted = accounts["concerns"].ne("") & accounts["status"].map(EXIT_CODES).eq(0)
    accounts = accounts.assign(status=accounts["status"].mask(doubted, _CONCERN))
    doubted = blocks["ready"].eq(ready_word(False)) & blocks["status"].map(EXIT_CODES).eq(0)
    blocks = blocks.assign(status=blocks["status"].mask(doubted, _CONCERN))
    sheets.table("Accounts", accounts, _with_content(accounts, _ACCOUNTS))
    sheets.table("Blocks", blocks, _with_content(blocks, _BLOCKS))
    sheets.table("Run", pd.DataFrame(facts, columns=["item", "value"]), [Column("item"), Column("value", "prose")])
    return sheets.save()


def _with_content(table: pd.DataFrame, columns: Sequence[Column]) -> list[Column]:
    idle = {key for key in _WHERE_KNOWN if key in table and (table[key].isna() | table[key].eq("")).all()}
    if "local_price" in table and table["local_price"].equals(table["price"]):
        idle.add("local_price")
    return [column for column in columns if column.key not in idle]


def _attention(line: AccountLine) -> str:
    return "yes" if line.needs_attention else "warning" if line.warnings else "no"

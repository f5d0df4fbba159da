"""Lists of securities that can be read, but perhaps not as they were meant."""

from __future__ import annotations

import difflib
import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache, partial

import numpy as np

from rebal.book.model import Account
from rebal.book.schema.ambiguous_headers import is_one_of
from rebal.book.schema.header_aliases import TARGETS
from rebal.book.schema.symbols import dates_for_symbols, matching
from rebal.book.securities.reserved_columns import BY_SECURITY, has_meaning
from rebal.book.securities.security_list import SecurityList
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.headers import squash
from rebal.tables.table import Table

_ROUNDED_CODE = re.compile(r"^\d[.,]\d+E\+\d+$")
_SHORT = re.compile(r"^(s|short)$", re.IGNORECASE)
_LARGE_FLOW = 10  # times the account
_OWNER = re.compile(r"(portfolio|client|mandate|fund|account)(name|id|code|number|no|ticker)?")


def check_list(lines: SecurityList, kind: str, log: FindingLog) -> None:
    table = lines.table
    if "E+" in "".join(lines.tickers.tolist()):
        message = "Excel has turned this code into a number and lost its digits. Format the column as text."
        table.refuse(log, matching(_ROUNDED_CODE, lines.tickers), "symbol", lambda n: f"{lines.tickers[n]}: {message}")
    if (dated := dates_for_symbols(lines.tickers)).any():
        message = f"Excel may have turned these symbols into dates: {listing(lines.tickers[dated])}."
        log.warn(f"{message} Format the column as text.", table.at(dated.argmax(), "symbol"), code="symbol_as_date")
    if len(set(lines.keys.tolist())) < len(table):
        _refuse_several_dates(lines, log)
        if kind != "securities":
            _tell_repeats(lines, kind, log)
    if kind != "benchmark":
        tell_misspelt(table, BY_SECURITY, log)
    if kind == "holdings":
        _check_shorts(lines, log)


def tell_misspelt(table: Table, known: tuple[str, ...], log: FindingLog) -> None:
    """Any column may be an attribute, so `buy_cots` would otherwise be one, and the cost nil."""
    for name in table.columns:
        if (near := _misspelling(name, known)) and near not in table:
            log.warn(
                f"This column has no effect of its own. Did you mean '{near}'?",
                table.at(-1, name),
                code="misspelt_column",
            )


@lru_cache(maxsize=1024)
def _misspelling(name: str, known: tuple[str, ...]) -> str:
    if name in known or has_meaning(name) or name.startswith("#"):
        return ""
    alike = [other for other in known if abs(len(other) - len(name)) < 2]
    return "".join(difflib.get_close_matches(name, alike, n=1, cutoff=0.8))


def tell_unread_targets(holdings: Table, log: FindingLog) -> None:
    for name in holdings.columns:
        if name != "weight" and is_one_of(holdings.header(name), TARGETS):
            message = "This column is only an attribute. To trade towards it, put it in a table `benchmark`."
            log.warn(message, holdings.at(-1, name), code="unused_column")


def tell_large_flows(accounts: Iterable[Account], log: FindingLog) -> None:
    """A deposit with three zeros too many would be invested like any other. An empty account has nothing to go by."""
    for account in accounts:
        worth, flow = abs(account.value).sum(), account.settings.cash_flow
        if worth and flow > _LARGE_FLOW * worth:
            whose = f"account {account.name}" if account.name else "the account"
            message = f"The cash flow, {flow:,.2f}, is {flow / worth:,.0f} times what {whose} holds ({worth:,.2f})."
            log.warn(f"{message} Check its digits.", code="cash_flow", symbol=account.name)


def _refuse_several_dates(lines: SecurityList, log: FindingLog) -> None:
    """A file with yesterday's lines as well as today's would hold everything twice."""
    table = lines.table
    if "date" not in table:
        return
    dates = table.texts("date")
    pairs = set(zip(table.texts("account") + "\n" + lines.keys, dates, strict=True))
    count = Counter(position for position, _ in pairs)
    if len(count) > 1 and sum(n > 1 for n in count.values()) > len(count) / 2 and 2 * len(set(dates)) <= len(pairs):
        log.error(
            f"The same securities are listed for several dates: {listing(sorted(set(dates)), 4)}. Keep one date. "
            "If these are the days that they were bought, call the column `acquired`.",
            table.at(-1, "date"),
        )


def _tell_repeats(lines: SecurityList, kind: str, log: FindingLog) -> None:
    table = lines.table
    if kind == "holdings" and ("account" in table or table.block_titles is not None):
        owners = []
    else:
        owners = [name for name in table.columns if _OWNER.fullmatch(squash(table.header(name)))]
    for name in owners:
        if len(names := sorted(set(table.texts(name)) - {""})) > 1:
            advice = "call the column `account`" if kind == "holdings" else "give each a table of its own"
            log.warn(
                f"The lines of {listing(names)} are added up. To keep them apart, {advice}.",
                table.at(-1, name),
                code="repeated_lines",
            )
            return
    half = len(table) // 2
    if half > 1 and table.block_titles is None and np.array_equal(lines.keys[:half], lines.keys[half:]):
        cells = table.grid.cells[table.rows]
        if (cells[:half] == cells[half:]).all():
            log.warn(
                "From here on, every line is a copy of one above. Both count; check that they should.",
                table.at(half),
                code="total",
            )


def _check_shorts(lines: SecurityList, log: FindingLog) -> None:
    table = lines.table
    for name in table.columns:
        if (word := squash(table.header(name))) in ("longshort", "ls", "side", "direction", "positiontype"):
            positive = (lines.quantity > 0) | (lines.value > 0) | (lines.weight > 0)
            if (long := matching(_SHORT, table.texts(name)) & positive).any():
                message = f"These are marked short but have positive amounts: {listing(lines.symbols[long])}."
                # A side may be what the PM wants, not what is held.
                tell = partial(log.warn, code="short_sign") if word == "side" else log.error
                tell(f"{message} A short needs a negative quantity and value.", table.at(long.argmax(), name))

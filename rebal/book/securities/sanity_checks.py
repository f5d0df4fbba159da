"""Lists of securities that can be read, but perhaps not as they were meant."""

from __future__ import annotations

import difflib
import re
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache, partial

import numpy as np

from rebal.arrays import Floats, Mask
from rebal.book.model import Account
from rebal.book.schema.ambiguous_headers import QUOTE_SCALES, is_one_of
from rebal.book.schema.header_aliases import FACE_AMOUNTS, TARGETS
from rebal.book.schema.symbols import distinct, matching
from rebal.book.securities.nested_lots import dates_for_symbols
from rebal.book.securities.reserved_columns import BY_SECURITY, has_meaning
from rebal.book.securities.security_list import SecurityList
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.headers import names_currency, squash
from rebal.tables.numbers import currency_signs
from rebal.tables.table import Table

_ROUNDED_CODE = re.compile(r"^\d[.,]\d+E\+\d+$")
_SHORT = re.compile(r"^(s|short)$", re.IGNORECASE)
_OPTION = re.compile(r"^opt$|\boptions?$", re.IGNORECASE)
_BOND = re.compile(r"bond|fixed.income|treasur|anleihe", re.IGNORECASE)
_CUSIP_OR_ISIN = re.compile(r"^(\d{3}\w{5}|[A-Z]{2}\w{9})\d$")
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
    _check_currencies(lines, log)
    if kind != "benchmark":
        tell_misspelt(table, BY_SECURITY, log)
    if kind == "holdings":
        _check_shorts(lines, log)
        _check_quotes(lines, log)
        _tell_odd_values(lines, log)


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


def _check_currencies(lines: SecurityList, log: FindingLog) -> None:
    """Nothing is converted, so amounts must be in one currency."""
    table = lines.table
    by_price = np.isnan(lines.value) & ~np.isnan(lines.unit_value)
    for name, used in (("price", by_price), ("market_value", ~np.isnan(lines.value))):
        if name in table and len(signs := currency_signs(table.cells(name)[used])) > 1:
            message = f"The amounts are in several currencies: {listing(sorted(signs))}."
            log.error(f"{message} Give each line's market_value in one currency.", table.at(-1, name))
    if "currency" not in table:
        return
    # Values that follow from the prices are in the prices' currencies, unless the header or the weights say otherwise.
    converted = names_currency(table.header("market_value")) or _weights_agree(table, lines.value)
    local = by_price | (np.isclose(lines.value, lines.quantity * lines.price, rtol=0.005) & (not converted))
    if len(currencies := sorted(set(table.texts("currency")[local]) - {"", "-", "--"})) > 1:
        message = f"Prices are taken to be in one currency, but this column has {listing(currencies)}."
        log.warn(f"{message} If they are not, give each line's market_value in one.", table.at(-1, "currency"))


def _weights_agree(table: Table, value: Floats) -> bool:
    shares = [np.abs(np.nan_to_num(one)) for one in (table.written_numbers("weight").shown, value)]
    return all(one.any() for one in shares) and np.abs(np.subtract(*(one / one.sum() for one in shares))).max() < 0.005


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


def _check_quotes(lines: SecurityList, log: FindingLog) -> None:
    """Quantity x price is a hundred times a bond's value, and a hundredth of an option's."""
    table = lines.table
    counted = np.isnan(lines.value) & (np.nan_to_num(lines.quantity) != 0) & (lines.asset_type != "cash")
    counted &= lines.unit_value == lines.price
    if "multiplier" in table:
        counted &= table.cells("multiplier") == ""
    per_hundred = counted & (lines.price > 20) & (lines.price < 200)
    advice = "Give the market_value, or a column `multiplier`: 0.01 for a price per 100, 100 for an option."
    if is_one_of(table.header("quantity"), FACE_AMOUNTS):
        table.refuse(log, per_hundred, "price", lambda n: f"{lines.symbols[n]}: The quantity is a face value. {advice}")
    elif "asset_class" in table and counted.any():
        classes = table.texts("asset_class")
        bonds = per_hundred & (lines.quantity % 1000 == 0) & matching(_BOND, classes)
        odd: Mask = (bonds & matching(_CUSIP_OR_ISIN, lines.symbols)) | (counted & matching(_OPTION, classes))
        if odd.any():
            message = f"These are valued at quantity x price: {listing(lines.symbols[odd])}. {advice}"
            log.warn(message, table.at(odd.argmax(), "price"))


def _tell_odd_values(lines: SecurityList, log: FindingLog) -> None:
    """A market value overrules quantity x price, so a price that was typed over would pass unseen."""
    table = lines.table
    known = (
        (np.abs(lines.value) > 1) & (lines.price > 0.1) & (np.abs(lines.quantity) > 0) & (lines.asset_type != "cash")
    )
    if (
        not known.any()
        or "multiplier" in table
        or ("currency" in table and len(distinct(table.texts("currency"))[0]) > 1)
    ):
        return
    known &= lines.asset_type != "future"
    ratio = lines.unit_value[known] / lines.price[known]
    odd = ~np.isclose(ratio[:, None], QUOTE_SCALES, rtol=0.1, atol=0).any(axis=1)
    if odd.any() and not names_currency(table.header("market_value")):
        line = np.flatnonzero(known)[odd]
        log.warn(
            f"The market value is not quantity x price for {listing(lines.symbols[line])}. The market value counts.",
            table.at(line[0], "market_value"),
        )

"""The dates of tables and of their prices. Refuses those that are older than the settings allow."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import date

import numpy as np

from rebal.arrays import Dates
from rebal.book.locate.source_table import SourceTable
from rebal.book.schema.table_schemas import RISK_KINDS
from rebal.book.securities.identifiers import written_symbols
from rebal.book.settings import Settings
from rebal.tables.finding_log import FindingLog
from rebal.tables.headers import squash
from rebal.tables.table import Table

_HISTORIES = ("prices", "returns", "factor_returns", "scenarios")
_LISTS = ("holdings", "securities", "benchmark")


def check_ages(sources: Iterable[SourceTable], settings: Settings, today: date, log: FindingLog) -> None:
    """A table's date is the one that it states, else the one in its file's name, else the day its file was saved."""
    as_of, sources = settings.as_of or today, list(sources)
    from_history = settings.reprice and any(source.kind == "prices" for source in sources)
    for source in sources:
        if source.table is None:
            continue
        if source.kind == "holdings" or (source.kind == "securities" and "price" in source.table):
            setting, limit = "max_price_age_days", settings.max_price_age_days
        elif source.kind in (*RISK_KINDS, "benchmark", "scenarios"):
            setting, limit = "max_model_age_days", settings.max_model_age_days
        else:
            continue
        if source.kind not in _HISTORIES and not (from_history and source.kind in _LISTS):
            _tell_later(source, settings, log)
        if limit is None or (settings.reprice and source.kind == "securities"):
            continue
        if setting == "max_price_age_days" and not settings.reprice:
            _check_lines(source.table, date.fromordinal(max(1, as_of.toordinal() - limit)), source.kind, log)
        stated = source.dates()
        dates = [day for day in stated if day <= as_of] or list(stated) or [source.modified]
        if (age := (as_of - min(dates)).days) <= limit:
            continue
        how = f"is dated {min(dates)}" if stated else f"states no date, and its file was last saved on {min(dates)}"
        advice = "Get a newer file, or raise the limit."
        if (as_of - max(dates)).days <= limit:
            advice = f"If it means {max(dates)}, set `date_order`."
        message = f"The {source.name} table is stale: it {how}, {age} days before {as_of}, and {setting} is {limit}."
        log.error(f"{message} {advice}", source.place)


def price_dates(source: SourceTable, table: Table, as_of: date) -> Dates:
    """The date of each line's price: its own, else the table's. NaT where none is stated."""
    dates = table.dates("date", FindingLog()) if "date" in table else np.full(len(table), "NaT", "datetime64[D]")
    if _may_be_purchases(table, source.kind) and len(np.unique(dates[~np.isnat(dates)])) > 1:
        return np.full(len(table), "NaT", "datetime64[D]")
    stated = source.dates()
    # Of the days that 03/04/2024 can mean, the benefit of the doubt goes to the nearest.
    day = min(stated, key=lambda day: (day > as_of, abs(day - as_of)), default=None)
    return np.where(np.isnat(dates), np.datetime64(day, "D"), dates)


def _may_be_purchases(table: Table, kind: str) -> bool:
    """In the holdings, a plain `Date` may be the day of a purchase."""
    return kind == "holdings" and squash(table.header("date")) in ("date", "datum")


def _tell_later(source: SourceTable, settings: Settings, log: FindingLog) -> None:
    """A history can be cut off at `as_of`, but a table of one day can only be used or not."""
    table = source.table
    if settings.as_of is None or table is None:
        return
    dates = price_dates(source, table, settings.as_of)
    if (later := dates > np.datetime64(settings.as_of)).any():
        what = "is dated" if later.all() else "has lines dated"
        message = f"The {source.name} table {what} {dates[later].min()}, after the trade date, {settings.as_of}."
        log.warn(f"{message} Get the one of that day, or correct `as_of`.", source.place, code="stale")


def _check_lines(table: Table, oldest: date, kind: str, log: FindingLog) -> None:
    """One price may be old in a file that is new."""
    if "date" not in table or _may_be_purchases(table, kind):
        return
    dates, symbols = table.dates("date", FindingLog()), written_symbols(table, FindingLog())
    if (dates >= np.datetime64(oldest)).any():
        message = f"and max_price_age_days allows nothing before {oldest}. Get a newer price, or raise the limit."
        stale = dates < np.datetime64(oldest)
        table.refuse(
            log, stale, "date", lambda n: f"The price of {symbols[n]} is stale: it is dated {dates[n]}, {message}"
        )

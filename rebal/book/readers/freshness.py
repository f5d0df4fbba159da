"""Refuses inputs that are older than the settings allow."""

from __future__ import annotations

from collections.abc import Iterable
from datetime import date

import numpy as np

from rebal.book.locate.source_table import SourceTable
from rebal.book.schema.table_schemas import RISK_KINDS
from rebal.book.securities.identifiers import written_symbols
from rebal.book.settings import Settings
from rebal.tables.finding_log import FindingLog
from rebal.tables.headers import squash
from rebal.tables.table import Table


def check_ages(sources: Iterable[SourceTable], settings: Settings, today: date, log: FindingLog) -> None:
    """A table's date is the one that it states, else the one in its file's name, else the day its file was saved."""
    as_of = settings.as_of or today
    for source in sources:
        if source.table is None:
            continue
        if source.kind == "holdings" or (source.kind == "securities" and "price" in source.table):
            setting, limit = "max_price_age_days", settings.max_price_age_days
        elif source.kind in (*RISK_KINDS, "benchmark", "scenarios"):
            setting, limit = "max_model_age_days", settings.max_model_age_days
        else:
            continue
        if limit is None:
            continue
        if setting == "max_price_age_days":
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


def _check_lines(table: Table, oldest: date, kind: str, log: FindingLog) -> None:
    """One price may be old in a file that is new. In the holdings, a plain `Date` may be the day of a purchase."""
    if "date" not in table or (kind == "holdings" and squash(table.header("date")) in ("date", "datum")):
        return
    dates, symbols = table.dates("date", FindingLog()), written_symbols(table, FindingLog())
    if (dates >= np.datetime64(oldest)).any():
        message = f"and max_price_age_days allows nothing before {oldest}. Get a newer price, or raise the limit."
        stale = dates < np.datetime64(oldest)
        table.refuse(
            log, stale, "date", lambda n: f"The price of {symbols[n]} is stale: it is dated {dates[n]}, {message}"
        )

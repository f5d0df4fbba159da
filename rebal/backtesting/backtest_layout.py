"""The files, sheets, columns and figures of a backtest's report."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from rebal.outcome import Outcome
from rebal.report.workbook.sheets import Column


class BacktestTable(NamedTuple):
    file: str
    sheet: str
    columns: tuple[Column, ...]
    long_columns: tuple[str, ...] = ()  # left off the terminal


# The key in the summary, the label and the unit.
FIGURES = (
    ("initial_value", "Value at the start", "money"),
    ("cash_flow", "Cash flows since", "money"),
    ("final_value", "Value at the end", "money"),
    ("total_return", "Return, time-weighted", "percent"),
    ("benchmark_return", "Benchmark's return", "percent"),
    ("annual_return", "Return a year", "percent"),
    ("max_drawdown", "Largest drawdown", "percent"),
    ("realised_risk", "Risk, realised", "percent"),
    ("predicted_risk", "Risk, predicted", "percent"),
    ("realised_tracking_error", "Tracking error, realised", "percent"),
    ("predicted_tracking_error", "Tracking error, predicted", "percent"),
    ("turnover", "Turnover a year", "percent"),
    ("trades", "Trades", "count"),
    ("cost", "Costs", "money"),
    ("tax", "Tax caused", "money"),
    ("harvested", "Losses harvested", "money"),
)
_RETURN, _RISK = Column("total_return", "percent", "Return"), Column("realised_risk", "percent", "Risk")
_TRACKING = (
    Column("realised_tracking_error", "percent", "Tracking error"),
    Column("predicted_tracking_error", "percent", "Predicted tracking error"),
)
_TRADING = (Column("turnover", "percent"), Column("cost", "money"), Column("tax", "money"))
_HARVESTED = Column("harvested", "money", "Losses harvested")
TABLES = {
    "variants": BacktestTable(
        "backtest_variants.csv",
        "Variants",
        (
            *(Column("variant"), Column("final_value", "money")),
            Column("value_gained", "money", note="The final value, less that of the book as it is written."),
            *(_RETURN, _RISK, *_TRACKING, Column("max_drawdown", "percent", "Drawdown"), *_TRADING, _HARVESTED),
            Column("dates_without_list", "count", "No list"),
        ),
        ("final_value", "predicted_tracking_error", "max_drawdown"),
    ),
    "years": BacktestTable(
        "backtest_years.csv",
        "Years",
        (
            *(Column("year"), _RETURN, Column("benchmark_return", "percent", "Benchmark"), _RISK),
            *(Column("predicted_risk", "percent"), *_TRACKING, *_TRADING, Column("gains", "money"), _HARVESTED),
        ),
        ("predicted_risk", "gains"),
    ),
    "rows": BacktestTable(
        "backtest_rows.csv",
        "Rows",
        (
            *(Column("constraint", title="Row"), Column("dates", "count", "Runs", note="How often the book was run.")),
            Column("binding", "count", note="Dates on which the list stopped at this row's bound."),
            Column("slack", "count", "Off target", note="Dates on which it missed its target, but kept to its slack."),
            *(Column("relaxed", "count"), Column("breached", "count")),
            Column("blocked", "count", note="Dates on which it was in the conflict that left no list."),
            Column("rule", "prose"),
        ),
        ("rule",),
    ),
    "history": BacktestTable(
        "backtest.csv",
        "History",
        (
            *(Column("date", "date"), Column("value", "money"), Column("benchmark", "money"), *_TRADING),
            *(Column("status", "status"), Column("cash_flow", "money"), _RETURN),
            *(Column("benchmark_return", "percent"), Column("drawdown", "percent"), _TRACKING[1]),
            Column("realised_tracking_error", "percent", note="Over the last three months, or the last 12 dates."),
            *(Column("names", "count"), Column("note", "prose")),
        ),
    ),
    "trades": BacktestTable(
        "backtest_trades.csv",
        "Backtest trades",
        (
            *(Column("date", "date"), Column("account"), Column("symbol"), Column("side")),
            *(Column("quantity", "quantity"), Column("price", "price"), Column("value", "money")),
            *(Column("cost", "money"), Column("gain", "money"), Column("note")),
        ),
    ),
    "variant_returns": BacktestTable("backtest_variant_returns.csv", "", ()),
}


def filled_columns(name: str, table: pd.DataFrame) -> list[Column]:
    """Those that have more to show than zeros and blanks. That a row never bound is news, though."""
    every = name == "rows" or table.empty
    return [one for one in TABLES[name].columns if one.key in table and (every or is_telling(table[one.key]))]


def is_telling(column: pd.Series) -> bool:
    return bool(column.dropna().map(bool).any())


def tone_of(result: Outcome) -> str:
    """Green only if there is no concern, and every list met every row."""
    statuses = result.summary["statuses"].keys()
    return "good" if result.summary["ready"] and statuses <= {"optimal", "feasible"} else "warn"

"""Hand-made outcomes, so that the reports are tested without a solver."""

import io
from math import nan
from pathlib import Path

import pandas as pd

from rebal.outcome import COLUMNS, Outcome
from rebal.report.render import render

TABLES = {
    "trades": [
        ("AAA", "sell", 100.0, 50.25, 5025.0, 2.5, 0.6, 0.55, "row cap"),
        ("BBB", "buy", 12.5, 800.0, 10000.0, 5.0, 0.3, 0.4, "target"),
    ],
    "positions": [
        ("AAA", 0.6, 0.55, 1200.0, 1100.0, 0.0, 0.55, "", "cap", 0.5, 60300.0, 55275.0),
        ("BBB", 0.3, 0.4, 37.5, 50.0, 0.0, nan, "", "", 0.5, 30000.0, 40000.0),
    ],
    "compliance": [
        ("few", "portfolio", "names", nan, 5.0, 2.0, 2.0, "ok", nan, 0.0, "count", "at most 5 names", ""),
        ("cap", "AAA", "weight", nan, 55.0, 60.0, 55.0, "binding", 0.002, 0.0, "percent", "each at most 55%", ""),
        ("turn", "portfolio", "turnover", nan, 5.0, 0.0, 10.0, "relaxed", nan, 5.0, "percent", "at most 5%", ""),
        ("tech", "tech", "weight", 10.0, 30.0, 30.0, 40.0, "breached", nan, 10.0, "percent", "10% to 30%", ""),
    ],
    "exposures": [("factor", "Market", 1.1, 1.0, 1.0), ("sector", "tech", 0.3, 0.4, 0.5)],
}
CONFLICTS = [(1, "cap", "each at most 30%", "upper_weight", 33.34, "raise row cap to 33.34")]
FRONTIER = [
    (point, 4.0 + point, 0.04 + point / 100, 0.1 + point / 50, 0.0, 0.2, nan, nan, "optimal") for point in (1, 2)
]


def frame(name, rows):
    """Columns that the rows stop short of are blank."""
    return pd.DataFrame([dict(zip(COLUMNS[name], row, strict=False)) for row in rows], columns=list(COLUMNS[name]))


def outcome(status="breached", command="run", summary=(), **tables):
    frames = {name: frame(name, rows) for name, rows in (TABLES | tables).items()}
    figures = {"status": status, "verdict": "Two trades.", "objective": "closest", "value": 100500.0, "turnover": 0.1}
    figures["ready"] = status == "optimal" and not dict(summary).get("concerns")
    return Outcome(command, figures | dict(summary), frames)


def with_symbol(symbol):
    return outcome(trades=[(symbol, *TABLES["trades"][0][1:])])


def content(result):
    return io.BytesIO(render(result, Path())["rebalance.xlsx"])

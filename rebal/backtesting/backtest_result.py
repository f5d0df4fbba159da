"""The answer of a backtest, as files and as lines for the terminal."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from rebal.api import Result, Where
from rebal.backtesting.backtest_layout import FIGURES, TABLES, filled_columns, tone_of
from rebal.outcome import Outcome
from rebal.report.folder import Published, publish
from rebal.report.formatting import shown
from rebal.report.render import render
from rebal.report.terminal import Line, grid, paragraphs, warning_lines
from rebal.tables.csv_text import results_csv

WORKBOOK = "backtest.xlsx"
_ON_TERMINAL = ("years", "rows", "variants")
_MOST_LINES = 30


@dataclass(frozen=True, repr=False)
class BacktestResult(Result):
    """`.tables` has `history`, `trades`, `years` and `rows`, and with variants `variants` and `variant_returns`."""

    @property
    def history(self) -> pd.DataFrame:
        """A line per date of the prices."""
        return self.tables["history"]

    def write(self, folder: Where, *, xlsx: bool = True) -> Published:
        """Write the result files, in place of an earlier backtest's. Raises `OutputError` when it cannot."""
        files = {TABLES[name].file: results_csv(table) for name, table in self.tables.items()}
        if xlsx:
            from rebal.backtesting.backtest_workbook import backtest_workbook

            files = {WORKBOOK: backtest_workbook(self), **files}
        files |= render(Outcome(self.command, self.summary), Path(folder), xlsx=False)
        return publish(files, Path(folder), protect=self.inputs)


def backtest_lines(result: Outcome) -> list[Line]:
    summary = result.summary
    figures = [(label, text) for key, label, unit in FIGURES if (text := shown(summary.get(key), unit))]
    blocks = [
        [Line(summary["verdict"], tone_of(result))],
        grid(("", ""), figures, "<>")[1:],
        *(_table_lines(name, result.tables[name]) for name in _ON_TERMINAL if name in result.tables),
        [Line(note) for note in summary["notes"]],
        warning_lines(result),
    ]
    return paragraphs(blocks)


def _table_lines(name: str, table: pd.DataFrame) -> list[Line]:
    columns = [one for one in filled_columns(name, table) if one.key not in TABLES[name].long_columns]
    rows = [
        [line[one.key] if one.unit == "text" else shown(line[one.key], one.unit) for one in columns]
        for line in table.head(_MOST_LINES).to_dict("records")
    ]
    more = [Line(f"  and {len(table) - _MOST_LINES:,} more")] * (len(table) > _MOST_LINES)
    header = [one.header.lower().replace("tracking error", "TE") for one in columns]
    return grid(header, rows, "".join("<" if one.unit == "text" else ">" for one in columns)) + more

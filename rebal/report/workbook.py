"""rebalance.xlsx: the results for people, and then the book's own tables."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from rebal.book.export import book_sheets
from rebal.book.model import Source
from rebal.findings import name_key
from rebal.outcome import Outcome
from rebal.report.charts import Chart, Charts
from rebal.report.digest import messages, money_unit
from rebal.report.front_page import MESSAGES_SHEET, MOST_MESSAGES, FrontPage
from rebal.report.layouts import LAYOUTS, arrange
from rebal.report.sheets import Column, Sheets, Worksheet, one_page_wide
from rebal.report.styles import SERIES
from rebal.tables.write import add_sheet
from rebal.version import __version__

# Even when empty, these tell the PM something, or take trades that the PM types in.
_ALWAYS = ("trades", "compliance", "bounds")
_MOST_CHARTS = 4
_MOST_HEADERS = 30


def workbook_bytes(outcome: Outcome, target_dir: Path) -> bytes:
    sheets = Sheets()
    sheets.workbook.set_properties({"title": "Rebalance", "comments": f"Written by rebal {__version__}"})
    charts = Charts(sheets, outcome)
    first, *others = LAYOUTS
    _add_table(sheets, outcome, first, charts)
    FrontPage(sheets, outcome, charts).write()
    for name in others:
        _add_table(sheets, outcome, name, charts)
        if name == "frontier":
            _add_portfolios(sheets, outcome.table("frontier_weights"))
    if len(found := messages(outcome)) > MOST_MESSAGES:
        lines = pd.DataFrame(found, columns=["kind", "message"])
        sheets.table(MESSAGES_SHEET, lines, [Column("kind", "status"), Column("message", "prose")])
    _add_inputs(sheets, outcome.book.sources if outcome.book else ())
    for table in book_sheets(outcome.book, target_dir) if outcome.book else ():
        sheet = one_page_wide(add_sheet(sheets.workbook, table))
        sheet.set_tab_color(SERIES[2])  # the sheets that the PM may edit and run again
    charts.write_data()
    return sheets.save()


def _add_table(sheets: Sheets, outcome: Outcome, name: str, charts: Charts) -> None:
    if name not in outcome.tables or (outcome.tables[name].empty and name not in _ALWAYS):
        return
    table, columns = arrange(name, outcome.tables[name], money_unit(outcome))
    whose = sum(key in table for key in ("account", "period"))
    sheet = sheets.table(LAYOUTS[name].sheet, table, columns, frozen=whose + 1)
    if name == "exposures":
        _beside(sheet, len(columns), map(charts.exposures, charts.exposure_kinds()[:_MOST_CHARTS]))
    elif name == "frontier":
        _beside(sheet, len(columns), [charts.frontier()])
    elif name == "schedule":
        _beside(sheet, len(columns), [charts.schedule()])


def _beside(sheet: Worksheet, column: int, charts: Iterable[Chart | None]) -> None:
    for place, chart in enumerate(filter(None, charts)):
        chart.set_size({"width": 620, "height": 310})
        # Position 3: filtering the table neither moves nor shrinks the chart.
        sheet.insert_chart(1 + 16 * place, column, chart, {"x_offset": 20, "y_offset": 5, "object_position": 3})


def _add_portfolios(sheets: Sheets, weights: pd.DataFrame) -> None:
    """Each point of the frontier as a column of weights."""
    if weights.empty:
        return
    keys = [key for key in ("account", "period", "symbol") if key in weights]
    table = weights.pivot(index=keys, columns="point", values="weight").fillna(0.0).add_prefix("point_")
    columns = [*map(Column, keys), *(Column(key, "percent") for key in table)]
    sheets.table("Frontier weights", table.reset_index(), columns, frozen=len(keys))


def _add_inputs(sheets: Sheets, sources: Iterable[Source]) -> None:
    columns = [
        *(Column("table"), Column("file", "prose"), Column("sheet"), Column("rows", "count"), Column("dated", "date")),
        *(Column("columns", "prose", "Columns, and what each was read as"), Column("checksum", "prose", "SHA-256")),
    ]
    lines = [
        (source.table, source.path.name, source.sheet, source.rows, source.dated, _readings(source), source.checksum)
        for source in sources
    ]
    sheets.table("Inputs", pd.DataFrame(lines, columns=[column.key for column in columns]), columns)


def _readings(source: Source) -> str:
    renamed = {header: read for header, read in source.columns.items() if name_key(header) != name_key(read)}
    plain = [header for header in source.columns if header not in renamed]
    rest = [f"{len(plain) - _MOST_HEADERS:,} more"] if len(plain) > _MOST_HEADERS else []
    return ", ".join([*(f"{header} → {read}" for header, read in renamed.items()), *plain[:_MOST_HEADERS], *rest])

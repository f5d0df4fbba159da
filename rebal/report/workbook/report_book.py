"""rebalance.xlsx: the results for people, and then the book's own tables."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from rebal.book.model import Source
from rebal.book.write.embed import tables_left_out
from rebal.book.write.export import book_sheets
from rebal.findings import name_key
from rebal.outcome import Outcome
from rebal.report.array_table import ArrayTable
from rebal.report.digest import messages
from rebal.report.workbook.book_pages import add_book_page
from rebal.report.workbook.charts import Chart, Charts
from rebal.report.workbook.display_tables import DisplayTables, for_reading, largest_first
from rebal.report.workbook.front_page import MESSAGES_SHEET, MOST_MESSAGES, FrontPage
from rebal.report.workbook.layouts import LAYOUTS
from rebal.report.workbook.live.edit_marks import mark_table
from rebal.report.workbook.live.what_if import WhatIf
from rebal.report.workbook.sheets import Column, Sheets, Span, Worksheet
from rebal.report.workbook.styles import COLOURS
from rebal.report.workbook.table_columns import arrange
from rebal.tables.grid import texts_of
from rebal.version import __version__

# Even when empty, these tell the PM something, or take trades that the PM types in.
_ALWAYS = ("trades", "compliance", "bounds")
_MOST_CHARTS = 6
_CHART_ROWS = 15
_ONE_PAGE = 60  # lines that are still readable on one page
_SHORT_MODEL = 30  # a longer one is a list of securities, whose drift Positions shows too
_COLUMN_PIXELS = 64  # of a column that has no width of its own
_MOST_HEADERS = 30
_MEND = (
    "Any one of a conflict's changes mends it. Type the value into your constraint sheet, or into this workbook's "
    "(an orange tab), and run that again."
)


def report_workbook(outcome: Outcome, target_dir: Path) -> bytes:
    book, found, tables = outcome.book, messages(outcome), for_reading(outcome)
    sheets = Sheets(f"{book.path.absolute().name}, as of {outcome.summary.get('as_of')}" if book else "")
    sheets.workbook.set_properties({"title": "Rebalance", "comments": f"Written by rebal {__version__}"})
    what_if = WhatIf(outcome, tables, outcome.live()) if outcome.live and outcome.has_trade_list else None
    found += [("note", text) for text in (*(what_if.notes if what_if else ()), *_files_needed(outcome))]
    charts, widths = Charts(sheets, outcome, tables, what_if.edited if what_if else ""), {}
    _add_conflicts(sheets, outcome, tables["conflicts"])
    FrontPage(sheets, outcome, tables, charts, what_if).write(found)
    for name in LAYOUTS:
        if name != "conflicts" and name in tables and (name in _ALWAYS or tables[name].size):
            widths[name] = _add_table(sheets, outcome, tables, name, charts, what_if)
        if name == "frontier" and tables["frontier_weights"].size:
            _add_portfolios(sheets, outcome)
    if len(found) > MOST_MESSAGES:
        lines = dict(zip(("kind", "message"), map(texts_of, zip(*found, strict=True)), strict=True))
        sheets.table(MESSAGES_SHEET, lines, [Column("kind", "status"), Column("message", "prose")])
    _add_inputs(sheets, book.sources if book else ())
    own = book_sheets(book, target_dir) if book else []
    for table in own:
        add_book_page(sheets, table)
    charts.write_data()
    if what_if:
        limits = [one for one in own if one.name in ("settings", "constraints", "common_constraints")]
        what_if.write(sheets, widths["trades"], limits)
    return sheets.save()


def _files_needed(outcome: Outcome) -> list[str]:
    files = dict.fromkeys(path.name for path in tables_left_out(outcome.book).values()) if outcome.book else {}
    said = "This report can be read alone. To run it as a book, these files must still be where its settings say: "
    return [f"{said}{', '.join(files)}. The setting embed_tables copies them in."] if files else []


def _add_conflicts(sheets: Sheets, outcome: Outcome, conflicts: ArrayTable) -> None:
    if not conflicts.size:
        return
    table, columns = arrange("conflicts", conflicts, outcome)
    sheet = sheets.table(LAYOUTS["conflicts"].sheet, table, columns, frozen=0, top=2)
    span = Span(len(columns), 700)  # at the least
    sheets.sentence(sheet, 0, outcome.summary.get("verdict", ""), span, 14, bold=True, **COLOURS["bad"])
    sheets.sentence(sheet, 1, _MEND, span)


def _add_table(
    sheets: Sheets, outcome: Outcome, tables: DisplayTables, name: str, charts: Charts, what_if: WhatIf | None
) -> int:
    """Gives the number of its columns."""
    layout, lines = LAYOUTS[name], tables[name]
    if name == "positions":
        lines = lines.take(largest_first(lines))
    elif what_if and (spare := what_if.spare_lines(name)):
        lines = ArrayTable({key: np.concatenate([values, spare[key]]) for key, values in lines.items()})
    table, columns = arrange(name, lines, outcome)
    whose = sum(key in table for key in ("account", "period"))
    sheet = sheets.table(layout.sheet, table, columns, frozen=whose + 1)
    if what_if:
        mark_table(sheets, sheet, what_if, name, columns, lines.size)
    if (name == "drift" and lines.size > _SHORT_MODEL) or (layout.hidden and outcome.command != "explain"):
        sheet.hide()  # and gets no print area, since LibreOffice would then print it
        return len(columns)
    # A security's own part of the risk is for looking up, not for signing.
    printed = int((table["section"] != "Security").sum()) if name == "risk" else lines.size
    if not layout.printed_whole:
        printed = min(printed, _ONE_PAGE)
        sheet.fit_to_pages(1, 1)
        if printed < lines.size:
            sheets.head_pages(sheet, f"The first {printed} of {lines.size:,} lines. The workbook has them all.")
    elif name == "trades":  # the empty lines get no page of their own
        sheet.fit_to_pages(1, math.ceil(tables[name].size / _ONE_PAGE) or 1)
    sheet.print_area(0, 0, printed, sum(column.key not in layout.unprinted for column in columns) - 1)
    drawn = []
    if name == "exposures":
        drawn = list(map(charts.exposures, charts.exposure_kinds()[:_MOST_CHARTS]))
    elif draw := {"frontier": charts.frontier, "schedule": charts.schedule, "risk": charts.risk}.get(name):
        drawn = [draw()]
    _beside(sheet, len(columns), list(filter(None, drawn)), printed)
    return len(columns)


def _beside(sheet: Worksheet, column: int, charts: Sequence[Chart], lines: int) -> None:
    """Two abreast where there are more than two, so that they share a screen."""
    abreast, width = (2, 400) if len(charts) > 2 else (1, 600)
    for place, chart in enumerate(charts):
        down, across = divmod(place, abreast)
        chart.set_size({"width": width, "height": 20 * _CHART_ROWS - 10})
        # Position 3: filtering the table neither moves nor shrinks the chart.
        where = {"x_offset": 20 + across * (width + 10), "y_offset": 5, "object_position": 3}
        sheet.insert_chart(1 + _CHART_ROWS * down, column, chart, where)
    if charts:
        sheet.set_landscape()
        right = column + math.ceil((20 + abreast * (width + 10)) / _COLUMN_PIXELS) - 1
        sheet.print_area(0, 0, max(lines, _CHART_ROWS * math.ceil(len(charts) / abreast)), right)


def _add_portfolios(sheets: Sheets, outcome: Outcome) -> None:
    """Each point of the frontier as a column of weights."""
    weights = outcome.tables["frontier_weights"]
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
    table = {column.key: texts_of([line[n] for line in lines]) for n, column in enumerate(columns)}
    shown = [one for one in columns if one.key not in ("sheet", "dated") or any(table[one.key])]
    sheets.table("Inputs", table, shown).hide()


def _readings(source: Source) -> str:
    renamed = {header: read for header, read in source.columns.items() if name_key(header) != name_key(read)}
    plain = [header for header in source.columns if header not in renamed]
    rest = [f"{len(plain) - _MOST_HEADERS:,} more"] if len(plain) > _MOST_HEADERS else []
    return ", ".join([*(f"{header} → {read}" for header, read in renamed.items()), *plain[:_MOST_HEADERS], *rest])

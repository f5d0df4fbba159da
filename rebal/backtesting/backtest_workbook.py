"""A backtest's workbook: a page of figures and charts, and then its tables."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import cycle
from math import floor, log10

import pandas as pd

from rebal.backtesting.backtest_layout import FIGURES, TABLES, filled_columns, is_telling, tone_of
from rebal.outcome import Outcome
from rebal.report.digest import concerns, other_warnings
from rebal.report.formatting import known, printable
from rebal.report.workbook.charts import DATA_SHEET, Chart, chart_axis, finished_chart
from rebal.report.workbook.sheets import Column, Sheets, Span, Worksheet
from rebal.report.workbook.styles import COLOURS, GREY, HEADER, LEFT, NUMBER_FORMATS, RIGHT, RULE, SERIES
from rebal.version import __version__

_PIXELS = (190, 120, 500, 500)  # labels, figures, and two columns of charts
_PAGE = Span(len(_PIXELS), sum(_PIXELS))
_CHART_ROWS, _ROW_PIXELS, _GAP = 12, 20, 12
_LINE_COLOURS = (SERIES[1], SERIES[2], "#70AD47", "#C00000", "#7030A0", SERIES[0])
_DATE_LABELS = 6


def backtest_workbook(result: Outcome) -> bytes:
    sheets = Sheets(f"Backtest from {result.summary['start']} to {result.summary['as_of']}")
    sheets.workbook.set_properties({"title": "Backtest", "comments": f"Written by rebal {__version__}"})
    front = sheets.page("Summary")
    for name, layout in TABLES.items():
        if layout.sheet and len(table := result.tables.get(name, ())):
            sheets.table(layout.sheet, table, filled_columns(name, table))
    _write_front(sheets, front, result, list(_charts(sheets, result)))
    return sheets.save()


def _write_front(sheets: Sheets, sheet: Worksheet, result: Outcome, charts: list[Chart]) -> None:
    summary = result.summary
    sheet.hide_gridlines(2)
    sheet.fit_to_pages(1, 1)
    for index, pixels in enumerate(_PIXELS):
        sheet.set_column_pixels(index, index, pixels)
    sheets.sentence(sheet, 0, summary["verdict"], _PAGE, 14, bold=True, **COLOURS[tone_of(result)])
    facts = {"Book": result.book and result.book.path.absolute().name, "Run every": summary["every"]}
    facts |= {"Objective": summary["objective"], "Risk at the end": summary["risk_models"].get("")}
    byline = "   |   ".join(f"{name}: {fact}" for name, fact in facts.items() if fact)
    sheets.sentence(sheet, 1, byline, _PAGE, 10, font_color=GREY)
    row = 2
    for concern in concerns(result):
        sheets.sentence(sheet, row, f"Concern: {concern}", _PAGE, 11, **COLOURS["warn"])
        row += 1
    top = row + 1
    sheet.write_row(top, 0, ("Figures", ""), sheets.style(**HEADER, **LEFT))
    figures = [(label, summary.get(key), unit) for key, label, unit in FIGURES if known(summary.get(key))]
    for row, (label, figure, unit) in enumerate(figures, top + 1):
        sheet.write_string(row, 0, label, sheets.style(**LEFT))
        sheet.write_number(row, 1, figure, sheets.style(num_format=NUMBER_FORMATS[unit], **RIGHT))
    for place, chart in enumerate(charts):
        chart.set_size({"width": _PIXELS[-1] - _GAP, "height": _CHART_ROWS * _ROW_PIXELS - _GAP})
        sheet.insert_chart(top + place // 2 * _CHART_ROWS, 2 + place % 2, chart, {"x_offset": _GAP - 1})
    below = top + max(len(figures) + 2, (len(charts) + 1) // 2 * _CHART_ROWS)
    closing = [
        *((note, "") for note in summary["notes"]),
        *((f"Warning: {one}", "warn") for one in other_warnings(result)),
    ]
    for row, (text, tone) in enumerate(closing, below):
        sheets.sentence(sheet, row, text, _PAGE, 11, **COLOURS[tone])


def _charts(sheets: Sheets, result: Outcome) -> Iterator[Chart]:
    """Their figures lie on a hidden sheet, so sorting a table leaves them alone."""
    history, years = result.tables["history"], result.tables["years"]
    by_date: dict[tuple[str, str], Mapping[str, pd.Series]] = {
        ("Value", "#,##0"): {"Portfolio": history["value"], "Benchmark": history["benchmark"]},
        ("Drawdown", "0%"): {"Portfolio": -history["drawdown"]},
        ("Tracking error", "0.0%"): {
            "Realised, trailing": history["realised_tracking_error"],
            "Predicted": history["predicted_tracking_error"],
        },
    }
    if "variants" in result.tables:
        growth = 1 + result.tables["variant_returns"].drop(columns="date")
        gained = growth.iloc[:, 1:].div(growth.iloc[:, 0], axis=0) - 1
        by_date["Variants against the book as written", "0.0%"] = dict(gained.items())
    by_year = {
        ("Turnover by year", "0%"): {"Turnover": years["turnover"]},
        ("Costs, tax and losses harvested", "#,##0"): {
            "Costs": years["cost"],
            "Tax": years["tax"],
            "Losses harvested": years["harvested"],
        },
    }
    stored: dict[str, pd.Series] = {}

    def store(values: pd.Series) -> list[str | int]:
        stored[f"series_{len(stored)}"] = values
        return [DATA_SHEET, 1, len(stored) - 1, len(values), len(stored) - 1]

    dates, labels = store(history["date"]), store(years["year"])
    for kind, categories, drawn in (("line", dates, by_date), ("column", labels, by_year)):
        for (title, pattern), series in drawn.items():
            if shown := {name: store(values) for name, values in series.items() if is_telling(values)}:
                chart = _chart(sheets, kind, categories, shown)
                chart.set_x_axis(_date_axis(history["date"]) if kind == "line" else _plain_axis("0"))
                chart.set_y_axis(chart_axis(pattern) | ({"min": _floor(series)} if title == "Value" else {}))
                yield finished_chart(chart, title, "bottom" if len(series) > 1 or "Var" in title else "none")
    columns = [Column(key, "date" if key == "series_0" else "typed") for key in stored]
    sheets.table(DATA_SHEET, pd.DataFrame(stored), columns).hide()


def _chart(sheets: Sheets, kind: str, categories: list[str | int], series: Mapping[str, list[str | int]]) -> Chart:
    chart = sheets.workbook.add_chart({"type": kind})
    for (name, values), colour in zip(series.items(), cycle(_LINE_COLOURS)):
        paint = {"line": {"color": colour, "width": 1.25}} if kind == "line" else {"fill": {"color": colour}, "gap": 70}
        # A name that begins with = would be taken for a formula.
        chart.add_series({"name": printable(name).lstrip("="), "categories": categories, "values": values, **paint})
    return chart


def _floor(series: Mapping[str, pd.Series]) -> float:
    """A round number below the values. An axis from zero would draw the portfolio and its benchmark as one line."""
    values = pd.concat(series.values())
    step = 10.0 ** floor(log10(max(values.max() - values.min(), 1)))
    return float(step * floor(values.min() / step))


def _plain_axis(pattern: str) -> dict[str, object]:
    return chart_axis(pattern) | {"major_gridlines": {"visible": False}, "line": {"color": RULE}}


def _date_axis(dates: pd.Series) -> dict[str, object]:
    days = (dates.iloc[-1] - dates.iloc[0]).days
    months = days // 30 // _DATE_LABELS
    step = next((one for one in (1, 3, 6, 12) if one >= months), 12 * (months // 12 + 1))
    unit = (
        {"major_unit": step, "major_unit_type": "months"}
        if months
        else {"major_unit": days // _DATE_LABELS + 1, "major_unit_type": "days"}
    )
    return _plain_axis("mmm yyyy" if months else "d mmm") | {"date_axis": True, **unit}

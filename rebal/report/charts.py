"""The workbook's native charts. Their figures lie on a hidden sheet, so sorting a table leaves them alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rebal.outcome import Outcome
from rebal.report.digest import money_unit
from rebal.report.sheets import Sheets
from rebal.report.styles import GREY, INK, RULE, SERIES
from rebal.report.words import known, printable

Chart: TypeAlias = Any
_Range: TypeAlias = list[str | int]

DATA_SHEET = "Chart data"
_MOST_BARS = 12
_FONT = {"size": 8, "color": GREY}
_GRID = {"visible": True, "line": {"color": "#E7E6E6"}}


class Charts:
    """Each method gives a new chart, or None when there is nothing to draw."""

    def __init__(self, sheets: Sheets, outcome: Outcome) -> None:
        self._sheets = sheets
        self._outcome = outcome
        self._columns: list[Sequence[Any]] = []

    def exposure_kinds(self) -> list[str]:
        """Label columns such as sector, then the factors."""
        return sorted(self._outcome.table("exposures")["kind"].unique(), key=lambda kind: kind == "factor")

    def exposures(self, kind: str) -> Chart | None:
        table, scope = _first_portfolio(self._outcome.table("exposures"))
        table = table[table["kind"] == kind]
        size = table[["before", "after", "target"]].abs().max(axis=1)
        title = "Factor loadings" if kind == "factor" else f"Weight by {kind.replace('_', ' ')}"
        title += f", the {_MOST_BARS} largest" if len(table) > _MOST_BARS else ""
        return self._comparison(title + scope, _top(table, size), "name", "", "0.0#" if kind == "factor" else "")

    def positions(self) -> Chart | None:
        table, scope = _first_portfolio(self._outcome.positions)
        change = (table["weight_after"] - table["weight_before"]).abs()
        if len(table) <= _MOST_BARS or not (change > 1e-9).any():
            title = "Weights" if len(table) <= _MOST_BARS else "Largest positions"
            table = _top(table, table[["weight_before", "weight_after"]].abs().max(axis=1))
        else:
            title, table = "Largest changes in weight", _top(table[change > 1e-9], change[change > 1e-9])
        return self._comparison(title + scope, table, "symbol", "weight_", "")

    def schedule(self) -> Chart | None:
        table = self._outcome.table("schedule")
        if table.empty:
            return None
        sums = table["value"].abs().groupby([table["period"], table["side"].str.casefold()]).sum().unstack(fill_value=0)
        series = {side.capitalize(): (sums[side], colour) for side, colour in zip(sums, SERIES[1:], strict=False)}
        periods = [f"Period {period}" for period in sums.index]
        pattern = "#,##0" if money_unit(self._outcome) == "money" else "0.0%"
        return self._bars("Value traded in each period", periods, series, pattern)

    def frontier(self) -> Chart | None:
        table, summary = self._outcome.table("frontier"), self._outcome.summary
        table, scope = _first_portfolio(table)
        x, y = ("risk", "return") if table["risk"].notna().any() else ("turnover", "objective_value")
        if x == "risk" and not table["return"].fillna(0).any():  # a book without alphas
            x, y = "turnover", "tracking_error" if table["tracking_error"].notna().any() else "risk"
        table = table.dropna(subset=[x, y])
        if table.empty:
            return None
        chart = self._sheets.workbook.add_chart({"type": "scatter", "subtype": "straight_with_markers"})
        self._points(chart, "Frontier", table[x], table[y], SERIES[1], "circle")
        today = [0.0 if key == "turnover" else summary.get(f"{key}_before") for key in (x, y)]
        if all(map(known, today)):
            self._points(chart, "Today", today[:1], today[1:], SERIES[2], "diamond")
        for set_axis, key in ((chart.set_x_axis, x), (chart.set_y_axis, y)):
            name = {"name": key.replace("_", " ").capitalize(), "name_font": {**_FONT, "size": 9}}
            set_axis(_axis("General" if key == "objective_value" else "0.0#%") | name)
        return _finished(chart, "The frontier" + scope)

    def write_data(self) -> None:
        sheet = self._sheets.workbook.add_worksheet(DATA_SHEET)
        sheet.hide()
        for index, values in enumerate(self._columns):
            for row, value in enumerate(values):
                if isinstance(value, str):
                    sheet.write_string(row, index, printable(value))
                elif known(value):
                    sheet.write_number(row, index, value)

    def _comparison(self, title: str, table: pd.DataFrame, label: str, prefix: str, pattern: str) -> Chart | None:
        if table.empty:
            return None
        keys = {"Before": f"{prefix}before", "After": f"{prefix}after", "Target": "target"}
        series = {
            name: (table[key], colour)
            for (name, key), colour in zip(keys.items(), SERIES, strict=True)
            if table[key].notna().any()
        }
        coarse = max((values.abs().max() for values, _ in series.values()), default=0) > 0.08
        return self._bars(title, table[label], series, pattern or ("0%" if coarse else "0.0%"))

    def _bars(self, title: str, labels: Any, series: Mapping[str, tuple[Any, str]], pattern: str) -> Chart | None:
        if not series:
            return None
        chart = self._sheets.workbook.add_chart({"type": "column"})
        categories = self._stored(labels)
        for name, (values, colour) in series.items():
            fill = {"color": colour}
            chart.add_series(
                {"name": name, "categories": categories, "values": self._stored(values), "fill": fill, "gap": 70}
            )
        chart.set_x_axis({"num_font": _FONT, "label_position": "low", "line": {"color": RULE}, "interval_unit": 1})
        chart.set_y_axis(_axis(pattern))
        return _finished(chart, title)

    def _points(self, chart: Chart, name: str, x: Any, y: Any, colour: str, shape: str) -> None:
        paint = {"color": colour}
        marker = {"type": shape, "size": 6 if len(x) > 1 else 11, "fill": paint, "border": paint}
        series = {"name": name, "categories": self._stored(x), "values": self._stored(y)}
        chart.add_series(series | {"marker": marker, "line": paint | {"width": 1.5}})

    def _stored(self, values: Any) -> _Range:
        self._columns.append(list(values))
        column = len(self._columns) - 1
        return [DATA_SHEET, 0, column, len(values) - 1, column]


def _first_portfolio(table: pd.DataFrame) -> tuple[pd.DataFrame, str]:
    """The lines of the first account and period, and words for a title to say so."""
    scope = ""
    for key in ("account", "period"):
        if key in table and table[key].nunique() > 1:
            first = table[key].iloc[0]
            table = table[table[key] == first]
            scope += f" ({key} {first})" if first not in ("", "all") else " (all accounts)"
    return table, scope


def _top(table: pd.DataFrame, size: pd.Series) -> pd.DataFrame:
    return table.iloc[np.argsort(-size.to_numpy(dtype=float), kind="stable")[:_MOST_BARS]]


def _axis(pattern: str) -> dict[str, Any]:
    look = {"num_font": _FONT, "line": {"none": True}, "major_gridlines": _GRID, "label_position": "low"}
    return {"num_format": pattern, **look}


def _finished(chart: Chart, title: str) -> Chart:
    chart.set_title({"name": printable(title), "name_font": {"size": 10, "color": INK}})
    chart.set_legend({"position": "bottom", "font": _FONT})
    chart.set_chartarea({"border": {"color": "#D9D9D9"}})
    return chart

"""The workbook's native charts. Their figures lie on a hidden sheet, so sorting a table leaves them alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from rebal.arrays import Floats, totals
from rebal.outcome import Outcome
from rebal.report.array_table import ArrayTable
from rebal.report.digest import money_unit
from rebal.report.formatting import known, printable
from rebal.report.workbook.display_tables import DisplayTables
from rebal.report.workbook.sheets import Sheets, write_cell
from rebal.report.workbook.styles import FAINT, GREY, INK, RULE, SERIES
from rebal.report.workbook.table_columns import FORMULA
from rebal.tolerances import NO_WEIGHT

Chart: TypeAlias = Any
_Range: TypeAlias = list[str | int]
_Marks: TypeAlias = Mapping[str, Any]

DATA_SHEET = "Chart data"
_MOST_BARS = 12
_FEWEST_ROWS = 3
_NEARLY_ALL = 0.95
_AT_LIMIT = 1e-3  # a figure within this share of a bound is at it, even after rounding to whole lots
_LIMITS = {"Target": SERIES[2], "Lower": "#70AD47", "Upper": "#C00000"}
_TODAY = {"limit": "vary_before", "objective_value": "objective_before"}  # keys of the summary
_FONT = {"size": 8, "color": GREY}
_GRID = {"visible": True, "line": {"color": FAINT}}


class Charts:
    """Each method gives a new chart, or None when there is nothing to draw.

    `edited` is the condition that the trades were edited. Bars of after then follow the edit, or else disappear.
    """

    def __init__(self, sheets: Sheets, outcome: Outcome, tables: DisplayTables, edited: str = "") -> None:
        self._tables = tables
        self._edited = edited
        self._sheets = sheets
        self._outcome = outcome
        self._columns: list[tuple[Sequence[Any], Sequence[str]]] = []  # values and formulas

    def headline(self) -> list[Chart]:
        """The one or two that say most about this result."""
        if frontier := self.frontier():
            return [frontier]
        kinds = self.exposure_kinds()
        first = self.schedule() or self.rows() or (self.exposures(kinds[0]) if kinds else None)
        return [chart for chart in (first, self._positions()) if chart]

    def exposure_kinds(self) -> list[str]:
        """Label columns such as sector, then the factors, and last the columns that are nearly all one label."""
        kinds, after = self._tables["exposures"]["kind"], self._tables["exposures"].numbers("after")
        return sorted(
            dict.fromkeys(kinds.tolist()),
            key=lambda kind: 1 if kind == "factor" else 2 * (after[kinds == kind] > _NEARLY_ALL).any(),
        )

    def exposures(self, kind: str) -> Chart | None:
        table, scope = _first_portfolio(self._tables["exposures"])
        table = table.take(table["kind"] == kind)
        title = "Factor loadings" if kind == "factor" else f"Weight by {kind.replace('_', ' ')}"
        title += f", the {_MOST_BARS} largest" if table.size > _MOST_BARS else ""
        table = _top(table, "before", "after", "target")
        return self._comparison(title + scope, table, "name", "", "0.0#" if kind == "factor" else "")

    def rows(self) -> Chart | None:
        """Where the book has no benchmark, its targets are those of its rows on totals and loadings."""
        book, (table, scope) = self._outcome.book, _first_portfolio(self._tables["compliance"])
        if book is None or book.benchmarks:
            return None
        ids = [rule.id for rule in book.rules if rule.group or rule.projection]
        lines = np.flatnonzero(np.isin(table["constraint"], ids) & np.isin(table["measure"], ("weight", "loading")))
        if len(lines) < _FEWEST_ROWS:
            return None
        table = table.take(lines[:_MOST_BARS])
        table |= {key: table.numbers(key) / 100 for key in ("before", "after", "lower", "upper")}
        lower, upper = table["lower"], table["upper"]
        sides = {"Target": (lower, lower == upper), "Lower": (lower, lower != upper), "Upper": (upper, lower != upper)}
        limits = {name: np.where(shown, bound, np.nan) for name, (bound, shown) in sides.items()}
        limits = {name: values for name, values in limits.items() if np.isfinite(values).any()}
        return self._comparison("Totals and their targets" + scope, table, "subject", "", "0%", limits)

    def risk(self) -> Chart | None:
        table, scope = _first_portfolio(self._tables["risk"])
        section = "Factor" if (table["section"] == "Factor").any() else "Security"
        table = table.take(table["section"] == section)
        prefix = "active_" if np.isfinite(table.numbers("active_after")).any() else ""
        title = f"{'Tracking error' if prefix else 'Risk'} by {section.lower()}{scope}"
        return self._comparison(title, _top(table, f"{prefix}before", f"{prefix}after"), "name", prefix, "0.0#%")

    def _positions(self) -> Chart | None:
        table, scope = _first_portfolio(_combined(self._tables["positions"], self._outcome.summary.get("value")))
        if book := self._outcome.book:  # a deposit waiting in cash would dwarf every other bar
            cash = book.securities.symbols[book.securities.asset_type == "cash"]
            table = table.take(~np.isin(table["symbol"], cash))
        table["change"] = table.numbers("weight_after") - table.numbers("weight_before")
        moved = np.abs(table["change"]) > NO_WEIGHT
        if table.size <= _MOST_BARS or not moved.any():
            title = "Weights" if table.size <= _MOST_BARS else "Largest positions"
            table = _top(table, "weight_before", "weight_after")
        else:
            title, table = "Largest changes in weight", _top(table.take(moved), "change")
        return self._comparison(title + scope, table, "symbol", "weight_", "")

    def schedule(self) -> Chart | None:
        table = self._tables["schedule"]
        if not table.size:
            return None
        periods, place = np.unique(table["period"].astype(int), return_inverse=True)
        series = {
            side.capitalize(): (totals(place, table.numbers("value") * (table["side"] == side), len(periods)), colour)
            for side, colour in zip(("buy", "sell"), SERIES[1:], strict=True)
        }
        pattern = "#,##0" if money_unit(self._outcome) == "money" else "0.0%"
        return self._bars("Value traded in each period", [f"Period {period}" for period in periods], series, pattern)

    def frontier_axes(self) -> tuple[str, str]:
        """What is given up, and what is got for it."""
        table, summary, book = self._tables["frontier"], self._outcome.summary, self._outcome.book
        has = {key: np.nan_to_num(table.numbers(key)).any() for key in ("return", "risk", "tracking_error")}
        objective, vary = summary.get("objective", ""), summary.get("vary")
        rule = next((rule for rule in book.rules if rule.id == vary), None) if book else None
        if rule is None:
            active = objective == "min_tracking_error" or _follows(table, "tracking_error")
            return "tracking_error" if active else "risk", "return"
        x = next((key for key in ("tracking_error", "risk", "turnover") if _follows(table, key)), "limit")
        gains = {
            "return": objective in ("utility", "max_return"),
            "tracking_error": objective in ("utility", "min_tracking_error", "closest"),
            "risk": objective in ("utility", "min_risk"),
        }
        return x, next((key for key, fits in gains.items() if fits and has[key] and key != x), "objective_value")

    def frontier(self) -> Chart | None:
        if "frontier" not in self._outcome.tables:
            return None
        summary, (x, y) = self._outcome.summary, self.frontier_axes()
        table = self._tables["frontier"]
        table = table.take(np.isfinite(table.numbers(x) + table.numbers(y)))
        if not table.size:
            return None
        chart = self._sheets.workbook.add_chart({"type": "scatter", "subtype": "straight_with_markers"})
        self._points(chart, "Frontier", table[x], table[y], SERIES[1], "circle")
        today = [0.0 if key == "turnover" else summary.get(_TODAY.get(key, f"{key}_before")) for key in (x, y)]
        if all(map(known, today)):
            self._points(chart, "Today", today[:1], today[1:], SERIES[2], "diamond")
        limit = {"percent": '0.0#"%"', "currency": "#,##0"}.get(summary.get("vary_unit", ""), "General")
        for set_axis, key in ((chart.set_x_axis, x), (chart.set_y_axis, y)):
            name = printable(f"Row {summary.get('vary')}") if key == "limit" else key.replace("_", " ").capitalize()
            pattern = {"limit": limit, "objective_value": "General"}.get(key, "0.0#%")
            set_axis(chart_axis(pattern) | {"name": name, "name_font": {**_FONT, "size": 9}, "crossing": "min"})
        return finished_chart(chart, "The frontier", legend="right")

    def write_data(self) -> None:
        sheet = self._sheets.workbook.add_worksheet(DATA_SHEET)
        sheet.hide()
        for index, (values, formulas) in enumerate(self._columns):
            for row, (value, formula) in enumerate(zip(values, formulas, strict=True)):
                write_cell(sheet, row, index, printable(value) if isinstance(value, str) else value, None, formula)

    def _comparison(
        self, title: str, table: ArrayTable, label: str, prefix: str, pattern: str, marks: _Marks | None = None
    ) -> Chart | None:
        if not table.size:
            return None
        after = "After" if self._outcome.has_trade_list else "Today"
        keys = {"Before": f"{prefix}before", after: f"{prefix}after", "Target": "target"}
        series = {
            name: (table.numbers(key), colour)
            for (name, key), colour in zip(keys.items(), SERIES, strict=True)
            if key in table and np.isfinite(table.numbers(key)).any()
        }
        coarse = max((np.nanmax(np.abs(values)) for values, _ in series.values()), default=0) > 0.08
        following = {after: self._following(table, keys[after])}
        return self._bars(title, table[label], series, pattern or ("0%" if coarse else "0.0%"), marks, following)

    def _following(self, table: ArrayTable, key: str) -> list[str]:
        formulas = table[FORMULA + key].tolist() if FORMULA + key in table else [""] * table.size
        return [
            formula or (f'IF({self._edited},"",{value:.15G})' if self._edited and known(value) else "")
            for formula, value in zip(formulas, table[key].tolist(), strict=True)
        ]

    def _bars(
        self,
        title: str,
        labels: Any,
        series: Mapping[str, tuple[Any, str]],
        pattern: str,
        marks: _Marks | None = None,
        formulas: Mapping[str, Sequence[str]] | None = None,
    ) -> Chart | None:
        if not series:
            return None
        chart = self._sheets.workbook.add_chart({"type": "column"})
        categories = self._stored(labels)
        for name, (values, colour) in series.items():
            stored, fill = self._stored(values, (formulas or {}).get(name)), {"color": colour}
            chart.add_series({"name": name, "categories": categories, "values": stored, "fill": fill, "gap": 70})
        if marks:
            dashes = self._sheets.workbook.add_chart({"type": "line"})
            for name, values in marks.items():
                paint = {"color": _LIMITS[name]}
                marker = {"type": "long_dash", "size": 14, "fill": paint, "border": paint}
                dash = {"name": name, "categories": categories, "values": self._stored(values), "marker": marker}
                dashes.add_series(dash | {"line": {"none": True}})
            chart.combine(dashes)
        chart.set_x_axis({"num_font": _FONT, "label_position": "low", "line": {"color": RULE}, "interval_unit": 1})
        chart.set_y_axis(chart_axis(pattern))
        return finished_chart(chart, title)

    def _points(self, chart: Chart, name: str, x: Any, y: Any, colour: str, shape: str) -> None:
        paint = {"color": colour}
        marker = {"type": shape, "size": 6 if len(x) > 1 else 11, "fill": paint, "border": paint}
        series = {"name": name, "categories": self._stored(x), "values": self._stored(y)}
        line = paint | {"width": 1.5} if len(x) > 1 else {"none": True}
        chart.add_series(series | {"marker": marker, "line": line})

    def _stored(self, values: Any, formulas: Sequence[str] | None = None) -> _Range:
        self._columns.append((np.asarray(values).tolist(), formulas or [""] * len(values)))
        column = len(self._columns) - 1
        return [DATA_SHEET, 0, column, len(values) - 1, column]


def _first_portfolio(table: ArrayTable) -> tuple[ArrayTable, str]:
    """The lines of the first account and period, and words for a title to say so."""
    scope = ""
    for key in ("account", "period"):
        if key in table and len(set(table[key].tolist())) > 1:
            first = table[key][0]
            table = table.take(table[key] == first)
            scope += f" ({key} {first})" if first not in ("", "all") else " (all accounts)"
    return table.plus(), scope


def _combined(positions: ArrayTable, value: float | None) -> ArrayTable:
    """The positions; of several accounts, the first period's as one portfolio."""
    if "account" not in positions or len(set(positions["account"].tolist())) < 2 or not value:
        return positions
    if "period" in positions:
        positions = positions.take(positions["period"].astype(str) == "1")
    symbols, place = np.unique(positions["symbol"], return_inverse=True)
    values = {when: positions.numbers(f"value_{when}") for when in ("before", "after")}
    shares = {f"weight_{when}": totals(place, amounts, len(symbols)) / value for when, amounts in values.items()}
    return ArrayTable(symbol=symbols, **shares)


def _follows(frontier: ArrayTable, key: str) -> bool:
    """Whether the bound that is varied is a bound on this figure."""
    at_limit = np.isclose(100 * frontier.numbers(key), frontier.numbers("limit"), rtol=_AT_LIMIT)
    return bool(2 * at_limit.sum() > frontier.size)


def _top(table: ArrayTable, *keys: str) -> ArrayTable:
    """The lines with the largest figure in any of these columns."""
    size: Floats = np.fmax.reduce([np.abs(table.numbers(key)) for key in keys])
    return table.take(np.argsort(-size, kind="stable")[:_MOST_BARS])


def chart_axis(pattern: str) -> dict[str, Any]:
    look = {"num_font": _FONT, "line": {"none": True}, "major_gridlines": _GRID, "label_position": "low"}
    return {"num_format": pattern, **look}


def finished_chart(chart: Chart, title: str, legend: str = "bottom") -> Chart:
    chart.set_title({"name": printable(title), "name_font": {"size": 10, "color": INK}})
    chart.set_legend({"position": legend, "font": _FONT})
    chart.set_chartarea({"border": {"color": "#D9D9D9"}})
    return chart

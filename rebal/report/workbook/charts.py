"""The workbook's native charts. Their figures lie on a hidden sheet, so sorting a table leaves them alone."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from rebal.outcome import Outcome
from rebal.report.digest import money_unit
from rebal.report.formatting import known, printable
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
    """Each method gives a new chart, or None when there is nothing to draw. The outcome is of `for_reading`.

    `edited` is the condition that the trades were edited. Bars of after then follow the edit, or else disappear.
    """

    def __init__(self, sheets: Sheets, outcome: Outcome, edited: str = "") -> None:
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
        largest = self._outcome.table("exposures").groupby("kind", sort=False)["after"].max()
        return sorted(largest.index, key=lambda kind: 1 if kind == "factor" else 2 * (largest[kind] > _NEARLY_ALL))

    def exposures(self, kind: str) -> Chart | None:
        table, scope = _first_portfolio(self._outcome.table("exposures"))
        table = table[table["kind"] == kind]
        size = table[["before", "after", "target"]].abs().max(axis=1)
        title = "Factor loadings" if kind == "factor" else f"Weight by {kind.replace('_', ' ')}"
        title += f", the {_MOST_BARS} largest" if len(table) > _MOST_BARS else ""
        return self._comparison(title + scope, _top(table, size), "name", "", "0.0#" if kind == "factor" else "")

    def rows(self) -> Chart | None:
        """Where the book has no benchmark, its targets are those of its rows on totals and loadings."""
        book, (table, scope) = self._outcome.book, _first_portfolio(self._outcome.compliance)
        if book is None or book.benchmarks:
            return None
        totals = [rule.id for rule in book.rules if rule.group or rule.projection]
        table = table[table["constraint"].isin(totals) & table["measure"].isin(("weight", "loading"))].head(_MOST_BARS)
        if len(table) < _FEWEST_ROWS:
            return None
        table = table.assign(**{key: table[key] / 100 for key in ("before", "after", "lower", "upper")}, target=np.nan)
        lower, upper = table["lower"], table["upper"]
        exact = lower == upper
        limits = {"Target": lower.where(exact), "Lower": lower.mask(exact), "Upper": upper.mask(exact)}
        limits = {name: values for name, values in limits.items() if values.notna().any()}
        return self._comparison("Totals and their targets" + scope, table, "subject", "", "0%", limits)

    def risk(self) -> Chart | None:
        table, scope = _first_portfolio(self._outcome.table("risk"))
        section = next((name for name in ("Factor", "Security") if (table["section"] == name).any()), "")
        table = table[table["section"] == section].assign(target=np.nan)
        prefix = "active_" if table["active_after"].notna().any() else ""
        size = table[[f"{prefix}before", f"{prefix}after"]].abs().max(axis=1)
        title = f"{'Tracking error' if prefix else 'Risk'} by {section.lower()}{scope}"
        return self._comparison(title, _top(table, size), "name", prefix, "0.0#%")

    def _positions(self) -> Chart | None:
        table, scope = _first_portfolio(_combined(self._outcome))
        if book := self._outcome.book:  # a deposit waiting in cash would dwarf every other bar
            cash = book.securities.symbols[book.securities.asset_type == "cash"]
            table = table[~table["symbol"].isin(cash)]
        change = (table["weight_after"] - table["weight_before"]).abs()
        moved = change > NO_WEIGHT
        if len(table) <= _MOST_BARS or not moved.any():
            title = "Weights" if len(table) <= _MOST_BARS else "Largest positions"
            table = _top(table, table[["weight_before", "weight_after"]].abs().max(axis=1))
        else:
            title, table = "Largest changes in weight", _top(table[moved], change[moved])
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

    def frontier_axes(self) -> tuple[str, str]:
        """What is given up, and what is got for it."""
        table, summary, book = self._outcome.table("frontier"), self._outcome.summary, self._outcome.book
        has = {key: table[key].fillna(0).any() for key in ("return", "risk", "tracking_error")}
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
        table = self._outcome.tables["frontier"].dropna(subset=[x, y])
        if table.empty:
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
        self, title: str, table: pd.DataFrame, label: str, prefix: str, pattern: str, marks: _Marks | None = None
    ) -> Chart | None:
        if table.empty:
            return None
        after = "After" if self._outcome.has_trade_list else "Today"
        keys = {"Before": f"{prefix}before", after: f"{prefix}after", "Target": "target"}
        series = {
            name: (table[key], colour)
            for (name, key), colour in zip(keys.items(), SERIES, strict=True)
            if table[key].notna().any()
        }
        coarse = max((values.abs().max() for values, _ in series.values()), default=0) > 0.08
        following = {after: self._following(table, keys[after])}
        return self._bars(title, table[label], series, pattern or ("0%" if coarse else "0.0%"), marks, following)

    def _following(self, table: pd.DataFrame, key: str) -> list[str]:
        formulas = table[FORMULA + key].tolist() if FORMULA + key in table else [""] * len(table)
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
        self._columns.append((list(values), formulas or [""] * len(values)))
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


def _combined(outcome: Outcome) -> pd.DataFrame:
    """The positions; of several accounts, as one portfolio."""
    table, value = outcome.positions, outcome.summary.get("value")
    if "account" not in table or table["account"].nunique() < 2 or not value:
        return table
    keys = [key for key in ("period", "symbol") if key in table]
    shares = table.groupby(keys, sort=False)[["value_before", "value_after"]].sum(min_count=1) / value
    return shares.set_axis(["weight_before", "weight_after"], axis=1).reset_index().assign(target=np.nan)


def _follows(frontier: pd.DataFrame, key: str) -> bool:
    """Whether the bound that is varied is a bound on this figure."""
    return bool(
        np.isclose(100 * frontier[key].astype(float), frontier["limit"], rtol=_AT_LIMIT).sum() * 2 > len(frontier)
    )


def _top(table: pd.DataFrame, size: pd.Series) -> pd.DataFrame:
    return table.iloc[np.argsort(-size.to_numpy(dtype=float), kind="stable")[:_MOST_BARS]]


def chart_axis(pattern: str) -> dict[str, Any]:
    look = {"num_font": _FONT, "line": {"none": True}, "major_gridlines": _GRID, "label_position": "low"}
    return {"num_format": pattern, **look}


def finished_chart(chart: Chart, title: str, legend: str = "bottom") -> Chart:
    chart.set_title({"name": printable(title), "name_font": {"size": 10, "color": INK}})
    chart.set_legend({"position": legend, "font": _FONT})
    chart.set_chartarea({"border": {"color": "#D9D9D9"}})
    return chart

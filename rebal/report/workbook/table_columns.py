"""From a table and its layout to the columns of a sheet."""

from __future__ import annotations

import numpy as np
import pandas as pd

from rebal.outcome import Outcome
from rebal.report.digest import money_unit
from rebal.report.formatting import format_unit
from rebal.report.workbook.layouts import LAYOUTS
from rebal.report.workbook.sheets import Column

_TYPED_IN = {"trades": ("side", "quantity")}
# Zeros all the way down say nothing in these.
_IDLE_AT_ZERO = ("linear", "fixed", "impact", "cost", "tax", "deferred_loss")


def arrange(name: str, outcome: Outcome) -> tuple[pd.DataFrame, list[Column]]:
    """A table of `for_reading` with percentages as decimals, and those of its columns that have something to show."""
    layout, table = LAYOUTS[name], outcome.tables[name]
    columns = [Column(key) for key in ("account", "period") if key in table]
    for key, unit in layout.columns.items():
        if key not in table or (key not in layout.always and _is_blank(table[key], key in _IDLE_AT_ZERO)):
            continue
        title = layout.titles.get(key, "")
        if not outcome.has_trade_list and key.endswith("after"):
            title = key.removesuffix("after").strip("_").capitalize() or "Today"
        column = Column(key, unit, title, note=layout.notes.get(key, ""), typed_in=key in _TYPED_IN.get(name, ()))
        if unit in ("sheet", "own"):
            units = _line_units(name, table)
            if unit == "sheet":  # 7 in the sheet's units is a cell that shows 7%
                table = table.assign(**{key: table[key].astype(float) / np.where(units == "percent", 100, 1)})
            column = column._replace(unit="number", units=units.to_numpy(dtype=object))
        columns.append(column._replace(unit=money_unit(outcome)) if unit == "money" else column)
    return table, columns


def _line_units(name: str, table: pd.DataFrame) -> pd.Series:
    if "unit" in table:
        return table["unit"].map(format_unit)
    if name == "exposures":
        plain = table["kind"] == "factor"
    else:
        plain = (table["section"] == "Portfolio") & (table["name"].str.casefold() == "beta")
    return plain.map({True: "ratio", False: "percent"})


def _is_blank(series: pd.Series, zero_too: bool) -> bool:
    values = np.asarray(series)
    if values.dtype.kind == "f":
        return not (np.isfinite(values) & ((values != 0) | (not zero_too))).any()
    return all(pd.isna(value) or value == "" for value in set(values.tolist()))

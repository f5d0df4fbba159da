"""From a table and its layout to the columns of a sheet."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rebal.arrays import Texts
from rebal.outcome import Outcome
from rebal.report.array_table import ArrayTable
from rebal.report.digest import money_unit
from rebal.report.formatting import format_unit
from rebal.report.workbook.layouts import LAYOUTS
from rebal.report.workbook.sheets import Column
from rebal.tables.grid import texts_of

FORMULA = "="  # before a column's key, it names the column of its formulas
# Hidden, since the column `meaning` says the same in words and basis points.
_FOR_PROGRAMS = ("shadow_price",)
_WHOSE = ("account", "period")
_TYPED_IN = {"trades": ("side", "quantity")}
# Zeros all the way down say nothing in these.
_IDLE_AT_ZERO = ("linear", "fixed", "impact", "cost", "tax", "deferred_loss")


def arrange(name: str, table: ArrayTable, outcome: Outcome) -> tuple[dict[str, Any], list[Column]]:
    """A table of `for_reading` with percentages as decimals, and those of its columns that have something to show."""
    layout, arrays = LAYOUTS[name], dict(table)
    columns, units = [Column(key, formulas=arrays.get(FORMULA + key)) for key in _WHOSE if key in arrays], None
    for key, unit in layout.columns.items():
        formulas = arrays.get(FORMULA + key)
        if key not in arrays or (formulas is None and key not in layout.always and _is_blank(arrays[key], key)):
            continue
        title = layout.titles.get(key, "")
        if not outcome.has_trade_list and key.endswith("after"):
            title = key.removesuffix("after").strip("_").capitalize() or "Today"
        typed_in = key in _TYPED_IN.get(name, ()) or (name, key, money_unit(outcome)) == ("trades", "value", "percent")
        column = Column(key, unit, title, None, layout.notes.get(key, ""), typed_in, formulas, key in _FOR_PROGRAMS)
        if unit in ("sheet", "own"):
            units = _line_units(name, arrays) if units is None else units
            if unit == "sheet":  # 7 in the sheet's units is a cell that shows 7%
                arrays[key] = arrays[key].astype(float) / np.where(units == "percent", 100, 1)
            column = column._replace(unit="number", units=units)
        columns.append(column._replace(unit=money_unit(outcome)) if unit == "money" else column)
    return arrays, columns


def _line_units(name: str, arrays: Mapping[str, Any]) -> Texts:
    if "unit" in arrays:
        return texts_of(list(map(format_unit, arrays["unit"])))
    if name == "exposures":
        plain = arrays["kind"] == "factor"
    else:
        plain = (arrays["section"] == "Portfolio") & (arrays["name"] == "Beta")
    return np.where(plain, "ratio", "percent").astype(object)


def _is_blank(values: Any, key: str) -> bool:
    if values.dtype.kind == "f":
        return not (np.isfinite(values) & ((values != 0) | (key not in _IDLE_AT_ZERO))).any()
    return all(pd.isna(value) or value == "" for value in set(values.tolist()))

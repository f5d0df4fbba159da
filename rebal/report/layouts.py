"""How each table of an outcome is laid out as a sheet."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rebal.report.digest import ROW_STATUSES
from rebal.report.sheets import Column


@dataclass(frozen=True)
class Layout:
    """`columns` maps a key to its unit. The unit 'sheet' is the line's own; 'own' is decided in `_line_units`."""

    sheet: str
    columns: Mapping[str, str]
    titles: Mapping[str, str] = field(default_factory=dict)
    always: int = 1  # how many of the first columns are shown even when blank


def _all(unit: str, *keys: str) -> dict[str, str]:
    return dict.fromkeys(keys, unit)


_WEIGHTS = _all("percent", "weight_before", "weight_after")
_ROW = {"constraint": "Row"}

# In the order of the workbook's tabs.
LAYOUTS = {
    "conflicts": Layout(
        "Conflicts",
        {"conflict": "count", "constraint": "text", "rule": "prose", "advice": "prose"}
        | {"column": "text", "value": "typed"},
        _ROW | {"rule": "What it asks", "advice": "What would mend it", "value": "Value to type"},
    ),
    "frontier": Layout(
        "Frontier",
        {"point": "count", "limit": "number", **_all("percent", "return", "risk", "tracking_error", "turnover")}
        | {"tax": "money", "objective_value": "number", "status": "status"},
    ),
    "ranges": Layout("Ranges", _all("text", "constraint", "subject") | _all("sheet", "least", "most"), _ROW),
    "trades": Layout(
        "Trades",
        {"symbol": "text", "side": "text", "quantity": "quantity", "price": "price", "value": "money"}
        | {"cost": "money", **_WEIGHTS, "reason": "prose"},
        always=6,
    ),
    "compliance": Layout(
        "Compliance",
        {"constraint": "text", "status": "status", "subject": "text", "measure": "text"}
        | _all("sheet", "lower", "upper", "before", "after", "miss")
        | {"shadow_price": "number", "rule": "prose", "note": "prose"},
        _ROW | {"rule": "What it asks"},
        always=8,
    ),
    "accounts": Layout(
        "Accounts",
        {"status": "status", "value": "money", "trades": "count", "turnover": "percent", "cost": "money"}
        | {"tax": "money", "tracking_error": "percent", **_all("number", "objective_value", "alone", "gain")}
        | {"verdict": "prose"},
        {"alone": "Objective if alone", "gain": "Gain from together"},
    ),
    "positions": Layout(
        "Positions",
        {"symbol": "text", **_WEIGHTS, "target": "percent", **_all("quantity", "quantity_before", "quantity_after")}
        | _all("money", "value_before", "value_after")
        | {"lower": "percent", "upper": "percent", "lower_rule": "text", "upper_rule": "text"},
        {"lower_rule": "Lower set by", "upper_rule": "Upper set by"},
        always=3,
    ),
    "exposures": Layout("Exposures", _all("text", "kind", "name") | _all("own", "before", "after", "target")),
    "bounds": Layout(
        "Bounds",
        _all("text", "symbol", "measure", "side")
        | {"bound": "sheet", "rule": "text", "level": "text", "lost": "prose"},
        {"rule": "Set by row", "lost": "Rows that lost"},
        always=7,
    ),
    "shadow_prices": Layout(
        "Shadow prices", {"constraint": "text", "subject": "text", "shadow_price": "number", "meaning": "prose"}, _ROW
    ),
    "risk": Layout(
        "Risk", _all("text", "section", "name") | _all("own", "before", "after", "active_before", "active_after")
    ),
    "tax": Layout("Tax", {"item": "prose", "amount": "money"}),
    "lot_sales": Layout(
        "Lot sales",
        {"symbol": "text", "lot": "text", "quantity": "quantity", "acquired": "date", "term": "text"}
        | {"cost_basis": "price", **_all("money", "proceeds", "gain", "deferred_loss")},
    ),
    "schedule": Layout(
        "Schedule",
        {"symbol": "text", "side": "text", "quantity": "quantity", "value": "money", "weight_after": "percent"},
    ),
}
_SHEET_UNITS = {"percent": "percent", "currency": "money", "count": "count", "number": "number"}


def arrange(name: str, table: pd.DataFrame, money: str) -> tuple[pd.DataFrame, list[Column]]:
    """The table in the order in which it is read, and the columns that have something to show."""
    layout = LAYOUTS[name]
    if name == "compliance":
        rank = table["status"].map({status: place for place, status in enumerate(ROW_STATUSES)})
        table = table.iloc[np.argsort(rank.to_numpy(dtype=float), kind="stable")]
    columns = [Column(key) for key in ("account", "period") if key in table]
    for place, (key, unit) in enumerate(layout.columns.items()):
        if key not in table or (place >= layout.always and _is_blank(table[key])):
            continue
        title = layout.titles.get(key, "")
        if unit in ("sheet", "own"):
            units = _line_units(name, table)
            if unit == "sheet":  # 7 in the sheet's units is a cell that shows 7%
                table = table.assign(**{key: table[key].astype(float) / np.where(units == "percent", 100, 1)})
            columns.append(Column(key, "number", title, units.to_numpy(dtype=object)))
        else:
            columns.append(Column(key, money if unit == "money" else unit, title))
    return table, columns


def _line_units(name: str, table: pd.DataFrame) -> pd.Series:
    if "unit" in table:
        return table["unit"].map(_SHEET_UNITS).fillna("number")
    if name == "exposures":
        plain = table["kind"] == "factor"
    else:
        plain = (table["section"] == "Portfolio") & (table["name"].str.casefold() == "beta")
    return plain.map({True: "ratio", False: "percent"})


def _is_blank(series: pd.Series) -> bool:
    values = np.asarray(series)
    if values.dtype.kind == "f":
        return not np.isfinite(values).any()
    return all(pd.isna(value) or value == "" for value in set(values.tolist()))

"""How each table is laid out as a sheet."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from rebal.outcome import Outcome
from rebal.report.digest import money_unit
from rebal.report.formatting import format_unit
from rebal.report.workbook.sheets import Column


@dataclass(frozen=True)
class Layout:
    """`columns` maps a key to its unit. The unit 'sheet' is the line's own; 'own' is decided in `_line_units`."""

    sheet: str
    columns: Mapping[str, str]
    titles: Mapping[str, str] = field(default_factory=dict)
    notes: Mapping[str, str] = field(default_factory=dict)
    always: tuple[str, ...] = ()  # shown even when blank


def _all(unit: str, *keys: str) -> dict[str, str]:
    return dict.fromkeys(keys, unit)


_WEIGHTS = _all("percent", "weight_before", "weight_after")
_ROW = {"constraint": "Row"}
_SHADOW = "How much the objective would improve if the bound were looser by one unit of the constraint sheet."
_ACTIVE = "After the trades, less the target."
_TYPED_IN = {"trades": ("side", "quantity")}
# Zeros all the way down say nothing in these.
_IDLE_AT_ZERO = ("cost", "tax", "deferred_loss")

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
        {"point": "count", "limit": "sheet", **_all("percent", "return", "risk", "tracking_error", "turnover")}
        | {"tax": "money", "objective_value": "number", "status": "status"},
        notes={"limit": "The bound that is varied, at this point."},
    ),
    "ranges": Layout(
        "Ranges",
        _all("text", "constraint", "subject") | _all("sheet", "least", "most"),
        _ROW,
        {"least": "The least and the most that this row, or this weight, can reach under all the other rows."},
    ),
    "trades": Layout(
        "Trades",
        {"symbol": "text", "side": "text", "quantity": "quantity", "price": "price", "value": "money"}
        | {"cost": "money", **_WEIGHTS, "reason": "prose", "name": "text"},
        notes={
            "quantity": "You may overtype a quantity, delete a line, or add one with a symbol, side and quantity. "
            "The other columns do not follow. Save, then test your list: rebal check BOOK --trades THIS_FILE"
        },
        always=("symbol", "side", "quantity", "price", "value"),
    ),
    "compliance": Layout(
        "Compliance",
        {"constraint": "text", "status": "status", "subject": "text", "measure": "text"}
        | _all("sheet", "lower", "upper", "before", "after", "miss")
        | {"shadow_price": "number", "rule": "prose", "note": "prose"},
        _ROW | {"rule": "What it asks"},
        {
            "status": "breached: a hard limit is broken. relaxed: it gave way, as its Priority allows. slack: off its "
            "target, within its slack or at its penalty. empty: it matches nothing. binding: at its limit. "
            "overridden: a more specific row sets this bound.",
            "miss": "How far the value lies outside Lower to Upper.",
            "shadow_price": _SHADOW,
        },
        always=("constraint", "status", "subject", "measure", "lower", "upper", "after"),
    ),
    "accounts": Layout(
        "Accounts",
        {"status": "status", "value": "money", "trades": "count", "turnover": "percent", "cost": "money"}
        | {"tax": "money", "tracking_error": "percent"}
        | _all("number", "objective_value", "alone", "apart", "gain")
        | {"verdict": "prose"},
        {"objective_value": "Objective", "alone": "If the only trader", "apart": "If each on its own"}
        | {"gain": "Gain from together"},
        {"gain": "What the objective gains against each account optimizing on its own, in the same market."},
    ),
    "positions": Layout(
        "Positions",
        {"symbol": "text", "name": "text", **_WEIGHTS, **_all("percent", "target", "active", "lower", "upper")}
        | _all("text", "lower_rule", "upper_rule")
        | _all("quantity", "quantity_before", "quantity_after")
        | _all("money", "value_before", "value_after"),
        {"lower_rule": "Lower set by", "upper_rule": "Upper set by"},
        {"active": _ACTIVE},
        always=("symbol",),
    ),
    "exposures": Layout(
        "Exposures",
        _all("text", "kind", "name") | _all("own", "before", "after", "target", "active"),
        notes={"active": _ACTIVE},
    ),
    "bounds": Layout(
        "Bounds",
        _all("text", "symbol", "measure", "side")
        | {"bound": "sheet", "rule": "text", "level": "text", "lost": "prose"},
        {"rule": "Set by row", "lost": "Rows that lost"},
        {"level": "A row that names the position wins over one that names an attribute value, and that over a * row."},
        always=("symbol", "measure", "side", "bound", "rule", "level", "lost"),
    ),
    "shadow_prices": Layout(
        "Shadow prices",
        {"constraint": "text", "subject": "text", "shadow_price": "number", "meaning": "prose"},
        _ROW,
        {"shadow_price": _SHADOW},
    ),
    "risk": Layout(
        "Risk",
        _all("text", "section", "name") | _all("own", "before", "after", "active_before", "active_after"),
        notes={
            "section": "Portfolio gives the risks themselves. The other lines are contributions: those of all factors, "
            "of all groups of one kind, or of all securities add up to the total risk.",
            "active_after": "The same for the difference from the benchmark. These add up to the tracking error.",
        },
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

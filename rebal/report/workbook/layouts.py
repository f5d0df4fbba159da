"""How each table is laid out as a sheet.

A column is a line here, and shows when it has something in it. A new sheet's name also goes into `REPORT_SHEETS`, so
that a report which is run as a book is not searched for tables there.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Layout:
    """`columns` maps a key to its unit. The units are those of `Column`, or 'sheet' or 'own' where lines differ."""

    sheet: str
    columns: Mapping[str, str]
    titles: Mapping[str, str] = field(default_factory=dict)
    notes: Mapping[str, str] = field(default_factory=dict)
    always: tuple[str, ...] = ()  # shown even when blank
    hidden: bool = False  # the sheet is for looking things up: it has no tab until it is unhidden, and is not printed
    printed_whole: bool = False  # else its first page is printed
    unprinted: tuple[str, ...] = ()  # the last columns
    settled: bool = False  # no edit to the trades puts it out of date


def _all(unit: str, *keys: str) -> dict[str, str]:
    return dict.fromkeys(keys, unit)


_WEIGHTS = _all("percent", "weight_before", "weight_after")
_BONDS = {"coupon": "percent", "maturity": "text", "yield": "percent", "duration": "years"}
_ROW = {"constraint": "Row"}
_SHADOW = "How much the objective would improve if the bound were looser by one unit of the constraint sheet."
_ACTIVE = "After the trades, less the target."

# In the order of the workbook's tabs.
LAYOUTS = {
    "conflicts": Layout(
        "Conflicts",
        {"conflict": "count", "constraint": "text", "rule": "prose", "advice": "prose"}
        | {"column": "text", "value": "typed"},
        _ROW | {"rule": "What it asks", "advice": "What would mend it", "value": "Value to type"},
        printed_whole=True,
    ),
    "frontier": Layout(
        "Frontier",
        {"point": "count", "limit": "sheet", **_all("percent", "return", "risk", "tracking_error", "turnover")}
        | {"tax": "money", "objective_value": "number", "status": "status"}
        | {"net_return": "percent", "implied_risk_aversion": "ratio"},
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
        | {"cost": "money", **_WEIGHTS, "reason": "prose", "name": "text"}
        | _all("text", "identifier", "ticker", "exchange", "action", "currency")
        | _all("price", "local_price", "accrued")
        | {**_BONDS, "edit": "wide"},
        {"edit": "After your edit"},
        {
            "quantity": "You may overtype a side or a quantity, delete a line, or fill an empty one with a symbol, "
            "side and quantity. Save, then have your list audited: rebal check BOOK --trades THIS_FILE",
            "price": "The value of one unit, in the base currency. For a bond it includes the accrued interest.",
            "local_price": "The price as the market quotes it.",
        },
        always=("symbol", "side", "quantity", "price", "value"),
        unprinted=("edit",),
        printed_whole=True,
    ),
    "compliance": Layout(
        "Compliance",
        {"constraint": "text", "status": "status", "subject": "text", "measure": "text"}
        | _all("sheet", "lower", "upper", "before", "after", "miss", "reference")
        | {"shadow_price": "number", "rule": "prose", "note": "prose", "meaning": "prose"},
        _ROW | {"rule": "What it asks", "meaning": "What it costs"},
        {
            "status": "breached: a hard limit is broken. relaxed: it gave way, as its Priority allows. slack: off its "
            "target, within its slack or at its penalty. empty: it matches nothing. binding: at its limit. "
            "overridden: a more specific row sets this bound.",
            "miss": "How far the value lies outside Lower to Upper.",
            "reference": "The benchmark's own figure. The bounds, Before and After are differences from it.",
            "shadow_price": _SHADOW,
            "meaning": "The shadow price: what loosening this limit a little would gain. 1 bp is 0.01%.",
        },
        always=("constraint", "status", "subject", "measure", "lower", "upper", "after"),
        unprinted=("note", "meaning"),
        printed_whole=True,
    ),
    "positions": Layout(
        "Positions",
        {"symbol": "text", "name": "text", **_WEIGHTS, **_all("percent", "target", "active", "lower", "upper")}
        | _all("text", "lower_rule", "upper_rule")
        | _all("quantity", "quantity_before", "quantity_after")
        | _all("money", "value_before", "value_after")
        | _BONDS,
        {"lower_rule": "Lower set by", "upper_rule": "Upper set by"},
        {"active": _ACTIVE},
        always=("symbol",),
    ),
    "exposures": Layout(
        "Exposures",
        _all("text", "kind", "name") | _all("own", "before", "after", "target", "active"),
        notes={"active": _ACTIVE},
    ),
    "fx_trades": Layout(
        "FX trades",
        {"currency": "text", "side": "text", "amount": "money", "value": "money"},
        notes={"amount": "In that currency. Value is the same in the base currency."},
        printed_whole=True,
    ),
    "drift": Layout(
        "Drift",
        {"name": "text", **_all("percent", "target", "lower", "upper", "before", "after")}
        | _all("percent", "drift_before", "drift_after")
        | {"status": "text", "note": "prose"},
        {"name": "Line of the model", "lower": "Band from", "upper": "Band to", "status": "Band", "note": "Made of"},
        {"target": "The model's weight, scaled to what unmanaged holdings and the cash reserve leave."},
        always=("name", "target"),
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
        printed_whole=True,
    ),
    "bounds": Layout(
        "Bounds",
        _all("text", "symbol", "measure", "side")
        | {"bound": "sheet", "rule": "text", "level": "text", "lost": "prose"},
        {"rule": "Set by row", "lost": "Rows that lost"},
        {"level": "A row that names the position wins over one that names an attribute value, and that over a * row."},
        always=("symbol", "measure", "side", "bound", "rule", "level", "lost"),
        hidden=True,
        settled=True,
    ),
    "shadow_prices": Layout(
        "Shadow prices",
        {"constraint": "text", "subject": "text", "shadow_price": "number", "meaning": "prose"},
        _ROW,
        {"shadow_price": _SHADOW},
        hidden=True,
    ),
    "risk": Layout(
        "Risk",
        _all("text", "section", "name")
        | _all("own", "before", "after", "active_before", "active_after")
        | _all("percent", "marginal", "active_marginal")
        | {"beta": "ratio"},
        notes={
            "section": "Portfolio gives the risks themselves. The other lines are contributions: those of all factors, "
            "of all groups of one kind, or of all securities add up to the total risk.",
            "marginal": "The slope of the total risk in this security's weight, after the trades and against cash.",
            "active_after": "The same for the difference from the benchmark. These add up to the tracking error.",
        },
    ),
    "costs": Layout(
        "Costs",
        {"symbol": "text", **_all("money", "value", "linear", "fixed", "impact", "cost")},
        {"value": "Value traded", "linear": "At the rate", "fixed": "Fee", "impact": "Impact and tiers"},
        hidden=True,
    ),
    "tax": Layout("Tax", {"item": "prose", "amount": "money"}, printed_whole=True),
    "lot_sales": Layout(
        "Lot sales",
        {"symbol": "text", "lot": "text", "quantity": "quantity", "acquired": "date", "term": "text"}
        | {"cost_basis": "price", **_all("money", "proceeds", "gain", "deferred_loss")},
        printed_whole=True,
    ),
    "schedule": Layout(
        "Schedule",
        {"symbol": "text", "side": "text", "quantity": "quantity", "value": "money", "weight_after": "percent"},
    ),
}

"""What the terminal and the Summary sheet both tell: the main figures, and the rows that want attention."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from rebal.outcome import Outcome
from rebal.report.words import in_sheet_units, known

# From the row status that most wants attention to the least.
ROW_STATUSES = ("breached", "relaxed", "slack", "empty", "binding", "overridden", "ok", "disabled")
MISSED = ROW_STATUSES[:3]
_SUBJECTS_PER_ROW = 5

# Label, unit, and the summary's keys for before and after.
_FIGURES = (
    ("Portfolio value", "money", "", "value"),
    ("Cash flow", "money", "", "cash_flow"),
    ("Cash", "money", "cash_before", "cash_after"),
    ("Names held", "count", "names_before", "names"),
    ("Trades", "count", "", "trades"),
    ("Turnover", "percent", "", "turnover"),
    ("Trading cost", "money", "", "cost"),
    ("Tax", "money", "", "tax"),
    ("Expected return", "percent", "return_before", "expected_return"),
    ("Risk", "percent", "risk_before", "risk"),
    ("Tracking error", "percent", "tracking_error_before", "tracking_error"),
    ("Beta", "ratio", "beta_before", "beta"),
    ("Implied risk aversion", "number", "", "implied_risk_aversion"),
    ("Gap to the proven best", "percent", "", "gap"),
)
_SILENT_AT_ZERO = ("cash_flow", "cost", "tax", "gap")


class Figure(NamedTuple):
    label: str
    unit: str
    before: float | None
    after: float | None


def figures(outcome: Outcome) -> list[Figure]:
    """The summary's figures that apply to this book."""
    money = money_unit(outcome)
    found = []
    for label, unit, *keys in _FIGURES:
        before, after = (outcome.summary[key] if known(outcome.summary.get(key)) else None for key in keys)
        silent = (keys[1] in _SILENT_AT_ZERO and not after) or (money != "money" and keys[1] == "value")
        if not silent and (before is not None or after is not None):
            found.append(Figure(label, money if unit == "money" else unit, before, after))
    return found


def money_unit(outcome: Outcome) -> str:
    """In a book of weights alone, values are shares of the portfolio."""
    return "money" if outcome.book is None or outcome.book.in_currency else "percent"


def largest_trades(outcome: Outcome, most: int) -> list[dict[str, Any]]:
    if not outcome.has_trade_list:
        return []
    order = np.argsort(-np.abs(outcome.trades["value"].to_numpy(dtype=float)), kind="stable")
    return list(outcome.trades.iloc[order[:most]].to_dict("records"))


def row_counts(outcome: Outcome) -> dict[str, int]:
    """How many rows of the sheet have each status. A row of many lines counts once, by the most serious."""
    table = outcome.compliance
    counts, seen = {}, set[str]()
    for status in ROW_STATUSES:
        if rows := set(table["constraint"].to_numpy()[table["status"].to_numpy() == status]) - seen:
            counts[status] = len(rows)
            seen |= rows
    return counts


def messages(outcome: Outcome) -> list[tuple[str, str]]:
    """Everything that the PM should read, by kind, the most serious first."""
    conflicts = outcome.table("conflicts").to_dict("records")
    return [
        *(("error", text) for text in outcome.summary.get("errors", ())),
        *(
            ("conflict", f"{whose(line)}row {line['constraint']} ({line['rule']}). {line['advice']}")
            for line in conflicts
        ),
        *missed_rows(outcome),
        *(("warning", text) for text in outcome.summary.get("warnings", ())),
        *(("note", text) for text in outcome.summary.get("notes", ())),
    ]


def whose(line: dict[str, Any]) -> str:
    """The account and period of a table's line, as a prefix; empty in a book with neither."""
    parts = [f"{key} {line[key]}" for key in ("account", "period") if _filled(line.get(key))]
    return f"{', '.join(parts)}: " if parts else ""


def missed_rows(outcome: Outcome) -> list[tuple[str, str]]:
    """The status and a sentence for each row outside its target, the most serious first."""
    table = outcome.compliance
    groups: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for line in table[table["status"].isin(MISSED)].to_dict("records"):
        groups.setdefault((line["status"], line["constraint"]), []).append(line)
    found = []
    for (status, row), lines in sorted(groups.items(), key=lambda item: MISSED.index(item[0][0])):
        lines.sort(key=lambda line: -abs(line["miss"]) if known(line["miss"]) else 0)
        found += [(status, _miss(line)) for line in lines[:_SUBJECTS_PER_ROW]]
        if len(lines) > _SUBJECTS_PER_ROW:
            found.append((status, f"row {row}: {len(lines) - _SUBJECTS_PER_ROW:,} more, listed under compliance"))
    return found


def _miss(line: dict[str, Any]) -> str:
    lower, upper, after = (in_sheet_units(line[key], line["unit"]) for key in ("lower", "upper", "after"))
    if lower and upper:
        wanted = lower if lower == upper else f"{lower} to {upper}"
    else:
        wanted = f"at least {lower}" if lower else f"at most {upper}"
    what = " of ".join(str(line[key]) for key in ("measure", "subject") if _filled(line[key]))
    fact = f"{what} is {after or 'undefined'}" + (f"; the row asks for {wanted}" if lower or upper else "")
    return f"{whose(line)}row {line['constraint']}: {fact}"


def _filled(value: Any) -> bool:
    return bool(value) if isinstance(value, str) else known(value)

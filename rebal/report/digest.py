"""What the terminal and the Summary sheet both tell: the main figures, and the rows that want attention."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import numpy as np

from rebal.outcome import ROUNDED_OFF, Outcome
from rebal.report.array_table import ArrayTable
from rebal.report.formatting import in_sheet_units, known

# From the row status that most wants attention to the least.
ROW_STATUSES = ("breached", "relaxed", "slack", "empty", "binding", "overridden", "ok", "disabled")
MISSED = ROW_STATUSES[:3]
_SUBJECTS_PER_ROW = 5
_CODE = re.compile(r"\d.*\d.*\d")
_LONGEST_NAME = 24

# Label, unit, and the summary's keys for before and after.
_FIGURES = (
    ("Portfolio value", "money", "value_before", "value"),
    ("Cash flow", "money", "", "cash_flow"),
    ("Cash", "money", "cash_before", "cash_after"),
    ("Names held", "count", "names_before", "names"),
    ("Expected return", "percent", "return_before", "expected_return"),
    ("Risk", "percent", "risk_before", "risk"),
    ("Tracking error", "percent", "tracking_error_before", "tracking_error"),
    ("Beta", "ratio", "beta_before", "beta"),
    ("Duration", "years", "duration_before", "duration"),
    ("Benchmark's duration", "years", "", "duration_benchmark"),
    ("Yield", "percent", "yield_before", "yield"),
    ("Coupon", "percent", "coupon_before", "coupon"),
    ("Years to maturity", "years", "years_to_maturity_before", "years_to_maturity"),
)
# Label, unit and key of the figures that only a trade list has. Each but the tax is left out where it is zero.
_OF_TRADES = (
    ("Bought", "money", "buy"),
    ("Sold", "money", "sell"),
    ("Turnover", "percent", "turnover"),
    ("Trading cost", "money", "cost"),
    ("Tax from these trades", "money", "tax_caused"),
    ("Tax", "money", "tax"),
    ("Implied risk aversion", "ratio", "implied_risk_aversion"),
    ("Gap to the proven best", "percent", "gap"),
)
_LEAST_SHOWN = 5e-5  # anything less shows as 0.00%
_SMALL_MISS = 1e-4  # in the sheet's units; four decimals would show the value as equal to its bound
_PLAIN_MISS = 0.1  # two decimals show a miss of this size
_GAP_OF_ROUNDING = 1e-3  # a gap this small beside an optimal answer would only alarm


class Figure(NamedTuple):
    label: str
    unit: str
    before: float | None
    after: float | None
    key: str  # the summary's, for `after`


def figures(outcome: Outcome) -> list[Figure]:
    """The summary's figures that apply to this book. Without a trade list, today's are given as `after`."""
    money = money_unit(outcome)
    facts: dict[str, Any] = {key: value for key, value in outcome.summary.items() if known(value)}
    if not facts.get("cash_flow"):
        facts.pop("cash_flow", None)
    if outcome.status != "feasible" and facts.get("gap", 0) < _GAP_OF_ROUNDING:
        facts.pop("gap", None)
    if abs(facts.get("tax_caused", np.inf) - facts.get("tax", 0.0)) < _LEAST_SHOWN:
        facts.pop("tax", None)
    if money != "money":
        facts.pop("value", None)
    if "value" in facts:
        facts["value_before"] = facts["value"] - facts.get("cash_flow", 0.0)
        if outcome.book and all(account.settings.costs_from_cash for account in outcome.book.accounts):
            facts["value"] -= facts.get("cost", 0.0)
    found = [Figure(label, unit, facts.get(before), facts.get(after), after) for label, unit, before, after in _FIGURES]
    if outcome.has_trade_list:
        trades = ArrayTable.of(outcome, "trades")
        values, sides = trades.numbers("value"), trades["side"]
        facts |= {side: float(values[sides == side].sum()) for side in ("buy", "sell")}
        taxed = "tax" in outcome.tables
        found += [
            Figure(label, unit, None, facts[key], key)
            for label, unit, key in _OF_TRADES
            if abs(facts.get(key, 0)) >= _LEAST_SHOWN or (key == "tax_caused" and key in facts and taxed)
        ]
    else:
        found = [one._replace(before=None, after=one.before if one.after is None else one.after) for one in found]
    return [
        one._replace(unit=money) if one.unit == "money" else one
        for one in found
        if one.before is not None or one.after is not None
    ]


def byline(outcome: Outcome) -> dict[str, str]:
    """The facts that stand under the verdict."""
    summary = outcome.summary
    facts = {
        "Prices of": summary.get("prices_as_of"),
        "Currency": summary.get("base_currency"),
        "Status": outcome.status,
        "Objective": summary.get("objective") if outcome.command != "check" else "",
        "Rows": ", ".join(f"{count:,} {status}" for status, count in _row_counts(outcome).items()),
    }
    return {name: fact for name, fact in facts.items() if fact}


def measure_words(outcome: Outcome) -> list[str]:
    """For each line of the compliance table, what it measures: 'loading', or 'weight vs benchmark'."""
    rules = {rule.id: rule for rule in outcome.book.rules} if outcome.book else {}

    def words(row: str, measure: str) -> str:
        rule = rules.get(row)
        if rule is None or not measure:
            return measure
        if rule.projection and measure == "weight":
            measure = "loading"
        return f"{measure} vs {rule.versus}" if rule.versus else measure

    table = ArrayTable.of(outcome, "compliance")
    return list(map(words, table["constraint"].tolist(), table["measure"].tolist()))


def money_unit(outcome: Outcome) -> str:
    """In a book of weights alone, values are shares of the portfolio."""
    return "money" if outcome.book is None or outcome.book.in_currency else "percent"


def largest_trades(outcome: Outcome, most: int) -> list[dict[str, Any]]:
    if not outcome.has_trade_list:
        return []
    trades = ArrayTable.of(outcome, "trades")
    return trades.take(np.argsort(-np.abs(trades.numbers("value")), kind="stable")[:most]).records()


def security_words(line: dict[str, Any]) -> str:
    """The symbol of a table's line, and its name too where the symbol is a code that says nothing, as a CUSIP is."""
    symbol, name = str(line["symbol"]), line.get("name")
    return f"{symbol} {name[:_LONGEST_NAME].strip()}" if _filled(name) and name and _CODE.search(symbol) else symbol


def _row_counts(outcome: Outcome) -> dict[str, int]:
    """How many rows of the sheet have each status. A row of many lines counts once, by the most serious."""
    ids, statuses = (ArrayTable.of(outcome, "compliance")[key] for key in ("constraint", "status"))
    counts, seen = {}, {row for row in set(ids) if row.startswith("(")}  # not the sheet's
    for status in ROW_STATUSES:
        if rows := set(ids[statuses == status]) - seen:
            counts[status] = len(rows)
            seen |= rows
    return counts


def concerns(outcome: Outcome) -> list[str]:
    """Each with its code, and what to write once it has been looked into."""
    return [
        f"[{one['code']}] {one['message']} If it is right, add {one['acknowledge']} to the setting acknowledge."
        for one in outcome.summary.get("concerns", ())
    ]


def other_warnings(outcome: Outcome) -> list[str]:
    told = {one["message"] for one in outcome.summary.get("concerns", ())}
    return [text for text in outcome.summary.get("warnings", ()) if text not in told]


def messages(outcome: Outcome) -> list[tuple[str, str]]:
    """Everything that the PM should read, by kind, the most serious first."""
    conflicts = ArrayTable.of(outcome, "conflicts").records()
    return [
        *(("error", text) for text in outcome.summary.get("errors", ())),
        *(("concern", text) for text in concerns(outcome)),
        *(("conflict", f"{row_of(line)}: {line['rule']}. {line['advice']}") for line in conflicts),
        *missed_rows(outcome),
        *(("warning", text) for text in other_warnings(outcome)),
        *(("note", text) for text in outcome.summary.get("notes", ())),
    ]


def whose(line: dict[str, Any]) -> str:
    """The account and period of a table's line, as a prefix; empty in a book with neither."""
    parts = [f"{key} {line[key]}" for key in ("account", "period") if _filled(line.get(key))]
    return f"{', '.join(parts)}: " if parts else ""


def row_of(line: dict[str, Any]) -> str:
    """An id in brackets, such as (budget), is not a row of the sheet."""
    row = str(line["constraint"])
    return whose(line) + (row if row.startswith("(") else f"row {row}")


def missed_rows(outcome: Outcome) -> list[tuple[str, str]]:
    """The status and a sentence for each row outside its target, the most serious first."""
    table = ArrayTable.of(outcome, "compliance")
    missed = np.isin(table["status"], MISSED)
    if not missed.any():
        return []
    groups: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for line in table.plus(measure=np.array(measure_words(outcome), object)).take(missed).records():
        if not line["note"].startswith(ROUNDED_OFF):
            groups.setdefault((line["status"], line["constraint"]), []).append(line)
    found = []
    for (status, row), lines in sorted(groups.items(), key=lambda item: MISSED.index(item[0][0])):
        lines.sort(key=lambda line: -abs(line["miss"]) if known(line["miss"]) else 0)
        found += [(status, _miss(line, outcome.has_trade_list)) for line in lines[:_SUBJECTS_PER_ROW]]
        if len(lines) > _SUBJECTS_PER_ROW:
            found.append((status, f"row {row}: {len(lines) - _SUBJECTS_PER_ROW:,} more, listed under compliance"))
    return found


def wanted(line: dict[str, Any], digits: int) -> str:
    """The bounds of a line of the compliance table, in words."""
    lower, upper = (in_sheet_units(line[key], line["unit"], digits) for key in ("lower", "upper"))
    if lower and upper:
        return lower if lower == upper else f"{lower} to {upper}"
    return f"at least {lower}" if lower else f"at most {upper}" if upper else ""


def _miss(line: dict[str, Any], traded: bool) -> str:
    if not wanted(line, 0):  # not a row of the sheet: an odd lot, say, or a short that no row allows
        return f'{whose(line)}{line["subject"]} breaks the rule "{line["rule"]}"'
    digits = 8 if 0 < abs(line["miss"]) < _SMALL_MISS else 2 if abs(line["miss"]) >= _PLAIN_MISS else 4
    against = ""
    if known(line.get("reference")):  # a reader thinks of a band in weights, not in differences from the target
        against = f" against {in_sheet_units(line['reference'], line['unit'], digits)}"
        line = line | {key: line[key] + line["reference"] for key in ("lower", "upper", "before", "after")}
    after, before = (in_sheet_units(line[key], line["unit"], digits) for key in ("after", "before"))
    value = after or (f"{before} today" if before and not traded else "undefined")
    measure, _, versus = line["measure"].partition(" vs ")
    subject = "the portfolio" if line["subject"] == "portfolio" else line["subject"]
    what = " of ".join(filter(None, (measure, subject))) + (f" vs {versus}" if versus else "")
    return f"{row_of(line)}: {what} is {value}{against}; the row asks for {wanted(line, digits)}"


def _filled(value: Any) -> bool:
    return bool(value) if isinstance(value, str) else known(value)

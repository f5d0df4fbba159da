"""Conflicts, and what would end them, as lines for the report."""

from __future__ import annotations

from typing import Any

from rebal.engine.diagnose.bound_relaxation import Remedy, remedy
from rebal.engine.diagnose.iis import MOST_CONFLICTS, Conflict, conflict_behind, conflicts_of
from rebal.engine.diagnose.phrases import listed, rows_named, rule_in_words, sentence, whereabouts
from rebal.formulate.variables import BUDGET, MIN_PIECE, NO_CROSSING, NO_SHORTS, TAX_RULES
from rebal.problem.solution import Options
from rebal.resolve.implied_rows import IMPLIED
from rebal.resolve.limit import TOTAL
from rebal.resolve.plan import Plan

# Where one cell mends the whole sheet, its row is in every conflict, and a long list of them would only hide that.
_MOST_IF_CURED = 3
_DEFAULTS = {
    BUDGET: (
        "the budget",
        "The weights add up to the account's value",
        "A book holds cash only if it has a cash line.",
    ),
    NO_SHORTS: (
        "the no-shorts default",
        "No new or larger short, and no overdraft",
        "A per-security row with a negative lower_weight allows shorts.",
    ),
    MIN_PIECE: (
        "the least pieces",
        "No trade, and no position that one leaves, is under its min_piece",
        "See the column and the setting min_piece.",
    ),
    NO_CROSSING: (
        "the ban on crossing",
        "No position goes from long to short, or back",
        "See the setting allow_crossing.",
    ),
    TAX_RULES: (
        "the tax-lot rules",
        "Wash sales, lots to keep or sell, and the least holding period",
        "See the settings wash_sales and min_holding_days, and the column rule of lots.",
    ),
}


def explain_conflicts(plan: Plan, options: Options) -> tuple[list[Conflict], list[dict[str, Any]], list[str]]:
    """The conflicts, the lines of their table, and a sentence on each."""
    conflicts, lines = list(conflicts_of(plan, options)), []
    alone, known = len(conflicts) == 1, dict[str, Remedy | None]()
    for number, one in enumerate(conflicts, 1):  # the list grows by the conflicts that share rows with these
        # What a row can do for the whole sheet is the same in every conflict that it is part of.
        for row in one.ids:
            if (earlier := known.get(row)) is None or not earlier.enough:
                known[row] = remedy(plan, one, row, options, alone=alone and row not in known)
        remedies = {row: known[row] for row in one.ids}
        lines += _lines(plan, number, one, remedies)
        most = _MOST_IF_CURED if any(found and found.enough for found in known.values()) else MOST_CONFLICTS
        for row, found in remedies.items():
            if len(one.ids) > 1 and len(conflicts) < most and not (found and found.enough):
                conflicts += filter(None, [conflict_behind(plan, conflicts, row, options)])
    return conflicts, lines, [_sentence(plan, conflict) for conflict in conflicts]


def _sentence(plan: Plan, conflict: Conflict) -> str:
    given = listed(_DEFAULTS[name][0] for name in conflict.defaults)
    places = whereabouts([limit.views for limit in conflict.limits] or [plan.unit.pooled])
    if not conflict.limits:
        said = f"No row is at fault: {given or 'the settings'} cannot be met with what may be bought and sold"
    else:
        said = f"{sentence(rows_named(conflict.ids))} cannot hold{' together' * (len(conflict.ids) > 1)}"
        said += f", given {given}" if given else ""
    unsure = (
        "" if conflict.irreducible else " Some of these rows may have no part in it: the search could not tell in time."
    )
    return f"{said}{f' ({places})' if places else ''}.{unsure}"


def _lines(plan: Plan, number: int, conflict: Conflict, remedies: dict[str, Remedy | None]) -> list[dict[str, Any]]:
    lines = []
    for row_id, found in remedies.items():
        limits = [limit for limit in conflict.limits if limit.rule.id == row_id]
        rule = next(rule for rule in plan.rules if rule.id == row_id)
        words = rule_in_words(rule, limits[0].measure.unit, limits[0].level != TOTAL)
        subjects = conflict.subjects.get(row_id, []) if len(limits[0].before) > 1 else []
        places = whereabouts(limit.views for limit in limits)
        words += f"; here {listed(subjects)}" if subjects else ""
        words += "; it matches nothing, so its total is 0" if limits[0].empty else ""
        words += f"; in {places}" if places else ""
        lines.append({"conflict": number, "constraint": row_id, "rule": words, **_advice(row_id, found)})
    for name in conflict.defaults:
        _, words, advice = _DEFAULTS[name]
        lines.append({"conflict": number, "constraint": f"({name})", "rule": words, "column": "", "advice": advice})
    return lines


def _advice(row_id: str, found: Remedy | None) -> dict[str, Any]:
    if row_id in IMPLIED:
        return {"column": "", "advice": IMPLIED[row_id].advice}
    if found is None:
        return {
            "column": "",
            "advice": f"No value of row {row_id} alone was found to work. Give it a Priority, or disable it.",
        }
    (cell, value), *others = found.changes
    verb = "Lower" if cell.looser < 0 else "Raise"
    advice = f"{verb} row {row_id} to {cell.text(value)} ({cell.column}, now {cell.text(cell.value)})"
    advice += "".join(f", and set its {other.column} to {other.text(number)}" for other, number in others)
    advice += "." if found.enough else ". Other conflicts remain."
    advice += "" if found.in_lots else " In whole lots, a row may still be missed by a little."
    return {"column": cell.column, "value": value, "advice": advice}

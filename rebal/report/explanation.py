"""The text of `rebal explain`."""

from __future__ import annotations

from typing import Any

import pandas as pd

from rebal.findings import counted, symbol_key
from rebal.outcome import Outcome
from rebal.report.digest import whose
from rebal.report.formatting import in_sheet_units, known, shown
from rebal.report.terminal import Line, conflict_lines, grid, paragraphs, warning_lines
from rebal.report.workbook.styles import TONES
from rebal.tolerances import ROUNDOFF

_MOST_ALIKE = 25
_WHO = ("rule", "level", "lost")
_IDLE = ("empty", "overridden")


def explanation_lines(outcome: Outcome, symbol: str | None) -> list[Line]:
    bounds, summary = _lines(outcome.table("bounds"), symbol), outcome.summary
    nothing = f"No row sets a bound of its own on {'this' if symbol else 'any'} security."
    blocks = [_bounds(bounds if symbol else _folded(bounds)) or [Line(nothing)]]
    if symbol:
        blocks = [
            [Line(summary.get("verdict", ""), TONES[outcome.status])],
            [Line(f"Error: {error}", "bad") for error in summary.get("errors", ())],
            list(conflict_lines(outcome)),
            _position(outcome, symbol),
            *blocks,
            _marginal(outcome),
            [Line(note) for note in summary.get("notes", ())],
        ]
    else:
        blocks.append(_other_rows(outcome, {line["rule"] for line in bounds}))
    return paragraphs([*blocks, warning_lines(outcome)])


def _lines(table: pd.DataFrame, symbol: str | None) -> list[dict[str, Any]]:
    """The lines of one symbol, or all of them, with each symbol's together."""
    if symbol:
        table = table[table["symbol"].map(symbol_key) == symbol_key(symbol)]
    return sorted(table.to_dict("records"), key=lambda line: symbol_key(line["symbol"]))


def _folded(bounds: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Many securities for which the same rows won and lost become one line."""
    groups: dict[tuple[str, ...], list[dict[str, Any]]] = {}
    for line in bounds:
        groups.setdefault((whose(line), line["measure"], line["side"], *(line[key] for key in _WHO)), []).append(line)
    crowds = [lines for lines in groups.values() if len(lines) > _MOST_ALIKE]
    hidden = {id(line) for lines in crowds for line in lines}
    folded = []
    for lines in crowds:
        values = [line["bound"] for line in lines]
        folded.append(lines[0] | {"symbol": counted(len(lines), "name"), "bound": min(values), "most": max(values)})
    return folded + [line for line in bounds if id(line) not in hidden]


def _bounds(bounds: list[dict[str, Any]]) -> list[Line]:
    def amount(line: dict[str, Any]) -> str:
        ends = (in_sheet_units(line.get(key), line["unit"]) for key in ("bound", "most"))
        return " to ".join(dict.fromkeys(filter(None, ends)))

    rows = [
        (whose(line) + line["symbol"], line["measure"], line["side"], amount(line), *map(line.get, _WHO))
        for line in bounds
    ]
    return grid(("symbol", "measure", "side", "bound", "set by row", "level", "rows that lost"), rows, "<<<><<<")


def _other_rows(outcome: Outcome, winners: set[str]) -> list[Line]:
    """Totals, and rows that are switched off, match nothing or lost everywhere."""
    table = outcome.compliance
    rows = {
        line["constraint"]: (line["constraint"], line["rule"], line["status"] if line["status"] in _IDLE else "")
        for line in table[~table["constraint"].isin(winners)].to_dict("records")
    }
    return grid(("other rows", "what each asks", ""), list(rows.values()), "<<<")


def _position(outcome: Outcome, symbol: str) -> list[Line]:
    keys = ("weight_before", "weight_after", "target", "lower", "upper")
    trades = {line.get("account"): line for line in _lines(outcome.trades, symbol)}

    def traded(line: dict[str, Any]) -> str:
        trade = trades.get(line.get("account"))
        if str(line.get("period", 1)) != "1" or not outcome.has_trade_list:
            return ""
        if trade is None:
            # Cash moves untraded.
            return "none" if abs(line["weight_after"] - line["weight_before"]) < ROUNDOFF else ""
        amount = shown(trade["quantity"], "quantity") if known(trade["quantity"]) else ""
        return " ".join(filter(None, (trade["side"], amount, trade["reason"] and f"({trade['reason']})")))

    rows = [
        (whose(line) + line["symbol"], *(shown(line[key], "percent") for key in keys), traded(line))
        for line in _lines(outcome.positions, symbol)
    ]
    return grid(("weight of", "before", "after", "target", "lower", "upper", "trade"), rows, "<>>>>><")


def _marginal(outcome: Outcome) -> list[Line]:
    table = outcome.table("marginal")
    if table.empty:
        return []
    rows = [
        (whose(line) + line["part"], f"{line['amount']:+z.6f}", line["meaning"]) for line in table.to_dict("records")
    ]
    rows.append(("in all", f"{table['amount'].sum():+z.6f}", "Zero at the best weight: the pulls cancel"))
    intro = "What more of it would do to the objective, per unit of weight. Plus pulls it up, minus holds it down."
    return [Line(intro), *grid(("part", "pull", "meaning"), rows, "<><")]

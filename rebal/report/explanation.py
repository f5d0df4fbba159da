"""The text of `rebal explain`."""

from __future__ import annotations

from rebal.outcome import Outcome
from rebal.report.digest import whose
from rebal.report.styles import TONES
from rebal.report.terminal import Line, grid, paragraphs, warning_lines
from rebal.report.words import in_sheet_units, shown


def explanation_lines(outcome: Outcome) -> list[Line]:
    summary = outcome.summary
    return paragraphs(
        [
            [Line(summary.get("verdict", ""), TONES[outcome.status])],
            _positions(outcome) if "marginal" in outcome.tables else [],
            _bounds(outcome) or [Line("No row sets a bound on a single security here.")],
            _rows(outcome),
            _marginal(outcome),
            [Line(note) for note in summary.get("notes", ())],
            warning_lines(outcome),
        ]
    )


def _positions(outcome: Outcome) -> list[Line]:
    keys = ("weight_before", "weight_after", "target", "lower", "upper")
    rows = [
        (whose(line) + line["symbol"], *(shown(line[key], "percent") for key in keys))
        for line in outcome.positions.to_dict("records")
    ]
    return grid(("weight of", "before", "after", "target", "lower", "upper"), rows, "<>>>>>")


def _bounds(outcome: Outcome) -> list[Line]:
    rows = [
        (
            *(whose(line) + line["symbol"], line["measure"], line["side"]),
            *(in_sheet_units(line["bound"], line["unit"]), line["rule"], line["level"], line["lost"]),
        )
        for line in outcome.table("bounds").to_dict("records")
    ]
    return grid(("symbol", "measure", "side", "bound", "set by row", "level", "rows that lost"), rows, "<<<><<<")


def _rows(outcome: Outcome) -> list[Line]:
    rows = [
        (
            *(whose(line) + str(line["constraint"]), line["subject"], line["status"]),
            *(in_sheet_units(line[key], line["unit"]) for key in ("before", "after")),
            line["rule"],
        )
        for line in outcome.compliance.to_dict("records")
    ]
    return grid(("row", "subject", "status", "before", "after", "rule"), rows, "<<<>><")


def _marginal(outcome: Outcome) -> list[Line]:
    if "marginal" not in outcome.tables:
        return []
    rows = [
        (whose(line) + line["part"], f"{line['amount']:+z.6f}", line["meaning"])
        for line in outcome.tables["marginal"].to_dict("records")
    ]
    return grid(("what one more unit of weight brings", "amount", "meaning"), rows, "<><")

"""An outcome as a few lines of text. A line is never cut short, and users' text is never markup."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from rebal.findings import counted
from rebal.outcome import Outcome
from rebal.report.digest import (
    byline,
    concerns,
    figures,
    largest_trades,
    missed_rows,
    money_unit,
    other_warnings,
    row_of,
    security_words,
    whose,
)
from rebal.report.folder import Published
from rebal.report.formatting import in_sheet_units, printable, shown
from rebal.report.workbook.styles import TONES, verdict_tone

_LONGEST_LIST = 12


class Line(NamedTuple):
    text: str = ""
    tone: str = ""  # 'good', 'warn', 'bad' or 'heading'


def summary_lines(outcome: Outcome) -> list[Line]:
    summary = outcome.summary
    blocks = [
        [
            Line(summary.get("verdict", ""), verdict_tone(summary)),
            Line("  |  ".join(f"{name}: {fact}" for name, fact in byline(outcome).items())),
        ],
        [Line(f"Error: {error}", "bad") for error in summary.get("errors", ())],
        _concern_lines(outcome),
        list(conflict_lines(outcome)),
        [Line(f"{status.capitalize()}: {text}", TONES[status]) for status, text in missed_rows(outcome)],
        _figures(outcome),
        _accounts(outcome),
        _drift(outcome),
        _trades(outcome),
        _fx_trades(outcome),
        _frontier(outcome),
        [Line(note) for note in summary.get("notes", ())],
        _other_warning_lines(outcome),
    ]
    return paragraphs(blocks)


def warning_lines(outcome: Outcome) -> list[Line]:
    return _concern_lines(outcome) + _other_warning_lines(outcome)


def _concern_lines(outcome: Outcome) -> list[Line]:
    return [Line(f"Warning (concern): {concern}", "warn") for concern in concerns(outcome)]


def _other_warning_lines(outcome: Outcome) -> list[Line]:
    return [Line(f"Warning: {warning}", "warn") for warning in other_warnings(outcome)]


def folder_notes(published: Published) -> list[Line]:
    return [Line(f"Note: {note}", "warn") for note in published.notes]


def file_lines(published: Published) -> list[Line]:
    names = ", ".join(path.name for path in published.paths.values())
    return [Line(), *folder_notes(published), Line(f"Results in {published.folder}: {names}")]


def paragraphs(blocks: Sequence[Sequence[Line]]) -> list[Line]:
    """The blocks that have any lines, with an empty line between them."""
    return [line for block in blocks if block for line in (Line(), *block)][1:]


def grid(header: Sequence[str], rows: Sequence[Sequence[object]], align: str) -> list[Line]:
    """Rows in columns, each aligned `<` or `>`. A column with nothing in it is left out."""
    if not rows:
        return []
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = {i: max(map(len, column)) for i, column in enumerate(zip(*cells, strict=True)) if any(column[1:])}
    texts = ["  " + "  ".join(f"{row[i]:{align[i]}{width}}" for i, width in widths.items()).rstrip() for row in cells]
    return [Line(texts[0], "heading"), *map(Line, texts[1:])]


def _more(count: int, noun: str) -> list[Line]:
    return [Line(f"  and {counted(count - _LONGEST_LIST, noun)}")] if count > _LONGEST_LIST else []


def conflict_lines(outcome: Outcome) -> Iterator[Line]:
    title = ""
    for line in outcome.table("conflicts").to_dict("records"):
        if title != (title := f"Conflict {line['conflict']}:"):
            yield Line(title, "bad")
        yield Line(f"  {row_of(line)}: {line['rule']}")
        if line["advice"]:
            yield Line(f"    {line['advice']}")


def _figures(outcome: Outcome) -> list[Line]:
    rows = [(item.label, shown(item.before, item.unit), shown(item.after, item.unit)) for item in figures(outcome)]
    return grid(("", "before", "after" if outcome.has_trade_list else "today"), rows, "<>>")


def _accounts(outcome: Outcome) -> list[Line]:
    table, money = outcome.table("accounts"), money_unit(outcome)
    rows = [
        (line["account"], line["status"], shown(line["value"], money), shown(line["trades"], "count"))
        for line in table.head(_LONGEST_LIST).to_dict("records")
    ]
    return grid(("account", "status", "value", "trades"), rows, "<<>>") + _more(len(table), "more account")


def _drift(outcome: Outcome) -> list[Line]:
    """Of a model that is short enough to take in at a glance."""
    table = outcome.table("drift")
    rows = [
        (
            (whose(line) if line.get("account") != "all" else "") + line["name"],
            *(shown(line[key], "percent") for key in ("target", "before", "after")),
            line["status"],
        )
        for line in (table.to_dict("records") if len(table) <= _LONGEST_LIST else ())
    ]
    return grid(("line of the model", "target", "before", "after", "band"), rows, "<>>><")


def _fx_trades(outcome: Outcome) -> list[Line]:
    table, money = outcome.table("fx_trades"), money_unit(outcome)
    rows = [
        (
            *(line.get("account", ""), line["side"], line["currency"]),
            *(shown(line["amount"], "money"), shown(line["value"], money)),
        )
        for line in table.head(_LONGEST_LIST).to_dict("records")
    ]
    return grid(("account", "side", "currency", "amount", "value"), rows, "<<<>>") + _more(len(table), "more FX trade")


def _trades(outcome: Outcome) -> list[Line]:
    trades, money = largest_trades(outcome, _LONGEST_LIST), money_unit(outcome)
    rows = [
        (
            *(line.get("account", ""), line["side"], security_words(line)),
            *(shown(line["quantity"], "quantity"), shown(line["value"], money), line["reason"]),
        )
        for line in trades
    ]
    header = ("account", "side", "symbol", "quantity", "value", "reason")
    return grid(header, rows, "<<<>><") + _more(len(outcome.trades), "smaller trade") if rows else []


def _frontier(outcome: Outcome) -> list[Line]:
    percents, unit = ("return", "risk", "tracking_error", "turnover"), outcome.summary.get("vary_unit", "")
    taxed = outcome.table("frontier")["tax"].fillna(0).any()
    points = [
        (
            *(line["point"], in_sheet_units(line["limit"], unit), *(shown(line[key], "percent") for key in percents)),
            *(shown(line["tax"], "money") if taxed else "", shown(line["objective_value"], "number"), line["status"]),
        )
        for line in outcome.table("frontier").to_dict("records")
    ]
    header = ("point", "limit", "return", "risk", "tracking error", "turnover", "tax", "objective", "status")
    table = outcome.table("ranges")
    ranges = [
        (line["constraint"], line["subject"], *(in_sheet_units(line[key], line["unit"]) for key in ("least", "most")))
        for line in table.head(_LONGEST_LIST).to_dict("records")
    ]
    return paragraphs(
        [
            grid(header, points, ">>>>>>>><"),
            grid(("row", "subject", "least", "most"), ranges, "<<>>") + _more(len(table), "more range"),
        ]
    )

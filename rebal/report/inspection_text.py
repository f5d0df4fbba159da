"""What `rebal inspect` prints."""

from __future__ import annotations

from itertools import groupby
from math import fsum, isnan

from rebal.book.load.inspection import Inspection
from rebal.findings import CONCERNS, counted
from rebal.report.terminal import Line, grid, paragraphs

_MOST_LINES, _MOST_ALIKE = 25, 4
_TEXT_WIDTH = 60


def inspection_lines(found: Inspection, *, every: bool = False) -> list[Line]:
    """Long lists are cut short, unless `every` line is wanted."""
    title = f"{found.place} as the table `{found.name}`"
    title += f", with its header on line {found.header_line}" * bool(found.header_line)
    followed = [Line(f"The book's settings are followed ({found.settings}).")] if found.settings else []
    blocks = [[Line(title, "heading"), *followed]]
    if found.header_line:
        blocks += [_columns(found), _lines(found, every), _left_out(found, every), _sums(found), _overrides(found)]
    return paragraphs([*blocks, _findings(found)])


def _columns(found: Inspection) -> list[Line]:
    rows = [(one.name, one.role, one.reason) for one in found.columns if one.role]
    others = [one.name for one in found.columns if not one.role]
    use = "attributes, which a rule may name" if found.lines and not found.name.endswith(("lots", "sales")) else ""
    names = ", ".join(others[:_MOST_LINES]) + ", ..." * (len(others) > _MOST_LINES)
    rest = [Line(f"Other columns{f' ({use})' * bool(use)}: {names}")] if others else []
    return [*grid(("Column", "Read as", "Because"), rows, "<<<"), *rest]


def _amount(value: float, digits: int = 2) -> str:
    text = "" if isnan(value) else f"{value:,.{digits}f}"
    return text if digits == 2 else text.rstrip("0").rstrip(".")


def _lines(found: Inspection, every: bool) -> list[Line]:
    shown = found.lines if every else [one for n, one in enumerate(found.lines) if n < _MOST_LINES or one.is_cash]
    rows = [
        (
            *(one.number, one.account, one.symbol, "cash" * one.is_cash),
            *(_amount(one.quantity, 6), _amount(one.price, 6), _amount(one.value), *one.details),
        )
        for one in shown
    ]
    header = ("Line", "Account", "Symbol", "", "Quantity", "Price", "Value", *found.details)
    hidden = len(found.lines) - len(shown)
    more = [Line(f"  and {hidden:,} more; --all shows them")] if hidden else []
    return [
        Line(f"Read: {counted(found.count, 'line')}"),
        *grid(header, rows, "><<<>>>" + ">" * len(found.details)),
        *more,
    ]


def _left_out(found: Inspection, every: bool) -> list[Line]:
    rows: list[tuple[str, str, str]] = []
    for reason, group in groupby(found.left_out, key=lambda line: line[2]):
        lines = list(group)
        if every or len(lines) <= _MOST_ALIKE:
            rows += [(str(number), reason, text[:_TEXT_WIDTH]) for number, text, _ in lines]
        else:
            rows.append((f"{lines[0][0]}-{lines[-1][0]}", reason, f"{lines[0][1][: _TEXT_WIDTH - 4]} ..."))
    return [Line(f"Left out: {counted(len(found.left_out), 'line')}"), *grid(("Line", "Why", "Text"), rows, "><<")]


def _sums(found: Inspection) -> list[Line]:
    valued = [] if any(isnan(one.value) for one in found.lines) else found.lines
    cash = fsum(one.value for one in valued if one.is_cash)
    held = [one.value for one in valued if not one.is_cash]
    ours = f"{counted(len(held), 'position')} {_amount(fsum(held))} + cash {_amount(cash)}"
    lines = [Line(f"Value: {ours} = total {_amount(fsum(held) + cash)}")] if valued else []
    rows = [
        (number, label[:_TEXT_WIDTH], _amount(stated), _amount(own), "agrees" if agrees else "DISAGREES")
        for number, label, stated, own, agrees in found.totals
    ]
    none = [Line("The file states no total to hold this against.")] if valued and not rows else []
    return [*lines, *none, *grid(("Line", "The file's total", "It says", "The lines", ""), rows, "><>><")]


def _overrides(found: Inspection) -> list[Line]:
    rows = [(f"{found.name}.{one.role}", one.name, "another header, or none") for one in found.columns if one.role]
    if found.name == "holdings":
        rows += [
            ("holdings.cash", "", "the label of a line or an amount that is cash, or none"),
            ("holdings.total", "", "the label of the file's total, or none"),
        ]
    rows += [
        ("decimal_mark", "", "point or comma"),
        ("date_order", "", "day_first or month_first"),
        ("encoding", "", "a code page, such as cp1251"),
    ]
    intro = "To read it another way, put a setting in the book, or try it here with --set SETTING=VALUE:"
    return [Line(intro), *grid(("Setting", "Now", "May be"), rows, "<<<")]


def _findings(found: Inspection) -> list[Line]:
    lines = [Line(f"Error: {one}", "bad") for one in found.errors]
    for one in sorted(found.warnings, key=lambda one: one.code not in CONCERNS):
        kind = f"Concern ({one.acknowledgement})" if one.code in CONCERNS else "Warning"
        lines.append(Line(f"{kind}: {one}", "warn"))
    return lines or [Line("Nothing in this file is in doubt.", "good")]

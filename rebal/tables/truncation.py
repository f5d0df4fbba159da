"""Signs that a text file stops too early, as one does when a download or a copy is broken off."""

from __future__ import annotations

import re

from rebal.tables.finding_log import FindingLog
from rebal.tables.numbers import is_number
from rebal.tables.table import Table

_NEIGHBOURS = 30  # the lines above the last that show how a line should look
_FEWEST = 3
_PAST_CHANCE = 8  # so many numbers that were typed by hand seldom have the same count of decimals
_DECIMALS = re.compile(r"[.,](\d+)\W*$")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d[./]\d\d[./]\d{4}")


def tell_cut_off(table: Table, log: FindingLog) -> None:
    """A file that ends without a line end is whole only if its last line looks like the lines above it."""
    grid = table.grid
    if grid.ended or grid.widths is None or len(table) <= _FEWEST or table.rows[-1] != len(grid.cells) - 1:
        return
    above, width = table.rows[-1 - _NEIGHBOURS : -1], int(grid.widths[-1])
    others: list[str] = grid.cells[above, width - 1].tolist()
    last = grid.cells[-1, width - 1]
    if (grid.widths[above] > width).all() and (grid.cells[above, width:] != "").any(axis=1).all():
        sign = "The last line is shorter than the others"
    elif all(others) and _is_cut(last, others, cash=_is_cash_at_par(grid.line(len(grid.cells) - 1), last)):
        sign = f"The last cell, '{last}', is shorter than those above it"
    else:
        return
    log.warn(
        f"{sign}, and the file has no line end after it, so it may have been cut off. Get the file again; if it is "
        "whole, add a line end.",
        grid.at(len(grid.cells) - 1),
        code="truncated",
    )


def _is_cash_at_par(line: list[str], last: str) -> bool:
    return last in ("", "1") and "cash" in " ".join(line).casefold()


def _is_cut(last: str, others: list[str], cash: bool) -> bool:
    if cash or last in others:
        return False
    if all(map(_DATE.fullmatch, others)):
        return len(last) < len(others[0]) and not last[-1:].isalpha()
    if not all(map(is_number, others)):
        return len(set(others)) < len(others) and any(other.startswith(last) for other in others) and len(last) != 1
    decimals = [found[1] if (found := _DECIMALS.search(cell)) else "" for cell in (*others, last)]
    *usual, own = map(len, decimals)
    # Where no number keeps a zero at its end, one in ten is a digit shorter.
    formatted = any(one.endswith("0") for one in decimals[:-1]) or (len(others) >= _PAST_CHANCE and own < usual[0] - 1)
    # Three digits after a mark may be thousands, which a smaller number lacks.
    return formatted and len(set(usual)) == 1 and own < usual[0] and (usual[0] != 3 or own > 0)

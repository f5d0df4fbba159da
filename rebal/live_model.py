"""A trade list's consequences as spreadsheet formulas. The engine works them out, and the workbook lays them down.

The formulas stand in column A of one sheet, under a header: cell i is A(i + 2). The first cells are the inputs, the net
amount traded in each position. Columns B, C, ... hold constants. The matrices of a risk model, which many reports
share, stand side by side on a sheet of their own.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from rebal.arrays import Floats, Ints, Mask, Texts

# Past this many positions, in all accounts together, a report holds values only.
MOST_POSITIONS = 4_000
NO_CELL = -1
FIRST_ROW = 2
MATRIX_SHEET = "rebal risk model"


@cache
def column_letters(index: int) -> str:
    """A for 0, and AA for 26."""
    return (column_letters(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def row_name(row: str) -> str:
    return f"the rule {row}" if row.startswith("(") else f"row {row}"


class LivePositions(NamedTuple):
    """An entry per account and security, in the order of the inputs."""

    account: Texts
    symbol: Texts
    tradable: Mask  # all but cash
    unit_value: Floats  # NaN where a trade is given by its value
    price: Floats  # as the trades table has it
    weight_before: Floats
    weight: Ints  # the cell of the weight after the trades
    cost: Ints  # the cell of the trade's cost, in currency


@dataclass(frozen=True)
class LiveLimit:
    """One row of the sheet, or one built-in rule, for one portfolio. The arrays have an entry per line."""

    constraint: str
    account: str
    subject: Texts
    cell: Ints  # of what is bounded
    lower: Floats  # the target range, in the cell's units; infinite where there is no bound
    upper: Floats
    tolerance: float
    slack: tuple[float, float] = (0.0, 0.0)  # from the target range to the hard one
    exempt: Ints | None = None  # a cell that is positive where the lower bound does not apply
    resting: Texts | None = None  # 'overridden' or 'empty', where that is the status of a line which is met
    may_be_undefined: bool = False  # the cell is an empty text for nothing over nothing
    words: str = ""  # of a built-in rule
    shown: Ints | None = None  # what a built-in rule's line displays: the weight


class Link(NamedTuple):
    """Per line of a table: its figure is `offset` + `scale` x the cell, unless the cell is `NO_CELL`."""

    cell: Ints
    scale: Floats
    offset: Floats


@dataclass(frozen=True)
class LiveModel:
    positions: LivePositions
    formulas: Sequence[str]  # '' for an input or a constant
    values: Floats  # of the cells, for the list as it was audited
    constants: Sequence[Floats]
    matrices: Sequence[Floats]
    limits: Sequence[LiveLimit]
    unfollowed: Sequence[str]  # what the audit tests and formulas cannot: 'row top-ten', 'the tax rules'
    figures: Mapping[str, int]  # a key of the summary -> its cell
    links: Mapping[tuple[str, str], Link]  # by table and column

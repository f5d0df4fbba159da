"""Makes columns of what a file says in words: a symbol in a title, or a quantity in a description."""

from __future__ import annotations

import re

from rebal.book.schema.header_aliases import IDENTITY
from rebal.book.schema.label_words import wording
from rebal.book.statements.blocks import FileBlock
from rebal.tables.grid import Grid

_IN_TITLE = re.compile(r"(?:(?i:symbol|ticker):?\s+|\()([A-Z][A-Z0-9./-]{0,9})\b|^([A-Z][A-Z0-9./-]{0,9})\b")
_SHARES = re.compile(r"\(?(?<![\w.,])(\d[\d,.]*) (?:sh|shs|shares?)\b\.?( of\b)?\)?", re.IGNORECASE)


def with_symbols_from_titles(blocks: list[FileBlock]) -> Grid | None:
    """The lots of one security may have its symbol only in their title. This gives them a column for it."""
    lacking = [one for one in blocks if one.schema.missing(one.roles) == [tuple(IDENTITY)] and one.rows.size]
    titled = [(block, found[1] or found[2]) for block in lacking if (found := _IN_TITLE.search(block.title))]
    if not titled or len(titled) < len(lacking):
        return None
    original = blocks[0].grid
    grid = original.rearranged(original.cells.shape[1] + 1)
    for block, symbol in titled:
        grid.cells[block.header_row, -1] = "symbol"
        lines = [row for row in block.rows.tolist() if not wording(original.line(row)[0]).is_total]
        grid.cells[lines, -1] = symbol
    return grid


def with_quantities_from_descriptions(blocks: list[FileBlock]) -> Grid | None:
    """A tax form describes each sale in one cell, as `100 sh ACME`."""
    lacking = [one for one in blocks if one.schema.missing(one.roles) == [("quantity",)] and one.rows.size]
    if not lacking:
        return None
    original = blocks[0].grid
    grid = original.rearranged(original.cells.shape[1] + 1)
    for block in lacking:
        column = next(block.roles[role] for role in IDENTITY if role in block.roles)
        for row in block.rows.tolist():
            if found := _SHARES.search(text := original.line(row)[column]):
                grid.cells[row, column], grid.cells[row, -1] = _SHARES.sub("", text).strip(" ,"), found[1]
                grid.cells[block.header_row, -1] = "quantity"
    return grid if (grid.cells[:, -1] != "").any() else None

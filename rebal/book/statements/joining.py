"""Makes one table of the blocks that list the same portfolio, such as its stocks, its funds and its options."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rebal.arrays import Mask
from rebal.book.schema.label_words import wording
from rebal.book.statements.blocks import FileBlock
from rebal.tables.grid import Grid
from rebal.tables.headers import squash
from rebal.tables.numbers import is_nothing, is_number

_SAME_ROLE = {"value": "market_value"}


@dataclass(frozen=True, eq=False)
class Joined:
    blocks: list[FileBlock]  # the main one first
    grid: Grid  # with each block's cells under the main one's header
    header_row: int
    within: Mask  # the rows that may be lines of the table
    headings: dict[int, str]  # the rows that name a kind of asset

    @property
    def is_explained(self) -> bool:
        """Whether the file says why it has several blocks: each is headed by another kind of asset."""
        titles = [block.title for block in self.blocks]
        if all(block.is_section for block in self.blocks):
            return True
        return len(set(titles)) == len(titles) and all(map(_names_assets, titles[1:]))


def _names_assets(title: str) -> bool:
    return wording(title).only("asset", "cash")


def same_header(one: FileBlock, other: FileBlock) -> bool:
    return list(map(squash, one.sample.headers)) == list(map(squash, other.sample.headers))


def join(main: FileBlock, blocks: list[FileBlock]) -> Joined:
    members = [main, *(block for block in blocks if block is not main and _continues(main, block))]
    top = min(block.header_row for block in members)
    grid, within = _aligned(members, top), np.zeros(len(main.grid.cells), dtype=bool)
    within[:top], headings = top == blocks[0].header_row, {}
    for block in members:
        within[block.header_row + 1 : block.stop] = True
        above = range(block.header_row - 1, top, -1)
        if block.title and block.header_row > top:  # it may name an account
            within[next((row for row in above if any(main.grid.line(row))), top)] = not block.is_section
        if block.is_section:
            within[block.header_row : block.stop] &= main.grid.cells[block.header_row : block.stop, 0] == block.title
        elif _is_second_tier(block):
            within[block.header_row + 1] = False
    numeric = np.zeros_like(within)
    numeric[np.concatenate([block.rows for block in blocks])] = True
    titles = {block.title for block in blocks if block not in members}
    for row in (
        (top + np.flatnonzero((within & ~numeric)[top:])).tolist()
        if len(blocks) > 1 or not main.sample.is_typed
        else ()
    ):
        text, *more = list(filter(None, main.grid.line(row))) or [""]
        if text and not more and (text in titles or _names_assets(text)):
            within[row], headings[row] = False, text
    return Joined(members, grid, top, within, headings)


def _continues(main: FileBlock, block: FileBlock) -> bool:
    if main.is_section:
        return block.title == main.title and block.fits
    if wording(block.title).meanings & {"aside"} and not same_header(main, block):
        return False
    if same_header(main, block):
        return True
    valued = any(role in block.roles for role in ("market_value", "value", "gain"))
    listed = block.fits and valued and "quantity" in block.roles and not block.has_sales
    return listed and (_names_assets(block.title) or not block.securities & main.securities)


def _is_second_tier(block: FileBlock) -> bool:
    """Words under the header of an amount, such as its unit."""
    row = block.header_row + 1
    if row == block.stop or block.sample.is_typed or any(map(is_number, line := block.grid.line(row))):
        return False
    return any(not is_nothing(line[block.roles[role]]) for role in block.schema.amounts if role in block.roles)


def _aligned(members: list[FileBlock], top: int) -> Grid:
    """Columns are matched by role, else by header. Those that the main block lacks are added on the right."""
    main, *others = members
    others = [block for block in others if not same_header(main, block)]
    if not others:
        return main.grid
    headers = list(main.sample.headers)
    place = {key: column for column, key in enumerate(_keys(main))}
    moves = []
    for block in others:
        for key, header in zip(_keys(block), block.sample.headers, strict=True):
            if key not in place and (header or not key.startswith("#")):
                place[key] = len(headers)
                headers.append(key if key in block.schema.roles else header)
        moves.append({column: place[key] for column, key in enumerate(_keys(block)) if key in place})
    grid = main.grid.rearranged(len(headers))
    for block, move in zip(others, moves, strict=True):
        grid.cells[block.rows] = ""
        grid.cells[block.rows[:, None], list(move.values())] = main.grid.cells[block.rows[:, None], list(move)]
    grid.cells[top] = headers
    return grid


def _keys(block: FileBlock) -> list[str]:
    keys = [
        f"={squash(header)}" if header else f"#{block.header_row}.{n}" for n, header in enumerate(block.sample.headers)
    ]
    for role, column in block.roles.items():
        keys[column] = role if _SAME_ROLE.get(role) in block.roles else _SAME_ROLE.get(role, role)
    return [key if key not in keys[:n] else f"{key}.{n}" for n, key in enumerate(keys)]

"""Sizes past which a file is refused at once, before it can use up time or memory."""

from __future__ import annotations

from rebal.findings import Place
from rebal.tables.finding_log import refusal

FILE_BYTES = 500_000_000
UNPACKED_BYTES = 1_000_000_000
ROWS = 5_000_000
COLUMNS = 50_000
CELLS = 50_000_000


def too_large(count: int, limit: int, what: str) -> str:
    return (
        f"Too large: {count:,} {what}, where the limit is {limit:,}. "
        "Keep only what the book needs, and clear any stray cell far from the table."
    )


def check_size(count: int, limit: int, what: str, place: Place) -> None:
    if count > limit:
        raise refusal(too_large(count, limit, what), place)


def check_shape(rows: int, columns: int, place: Place) -> None:
    check_size(rows, ROWS, "rows", place)
    check_size(columns, COLUMNS, "columns", place)
    check_size(rows * columns, CELLS, "cells", place)

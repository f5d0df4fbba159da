"""A list of securities in long form: a line for each symbol, attribute and value."""

from __future__ import annotations

from rebal.tables.grid import Grid, as_text
from rebal.tables.table import Table

_ATTRIBUTE = ("attribute", "attribute_name", "field", "field_name", "characteristic")
_VALUE = ("value", "attribute_value", "field_value")


def as_wide(table: Table) -> Grid | None:
    """The same table with a column for each attribute, and each security on its first line. None if it is not long."""
    attribute, value = (next((name for name in names if name in table), "") for names in (_ATTRIBUTE, _VALUE))
    if not (attribute and value):
        return None
    names = list(dict.fromkeys(filter(None, table.texts(attribute))))
    width, spent = len(table.headers), [table.columns[attribute], table.columns[value]]
    grid, column_of = table.grid.rearranged(width + len(names)), {name: width + n for n, name in enumerate(names)}
    grid.cells[table.header_row, width:], grid.cells[table.header_row, spent] = names, ""
    grid.cells[table.rows[:, None], spent] = ""
    first_rows: dict[tuple[object, ...], int] = {}
    for row, name, cell in zip(table.rows.tolist(), table.texts(attribute), table.cells(value), strict=True):
        first = first_rows.setdefault(tuple(grid.cells[row, :width]), row)
        if first != row:
            grid.cells[row] = ""
        if name:
            # Two values are two labels. Where a number is needed, that is an error like any other text.
            earlier = grid.cells[first, column_of[name]]
            grid.cells[first, column_of[name]] = (
                cell if earlier in ("", cell) else f"{as_text(earlier)};{as_text(cell)}"
            )
    return grid

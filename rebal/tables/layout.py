"""Finds a table's header below any titles, and names its columns."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice

import numpy as np

from rebal.arrays import Ints, Mask
from rebal.findings import BookError, Finding, name_key, suggestion
from rebal.tables.body import Body
from rebal.tables.finding_log import FindingLog, listing, refusal
from rebal.tables.grid import Broken, Grid
from rebal.tables.headers import (
    DECLARED,
    LABELS,
    Reading,
    Schema,
    column_name,
    column_of,
    names_currency,
    squash,
    without_unit,
)
from rebal.tables.numbers import is_number, is_split_number
from rebal.tables.table import Table
from rebal.tables.truncation import tell_cut_off

LINES_ABOVE = 200  # a header, not counting blank ones


def find_header(grid: Grid, schema: Schema, reading: Reading) -> int | None:
    rows = _first_lines(grid)
    if schema.wide:
        return _matrix_header(grid, list(rows))
    found, of_numbers = None, 0
    for row in rows:
        line = grid.line(row)
        # A download may have a summary above its header, but no other table has its header below a block of numbers.
        of_numbers = of_numbers + 1 if len(line) > 3 and all(map(is_number, line[-3:])) else 0
        if of_numbers > 3 and not schema.foreign:
            break
        roles = schema.candidates(line, reading)
        fits = not schema.missing(roles) and not schema.foreign & set(map(squash, line))
        if fits and (found is None or len(roles) >= max(found[1], 2)) and not _is_title(line, schema):
            found = row, len(roles)  # the lower tier of a header in two tiers may still follow
        elif found:
            break
    return found[0] if found else None


def find_table(grid: Grid, schema: Schema, reading: Reading, log: FindingLog, what: str) -> Table:
    """The table called `what`. Raises `BookError` if the grid has none."""
    log.warnings += grid.warnings
    header_row = find_header(grid, schema, reading)
    if header_row is None:
        raise no_header(grid, schema, reading, what)
    return table_under(grid, header_row, schema, reading, log, what)


def table_under(
    grid: Grid,
    header_row: int,
    schema: Schema,
    reading: Reading,
    log: FindingLog,
    what: str,
    within: Mask | None = None,
) -> Table:
    """The table under a header. `within` is for a download, and marks the rows that may be its lines."""
    headers = grid.line(header_row)
    columns = _name_columns(grid, header_row, schema, reading, log, what)
    body = Body(grid, schema, reading, header_row, columns, what, log, within)
    rows, titles = body.lines()
    _refuse_overhang(grid, header_row, rows, log)
    table = Table(grid, header_row, headers, columns, rows, reading, titles)
    _tell_lines_above(table, schema, within, log)
    tell_cut_off(table, log)
    if grid.hidden and (hidden := sorted(grid.hidden.intersection(rows.tolist()))):
        lines = listing(row + 1 for row in hidden)
        log.warn(
            f"Hidden rows are read like the rest: {lines}. To leave them out, delete them.",
            grid.at(hidden[0]),
            code="hidden_rows",
        )
    return table


def _first_lines(grid: Grid) -> Iterator[int]:
    return islice((row for row in range(len(grid.cells)) if any(grid.line(row))), LINES_ABOVE + 1)


def _is_title(line: list[str], schema: Schema) -> bool:
    """`Name:` or `Ticker Symbol:` above a table labels a value, not a column."""
    return len(schema.needs) == 1 and any(text.endswith(":") for text in line)


def _matrix_header(grid: Grid, rows: list[int]) -> int | None:
    """The first line that names every column of the line of numbers below it."""
    filled = grid.cells[rows] != ""
    if declared := [row for row in rows if grid.delimiter and DECLARED.match(grid.cells[row, 0])]:
        return declared[0]
    if not filled.any():
        return None
    left = int(filled.any(axis=0).argmax())
    wide = [(row, int(count)) for row, count in zip(rows, filled[:, left + 1 :].sum(axis=1), strict=True) if count]
    for index, (row, count) in enumerate(wide[:-1]):
        below = wide[index + 1 : index + 6]
        first = grid.cells[below[0][0]]
        numbers = sum(map(is_number, first))
        if numbers and 2 * count > max(n for _, n in below) and count >= numbers - 1:
            return row
    return wide[0][0] if wide else None


def no_header(grid: Grid, schema: Schema, reading: Reading, what: str, nearest: int | None = None) -> BookError:
    """The refusal of a file without the table's header. `nearest` is the row that comes closest, if that is known."""
    rows = list(_first_lines(grid))
    if not rows:
        return refusal(f"The {what} table is empty. It needs a header line.", grid.place)
    if schema.wide:
        return refusal(f"The {what} table needs a header line, a column of names and columns of numbers.", grid.place)
    if nearest is None:
        nearest = max(rows, key=lambda row: (len(schema.candidates(grid.line(row), reading)), -row))
    line, place, log = grid.line(nearest), grid.at(nearest), FindingLog(list(grid.warnings))
    missing = schema.missing(schema.candidates(line, reading))
    _check_chosen(grid, nearest, reading, log)
    if nearest > rows[-1]:
        log.error(f"A header may have {LINES_ABOVE} lines above it, and this has more. Remove some.", place)
    elif not missing:
        log.error(f"This is a list of transactions, not a {what} table. Export the positions or lots instead.", place)
    elif len(log.errors) == len(grid.warnings):
        wanted = "; and ".join(" or ".join(group[:3]) for group in missing)
        settings = "; and ".join(" or ".join(f"`{what}.{role}`" for role in group[:3]) for group in missing)
        log.error(
            f"No header of a {what} table was found: it needs a column for {wanted}. The nearest line has "
            f"{listing((text[:40] for text in line if text), 12)}. If one of them is that column, name it in the "
            f"setting for what it holds: {settings}. If none is, add it.",
            place,
        )
    return BookError(log.errors)


def _check_chosen(grid: Grid, row: int, reading: Reading, log: FindingLog) -> None:
    headers = grid.line(row)
    for role, header in reading.columns:
        if role not in LABELS and name_key(header) != "none" and column_of(header, headers) is None:
            near = suggestion(header, filter(None, headers))
            log.error(f"A setting reads '{role}' from the column '{header}', but there is none.{near}", grid.at(row))


def _name_columns(grid: Grid, row: int, schema: Schema, reading: Reading, log: FindingLog, what: str) -> dict[str, int]:
    headers = grid.line(row)
    for column, header in enumerate(headers):
        if isinstance(header, Broken):
            log.error(f"The header holds the error {header}. Type the column's name.", grid.at(row, column))
    _check_chosen(grid, row, reading, log)
    claims = schema.candidates(headers, reading)
    if schema.wide:
        first = int((grid.cells[row : row + 50] != "").any(axis=0).argmax())
        named = [claims[role][0] for role in schema.needs[0] if role in claims]
        # The corner of a matrix may be blank. Its other names are the user's, so they are kept clear of any role.
        key = named[0] if named else first
        return {schema.needs[0][0]: key} | {f"#{n}": n for n, text in enumerate(headers) if text and n != key}
    columns = {}
    for role, claimants in claims.items():
        # Beside a plain `Value`, in each line's own currency, `Value in EUR` is the one that can be added up.
        in_one = [column for column in claimants if names_currency(headers[column])]
        column, *rivals = in_one if len(in_one) == 1 and role in schema.whole_units else claimants
        columns[role] = column
        for rival in rivals:
            if (
                role in schema.amounts
                or role in schema.needs[0]
                or name_key(headers[rival]) == name_key(headers[column])
            ):
                message = f"'{headers[column]}' and '{headers[rival]}' could both be {role}."
                advice = f"Rename one, or choose by the setting `{what}.{role}`, such as '{column_name(rival)}'."
                log.error(f"{message} {advice}", grid.at(row, rival))
    taken = set(columns.values())
    for column, header in enumerate(headers):
        if header and column not in taken:
            options = (name_key(without_unit(header)), name_key(header))
            free = [key for key in options if key not in columns and key not in schema.roles]
            twice = options[1] in columns and name_key(headers[columns[options[1]]]) == options[1]
            if (
                twice and not free and header == options[1] and header.islower()
            ):  # downloads repeat theirs, such as Change
                log.warn(
                    f"There are two columns '{header}'. Only the first is read.",
                    grid.at(row, column),
                    code="repeated_column",
                )
            columns[free[0] if free else f"#{column}"] = column
    return columns


def _refuse_overhang(grid: Grid, header_row: int, rows: Ints, log: FindingLog) -> None:
    """More fields than headers means that a delimiter inside a cell has pushed the others to the right."""
    if grid.widths is None:
        return
    width, named = grid.widths[header_row], np.flatnonzero(grid.cells[header_row] != "").max(initial=0) + 1
    if named == grid.cells.shape[1]:
        return
    beyond = (grid.cells[rows, width:] != "").any(axis=1)
    if grid.delimiter == ",":  # a header that ends in a comma leaves room for the pushed cell
        for line in np.flatnonzero((grid.cells[rows, named:width] != "").any(axis=1)):
            cells = grid.cells[rows[line]]
            beyond[line] |= is_number(cells[named]) and any(map(is_split_number, cells, cells[1:]))
    message = (
        f"The line has more cells than the header. A '{grid.delimiter}' inside a number or a name splits it: "
        "put that cell in quotation marks, or give the extra column a header."
    )
    log.each(beyond, lambda line: Finding(message, grid.at(rows[line])))


def _tell_lines_above(table: Table, schema: Schema, within: Mask | None, log: FindingLog) -> None:
    """Sorting a sheet can put lines above its header, where they would pass for titles."""
    subjects = [table.columns[role] for role in schema.needs[0] if role in table]
    amounts = [table.columns[role] for role in schema.amounts if role in table]
    for row in reversed(range(table.header_row)):
        line = table.grid.line(row)
        named = any(line[n] and not line[n].endswith(":") for n in subjects)
        named &= within is None or bool(within[row])
        if not (named and any(is_number(line[n]) for n in amounts) and 2 * sum(map(bool, line)) > min(len(line), 4)):
            return
        log.warn(
            "This looks like a line of the table, but it is above the header and is not read.",
            table.grid.at(row),
            code="unread",
        )

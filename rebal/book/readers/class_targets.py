"""The lines of a benchmark that are targets for a class: `asset_class=equity`, or `equity` under that header."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from rebal.arrays import Texts
from rebal.book.locate.source_table import SourceTable
from rebal.book.model import ClassTarget
from rebal.book.schema.symbols import keys_of
from rebal.book.schema.table_schemas import SCHEMAS
from rebal.book.securities.security_list import SecurityList
from rebal.book.securities.universe import Universe
from rebal.book.statements.statement import read_security_list
from rebal.findings import Place, name_key, suggestion
from rebal.tables.finding_log import FindingLog, refusal
from rebal.tables.layout import find_header


def read_model(source: SourceTable, log: FindingLog) -> SecurityList:
    """In a table with weights and no symbols, the first other column holds the classes."""
    header = class_header(source)
    if not header:
        return read_security_list(source, log)
    headed = headed_by(source, header)
    lines = read_security_list(headed, log)
    source.table = headed.table
    symbols = f"{header}=" + lines.tickers
    return replace(lines, symbols=symbols, keys=keys_of(symbols))


def headed_by(source: SourceTable, header: str) -> SourceTable:
    return replace(source, reading=replace(source.reading, columns=(*source.reading.columns, ("symbol", header))))


def class_header(source: SourceTable) -> str:
    schema, grid = SCHEMAS["benchmark"][-1], source.grid
    if find_header(grid, schema, source.reading) is not None:
        return ""
    row = find_header(grid, replace(schema, needs=(("weight",),)), source.reading)
    if row is None:
        return ""
    roles = schema.candidates(grid.line(row), source.reading)
    taken = (*roles["weight"], *roles.get("date", ()))
    return next((text for column, text in enumerate(grid.line(row)) if text and column not in taken), "")


def class_names(lines: SecurityList, own: Sequence[SecurityList]) -> Texts:
    """Each line's `COL=VALUE`, or ''. Tickers such as ES=F are told from classes by what stands before the sign."""
    names = np.full(len(lines.keys), "", dtype=object)
    if "=" not in "".join(lines.keys.tolist()):
        return names
    securities = {key for one in own for key in one.keys}
    columns = {key for one in own for name in one.table.columns for key in (name, name_key(one.table.header(name)))}
    for line, symbol in enumerate(lines.symbols):
        column, sign, value = symbol.partition("=")
        known = "=" not in lines.tickers[line] or difflib.get_close_matches(name_key(column), columns, 1, 0.8)
        if sign and value.strip() and known and lines.keys[line] not in securities:
            names[line] = symbol
    return names


def class_target(name: str, weight: float, place: Place, universe: Universe) -> ClassTarget:
    column, _, value = (part.strip() for part in name.partition("="))
    if column not in universe.attributes:
        raise refusal(
            f"This is read as a target for a class, but the holdings and securities have no column '{column}'."
            f"{suggestion(column, universe.attributes.names)} If these are securities, head the column `symbol`.",
            place,
        )
    if weight < 0:
        raise refusal(f"The class {name} has a negative weight. Name the securities to be short of.", place)
    return ClassTarget(column, value, weight, place)


def added_up(classes: Iterable[ClassTarget]) -> tuple[ClassTarget, ...]:
    """A line per class, in an order that does not depend on the table's."""
    lines: dict[tuple[str, str], ClassTarget] = {}
    for one in classes:
        key = name_key(one.column), name_key(one.value)
        lines[key] = replace(lines[key], weight=lines[key].weight + one.weight) if key in lines else one
    return tuple(lines[key] for key in sorted(lines))

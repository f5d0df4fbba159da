"""Tables of numbers with names down the side and across the top, whether written square or long."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rebal.arrays import Floats, Ints, Texts
from rebal.book.schema.symbols import distinct, index_of, look_up, repeats
from rebal.findings import Place
from rebal.tables import size_limits
from rebal.tables.finding_log import FindingLog, listing, refusal
from rebal.tables.grid import texts_of
from rebal.tables.headers import squash, unit_of, without_unit
from rebal.tables.table import Table
from rebal.tolerances import ROUNDOFF, SAME_NUMBER

Key = Callable[[str], str]
_DESCRIPTIVE = re.compile("name|description|(data)?date|asof|(note|comment|remark)s?|isin|cusip|sedol")
_STATED_UNIT = re.compile(r".+(%|[\s_(\[](bps|pct|percent))", re.IGNORECASE)
_ROUNDING = 0.01  # of the largest eigenvalue, and of the product of two volatilities
_LAST_DIGIT = 1e-15  # what two spellings of one covariance may differ by, even beside a variance of zero
# Rounding may take a correlation this far past 1, and a covariance this share of the largest variance further.
_LARGEST_CORRELATION, _COARSEST_DIGIT = 1.05, 1e-4


@dataclass(frozen=True, eq=False)
class Axis:
    """Names, sorted by their keys."""

    names: list[str]
    keys: list[str]

    @cached_property
    def index(self) -> dict[str, int]:
        return index_of(self.keys)

    def __len__(self) -> int:
        return len(self.keys)


@dataclass(frozen=True, eq=False)
class NamedMatrix:
    place: Place
    rows: Axis
    columns: Axis
    values: Floats  # NaN where nothing is given
    states_unit: bool  # the table says % or bps


def axis_of(names: Texts, key: Key) -> tuple[Axis, Ints]:
    """The distinct names, and the place of each name among them."""
    spellings, spelling = distinct(names)
    own_keys = list(map(key, spellings))
    spelt = dict(zip(reversed(own_keys), reversed(spellings), strict=True))
    keys = sorted(spelt)
    axis = Axis(list(map(spelt.__getitem__, keys)), keys)
    return axis, look_up(own_keys, axis.index)[spelling]


def names_in(table: Table, column: str, log: FindingLog) -> Texts:
    names = table.texts(column, log)
    table.refuse(log, names == "", column, lambda _: "The line has numbers but no name. Give one.")
    return names


def wide_values(table: Table, key: Key, log: FindingLog) -> tuple[Axis, Floats, bool]:
    """A wide table's columns of numbers, line by line, and whether it states their unit."""
    _, *others = table.columns
    others = [name for name in others if not _describes(table, name)]
    if not others:
        raise refusal("There are no columns of numbers beside the names.", table.at(-1))
    headers = [table.header(name) for name in others]
    marked = [bool(_STATED_UNIT.match(header) and unit_of(header)) for header in headers]
    names = [without_unit(header) if mark else header for header, mark in zip(headers, marked, strict=True)]
    axis, place = axis_of(texts_of(names), key)
    for column in np.flatnonzero(repeats(place)):
        log.error(f"There are two columns '{names[column]}'. Keep one.", table.at(-1, others[column]))
    if len(axis) == len(others) and not any(marked):
        block = table.bare_block([others[n] for n in np.argsort(place)])
        if block is not None:
            return axis, block, False
    values, stated = np.empty((len(axis), len(table))), any(marked)
    for name, column, mark in zip(others, place, marked, strict=True):
        numbers = table.checked_numbers(name, log)
        # BP is a company, not a unit.
        values[column] = table.decimals(name, numbers) if mark else numbers.shown / np.maximum(numbers.unit, 1)
        stated = stated or bool(numbers.unit.any())
    return axis, values.T, stated


def _describes(table: Table, name: str) -> bool:
    header = table.header(name)
    may_be_ticker = header.isupper() and len(header) < 5
    return header.startswith("#") or (_DESCRIPTIVE.fullmatch(squash(header)) is not None and not may_be_ticker)


def read_wide(table: Table, row_key: Key, column_key: Key, log: FindingLog) -> NamedMatrix:
    first = next(iter(table.columns))
    names = names_in(table, first, log)
    rows, place = axis_of(names, row_key)
    columns, lines, stated = wide_values(table, column_key, log)
    values = np.empty((len(rows), len(columns)))
    values[place] = lines
    if len(rows) < len(table):
        differs = np.sum(~np.isclose(values[place], lines, rtol=0, atol=0, equal_nan=True), axis=1) > 0
        table.refuse(log, differs, first, lambda n: f"{names[n]} has another line, with other numbers. Keep one.")
    return NamedMatrix(table.place, rows, columns, values, stated)


def fill_long(table: Table, column: str, shape: tuple[int, int], at: tuple[Ints, Ints], log: FindingLog) -> Floats:
    """The numbers of a long table, each put at its row and column."""
    size_limits.check_size(shape[0] * shape[1], size_limits.CELLS, "cells", table.place)
    numbers, values = table.numbers(column, log), np.full(shape, np.nan)
    given = ~np.isnan(numbers)
    values[at[0][given], at[1][given]] = numbers[given]
    message = "Another line gives the same pair a different number. Keep one; the table may cover only one date."
    table.refuse(log, given & (values[at] != numbers), column, lambda _: message)
    return values


def pair_axis(table: Table, key: Key, log: FindingLog) -> tuple[Axis, Ints, Ints]:
    axis, place = axis_of(np.concatenate([names_in(table, side, log) for side in ("first", "second")]), key)
    return axis, place[: len(table)], place[len(table) :]


def read_square(table: Table, key: Key, log: FindingLog, spare: str = "") -> tuple[NamedMatrix, Floats]:
    """A symmetric matrix, of which one triangle is enough, and the column called `spare` that may stand beside it."""
    if "second" in table:
        axis, first, second = pair_axis(table, key, log)
        values = fill_long(table, "covariance", (len(axis), len(axis)), (first, second), log)
        matrix = NamedMatrix(table.place, axis, axis, values, table.states_unit("covariance"))
        beside = np.zeros(len(axis))
    else:
        matrix = read_wide(table, key, key, log)
        axis, extra = matrix.rows, spare in matrix.columns.index and spare not in matrix.rows.index
        beside = np.nan_to_num(matrix.values[:, matrix.columns.index[spare]]) if extra else np.zeros(len(axis))
        if odd := (set(axis.keys) ^ set(matrix.columns.keys)) - {spare}:
            names = dict(zip(axis.keys + matrix.columns.keys, axis.names + matrix.columns.names, strict=True))
            message = (
                f"Each name needs both a row and a column; these do not: {listing(names[k] for k in sorted(odd))}."
            )
            raise refusal(message, table.at(-1))
        matrix = replace(matrix, columns=axis, values=matrix.values[:, look_up(axis.keys, matrix.columns.index)])
    log.raise_errors()
    return replace(matrix, values=_symmetric(matrix, sparse="second" in table, diagonal=not spare)), beside


def _symmetric(matrix: NamedMatrix, sparse: bool, diagonal: bool) -> Floats:
    values, names = matrix.values, matrix.rows.names
    given = np.nan_to_num(values) != 0
    if not (given & given.T & ~np.eye(len(names), dtype=bool)).any() and given.sum() > 2 * len(names) - 1:
        values = np.where(~given & given.T, np.nan, values)  # one triangle, with zeros for the other
    values = np.where(np.isnan(values), values.T, values)
    if (blank := np.isnan(values) & diagonal & (np.eye(len(names), dtype=bool) | (not sparse))).any():
        one, other = (names[n] for n in np.argwhere(blank)[0])
        raise refusal(f"There is no number for {one} with {other}. Give one.", matrix.place)
    values = np.nan_to_num(values)
    spread = np.sqrt(np.abs(np.diag(values)))
    if (uneven := np.abs(values - values.T) > _ROUNDING * np.outer(spread, spread) + _LAST_DIGIT).any():
        i, j = np.argwhere(uneven)[0]
        pairs = f"{names[i]} with {names[j]} is {values[i, j]:g}, but the other way round {values[j, i]:g}"
        raise refusal(f"The matrix is not symmetric: {pairs}. Correct it, or give one triangle.", matrix.place)
    return (values + values.T) / 2


def semidefinite(matrix: NamedMatrix, what: str, log: FindingLog) -> Floats:
    """The matrix itself, or mended if rounding alone can have spoilt it.

    A Cholesky factorisation is the quick test. The repair is eigenvalue clipping: with S = V diag(d) V', the matrix
    V diag(max(d, 0)) V' is the positive semidefinite one that is nearest to S in the Frobenius norm.
    """
    values, names = matrix.values, matrix.rows.names
    variance = np.diag(values)
    try:
        np.linalg.cholesky(values + ROUNDOFF * variance.max(initial=SAME_NUMBER) * np.eye(len(names)))
    except np.linalg.LinAlgError:
        pass
    else:
        return values
    if (variance < 0).any():
        raise refusal(
            f"This is no possible {what}: {names[int(variance.argmin())]} with itself is negative.", matrix.place
        )
    spectrum, vectors = np.linalg.eigh(values)
    possible = _LARGEST_CORRELATION * np.sqrt(np.outer(variance, variance))
    excess = np.abs(values) - possible - _COARSEST_DIGIT * variance.max()
    if excess.max() > 0 or spectrum[0] < -_ROUNDING * spectrum[-1]:
        suspects = [names[n] for n in np.argsort(-np.abs(vectors[:, 0]), kind="stable")[:3]]
        raise refusal(
            f"This is no possible {what}: its smallest eigenvalue is {spectrum[0]:.3g}, so some portfolio would have "
            f"a negative variance. Check the numbers of {listing(suspects)}.",
            matrix.place,
        )
    if spectrum[0] < -SAME_NUMBER * spectrum[-1]:
        message = f"The {what} is slightly indefinite (smallest eigenvalue {spectrum[0]:.2g}), as rounding can make it."
        log.warn(f"{message} It was repaired.", matrix.place, code="repaired_matrix")
    mended: Floats = (vectors * np.maximum(spectrum, 0)) @ vectors.T
    return (mended + mended.T) / 2

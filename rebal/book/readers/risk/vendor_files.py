"""Reads the tables of a given risk model, each on its own."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rebal.arrays import Floats, Ints
from rebal.book.locate.source_table import SourceTable
from rebal.book.readers.matrices import (
    Axis,
    NamedMatrix,
    axis_of,
    fill_long,
    names_in,
    pair_axis,
    read_square,
    read_wide,
    semidefinite,
)
from rebal.findings import Place, name_key
from rebal.tables.finding_log import FindingLog, listing
from rebal.tables.headers import squash, unit_of
from rebal.tables.table import Table
from rebal.tolerances import SAME_NUMBER

# A typical volatility above 200% a year can only have been meant as percent.
_ONLY_PERCENT = 2.0
# If no volatility reaches 2.5% a year, the figures are probably daily.
_ONLY_DAILY = 0.025
_PERCENT_SQUARED = 1e4


@dataclass(frozen=True, eq=False)
class Links:
    place: Place
    symbols: Axis
    first: Ints
    second: Ints
    covariance: Floats


def read_exposures(source: SourceTable, log: FindingLog) -> NamedMatrix:
    table = source.open(log)
    if "factor" not in table:
        return _tell_holes(read_wide(table, str.casefold, name_key, log), log)
    symbols, row = axis_of(names_in(table, "symbol", log), str.casefold)
    factors, column = axis_of(names_in(table, "factor", log), name_key)
    values = fill_long(table, "exposure", (len(symbols), len(factors)), (row, column), log)
    return NamedMatrix(table.place, symbols, factors, values, table.states_unit("exposure"))


def _tell_holes(exposures: NamedMatrix, log: FindingLog) -> NamedMatrix:
    """A blank is zero, as it is meant in an industry's column. In a column that is otherwise full, it is a gap."""
    blank = np.isnan(exposures.values)
    blank[np.all(blank, axis=1)] = False  # the model does not cover these at all
    if blank.any() and (blank := blank & (blank.mean(axis=0) < 0.1)).any():
        holes = (f"{exposures.rows.names[row]} to {exposures.columns.names[n]}" for row, n in np.argwhere(blank))
        log.warn(
            f"These exposures are blank, and count as zero: {listing(holes)}.", exposures.place, code="blank_exposure"
        )
    return exposures


def read_covariance(source: SourceTable, log: FindingLog) -> NamedMatrix:
    table = source.open(log)
    matrix, _ = read_square(table, name_key if source.kind == "factor_covariance" else str.casefold, log)
    variance = np.diag(matrix.values)
    divisor = _squared_unit(table, variance, matrix.states_unit, log)
    largest = np.sqrt(variance.max(initial=0) / divisor)
    if len(variance) > 1 and (variance == 1).all():
        log.warn(
            "Every variance is 1, as in a correlation matrix. A covariance is needed.", table.place, code="risk_units"
        )
    elif 0 < largest < _ONLY_DAILY or (largest > 1 and source.kind == "factor_covariance"):
        message = f"The largest volatility here is {largest:.1%} a year. A covariance must be annual, in decimals."
        log.warn(message, table.place, code="risk_units")
    matrix = replace(matrix, values=matrix.values / divisor)
    return replace(matrix, values=semidefinite(matrix, "covariance", log))


def _squared_unit(table: Table, variance: Floats, stated: bool, log: FindingLog) -> float:
    """What is still to be divided out of covariances: those in percent are in percent squared."""
    if "covariance" in table and (unit := unit_of(table.header("covariance"))):
        return unit
    if "covariance" in table and squash(table.header("covariance")) == "varcovar":
        return _PERCENT_SQUARED
    if not stated and variance.size and np.quantile(variance, 0.75) > _ONLY_PERCENT**2:
        message = f"Variances as large as {variance.max():g} can only be in percent squared, and are read so."
        log.warn(f"{message} To be rid of this warning, divide them by 10,000.", table.place, code="risk_units")
        return _PERCENT_SQUARED
    return 1.0


def read_specific(source: SourceTable, log: FindingLog) -> NamedMatrix:
    """One column: the specific variance."""
    table = source.open(log)
    column = "specific_risk" if "specific_risk" in table else "specific_variance"
    symbols, row = axis_of(names_in(table, "symbol", log), str.casefold)
    values = fill_long(table, column, (len(symbols), 1), (row, np.zeros_like(row)), log)
    table.refuse(log, values[row, 0] < 0, column, lambda _: "A specific risk cannot be negative.")
    risk = (
        np.abs(values) if column == "specific_risk" else np.sqrt(np.abs(values) / (unit_of(table.header(column)) or 1))
    )
    if not table.states_unit(column) and (risk > 0).any() and np.median(risk[risk > 0]) > _ONLY_PERCENT:
        message = "These risks can only be percent, and are read so. To be rid of this warning, put (%) in the header."
        log.warn(message, table.at(-1, column), code="risk_units")
        risk = risk / 100
    return NamedMatrix(table.place, symbols, Axis([column], [column]), risk**2, True)


def read_links(source: SourceTable, log: FindingLog) -> Links:
    table = source.open(log)
    symbols, first, second = pair_axis(table, str.casefold, log)
    numbers = table.numbers("covariance", log, required=True)
    numbers = numbers / _squared_unit(table, np.abs(np.nan_to_num(numbers)), table.states_unit("covariance"), log)
    low, high = np.minimum(first, second), np.maximum(first, second)
    _, kept, pair = np.unique(low * len(symbols) + high, return_index=True, return_inverse=True)
    differs = ~np.isclose(numbers, numbers[kept][pair], rtol=SAME_NUMBER, atol=0, equal_nan=True)
    table.refuse(log, differs, "covariance", lambda _: "An earlier line gives this pair a different number. Keep one.")
    kept = kept[low[kept] < high[kept]]
    return Links(table.place, symbols, low[kept], high[kept], np.nan_to_num(numbers[kept]))

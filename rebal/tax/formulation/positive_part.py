"""max(f, 0) written out, for a function f that is piecewise linear in one weight."""

from __future__ import annotations

import numpy as np

from rebal.arrays import Floats, Ints, Mask, join, totals
from rebal.problem.sums import Kind, Sums

_NOISE = 1e-9  # units; a smaller value is a zero that arithmetic missed, and no change of sign
_NO_BEND = 1e-7  # as a share of the least slope. Slopes are differences of near values, so they keep about 8 digits.
_SAME_KINK = 1e-14  # weights; between nearer points a slope has no correct digit


def of_one_variable(sums: Sums) -> Mask:
    """The functions that are made of the kinks of a single variable, or of nothing."""
    least, most = np.full(len(sums), np.iinfo(np.intp).max), np.full(len(sums), -1)
    np.minimum.at(least, sums.row, sums.var)
    np.maximum.at(most, sums.row, sums.var)
    return np.asarray((least >= most) & (totals(sums.row, sums.kind == Kind.LINEAR, len(sums)) == 0))


def positive_part(sums: Sums) -> Sums:
    """Each function is of one weight, and is level beyond its outermost kinks and beyond a weight of zero."""
    if not len(sums.var):
        return Sums.constants(np.maximum(sums.constant, 0.0))
    var = np.zeros(len(sums), np.intp)
    var[sums.row] = sums.var
    row, at = _sorted(np.tile(sums.row, 2), np.append(sums.at, np.zeros(len(sums.at))))
    value = _values(sums, row, at)
    left = np.flatnonzero((row[:-1] == row[1:]) & (value[:-1] * value[1:] < 0))
    crossing = at[left] + (at[left + 1] - at[left]) * value[left] / (value[left] - value[left + 1])
    row, at = _sorted(np.append(row, row[left]), np.append(at, crossing))
    value = np.maximum(_values(sums, row, at), 0.0)

    # From the right: the value at the last point, and at each point the change of slope.
    inner = row[:-1] == row[1:]
    slope = np.diff(value) / np.where(inner, np.diff(at), np.inf)
    bend = np.append(slope, 0.0) - np.append(0.0, slope)
    bend[np.abs(bend) < _NO_BEND * np.abs(sums.coef).min()] = 0.0
    constant, last = np.maximum(sums.constant, 0.0), np.append(~inner, True)
    constant[row[last]] = value[last]
    return Sums.of(Kind.FALL, var[row], bend, at, row=row, count=len(sums)).plus(constant)


def _sorted(row: Ints, at: Floats) -> tuple[Ints, Floats]:
    order = np.lexsort((at, row))
    order = order[np.append(True, (np.diff(row[order]) != 0) | (np.diff(at[order]) > _SAME_KINK))]
    return row[order], at[order]


def _values(sums: Sums, row: Ints, at: Floats) -> Floats:
    term, point = join(sums.row, row)
    past = np.where(sums.kind[term] == Kind.FALL, -1.0, 1.0) * (at[point] - sums.at[term])
    values = sums.constant[row] + totals(point, sums.coef[term] * np.maximum(past, 0.0), len(row))
    return np.where(np.abs(values) > _NOISE, values, 0.0)
